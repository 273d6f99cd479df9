"""`OnlineModel`, the base class of `OnlineClassifier` and `OnlineRegressor`.

A subclass chooses the loss and turns `y` into the targets that the loss takes. Its `fit` calls
`_reset`, `_validate_rows`, `_start_stream` and `_learn_passes`. Its `partial_fit` starts the stream
only the first time, and calls `_learn`. Its predictions come from `_scores`.
"""

import dataclasses
import warnings
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from sea_jax._core import checks
from sea_jax.comparators import tallies
from sea_jax.estimators.dense import DenseStream
from sea_jax.estimators.sparse import SparseStream
from sea_jax.estimators.stream import Columns, Stream
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.parameter_free.coordinate_wise import CoordinateWise, suits
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import DataNotice, SimulationWarning, Status

# After so many rows an outlier is no longer down to chance, and so is worth a notice.
_ROWS_BEFORE_OUTLIER_NOTICE = 100
# These arguments may not change for the length of a stream.
_FIXED_ARGUMENTS = ("learner", "loss", "fit_intercept", "robust", "dtype")


@dataclasses.dataclass(eq=False, repr=False)
class OnlineModel(BaseEstimator):
    """A linear model that learns one row at a time. `OnlineClassifier` describes the arguments."""

    learner: Any = None
    _: dataclasses.KW_ONLY
    loss: str | ScoreLoss = "squared"
    fit_intercept: bool = True
    robust: bool = True
    passes: int = 1
    shuffle: bool = False
    random_state: Any = None
    dtype: Any = "float32"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

    # Checking the input.

    def _validate(self, X: Any, y: Any, **options: Any) -> Any:
        """Run scikit-learn's checks. Before the first fit they also note the columns of `X`."""
        is_first = not self.__sklearn_is_fitted__()
        return validate_data(
            self, X, y, reset=is_first, accept_sparse="csr", dtype=["f8", "f4"], **options
        )

    def _validate_features(self, X: Any) -> Any:
        """Return `X` as an array of floats, or as a CSR matrix that has no entry twice."""
        features = self._validate(X, y="no_validation")
        return _without_duplicates(features)

    def _validate_rows(self, X: Any, y: Any, **options: Any) -> tuple[Any, np.ndarray]:
        """Return `X` as `_validate_features` does, and `y` as an array of shape (rows,)."""
        features, y = self._validate(X, y, **options)
        return _without_duplicates(features), y

    # Learning.

    def _reset(self) -> None:
        """Forget what has been learned."""
        for name in ("_stream", "classes_"):
            self.__dict__.pop(name, None)

    def _start_stream(self, features: Any, loss: ScoreLoss) -> None:
        """Set up the learner for rows like `features`, without learning them."""
        dtype = np.dtype(self.dtype)
        checks.choice("dtype", dtype.name, ("float32", "float64"))

        learner: Any
        if self.learner is not None:
            learner = as_learner(self.learner)
        elif suits(features):
            learner = CoordinateWise()
        else:
            learner = Auto()

        self._settings = {name: getattr(self, name) for name in _FIXED_ARGUMENTS}
        stream_class = SparseStream if type(learner) is CoordinateWise else DenseStream
        self._stream: Stream = stream_class(
            learner=learner,
            loss=loss,
            width=features.shape[1],
            intercept=bool(self.fit_intercept),
            robust=bool(self.robust),
            dtype=dtype,
        )

    def _learn_passes(self, features: Any, targets: np.ndarray) -> Self:
        """Learn the rows `passes` times, each time in a new order if `shuffle` is set."""
        rng = check_random_state(self.random_state)
        for _ in range(checks.count("passes", self.passes)):
            if self.shuffle:
                order = rng.permutation(len(targets))
                self._learn(features[order], targets[order])
            else:
                self._learn(features, targets)
        return self

    def _learn(self, features: Any, targets: np.ndarray) -> Self:
        """Learn the rows in order, and warn of any flag that the learner had not raised before."""
        stream = self._stream
        self._check_arguments_unchanged()
        values = features.data if scipy.sparse.issparse(features) else features
        _check_fits_dtype("X", values, stream.dtype)
        _check_fits_dtype("y", targets, stream.dtype)

        old_flags = self.status_
        stream.learn(features, targets)
        new_flags = self.status_ & ~old_flags
        if new_flags:
            message = f"The learner {new_flags.advice}. See status_."
            warnings.warn(message, SimulationWarning, stacklevel=3)
        return self

    def _check_arguments_unchanged(self) -> None:
        for name, original in self._settings.items():
            current = getattr(self, name)
            if current is not original and current != original:
                raise ValueError(
                    f"{name} has changed in mid-stream: call fit, or clone the estimator"
                )

    # Predicting.

    def _scores(self, X: Any) -> np.ndarray:
        """Score each row as it would be if it came next in the stream. Returns (rows, outputs)."""
        stream = self._fitted_stream()
        features = self._validate_features(X)

        columns: Columns
        if scipy.sparse.issparse(features):
            # Only the columns in use are looked up, so the cost does not grow with the width.
            columns, renumbered = np.unique(features.indices, return_inverse=True)
            values = self._clip_outliers(features.data, features.indices)
            shape = (features.shape[0], len(columns))
            rows = scipy.sparse.csr_array((values, renumbered, features.indptr), shape)
        else:
            columns = slice(stream.width)
            rows = self._clip_outliers(features, columns)
        return rows @ stream.weights(columns).T + self._intercepts()

    def _clip_outliers(self, values: np.ndarray, columns: Columns) -> np.ndarray:
        """If the model is robust, cut down the cells that are far larger than their features were.

        Args:
            values: Dense rows, or the entries of sparse ones.
            columns: The feature of each place along the last axis of `values`.
        """
        stream = self._stream
        if not stream.robust:
            return values

        sizes = stream.sizes(columns)
        clipped = sizes.clip(values, np)
        if stream.rows >= _ROWS_BEFORE_OUTLIER_NOTICE:
            has_three_cells = sizes.third > 0
            count = np.count_nonzero((clipped != values) & has_three_cells)
            if count:
                message = (
                    f"{count:,} cells were far larger than their features have been, and were cut "
                    "down to that. To extrapolate, use coef_, or robust=False."
                )
                warnings.warn(message, DataNotice, stacklevel=4)
        return clipped

    # What has been learned.

    def _fitted_stream(self) -> Stream:
        check_is_fitted(self)  # its error is an AttributeError too, so `hasattr` works
        return self._stream

    def _weights(self) -> np.ndarray:
        """Return the features' weights, of shape (outputs, features)."""
        stream = self._fitted_stream()
        return stream.weights(slice(stream.width))

    def _intercepts(self) -> np.ndarray:
        """Return the intercepts, of shape (outputs,). They are 0 without `fit_intercept`."""
        stream = self._fitted_stream()
        after_features = stream.weights(slice(stream.width, None))  # one column, or none
        return after_features.sum(axis=1)

    def _mean_per_row(self, field: str) -> float:
        """Return the mean of the tally's "loss" or "error" over the rows so far."""
        stream = self._fitted_stream()
        total = getattr(stream.carry.tally, field)
        return float(tallies.mean(total, stream.rows))

    @property
    def online_loss_(self) -> float:
        """The mean loss so far, each row scored before it was learned.

        After several passes it is too optimistic, since the rows had been seen before.
        """
        return self._mean_per_row("loss")

    @property
    def learner_(self) -> Any:
        """The learner in use."""
        return self._fitted_stream().learner

    @property
    def n_samples_seen_(self) -> int:
        """The number of rows learned so far."""
        return self._fitted_stream().rows

    @property
    def n_outliers_(self) -> int:
        """The number of rows learned so far in which a cell was cut down."""
        return int(self._fitted_stream().carry.tally.outliers)

    @property
    def status_(self) -> Status:
        """The learner's flags. Each warns once, when it is raised."""
        return Status(int(self._fitted_stream().carry.tally.status))


def _without_duplicates(features: Any) -> Any:
    """Sum any entries of a sparse matrix that share a cell, in a copy of it."""
    if scipy.sparse.issparse(features) and not features.has_canonical_format:
        features = features.copy()
        features.sum_duplicates()
    return features


def _check_fits_dtype(name: str, values: np.ndarray, dtype: np.dtype) -> None:
    if not values.size:
        return
    largest = max(values.max(), -values.min())
    if largest > np.finfo(dtype).max:
        raise ValueError(f"{name} has a value too large for {dtype}: use dtype='float64'")
