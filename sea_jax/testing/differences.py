"""Checking JAX's derivatives of a function against finite differences.

The strict clause "derivatives" calls `assert_gradients_match`, and so do the library's own tests.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_STEP = 1e-6


@functools.cache
def _value_and_gradients(function: Callable[..., Array]) -> Callable[[tuple], tuple[Array, tuple]]:
    return jax.jit(jax.value_and_grad(lambda arguments: function(*arguments), allow_int=True))


@functools.cache
def _forward_slope(function: Callable[..., Array]) -> Callable[[tuple, tuple], Array]:
    return jax.jit(lambda arguments, changes: jax.jvp(function, arguments, changes)[1])


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating)


def _random_change(rng: np.random.Generator, leaf: Any) -> Any:
    """Return a direction that is in proportion to each entry.

    A vector's sum is kept, so that a point stays on a simplex.
    """
    if not _is_float(leaf):
        return 0
    change = rng.normal(size=np.shape(leaf)) * np.where(np.isfinite(leaf), leaf, 0)
    return change - change.mean() if np.ndim(leaf) == 1 else change


def _moved(arguments: tuple, place: int, change: Any, length: float) -> tuple:
    """Return the arguments, with the one at index `place` moved by `length` times `change`."""

    def move(leaf: Any, direction: Any) -> Any:
        return leaf + length * direction if _is_float(leaf) else leaf

    moved = jax.tree.map(move, arguments[place], change)
    return (*arguments[:place], moved, *arguments[place + 1 :])


def assert_gradients_match(
    function: Callable[..., Array],
    arguments: tuple,
    rng: np.random.Generator,
    forward: bool = False,
) -> None:
    """Compare slopes along a random direction in each argument, all pytrees in float64.

    It checks reverse mode, which transposes the forward rules. `forward` also runs those rules.
    """
    evaluate = _value_and_gradients(function)
    _, gradients = evaluate(arguments)
    for place, gradient in enumerate(gradients):
        change = jax.tree.map(functools.partial(_random_change, rng), arguments[place])
        leaves = zip(*map(jax.tree.leaves, (arguments[place], gradient, change)), strict=True)
        slope = sum(np.vdot(part, direction) for leaf, part, direction in leaves if _is_float(leaf))

        ahead, _ = evaluate(_moved(arguments, place, change, _STEP))
        behind, _ = evaluate(_moved(arguments, place, change, -_STEP))
        difference = (ahead - behind) / (2 * _STEP)
        np.testing.assert_allclose(slope, difference, rtol=1e-4, atol=1e-6, equal_nan=False)

        if forward:
            changes = list(jax.tree.map(np.zeros_like, arguments))
            changes[place] = change
            forward_slope = _forward_slope(function)(arguments, tuple(changes))
            np.testing.assert_allclose(forward_slope, slope, rtol=1e-6, atol=1e-9)
