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
from sea_jax.engine import scans, state_types
from sea_jax.engine.compiler.seeds_last import LONG_AXIS
from sea_jax.estimators.outliers import REAL_LOSS_RATIO
from sea_jax.estimators.rows import Rows
from sea_jax.estimators.stream import Columns, Repeat, Stream, Tally, padded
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
    weights: Any  # (rows,)
    are_repeats: Any  # (), bool
    penalties: Any  # (row length,), in the features' own units; or None
    loss: ScoreLoss = static()
    robust: bool = static()


class _PenalisedExample(Example):
    """The loss on a row, with a ridge penalty that is the same for each output."""

    penalties: Any = None  # (row length,)

    @classmethod
    def of(cls, example: Example, penalties: Array) -> "_PenalisedExample":
        return cls(**vars(example), penalties=penalties)

    def __call__(self, x: Array) -> Array:
        outputs = self.loss.score_count
        width = len(self.penalties)
        weights = x if outputs == 1 else x[: outputs * width].reshape(outputs, width)
        penalty = jnp.sum(self.penalties * weights * weights) / 2
        assert self.weight is not None
        return super().__call__(x) + self.weight * penalty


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
        return scans.call(_init_carry, self.learner, x0.astype(self.dtype), ones)

    def learn(self, rows: Rows, repeat: Repeat | None) -> None:
        rows_that_fit = _MOST_CELLS_IN_PIECE // self._row_length
        capacity = max(1, min(rows_that_fit, _MOST_ROWS_IN_PIECE))
        try:
            for part in rows.in_parts(capacity):
                piece = self._make_piece(part.dense(), capacity, repeat)
                self.carry = self._run(_learn_row, piece, part.weights, self.carry)
        finally:  # a NaN may have ended it early
            with self.precision():
                self._point = np.asarray(
                    scans.call(_decide, self.learner, self.carry.learner), float
                )

    def own_arrays(self) -> dict[str, np.ndarray]:
        return {"point": self._point}

    def restore_own_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._point = arrays["point"]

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

    def _make_piece(self, rows: Rows, capacity: int, repeat: Repeat | None) -> _Piece:
        """Copy rows into arrays with room for `capacity` of them, and add the intercept's 1."""
        row_count = len(rows)
        padded_features = np.zeros((capacity, self._row_length), self.dtype)
        padded_features[:row_count, : self.width] = rows.features
        if self.intercept:
            padded_features[:row_count, self.width] = 1
        penalties = np.zeros(self._row_length, self.dtype)
        if repeat is not None:
            penalties[: self.width] = repeat.penalties

        return _Piece(
            learner=self.learner,
            features=padded_features,
            targets=padded(rows.targets, capacity, self.dtype),
            weights=padded(rows.weights, capacity, self.dtype),
            are_repeats=np.bool_(repeat is not None),
            penalties=penalties if self.has_penalty else None,
            loss=self.loss,
            robust=self.robust,
        )


def _round_up(number: int, multiple: int) -> int:
    return (number + multiple - 1) // multiple * multiple


def _init_carry(learner: Learner, x0: Array, ones: Array) -> DenseCarry:
    """Return the carry before any row. `ones` has the length of a row."""
    key = learner_key(jnp.zeros(2, jnp.uint32))  # as for seed 0 of a run
    carry = DenseCarry(
        learner=init_learner(learner, x0, key=key),
        sizes=FeatureSizes(0 * ones, 0 * ones, 0 * ones),
        units=ones,
        tally=jax.tree.map(jnp.asarray, Tally.zero(x0.dtype)),
    )
    return jax.tree.map(state_types.strong, carry)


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
    weight = piece.weights[index]
    point = learner.decide(carry.learner)

    def example(row: Array, units: Array) -> Example:
        """Return the loss on `row` in these units, as a function of the learner's point."""
        return Example(
            features=row / units,
            columns=None,
            target=target,
            row=index,
            loss=piece.loss,
            weight=weight,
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
            target_followed = raw_loss < clipped_loss / REAL_LOSS_RATIO
            is_outlier = (scored_features != features) & (carry.sizes.third > 0)
            is_real = target_followed & is_outlier
            sizes = select(is_real, sizes.plus(features).plus(features), sizes)
            units = select(is_real, carry.units, units)
        sizes = select(piece.are_repeats, carry.sizes, sizes)
        units = select(piece.are_repeats, carry.units, units)
        learned_features = sizes.clip(features)

    learned = example(learned_features, units)
    if piece.penalties is not None:
        learned = _PenalisedExample.of(learned, piece.penalties / units / units)
    state = learner.update(carry.learner, learned)

    score = example(scored_features, carry.units).score(point)
    is_finite = jnp.isfinite(learner.decide(state)).all()
    non_finite_flag = Status.NON_FINITE.where(~is_finite)
    status = jnp.asarray(learner.status(state), jnp.int32) | non_finite_flag
    has_outlier = jnp.any(scored_features != features)
    tally = carry.tally.plus(piece.loss, score, target, weight, has_outlier, status)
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
