"""The losses that the synthetic environments draw, each with its minimiser.

Their methods are those of `Averageable`. `__call__` and `round_minimiser` see one round's loss, in
compiled code. `minimiser` sees the mean loss on the host, where each field has a leading axis of
seeds. Implicit mirror descent (`learners/gradient/omd.py`) also uses `prox`, where a loss has it.
"""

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

# For a linear loss with no closed form. Both are in multiples of the space's size.
_PROXIMAL_STEP_LENGTHS = (1e2, 1e4, 1e6, 1e6)
_ESCAPE_DISTANCE = 1e3  # a point that ends further out shows that there is no minimiser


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
        """Return the y that minimises `step * self(y) + |y - x|^2 / 2`."""
        return x - step * jnp.asarray(self.gradient, x.dtype)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array | None:
        """Return the minimiser on a ball, a box or a simplex, and None on any other domain."""
        slope = jnp.asarray(self.gradient, previous.dtype)
        if isinstance(domain, Ball):
            center = jnp.asarray(domain.center)
            on_sphere = center - domain.radius * ratio(slope, norm(slope))
            return jnp.where(norm(slope) == 0, previous, on_sphere)
        if isinstance(domain, Box):
            is_tie = slope == 0
            corner = jnp.where(slope > 0, jnp.asarray(domain.lower), jnp.asarray(domain.upper))
            return jnp.where(is_tie, previous, corner)
        if isinstance(domain, Simplex):
            is_best = jnp.arange(len(slope)) == jnp.argmin(slope)
            vertex = is_best.astype(slope.dtype)
            is_tie = dot(slope - slope.min(), previous) == 0
            return jnp.where(is_tie, previous, vertex)
        return None

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        """Return each seed's minimiser in shape (seeds, d), with infinities where it has none."""
        gradients = np.asarray(self.gradient)
        domain = space.domain
        center = space.center()
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        downhill = -gradients / np.where(lengths == 0, 1, lengths)
        if space.radius is None:
            if isinstance(domain, Simplex):
                is_best = np.arange(space.dim) == gradients.argmin(axis=1)[:, None]
                return is_best.astype(float)
            if isinstance(domain, Box):
                corners = np.where(gradients > 0, domain.lower, domain.upper)
                return np.where(gradients == 0, center, corners)
            if isinstance(domain, Ball):
                return np.asarray(domain.center) + float(domain.radius) * downhill
        return _farthest_along(downhill, center, space)


def _farthest_along(directions: np.ndarray, center: np.ndarray, space: SearchSpace) -> np.ndarray:
    """Maximise `<direction, x>` over the space, by the proximal point method with growing steps.

    Args:
        directions: Of shape (seeds, d), with rows of length 1 or 0.
        center: The space's centre, from which the steps start.
        space: Any space.

    Returns:
        The points, of shape (seeds, d). A row is infinite if the space has no end in its direction.
    """
    if space.radius:
        size = float(space.radius)
    elif space.bounded:
        size = float(space.domain.width(space.dim))
    else:
        size = float(space.fallback_radius)

    points = center + 0 * directions
    for length in _PROXIMAL_STEP_LENGTHS:
        points = space.project(points + length * size * directions)
    distances = np.abs(points - center).max(axis=1, keepdims=True)
    return np.where(distances > _ESCAPE_DISTANCE * size, np.inf, points)


class Linearised(Linear):
    """A gradient that stands for a loss.

    That loss may be curved, so this one is true only near the played point.
    """


def linear(gradient: Vector) -> Linear:
    """The loss `x -> <gradient, x>`, for when only a gradient of shape (d,) is at hand.

    It is a pytree, so it can be an argument of a jitted function.

    >>> float(sea.linear([1.0, 2.0])(jnp.array([3.0, 4.0])))
    11.0
    """
    return Linearised(jnp.asarray(gradient))


class PseudoHuber(Averageable):
    """`weight (sqrt(1 + |x - target|^2) - 1) + <tilt, x>`.

    It is averageable as long as `target` is the same in every round. Over the whole space it has a
    minimiser only if `|tilt| < weight`.
    """

    weight: Scalar
    target: Array
    tilt: Array

    def __call__(self, x: Array) -> Array:
        squared_distance = dot(x - self.target, x - self.target)
        return self.weight * (jnp.sqrt(1 + squared_distance) - 1) + dot(self.tilt, x)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        tilt = self.tilt / self.weight
        unconstrained = self.target - tilt / jnp.sqrt(1 - dot(tilt, tilt))
        # With no tilt the loss grows with the distance alone, so the projection is the minimiser.
        formula_holds = domain.contains(unconstrained) | ~tilt.any()
        return jnp.where(formula_holds, domain.project(unconstrained), jnp.nan)

    def _tilt_per_weight(self) -> np.ndarray:
        """Return the mean loss's `tilt / weight`, of shape (seeds, d)."""
        return np.asarray(self.tilt) / np.asarray(self.weight)[:, None]

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        if not space.unconstrained:
            return None
        tilt = self._tilt_per_weight()
        squared_tilt = np.sum(tilt**2, axis=1, keepdims=True)
        points = np.asarray(self.target) - tilt / np.sqrt(1 - squared_tilt)
        return np.where(squared_tilt >= 1, np.inf, points)

    def smooth_problem(self) -> SmoothProblem:
        target = np.asarray(self.target)
        tilt = self._tilt_per_weight()

        def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            offsets = points - target
            heights = np.sqrt(1 + np.sum(offsets**2, axis=1))
            values = heights + np.sum(tilt * points, axis=1)
            gradients = offsets / heights[:, None] + tilt
            return values, gradients

        return SmoothProblem(oracle=oracle, start=target, scale=np.asarray(self.weight))


