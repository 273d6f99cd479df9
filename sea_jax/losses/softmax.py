"""The softmax cross-entropy, the loss of a classifier with any number of classes.

`Dataset` and the classifier build it once they have counted the classes. Its comparator is found
by `comparators/multiclass.py`.
"""

from types import ModuleType

import numpy as np
import scipy

from sea_jax.losses.score import ArrayT, Derivatives, ScoreLoss


class Softmax(ScoreLoss):
    """`ln sum_k exp(score_k) - score_target`.

    Scores have a last axis of length `classes`, and a target is the index of a class.
    """

    classes: int

    falls_with_margin = True
    smoothness = 0.5

    @property
    def score_count(self) -> int:
        return self.classes

    def is_target(self, target: ArrayT, xp: ModuleType = np) -> ArrayT:
        """Return the targets as one-hot booleans, along a new last axis of classes."""
        return xp.asarray(target)[..., None] == xp.arange(self.classes, dtype=target.dtype)

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        # It is computed as ln(1 + the odds against the target), since the textbook form rounds a
        # small loss to 0.
        is_target = self.is_target(target, xp)
        rivals = xp.where(is_target, -xp.inf, score)
        best_rival = rivals.max(axis=-1, keepdims=True)
        rival_lead = best_rival[..., 0] - xp.where(is_target, score, 0).sum(axis=-1)
        log_odds_against = rival_lead + xp.log(xp.exp(rivals - best_rival).sum(axis=-1))
        return xp.logaddexp(0, log_odds_against)

    def chances(self, score: np.ndarray) -> np.ndarray:
        """Return the predicted probability of each class."""
        return scipy.special.softmax(score, axis=-1)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the gradient in the scores: the probabilities less the one-hot target."""
        is_target = self.is_target(target)
        rivals = np.where(is_target, 0, self.chances(score))
        # The target's entry is minus the sum of the others, which does not cancel as p - 1 would.
        return rivals - is_target * rivals.sum(axis=-1, keepdims=True)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the Hessian's diagonal. Each other entry is minus a product of probabilities."""
        slope_size = np.abs(self.slope(score, target))
        return slope_size * (1 - slope_size)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """Return `value`, `slope` and `curvature`, from one exponential of each score."""
        # In the scores' own memory order, which then decides that of every array below.
        is_target = np.empty_like(score, bool)
        is_target[...] = self.is_target(target)

        below_best = score - score.max(axis=-1, keepdims=True)
        rivals = np.exp(below_best) * ~is_target
        rivals_sum = rivals.sum(axis=-1, keepdims=True)
        target_score = np.where(is_target, below_best, 0).sum(axis=-1, keepdims=True)
        total = rivals_sum + np.exp(target_score)

        value = np.log1p(rivals_sum + np.expm1(target_score)) - target_score
        slope = np.where(is_target, -rivals_sum, rivals) / total
        slope_size = np.abs(slope)
        return Derivatives(value[..., 0], slope, curvature=slope_size * (1 - slope_size))

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Bound the Euclidean norm of the slope."""
        return np.full(np.shape(target), 2**0.5)

    @property
    def error_curve(self) -> str:
        return "error_rate"

    def prediction_error(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        is_wrong = score.argmax(axis=-1).astype(score.dtype) != target
        has_nan = xp.isnan(score.sum(axis=-1))
        return xp.where(has_nan, xp.nan, is_wrong.astype(score.dtype))
