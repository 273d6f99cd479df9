"""A domain as a learner sees it: measured from the start, and perhaps cut to a ball about it.

Learners keep their points as offsets from the start, and project them with a `Region`. The
comparators that are found in the compiled loop also call `lowest`, which minimises a linear
function over a region. All of this runs in compiled code, on one point of shape (d,).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import when
from sea_jax._core.numerics import dot, epsilon, norm, ratio, sqrt
from sea_jax.geometry.domains import Ball, Box, Domain, Simplex, WholeSpace, onto_ball
from sea_jax.geometry.roots import increasing_root

# The length of the step in `lowest`, in diameters. A longer one would tighten the bound, but
# float32 would lose the projection.
_FAR = 1e3


class CenterAndRadius(NamedTuple):
    """A ball of offsets."""

    center: Array  # (d,), or a scalar 0
    radius: Array


class Region(NamedTuple):
    """The offsets y with `start + y` in `domain` and `|y| <= radius`."""

    domain: Domain
    start: Array  # (d,), which must be in `domain`
    radius: Array | None = None  # None if the domain is not cut

    def as_ball(self) -> CenterAndRadius | None:
        """Return the region as one ball, if it is one. The whole space has an infinite radius."""
        if isinstance(self.domain, WholeSpace):
            dtype = self.start.dtype
            radius = jnp.inf if self.radius is None else self.radius
            return CenterAndRadius(center=jnp.zeros((), dtype), radius=jnp.asarray(radius, dtype))
        if isinstance(self.domain, Ball) and self.radius is None:
            return self._domain_ball()
        return None

    def constraints(self) -> list[Callable[[Array], Array]]:
        """Return the projections onto each of the sets whose intersection this is."""
        radius = self.radius
        if radius is None:
            return [self._onto_domain]
        return [self._onto_domain, lambda y: onto_ball(y, radius)]

    def magnitude(self) -> Array:
        """Return the size of what a projection adds to an offset, which limits its accuracy."""
        if isinstance(self.domain, WholeSpace):
            return jnp.zeros((), self.start.dtype)
        if isinstance(self.domain, Ball):
            return norm(self._domain_ball().center)
        return norm(self.start)

    def project(self, y: Array) -> Array:
        """Return the region's nearest offset to `y`, in the Euclidean norm."""
        radius = self.radius
        if radius is None:
            return self._onto_domain(y)
        if isinstance(self.domain, WholeSpace):
            return onto_ball(y, radius)
        if isinstance(self.domain, Ball):
            return self._onto_two_balls(y, radius)
        in_domain = self._onto_domain(y)
        is_too_far = norm(in_domain) > radius
        return when(is_too_far, lambda: self._onto_domain_and_sphere(y, radius), in_domain)

    def _domain_ball(self) -> CenterAndRadius:
        """Return the domain, which must be a `Ball`, as a ball of offsets."""
        assert isinstance(self.domain, Ball)
        center = jnp.asarray(self.domain.center, self.start.dtype)
        radius = jnp.asarray(self.domain.radius, self.start.dtype)
        return CenterAndRadius(center=center - self.start, radius=radius)

    def _onto_domain(self, y: Array) -> Array:
        """Project an offset onto the domain alone, ignoring `radius`."""
        if isinstance(self.domain, WholeSpace):
            return y
        if isinstance(self.domain, Ball):
            center, radius = self._domain_ball()
            return Ball(radius, center).project(y)
        return self.domain.project(self.start + y) - self.start

    def _onto_domain_and_sphere(self, y: Array, radius: Array) -> Array:
        """Project an offset whose projection onto the domain lies beyond `radius`."""
        # The ball's multiplier only shrinks y before it is projected onto the domain.
        shrunk = _shrinkage(self, y) * y
        return onto_ball(self._onto_domain(shrunk), radius)

    def _onto_two_balls(self, y: Array, radius: Array) -> Array:
        """Project onto the intersection of a `Ball` domain and the ball about the start.

        The answer is the projection onto one of them, or lies on the rim where their spheres meet.
        """
        center, domain_radius = self._domain_ball()
        in_start_ball = onto_ball(y, radius)
        in_domain = self._onto_domain(y)

        # The rim lies in a plane that crosses the axis between the two centres at `height`.
        separation = norm(center)
        axis = ratio(center, separation)
        numerator = radius**2 - (domain_radius - separation) * (domain_radius + separation)
        height = jnp.clip(ratio(numerator, 2 * separation), -radius, radius)
        across = y - dot(y, axis) * axis
        rim_center = height * axis
        rim_radius = sqrt((radius - height) * (radius + height))
        on_rim = rim_center + rim_radius * ratio(across, norm(across))

        slack = 1 + 4 * epsilon(y)
        start_ball_suffices = norm(in_start_ball - center) <= domain_radius * slack
        domain_suffices = norm(in_domain) <= radius * slack
        otherwise = jnp.where(domain_suffices, in_domain, on_rim)
        return jnp.where(start_ball_suffices, in_start_ball, otherwise)


