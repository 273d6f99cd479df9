"""What the classifier and the regressor share."""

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
from sea_jax.estimators.stream import Stream
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.parameter_free.coordinate_wise import CoordinateWise, suits
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import DataNotice, SimulationWarning, Status

_SETTLED = 100  # rows after which an outlier is no longer down to chance, and so is worth a notice
_FIXED = ("learner", "loss", "fit_intercept", "robust", "dtype")  # for the length of a stream


@dataclasses.dataclass(eq=False, repr=False)
class OnlineModel(BaseEstimator):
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

    def _forget(self) -> None:
        for name in ("_stream", "classes_"):
            self.__dict__.pop(name, None)

    def _checked(self, X: Any, y: Any = "no_validation", **options: Any) -> Any:
        """As scikit-learn checks them. Sparse rows come back as CSR, with no entry twice."""
        reset = not self.__sklearn_is_fitted__()
        checked = validate_data(
            self, X, y, reset=reset, accept_sparse="csr", dtype=["f8", "f4"], **options
        )
        features, *targets = checked if isinstance(checked, tuple) else [checked]
        if scipy.sparse.issparse(features) and not features.has_canonical_format:
            features = features.copy()
            features.sum_duplicates()
        return features, *targets

    def _begin(self, features: Any, loss: ScoreLoss) -> None:
        dtype = np.dtype(self.dtype)
        checks.choice("dtype", dtype.name, ("float32", "float64"))
        default = CoordinateWise() if suits(features) else Auto()
        learner = default if self.learner is None else as_learner(self.learner)
        kind = SparseStream if type(learner) is CoordinateWise else DenseStream
        self._settings = {name: getattr(self, name) for name in _FIXED}
        self._stream: Stream = kind(
            learner, loss, features.shape[1], bool(self.fit_intercept), bool(self.robust), dtype
        )

    def _learn(self, features: Any, targets: np.ndarray) -> Self:
        stream = self._stream
        for name, value in self._settings.items():
            if (now := getattr(self, name)) is not value and now != value:
                raise ValueError(
                    f"{name} has changed in mid-stream: call fit, or clone the estimator"
                )
        for name, values in (
            ("X", features.data if scipy.sparse.issparse(features) else features),
            ("y", targets),
        ):
            if values.size and max(values.max(), -values.min()) > np.finfo(stream.dtype).max:
                raise ValueError(
                    f"{name} has a value too large for {stream.dtype}: use dtype='float64'"
                )
        before = self.status_
        stream.learn(features, targets)
        if raised := self.status_ & ~before:
            warnings.warn(
                f"The learner {raised.advice}. See status_.", SimulationWarning, stacklevel=3
            )
        return self

    def _learn_passes(self, features: Any, targets: np.ndarray) -> Self:
        rng = check_random_state(self.random_state)
        for _ in range(checks.count("passes", self.passes)):
            order = rng.permutation(len(targets)) if self.shuffle else None
            self._learn(
                *((features, targets) if order is None else (features[order], targets[order]))
            )
        return self

    def _scores(self, X: Any) -> np.ndarray:
        """(rows, outputs), just as each row would be scored if it came next in the stream."""
        check_is_fitted(self)
        (features,), stream = self._checked(X), self._stream
        columns: np.ndarray | slice = slice(stream.width)
        if is_sparse := scipy.sparse.issparse(
            features
        ):  # only the columns in use, however many there are
            columns, places = np.unique(features.indices, return_inverse=True)
        values = features.data if is_sparse else features
        if stream.robust:
            sizes = stream.sizes(features.indices if is_sparse else columns)
            clipped = sizes.clip(values, np)
            if stream.rows >= _SETTLED and (
                count := np.count_nonzero((clipped != values) & (sizes.third > 0))
            ):
                text = f"{count:,} cells were far larger than their features have been, and were cut down to that."
                warnings.warn(
                    f"{text} To extrapolate, use coef_, or robust=False.", DataNotice, stacklevel=3
                )
            values = clipped
        if is_sparse:
            values = scipy.sparse.csr_array(
                (values, places, features.indptr), (features.shape[0], places.max(initial=-1) + 1)
            )
        return values @ stream.weights(columns).T + self._intercepts()

    def _fitted(self) -> Stream:
        check_is_fitted(self)  # its error is an AttributeError too
        return self._stream

    def _weights(self) -> np.ndarray:
        return self._fitted().weights(slice(self._stream.width))

    def _intercepts(self) -> np.ndarray:
        return self._fitted().weights(slice(self._stream.width, None)).sum(axis=1)

    def _mean(self, name: str) -> float:
        stream = self._fitted()
        return float(tallies.mean(getattr(stream.carry.tally, name), stream.rows))

    @property
    def online_loss_(self) -> float:
        """The mean loss so far, each row scored before it was learned. Under several passes, that flatters."""
        return self._mean("loss")

    @property
    def learner_(self) -> Any:
        """The learner in use."""
        return self._fitted().learner

    @property
    def n_samples_seen_(self) -> int:
        """The rows learned so far."""
        return self._fitted().rows

    @property
    def n_outliers_(self) -> int:
        """The rows among them in which a cell was cut down."""
        return int(self._fitted().carry.tally.outliers)

    @property
    def status_(self) -> Status:
        """The learner's flags. Each warns once, when it is raised."""
        return Status(int(self._fitted().carry.tally.status))
