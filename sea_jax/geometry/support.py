"""The least value of a linear function over a bounded region, inside compiled code."""

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import dot, norm, ratio
from sea_jax.geometry.domains import Box, Simplex
from sea_jax.geometry.region import Region

_FAR = 1e3  # in diameters: further would tighten the bound, but float32 would lose the projection


def has_closed_form(region: Region) -> bool:
    return region.as_ball() is not None or (
        region.radius is None and isinstance(region.domain, Box | Simplex)
    )


def lowest(region: Region, slope: Array, near: Array) -> Array:
    """The least `<slope, y>` over the region's offsets y.

    With no closed form it is a bound from below, which is tight if the minimiser is `near`.
    """
    domain, start, radius = region
    if ball := region.as_ball():
        return dot(slope, ball[0]) - ball[1] * norm(slope)
    if radius is None and isinstance(domain, Box):
        return dot(
            slope,
            jnp.where(slope > 0, jnp.asarray(domain.lower), jnp.asarray(domain.upper)) - start,
        )
    if radius is None and isinstance(domain, Simplex):
        return slope.min() - dot(slope, start)
    width = jnp.asarray(domain.width(len(start)) if radius is None else 2 * radius, start.dtype)
    end = region.project(near - _FAR * width * ratio(slope, norm(slope)))
    return dot(slope, end) - norm(end - near) * norm(slope) / _FAR