def _overshoot(region: Region, y: Array, factor: Array) -> Array:
    """Return how far beyond the region's radius the domain's nearest offset to `factor y` is."""
    return norm(region._onto_domain(factor * y)) - jnp.asarray(region.radius)


@jax.custom_jvp
def _shrinkage(region: Region, y: Array) -> Array:
    """Return the factor that shrinks y until its projection onto the domain is on the sphere."""
    radius = jnp.asarray(region.radius)
    one = jnp.ones((), y.dtype)
    return increasing_root(
        lambda factor: _overshoot(region, y, factor),
        low=jnp.minimum(radius / norm(y), one),
        high=one,
        tolerance=2 * epsilon(y) * radius,
    )


@_shrinkage.defjvp
def _shrinkage_jvp(
    primals: tuple[Region, Array], tangents: tuple[Region, Array]
) -> tuple[Array, Array]:
    """Differentiate the root of `_overshoot` by the implicit function theorem."""
    region, y = primals
    root = _shrinkage(region, y)
    _, slope = jax.jvp(
        lambda factor: _overshoot(region, y, factor), (root,), (jnp.ones_like(root),)
    )
    _, change = jax.jvp(lambda region, y: _overshoot(region, y, root), primals, tangents)
    return root, -ratio(change, slope)


def has_closed_form(region: Region) -> bool:
    """Return whether `lowest` is exact on this region."""
    if region.as_ball() is not None:
        return True
    return region.radius is None and isinstance(region.domain, Box | Simplex)


def diameter_bound(region: Region) -> Array:
    """Return a bound on the diameter of a bounded region."""
    if region.radius is None:
        return jnp.asarray(region.domain.width(len(region.start)), region.start.dtype)
    return jnp.asarray(2 * region.radius, region.start.dtype)


def lowest(region: Region, slope: Array, near: Array) -> Array:
    """Return the least `<slope, y>` over the offsets y of a bounded region.

    This is minus the support function at `-slope`. Where it has no closed form, the result is a
    bound from below, from the projection of one long step downhill.

    Args:
        region: A bounded region.
        slope: Of shape (d,).
        near: The offset from which that step is taken. The bound is tight if it is the minimiser.
    """
    domain = region.domain
    ball = region.as_ball()
    if ball is not None:
        return dot(slope, ball.center) - ball.radius * norm(slope)
    if region.radius is None and isinstance(domain, Box):
        corner = jnp.where(slope > 0, jnp.asarray(domain.lower), jnp.asarray(domain.upper))
        return dot(slope, corner - region.start)
    if region.radius is None and isinstance(domain, Simplex):
        return slope.min() - dot(slope, region.start)

    step_length = _FAR * diameter_bound(region)
    end = region.project(near - step_length * ratio(slope, norm(slope)))
    value = dot(slope, end)
    # By the projection's optimality condition, no offset is lower than `end` by more than this.
    error_bound = norm(end - near) * norm(slope) / _FAR
    return value - error_bound
