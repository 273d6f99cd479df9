"""Implicit steps, which use the last loss itself as the prediction of the next.

An explicit step moves against the gradient at the old point. An implicit one moves against a slope
that is the gradient at the *new* point, and so must solve an equation. `ImplicitOMD` and
`VariationMD` call `observe` in their `query`, and `solve` in their `next_state`.
"""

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
# After this many steps, a search that has nearly settled may end.
_FLOAT32_PATIENCE = 4
_FLOAT64_PATIENCE = 30
# A line search ends once its function is within this share of its first size from 0.
_LINE_SEARCH_TOLERANCE = 1e-3

_VectorFunction = Callable[[Array], Array]


class Observed(NamedTuple):
    """The feedback of an implicit learner: the gradient at the played point, and the loss."""

    gradient: Array
    loss: Loss


class _Iterate(NamedTuple):
    steps: Array
    slope: Array
    is_moving: Array


def observe(loss: Loss, x: Array) -> Observed:
    """Return the gradient at `x`, and the loss as a pytree, so that it can be passed to `jit`."""
    _, gradient = value_and_gradient(loss, x)
    if not is_pytree(loss):
        loss = jax.tree_util.Partial(loss)
    return Observed(gradient, loss)


def solve(place: _VectorFunction, loss: Loss, start: Array) -> tuple[Array, Array]:
    """Find the slope p that is a subgradient of `loss` at `start + place(p)`.

    The derivative of p comes from that equation, not from the search. At a kink the equation gives
    none: a run that asks for one there gets NaN, and is told that p was not found.

    Args:
        place: A mirror step. It takes a slope, and returns the point, measured from the start, to
            which a step against that slope leads. Both have shape (d,).
        loss: The loss.
        start: Shape (d,).

    Returns:
        The slope, and a boolean that says whether it was found.
    """

    def gradient_at(point: Array) -> Array:
        return value_and_gradient(loss, start + point)[1]

    def equation(slope: Array) -> Array:
        return slope - gradient_at(place(slope))

    def search(_equation: _VectorFunction, _guess: Array) -> tuple[Array, tuple[Array, Array]]:
        return _search(place, gradient_at, start)

    slope, (solved, smooth) = lax.custom_root(
        equation, jnp.zeros_like(start), search, solve_any, has_aux=True
    )
    # The value goes in too, since the gradient of `abs(x - c)` does not show that it depends on c.
    value, _ = value_and_gradient(loss, start + place(slope))
    slope, solved = _if_smooth(slope, solved, smooth, value)
    return slope, solved > 0


@jax.custom_jvp
def _if_smooth(slope: Array, solved: Array, smooth: Array, value: Array) -> tuple[Array, Array]:
    """Return `slope` and `solved`. Where `smooth` is 0, differentiation spoils them both."""
    return slope, solved


@_if_smooth.defjvp
def _if_smooth_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    slope, solved, smooth, _ = primals
    slope_tangent, _, _, value_tangent = tangents
    nan_at_kink = jnp.where(smooth > 0, 0 * smooth, jnp.nan)
    slope_tangent = slope_tangent + nan_at_kink * (slope_tangent + value_tangent)
    return (slope, solved * smooth), (slope_tangent, jnp.zeros_like(solved))


def _search(
    place: _VectorFunction, gradient_at: _VectorFunction, start: Array
) -> tuple[Array, tuple[Array, Array]]:
    """Search for the slope of `solve`, from 0.

    Returns:
        The slope, and two flags as floats that are 0 or 1: whether it was found, and whether the
        loss is smooth there.
    """

    def is_unfinished(iterate: _Iterate) -> Array:
        return iterate.is_moving & (iterate.steps < _MOST_STEPS)

    def improve(iterate: _Iterate) -> _Iterate:
        return _improve(place, gradient_at, start, iterate)

    first = _Iterate(steps=jnp.int32(0), slope=jnp.zeros_like(start), is_moving=jnp.bool_(True))
    last = while_loop(is_unfinished, improve, first)

    # On a boundary, the point is blind to part of the slope. So prefer the gradient, if it leads to
    # the same point.
    eps = epsilon(start)
    point = place(last.slope)
    miss = norm(place(gradient_at(point)) - point)
    leads_to_same_point = miss <= eps**0.6 * norm(point)
    step_length = norm(place(0 * last.slope) - point)
    is_smooth = leads_to_same_point | (miss <= eps**0.3 * step_length)
    slope = jnp.where(leads_to_same_point, gradient_at(point), last.slope)

    is_solved = ~last.is_moving
    return slope, (is_solved.astype(start.dtype), is_smooth.astype(start.dtype))


def _improve(
    place: _VectorFunction, gradient_at: _VectorFunction, start: Array, old: _Iterate
) -> _Iterate:
    """Move the slope p towards the gradient at `place(p)`, as far as a line search allows.

    That settles the loss on one example in a single iteration, even at a kink.
    """
    eps = epsilon(start)
    point = place(old.slope)
    residual = gradient_at(point) - old.slope
    heading = place(old.slope + residual) - point

    def residual_along_heading(share: Array) -> Array:
        gradient = gradient_at(place(old.slope + share * residual))
        return dot(gradient - old.slope - share * residual, heading)

    least_share = jnp.asarray(eps**2, start.dtype)
    tolerance = _LINE_SEARCH_TOLERANCE * jnp.abs(dot(residual, heading))
    share = increasing_root(
        residual_along_heading, least_share, jnp.ones_like(least_share), tolerance
    )
    slope = old.slope + share * residual

    move = norm(place(slope) - point)
    unmoved_point = place(0 * slope)
    magnitude = norm(point) + norm(start) + norm(unmoved_point)
    point_has_settled = move <= 8 * eps * magnitude
    slope_change = share * norm(residual)
    slope_has_settled = slope_change <= eps**0.75 * norm(slope)
    has_settled = point_has_settled & slope_has_settled

    # Rounding in the gradient or the mirror step can keep it from settling. Then nearly is enough.
    patience = _FLOAT32_PATIENCE if start.dtype == jnp.float32 else _FLOAT64_PATIENCE
    may_go_on = (move > eps**0.6 * magnitude) | (old.steps < patience)
    return _Iterate(steps=old.steps + 1, slope=slope, is_moving=~has_settled & may_go_on)
