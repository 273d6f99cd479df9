"""A domain as the search for a comparator sees it: in float64 NumPy, for a batch of points.

`simulation/plan.py` makes a run's `SearchSpace`. The searches in `comparators/` and each loss's
own `minimiser` project with it. `as_region` gives the same set in the form for compiled code.
"""

import dataclasses
import functools

import jax
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.numerics import on_host
from sea_jax._tracing import retrace
from sea_jax.geometry.domains import Domain, WholeSpace, nearest_origin, project_in_numpy
from sea_jax.geometry.region import Region

_FLOAT32_TOLERANCE = 1e-6  # relative to a point's norm


@dataclasses.dataclass(frozen=True)
class SearchSpace:
    """Where a comparator may lie: a domain, perhaps cut to a ball.

    The ball's centre is the domain's point nearest the origin.

    Attributes:
        domain: The environment's domain.
        dim: The dimension, d.
        radius: The radius of the ball, or None if the domain is not cut.
        fallback_radius: The radius to cut it to if the losses turn out to have no minimiser.

    >>> space = sea.losses.SearchSpace(sea.WholeSpace(), dim=2, radius=1.0)
    >>> space.project(np.array([[0.0, 4.0]])).tolist()
    [[0.0, 1.0]]
    """

    domain: Domain
    dim: int
    radius: float | None = None
    fallback_radius: float = 10.0

    def center(self) -> np.ndarray:
        """Return the domain's point nearest the origin, of shape (d,)."""
        return nearest_origin(self.domain, self.dim)

    @property
    def bounded(self) -> bool:
        """Whether it is known to be bounded, so that a minimiser exists."""
        if self.radius is not None:
            return True
        return bool(np.isfinite(self.domain.width(self.dim)))

    @property
    def unconstrained(self) -> bool:
        """Whether it is the whole space."""
        return self.radius is None and isinstance(self.domain, WholeSpace)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest point to each row of `points`, which has shape (count, d)."""
        # The commonest cases need nothing compiled.
        nearest = None
        if self.radius is None:
            nearest = project_in_numpy(self.domain, points)
        elif isinstance(self.domain, WholeSpace):
            nearest = _onto_ball(points, self.radius)
        if nearest is not None:
            return nearest
        with on_host():
            return np.asarray(_project(as_region(self), points))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of one or several points is in the space, up to float32 rounding."""
        points = np.atleast_2d(points).astype(float)
        largest_moves = np.abs(self.project(points) - points).max(axis=1)
        return largest_moves <= _FLOAT32_TOLERANCE * np.linalg.norm(points, axis=1)


def as_region(space: SearchSpace) -> Region:
    """Return the same set as a `Region` about the space's centre, with float64 NumPy leaves."""
    radius = None
    if space.radius is not None:
        radius = np.array(space.radius, float)
    with jax.enable_x64(True):
        domain = field_types.on_host(space.domain, float)
    return Region(domain, space.center(), radius)  # type: ignore[arg-type]


def _onto_ball(offsets: np.ndarray, radius: float) -> np.ndarray:
    """Project each row onto the ball about the origin."""
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    return offsets / np.maximum(1, lengths / radius)


def domain_probe(region: Region, *_: object) -> object:
    """Run all the code of a user's domain that a function of the region can run.

    That is its projection and the projection's derivative. `retrace` traces this, in place of the
    whole function, to see whether the user's code has changed.
    """
    return jax.jvp(region.domain.project, (region.start,), (region.start,))


@functools.partial(retrace.auxiliary_jit, probe=domain_probe)
def _project(region: Region, points: Array) -> Array:
    return region.start + jax.vmap(region.project)(points - region.start)
