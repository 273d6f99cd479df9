"""Running an unconstrained learner in a domain (Cutkosky and Orabona, 2018).

The learner keeps a point of its own, which may lie outside the domain. The projection of that point
is played, and the learner is fed `surrogate` in place of the gradient. Several learners of
`parameter_free/`, such as `KT`, do this by subclassing `Unconstrained`.
"""

from typing import Protocol, TypeVar

from jax import Array

from sea_jax._core.numerics import epsilon, norm, ratio
from sea_jax.geometry.domains import WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm, FeedbackT, HasPoint


def surrogate(region: Region, wanted: Array, played: Array, gradient: Array) -> Array:
    """Return the gradient to feed a learner whose point was projected before it was played.

    It is `(g + |g| n) / 2`, with n the unit vector from `played` to `wanted`, or 0 if they are the
    same. So it is never longer than g. With no constraint at all, it is g itself.

    Args:
        region: The domain, measured from the start.
        wanted: Shape (d,). The learner's own point, measured from the start.
        played: Shape (d,). Its projection onto the region.
        gradient: Shape (d,). The gradient g at the played point.
    """
    if isinstance(region.domain, WholeSpace) and region.radius is None:
        return gradient

    gap = wanted - played
    magnitude = norm(wanted) + region.magnitude()
    rounding = 4 * epsilon(gap) * magnitude
    is_outside = norm(gap) > rounding
    # For a point inside, the divisor is 0, and so `ratio` gives 0.
    normal = ratio(gap, norm(gap) * is_outside.astype(gap.dtype))
    return (gradient + norm(gradient) * normal) / 2


class _Projected(HasPoint, Protocol):
    """What `Unconstrained` needs of a learner's own state."""

    @property
    def wanted(self) -> Array:
        """The point before its projection onto the domain."""


_OwnT = TypeVar("_OwnT", bound=_Projected)


class Unconstrained(Algorithm[_OwnT, FeedbackT]):
    """A learner made for the whole space, which plays the projection of its own point."""

    def _surrogate(self, start: Array, state: _OwnT, gradient: Array) -> Array:
        """Return what to learn from, in place of the gradient at the played point."""
        return surrogate(Region(self.domain, start), state.wanted, state.point, gradient)

    def _projected(self, start: Array, wanted: Array) -> tuple[Array, Array]:
        """Return the state's `point` and `wanted`: the projection of `wanted`, and itself."""
        return Region(self.domain, start).project(wanted), wanted
