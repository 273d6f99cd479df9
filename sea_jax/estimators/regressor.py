"""`OnlineRegressor`: a learner as a scikit-learn regressor.

This module checks the targets and chooses the loss. The learning is in `base.py`.
"""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sea_jax._core import checks
from sea_jax.estimators.base import OnlineModel, checked_weights
from sea_jax.estimators.rows import Rows
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.supervised import LOSSES


class OnlineRegressor(RegressorMixin, OnlineModel):
    """A linear regressor for scikit-learn that learns one row at a time, with nothing to tune.

    Its arguments and attributes are those of `OnlineClassifier`, but for `class_weight`. Its
    `loss` is "squared" (half the square), "absolute", "huber", "pinball" or a `ScoreLoss`, such as
    `sea.losses.Pinball(0.9)`, whose score it then predicts. `X` has shape (rows, features).

    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> sea.OnlineRegressor(sea.FreeGrad()).fit(x, 3 * x[:, 0] - x[:, 1]).coef_.round().tolist()
    [3.0, -1.0]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and learn the rows. Each row's loss is multiplied by its weight."""
        self._reset()
        rows = self._validate_numeric_rows(X, y, sample_weight)
        self._start_model(rows.features, self._choose_loss())
        return self._learn_passes(rows)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn more rows, in order."""
        rows = self._validate_numeric_rows(X, y, sample_weight)
        if not self.__sklearn_is_fitted__():
            self._start_model(rows.features, self._choose_loss())
        return self._learn(rows)

    def predict(self, X: Any) -> np.ndarray:
        """Return the predictions, of shape (rows,)."""
        return self._scores(X)[:, 0]

    @property
    def coef_(self) -> np.ndarray:
        """The weights, of shape (features,), in the features' own units."""
        return self._fitted_model().weights().coefficients[0]

    @property
    def intercept_(self) -> float:
        """The intercept, which is 0 without `fit_intercept`."""
        return float(self._fitted_model().intercepts()[0])

    @property
    def online_rmse_(self) -> float:
        """The root mean squared error so far."""
        if not self._fitted_model().stream.loss.error_curve:
            raise AttributeError("online_rmse_ is not known for a loss of your own")
        return self._mean_error() ** 0.5

    def _validate_numeric_rows(self, X: Any, y: Any, sample_weight: Any) -> Rows:
        """Return the rows, with the targets as finite floats."""
        features, y = self._validate_rows(X, y, y_numeric=True)
        try:
            targets = y.astype(float)
        except ValueError:
            raise ValueError(
                f"y must be numbers, got {y.tolist()[0]!r}: for labels, use OnlineClassifier"
            ) from None
        checks.finite_table("y", targets)
        return self._weighted_rows(features, targets, checked_weights(sample_weight, len(y)))

    def _choose_loss(self) -> ScoreLoss:
        """Return the loss that the argument `loss` stands for."""
        if not isinstance(self.loss, ScoreLoss):
            names = [name for name, loss in LOSSES.items() if loss.predicts_target]
            checks.choice("loss", self.loss, names)
            return LOSSES[self.loss]
        if self.loss.binary:
            raise ValueError(
                f"{type(self.loss).__name__} is a loss for labels: use OnlineClassifier"
            )
        return self.loss
