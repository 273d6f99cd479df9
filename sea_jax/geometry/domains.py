"""Closed convex sets, known by their Euclidean projections.

Users pass a `Domain` to learners and environments. Its methods take one point of shape (d,) and
can run in compiled code. The functions at the end of the module run on the host, before a run:
they validate the argument, and find the default start and distances for the bounds.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks, field_types
from sea_jax._core.numerics import dot, epsilon, norm, on_host
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.types import Scalar, Vector
from sea_jax._tracing import retrace
from sea_jax.geometry.simplex import onto_simplex, onto_simplex_in_numpy

_SLACK = 1e-5  # the relative distance outside a set that `excludes` puts down to rounding


class Domain(Pytree):
    """Subclass this to write a closed convex set whose numbers can be swept.

    It needs only `project`. Annotated attributes become its arguments: numbers, or vectors of
    shape (d,). Write `project` in `jax.numpy`, since badly conditioned steps use its derivative.
    Learners for bounded domains also need `width`.

    >>> class Above(sea.Domain):
    ...     floor: float
    ...     def project(self, x): return jnp.maximum(x, self.floor)
    >>> learner = sea.KT(lipschitz=1.0, domain=Above(-0.125))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.125]
    """

    def project(self, x: Array) -> Array:
        """Return the nearest point of the set to `x`. Both have shape (d,)."""
        raise NotImplementedError(f"{type(self).__name__} must define project(x)")

    def width(self, dim: int) -> Scalar:
        """Return the diameter in `dim` dimensions, which is infinite if the set is unbounded."""
        return math.inf

    def check(self, dim: int) -> None:
        """Raise if the set cannot be one of `dim` dimensions.

        Each argument must be a number or have shape (dim,). Override this if one has another shape.
        """
        for path, leaf in jax.tree.leaves_with_path(self):
            if np.shape(leaf) not in ((), (dim,)):
                name = jax.tree_util.keystr(path)
                raise ValueError(
                    f"domain{name} has shape {np.shape(leaf)}, but x has shape ({dim},)"
                )

    def tidy(self, x: Array) -> Array:
        """Undo the rounding that can leave a feasible point just outside."""
        return self.project(x)

    def contains(self, x: Array) -> Array:
        """Return whether `x` is in the set, up to float32 rounding."""
        largest_move = jnp.max(jnp.abs(self.project(x) - x))
        relative_tolerance = max(1e-6, 8 * epsilon(x))
        return largest_move <= relative_tolerance * norm(x)

    def excludes(self, x: Array) -> Array:
        """Return whether `x` is outside by more than any learner's rounding.

        It runs in every round. It is false for a NaN.
        """
        width = jnp.asarray(self.width(len(x)), x.dtype)
        distance = norm(self.project(x) - x)
        scale = norm(x) + jnp.where(jnp.isfinite(width), width, 0)
        return distance > _SLACK * scale


class WholeSpace(Domain):
    """No constraint: the default domain.

    >>> sea.WholeSpace().project(jnp.array([3.0, 4.0])).tolist()
    [3.0, 4.0]
    """

    def project(self, x: Array) -> Array:
        return x

    def excludes(self, x: Array) -> Array:
        return jnp.bool_(False)


def onto_ball(x: Array, radius: Array) -> Array:
    """Project onto the ball about the origin, with a derivative that is finite everywhere."""
    squared_norm = dot(x, x)
    is_outside = squared_norm > radius * radius
    # The inner `where` keeps the derivative of the unused branch finite at the origin.
    inverse_norm = jax.lax.rsqrt(jnp.where(is_outside, squared_norm, 1))
    factor = jnp.where(is_outside, radius * inverse_norm, 1)
    # Without the NaN, an overflow would silently send the point to the centre.
    return x * jnp.where(jnp.isfinite(squared_norm), factor, jnp.nan)


class Ball(Domain):
    """The points within `radius` of `center`, which has shape (d,) and defaults to the origin.

    >>> sea.Ball(1.0).project(jnp.array([0.0, 4.0])).round(3).tolist()
    [0.0, 1.0]
    """

    radius: Scalar
    center: Scalar | Vector = 0.0

    def __post_init__(self) -> None:
        self._set(center=checks.as_leaf(self.center))
        checks.positive("radius", self.radius)
        checks.finite("center", self.center, ndim=1)

    def project(self, x: Array) -> Array:
        radius = jnp.asarray(self.radius, x.dtype)
        center = jnp.asarray(self.center, x.dtype)
        offset = x - center
        is_inside = dot(offset, offset) <= radius * radius
        return jnp.where(is_inside, x, center + onto_ball(offset, radius))

    def width(self, dim: int) -> Scalar:
        return 2 * self.radius

    def tidy(self, x: Array) -> Array:
        return x  # a sphere has no exact floating-point surface to return to

    def excludes(self, x: Array) -> Array:
        radius = jnp.asarray(self.radius, x.dtype)
        center = jnp.asarray(self.center, x.dtype)
        distance = norm(x - center)
        scale = radius + jnp.abs(center).sum()
        return distance > radius + _SLACK * scale


class Box(Domain):
    """`lower <= x <= upper`. Each bound is a number or has shape (d,), and may be infinite.

    >>> sea.Box(0.0, [1.0, 5.0]).project(jnp.array([3.0, -4.0])).tolist()
    [1.0, 0.0]
    """

    lower: Scalar | Vector
    upper: Scalar | Vector

    def __post_init__(self) -> None:
        self._set(lower=checks.as_leaf(self.lower), upper=checks.as_leaf(self.upper))
        lower_shape = np.shape(self.lower)
        upper_shape = np.shape(self.upper)
        if lower_shape != () and upper_shape != () and lower_shape != upper_shape:
            raise ValueError(f"lower has shape {lower_shape}, but upper has {upper_shape}")
        if checks.is_traced(self):
            return
        if not np.all(np.asarray(self.lower) <= np.asarray(self.upper)):
            raise ValueError(
                f"lower must not exceed upper, nor either be NaN: got {self.lower}, {self.upper}"
            )

    def project(self, x: Array) -> Array:
        lower = jnp.asarray(self.lower, x.dtype)
        upper = jnp.asarray(self.upper, x.dtype)
        return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))

    def width(self, dim: int) -> Scalar:
        sides: Any = self.upper - self.lower  # type: ignore[operator]
        if np.ndim(sides) == 0:
            return sides * math.sqrt(dim)
        return (dim * (sides**2).mean()) ** 0.5


class Simplex(Domain):
    """Vectors of shape (d,) that are not negative and sum to 1.

    >>> sea.Simplex().project(jnp.array([2.0, 2.0, -1.0])).tolist()
    [0.5, 0.5, 0.0]
    """

    def project(self, x: Array) -> Array:
        return onto_simplex(x)

    def width(self, dim: int) -> Scalar:
        return math.sqrt(2)

    def excludes(self, x: Array) -> Array:
        # Testing the constraints themselves saves a projection.
        has_negative_entry = x.min() < -_SLACK
        has_wrong_sum = jnp.abs(x.sum() - 1) > 10 * _SLACK
        return has_negative_entry | has_wrong_sum


class Projection(Domain):
    """Your own closed convex set, given by its Euclidean projection from shape (d,) to shape (d,).

    Write `function` in `jax.numpy`: badly conditioned steps use its derivative. Learners for
    bounded domains also need `diameter`.

    >>> orthant = sea.Projection(lambda x: jnp.maximum(x, 0))
    >>> orthant.project(jnp.array([3.0, -4.0])).tolist()
    [3.0, 0.0]
    """

    function: Callable[[Array], Array] = static()
    diameter: Scalar | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be a projection x -> x, got {self.function!r}")
        if self.diameter is not None:
            checks.positive("diameter", self.diameter)

    def project(self, x: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            nearest = jnp.asarray(self.function(x), x.dtype)
        if nearest.shape != x.shape:
            raise ValueError(f"the projection turned shape {x.shape} into shape {nearest.shape}")
        return nearest

    def width(self, dim: int) -> Scalar:
        if self.diameter is None:
            return math.inf
        return self.diameter


def as_domain(domain: object) -> Domain:
    """Validate a `domain=` argument, in which None stands for the whole space."""
    if domain is None:
        return WholeSpace()
    if not isinstance(domain, Domain):
        raise TypeError(
            "domain must be a WholeSpace, Ball, Box, Simplex, Projection or other sea.Domain, "
            f"got {domain!r}"
        )
    return domain


def require_bounded(domain: Domain, who: str) -> None:
    """Raise, in the name of the learner `who`, unless the diameter is positive and finite."""
    if checks.is_traced(domain):
        return
    if not 0 < float(domain.width(1)) < math.inf:
        raise ValueError(
            f"{who} needs a domain with a positive, finite diameter, such as sea.Ball(1.0) or "
            f"sea.Projection(function, diameter=...), got {domain}. CLAOONS takes any domain."
        )


_project = retrace.auxiliary_jit(lambda domain, x: domain.project(x))


def project_in_numpy(domain: Domain, points: np.ndarray) -> np.ndarray | None:
    """Project each row of `points` with nothing compiled. Return None for a user's domain."""
    if type(domain) is WholeSpace:
        return points
    if type(domain) is Box:
        return np.clip(points, np.asarray(domain.lower, float), np.asarray(domain.upper, float))
    if type(domain) is Simplex:
        return onto_simplex_in_numpy(points)
    if type(domain) is Ball:
        center = np.asarray(domain.center, float)
        offsets = points - center
        overshoots = np.linalg.norm(offsets, axis=1, keepdims=True) / float(domain.radius)
        return np.where(overshoots <= 1, points, center + offsets / np.maximum(overshoots, 1))
    return None


