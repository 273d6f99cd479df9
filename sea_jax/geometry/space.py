"""A domain as the search for a comparator sees it: in float64 NumPy, for a batch of points."""

import dataclasses
import functools

import jax
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.numerics import on_host
from sea_jax._tracing import retrace
from sea_jax.geometry.domains import Ball, Domain, WholeSpace, nearest_origin
from sea_jax.geometry.region import Region


@dataclasses.dataclass(frozen=True)
class SearchSpace:
    """Where a comparator may lie: a domain, perhaps cut to a ball about its point nearest the origin.

    Attributes:
        domain: The environment's.
        dim: The dimension, d.
        radius: That of the ball; None if the domain is not cut.
        fallback_radius: The radius to cut it to if the losses turn out to have no minimiser.

    >>> sea.losses.SearchSpace(sea.WholeSpace(), dim=2, radius=1.0).project(np.array([[0.0, 4.0]])).tolist()
    [[0.0, 1.0]]
    """

    domain: Domain
    dim: int
    radius: float | None = None
    fallback_radius: float = 10.0

    def center(self) -> np.ndarray:
        """The domain's point nearest the origin, of shape (d,)."""
        return nearest_origin(self.domain, self.dim)

    @property
    def bounded(self) -> bool:
        """Whether it is known to be bounded, so that a minimiser exists."""
        return self.radius is not None or bool(np.isfinite(self.domain.width(self.dim)))

    @property
    def unconstrained(self) -> bool:
        """Whether it is the whole space."""
        return self.radius is None and isinstance(self.domain, WholeSpace)

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest point to each row of `points`, (count, d)."""
        # The commonest cases need nothing compiled.
        if isinstance(self.domain, WholeSpace):
            return points if self.radius is None else _shrunk(points, self.radius)
        if isinstance(self.domain, Ball) and self.radius is None:
            center = np.asarray(self.domain.center)
            return center + _shrunk(points - center, float(self.domain.radius))
        with on_host():
            return np.asarray(_project(as_region(self), points))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For each of one or several points, whether it is in the space, up to float32 rounding."""
        points = np.atleast_2d(points).astype(float)
        return np.abs(self.project(points) - points).max(axis=1) <= 1e-6 * np.linalg.norm(
            points, axis=1
        )


def as_region(space: SearchSpace) -> Region:
    radius = None if space.radius is None else np.array(space.radius, float)
    with jax.enable_x64(True):
        domain = field_types.on_host(space.domain, float)
    return Region(domain, space.center(), radius)  # type: ignore[arg-type]


def _shrunk(offsets: np.ndarray, radius: float) -> np.ndarray:
    return offsets / np.maximum(1, np.linalg.norm(offsets, axis=1, keepdims=True) / radius)


def domain_probe(region: Region, *_: object) -> object:
    """All the code of a user's domain that a function of the region can run."""
    return jax.jvp(region.domain.project, (region.start,), (region.start,))


@functools.partial(retrace.auxiliary_jit, probe=domain_probe)
def _project(region: Region, points: Array) -> Array:
    return region.start + jax.vmap(region.project)(points - region.start)
