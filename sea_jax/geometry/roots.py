"""Finding the root of a function of one variable, inside compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import epsilon, ratio, select
from sea_jax._core.varying import while_loop

_MOST_STEPS = 200


class _Bracket(NamedTuple):
    low: Array
    below: Array  # the function's value there
    high: Array
    above: Array


class _Iterate(NamedTuple):
    steps: Array
    point: Array
    value: Array
    bracket: _Bracket


def increasing_root(
    function: Callable[[Array], Array], low: Array, high: Array, tolerance: Array
) -> Array:
    """Where a non-decreasing function is within `tolerance` of 0; `high` if it is still negative there.

    The Illinois form of false position. Every third step halves the bracket instead, on a log scale if
    `low` is positive, which gets it across plateaus.
    """

    def unfinished(now: _Iterate) -> Array:
        low, _, high, _ = now.bracket
        return (
            (jnp.abs(now.value) > tolerance)
            & (high - low > 2 * epsilon(high) * high)
            & (now.steps < _MOST_STEPS)
        )

    def narrow(old: _Iterate) -> _Iterate:
        low, below, high, above = old.bracket
        middle = jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), high / 16)
        point = jnp.where(
            old.steps % 3 == 2, middle, low + (high - low) * ratio(below, below - above)
        )
        value = function(point)
        damping = jnp.where((value < 0) == (old.value < 0), 0.5, 1).astype(value.dtype)
        upper, lower = (
            _Bracket(point, value, high, damping * above),
            _Bracket(low, damping * below, point, value),
        )
        return _Iterate(old.steps + 1, point, value, select(value < 0, upper, lower))

    above = jnp.maximum(function(high), 0)
    bracket = _Bracket(low, jnp.minimum(function(low), 0), high, above)
    return while_loop(unfinished, narrow, _Iterate(jnp.int32(0), high, above, bracket)).point
