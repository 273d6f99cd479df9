"""The library's losses: callable pytrees from a point of shape (d,) to a scalar."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import dot
from sea_jax._pytree import Pytree

Loss = Callable[[Array], Array]


class Averageable(Pytree):
    """A family in which averaging the leaves averages the losses, so running sums give the comparator."""


class Linear(Averageable):
    """`<gradient, x>`."""

    gradient: Array

    def __call__(self, x: Array) -> Array:
        if jnp.shape(self.gradient) != x.shape:
            raise ValueError(f"the gradient has shape {jnp.shape(self.gradient)}, but x has shape {x.shape}")
        return dot(jnp.asarray(self.gradient, x.dtype), x)

    def prox(self, x: Array, step: Array) -> Array:
        return x - step * jnp.asarray(self.gradient, x.dtype)


def linear(gradient: Any) -> Linear:
    """The loss `x -> <gradient, x>`, for when only a gradient of shape (d,) is at hand.

    It is a pytree, so it can be an argument of a jitted function.

    >>> float(sea.linear([1.0, 2.0])(jnp.array([3.0, 4.0])))
    11.0
    """
    return Linear(jnp.asarray(gradient))


class Pull(Averageable):
    """`weight (sqrt(1 + |x - target|^2) - 1) + <tilt, x>`. Averageable while `target` stays put."""

    weight: Array
    target: Array
    tilt: Array

    def __call__(self, x: Array) -> Array:
        square = dot(x - self.target, x - self.target)
        return self.weight * (jnp.sqrt(1 + square) - 1) + dot(self.tilt, x)


class Quadratic(Averageable):
    """`curvature |x|^2 / 2 + <tilt, x> + level`."""

    curvature: Array
    tilt: Array
    level: Array

    def __call__(self, x: Array) -> Array:
        return dot(self.curvature / 2 * x + self.tilt, x) + self.level

    def prox(self, x: Array, step: Array) -> Array:
        return (x - step * self.tilt) / (1 + step * self.curvature)


class Coins(Averageable):
    """The logistic loss of coordinate i as a log-odds, on `heads[i]` heads and `tails[i]` tails, summed."""

    heads: Array
    tails: Array

    def __call__(self, x: Array) -> Array:
        return dot(self.heads, jax.nn.softplus(-x)) + dot(self.tails, jax.nn.softplus(x))


class Ramps(Averageable):
    """The function of one variable that is 0 at 0 and has slope `slopes[i]` on [i, i + 1). Not convex."""

    slopes: Array

    def __call__(self, x: Array) -> Array:
        into = x[0] - jnp.arange(len(self.slopes), dtype=x.dtype)
        return dot(self.slopes, jnp.where(into < 0, 0, jnp.where(into >= 1, 1, into)))


class LogWealth(Pytree):
    """The mean of `-ln <r, x>` over the rows r of `relatives`."""

    relatives: Array

    def __call__(self, x: Array) -> Array:
        return -jnp.log(dot(self.relatives, x)).mean()


def value_and_gradient(loss: Loss, x: Array) -> tuple[Array, Array]:
    """`jax.value_and_grad`, with errors in the user's terms."""
    if not callable(loss):
        raise TypeError(f"loss must be a function of x, got {type(loss).__name__}: wrap a gradient in sea.linear")

    def scalar(point: Array) -> Array:
        value = jnp.asarray(loss(point), point.dtype)
        if value.shape != ():
            raise ValueError(f"loss must return a scalar, got shape {value.shape}")
        return value

    if isinstance(loss, Linear):
        return scalar(x), jnp.asarray(loss.gradient, x.dtype)
    with jax.default_matmul_precision("highest"):
        return jax.value_and_grad(scalar)(x)
