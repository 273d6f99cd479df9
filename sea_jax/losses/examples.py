"""The loss of a linear model on one row of a data set, and on all of them.

A model with several outputs holds each one's weights in turn.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import dot
from sea_jax._core.pytree import Pytree, static
from sea_jax.losses.score import Design, ScoreLoss


class Example(Pytree):
    """The loss on one row. A sparse row lists the `columns` that its features belong to."""

    features: Array
    columns: Array | None
    target: Array
    row: Array
    loss: ScoreLoss = static()
    intercept: bool = static(default=False)  # whether the last feature is that one's

    def score(self, x: Array) -> Array:
        if self.loss.score_count == 1:
            return dot(self.features, x if self.columns is None else x[self.columns])
        if self.columns is not None:
            return dot(self.features[None], x.reshape(self.loss.score_count, -1)[:, self.columns])
        shape = self.loss.score_count, len(self.features)  # an estimator's x may end in padding
        return dot(self.features[None], x[: shape[0] * shape[1]].reshape(shape))

    def __call__(self, x: Array) -> Array:
        return self.loss.value(self.score(x), self.target, jnp)


class Examples(Pytree):
    """A weighted sum of the losses on all rows. With an intercept, each output has one more weight than a row."""

    features: Design
    targets: Array | np.ndarray
    weights: Array | np.ndarray
    loss: ScoreLoss = static()
    intercept: bool = static()

    def _scores(self, x: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            return self.features @ x[:-1] + x[-1] if self.intercept else self.features @ x

    def __call__(self, x: Array) -> Array:
        outputs = self.loss.score_count
        scores = (
            self._scores(x)
            if outputs == 1
            else jax.vmap(self._scores, out_axes=1)(x.reshape(outputs, -1))
        )
        return dot(
            jnp.asarray(self.weights), self.loss.value(scores, jnp.asarray(self.targets), jnp)
        )
