"""What keeps Auto near a minimum when it is given gradients alone.

Every member then sees the gradient at the played point, and nothing of the loss at its own. One with no weight can
wander off without limit while its linear loss looks good, and a small change of weights then moves the blend far.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import dot, norm, ratio
from sea_jax.learners.auto import constants
from sea_jax.learners.auto.scales import ScaleEstimates


class TrustRegion(NamedTuple):
    """A limit on the next step. Each coordinate counts in proportion to its largest gradient."""

    largest: Array  # (d,), the largest size of each entry of the gradient
    gradient: Array  # (d,), the last one
    step: Array  # (d,), the last one played
    radius: Array

    @classmethod
    def stored_in(cls, unused: ScaleEstimates) -> "TrustRegion":
        """It borrows the arrays of estimates that have had no round, since saved optax states can gain no field."""
        return cls(unused.largest, unused.square, unused.stake, unused.excess)

    def stored(self, unused: ScaleEstimates) -> ScaleEstimates:
        return unused._replace(
            largest=self.largest, square=self.gradient, stake=self.step, excess=self.radius
        )

    def _size(self, step: Array) -> Array:
        return norm(ratio(self.largest, self.largest.max()) * step)

    def plus(self, gradient: Array) -> "TrustRegion":
        """It shrinks if the last step raised the loss, by the trapezoid rule, which is exact for a quadratic."""
        new = self._replace(largest=jnp.maximum(self.largest, jnp.abs(gradient)), gradient=gradient)
        last = new._size(self.step)
        steepest = last * new.largest.max() * norm(ratio(gradient, new.largest))
        rose = dot(self.gradient + gradient, self.step) > constants.TRUST_NOISE * steepest
        shrunk = constants.TRUST_SHRINK * jnp.minimum(last, self.radius)
        grown = jnp.maximum(constants.TRUST_GROWTH * last, constants.TRUST_MEMORY * self.radius)
        return new._replace(radius=jnp.where(rose, shrunk, grown))

    def reach(self, point: Array, length: Array) -> Array:
        """The longest step from `point`. The radius binds only once the gradient is well below its largest."""
        share = ratio(norm(ratio(self.gradient, self.largest)), norm(jnp.sign(self.largest)))
        distance = self._size(point)
        least = jnp.where(
            share > constants.SETTLED, distance + length, constants.LEAST_STEP * share * distance
        )
        return jnp.maximum(self.radius, least)

    def clip(self, steps: Array, reach: Array) -> Array:
        sizes = self._size(steps)[..., None]
        return jnp.where(sizes > reach, ratio(reach, sizes), 1) * steps
