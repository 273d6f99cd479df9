"""`DenseStream`, which runs any learner for an estimator. Sparse rows are made dense for it.

A robust stream does two things to each row. It cuts down any outlier, which is a cell far larger
than its feature has been. And it divides each feature by its *unit*, the size that the feature
typically reaches, so that the learner sees features of size about 1 whatever they were measured
in (Ross, Mineiro and Langford, 2013). A feature's weight is then the learner's coordinate over
that unit.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import select
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.random_streams import learner_key
from sea_jax._tracing import retrace
from sea_jax.engine import state_types
from sea_jax.engine.compiler.seeds_last import LONG_AXIS
from sea_jax.estimators.stream import Columns, Stream, Tally
from sea_jax.geometry.domains import WholeSpace, nearest_origin
from sea_jax.learners.adapter import domain_of
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.base import Learner, init_learner
from sea_jax.learners.feature_sizes import SURPRISE, FeatureSizes
from sea_jax.losses.examples import Example
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import Status

_MOST_ROWS_IN_PIECE = 1024
_MOST_CELLS_IN_PIECE = 2**15
_VECTOR_WIDTH = 8  # the float32 numbers that a typical CPU handles in one instruction
# A row's outliers are taken to be real if cutting them down would make its loss so many times
# larger.
_REAL_OUTLIER_LOSS_RATIO = 4


class DenseCarry(NamedTuple):
    """The state of the compiled loop. `sizes` and `units` have an entry for each cell of a row."""

    learner: chex.ArrayTree  # the learner's state
    sizes: FeatureSizes
    units: Array  # the learner sees each feature over its unit
    tally: Tally


class _Piece(Pytree):
    """What the compiled loop reads and does not change."""

    learner: Learner
    features: Any  # (rows, row length), padded with zeros on both axes
    targets: Any  # (rows,)
    loss: ScoreLoss = static()
    robust: bool = static()


class DenseStream(Stream):
    """A stream whose learner is given whole rows.

    Beside the carry it keeps `_point`, the learner's latest decision, so that a prediction runs no
    compiled program.
    """

    def _first_carry(self) -> DenseCarry:
        x0 = nearest_origin(domain_of(self.learner), self._learner_dim)
        self._point = x0
        ones = np.ones(self._row_length, self.dtype)
        retrace.forget()
        return _init_carry(self.learner, x0.astype(self.dtype), ones)

    def learn(self, features: Any, targets: np.ndarray) -> None:
        rows_that_fit = _MOST_CELLS_IN_PIECE // self._row_length
        capacity = max(1, min(rows_that_fit, _MOST_ROWS_IN_PIECE))
        for first_row in range(0, len(targets), capacity):
            rows = slice(first_row, first_row + capacity)
            piece_targets = targets[rows]
            piece = self._make_piece(features[rows], piece_targets, capacity)
            self.carry = self._run(_learn_row, piece, len(piece_targets), self.carry)
            with self.precision():
                self._point = np.asarray(_decide(self.learner, self.carry.learner), float)

    def weights(self, columns: Columns) -> np.ndarray:
        outputs, column_count = self.shape
        row_length = self._row_length
        coordinates = self._point[: outputs * row_length].reshape(outputs, row_length)
        padded_weights = coordinates / np.asarray(self.carry.units)
        weights = padded_weights[:, :column_count]
        return weights[:, columns]

    def sizes(self, columns: Columns) -> FeatureSizes:
        on_host = [np.asarray(size)[columns] for size in self.carry.sizes]
        return FeatureSizes(*on_host)

    @property
    def _learner_dim(self) -> int:
        """The learner's dimension: the number of weights, perhaps with padding after them.

        Whole vectors are quicker, and coordinates that no loss uses change nothing for `Auto`. The
        padding must leave the axis shorter than `LONG_AXIS`, or the loop would take a slower form.
        """
        outputs, column_count = self.shape
        dim = outputs * column_count
        is_auto = type(self.learner) is Auto
        padding_is_harmless = is_auto and isinstance(domain_of(self.learner), WholeSpace)
        if not padding_is_harmless or dim > LONG_AXIS - _VECTOR_WIDTH:
            return dim
        return _round_up(dim, _VECTOR_WIDTH)

    @property
    def _row_length(self) -> int:
        """The length of a row in a piece. With one output, it is padded as the learner is."""
        outputs, column_count = self.shape
        if outputs == 1:
            return self._learner_dim
        return column_count

    def _make_piece(self, features: Any, targets: np.ndarray, capacity: int) -> _Piece:
        """Copy rows into arrays with room for `capacity` of them, and add the intercept's 1."""
        row_count = len(targets)
        if not isinstance(features, np.ndarray):
            features = features.toarray()

        padded_features = np.zeros((capacity, self._row_length), self.dtype)
        padded_features[:row_count, : self.width] = features
        if self.intercept:
            padded_features[:row_count, self.width] = 1
        padded_targets = np.zeros(capacity, self.dtype)
        padded_targets[:row_count] = targets

        return _Piece(
            learner=self.learner,
            features=padded_features,
            targets=padded_targets,
            loss=self.loss,
            robust=self.robust,
        )


