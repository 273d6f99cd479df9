"""The losses of `combine`, the errors that it reports, and the best fixed blend in hindsight."""

from typing import NamedTuple

import numpy as np
import scipy

from sea_jax._core import checks
from sea_jax.forecasts.online import awake_shares
from sea_jax.losses import score
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.supervised import Absolute, Pinball, Squared

LOSS_NAMES = ("squared", "absolute", "percentage", "pinball")

_MOST_STAGES = 6  # of smoothing, which then errs by about a millionth of the loss
_LEAST_WEIGHT = 1e-9  # in the search, so that the experts awake always have some weight to share


class Scoring(NamedTuple):
    """How a forecast is charged: `loss`, times a weight for each row."""

    name: str  # one of `LOSS_NAMES`, or "own" for the user's
    loss: ScoreLoss

    @classmethod
    def of(cls, loss: str | ScoreLoss, quantile: float | None) -> "Scoring":
        if quantile is not None and loss != "pinball":
            raise ValueError(f"quantile is for loss='pinball', but the loss is {loss!r}")
        if type(loss) is Pinball:
            return cls("pinball", loss)
        if isinstance(loss, ScoreLoss):
            score.check(loss)
            if loss.binary:
                raise ValueError(f"{type(loss).__name__} is a loss for labels, not for forecasts")
            return cls("own", loss)
        checks.choice("loss", loss, LOSS_NAMES)
        if loss == "pinball":
            return cls(loss, Pinball(0.5 if quantile is None else quantile))
        return cls(loss, Squared() if loss == "squared" else Absolute())

    @property
    def is_named(self) -> bool:
        """Whether it is one of ours, which make the same choices in any units."""
        return self.name != "own"

    @property
    def heading(self) -> str:
        """The name of what `error` gives."""
        if type(self.loss) is Pinball:
            return f"pinball loss at {self.loss.quantile:g}"
        headings = {"squared": "RMSE", "absolute": "MAE", "percentage": "MAPE, %"}
        return headings.get(self.name, "mean loss")

    def row_weights(self, targets: np.ndarray) -> np.ndarray:
        """Return what each row's loss is multiplied by. It is 0 where the target is NaN."""
        has_target = ~np.isnan(targets)
        if self.name == "percentage":
            if (targets == 0).any():
                row = np.argwhere(targets == 0)[0, -1]
                raise ValueError(
                    f"the target in row {row}, counting from 0, is 0, so it has no percentage "
                    "error: use loss='absolute', or make that target NaN"
                )
            return np.where(has_target, 1 / np.abs(targets), 0)
        if self.name == "squared":
            return 2.0 * has_target  # since `Squared` is half the square
        return 1.0 * has_target

    def error(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the error along the last axis, over the rows whose target is not NaN."""
        has_target = ~np.isnan(targets)
        is_filled = np.broadcast_to(has_target, predictions.shape)
        losses = np.zeros(predictions.shape)
        all_targets = np.broadcast_to(targets, predictions.shape)
        losses[is_filled] = self.loss.value(predictions[is_filled], all_targets[is_filled], np)
        with np.errstate(invalid="ignore"):  # a series with no target has the error NaN
            mean = (self.row_weights(targets) * losses).sum(axis=-1) / has_target.sum(axis=-1)
        if self.name == "squared":
            return np.sqrt(mean)
        return 100 * mean if self.name == "percentage" else mean


def blended(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean of the experts awake, who lie along the last axis."""
    origin = midrange(forecasts)
    is_awake = ~np.isnan(forecasts)
    offsets = np.where(is_awake, forecasts - origin[..., None], 0)
    return origin + (awake_shares(weights, is_awake) * offsets).sum(axis=-1)


def plain_mean(forecasts: np.ndarray) -> np.ndarray:
    return blended(forecasts, np.ones(forecasts.shape[-1]))


def midrange(forecasts: np.ndarray) -> np.ndarray:
    """Return the point halfway between the extreme forecasts, or NaN if all experts sleep.

    Unlike the mean, it is exact where they all agree.
    """
    return (np.fmin.reduce(forecasts, axis=-1) + np.fmax.reduce(forecasts, axis=-1)) / 2


def best_fixed_weights(scoring: Scoring, forecasts: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Find the convex weights with the least loss on one series, of shape (rows, experts).

    If some experts sleep, the problem is not convex, and this is a local minimum.
    """
    expert_count = forecasts.shape[1]
    has_target = ~np.isnan(targets)
    if not has_target.any():
        return np.full(expert_count, np.nan)
    forecasts = forecasts[has_target]
    targets = targets[has_target]
    is_awake = ~np.isnan(forecasts)
    row_weights = scoring.row_weights(targets)
    row_weights /= row_weights.sum()

    def mean_loss(weights: np.ndarray) -> float:
        return row_weights @ scoring.loss.value(blended(forecasts, weights), targets, np)

    def smoothed(weights: np.ndarray, width: float, unit: float) -> tuple[float, np.ndarray]:
        """Return the mean loss over `unit`, with any kink rounded, and its gradient."""
        predictions = blended(forecasts, weights)
        value, slope, _ = scoring.loss.smoothed(predictions, targets, width)
        pulls = np.where(is_awake, forecasts - predictions[:, None], 0)
        gradient = (row_weights * slope / (is_awake @ weights)) @ pulls
        return row_weights @ value / unit, gradient / unit

    # Start at the best expert or at the plain mean, whichever is better.
    starts = [np.full(expert_count, 1 / expert_count), *np.eye(expert_count)]
    best = min(starts, key=mean_loss)
    unit = abs(mean_loss(best))
    if unit == 0:
        return best

    weights = np.maximum(best, _LEAST_WEIGHT)
    for stage in scoring.loss.search_stages(unit)[:_MOST_STAGES]:
        weights = scipy.optimize.minimize(
            smoothed,
            weights,
            args=(stage.width, unit),
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(_LEAST_WEIGHT, 1),
            constraints=scipy.optimize.LinearConstraint(np.ones(expert_count), 1, 1),
            options={"ftol": 1e-11, "maxiter": 1000},
        ).x
        best = min(best, weights / weights.sum(), key=mean_loss)
    return best
