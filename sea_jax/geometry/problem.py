"""The problem that each of a round's two steps solves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax.geometry.matrices import Matrix
from sea_jax.geometry.region import Region


class Problem(NamedTuple):
    """Minimise `<cost, y> + |y - anchor|_A^2 / 2` over `region`, with `A = shift I + matrix`."""

    matrix: Matrix
    shift: Array
    anchor: Array
    cost: Array
    region: Region

    def times(self, v: Array) -> Array:
        return self.shift * v + self.matrix.times(v)

    def spectrum(self) -> tuple[Array, Array]:
        low, high = self.matrix.spectrum()
        return self.shift + low, self.shift + high

    def _allowed(self, y: Array) -> tuple[Array, Array]:
        """The square of the tolerance: a part for each entry, and a part that they share."""
        relative = 1e-26 if y.dtype == jnp.float64 else 1e-12
        return relative * (y**2 + (y - self.anchor) ** 2), relative * self.region.magnitude() ** 2

    def tolerance(self, y: Array) -> Array:
        """How far from the true minimiser an answer near `y` may be."""
        each, shared = self._allowed(y)
        return jnp.sqrt(each.sum() + shared)

    def exceeded_by(self, error: Array, y: Array) -> Array:
        """`norm(error) > tolerance(y)`, in one sum."""
        each, shared = self._allowed(y)
        return jnp.sum(error**2 - each) > shared
