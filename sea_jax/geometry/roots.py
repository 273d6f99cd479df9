"""Finding the root of a non-decreasing function of one variable, inside compiled code.

`increasing_root` is the exact line search of `exact.py` and `learners/implicit.py`. It also finds
the multiplier with which `region.py` projects onto a domain that is cut to a ball.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import epsilon, ratio, select
from sea_jax._core.varying import while_loop

_MOST_STEPS = 200


class _Bracket(NamedTuple):
    """An interval that holds the root, with the function's values at its ends, perhaps damped."""

    low: Array
    low_value: Array  # at most 0
    high: Array
    high_value: Array  # at least 0


class _Iterate(NamedTuple):
    steps: Array
    point: Array  # the last one tried
    value: Array  # the function's value there
    bracket: _Bracket


def increasing_root(
    function: Callable[[Array], Array], low: Array, high: Array, tolerance: Array
) -> Array:
    """Find a root by the Illinois form of false position, safeguarded by bisection.

    Every third step is a bisection on a log scale, which gets the search across plateaus.

    Args:
        function: A non-decreasing function from a scalar to a scalar.
        low: The lower end of the interval to search, which is not negative.
        high: Its upper end.
        tolerance: How near 0 the function's value must be.

    Returns:
        A point where the function is within `tolerance` of 0, or `high` if it is still negative
        there. If the bracket shrinks to rounding or the steps run out first, the last point tried.
    """

    def is_unfinished(state: _Iterate) -> Array:
        bracket = state.bracket
        is_off_root = jnp.abs(state.value) > tolerance
        can_narrow = bracket.high - bracket.low > 2 * epsilon(bracket.high) * bracket.high
        return is_off_root & can_narrow & (state.steps < _MOST_STEPS)

    def narrow(state: _Iterate) -> _Iterate:
        """Try one point, and keep the part of the bracket that holds the root."""
        bracket = state.bracket
        point = _next_point(bracket, state.steps)
        value = function(point)

        # The Illinois rule: if the same end moves twice running, halve the value at the other.
        is_same_side = (value < 0) == (state.value < 0)
        damping = jnp.where(is_same_side, 0.5, 1).astype(value.dtype)
        upper_part = bracket._replace(
            low=point, low_value=value, high_value=damping * bracket.high_value
        )
        lower_part = bracket._replace(
            low_value=damping * bracket.low_value, high=point, high_value=value
        )
        return _Iterate(
            steps=state.steps + 1,
            point=point,
            value=value,
            bracket=select(value < 0, upper_part, lower_part),
        )

    high_value = jnp.maximum(function(high), 0)
    low_value = jnp.minimum(function(low), 0)
    bracket = _Bracket(low=low, low_value=low_value, high=high, high_value=high_value)
    first = _Iterate(steps=jnp.int32(0), point=high, value=high_value, bracket=bracket)
    return while_loop(is_unfinished, narrow, first).point


def _next_point(bracket: _Bracket, steps: Array) -> Array:
    """Return the root of the secant, or on every third step the bracket's middle."""
    low, low_value, high, high_value = bracket
    # A bracket that starts at 0 has no geometric mean, so a sixteenth of it stands in.
    middle = jnp.where(low > 0, jnp.sqrt(low) * jnp.sqrt(high), high / 16)
    should_bisect = steps % 3 == 2
    secant_root = low + (high - low) * ratio(low_value, low_value - high_value)
    return jnp.where(should_bisect, middle, secant_root)
