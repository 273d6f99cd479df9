"""The exact solvers of the proximal step, whose work hardly grows with the condition number.

Each minimises `<cost, y> + |y - anchor|_A^2 / 2`, and `proximal.py` chooses among them:

- `solve_on_ball`: on a ball this is the trust-region subproblem. It is solved by Newton's method
  on the secular equation for the constraint's multiplier (More and Sorensen, 1983).
- `shrink_to_ball`: the same for a diagonal A, which needs no factorisation.
- `solve_on_any_region`: the method of multipliers, or augmented Lagrangian method (Rockafellar,
  1976), which needs only Euclidean projections. Each inner problem is solved by a semismooth
  Newton method, with the projections' derivatives and an exact line search.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from sea_jax._core.control import amend
from sea_jax._core.numerics import dot, epsilon, norm, select
from sea_jax._core.varying import alike, while_loop
from sea_jax.geometry.curvature import LARGEST_FULL
from sea_jax.geometry.domains import onto_ball
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Solver, factorise
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.region import CenterAndRadius
from sea_jax.geometry.roots import increasing_root

# On a ball.
_MOST_SECULAR_STEPS = 60

# On any region.
_FIRST_PENALTY = 10  # times the lowest eigenvalue of A
_PENALTY_LIMIT = (
    1e3  # times the highest eigenvalue of A; the penalty is not raised once it is there
)
_PENALTY_GROWTH = 10
_WANTED_PROGRESS = 10  # the factor by which an update of the multipliers should cut infeasibility
_LINE_SEARCH_TOLERANCE = 1e-3  # as a share of the slope at the start of the line
_CG_TOLERANCE = 1e-6
_MOST_CG_STEPS = 200


class _SecularIterate(NamedTuple):
    steps: Array
    multiplier: Array
    point: Array
    is_unsolved: Array
    is_accurate: Array  # whether the last factorisation kept enough digits


def solve_on_ball(problem: Problem, ball: CenterAndRadius) -> tuple[Array, Array]:
    """Solve a problem whose region is `ball`, by Newton's method on the secular equation.

    For a multiplier mu, let y(mu) minimise the objective plus `mu |y - center|^2 / 2`. The answer
    is y(0) if that is in the ball. Otherwise mu is the root of `1 / |y(mu) - center| - 1 / radius`.

    Returns:
        The minimiser, of shape (d,), and whether it was found to tolerance.
    """
    center, radius = ball
    anchor_offset = problem.anchor - center
    lowest, highest = problem.spectrum()

    def newton_step(state: _SecularIterate) -> _SecularIterate:
        """Factorise at the current multiplier, and move both it and the point."""
        multiplier = state.multiplier
        solver = problem.matrix.solver(problem.shift + multiplier)
        y = problem.anchor - solver.solve(problem.cost + multiplier * anchor_offset)
        distance = norm(y - center)
        direction = (y - center) / jnp.where(distance > 0, distance, 1)
        path_slope = solver.solve(direction)  # dy / dmu is -distance times this

        # 1 / distance is concave in the multiplier, so from below Newton's steps rise to the root.
        is_outside = distance > radius
        newton_increase = (distance / radius - 1) / dot(direction, path_slope)
        increase = jnp.where(is_outside, newton_increase, 0)

        # Following y(mu) to first order leaves an error of second order, and saves a factorisation.
        correction = increase * distance * path_slope
        error = norm(correction) * jnp.minimum(1, increase / (lowest + multiplier))
        is_too_rough = error > problem.tolerance(y - correction) / 2
        can_improve = increase > epsilon(y) * multiplier
        is_unsolved = is_too_rough & can_improve
        return _SecularIterate(
            steps=state.steps + 1,
            multiplier=multiplier + increase,
            point=y - correction,
            is_unsolved=is_unsolved,
            is_accurate=solver.is_accurate,
        )

    def is_unfinished(state: _SecularIterate) -> Array:
        return state.is_unsolved & (state.steps < _MOST_SECULAR_STEPS)

    # The gradient at the centre bounds the multiplier from below.
    gradient_norm = norm(problem.times(anchor_offset) - problem.cost)
    least_multiplier = jnp.maximum(gradient_norm / radius - highest, 0)
    first = _SecularIterate(
        steps=jnp.int32(0),
        multiplier=least_multiplier,
        point=problem.anchor,
        is_unsolved=jnp.bool_(True),
        is_accurate=jnp.bool_(True),
    )
    last = while_loop(is_unfinished, newton_step, first)
    return problem.region.project(last.point), last.is_accurate & ~last.is_unsolved


class _DiagonalIterate(NamedTuple):
    steps: Array
    multiplier: Array
    overshoot: Array  # how far the last point lay outside the ball, over the radius


def shrink_to_ball(
    unconstrained: Array, diagonal: Array, shift: Array, ball: CenterAndRadius
) -> Array:
    """Solve a problem on `ball` with a diagonal A, by Newton's method on the secular equation.

    The multiplier mu divides entry i of the offset from the centre by `1 + mu / A_ii`.

    Args:
        unconstrained: The minimiser over the whole space, of shape (d,).
        diagonal: Of shape (d,). The diagonal of A is `shift + diagonal`.
        shift: A scalar.
        ball: The region.

    Returns:
        The minimiser, of shape (d,).
    """
    center, radius = ball

    def shrink(outside_point: Array) -> Array:
        """Move the point onto the sphere. `amend` needs all work to start from this argument."""

        def offset_at(multiplier: Array) -> Array:
            return (outside_point - center) / (1 + multiplier / (shift + diagonal))

        def newton_step(state: _DiagonalIterate) -> _DiagonalIterate:
            y = offset_at(state.multiplier)
            overshoot = jnp.maximum(norm(y) / radius - 1, 0)
            numerator = overshoot * dot(y, y)
            increase = numerator / dot(y, y / (shift + diagonal + state.multiplier))
            return _DiagonalIterate(
                steps=state.steps + 1, multiplier=state.multiplier + increase, overshoot=overshoot
            )

        def is_unfinished(state: _DiagonalIterate) -> Array:
            tolerance = epsilon(outside_point) ** 0.7
            return (state.overshoot > tolerance) & (state.steps < _MOST_SECULAR_STEPS)

        first = _DiagonalIterate(steps=jnp.int32(0), multiplier=0 * shift, overshoot=1 + 0 * shift)
        last = while_loop(is_unfinished, newton_step, first)
        return center + onto_ball(offset_at(last.multiplier), radius)

    is_outside = norm(unconstrained - center) > radius
    return amend(is_outside, shrink, unconstrained)


class _LagrangianIterate(NamedTuple):
    move: Array  # (d,), the point less the anchor
    multipliers: Array  # (constraints, d), divided by the penalty
    penalty: Array
    infeasibility: Array  # when the multipliers last changed
    is_solved: Array
    is_accurate: Array  # whether the last factorisation kept enough digits
    steps: Array


def solve_on_any_region(problem: Problem) -> tuple[Array, Array]:
    """Solve a problem on any region, by the method of multipliers.

    The region is an intersection of sets C_i, each with a multiplier u_i. The inner problem
    minimises the objective plus `penalty / 2 * sum_i dist(y + u_i, C_i)^2`. One loop serves both
    levels: each iteration takes a Newton step on the inner problem, and then updates the
    multipliers if that problem is solved well enough.

    Returns:
        The minimiser, of shape (d,), and whether it was found to tolerance.
    """
    anchor = problem.anchor
    dim = len(anchor)
    lowest, highest = problem.spectrum()
    most_steps = 300 + 10 * min(dim, 200)

    def step(state: _LagrangianIterate) -> _LagrangianIterate:
        move, is_accurate = _inner_newton_step(problem, state, lowest)
        return _advance(problem, state, move, is_accurate, lowest, highest)

    def is_unfinished(state: _LagrangianIterate) -> Array:
        return ~state.is_solved & (state.steps < most_steps) & jnp.isfinite(state.move.sum())

    constraint_count = len(problem.region.constraints())
    first = _LagrangianIterate(
        move=jnp.zeros_like(anchor),
        multipliers=jnp.zeros((constraint_count, dim), anchor.dtype),
        penalty=_FIRST_PENALTY * lowest,
        infeasibility=jnp.zeros_like(lowest),
        is_solved=jnp.bool_(False),
        is_accurate=jnp.bool_(True),
        steps=jnp.int32(0),
    )
    last = while_loop(is_unfinished, step, first)
    return problem.region.project(anchor + last.move), last.is_solved & last.is_accurate


def _normals(problem: Problem, move: Array, multipliers: Array) -> Array:
    """Return `y + u_i` less its projection onto C_i, for each i, in shape (constraints, d)."""
    points = problem.anchor + move + multipliers
    normals = []
    for project, point in zip(problem.region.constraints(), points, strict=True):
        normals.append(point - project(point))
    return jnp.stack(normals)


def _inner_gradient(problem: Problem, state: _LagrangianIterate, move: Array) -> Array:
    """Return the gradient of the augmented Lagrangian of `state`, at the point `anchor + move`."""
    objective_gradient = problem.cost + problem.times(move)
    normals = _normals(problem, move, state.multipliers)
    return objective_gradient + state.penalty * normals.sum(axis=0)


def _inner_newton_step(
    problem: Problem, state: _LagrangianIterate, lowest: Array
) -> tuple[Array, Array]:
    """Take one Newton step on the inner problem, with an exact line search.

    Returns:
        The new move, of shape (d,), and whether the Hessian's factorisation kept enough digits.
    """

    def gradient_at(move: Array) -> Array:
        return _inner_gradient(problem, state, move)

    gradient, hessian_times = jax.linearize(gradient_at, state.move)
    solver = _hessian_solver(problem, lambda v: jnp.nan_to_num(hessian_times(v)), lowest)
    direction = -solver.solve(gradient)

    def slope_at(length: Array) -> Array:
        return dot(gradient_at(state.move + length * direction), direction)

    length = increasing_root(
        slope_at,
        low=jnp.zeros_like(lowest),
        high=jnp.ones_like(lowest),
        tolerance=_LINE_SEARCH_TOLERANCE * jnp.abs(dot(gradient, direction)),
    )
    return state.move + length * direction, solver.is_accurate


def _hessian_solver(
    problem: Problem, hessian_times: Callable[[Array], Array], lowest: Array
) -> Solver:
    """Prepare to solve with the inner problem's Hessian, which has no eigenvalue below `lowest`.

    It is factorised where a dense matrix is affordable. Otherwise preconditioned conjugate
    gradients keep the memory linear in d.
    """
    dim = len(problem.anchor)
    dtype = problem.anchor.dtype
    if dim <= LARGEST_FULL or isinstance(problem.matrix, FullMatrix):
        identity = alike(jnp.eye(dim, dtype=dtype), problem)
        hessian = jax.vmap(hessian_times)(identity)
        return factorise((hessian + hessian.T) / 2, lowest)

    preconditioner = lowest
    if isinstance(problem.matrix, DiagonalMatrix):
        # Alternating signs read off the diagonal: exactly for a box, roughly for other sets.
        signs = 1 - 2 * (jnp.arange(dim) % 2)
        probe = alike(signs.astype(dtype), problem)
        probed_diagonal = hessian_times(probe) * probe
        preconditioner = jnp.maximum(probed_diagonal, problem.shift + problem.matrix.entries)

    def solve(b: Array) -> Array:
        solution, _ = cg(
            hessian_times,
            b,
            tol=_CG_TOLERANCE,
            maxiter=_MOST_CG_STEPS,
            M=lambda residual: residual / preconditioner,
        )
        return solution

    return Solver(solve=solve, is_accurate=jnp.bool_(True))


def _advance(
    problem: Problem,
    state: _LagrangianIterate,
    move: Array,
    is_accurate: Array,
    lowest: Array,
    highest: Array,
) -> _LagrangianIterate:
    """Accept a Newton step, and update the multipliers too if it has solved the inner problem.

    Args:
        problem: The proximal problem.
        state: The iterate before the step.
        move: The point after the step, less the anchor.
        is_accurate: Whether the step's factorisation kept enough digits.
        lowest: A lower bound on the eigenvalues of A.
        highest: An upper bound on them.
    """
    eps = epsilon(problem.anchor)
    multipliers = _normals(problem, move, state.multipliers)
    infeasibility = norm((multipliers - state.multipliers).ravel())

    # Neither test below may ask for more than rounding allows, at the size of these numbers.
    point_size = norm(problem.anchor + move)
    size = point_size + norm(multipliers.ravel()) + problem.region.magnitude()
    objective_gradient_size = norm(problem.cost) + highest * norm(move)
    gradient_rounding = 2 * eps * (objective_gradient_size + state.penalty * size)
    wanted_tolerance = problem.tolerance(problem.anchor + move) / 4
    tolerance = wanted_tolerance + 2 * eps * size

    # By strong convexity, the inner problem's error is at most its gradient's norm over `lowest`.
    gradient_norm = norm(_inner_gradient(problem, state, move))
    inner_tolerance = jnp.maximum(tolerance, infeasibility / _WANTED_PROGRESS)
    is_inner_solved = gradient_norm <= lowest * inner_tolerance + gradient_rounding

    # A larger penalty speeds up the multipliers but magnifies rounding, so it grows only if they
    # lag.
    is_lagging = infeasibility > state.infeasibility / _WANTED_PROGRESS
    can_grow = state.penalty < _PENALTY_LIMIT * highest
    growth = jnp.where(is_lagging & can_grow, _PENALTY_GROWTH, 1).astype(infeasibility.dtype)

    after_inner_step = state._replace(move=move, is_accurate=is_accurate, steps=state.steps + 1)
    after_outer_step = after_inner_step._replace(
        multipliers=multipliers / growth,
        penalty=state.penalty * growth,
        infeasibility=infeasibility,
        is_solved=infeasibility <= tolerance,
    )
    return select(is_inner_solved, after_outer_step, after_inner_step)
