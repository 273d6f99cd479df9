"""The exact proximal step on a ball, by Newton's method on the multiplier (More and Sorensen, 1983)."""

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._numerics import amend, dot, epsilon, norm
from sea_jax.geometry.domains import onto_ball
from sea_jax.geometry.problem import Problem

_MOST_STEPS = 60


def solve_on_ball(problem: Problem, center: Array, radius: Array) -> tuple[Array, Array]:
    """The minimiser, and whether it could be found to tolerance."""
    matrix, shift, anchor, cost, region = problem
    inside = anchor - center

    def newton(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, multiplier, *_ = carry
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
        return steps + 1, multiplier + rise, y - move, unsolved, sound

    lowest, highest = problem.spectrum()
    least = jnp.maximum(norm(problem.times(inside) - cost) / radius - highest, 0)
    first: tuple[Array, ...] = (jnp.int32(0), least, anchor, jnp.bool_(True), jnp.bool_(True))
    _, _, y, unsolved, sound = lax.while_loop(lambda c: c[3] & (c[0] < _MOST_STEPS), newton, first)
    return region.project(y), sound & ~unsolved


def shrink_to_ball(free: Array, diagonal: Array, shift: Array, center: Array, radius: Array) -> Array:
    """The same for a diagonal matrix, from the unconstrained minimiser. Each entry shrinks at its own pace."""

    def shrink(free: Array) -> Array:
        def at(multiplier: Array) -> Array:
            return (free - center) / (1 + multiplier / (shift + diagonal))

        def newton(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            steps, multiplier, _ = carry
            y = at(multiplier)
            excess = jnp.maximum(norm(y) / radius - 1, 0)
            return steps + 1, multiplier + excess * dot(y, y) / dot(y, y / (shift + diagonal + multiplier)), excess

        first: tuple[Array, ...] = (jnp.int32(0), 0 * shift, 1 + 0 * shift)
        multiplier = lax.while_loop(lambda c: (c[2] > epsilon(free) ** 0.7) & (c[0] < _MOST_STEPS), newton, first)[
            1
        ]
        return center + onto_ball(at(multiplier), radius)

    return amend(norm(free - center) > radius, shrink, free)
