"""Running an unconstrained learner in a domain (Cutkosky and Orabona, 2018)."""

from typing import Any

from jax import Array

from sea_jax._numerics import epsilon, norm, ratio
from sea_jax.geometry.domains import WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.base import Algorithm


def surrogate(region: Region, wanted: Array, played: Array, gradient: Array) -> Array:
    """What to feed a learner that `wanted` a point whose projection was `played`. It is never longer."""
    if isinstance(region.domain, WholeSpace) and region.radius is None:
        return gradient
    gap = wanted - played
    outside = norm(gap) > 4 * epsilon(gap) * (norm(wanted) + region.magnitude())  # by more than rounding
    return (gradient + norm(gradient) * ratio(gap, norm(gap) * outside.astype(gap.dtype))) / 2


class Unconstrained(Algorithm):
    """A learner for the whole space whose memory has a `wanted` point, and a `point` that it plays."""

    def _fed(self, start: Array, memory: Any, gradient: Array) -> Array:
        return surrogate(Region(self.domain, start), memory.wanted, memory.point, gradient)

    def _placed(self, start: Array, wanted: Array) -> tuple[Array, Array]:
        """The first two fields of the memory."""
        return Region(self.domain, start).project(wanted), wanted
