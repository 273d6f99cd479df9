"""How large each feature typically is, measured so that one or two huge cells do not change it.

`CoordinateWise` and the estimators keep a `FeatureSizes`. They add each row to it with `plus`, and
cut outliers down with `clip`.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp

# A cell is an outlier if it is more than this many times the third largest of its feature.
SURPRISE = 10.0


class FeatureSizes(NamedTuple):
    """The three largest absolute values of each feature so far.

    Each field has the shape of a row, and is 0 until the feature has had that many non-zero cells.
    The fields may be JAX or NumPy arrays. For NumPy's, pass `numpy` to a method as `xp`.
    """

    first: Any
    second: Any
    third: Any

    def plus(self, features: Any) -> "FeatureSizes":
        """Add a row."""
        size = abs(features)
        return FeatureSizes(
            first=jnp.maximum(self.first, size),
            second=jnp.maximum(self.second, jnp.minimum(self.first, size)),
            third=jnp.maximum(self.third, jnp.minimum(self.second, size)),
        )

    def _ceiling(self, xp: ModuleType) -> Any:
        """Return the size above which a cell is an outlier, from the smallest size recorded."""
        second_or_first = xp.where(self.second > 0, self.second, self.first)
        return SURPRISE * xp.where(self.third > 0, self.third, second_or_first)

    def largest(self, xp: ModuleType = jnp) -> Any:
        """Return the largest size that is not an outlier, or 0 for a feature not yet seen."""
        ceiling = self._ceiling(xp)
        runner_up = xp.where(self.second <= ceiling, self.second, self.third)
        return xp.where(self.first <= ceiling, self.first, runner_up)

    def clip(self, features: Any, xp: ModuleType = jnp) -> Any:
        """Return `features`, with each outlier cut down to `largest` and its sign kept."""
        is_outlier = (abs(features) > self._ceiling(xp)) & (self.first > 0)
        return xp.where(is_outlier, xp.sign(features) * self.largest(xp), features)
