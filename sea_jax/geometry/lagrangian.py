"""The exact proximal step on any region, knowing only Euclidean projections.

The method of multipliers (Rockafellar, 1976). Each inner problem is solved by Newton's method, with the
projections' derivatives and an exact line search, so the work hardly grows with the condition number.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from sea_jax._core.numerics import dot, epsilon, norm, select
from sea_jax._core.varying import alike, while_loop
from sea_jax.geometry.curvature import LARGEST_FULL
from sea_jax.geometry.factor import Solver, factorise
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.roots import increasing_root


class _Iterate(NamedTuple):
    move: Array  # from the anchor
    multipliers: Array  # (constraints, d), divided by the penalty
    penalty: Array
    gap: Array  # the infeasibility when the multipliers last changed
    solved: Array
    sound: Array
    steps: Array


def _solver(problem: Problem, hessian: Callable[[Array], Array], lowest: Array) -> Solver:
    """Dense where that is affordable; otherwise conjugate gradients, which keep the memory linear in d."""
    dim, dtype = len(problem.anchor), problem.anchor.dtype
    if dim <= LARGEST_FULL or isinstance(problem.matrix, FullMatrix):
        dense = jax.vmap(hessian)(alike(jnp.eye(dim, dtype=dtype), problem))
        return factorise((dense + dense.T) / 2, lowest)
    scale = lowest
    if isinstance(problem.matrix, DiagonalMatrix):
        # Alternating signs read off the diagonal: exactly for a box, roughly for other sets.
        probe = alike((1 - 2 * (jnp.arange(dim) % 2)).astype(dtype), problem)
        scale = jnp.maximum(hessian(probe) * probe, problem.shift + problem.matrix.entries)
    return lambda b: cg(hessian, b, tol=1e-6, maxiter=200, M=lambda r: r / scale)[0], jnp.bool_(
        True
    )


def solve_on_any_region(problem: Problem) -> tuple[Array, Array]:
    """The minimiser, and whether it could be found to tolerance."""
    _, _, anchor, cost, region = problem
    lowest, highest = problem.spectrum()
    constraints = region.constraints()
    eps = epsilon(anchor)

    def normals(move: Array, multipliers: Array) -> Array:
        points = anchor + move + multipliers
        return jnp.stack(
            [point - project(point) for project, point in zip(constraints, points, strict=True)]
        )

    def improve(old: _Iterate) -> _Iterate:
        def gradient(move: Array) -> Array:
            return (
                cost
                + problem.times(move)
                + old.penalty * normals(move, old.multipliers).sum(axis=0)
            )

        residual, hessian = jax.linearize(gradient, old.move)
        solve, sound = _solver(problem, lambda v: jnp.nan_to_num(hessian(v)), lowest)
        direction = -solve(residual)
        length = increasing_root(
            lambda t: dot(gradient(old.move + t * direction), direction),
            jnp.zeros_like(lowest),
            jnp.ones_like(lowest),
            1e-3 * jnp.abs(dot(residual, direction)),
        )
        move = old.move + length * direction

        multipliers = normals(move, old.multipliers)
        gap = norm((multipliers - old.multipliers).ravel())
        size = norm(anchor + move) + norm(multipliers.ravel()) + region.magnitude()
        noise = 2 * eps * (norm(cost) + highest * norm(move) + old.penalty * size)
        tolerance = problem.tolerance(anchor + move) / 4 + 2 * eps * size
        settled = norm(gradient(move)) <= lowest * jnp.maximum(tolerance, gap / 10) + noise
        # A larger penalty speeds up the multipliers but magnifies rounding, so raise it only if they lag.
        factor = jnp.where((gap > old.gap / 10) & (old.penalty < 1e3 * highest), 10, 1).astype(
            gap.dtype
        )
        inner = old._replace(move=move, sound=sound, steps=old.steps + 1)
        outer = inner._replace(
            multipliers=multipliers / factor,
            penalty=old.penalty * factor,
            gap=gap,
            solved=gap <= tolerance,
        )
        return select(settled, outer, inner)

    def unfinished(iterate: _Iterate) -> Array:
        most = 300 + 10 * min(len(anchor), 200)
        return ~iterate.solved & (iterate.steps < most) & jnp.isfinite(iterate.move.sum())

    first = _Iterate(
        move=jnp.zeros_like(anchor),
        multipliers=jnp.zeros((len(constraints), len(anchor)), anchor.dtype),
        penalty=10 * lowest,
        gap=jnp.zeros_like(lowest),
        solved=jnp.bool_(False),
        sound=jnp.bool_(True),
        steps=jnp.int32(0),
    )
    last = while_loop(unfinished, improve, first)
    return region.project(anchor + last.move), last.solved & last.sound
