"""The loss on one sparse row, at a cost that follows that row's own non-zeros.

`engine/sparse_round.py` and the sparse estimators give a `Row` to a learner that can read one. The
row points into the data set's table, and is read in pieces of a fixed size, so rows of any length
share one compiled program.
"""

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

PIECE = 16  # the most entries that are handled together


class Row(Pytree):
    """The loss of a linear model on one sparse row: entries `first` to `last - 1` of a CSR table.

    A learner's `read_row` and `learn_row` go through it with `fold`. It has no reverse derivative
    in the point, so take that of `at`, in the scores.

    >>> import scipy
    >>> env = sea.envs.Dataset(2 * scipy.sparse.eye_array(3), [1.0, 2.0, 3.0], "squared")
    >>> row = env.row_source().row(1)
    >>> float(row.fold(lambda total, features, coordinates: total + features.sum(), 0.0, env.dim))
    3.0
    """

    values: Array  # the whole table's non-zeros
    columns: Array  # the column of each
    first: Array
    last: Array
    target: Array
    loss: ScoreLoss = static()
    intercept: bool = static()  # whether a last feature of 1 follows the row's entries
    longest: int = static()  # no row has more entries
    weight: Array | None = None  # what the loss is multiplied by

    @classmethod
    def of(cls, example: Example) -> "Row":
        """Return an `Example` as the only row of a table."""
        count = len(example.features)
        if example.intercept:
            count -= 1  # `fold` supplies the intercept's feature itself
        columns = example.columns
        if columns is None:
            columns = jnp.arange(len(example.features), dtype=jnp.int32)
        return cls(
            values=example.features,
            columns=columns,
            first=jnp.int32(0),
            last=jnp.int32(count),
            target=example.target,
            loss=example.loss,
            intercept=example.intercept,
            longest=count,
            weight=example.weight,
        )

    def fold(self, step: Callable[[T, Array, Array], T], carry: T, dim: int) -> T:
        """Do `carry = step(carry, features, coordinates)` for each piece of the row.

        Args:
            step: Takes two arrays of shape (outputs, entries): a piece's features, and the
                coordinates of their weights. A feature of 0 is padding, whose coordinate is out of
                range.
            carry: Any pytree.
            dim: The number of weights in the model, over all its outputs.

        Returns:
            The last carry.
        """
        intercept_entries = 1 if self.intercept else 0
        most_entries = self.longest + intercept_entries
        piece_size = min(PIECE, most_entries)

        def step_on_piece(index: Array, carry: T) -> T:
            features, coordinates = self._piece(index, piece_size, dim)
            return step(carry, features, coordinates)

        if most_entries <= piece_size:
            return step_on_piece(jnp.int32(0), carry)
        stored_entries = self.last - self.first
        pieces = (stored_entries + (intercept_entries + piece_size - 1)) // piece_size  # rounded up
        return repeat(pieces, step_on_piece, carry)

    def _piece(self, index: Array, size: int, dim: int) -> tuple[Array, Array]:
        """Return the features and coordinates of piece `index`, both of shape (outputs, size)."""
        outputs = self.loss.score_count
        width = dim // outputs  # the weights of one output, of which the intercept's is the last

        places = self.first + index * size + jnp.arange(size, dtype=jnp.int32)
        values = jnp.asarray(self.values).at[places].get(mode="clip")
        columns = jnp.asarray(self.columns).at[places].get(mode="clip")

        # After the row's own entries come the intercept's 1, if there is one, and then zeros.
        is_intercept = (places == self.last) & self.intercept
        values = jnp.where(places < self.last, values, is_intercept.astype(values.dtype))
        columns = jnp.where(is_intercept, width - 1, columns)[None]

        output_starts = width * jnp.arange(outputs, dtype=jnp.int32)[:, None]
        coordinates = columns + output_starts
        features = jnp.broadcast_to(values, coordinates.shape)
        return features, jnp.where(features != 0, coordinates, dim)

    def score(self, scores: Array) -> Array:
        """Return scores of shape (outputs,) as the loss takes them: a scalar for one output."""
        if len(scores) == 1:
            return scores[0]
        return scores

    def at(self, scores: Array) -> Array:
        """Return the loss at `scores`, which has shape (outputs,)."""
        value = self.loss.value(self.score(scores), self.target, jnp)
        return value if self.weight is None else self.weight * value

    def error(self, scores: Array) -> Array:
        """Return the prediction error at `scores`: 1 for a mistake, or the squared error."""
        return self.loss.prediction_error(self.score(scores), self.target, jnp)

    def values_at(self, *points: Array) -> list[Array]:
        """Return the loss at each of several points of shape (d,), in one pass over the row."""

        def add_piece(scores: Array, features: Array, coordinates: Array) -> Array:
            features = features[None]
            weights = jnp.stack([x.at[coordinates].get(mode="clip") for x in points])
            return scores + dot(features, weights)

        zeros = jnp.zeros((len(points), self.loss.score_count), points[0].dtype)
        scores_by_point = self.fold(add_piece, zeros, len(points[0]))
        return [self.at(scores) for scores in scores_by_point]

    def __call__(self, x: Array) -> Array:
        return self.values_at(x)[0]