def _round_up(number: int, multiple: int) -> int:
    return (number + multiple - 1) // multiple * multiple


@retrace.jit
def _init_carry(learner: Learner, x0: Array, ones: Array) -> DenseCarry:
    """Return the carry before any row. `ones` has the length of a row."""
    key = learner_key(jnp.zeros(2, jnp.uint32))  # as for seed 0 of a run
    carry = DenseCarry(
        learner=init_learner(learner, x0, key=key),
        sizes=FeatureSizes(0 * ones, 0 * ones, 0 * ones),
        units=ones,
        tally=Tally.zero(x0.dtype),
    )
    return jax.tree.map(state_types.strong, carry)


@retrace.jit
def _decide(learner: Learner, state: chex.ArrayTree) -> Array:
    return learner.decide(state)


def _learn_row(piece: _Piece, index: Array, carry: DenseCarry) -> DenseCarry:
    """Score row `index` of the piece, and then learn it. This is the body of the compiled loop.

    The row is scored with the sizes and the units from before it, as a prediction would be. It is
    learned with those that take it into account.
    """
    learner = piece.learner
    features = piece.features[index]
    target = piece.targets[index]
    point = learner.decide(carry.learner)

    def example(row: Array, units: Array) -> Example:
        """Return the loss on `row` in these units, as a function of the learner's point."""
        return Example(
            features=row / units, columns=None, target=target, row=index, loss=piece.loss
        )

    sizes = carry.sizes
    units = carry.units
    scored_features = features
    learned_features = features
    if piece.robust:
        scored_features = carry.sizes.clip(features)
        sizes = carry.sizes.plus(features)
        # A domain is in the features' own units, so with one the units must stay at 1.
        if isinstance(domain_of(learner), WholeSpace):
            units = _next_units(carry, sizes)

        if piece.loss.predicts_target:
            # If the target followed the outliers, they are real, and the weights hold at their
            # size too. Such a feature keeps its unit, and its cell is counted three times in all,
            # so that cells of this size are outliers no longer.
            raw_loss = example(features, carry.units)(point)
            clipped_loss = example(scored_features, carry.units)(point)
            target_followed = raw_loss < clipped_loss / _REAL_OUTLIER_LOSS_RATIO
            is_outlier = (scored_features != features) & (carry.sizes.third > 0)
            is_real = target_followed & is_outlier
            sizes = select(is_real, sizes.plus(features).plus(features), sizes)
            units = select(is_real, carry.units, units)
        learned_features = sizes.clip(features)

    state = learner.update(carry.learner, example(learned_features, units))

    score = example(scored_features, carry.units).score(point)
    is_finite = jnp.isfinite(learner.decide(state)).all()
    non_finite_flag = Status.NON_FINITE.where(~is_finite)
    status = jnp.asarray(learner.status(state), jnp.int32) | non_finite_flag
    has_outlier = jnp.any(scored_features != features)
    tally = carry.tally.plus(piece.loss, score, target, has_outlier, status)
    return DenseCarry(learner=state, sizes=sizes, units=units, tally=tally)


def _next_units(carry: DenseCarry, sizes: FeatureSizes) -> Array:
    """Return the features' units, once their `sizes` take the new row into account.

    A unit settles in a feature's first three non-zero cells. After that, only a lasting jump in
    size changes it. A new unit rescales the feature's weight, which would be wrong for a feature
    that merely grows, such as a date.
    """
    old_size = carry.sizes.largest()
    new_size = sizes.largest()
    has_jumped = new_size > SURPRISE * old_size
    has_been_seen = new_size > 0
    is_settling = carry.sizes.third == 0
    return jnp.where(has_been_seen & (is_settling | has_jumped), new_size, carry.units)
