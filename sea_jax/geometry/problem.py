"""The problem that each of a round's two steps solves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import norm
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

    def tolerance(self, y: Array) -> Array:
        """How far from the true minimiser an answer near `y` may be."""
        relative = 1e-13 if y.dtype == jnp.float64 else 1e-6
        return relative * (norm(y) + norm(y - self.anchor) + self.region.magnitude())
