"""A domain as a learner sees it: measured from the start, and perhaps cut to a ball about the start."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.control import when
from sea_jax._core.numerics import dot, epsilon, norm, ratio, sqrt
from sea_jax.geometry.domains import Ball, Domain, WholeSpace, onto_ball
from sea_jax.geometry.roots import increasing_root


class Region(NamedTuple):
    """The offsets y with `start + y` in `domain` and `|y| <= radius`. `start` must be in `domain`."""

    domain: Domain
    start: Array
    radius: Array | None = None

    def as_ball(self) -> tuple[Array, Array] | None:
        """The centre and radius, if the region is one ball. The whole space has an infinite radius."""
        dtype = self.start.dtype
        if isinstance(self.domain, WholeSpace):
            return jnp.zeros((), dtype), jnp.asarray(
                jnp.inf if self.radius is None else self.radius, dtype
            )
        return (
            self._domain_ball() if isinstance(self.domain, Ball) and self.radius is None else None
        )

    def constraints(self) -> list[Callable[[Array], Array]]:
        """The projections onto each of the sets whose intersection this is."""
        radius = self.radius
        return [self._onto_domain] + ([] if radius is None else [lambda y: onto_ball(y, radius)])

    def magnitude(self) -> Array:
        """The size of the numbers that a projection adds to an offset, which limits its accuracy."""
        if isinstance(self.domain, WholeSpace):
            return jnp.zeros((), self.start.dtype)
        return norm(self._domain_ball()[0] if isinstance(self.domain, Ball) else self.start)

    def project(self, y: Array) -> Array:
        radius = self.radius
        if radius is None:
            return self._onto_domain(y)
        if isinstance(self.domain, WholeSpace):
            return onto_ball(y, radius)
        if isinstance(self.domain, Ball):
            return self._onto_lens(y, radius)
        nearest = self._onto_domain(y)
        return when(norm(nearest) > radius, lambda: self._onto_both(y, radius), nearest)

    def _domain_ball(self) -> tuple[Array, Array]:
        assert isinstance(self.domain, Ball)
        center, radius = (
            jnp.asarray(v, self.start.dtype) for v in (self.domain.center, self.domain.radius)
        )
        return center - self.start, radius

    def _onto_domain(self, y: Array) -> Array:
        if isinstance(self.domain, WholeSpace):
            return y
        if isinstance(self.domain, Ball):
            center, radius = self._domain_ball()
            return Ball(radius, center).project(y)
        return self.domain.project(self.start + y) - self.start

    def _onto_both(self, y: Array, radius: Array) -> Array:
        # The ball's multiplier only shrinks y before it is projected onto the domain.
        return onto_ball(self._onto_domain(_shrinkage(self, y) * y), radius)

    def _onto_lens(self, y: Array, radius: Array) -> Array:
        """Two balls: the answer is the projection onto one, or lies on the rim where the spheres meet."""
        center, outer = self._domain_ball()
        near, far = onto_ball(y, radius), self._onto_domain(y)
        gap = norm(center)
        axis = ratio(center, gap)
        height = jnp.clip(
            ratio(radius**2 - (outer - gap) * (outer + gap), 2 * gap), -radius, radius
        )
        across = y - dot(y, axis) * axis
        rim = height * axis + sqrt((radius - height) * (radius + height)) * ratio(
            across, norm(across)
        )
        slack = 1 + 4 * epsilon(y)
        return jnp.where(
            norm(near - center) <= outer * slack,
            near,
            jnp.where(norm(far) <= radius * slack, far, rim),
        )


def _overshoot(region: Region, y: Array, factor: Array) -> Array:
    return norm(region._onto_domain(factor * y)) - jnp.asarray(region.radius)


@jax.custom_jvp
def _shrinkage(region: Region, y: Array) -> Array:
    """The factor by which y must shrink for its projection onto the domain to lie on the sphere."""
    radius, one = jnp.asarray(region.radius), jnp.ones((), y.dtype)
    least = jnp.minimum(radius / norm(y), one)
    return increasing_root(
        lambda factor: _overshoot(region, y, factor), least, one, 2 * epsilon(y) * radius
    )


@_shrinkage.defjvp
def _(primals: tuple[Region, Array], tangents: tuple[Region, Array]) -> tuple[Array, Array]:
    factor = _shrinkage(*primals)
    slope = jax.jvp(
        lambda factor: _overshoot(*primals, factor), (factor,), (jnp.ones_like(factor),)
    )[1]
    change = jax.jvp(lambda region, y: _overshoot(region, y, factor), primals, tangents)[1]
    return factor, -ratio(change, slope)