def nearest_origin(domain: Domain, dim: int) -> np.ndarray:
    """Return the domain's point nearest the origin, in float64. It is the default start."""
    origin = np.zeros(dim)
    nearest = project_in_numpy(domain, origin[None])
    if nearest is not None:
        return nearest[0]
    with on_host():
        host_domain = field_types.on_host(domain, float)
        return np.asarray(_project(host_domain, origin))


def farthest(domain: Domain, dim: int, point: float | np.ndarray = 0.0) -> float:
    """Return a bound on the distance from `point` to any point of the domain.

    It is exact for a ball, a box and a simplex. `point` is a number or has shape (dim,).
    """
    point = np.broadcast_to(point, dim)
    if isinstance(domain, Ball):
        return float(np.linalg.norm(domain.center - point) + domain.radius)
    if isinstance(domain, Box):
        to_lower = np.abs(domain.lower - point)
        to_upper = np.abs(domain.upper - point)
        return float(np.linalg.norm(np.maximum(to_lower, to_upper)))
    if isinstance(domain, Simplex):
        # The farthest point is the vertex of the smallest coordinate.
        return math.sqrt(point @ point + 1 - 2 * point.min())
    to_default_start = np.linalg.norm(nearest_origin(domain, dim) - point)
    return float(to_default_start + domain.width(dim))
