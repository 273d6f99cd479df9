"""The loss on one sparse row, at a cost that follows that row's own non-zeros."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import repeat
from sea_jax._core.numerics import dot
from sea_jax._core.pytree import Pytree, static
from sea_jax.losses.examples import Example
from sea_jax.losses.score import ScoreLoss

T = TypeVar("T")

PIECE = 16  # entries handled together


class Row(Pytree):
    """The loss of a linear model on one sparse row: entries `first` to `last - 1` of a CSR table.

    A learner's `read_row` and `learn_row` go through it with `fold`. It has no reverse derivative in
    the point, so take that of `at`, in the scores.

    >>> import scipy
    >>> env = sea.envs.Dataset(2 * scipy.sparse.eye_array(3), [1.0, 2.0, 3.0], "squared")
    >>> row = env.row_source().row(1)
    >>> float(row.fold(lambda total, features, coordinates: total + features.sum(), 0.0, env.dim))
    3.0
    """

    values: Array
    columns: Array
    first: Array
    last: Array
    target: Array
    loss: ScoreLoss = static()
    intercept: bool = static()  # whether a last feature of 1 follows them
    longest: int = static()  # no row has more entries

    @classmethod
    def of(cls, example: Example) -> "Row":
        count = len(example.features) - example.intercept
        columns = (
            jnp.arange(len(example.features), dtype=jnp.int32)
            if example.columns is None
            else example.columns
        )
        ends = jnp.int32(0), jnp.int32(count)
        return cls(
            example.features, columns, *ends, example.target, example.loss, example.intercept, count
        )

    def fold(self, step: Callable[[T, Array, Array], T], carry: T, dim: int) -> T:
        """`carry = step(carry, features, coordinates)` for each piece of the row, in a model of `dim` weights.

        Both arrays have shape (outputs, entries). A feature of 0 is padding, whose coordinate is out of range.
        """
        outputs, size = self.loss.score_count, min(PIECE, self.longest + self.intercept)
        width = dim // outputs

        def turn(index: Array, carry: T) -> T:
            places = self.first + index * size + jnp.arange(size, dtype=jnp.int32)
            values, columns = (
                jnp.asarray(a).at[places].get(mode="clip") for a in (self.values, self.columns)
            )
            after = (places == self.last) & self.intercept
            values = jnp.where(places < self.last, values, after.astype(values.dtype))
            columns = (
                jnp.where(after, width - 1, columns)[None]
                + width * jnp.arange(outputs, dtype=jnp.int32)[:, None]
            )
            values = jnp.broadcast_to(values, columns.shape)
            return step(carry, values, jnp.where(values != 0, columns, dim))

        if self.longest + self.intercept <= size:
            return turn(jnp.int32(0), carry)
        return repeat((self.last - self.first + (self.intercept + size - 1)) // size, turn, carry)

    def score(self, scores: Array) -> Array:
        """From shape (outputs,) to the one that the loss takes."""
        return scores[0] if len(scores) == 1 else scores

    def at(self, scores: Array) -> Array:
        """The loss at `scores`, which has shape (outputs,)."""
        return self.loss.value(self.score(scores), self.target, jnp)

    def error(self, scores: Array) -> Array:
        """Likewise the mistake, or the squared error."""
        return self.loss.prediction_error(self.score(scores), self.target, jnp)

    def values_at(self, *points: Array) -> list[Array]:
        """In one pass over the row."""

        def add(scores: Array, features: Array, coordinates: Array) -> Array:
            return scores + dot(
                features[None], jnp.stack([x.at[coordinates].get(mode="clip") for x in points])
            )

        zero = jnp.zeros((len(points), self.loss.score_count), points[0].dtype)
        return [self.at(scores) for scores in self.fold(add, zero, len(points[0]))]

    def __call__(self, x: Array) -> Array:
        return self.values_at(x)[0]
