"""The base class of the losses on a data set, which are functions of a linear model's score.

A run needs only a `ScoreLoss`'s value. Its other methods give `Dataset` its constants, and give
`comparators/fitting.py` the derivatives with which it finds the best model. The library's own
losses are in `supervised.py` and `softmax.py`.
"""

import abc
import dataclasses
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import numpy as np
from jax import Array

from sea_jax._core.pytree import honour_new_defaults
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.families import Linear

ArrayT = TypeVar("ArrayT", Array, np.ndarray)
Design = Any
"""A design matrix: a NumPy array or a SciPy sparse array, of shape (rows, d)."""

FINAL_TOLERANCE = 1e-11  # of the search on a smooth loss, as a share of the mean loss at its start
_SMOOTHING_STAGES = 9  # for a loss with a kink; each smooths over a tenth of the width before


class Derivatives(NamedTuple):
    """A loss and its first two derivatives in the score, entry by entry."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Stage(NamedTuple):
    """One stage of the search for a minimiser, which starts where the last one ended."""

    width: float  # of the smoothing
    tolerance: float  # on the mean loss
    needs_hessian: bool = False  # too badly conditioned for a first-order search, which skips it


@dataclass_transform(frozen_default=True)
class ScoreLoss(abc.ABC):
    """Subclass this for a loss on a data set: a convex function of the score and the target.

    The score is `<features, x>`. A subclass that lacks an abstract method cannot be built. The
    methods work entry by entry on arrays, and all but `value` are given NumPy's. Annotated
    attributes become its arguments; they are structure, so a new value recompiles. The comparator
    is found by Newton's method, so a loss of infinite `smoothness` needs `smoothed` too.

    >>> class LogCosh(sea.losses.ScoreLoss):
    ...     smoothness = 1.0
    ...     def value(self, score, target, xp):
    ...         return xp.logaddexp(score - target, target - score) - xp.log(2)
    ...     def slope(self, score, target): return np.tanh(score - target)
    ...     def curvature(self, score, target): return 1 - np.tanh(score - target) ** 2
    ...     def largest_slope(self, target, reach): return np.ones_like(target)
    >>> env = sea.envs.Dataset([[1.0], [1.0]], [1.0, 2.0], LogCosh(), intercept=False)
    >>> sea.simulate(sea.FreeGrad(), env).comparator.round(3).tolist()
    [[1.5]]
    """

    binary: ClassVar[bool] = False
    """Whether the targets are two labels, which arrive as -1 and +1."""

    falls_with_margin: ClassVar[bool] = False
    """Whether it falls for ever as `target * score` grows, leaving separable data no minimiser."""

    predicts_target: ClassVar[bool] = False
    """Whether the score is an estimate of the target itself. A run then reports its RMSE."""

    def __init_subclass__(cls) -> None:
        honour_new_defaults(cls)
        dataclasses.dataclass(frozen=True)(cls)
        # As in `Pytree`, the method below does the freezing, so that a subclass may carry a
        # @dataclass line of its own.
        del cls.__setattr__
        del cls.__delattr__

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot set {name!r}: use dataclasses.replace")

    @property
    @abc.abstractmethod
    def smoothness(self) -> float:
        """The largest curvature: 0 if it is linear in the score, and infinite if it has a kink."""

    @abc.abstractmethod
    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        """Return the loss, computed with `xp`.

        That is `jax.numpy` in a run, and `numpy` in the search for a comparator.
        """

    @abc.abstractmethod
    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the first derivative in the score."""

    @abc.abstractmethod
    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the second derivative in the score."""

    @abc.abstractmethod
    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Bound the slope's size over the scores within `reach` of 0, which may be infinite."""

    def minimiser(
        self, design: Design, targets: np.ndarray, weights: np.ndarray, space: SearchSpace
    ) -> np.ndarray | None:
        """Return each seed's best model in `space`, or None to leave it to a numerical search.

        By default only a loss that is linear in the score has a closed form.

        Args:
            design: The features, of shape (rows, d).
            targets: Of shape (rows,).
            weights: Each seed's weight on each row, of shape (seeds, rows).
            space: Where the model may lie.

        Returns:
            As `Averageable.minimiser` does: None, or points of shape (seeds, d).
        """
        if self.smoothness != 0:
            return None
        slopes = self.slope(np.zeros_like(targets), targets)
        gradients = (weights * slopes) @ design
        return Linear(gradients).minimiser(space)

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """Return a tuple of the value, slope and curvature, with kinks rounded over `width`.

        Newton's method works on these. By default nothing is rounded.
        """
        return Derivatives(
            value=self.value(score, target, np),
            slope=self.slope(score, target),
            curvature=self.curvature(score, target),
        )

    @property
    def score_count(self) -> int:
        """How many scores a row has. Several lie along a last axis, which only softmax has."""
        return 1

    @property
    def error_curve(self) -> str | None:
        """The curve that `prediction_error` makes, if that has a meaning for this loss."""
        if self.binary:
            return "error_rate"
        if self.predicts_target:
            return "rmse"
        return None

    def prediction_error(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        """Return 1 for a wrong label and 0 for a right one, or without labels the squared error.

        A score of 0 predicts the negative label, and a NaN gives NaN.
        """
        if not self.binary:
            return (score - target) ** 2
        is_nan = xp.isnan(score)
        is_wrong = (score > 0) != (target > 0)
        return xp.where(is_nan, xp.nan, is_wrong.astype(score.dtype))

    def search_stages(self, unit: float) -> list[Stage]:
        """Return the stages of the search for a minimiser, if the mean loss starts at `unit`.

        A smooth loss needs one. A loss with a kink is minimised by continuation: each stage smooths
        it less than the one before.
        """
        if np.isfinite(self.smoothness):
            return [Stage(width=0.0, tolerance=FINAL_TOLERANCE * unit)]

        # The width is in the score's units. With labels they are 1, and otherwise they are taken
        # to be the loss's.
        first_width = 1.0 if self.binary else unit
        widths = first_width * 0.1 ** np.arange(_SMOOTHING_STAGES)
        stages = []
        for index, width in enumerate(widths):
            needs_hessian = index > 0 and width < 1e-4 * unit
            stages.append(Stage(width=width, tolerance=1e-3 * width, needs_hessian=needs_hessian))
        return stages


def check(loss: ScoreLoss) -> None:
    """Refuse a loss with a kink and no `smoothed`.

    Newton's method could stall at the kink, and take that for the minimiser.
    """
    has_kink = not np.isfinite(loss.smoothness)
    if has_kink and type(loss).smoothed is ScoreLoss.smoothed:
        raise TypeError(
            f"{type(loss).__name__} has no finite smoothness, "
            "so it must define smoothed(score, target, width)"
        )
