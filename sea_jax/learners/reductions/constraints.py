"""Running an unconstrained learner in a domain (Cutkosky and Orabona, 2018)."""

from typing import Protocol, TypeVar

from jax import Array

from sea_jax._core.numerics import epsilon, norm, ratio
from sea_jax.geometry.domains import WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm, FeedbackT, HasPoint


def surrogate(region: Region, wanted: Array, played: Array, gradient: Array) -> Array:
    """What to feed a learner that `wanted` a point whose projection was `played`.

    It is `(g + |g| n) / 2`, with n the unit vector from `played` to `wanted`, and so is never longer than g.
    """
    if isinstance(region.domain, WholeSpace) and region.radius is None:
        return gradient
    gap = wanted - played
    outside = norm(gap) > 4 * epsilon(gap) * (
        norm(wanted) + region.magnitude()
    )  # by more than rounding
    return (gradient + norm(gradient) * ratio(gap, norm(gap) * outside.astype(gap.dtype))) / 2


class _Projected(HasPoint, Protocol):
    @property
    def wanted(self) -> Array:
        """The point before its projection onto the domain."""


_OwnT = TypeVar("_OwnT", bound=_Projected)


class Unconstrained(Algorithm[_OwnT, FeedbackT]):
    """A learner made for the whole space. It plays the projection of its own point, and learns from `surrogate`."""

    def _surrogate(self, start: Array, state: _OwnT, gradient: Array) -> Array:
        return surrogate(Region(self.domain, start), state.wanted, state.point, gradient)

    def _projected(self, start: Array, wanted: Array) -> tuple[Array, Array]:
        """The state's `point` and `wanted`."""
        return Region(self.domain, start).project(wanted), wanted
