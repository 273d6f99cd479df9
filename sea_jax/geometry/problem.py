"""The quadratic programme that a proximal step solves, and how accurately it must be solved.

A learner builds a `Problem` and passes it to `proximal.proximal_step`. An optimistic learner does
so twice in a round: once to learn from the gradient, and once to play on the hint.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax.geometry.matrices import Matrix
from sea_jax.geometry.region import Region

# The squares of the relative tolerances, which are 1e-13 and 1e-6.
_SQUARED_TOLERANCE_FLOAT64 = 1e-26
_SQUARED_TOLERANCE_FLOAT32 = 1e-12


class Problem(NamedTuple):
    """Minimise `<cost, y> + |y - anchor|_A^2 / 2` over `region`, with `A = shift I + matrix`.

    Both y and `anchor` are offsets from the region's start.
    """

    matrix: Matrix
    shift: Array  # a positive scalar
    anchor: Array  # (d,)
    cost: Array  # (d,)
    region: Region

    def times(self, v: Array) -> Array:
        """Return `A v`."""
        return self.shift * v + self.matrix.times(v)

    def spectrum(self) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the eigenvalues of A."""
        lowest, highest = self.matrix.spectrum()
        return self.shift + lowest, self.shift + highest

    def tolerance(self, y: Array) -> Array:
        """Return how far from the true minimiser an answer near `y` may be, in Euclidean norm."""
        per_entry, shared = self._squared_tolerance(y)
        return jnp.sqrt(per_entry.sum() + shared)

    def exceeded_by(self, error: Array, y: Array) -> Array:
        """Return `norm(error) > tolerance(y)`, computed with one sum in place of two."""
        per_entry, shared = self._squared_tolerance(y)
        return jnp.sum(error**2 - per_entry) > shared

    def _squared_tolerance(self, y: Array) -> tuple[Array, Array]:
        """Return the square of the tolerance in parts: one for each entry, and one they share.

        It is relative to the sizes of the answer, of the step, and of the numbers in a projection.
        """
        relative = _SQUARED_TOLERANCE_FLOAT32
        if y.dtype == jnp.float64:
            relative = _SQUARED_TOLERANCE_FLOAT64
        per_entry = relative * (y**2 + (y - self.anchor) ** 2)
        shared = relative * self.region.magnitude() ** 2
        return per_entry, shared
