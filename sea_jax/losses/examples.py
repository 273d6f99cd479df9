"""The loss of a linear model on one row of a data set, and on all of them.

`Dataset` draws an `Example` in each round, and gives `Examples` as its expected and mean losses.
A model with several outputs is one flat vector: the first output's weights, then the second's,
and so on.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import dot
from sea_jax._core.pytree import Pytree, static
from sea_jax.losses.score import Design, ScoreLoss


class Example(Pytree):
    """The loss on one row, which may be dense or sparse."""

    features: Array  # (entries,)
    columns: Array | None  # (entries,), the column of each feature; None for a dense row
    target: Array
    row: Array  # its index in the data set
    loss: ScoreLoss = static()
    intercept: bool = static(default=False)  # whether the last feature is the intercept's
    weight: Array | None = None  # what the loss is multiplied by

    def score(self, x: Array) -> Array:
        """Return the score of the model `x`: a scalar, or of shape (outputs,) if it has several."""
        outputs = self.loss.score_count
        if outputs == 1:
            weights = x if self.columns is None else x[self.columns]
            return dot(self.features, weights)

        features = self.features[None]
        if self.columns is not None:
            return dot(features, x.reshape(outputs, -1)[:, self.columns])
        width = len(self.features)
        unpadded = x[: outputs * width]  # an estimator's x may end in padding
        return dot(features, unpadded.reshape(outputs, width))

    def __call__(self, x: Array) -> Array:
        value = self.loss.value(self.score(x), self.target, jnp)
        return value if self.weight is None else self.weight * value


class Examples(Pytree):
    """A weighted sum of the losses on all rows."""

    features: Design
    targets: Array | np.ndarray  # (rows,)
    weights: Array | np.ndarray  # (rows,)
    loss: ScoreLoss = static()
    intercept: bool = static()  # if so, each output has one more weight than a row has features

    def _scores(self, x: Array) -> Array:
        """Return each row's score, of shape (rows,), under one output's weights."""
        with jax.default_matmul_precision("highest"):
            if self.intercept:
                return self.features @ x[:-1] + x[-1]
            return self.features @ x

    def __call__(self, x: Array) -> Array:
        outputs = self.loss.score_count
        if outputs == 1:
            scores = self._scores(x)
        else:
            scores = jax.vmap(self._scores, out_axes=1)(x.reshape(outputs, -1))
        weights = jnp.asarray(self.weights)
        losses = self.loss.value(scores, jnp.asarray(self.targets), jnp)
        return dot(weights, losses)
