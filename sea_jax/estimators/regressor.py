"""A learner as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sea_jax._core import checks
from sea_jax.estimators.base import OnlineModel
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.supervised import LOSSES


class OnlineRegressor(RegressorMixin, OnlineModel):
    """A linear regressor for scikit-learn that learns one row at a time, with nothing to tune.

    Its arguments and attributes are those of `OnlineClassifier`, but `loss` is "squared" (half the square),
    "absolute", "huber" or a `ScoreLoss` of your own, whose score it then predicts. `X` has shape (rows, features).

    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> sea.OnlineRegressor(sea.FreeGrad()).fit(x, 3 * x[:, 0] - x[:, 1]).coef_.round().tolist()
    [3.0, -1.0]
    """

    def _score_loss(self) -> ScoreLoss:
        if not isinstance(self.loss, ScoreLoss):
            checks.choice(
                "loss", self.loss, [name for name, loss in LOSSES.items() if loss.predicts_target]
            )
            return LOSSES[self.loss]
        if self.loss.binary:
            raise ValueError(
                f"{type(self.loss).__name__} is a loss for labels: use OnlineClassifier"
            )
        return self.loss

    def _rows(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        features, y = self._checked(X, y, y_numeric=True)
        try:
            targets = y.astype(float)
        except ValueError:
            raise ValueError(
                f"y must be numbers, got {y.tolist()[0]!r}: for labels, use OnlineClassifier"
            ) from None
        checks.finite_table("y", targets)
        if not self.__sklearn_is_fitted__():
            self._begin(features, self._score_loss())
        return features, targets

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, and learn the rows in order."""
        self._forget()
        return self._learn_passes(*self._rows(X, y))

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Learn more rows, in order."""
        return self._learn(*self._rows(X, y))

    def predict(self, X: Any) -> np.ndarray:
        """Shape (rows,)."""
        return self._scores(X)[:, 0]

    @property
    def coef_(self) -> np.ndarray:
        """(features,), in their own units."""
        return self._weights()[0]

    @property
    def intercept_(self) -> float:
        """0 without `fit_intercept`."""
        return float(self._intercepts()[0])

    @property
    def online_rmse_(self) -> float:
        """The root mean squared error so far."""
        if not self._fitted().loss.error_curve:
            raise AttributeError("online_rmse_ is not known for a loss of your own")
        return self._mean("error") ** 0.5
