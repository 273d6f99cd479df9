"""The losses that `Dataset` and the command line know by name."""

import math
from types import ModuleType

import numpy as np

from sea_jax.losses.score import ArrayT, Derivatives, ScoreLoss, Stage


class Logistic(ScoreLoss):
    """`ln(1 + exp(-target score))`."""

    binary, falls_with_margin, smoothness = True, True, 0.25

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return xp.logaddexp(0, -target * score)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return -target * np.exp(-np.logaddexp(0, target * score))

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.smoothed(score, target, 0.0).curvature

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        slope = self.slope(score, target)
        chance = np.abs(slope)
        # The last term keeps some curvature in a row that is so wrong that its chance rounds to 1.
        return Derivatives(
            self.value(score, target, np), slope, chance * (1 - chance) + 1e-12 * chance
        )

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)


class Squared(ScoreLoss):
    """`(score - target)^2 / 2`."""

    smoothness, predicts_target = 1.0, True

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return (score - target) ** 2 / 2

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return score - target

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.ones_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.abs(target) + reach


class Absolute(ScoreLoss):
    """`|score - target|`."""

    smoothness, predicts_target = math.inf, True

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        error = score - target
        return xp.sign(error) * error  # unlike abs, its derivative at 0 is 0

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.sign(score - target)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        error = score - target
        size = np.sqrt(error**2 + width**2)
        return Derivatives(size, error / size, width**2 / size**3)


class Huber(ScoreLoss):
    """The squared loss within 1 of the target, and linear beyond."""

    smoothness, predicts_target = 1.0, True

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        error = score - target
        size = xp.sign(error) * error
        return xp.where(size <= 1, error**2 / 2, size - 0.5)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.clip(score - target, -1, 1)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return 1.0 * (np.abs(score - target) < 1)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        # The true curvature of 0 outside the quadratic zone would leave Newton's method with no scale.
        size = np.abs(score - target)
        curvature = np.where(size < 1, 1, width / np.maximum(size, 1))
        return Derivatives(self.value(score, target, np), self.slope(score, target), curvature)

    def search_stages(self, unit: float) -> list[Stage]:
        return [Stage(1.0, 1e-5 * unit + 1e-11 * unit), Stage(1e-4, 1e-11 * unit)]


class Hinge(ScoreLoss):
    """`max(0, 1 - target score)`."""

    binary, smoothness = True, math.inf

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return xp.where(target * score >= 1, 0, 1 - target * score)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.where(target * score >= 1, 0, -target)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        # It is half of the absolute loss less `target (score - target)`.
        size, slope, curvature = Absolute().smoothed(score, target, width)
        return Derivatives(
            (size - target * (score - target)) / 2, (slope - target) / 2, curvature / 2
        )


class NegativeMargin(ScoreLoss):
    """`-target score`, which is linear in x."""

    smoothness = 0.0

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return -target * score

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return -target + 0 * score

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.abs(target)


LOSSES: dict[str, ScoreLoss] = {
    "logistic": Logistic(),
    "squared": Squared(),
    "absolute": Absolute(),
    "huber": Huber(),
    "hinge": Hinge(),
    "linear": NegativeMargin(),
}
NAMES = (*LOSSES, "softmax")  # the last is built once the classes have been counted
