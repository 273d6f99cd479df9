"""`OnlineModel`, the base class of `OnlineClassifier` and `OnlineRegressor`.

A subclass chooses the loss and turns `y` into the targets that the loss takes. Its `fit` calls
`_reset`, `_validate_rows`, `_start_model` and `_learn_passes`. Its `partial_fit` starts the model
only the first time, and calls `_learn`. Its predictions come from `_scores`.
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from sea_jax._core import checks
from sea_jax.estimators.centring import Freedoms
from sea_jax.estimators.model import Model
from sea_jax.estimators.passes import Passes
from sea_jax.estimators.rows import Rows
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.losses.score import ScoreLoss
from sea_jax.simulation import settings
from sea_jax.status import SimulationWarning, Status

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
    passes: int | str = 1
    shuffle: bool = False
    random_state: Any = None
    dtype: Any = "float32"
    average: bool = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_stream" in state:  # a release kept the bare stream, with no centring and no weights
            stream = state.pop("_stream")
            stream.weight = float(stream.rows)
            state["_model"] = Model(stream, Freedoms())
        super().__setstate__(state)

    # The learner's own arguments, as in `learner__domain`. A learner is frozen, so it is replaced.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        parameters = super().get_params(deep)
        if deep and not hasattr(self.learner, "get_params"):
            for path, value in settings.by_path(self.learner):
                parameters["__".join(["learner", *path])] = value
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        learner = parameters.get("learner", self.learner)
        if hasattr(learner, "set_params"):
            return super().set_params(**parameters)
        nested = [name for name in parameters if name.startswith("learner__")]
        for name in sorted(nested, key=lambda name: name.count("__")):
            _, *path = name.split("__")
            learner = Auto() if learner is None else learner
            learner = settings.replaced(learner, path, parameters.pop(name), name)
            parameters["learner"] = learner
        return super().set_params(**parameters)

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

    def _weighted_rows(
        self, features: Any, targets: np.ndarray, weights: np.ndarray | None
    ) -> Rows:
        rows = Rows.weighted(features, targets, weights)
        if not len(rows) and not self.__sklearn_is_fitted__():
            raise ValueError("every row has a weight of zero, so there is nothing to learn")
        return rows

    # Learning.

    def _reset(self) -> None:
        """Forget what has been learned."""
        for name in ("_model", "classes_"):
            self.__dict__.pop(name, None)

    def _start_model(self, features: Any, loss: ScoreLoss) -> None:
        """Set up the learner for rows like `features`, without learning them."""
        dtype = np.dtype(self.dtype)
        checks.choice("dtype", dtype.name, ("float32", "float64"))
        learner = None if self.learner is None else as_learner(self.learner)
        self._settings = {name: getattr(self, name) for name in _FIXED_ARGUMENTS}
        self._model = Model.for_rows_like(
            features, learner, loss, bool(self.fit_intercept), bool(self.robust), dtype
        )

    def _learn_passes(self, rows: Rows) -> Self:
        """Learn the rows `passes` times, each time in a new order if `shuffle` is set."""
        rng = check_random_state(self.random_state) if self.shuffle else None
        passes = Passes(self.passes, rng, bool(self.average))
        return self._learn_by(passes.run, rows)

    def _learn(self, rows: Rows) -> Self:
        if self.average:
            raise ValueError("average=True needs the whole table: use fit, or set average=False")
        return self._learn_by(Model.learn, rows)

    def _learn_by(self, learn: Callable[[Model, Rows], object], rows: Rows) -> Self:
        """Learn the rows, and warn of any flag that the learner had not raised before."""
        self._check_arguments_unchanged()
        old_flags = self.status_
        learn(self._model, rows)
        new_flags = self.status_ & ~old_flags
        if new_flags:
            message = f"The learner {new_flags.advice}. See status_."
            warnings.warn(message, SimulationWarning, stacklevel=4)
        return self

    def _check_arguments_unchanged(self) -> None:
        for name, original in self._settings.items():
            current = getattr(self, name)
            if current is not original and current != original:
                raise ValueError(
                    f"{name} has changed in mid-stream: call fit, or clone the estimator"
                )

    # What has been learned.

    def _fitted_model(self) -> Model:
        check_is_fitted(self)  # its error is an AttributeError too, so `hasattr` works
        return self._model

    def _scores(self, X: Any) -> np.ndarray:
        """Return the rows' scores, of shape (rows, outputs)."""
        return self._fitted_model().scores(self._validate_features(X))

    def _mean_error(self) -> float:
        totals = self._fitted_model().totals
        return totals.error / totals.weight

    @property
    def online_loss_(self) -> float:
        """The mean loss so far, each row scored before it was learned.

        After several passes it is too optimistic, since the rows had been seen before.
        """
        totals = self._fitted_model().totals
        return totals.loss / totals.weight

    @property
    def learner_(self) -> Any:
        """The learner in use."""
        return self._fitted_model().stream.learner

    @property
    def n_samples_seen_(self) -> int:
        """The number of rows learned so far."""
        return self._fitted_model().stream.rows

    @property
    def n_outliers_(self) -> int:
        """The number of rows learned so far in which a cell was cut down."""
        return self._fitted_model().totals.outliers

    @property
    def status_(self) -> Status:
        """The learner's flags. Each warns once, when it is raised."""
        return self._fitted_model().status


def _without_duplicates(features: Any) -> Any:
    """Sum any entries of a sparse matrix that share a cell, in a copy of it."""
    if scipy.sparse.issparse(features) and not features.has_canonical_format:
        features = features.copy()
        features.sum_duplicates()
    return features


def checked_weights(sample_weight: Any, row_count: int) -> np.ndarray | None:
    """Return `sample_weight` as floats of shape (rows,), or None if there is none."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(row_count, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (row_count,):
        raise ValueError(f"sample_weight must have shape ({row_count},), got {weights.shape}")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}")
    return weights
