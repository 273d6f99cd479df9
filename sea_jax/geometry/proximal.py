"""The proximal step in the A-norm, with which the Newton-type learners end a round.

`proximal_step` minimises `<cost, y> + |y - anchor|_A^2 / 2` over a region (see `problem.py`).
A diagonal A has a shortcut if the region is just a box, a ball or the whole space. Any other
problem goes through up to three stages:

1. Two steps of projected gradient descent, which need only matrix-vector products. A is nearly
   always well conditioned, and then an error bound shows that they are enough.
2. If they are not, more of those steps, until the bound is met or a budget is spent. The budget
   is about what the exact solver would cost. Stages 1 and 2 are the quick solver.
3. An exact solver from `exact.py`, whose work hardly depends on the condition number.

The quick solver gives up, and the exact one runs, in two cases:

- The budget is spent, and the error bound is still above the tolerance.
- The condition number is too large for the budget. Stage 2 is then skipped, and the error bound
  of stage 1 is not trusted, even if it is met.

The exact solver is slow to compile, and most runs never need it, so its branch is annotated `RARE`.
The engine first compiles a fast path without such branches (`engine/compiler/fast_path.py`), in
which a seed that reaches one is only flagged. Not until a seed has been flagged does the engine
compile the full round, and run that segment of rounds again for it. In the engine's plain form,
and under a user's own `jit`, the branch is an ordinary conditional and is always compiled.

Derivatives go through none of these stages. They come from `sensitivity.py`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import CHEAP, RARE, iterate, when
from sea_jax.geometry.domains import Box, WholeSpace
from sea_jax.geometry.exact import shrink_to_ball, solve_on_any_region, solve_on_ball
from sea_jax.geometry.matrices import DiagonalMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.region import CenterAndRadius
from sea_jax.geometry.sensitivity import minimiser_tangent

# Projected gradient is expected to take this many steps for each unit of `error_per_move`.
_STEPS_PER_UNIT = 16


class _Iterate(NamedTuple):
    """The state of projected gradient descent in stage 2."""

    steps: Array
    point: Array
    is_unsolved: Array  # whether the point's error bound is above the tolerance


def proximal_step(problem: Problem) -> tuple[Array, Array]:
    """Solve `problem`. The answer is differentiable in all of the problem's numbers.

    Returns:
        The minimiser, as an offset of shape (d,) from the region's start; and whether it was found
        to tolerance. That is false only if the exact solver failed too.
    """
    point, solved_as_float = _differentiable_step(problem)
    return point, solved_as_float > 0


@jax.custom_jvp
def _differentiable_step(problem: Problem) -> tuple[Array, Array]:
    point, is_solved = _solve(problem)
    # The flag leaves as a float, since under `shard_map` a boolean can be given no tangent.
    return point, is_solved.astype(point.dtype)


@_differentiable_step.defjvp
def _differentiable_step_jvp(
    primals: tuple[Problem], tangents: tuple[Problem]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (problem,) = primals
    (problem_tangent,) = tangents
    point, solved_as_float = _differentiable_step(problem)
    point_tangent = minimiser_tangent(problem, problem_tangent, point)
    return (point, solved_as_float), (point_tangent, jnp.zeros_like(solved_as_float))


def _solve(problem: Problem) -> tuple[Array, Array]:
    """Take the shortcut where a diagonal matrix allows it, and otherwise solve in stages."""
    region = problem.region
    ball = region.as_ball()
    if isinstance(problem.matrix, DiagonalMatrix):
        diagonal = problem.matrix.entries
        unconstrained = problem.anchor - problem.cost / (problem.shift + diagonal)
        if isinstance(region.domain, Box | WholeSpace) and region.radius is None:
            # The problem separates into one for each coordinate.
            return region.project(unconstrained), jnp.bool_(True)
        if ball is not None:
            return shrink_to_ball(unconstrained, diagonal, problem.shift, ball), jnp.bool_(True)
    return _solve_in_stages(problem, ball)


def _solve_in_stages(problem: Problem, ball: CenterAndRadius | None) -> tuple[Array, Array]:
    """Run the three stages that the module describes. `ball` is the region, if it is one ball."""
    lowest, highest = problem.spectrum()
    step_size = 2 / (lowest + highest)
    # Each step multiplies the error by q = (highest - lowest) / (highest + lowest) at most. So the
    # error after a step is at most its length times q / (1 - q), or (condition number - 1) / 2.
    error_per_move = (highest - lowest) / (2 * lowest)
    budget = _step_budget(problem, ball)
    is_well_conditioned = error_per_move < budget / _STEPS_PER_UNIT

    def descend(point: Array) -> tuple[Array, Array]:
        """Take one step. Return the new point, and whether its error bound is still too large."""
        gradient = problem.cost + problem.times(point - problem.anchor)
        new_point = problem.region.project(point - step_size * gradient)
        error_bound = error_per_move * (new_point - point)
        return new_point, problem.exceeded_by(error_bound, new_point)

    # Stage 1. The first step needs no product, since the gradient at the anchor is the cost.
    first_point = problem.region.project(problem.anchor - step_size * problem.cost)
    second_point, is_unsolved = descend(first_point)
    # With a large condition number, a move can round to nothing far from the minimiser, so the
    # error bound is not trusted. A matrix that is not finite is not worth the exact solver.
    is_bound_untrusted = ~is_well_conditioned & jnp.isfinite(error_per_move + problem.shift)
    needs_more = is_unsolved | is_bound_untrusted

    def should_descend(state: _Iterate) -> Array:
        return state.is_unsolved & is_well_conditioned & (state.steps < budget)

    def descend_again(state: _Iterate) -> _Iterate:
        steps = state.steps + 1
        point, is_still_unsolved = descend(state.point)
        return _Iterate(steps=steps, point=point, is_unsolved=is_still_unsolved)

    def solve_exactly() -> tuple[Array, Array]:
        if ball is not None:
            return solve_on_ball(problem, ball)
        return solve_on_any_region(problem)

    def later_stages() -> tuple[Array, Array]:
        # Stage 2.
        first = _Iterate(steps=jnp.int32(0), point=second_point, is_unsolved=is_unsolved)
        last = iterate(should_descend, descend_again, first)

        # Stage 3. `needs_more` is tested again, because this function also runs for seeds that do
        # not need it: under `vmap` if another seed does, and always in an accelerator's fast path.
        gives_up = needs_more & (last.is_unsolved | ~is_well_conditioned)
        return when(gives_up, solve_exactly, (last.point, jnp.bool_(True)), RARE)

    # `CHEAP` has an accelerator take this branch every time, sooner than ask the host whether to.
    return when(needs_more, later_stages, (second_point, jnp.bool_(True)), CHEAP)


def _step_budget(problem: Problem, ball: CenterAndRadius | None) -> int:
    """Return about as many projected gradient steps as the exact solver would cost."""
    if ball is not None:
        return 16 + problem.matrix.solve_cost
    dim = len(problem.anchor)
    return 100 + 10 * min(dim, 100)
