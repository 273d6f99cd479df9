"""`Model`: the linear model behind both the estimators and `sea-jax fit`. It needs no scikit-learn.

It holds a `Stream`, which runs the learner, and gives that centred rows. The centring must look at
no later row, yet a learner cannot follow a change of its coordinates. So the model keeps the first
rows. After 1, 3, 7, ..., 255 of them it takes a new `Centring` from those, and has a fresh learner
go through them again. From then on the centring stays, and the rows are dropped.
"""

import math
import operator
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy

from sea_jax.estimators import outliers
from sea_jax.estimators.centring import Centring, Freedoms
from sea_jax.estimators.dense import DenseStream
from sea_jax.estimators.rows import Rows
from sea_jax.estimators.sparse import SparseStream
from sea_jax.estimators.stream import Columns, Repeat, Stream
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.adapter import domain_of
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.base import Learner
from sea_jax.learners.parameter_free.coordinate_wise import CoordinateWise, suits
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import DataNotice, Status

_ROWS_FOR_CENTRING = 255
_CELLS_AT_A_TIME = 2**20  # that are centred, so that no copy of a whole table is made
# After so many rows an outlier is no longer down to chance, and so is worth a notice.
_ROWS_BEFORE_OUTLIER_NOTICE = 100


class Totals(NamedTuple):
    """Weighted sums in the user's units, over rows that were scored before they were learned."""

    loss: float = 0.0
    error: float = 0.0  # of the mistakes or the squared errors
    weight: float = 0.0
    outliers: int = 0  # the number of rows in which a cell was cut down

    def plus(self, other: "Totals") -> "Totals":
        return Totals(*map(operator.add, self, other))

    def minus(self, other: "Totals") -> "Totals":
        return Totals(*map(operator.sub, self, other))


class Weights(NamedTuple):
    """A linear model in the user's units."""

    coefficients: np.ndarray  # (outputs, features)
    intercepts: np.ndarray  # (outputs,)


