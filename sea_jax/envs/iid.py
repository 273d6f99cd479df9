"""Curved i.i.d. losses whose SEA quantities have closed forms."""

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
    """The expected loss is least at u, whose entries are equal and whose norm is `distance`."""

    dim: int = static(default=8)
    distance: Scalar = 1.0

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        checks.non_negative("distance", self.distance)

    @property
    def _entry(self) -> Scalar:
        return self.distance / math.sqrt(self.dim)


class IIDQuadratic(_Centered):
    """`curvature |x - u - xi_t|^2 / 2` for x of shape (dim,), with `|u| = distance` and `|xi_t| = noise`.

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

    def _about(self, center: Array, spread: Scalar) -> Quadratic:
        return Quadratic(
            self.curvature,
            -self.curvature * center,
            self.curvature * (dot(center, center) + spread) / 2,
        )

    def sample(self, state: object, key: Array, t: Array) -> Quadratic:
        flips = signs(key, self.dim, jnp.result_type(self.noise))
        return self._about(self._entry + self.noise / math.sqrt(self.dim) * flips, 0)

    def expected(self, state: object, t: Array) -> Quadratic:
        return self._about(jnp.full(self.dim, self._entry), self.noise**2)

    def _steepest(self) -> float:
        return float(self.curvature) * farthest(self.domain, self.dim, float(self._entry))

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        noise, steepest = float(self.curvature * self.noise), self._steepest()
        kind = "bound" if isinstance(self.domain, Projection) else "exact"
        return {
            "variance": Measure(rounds * noise**2),
            "variation": Measure(np.full(len(rounds), steepest**2), kind),
            "deviation": Measure(rounds * noise),
            "gradient_sum": Measure(rounds * steepest, kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return self._steepest() + self.curvature * self.noise

    @property
    def smoothness(self) -> Scalar:
        return self.curvature


class IIDLogistic(_Centered):
    """Logistic regression for x of shape (dim,), with labels drawn from the model u, `|u| = distance`.

    Each example is a random coordinate vector, which is what gives closed forms. For dense features, use
    `Dataset(order="iid")`.

    >>> sea.envs.IIDLogistic(dim=1, distance=0.0).measures(np.array([100]), None)["variance"].values.tolist()
    [25.0]
    """

    distance: Scalar = 3.0
    domain: Domain = WholeSpace()

    def sample(self, state: object, key: Array, t: Array) -> BinomialLogLoss:
        chance = jax.nn.sigmoid(self._entry)
        chosen = (jnp.arange(self.dim) == below(key, jnp.int32(self.dim))).astype(chance.dtype)
        success = jax.random.uniform(key, dtype=jnp.float32).astype(chance.dtype) < chance
        return BinomialLogLoss(jnp.where(success, chosen, 0), jnp.where(success, 0, chosen))

    def expected(self, state: object, t: Array) -> BinomialLogLoss:
        return BinomialLogLoss(
            *(jnp.full(self.dim, jax.nn.sigmoid(z) / self.dim) for z in (self._entry, -self._entry))
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        # Each supremum is approached as the model grows sure of the rarer label.
        p, kind = (
            scipy.special.expit(float(self._entry)),
            "exact" if isinstance(self.domain, WholeSpace) else "bound",
        )
        variance = p - p**2 / self.dim
        return {
            "variance": Measure(rounds * variance, kind),
            "variation": Measure(np.full(len(rounds), p**2 / self.dim), kind),
            "deviation": Measure(rounds * math.sqrt(variance), "bound"),
            "gradient_sum": Measure(rounds * p / math.sqrt(self.dim), kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return 1.0

    @property
    def smoothness(self) -> Scalar:
        return 0.25 / self.dim
