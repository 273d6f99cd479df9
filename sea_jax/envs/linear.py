"""Linear losses `<mu_t + xi_t, x>`: a mean gradient mu_t, plus noise xi_t of known size.

`NoisyLinear` is the base of all such streams. The two here have a constant mean, and those whose
mean moves are in `scripted`.
"""

import math
from typing import Any

import numpy as np
import scipy
from jax import Array
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import Environment, Measure, StateT, check_rank, even_unit
from sea_jax.geometry.domains import Ball, Domain
from sea_jax.losses import Linear


class NoisyLinear(Environment[StateT]):
    """The base of the streams `f_t(x) = <mu_t + xi_t, x>`, for x of shape (dim,).

    The noise xi_t is `noise` times a unit vector of random signs. The mean mu_t is constant here. A
    subclass that moves it overrides `_mean` and `_sums`, and must keep `|mu_t| <= bias`.
    """

    dim: int = static(default=8)
    bias: Scalar = 0.5
    noise: Scalar = 0.5
    domain: Domain = Ball(1.0)

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        checks.non_negative("bias", self.bias)
        checks.non_negative("noise", self.noise)

    def _unit(self) -> Array:
        """Return the unit vector, of shape (dim,), whose entries' signs the noise flips."""
        return even_unit(self.dim, rank=None, like=self.noise)

    def _mean(self, state: StateT, t: Array) -> Array:
        """Return mu_t, of shape (dim,)."""
        return -self.bias * self._unit()

    def _sums(self, rounds: np.ndarray, tracked: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the two SEA quantities that depend on the mean, from the arguments of `measures`.

        Returns:
            The variation, which is the sum of `|mu_t - mu_{t-1}|^2` from `mu_0 = 0`, and the sum of
            `|mu_t|`. Each has shape (checkpoints,), or (seeds, checkpoints).
        """
        bias = float(self.bias)
        variation = np.full(len(rounds), bias**2)
        return variation, rounds * bias

    def expected(self, state: StateT, t: Array) -> Linear:
        return Linear(self._mean(state, t))

    def sample(self, state: StateT, key: Array, t: Array) -> Linear:
        unit = self._unit()
        mean = self._mean(state, t)
        noise = self.noise * unit * signs(key, self.dim, unit.dtype)
        return Linear(mean + noise)

    def measures(self, rounds: np.ndarray, tracked: Any) -> dict[str, Measure]:
        variation, gradient_sum = self._sums(rounds, tracked)
        noise = float(self.noise)
        return {
            "variance": Measure(rounds * noise**2),
            "variation": Measure(variation),
            "deviation": Measure(rounds * noise),
            "gradient_sum": Measure(gradient_sum),
        }

    @property
    def lipschitz(self) -> Scalar:
        return self.bias + self.noise

    @property
    def smoothness(self) -> Scalar:
        return 0.0


class IIDLinear(NoisyLinear):
    """I.i.d. linear losses on points of shape (dim,), with a mean gradient of norm `bias`.

    The noise has norm `noise`. Gradients fill the first `rank` coordinates, or by default all of
    them. Unlike `dim`, `rank` can be swept.

    >>> sea.envs.IIDLinear(dim=8, bias=0.25, noise=0.5, rank=2).lipschitz
    0.75
    """

    rank: Scalar | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rank(self.rank, self.dim)

    def _unit(self) -> Array:
        return even_unit(self.dim, self.rank, like=self.noise)


class RandomSigns(NoisyLinear):
    """The stream of the lower bound: gradients of norm `noise` with random signs.

    Points have shape (dim,). Every learner's expected loss is 0, so on a ball about the origin all
    learners have the same expected regret.

    >>> sea.envs.RandomSigns().lower_bound([1, 2, 4]).round(3).tolist()
    [1.0, 1.0, 1.5]
    """

    dim: int = static(default=1)
    bias: Scalar = 0.0
    noise: Scalar = 1.0

    def lower_bound(self, rounds: ArrayLike) -> np.ndarray:
        """Return a number that no learner's expected regret after `rounds` is below.

        In one dimension, it is exactly every learner's expected regret.
        """
        if not isinstance(self.domain, Ball) or self.bias != 0:
            raise ValueError("lower_bound needs a Ball for the domain, and a bias of 0")
        # After 2k - 1 or 2k steps, a random walk's mean distance from its start is
        # 2 Gamma(k + 1/2) / (Gamma(k) sqrt(pi)).
        k = np.ceil(np.asarray(rounds) / 2)
        log_gamma_ratio = scipy.special.gammaln(k + 0.5) - scipy.special.gammaln(k)
        mean_distance = 2 * np.exp(log_gamma_ratio) / math.sqrt(math.pi)
        return float(self.domain.radius * self.noise) * mean_distance
