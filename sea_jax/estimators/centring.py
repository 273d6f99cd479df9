"""Moving features and targets to an origin and a unit of their own, before the learner sees them.

`model.py` takes a `Centring` from the first rows of a stream. All of it is done on the host in
float64, so that a year or a timestamp loses no digits to float32. Medians are used, since they
ignore outliers. They are also values that occur, so a cell at the origin becomes exactly 0.
"""

from typing import NamedTuple

import numpy as np

from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.supervised import Absolute, Huber, Pinball, Squared

_LARGEST_CELL = 1e30  # after centring. It is an outlier in any case, and must fit float32.


def _power(loss: ScoreLoss) -> int | None:
    """Return the power of the target's unit in which the loss is measured, if there is one.

    Huber's loss has a threshold in the target's own units, and of a user's loss nothing is known.
    """
    return {Squared: 2, Absolute: 1, Pinball: 1}.get(type(loss))


class Freedoms(NamedTuple):
    """What may be changed without changing the problem that the user has set."""

    shift_features: bool = False
    scale_features: bool = False
    shift_target: bool = False
    scale_target: bool = False

    @classmethod
    def of(cls, loss: ScoreLoss, has_intercept: bool, is_dense: bool) -> "Freedoms":
        """A shift needs an intercept to absorb it, and would fill a sparse row's zeros."""
        is_scalable = _power(loss) is not None
        return cls(
            shift_features=is_dense and has_intercept,
            scale_features=is_dense,
            shift_target=has_intercept and (is_scalable or type(loss) is Huber),
            scale_target=is_scalable,
        )


class Centring(NamedTuple):
    """The learner sees `(features - origins) / units`, and the targets likewise.

    Attributes:
        origins, units: Of shape (features,). They are None if the features are left as they are.
    """

    origins: np.ndarray | None = None
    units: np.ndarray | None = None
    target_origin: float = 0.0
    target_unit: float = 1.0

    @classmethod
    def of(cls, features: np.ndarray, targets: np.ndarray, freedoms: Freedoms) -> "Centring":
        """Take it from an odd number of rows, so that a change of sign moves no median."""
        centring = cls()
        if freedoms.scale_features:
            origins = np.zeros(features.shape[1])
            if freedoms.shift_features:
                origins = np.median(features, axis=0)
            units = _typical_sizes(features - origins)
            centring = cls(origins, np.where(units > 0, units, 1))

        origin = float(np.median(targets)) if freedoms.shift_target else 0.0
        unit = 1.0
        if freedoms.scale_target:
            spread = _typical_sizes(targets[:, None] - origin).item()
            unit = spread or abs(origin) or 1.0
        return centring._replace(target_origin=origin, target_unit=unit)

    def features(self, features: np.ndarray) -> np.ndarray:
        if self.units is None:
            return features
        with np.errstate(over="ignore"):
            centred = (features - self.origins) / self.units
        return np.clip(centred, -_LARGEST_CELL, _LARGEST_CELL, out=centred)

    def targets(self, targets: np.ndarray) -> np.ndarray:
        return (targets - self.target_origin) / self.target_unit

    def loss_unit(self, loss: ScoreLoss) -> float:
        """Return what a loss on the centred targets is multiplied by, to be in the user's units."""
        power = _power(loss)
        if power is None:  # then the targets were not scaled
            return 1.0
        return self.target_unit**power


def _typical_sizes(deviations: np.ndarray) -> np.ndarray:
    """Return the lower median of each column's non-zero sizes, or 0 if it has none."""
    sizes = np.sort(np.abs(deviations), axis=0)
    non_zero_counts = np.count_nonzero(sizes, axis=0)
    places = len(sizes) - 1 - non_zero_counts // 2
    return sizes[places, np.arange(sizes.shape[1])]
