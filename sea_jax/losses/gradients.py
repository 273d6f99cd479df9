"""Evaluating and differentiating a loss.

Learners and comparators call a loss through these functions, which check that it is a scalar
function, give its value the point's dtype, and keep its matrix products in full precision.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax.losses.base import Loss
from sea_jax.losses.families import Linear


def value_of(loss: Loss, x: Array) -> Array:
    """Return `loss(x)` in the dtype of `x`, or raise an error that says what is wrong with it."""
    if not callable(loss):
        raise TypeError(
            f"loss must be a function of x, got {type(loss).__name__}: "
            "wrap a gradient in sea.linear"
        )
    with jax.default_matmul_precision("highest"):
        value = jnp.asarray(loss(x), x.dtype)
    if value.shape != ():
        raise ValueError(f"loss must return a scalar, got shape {value.shape}")
    return value


def value_and_gradient(loss: Loss, x: Array) -> tuple[Array, Array]:
    """Return `value_of(loss, x)` and its gradient, which has the shape (d,) of `x`."""
    if isinstance(loss, Linear):
        return value_of(loss, x), jnp.asarray(loss.gradient, x.dtype)
    with jax.default_matmul_precision("highest"):
        return jax.value_and_grad(functools.partial(value_of, loss))(x)
