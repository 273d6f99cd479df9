"""How large each feature usually is, in a way that one or two huge cells do not change."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp

SURPRISE = 10.0  # a cell is an outlier from this many times the third largest of its feature


class FeatureSizes(NamedTuple):
    """The three largest sizes of each feature so far, in JAX or NumPy. Each is 0 until there have been so many."""

    first: Any
    second: Any
    third: Any

    def plus(self, features: Any) -> "FeatureSizes":
        size = abs(features)
        return FeatureSizes(
            jnp.maximum(self.first, size),
            jnp.maximum(self.second, jnp.minimum(self.first, size)),
            jnp.maximum(self.third, jnp.minimum(self.second, size)),
        )

    def _ceiling(self, xp: ModuleType) -> Any:
        return SURPRISE * xp.where(
            self.third > 0, self.third, xp.where(self.second > 0, self.second, self.first)
        )

    def largest(self, xp: ModuleType = jnp) -> Any:
        """The largest size that is not an outlier; 0 for a feature that has not been seen."""
        top = self._ceiling(xp)
        return xp.where(
            self.first <= top, self.first, xp.where(self.second <= top, self.second, self.third)
        )

    def clip(self, features: Any, xp: ModuleType = jnp) -> Any:
        """With each outlier cut down to that."""
        is_outlier = (abs(features) > self._ceiling(xp)) & (self.first > 0)
        return xp.where(is_outlier, xp.sign(features) * self.largest(xp), features)
