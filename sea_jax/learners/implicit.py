"""Implicit steps, which use the last loss itself as the prediction of the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import dot, epsilon, norm
from sea_jax._core.pytree import is_pytree
from sea_jax._core.varying import while_loop
from sea_jax.geometry.roots import increasing_root
from sea_jax.geometry.sensitivity import solve_any
from sea_jax.losses import Loss, value_and_gradient

_MOST_STEPS = 500


class Observed(NamedTuple):
    gradient: Array
    loss: Loss


class _Iterate(NamedTuple):
    steps: Array
    slope: Array
    moving: Array


def observe(loss: Loss, x: Array) -> Observed:
    gradient = value_and_gradient(loss, x)[1]
    return Observed(gradient, loss if is_pytree(loss) else jax.tree_util.Partial(loss))


def solve(place: Callable[[Array], Array], loss: Loss, start: Array) -> tuple[Array, Array]:
    """The slope p that is a subgradient of `loss` at `start + place(p)`, and whether it was found.

    `place` is a mirror step against p. The derivative comes from that equation, not from the search. At a kink the
    equation gives none: a run that asks for one there gets NaN, and is told that p was not found.
    """

    def gradient(point: Array) -> Array:
        return value_and_gradient(loss, start + point)[1]

    slope, (solved, smooth) = lax.custom_root(
        lambda slope: slope - gradient(place(slope)),
        jnp.zeros_like(start),
        lambda *_: _search(place, gradient, start),
        solve_any,
        has_aux=True,
    )
    # The value too, since the gradient of `abs(x - c)` does not show that it depends on c.
    slope, solved = _if_smooth(
        slope, solved, smooth, value_and_gradient(loss, start + place(slope))[0]
    )
    return slope, solved > 0


@jax.custom_jvp
def _if_smooth(slope: Array, solved: Array, smooth: Array, value: Array) -> tuple[Array, Array]:
    return slope, solved


@_if_smooth.defjvp
def _(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (slope, solved, smooth, _), (slope_change, _, _, value_change) = primals, tangents
    spoiled = jnp.where(smooth > 0, 0 * smooth, jnp.nan) * (slope_change + value_change)
    return (slope, solved * smooth), (slope_change + spoiled, jnp.zeros_like(solved))


def _search(
    place: Callable[[Array], Array], gradient: Callable[[Array], Array], start: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The slope; and, as 0 or 1, whether it was found and whether the loss is smooth there.

    Each iteration moves p towards the gradient at `place(p)`, as far as a line search allows. That settles the loss
    on one example in a single iteration, even at a kink.
    """
    eps = epsilon(start)

    def improve(old: _Iterate) -> _Iterate:
        slope = old.slope
        point = place(slope)
        residual = gradient(point) - slope
        heading = place(slope + residual) - point

        def rise(t: Array) -> Array:
            return dot(gradient(place(slope + t * residual)) - slope - t * residual, heading)

        tiny = jnp.asarray(eps**2, start.dtype)
        length = increasing_root(
            rise, tiny, jnp.ones_like(tiny), 1e-3 * jnp.abs(dot(residual, heading))
        )
        slope = slope + length * residual
        move, size = norm(place(slope) - point), norm(point) + norm(start) + norm(place(0 * slope))
        settled = (move <= 8 * eps * size) & (length * norm(residual) <= eps**0.75 * norm(slope))
        # Rounding in the gradient or the mirror step can keep it from settling; then nearly is enough.
        patience = 4 if start.dtype == jnp.float32 else 30
        return _Iterate(
            old.steps + 1, slope, ~settled & ((move > eps**0.6 * size) | (old.steps < patience))
        )

    first = _Iterate(jnp.int32(0), jnp.zeros_like(start), jnp.bool_(True))
    _, slope, moving = while_loop(
        lambda now: now.moving & (now.steps < _MOST_STEPS), improve, first
    )
    # On a boundary, the point is blind to part of the slope. Prefer the gradient if it leads to the same point.
    point = place(slope)
    miss = norm(place(gradient(point)) - point)
    same = miss <= eps**0.6 * norm(point)
    smooth = same | (miss <= eps**0.3 * norm(place(0 * slope) - point))
    return jnp.where(same, gradient(point), slope), (
        (~moving).astype(start.dtype),
        smooth.astype(start.dtype),
    )
