"""What a loss on a data set must know about itself."""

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
"""A NumPy array or a SciPy sparse array, of shape (rows, d)."""


class Derivatives(NamedTuple):
    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Stage(NamedTuple):
    """One step of the search for a minimiser, which starts where the last one ended."""

    width: float  # of the smoothing
    tolerance: float  # on the mean loss
    needs_hessian: bool = False  # too badly conditioned for a first-order search, which skips it


@dataclass_transform(frozen_default=True)
class ScoreLoss(abc.ABC):
    """Subclass this for a loss on a data set: a convex function of the score `<features, x>` and the target.

    One that lacks an abstract method cannot be built. Its methods work entry by entry on arrays, and all but
    `value` are given NumPy's. Annotated attributes become its arguments; they are structure, so a new value
    recompiles. The comparator is found by Newton's method, so a loss of infinite `smoothness` needs `smoothed` too.

    >>> class LogCosh(sea.losses.ScoreLoss):
    ...     smoothness = 1.0
    ...     def value(self, score, target, xp): return xp.logaddexp(score - target, target - score) - xp.log(2)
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
    """Whether it falls for ever as `target * score` grows, so that separable data have no minimiser."""

    predicts_target: ClassVar[bool] = False
    """Whether the score is an estimate of the target itself. A run then reports its RMSE."""

    def __init_subclass__(cls) -> None:
        honour_new_defaults(cls)
        dataclasses.dataclass(frozen=True)(cls)
        del (
            cls.__setattr__,
            cls.__delattr__,
        )  # as for learners, so that a @dataclass line of its own does no harm

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot set {name!r}: use dataclasses.replace")

    @property
    @abc.abstractmethod
    def smoothness(self) -> float:
        """The largest curvature: 0 if it is linear in the score, and infinite if it has a kink."""

    @abc.abstractmethod
    def value(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        """The loss, computed with `xp`, which is `jax.numpy` in a run and `numpy` in a comparator's search."""

    @abc.abstractmethod
    def slope(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The first derivative in the score."""

    @abc.abstractmethod
    def curvature(self, score: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The second derivative in the score."""

    @abc.abstractmethod
    def largest_slope(self, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """A bound on the slope's size over the scores within `reach` of 0, which may be infinite."""

    def minimiser(
        self, design: Design, targets: np.ndarray, weights: np.ndarray, space: SearchSpace
    ) -> np.ndarray | None:
        """As `Averageable.minimiser`, for the rows of `design` under each seed's `weights`, (seeds, rows)."""
        if self.smoothness != 0:
            return None
        return Linear((weights * self.slope(np.zeros_like(targets), targets)) @ design).minimiser(
            space
        )

    def smoothed(self, score: np.ndarray, target: np.ndarray, width: float) -> Derivatives:
        """For Newton's method, a tuple of the value, slope and curvature, with kinks rounded over `width`."""
        return Derivatives(
            self.value(score, target, np), self.slope(score, target), self.curvature(score, target)
        )

    @property
    def score_count(self) -> int:
        """How many scores a row has. Several lie along a last axis, which only softmax has."""
        return 1

    @property
    def error_curve(self) -> str | None:
        """The curve that `prediction_error` makes, if that has a meaning for this loss."""
        return "error_rate" if self.binary else "rmse" if self.predicts_target else None

    def prediction_error(self, score: ArrayT, target: ArrayT, xp: ModuleType) -> ArrayT:
        """1 for a wrong label, where a score of 0 predicts the negative one; or else the squared error."""
        if not self.binary:
            return (score - target) ** 2
        return xp.where(xp.isnan(score), xp.nan, ((score > 0) != (target > 0)).astype(score.dtype))

    def search_stages(self, unit: float) -> list[Stage]:
        """The search's stages, when the mean loss at its start is `unit`."""
        if np.isfinite(self.smoothness):
            return [Stage(0.0, 1e-11 * unit)]
        # The width is in the score's units: a label's are 1, and otherwise they are taken to be the loss's.
        widths = (1.0 if self.binary else unit) * 0.1 ** np.arange(9)
        return [
            Stage(width, 1e-3 * width, i > 0 and width < 1e-4 * unit)
            for i, width in enumerate(widths)
        ]


def check(loss: ScoreLoss) -> None:
    """Refuse a loss on which Newton's method could stall at a kink, and take that for the minimiser."""
    if not np.isfinite(loss.smoothness) and type(loss).smoothed is ScoreLoss.smoothed:
        raise TypeError(
            f"{type(loss).__name__} has no finite smoothness, so it must define smoothed(score, target, width)"
        )
