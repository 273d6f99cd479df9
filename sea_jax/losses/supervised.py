"""The losses that `Dataset` and the command line know by name.

Each is a `ScoreLoss`, whose docstrings say what the methods mean. `LOSSES`, at the end, lists them
under their names.
"""

import math
from types import ModuleType

import numpy as np

from sea_jax._core import checks
from sea_jax.losses.score import FINAL_TOLERANCE, ArrayT, Derivatives, ScoreLoss, Stage

# Times the size of the slope, this is added to the curvature for Newton's method. It keeps some
# curvature in a row that is so wrong that the probability of the wrong label rounds to 1.
CURVATURE_FLOOR = 1e-12


class Logistic(ScoreLoss):
    """`ln(1 + exp(-target score))`."""

    binary = True
    falls_with_margin = True
    smoothness = 0.25

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return xp.logaddexp(0, -target * score)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return -target * np.exp(-np.logaddexp(0, target * score))

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.smoothed(score, target, 0.0).curvature

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        slope = self.slope(score, target)
        probability = np.abs(slope)  # of the wrong label
        curvature = probability * (1 - probability) + CURVATURE_FLOOR * probability
        return Derivatives(value=self.value(score, target, np), slope=slope, curvature=curvature)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)


class Squared(ScoreLoss):
    """`(score - target)^2 / 2`."""

    predicts_target = True
    smoothness = 1.0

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

    predicts_target = True
    smoothness = math.inf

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
        """Round the kink into the hyperbola `sqrt(error^2 + width^2)`."""
        error = score - target
        value = np.sqrt(error**2 + width**2)
        return Derivatives(value=value, slope=error / value, curvature=width**2 / value**3)


class Pinball(ScoreLoss):
    """The loss whose minimiser is a quantile of the target. The name "pinball" means the median.

    A score that is too low costs `quantile` for each unit, and one too high costs `1 - quantile`.

    >>> targets = np.arange(1.0, 11.0)
    >>> env = sea.envs.Dataset(np.ones((10, 1)), targets, sea.losses.Pinball(0.85), intercept=False)
    >>> sea.simulate(sea.FreeGrad(), env).comparator.round(3).tolist()
    [[9.0]]
    """

    quantile: float = 0.5

    predicts_target = True
    smoothness = math.inf

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantile", checks.proper_fraction("quantile", self.quantile))

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        error = score - target
        return xp.where(error > 0, (1 - self.quantile) * error, -self.quantile * error)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return (score > target) - self.quantile

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.full(np.shape(target), max(self.quantile, 1 - self.quantile))

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """Smooth the absolute value in this loss's form `|error| / 2 + (1/2 - quantile) error`."""
        absolute = Absolute().smoothed(score, target, width)
        tilt = 0.5 - self.quantile
        return Derivatives(
            value=absolute.value / 2 + tilt * (score - target),
            slope=absolute.slope / 2 + tilt,
            curvature=absolute.curvature / 2,
        )


class Huber(ScoreLoss):
    """The squared loss within 1 of the target, and linear beyond."""

    predicts_target = True
    smoothness = 1.0

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        error = score - target
        distance = xp.sign(error) * error
        return xp.where(distance <= 1, error**2 / 2, distance - 0.5)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.clip(score - target, -1, 1)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.where(np.abs(score - target) < 1, 1.0, 0.0)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """Keep the value and the slope, but give the linear zone a curvature of `width / |error|`.

        Its true curvature of 0 would leave Newton's method with no scale.
        """
        distance = np.abs(score - target)
        return Derivatives(
            value=self.value(score, target, np),
            slope=self.slope(score, target),
            curvature=np.where(distance < 1, 1, width / np.maximum(distance, 1)),
        )

    def search_stages(self, unit: float) -> list[Stage]:
        """Begin with iteratively reweighted least squares, and end with nearly Newton's method."""
        final_tolerance = FINAL_TOLERANCE * unit
        return [
            Stage(width=1.0, tolerance=1e-5 * unit + final_tolerance),
            Stage(width=1e-4, tolerance=final_tolerance),
        ]


class Hinge(ScoreLoss):
    """`max(0, 1 - target score)`."""

    binary = True
    smoothness = math.inf

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return xp.where(target * score >= 1, 0, 1 - target * score)

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.where(target * score >= 1, 0, -target)

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.ones_like(target)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """Smooth the absolute value in `(|score - target| - target (score - target)) / 2`.

        That is the hinge loss, since a target is -1 or +1.
        """
        absolute = Absolute().smoothed(score, target, width)
        return Derivatives(
            value=(absolute.value - target * (score - target)) / 2,
            slope=(absolute.slope - target) / 2,
            curvature=absolute.curvature / 2,
        )


class NegativeMargin(ScoreLoss):
    """`-target score`, which is linear in x."""

    smoothness = 0.0

    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        return -target * score

    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return -target + 0 * score  # in the shape of the scores

    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.zeros_like(score)

    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return np.abs(target)


LOSSES: dict[str, ScoreLoss] = {
    "logistic": Logistic(),
    "squared": Squared(),
    "absolute": Absolute(),
    "huber": Huber(),
    "pinball": Pinball(),
    "hinge": Hinge(),
    "linear": NegativeMargin(),
}
NAMES = (*LOSSES, "softmax")  # the last is built once the classes have been counted
