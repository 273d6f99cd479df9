"""`IIDQuadratic` and `IIDLogistic`: curved i.i.d. losses whose SEA quantities have closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import dot
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import below, signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import Environment, Measure
from sea_jax.geometry.domains import Ball, Domain, Projection, WholeSpace, farthest
from sea_jax.losses.families import BinomialLogLoss, Quadratic


class _Centered(Environment):
    """A stream whose expected loss is least at a point u with equal entries and norm `distance`."""

    dim: int = static(default=8)
    distance: Scalar = 1.0

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        checks.non_negative("distance", self.distance)

    @property
    def _minimiser_entry(self) -> Scalar:
        """The value of every entry of u."""
        return self.distance / math.sqrt(self.dim)


class IIDQuadratic(_Centered):
    """`f_t(x) = curvature |x - u - xi_t|^2 / 2`, for x of shape (dim,).

    u has equal entries and the norm `distance`. xi_t has random signs and the norm `noise`.

    >>> round(sea.envs.IIDQuadratic(distance=1.0, noise=0.5, domain=sea.Ball(2.0)).lipschitz, 6)
    3.5
    """

    noise: Scalar = 0.5
    curvature: Scalar = 1.0
    domain: Domain = Ball(2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("noise", self.noise)
        checks.positive("curvature", self.curvature)

    def _loss_around(self, center: Array, variance: Scalar) -> Quadratic:
        """Return `curvature (|x - center|^2 + variance) / 2`."""
        return Quadratic(
            curvature=self.curvature,
            tilt=-self.curvature * center,
            level=self.curvature * (dot(center, center) + variance) / 2,
        )

    def sample(self, state: object, key: Array, t: Array) -> Quadratic:
        random_signs = signs(key, self.dim, jnp.result_type(self.noise))
        center = self._minimiser_entry + self.noise / math.sqrt(self.dim) * random_signs
        return self._loss_around(center, variance=0)

    def expected(self, state: object, t: Array) -> Quadratic:
        minimiser = jnp.full(self.dim, self._minimiser_entry)
        return self._loss_around(minimiser, variance=self.noise**2)

    def _largest_expected_gradient(self) -> float:
        largest_distance = farthest(self.domain, self.dim, float(self._minimiser_entry))
        return float(self.curvature) * largest_distance

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        gradient_noise = float(self.curvature * self.noise)
        largest_gradient = self._largest_expected_gradient()
        kind = "bound" if isinstance(self.domain, Projection) else "exact"  # as `farthest` is
        return {
            "variance": Measure(rounds * gradient_noise**2),
            "variation": Measure(np.full(len(rounds), largest_gradient**2), kind),
            "deviation": Measure(rounds * gradient_noise),
            "gradient_sum": Measure(rounds * largest_gradient, kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return self._largest_expected_gradient() + self.curvature * self.noise

    @property
    def smoothness(self) -> Scalar:
        return self.curvature


class IIDLogistic(_Centered):
    """Logistic regression for x of shape (dim,), with labels drawn from a true model u.

    u has equal entries and the norm `distance`. Each example is a random coordinate vector, which
    is what gives closed forms. For dense features, use `Dataset(order="iid")`.

    >>> env = sea.envs.IIDLogistic(dim=1, distance=0.0)
    >>> env.measures(np.array([100]), None)["variance"].values.tolist()
    [25.0]
    """

    distance: Scalar = 3.0
    domain: Domain = WholeSpace()

    def sample(self, state: object, key: Array, t: Array) -> BinomialLogLoss:
        success_chance = jax.nn.sigmoid(self._minimiser_entry)
        dtype = success_chance.dtype
        is_chosen = jnp.arange(self.dim) == below(key, jnp.int32(self.dim))
        features = is_chosen.astype(dtype)
        # The draw is in float32 whatever the run's dtype, so that both dtypes see the same stream.
        uniform = jax.random.uniform(key, dtype=jnp.float32).astype(dtype)
        is_success = uniform < success_chance
        return BinomialLogLoss(
            successes=jnp.where(is_success, features, 0),
            failures=jnp.where(is_success, 0, features),
        )

    def expected(self, state: object, t: Array) -> BinomialLogLoss:
        def mean_counts(log_odds: Scalar) -> Array:
            return jnp.full(self.dim, jax.nn.sigmoid(log_odds) / self.dim)

        log_odds_of_success = self._minimiser_entry
        log_odds_of_failure = -self._minimiser_entry
        return BinomialLogLoss(
            successes=mean_counts(log_odds_of_success),
            failures=mean_counts(log_odds_of_failure),
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        # Each supremum is approached as the model grows sure of the rarer label, which a smaller
        # domain may not allow.
        kind = "exact" if isinstance(self.domain, WholeSpace) else "bound"
        success_chance = scipy.special.expit(float(self._minimiser_entry))
        squared_gradient = success_chance**2 / self.dim
        variance = success_chance - squared_gradient
        return {
            "variance": Measure(rounds * variance, kind),
            "variation": Measure(np.full(len(rounds), squared_gradient), kind),
            "deviation": Measure(rounds * math.sqrt(variance), "bound"),
            "gradient_sum": Measure(rounds * success_chance / math.sqrt(self.dim), kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return 1.0

    @property
    def smoothness(self) -> Scalar:
        # The sigmoid's slope is at most 1/4, and each coordinate is drawn once in `dim` rounds.
        return 0.25 / self.dim
