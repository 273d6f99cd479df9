"""What keeps Auto near a minimum when it is given gradients alone.

Every member then sees the gradient at the played point, and nothing of the loss at its own. One
with no weight can wander off without limit while its linear loss looks good, and a small change of
weights then moves the blend far. In such a round, `update.py` adds the gradient with `plus`, asks
for the longest step with `reach`, and shortens steps to that with `clip`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import dot, norm, ratio
from sea_jax.learners.auto import constants


class TrustRegion(NamedTuple):
    """A limit on the next step. Each coordinate counts in proportion to its largest gradient.

    Attributes:
        largest: Shape (d,). The largest absolute value of each entry of the gradient.
        last_gradient: Shape (d,).
        last_step: Shape (d,). The last move of the played point.
        radius: The limit, in that weighted norm.
    """

    largest: Array
    last_gradient: Array
    last_step: Array
    radius: Array

    @classmethod
    def zero(cls, start: Array) -> "TrustRegion":
        vector = jnp.zeros_like(start)
        radius = jnp.zeros((), start.dtype)
        return cls(largest=vector, last_gradient=vector, last_step=vector, radius=radius)

    def plus(self, gradient: Array) -> "TrustRegion":
        """Add the gradient at the end of the last step, and shrink if that step raised the loss."""
        largest = jnp.maximum(self.largest, jnp.abs(gradient))
        updated = self._replace(largest=largest, last_gradient=gradient)
        step_length = updated._weighted_norm(self.last_step)

        # By the trapezoid rule, which is exact for a quadratic, this is twice the rise in the loss.
        rise = dot(self.last_gradient + gradient, self.last_step)
        steepest_rise = step_length * largest.max() * norm(ratio(gradient, largest))
        loss_rose = rise > constants.TRUST_NOISE * steepest_rise

        shrunk = constants.TRUST_SHRINK * jnp.minimum(step_length, self.radius)
        grown = jnp.maximum(
            constants.TRUST_GROWTH * step_length, constants.TRUST_MEMORY * self.radius
        )
        return updated._replace(radius=jnp.where(loss_rose, shrunk, grown))

    def reach(self, point: Array, length_unit: Array) -> Array:
        """Return the length of the longest step allowed from `point`.

        The radius binds only once the gradient is well below its largest. Until then, a step may
        be as long as the distance from the start plus `length_unit`.
        """
        relative_gradient = ratio(self.last_gradient, self.largest)
        gradient_share = ratio(norm(relative_gradient), norm(jnp.sign(self.largest)))
        distance = self._weighted_norm(point)
        always_allowed = jnp.where(
            gradient_share > constants.SETTLED,
            distance + length_unit,
            constants.LEAST_STEP * gradient_share * distance,
        )
        return jnp.maximum(self.radius, always_allowed)

    def clip(self, steps: Array, reach: Array) -> Array:
        """Shorten each step that is longer than `reach`. The shape is (d,) or (count, d)."""
        lengths = self._weighted_norm(steps)[..., None]
        return jnp.where(lengths > reach, ratio(reach, lengths), 1) * steps

    def _weighted_norm(self, steps: Array) -> Array:
        return norm(ratio(self.largest, self.largest.max()) * steps)
