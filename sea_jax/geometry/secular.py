"""The exact proximal step on a ball, by Newton's method on the multiplier (More and Sorensen, 1983)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import amend
from sea_jax._core.numerics import dot, epsilon, norm
from sea_jax._core.varying import while_loop
from sea_jax.geometry.domains import onto_ball
from sea_jax.geometry.problem import Problem

_MOST_STEPS = 60


class _Iterate(NamedTuple):
    steps: Array
    multiplier: Array
    point: Array
    unsolved: Array
    sound: Array  # whether the matrix kept enough digits


class _DiagonalIterate(NamedTuple):
    steps: Array
    multiplier: Array
    excess: Array  # how far the last point lay outside, over the radius


def solve_on_ball(problem: Problem, center: Array, radius: Array) -> tuple[Array, Array]:
    """The minimiser, and whether it could be found to tolerance."""
    matrix, shift, anchor, cost, region = problem
    inside = anchor - center

    def newton(old: _Iterate) -> _Iterate:
        multiplier = old.multiplier
        solve, sound = matrix.solver(shift + multiplier)
        y = anchor - solve(cost + multiplier * inside)
        length = norm(y - center)
        direction = (y - center) / jnp.where(length > 0, length, 1)
        slope = solve(direction)
        outside = length > radius
        # 1 / length is concave in the multiplier, so from below Newton's steps rise to the root.
        rise = jnp.where(outside, (length / radius - 1) / dot(direction, slope), 0)
        # Following the path to first order leaves an error of second order, which saves a factorisation.
        move = rise * length * slope
        error = norm(move) * jnp.minimum(1, rise / (lowest + multiplier))
        unsolved = (error > problem.tolerance(y - move) / 2) & (rise > epsilon(y) * multiplier)
        return _Iterate(old.steps + 1, multiplier + rise, y - move, unsolved, sound)

    lowest, highest = problem.spectrum()
    least = jnp.maximum(norm(problem.times(inside) - cost) / radius - highest, 0)
    first = _Iterate(jnp.int32(0), least, anchor, jnp.bool_(True), jnp.bool_(True))
    last = while_loop(lambda now: now.unsolved & (now.steps < _MOST_STEPS), newton, first)
    return region.project(last.point), last.sound & ~last.unsolved


def shrink_to_ball(
    free: Array, diagonal: Array, shift: Array, center: Array, radius: Array
) -> Array:
    """The same for a diagonal matrix, from the unconstrained minimiser.

    The multiplier mu divides entry i of the offset from the centre by `1 + mu / A_ii`.
    """

    def shrink(free: Array) -> Array:
        def at(multiplier: Array) -> Array:
            return (free - center) / (1 + multiplier / (shift + diagonal))

        def newton(old: _DiagonalIterate) -> _DiagonalIterate:
            y = at(old.multiplier)
            excess = jnp.maximum(norm(y) / radius - 1, 0)
            rise = excess * dot(y, y) / dot(y, y / (shift + diagonal + old.multiplier))
            return _DiagonalIterate(old.steps + 1, old.multiplier + rise, excess)

        def unfinished(now: _DiagonalIterate) -> Array:
            return (now.excess > epsilon(free) ** 0.7) & (now.steps < _MOST_STEPS)

        last = while_loop(
            unfinished, newton, _DiagonalIterate(jnp.int32(0), 0 * shift, 1 + 0 * shift)
        )
        return center + onto_ball(at(last.multiplier), radius)

    return amend(norm(free - center) > radius, shrink, free)
