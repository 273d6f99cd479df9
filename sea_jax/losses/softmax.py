"""The loss of a classifier with any number of classes."""

from types import ModuleType

import numpy as np
import scipy

from sea_jax.losses.score import ArrayT, ScoreLoss


class Softmax(ScoreLoss):
    """`ln sum_k exp(score_k) - score_target`. Scores have a last axis of `classes`, and a target is an index."""

    classes: int

    falls_with_margin, smoothness = True, 0.5

    @property
    def score_count(self) -> int:
        return self.classes

    def is_target(self, target: ArrayT, xp: ModuleType = np) -> ArrayT:
        return xp.asarray(target)[..., None] == xp.arange(self.classes, dtype=target.dtype)

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        # By the odds against the target, since the usual form rounds a small loss to 0.
        is_target = self.is_target(target, xp)
        others = xp.where(is_target, -xp.inf, score)
        largest = others.max(axis=-1, keepdims=True)
        lead = largest[..., 0] - xp.where(is_target, score, 0).sum(axis=-1)
        return xp.logaddexp(0, lead + xp.log(xp.exp(others - largest).sum(axis=-1)))

    def chances(self, score: np.ndarray) -> np.ndarray:
        return scipy.special.softmax(score, axis=-1)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        is_target = self.is_target(target)
        others = np.where(is_target, 0, self.chances(score))
        return others - is_target * others.sum(axis=-1, keepdims=True)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The diagonal of the Hessian. Each other entry is minus the product of two chances."""
        size = np.abs(self.slope(score, target))
        return size * (1 - size)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Of the slope's norm."""
        return np.full(np.shape(target), 2**0.5)

    @property
    def error_curve(self) -> str:
        return "error_rate"

    def prediction_error(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        wrong = score.argmax(axis=-1).astype(score.dtype) != target
        return xp.where(xp.isnan(score.sum(axis=-1)), xp.nan, wrong.astype(score.dtype))
