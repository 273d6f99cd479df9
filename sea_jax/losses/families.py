"""The losses that the synthetic environments draw, each with its minimiser."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import dot, norm, ratio
from sea_jax._core.pytree import Pytree
from sea_jax._core.types import Scalar, Vector
from sea_jax.geometry.domains import Ball, Box, Domain, Simplex
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.base import Averageable, SmoothProblem


class Linear(Averageable):
    """`<gradient, x>`."""

    gradient: Array | np.ndarray

    def __call__(self, x: Array) -> Array:
        if jnp.shape(self.gradient) != x.shape:
            raise ValueError(
                f"the gradient has shape {jnp.shape(self.gradient)}, but x has shape {x.shape}"
            )
        return dot(jnp.asarray(self.gradient, x.dtype), x)

    def prox(self, x: Array, step: Array) -> Array:
        return x - step * jnp.asarray(self.gradient, x.dtype)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array | None:
        slope = jnp.asarray(self.gradient, previous.dtype)
        if isinstance(domain, Ball):
            end = jnp.asarray(domain.center) - domain.radius * ratio(slope, norm(slope))
            return jnp.where(norm(slope) == 0, previous, end)
        if isinstance(domain, Box):
            return jnp.where(
                slope == 0,
                previous,
                jnp.where(slope > 0, jnp.asarray(domain.lower), jnp.asarray(domain.upper)),
            )
        if isinstance(domain, Simplex):
            corner = (jnp.arange(len(slope)) == jnp.argmin(slope)).astype(slope.dtype)
            return jnp.where(dot(slope - slope.min(), previous) == 0, previous, corner)
        return None

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        gradients, domain, center = np.asarray(self.gradient), space.domain, space.center()
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        downhill = -gradients / np.where(lengths == 0, 1, lengths)
        if space.radius is None and isinstance(domain, Simplex):
            return 1.0 * (np.arange(space.dim) == gradients.argmin(axis=1)[:, None])
        if space.radius is None and isinstance(domain, Box):
            return np.where(
                gradients == 0, center, np.where(gradients > 0, domain.lower, domain.upper)
            )
        if space.radius is None and isinstance(domain, Ball):
            return np.asarray(domain.center) + float(domain.radius) * downhill
        # Proximal steps from ever further away, which end at the minimiser if there is one.
        size = float(
            space.radius or (domain.width(space.dim) if space.bounded else space.fallback_radius)
        )
        points = center + 0 * downhill
        for far in (1e2, 1e4, 1e6, 1e6):
            points = space.project(points + far * size * downhill)
        escaped = np.abs(points - center).max(axis=1, keepdims=True) > 1e3 * size
        return np.where(escaped, np.inf, points)


class Linearised(Linear):
    """A gradient that stands for a loss, which may be curved, and so is true only near the played point."""


def linear(gradient: Vector) -> Linear:
    """The loss `x -> <gradient, x>`, for when only a gradient of shape (d,) is at hand.

    It is a pytree, so it can be an argument of a jitted function.

    >>> float(sea.linear([1.0, 2.0])(jnp.array([3.0, 4.0])))
    11.0
    """
    return Linearised(jnp.asarray(gradient))


class PseudoHuber(Averageable):
    """`weight (sqrt(1 + |x - target|^2) - 1) + <tilt, x>`. Averageable while `target` stays put."""

    weight: Scalar
    target: Array
    tilt: Array

    def __call__(self, x: Array) -> Array:
        square = dot(x - self.target, x - self.target)
        return self.weight * (jnp.sqrt(1 + square) - 1) + dot(self.tilt, x)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        tilt = self.tilt / self.weight
        free = self.target - tilt / jnp.sqrt(1 - dot(tilt, tilt))
        return jnp.where(domain.contains(free) | ~tilt.any(), domain.project(free), jnp.nan)

    def _per_weight(self) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.target), np.asarray(self.tilt) / np.asarray(self.weight)[:, None]

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        if not space.unconstrained:
            return None
        target, tilt = self._per_weight()
        square = np.sum(tilt**2, axis=1, keepdims=True)
        return np.where(square >= 1, np.inf, target - tilt / np.sqrt(1 - square))

    def smooth_problem(self) -> SmoothProblem:
        target, tilt = self._per_weight()

        def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            height = np.sqrt(1 + np.sum((points - target) ** 2, axis=1))
            return height + np.sum(tilt * points, axis=1), (points - target) / height[
                :, None
            ] + tilt

        return SmoothProblem(oracle, target, np.asarray(self.weight))


class Quadratic(Averageable):
    """`curvature |x|^2 / 2 + <tilt, x> + level`."""

    curvature: Scalar
    tilt: Array
    level: Array

    def __call__(self, x: Array) -> Array:
        return dot(self.curvature / 2 * x + self.tilt, x) + self.level

    def prox(self, x: Array, step: Array) -> Array:
        return (x - step * self.tilt) / (1 + step * self.curvature)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        return domain.project(-self.tilt / self.curvature)

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        return space.project(-np.asarray(self.tilt) / np.asarray(self.curvature)[:, None])


class BinomialLogLoss(Averageable):
    """The negative log-likelihood of `successes[i]` and `failures[i]`, with x_i as their log-odds, summed."""

    successes: Array
    failures: Array

    def __call__(self, x: Array) -> Array:
        return dot(self.successes, jax.nn.softplus(-x)) + dot(self.failures, jax.nn.softplus(x))

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        log_odds = jnp.log(self.successes / self.failures)
        return jnp.where(domain.contains(log_odds), log_odds, jnp.nan)

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        log_odds = np.where(
            self.successes == self.failures, 0, np.log(self.successes) - np.log(self.failures)
        )
        return log_odds if space.unconstrained else None


class PiecewiseLinear(Averageable):
    """The function of one variable that is 0 at 0 and has slope `slopes[i]` on [i, i + 1). Not convex."""

    slopes: Array

    def __call__(self, x: Array) -> Array:
        into = x[0] - jnp.arange(len(self.slopes), dtype=x.dtype)
        return dot(self.slopes, jnp.where(into < 0, 0, jnp.where(into >= 1, 1, into)))

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        return jnp.argmin(jnp.pad(jnp.cumsum(self.slopes), (1, 0)))[None].astype(previous.dtype)

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        knots = np.arange(self.slopes.shape[1] + 1.0).clip(max=space.radius or np.inf)
        heights = np.pad(
            np.cumsum(np.asarray(self.slopes) * np.diff(knots), axis=1), ((0, 0), (1, 0))
        )
        return knots[heights.argmin(axis=1), None]


class LogWealth(Pytree):
    """The mean of `-ln <r, x>` over the first `days` rows r of `relatives`. Its minimiser is searched for."""

    relatives: Array | np.ndarray
    days: Scalar | None = None  # a number, so that another length compiles nothing

    def __call__(self, x: Array) -> Array:
        losses = -jnp.log(dot(jnp.asarray(self.relatives), x))
        return losses.mean(
            where=None if self.days is None else jnp.arange(len(losses)) < jnp.int32(self.days)
        )
