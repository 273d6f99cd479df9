"""Closed convex sets, known by their Euclidean projections."""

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

_SLACK = 1e-5


class Domain(Pytree):
    """Subclass this to write a closed convex set whose numbers can be swept. It needs only `project`.

    Annotated attributes become its arguments: numbers, or vectors of shape (d,). Write `project` in `jax.numpy`,
    since badly conditioned steps use its derivative. Learners for bounded domains also need `width`.

    >>> class Above(sea.Domain):
    ...     floor: float
    ...     def project(self, x): return jnp.maximum(x, self.floor)
    >>> learner = sea.KT(lipschitz=1.0, domain=Above(-0.125))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.125]
    """

    def project(self, x: Array) -> Array:
        """The nearest point of the set to `x`. Both have shape (d,)."""
        raise NotImplementedError(f"{type(self).__name__} must define project(x)")

    def width(self, dim: int) -> Scalar:
        """The diameter in `dim` dimensions; infinite if the set is unbounded."""
        return math.inf

    def check(self, dim: int) -> None:
        """Raise if the set cannot be one of `dim` dimensions. Override this if an argument has another shape."""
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
        """Whether `x` is in the set, up to float32 rounding."""
        return jnp.max(jnp.abs(self.project(x) - x)) <= max(1e-6, 8 * epsilon(x)) * norm(x)

    def excludes(self, x: Array) -> Array:
        """Whether `x` is outside by more than any learner's rounding. It runs in every round. False for a NaN."""
        width = jnp.asarray(self.width(len(x)), x.dtype)
        return norm(self.project(x) - x) > _SLACK * (
            norm(x) + jnp.where(jnp.isfinite(width), width, 0)
        )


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
    square = dot(x, x)
    outside = square > radius * radius
    shrunk = jnp.where(outside, radius * jax.lax.rsqrt(jnp.where(outside, square, 1)), 1)
    # An overflow would otherwise send the point to the centre without a word.
    return x * jnp.where(jnp.isfinite(square), shrunk, jnp.nan)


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
        radius, center = jnp.asarray(self.radius, x.dtype), jnp.asarray(self.center, x.dtype)
        away = x - center
        return jnp.where(dot(away, away) <= radius * radius, x, center + onto_ball(away, radius))

    def width(self, dim: int) -> Scalar:
        return 2 * self.radius

    def tidy(self, x: Array) -> Array:
        return x  # a sphere has no exact floating-point surface to return to

    def excludes(self, x: Array) -> Array:
        radius, center = jnp.asarray(self.radius, x.dtype), jnp.asarray(self.center, x.dtype)
        return norm(x - center) > radius + _SLACK * (radius + jnp.abs(center).sum())


class Box(Domain):
    """`lower <= x <= upper`. Each bound is a number or has shape (d,), and may be infinite.

    >>> sea.Box(0.0, [1.0, 5.0]).project(jnp.array([3.0, -4.0])).tolist()
    [1.0, 0.0]
    """

    lower: Scalar | Vector
    upper: Scalar | Vector

    def __post_init__(self) -> None:
        self._set(lower=checks.as_leaf(self.lower), upper=checks.as_leaf(self.upper))
        if len({np.shape(self.lower), np.shape(self.upper)} - {()}) > 1:
            raise ValueError(
                f"lower has shape {np.shape(self.lower)}, but upper has {np.shape(self.upper)}"
            )
        if not checks.is_traced(self) and not np.all(
            np.asarray(self.lower) <= np.asarray(self.upper)
        ):
            raise ValueError(
                f"lower must not exceed upper, nor either be NaN: got {self.lower}, {self.upper}"
            )

    def project(self, x: Array) -> Array:
        lower, upper = jnp.asarray(self.lower, x.dtype), jnp.asarray(self.upper, x.dtype)
        return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))

    def width(self, dim: int) -> Scalar:
        sides: Any = self.upper - self.lower  # type: ignore[operator]
        return (dim * (sides**2).mean()) ** 0.5 if np.ndim(sides) else sides * math.sqrt(dim)


class Simplex(Domain):
    """Vectors of shape (d,) that are not negative and sum to 1.

    >>> sea.Simplex().project(jnp.array([2.0, 2.0, -1.0])).tolist()
    [0.5, 0.5, 0.0]
    """

    def project(self, x: Array) -> Array:
        # Not optax's, whose derivative has the wrong dtype for float32 under x64, and which loses huge inputs
        # to cancellation. Lowering every entry alike does not move the answer.
        x = x - jax.lax.stop_gradient(jnp.max(x))
        ordered = jax.lax.stop_gradient(jnp.sort(x)[::-1])
        threshold = jnp.max((jnp.cumsum(ordered) - 1) / jnp.arange(1, len(x) + 1, dtype=x.dtype))
        kept = x > threshold
        threshold = (jnp.where(kept, x, 0).sum() - 1) / kept.sum().astype(x.dtype)
        return jnp.where(x <= threshold, 0, x - threshold)

    def width(self, dim: int) -> Scalar:
        return math.sqrt(2)

    def excludes(self, x: Array) -> Array:
        return (x.min() < -_SLACK) | (jnp.abs(x.sum() - 1) > 10 * _SLACK)  # with no sort


class Projection(Domain):
    """Your own closed convex set, given by its Euclidean projection from shape (d,) to shape (d,).

    Write `function` in `jax.numpy`: badly conditioned steps use its derivative. Learners for bounded
    domains also need `diameter`.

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
        return math.inf if self.diameter is None else self.diameter


def as_domain(domain: object) -> Domain:
    if domain is None:
        return WholeSpace()
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be a WholeSpace, Ball, Box, Simplex, Projection or other sea.Domain, got {domain!r}"
        )
    return domain


def require_bounded(domain: Domain, who: str) -> None:
    width = 1.0 if checks.is_traced(domain) else float(domain.width(1))
    if not 0 < width < math.inf:
        raise ValueError(
            f"{who} needs a domain with a positive, finite diameter, such as sea.Ball(1.0) or "
            f"sea.Projection(function, diameter=...), got {domain}. CLAOONS takes any domain."
        )


def nearest_origin(domain: Domain, dim: int) -> np.ndarray:
    """The default start, in float64."""
    if isinstance(domain, WholeSpace):
        return np.zeros(dim)
    with on_host():
        return np.asarray(_project(field_types.on_host(domain, float), np.zeros(dim)))


_project = retrace.auxiliary_jit(lambda domain, x: domain.project(x))


def farthest(domain: Domain, dim: int, point: float | np.ndarray = 0.0) -> float:
    """A bound on the distance from `point` over the domain; exact for the library's own."""
    point = np.broadcast_to(point, dim)
    if isinstance(domain, Ball):
        return float(np.linalg.norm(domain.center - point) + domain.radius)
    if isinstance(domain, Box):
        return float(
            np.linalg.norm(np.maximum(np.abs(domain.lower - point), np.abs(domain.upper - point)))
        )
    if isinstance(domain, Simplex):
        return math.sqrt(point @ point + 1 - 2 * point.min())
    return float(np.linalg.norm(nearest_origin(domain, dim) - point) + domain.width(dim))
