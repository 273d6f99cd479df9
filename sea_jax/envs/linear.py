"""Linear losses `<mu_t + xi_t, x>`: a mean that follows a script, plus noise of known size."""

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
    """`|mu_t| <= bias`, and `xi_t` is `noise` times a unit vector of random signs."""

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
        """The unit vector whose entries the noise flips."""
        return even_unit(self.dim, None, self.noise)

    def _mean(self, state: StateT, t: Array) -> Array:
        return -self.bias * self._unit()

    def _sums(self, rounds: np.ndarray, tracked: Any) -> tuple[np.ndarray, np.ndarray]:
        """The sums of `|mu_t - mu_{t-1}|^2`, from `mu_0 = 0`, and of `|mu_t|`."""
        return np.full(len(rounds), float(self.bias) ** 2), rounds * float(self.bias)

    def expected(self, state: StateT, t: Array) -> Linear:
        return Linear(self._mean(state, t))

    def sample(self, state: StateT, key: Array, t: Array) -> Linear:
        unit = self._unit()
        return Linear(self._mean(state, t) + self.noise * unit * signs(key, self.dim, unit.dtype))

    def measures(self, rounds: np.ndarray, tracked: Any) -> dict[str, Measure]:
        variation, gradient_sum = self._sums(rounds, tracked)
        return {
            "variance": Measure(rounds * float(self.noise) ** 2),
            "variation": Measure(variation),
            "deviation": Measure(rounds * float(self.noise)),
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

    The noise has norm `noise`. Gradients fill the first `rank` coordinates, by default all; `rank` can be swept.

    >>> sea.envs.IIDLinear(dim=8, bias=0.25, noise=0.5, rank=2).lipschitz
    0.75
    """

    rank: Scalar | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rank(self.rank, self.dim)

    def _unit(self) -> Array:
        return even_unit(self.dim, self.rank, self.noise)


class RandomSigns(NoisyLinear):
    """The lower bound's stream: gradients of norm `noise` with random signs, for points of shape (dim,).

    No learner's expected loss differs from 0, so on a ball about the origin all have the same expected regret.

    >>> sea.envs.RandomSigns().lower_bound([1, 2, 4]).round(3).tolist()
    [1.0, 1.0, 1.5]
    """

    dim: int = static(default=1)
    bias: Scalar = 0.0
    noise: Scalar = 1.0

    def lower_bound(self, rounds: ArrayLike) -> np.ndarray:
        """No learner's expected regret after `rounds` is below this. It is exact in one dimension."""
        if not isinstance(self.domain, Ball) or self.bias != 0:
            raise ValueError("lower_bound needs a Ball for the domain, and a bias of 0")
        half = np.ceil(np.asarray(rounds) / 2)
        walk = (
            2
            * np.exp(scipy.special.gammaln(half + 0.5) - scipy.special.gammaln(half))
            / math.sqrt(math.pi)
        )
        return float(self.domain.radius * self.noise) * walk
