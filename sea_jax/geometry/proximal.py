"""The proximal step in the A-norm.

A is nearly always well conditioned, and then a projected-gradient step or two, checked by an error bound,
solve it with matrix-vector products alone. Where they cannot, an exact method takes over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import CHEAP, RARE, iterate, when
from sea_jax.geometry.domains import Box, WholeSpace
from sea_jax.geometry.lagrangian import solve_on_any_region
from sea_jax.geometry.matrices import DiagonalMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.secular import shrink_to_ball, solve_on_ball
from sea_jax.geometry.sensitivity import minimiser_tangent


class _Iterate(NamedTuple):
    steps: Array
    point: Array
    unsolved: Array


def proximal_step(problem: Problem) -> tuple[Array, Array]:
    """The minimiser, and whether it could be found to tolerance."""
    point, solved = _differentiable_step(problem)
    return point, solved > 0


@jax.custom_jvp
def _differentiable_step(problem: Problem) -> tuple[Array, Array]:
    point, solved = _solve(problem)
    return point, solved.astype(point.dtype)  # under `shard_map`, a boolean can be given no tangent


@_differentiable_step.defjvp
def _(
    primals: tuple[Problem], tangents: tuple[Problem]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    point, solved = _differentiable_step(*primals)
    return (point, solved), (minimiser_tangent(*primals, *tangents, point), jnp.zeros_like(solved))


def _solve(problem: Problem) -> tuple[Array, Array]:
    matrix, shift, anchor, cost, region = problem
    ball = region.as_ball()
    if isinstance(matrix, DiagonalMatrix):
        free = anchor - cost / (shift + matrix.entries)
        if isinstance(region.domain, Box | WholeSpace) and region.radius is None:
            return region.project(free), jnp.bool_(True)
        if ball:
            return shrink_to_ball(free, matrix.entries, shift, *ball), jnp.bool_(True)
    low, high = problem.spectrum()
    step = 2 / (low + high)
    # Each step multiplies the error by (high - low) / (high + low) at most, so this times a move bounds it.
    excess = (high - low) / (2 * low)
    # About as many steps as the exact method would cost.
    budget = 16 + matrix.solve_cost if ball else 100 + 10 * min(len(anchor), 100)
    promising = excess < budget / 16

    def descend(y: Array) -> tuple[Array, Array]:
        moved = region.project(y - step * (cost + problem.times(y - anchor)))
        return moved, problem.exceeded_by(excess * (moved - y), moved)

    def finish() -> tuple[Array, Array]:
        _, near, unsolved = iterate(
            lambda now: now.unsolved & promising & (now.steps < budget),
            lambda old: _Iterate(old.steps + 1, *descend(old.point)),
            _Iterate(jnp.int32(0), y, rough),
        )

        def exact() -> tuple[Array, Array]:
            return solve_on_ball(problem, *ball) if ball else solve_on_any_region(problem)

        return when(needed & (unsolved | ~promising), exact, (near, jnp.bool_(True)), RARE)

    y, rough = descend(region.project(anchor - step * cost))
    # With a large condition number, a move can round to nothing far from the minimiser.
    needed = rough | (~promising & jnp.isfinite(excess + shift))
    return when(needed, finish, (y, jnp.bool_(True)), CHEAP)