class Model:
    """A learner in mid-stream, with what turns its point into predictions. Users pickle it.

    Attributes:
        stream: The learner, with all that it has learned.
        freedoms: What the centring may change. With none, the rows go to the learner as they are.
        centring: The present one.
        first_rows: The rows so far, while the centring may still change; otherwise None.
        set_aside: The totals that are not in the stream's own tally.
        has_real_tails: Whether the target followed the large cells of the first rows.
        average: If it is not None, it predicts in place of the learner's latest point.
    """

    def __init__(self, stream: Stream, freedoms: Freedoms) -> None:
        self.stream = stream
        self.freedoms = freedoms
        self.centring = Centring()
        self.first_rows = Rows.none(stream.width) if any(freedoms) else None
        self.set_aside = Totals()
        self.has_real_tails = False
        self.average: Weights | None = None

    @classmethod
    def for_rows_like(
        cls,
        features: Any,
        learner: Learner | None,
        loss: ScoreLoss,
        intercept: bool,
        robust: bool,
        dtype: np.dtype,
    ) -> "Model":
        """Start a model. Of `features`, only the width and whether they are sparse matter."""
        is_wide_and_sparse = suits(features)
        if learner is None:
            learner = CoordinateWise() if is_wide_and_sparse else Auto()
        stream_class = SparseStream if type(learner) is CoordinateWise else DenseStream
        stream = stream_class(learner, loss, features.shape[1], intercept, robust, dtype)

        # A domain is in the user's own units.
        if not robust or not isinstance(domain_of(learner), WholeSpace):
            return cls(stream, Freedoms())
        is_dense = stream_class is DenseStream and not is_wide_and_sparse
        return cls(stream, Freedoms.of(loss, intercept, is_dense))

    # Learning.

    def learn(self, rows: Rows, repeat: Repeat | None = None) -> None:
        """Learn the rows in order. How they are cut into calls changes no bit of the model.

        Args:
            rows: None of them may have a weight of 0.
            repeat: From `prepare_repeat`, if it has learned them all before.
        """
        rows.check_fits(self.stream.dtype)
        self.average = None
        while len(rows) and self.first_rows is not None:
            next_count = 2 ** (len(self.first_rows) + 1).bit_length() - 1
            room = next_count - len(self.first_rows)
            self._learn_and_keep(rows[:room])
            if len(self.first_rows) == next_count:
                self._recentre()
            if len(self.first_rows) == _ROWS_FOR_CENTRING:
                self.first_rows = None
            rows = rows[room:]
        self._feed(self.stream, self.centring, rows, repeat)

    def _learn_and_keep(self, rows: Rows) -> None:
        kept = self.first_rows
        assert kept is not None
        if self.freedoms.scale_features:
            rows = rows.dense()
        if not len(kept):
            self.set_aside = self.totals_before_any_row(rows)
            self.first_rows = kept.plus(rows)
            return
        try:
            self._feed(self.stream, self.centring, rows)
        finally:  # a NaN may have ended it early
            self.first_rows = kept.plus(rows[: self.stream.rows - len(kept)])

    def totals_before_any_row(self, rows: Rows) -> Totals:
        """Return what the first of these rows adds to the totals, if it is scored as 0."""
        loss = self.stream.loss
        score = np.zeros((1, loss.score_count)) if loss.score_count > 1 else np.zeros(1)
        target = rows.targets[:1]
        weight = float(rows.weights[0])
        error = loss.prediction_error(score, target, np).item() if loss.error_curve else 0.0
        return Totals(weight * loss.value(score, target, np).item(), weight * error, weight)

    def _recentre(self) -> None:
        """Take a new centring from the rows so far, and learn them again under it."""
        rows = self.first_rows
        assert rows is not None
        odd_count = len(rows) - (1 - len(rows) % 2)
        centring = Centring.of(rows.features[:odd_count], rows.targets[:odd_count], self.freedoms)
        stream = self.stream.restarted()
        self._feed(stream, centring, rows)
        stream.clear_tally()  # each of these rows has been scored already

        self.set_aside = self.totals
        self.stream = stream
        self.centring = centring
        if self.freedoms.scale_features and stream.loss.predicts_target:
            self.has_real_tails = outliers.target_follows_tails(
                stream, centring.features(rows.features), centring.targets(rows.targets)
            )

    def prepare_repeat(self, rows: Rows, ridge: float) -> Repeat:
        """Fix the centring, and return what `learn` needs to go through these rows again.

        Args:
            rows: All of a table, which has been learned once.
            ridge: The penalty over all the rows, on the weights of standardised features.
        """
        if self.first_rows is not None:
            self._recentre()
            self.first_rows = None
        if not ridge:
            return Repeat()

        sums = np.zeros((2, self.stream.width))  # of the cells that are learned, and their squares
        for part in rows.in_parts(self._rows_at_a_time(len(rows))):
            centred = self.centring.features(part.dense().features)
            cells, _ = outliers.clipped(self.stream, centred, slice(self.stream.width))
            sums += [cells.sum(axis=0), (cells**2).sum(axis=0)]
        means, mean_squares = sums / len(rows)
        variances = np.maximum(mean_squares - means**2, 0)
        return Repeat(ridge * variances / rows.weights.sum())

    def _feed(
        self, stream: Stream, centring: Centring, rows: Rows, repeat: Repeat | None = None
    ) -> None:
        for part in rows.in_parts(self._rows_at_a_time(len(rows))):
            features = part.features
            if centring.units is not None:
                features = centring.features(part.dense().features)
            stream.learn(Rows(features, centring.targets(part.targets), part.weights), repeat)

    def _rows_at_a_time(self, count: int) -> int:
        if not self.freedoms.scale_features:
            return max(count, 1)
        return math.ceil(_CELLS_AT_A_TIME / self.stream.width)

    # What has been learned.

    @property
    def totals(self) -> Totals:
        loss, error = self.stream.summed_loss_and_error()
        in_tally = Totals(
            loss=loss * self.centring.loss_unit(self.stream.loss),
            error=error * self.centring.target_unit**2,
            weight=self.stream.weight,
            outliers=int(self.stream.carry.tally.outliers),
        )
        return self.set_aside.plus(in_tally)

    @property
    def status(self) -> Status:
        return Status(int(self.stream.carry.tally.status))

    def weights(self) -> Weights:
        return Weights(self._coefficients(slice(self.stream.width)), self.intercepts())

    def _coefficients(self, columns: Columns) -> np.ndarray:
        if self.average is not None:
            return self.average.coefficients[:, columns]
        coefficients = self.centring.target_unit * self.stream.weights(columns)
        if self.centring.units is None:
            return coefficients
        return coefficients / self.centring.units[columns]

    def intercepts(self) -> np.ndarray:
        """Return the intercepts, of shape (outputs,). They are 0 for a model that has none."""
        if self.average is not None:
            return self.average.intercepts
        centring = self.centring
        at_origin = centring.target_origin + centring.target_unit * self.stream.intercepts()
        if centring.origins is None:
            return at_origin
        return at_origin - self._coefficients(slice(self.stream.width)) @ centring.origins

    # Predicting.

    def scores(self, features: Any) -> np.ndarray:
        """Score each row as it would be if it came next in the stream. Returns (rows, outputs)."""
        row_count = features.shape[0]
        step = self._rows_at_a_time(row_count)
        intercepts = self.intercepts()
        parts = []
        cut_count = 0
        for first in range(0, row_count, step):
            products, count = self._products(features[first : first + step])
            parts.append(products + intercepts)
            cut_count += count

        if cut_count and self.stream.rows >= _ROWS_BEFORE_OUTLIER_NOTICE:
            message = (
                f"{cut_count:,} cells were far larger than their features have been, and were cut "
                "down to that. To extrapolate, use coef_, or robust=False."
            )
            warnings.warn(message, DataNotice, stacklevel=4)
        return np.concatenate(parts)

    def _products(self, features: Any) -> tuple[np.ndarray, int]:
        """Return the rows' products with the coefficients, and how many cells were cut down."""
        stream = self.stream
        centring = self.centring
        if scipy.sparse.issparse(features) and centring.units is None:
            # Only the columns in use are looked up, so the cost does not grow with the width.
            columns, renumbered = np.unique(features.indices, return_inverse=True)
            values, count = outliers.clipped(stream, features.data, features.indices)
            shape = (features.shape[0], len(columns))
            rows = scipy.sparse.csr_array((values, renumbered, features.indptr), shape)
            return rows @ self._coefficients(columns).T, count

        if scipy.sparse.issparse(features):
            features = features.toarray()
        all_columns = slice(stream.width)
        centred = centring.features(features)
        clipped, count = outliers.clipped(stream, centred, all_columns, self.has_real_tails)
        if centring.units is not None:
            clipped = np.where(
                clipped == centred, features, centring.origins + centring.units * clipped
            )
        return clipped @ self._coefficients(all_columns).T, count