class Quadratic(Averageable):
    """`curvature |x|^2 / 2 + <tilt, x> + level`.

    It is isotropic, so its minimiser on any domain is the projection of the unconstrained one.
    """

    curvature: Scalar
    tilt: Array
    level: Array

    def __call__(self, x: Array) -> Array:
        return dot(self.curvature / 2 * x + self.tilt, x) + self.level

    def prox(self, x: Array, step: Array) -> Array:
        """Return the y that minimises `step * self(y) + |y - x|^2 / 2`."""
        return (x - step * self.tilt) / (1 + step * self.curvature)

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        return domain.project(-self.tilt / self.curvature)

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        unconstrained = -np.asarray(self.tilt) / np.asarray(self.curvature)[:, None]
        return space.project(unconstrained)


class LeastSquares(Averageable):
    """`x^T gram x / 2 + <tilt, x> + level`, which is a mean of squared errors."""

    gram: Array  # (d, d)
    tilt: Array
    level: Array

    @classmethod
    def of_row(cls, features: Array, target: Array) -> "LeastSquares":
        """Return `(<features, x> - target)^2 / 2`."""
        return cls(gram=jnp.outer(features, features), tilt=-target * features, level=target**2 / 2)

    def __call__(self, x: Array) -> Array:
        return dot(dot(self.gram, x) / 2 + self.tilt, x) + self.level

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        """Return the shortest least-squares solutions, if they all lie in the space."""
        gram = np.asarray(self.gram)
        if not np.isfinite(gram).all():
            return None
        # The rounds' terms may have been rounded to float32, so a smaller eigenvalue stands for 0.
        inverses = np.linalg.pinv(gram, rtol=np.finfo(np.float32).eps, hermitian=True)
        points = -np.einsum("sij,sj->si", inverses, self.tilt)
        return points if space.contains(points).all() else None

    def smooth_problem(self) -> SmoothProblem:
        tilt = np.asarray(self.tilt)

        def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            products = np.einsum("sij,sj->si", self.gram, points)
            return np.sum((products / 2 + tilt) * points, axis=1), products + tilt

        return SmoothProblem(oracle=oracle, start=np.zeros_like(tilt), scale=np.ones(len(tilt)))


class BinomialLogLoss(Averageable):
    """The negative log-likelihood of `successes[i]` and `failures[i]`, summed over i.

    Coordinate i of x is the log-odds of a success.
    """

    successes: Array
    failures: Array

    def __call__(self, x: Array) -> Array:
        on_successes = dot(self.successes, jax.nn.softplus(-x))
        on_failures = dot(self.failures, jax.nn.softplus(x))
        return on_successes + on_failures

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        log_odds = jnp.log(self.successes / self.failures)
        return jnp.where(domain.contains(log_odds), log_odds, jnp.nan)

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        if not space.unconstrained:
            return None
        log_odds = np.log(self.successes) - np.log(self.failures)
        # A coordinate with no trials would otherwise be NaN.
        return np.where(self.successes == self.failures, 0, log_odds)


class PiecewiseLinear(Averageable):
    """The function of one variable that is 0 at 0 and has slope `slopes[i]` on [i, i + 1).

    It is not convex. Its minimiser is found by comparing its values at the knots 0, 1, 2, ...
    """

    slopes: Array

    def __call__(self, x: Array) -> Array:
        past_knots = x[0] - jnp.arange(len(self.slopes), dtype=x.dtype)
        is_before = past_knots < 0
        covered = jnp.where(past_knots >= 1, 1, past_knots)  # how much of each piece is left of x
        return dot(self.slopes, jnp.where(is_before, 0, covered))

    def round_minimiser(self, domain: Domain, previous: Array) -> Array:
        heights = jnp.pad(jnp.cumsum(self.slopes), (1, 0))
        return jnp.argmin(heights)[None].astype(previous.dtype)

    def minimiser(self, space: SearchSpace) -> np.ndarray:
        pieces = self.slopes.shape[1]
        knots = np.arange(pieces + 1.0).clip(max=space.radius or np.inf)
        rises = np.asarray(self.slopes) * np.diff(knots)
        heights = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
        return knots[heights.argmin(axis=1), None]


class LogWealth(Pytree):
    """The mean of `-ln <r, x>` over the first `days` rows r of `relatives`.

    Its minimiser has no closed form, and is left to the search.
    """

    relatives: Array | np.ndarray  # the price relatives: (days, d), or (d,) for one day
    days: Scalar | None = None  # None for all; a leaf, so that another length compiles nothing

    def __call__(self, x: Array) -> Array:
        losses = -jnp.log(dot(jnp.asarray(self.relatives), x))
        if self.days is None:
            return losses.mean()
        is_counted = jnp.arange(len(losses)) < jnp.int32(self.days)
        return losses.mean(where=is_counted)
