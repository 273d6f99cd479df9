"""The losses of a linear model on labelled examples, as functions of the score `<features, x>`."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import dot
from sea_jax._pytree import Pytree, static

KINDS = ("logistic", "squared", "absolute", "huber", "hinge", "linear")
BINARY = ("logistic", "hinge")


def penalty(kind: str, score: Any, target: Any, xp: ModuleType = jnp) -> Any:
    """The loss of each score. `xp` is `numpy` or `jax.numpy`."""
    if kind == "logistic":
        return xp.logaddexp(0, -target * score)
    if kind == "hinge":
        return xp.where(target * score >= 1, 0, 1 - target * score)
    if kind == "linear":
        return -target * score
    error = score - target
    size = xp.sign(error) * error  # unlike abs, its derivative at 0 is 0
    if kind == "huber":
        return xp.where(size <= 1, error**2 / 2, size - 0.5)
    return size if kind == "absolute" else error**2 / 2


def slope(kind: str, score: Any, target: Any, xp: ModuleType = jnp) -> Any:
    """The derivative of `penalty` in the score."""
    if kind == "logistic":
        return -target * xp.exp(-xp.logaddexp(0, target * score))
    if kind == "hinge":
        return xp.where(target * score >= 1, 0, -target)
    if kind == "linear":
        return -target + 0 * score
    error = score - target
    return {"absolute": xp.sign(error), "huber": xp.clip(error, -1, 1), "squared": error}[kind]


class Example(Pytree):
    """The loss on one row of a data set. A sparse row lists the `columns` that its features belong to."""

    features: Array
    columns: Array | None
    target: Array
    row: Array
    kind: str = static()

    def __call__(self, x: Array) -> Array:
        return penalty(self.kind, dot(self.features, x if self.columns is None else x[self.columns]), self.target)


class Examples(Pytree):
    """A weighted sum of the losses on all rows. With an intercept, x has one more entry than a row."""

    features: Any
    targets: Array
    weights: Array
    kind: str = static()
    intercept: bool = static()

    def __call__(self, x: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            scores = self.features @ x[:-1] + x[-1] if self.intercept else self.features @ x
        return dot(self.weights, penalty(self.kind, scores, self.targets))
