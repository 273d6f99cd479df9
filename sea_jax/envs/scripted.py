"""Linear losses whose mean an adversary moves: by corruption, drift, switches, or watching the learner."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio
from sea_jax._core.types import Scalar
from sea_jax.envs.linear import NoisyLinear


class Corrupted(NoisyLinear):
    """`IIDLinear`, with the mean reversed in even rounds until the corruptions' norms add up to `budget`.

    Points have shape (dim,), and regret is on the corrupted losses.

    >>> env = sea.envs.Corrupted(bias=0.5, budget=10.0)
    >>> env.measures(np.array([1000]), None)["variation"].values.tolist()
    [20.25]
    """

    budget: Scalar = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("bias", self.bias)
        checks.non_negative("budget", self.budget)

    def _mean(self, state: object, t: Array) -> Array:
        unit = self._unit()
        left = self.budget - 2 * self.bias * (t // 2 - 1).astype(unit.dtype)
        return (jnp.where(t % 2 == 0, jnp.clip(left, 0, 2 * self.bias), 0) - self.bias) * unit

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        whole, rest = divmod(float(self.budget), 2 * bias)

        def squares(corruptions: np.ndarray) -> np.ndarray:
            return np.minimum(corruptions, whole) * 4 * bias**2 + (corruptions > whole) * rest**2

        # Each corruption moves the mean once as it comes and once as it goes.
        variation = bias**2 + squares(rounds // 2) + squares((rounds - 1) // 2)
        return variation, rounds * bias + (rounds // 2 > whole) * (abs(bias - rest) - bias)


class SlowDrift(NoisyLinear):
    """Noisy linear losses on points of shape (dim,), whose mean turns by `speed` radians a round.

    >>> env = sea.envs.SlowDrift(bias=1.0, speed=0.01)
    >>> env.measures(np.array([10_001]), None)["variation"].values.round(3).tolist()
    [2.0]
    """

    speed: Scalar = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("dim", self.dim, least=2)
        checks.non_negative("speed", self.speed)

    def _mean(self, state: object, t: Array) -> Array:
        angle = self.speed * (t - 1).astype(self._unit().dtype)
        return -self.bias * jnp.pad(jnp.stack([jnp.cos(angle), jnp.sin(angle)]), (0, self.dim - 2))

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        return bias**2 * (1 + (rounds - 1) * 4 * np.sin(float(self.speed) / 2) ** 2), rounds * bias


class Switching(NoisyLinear):
    """Noisy linear losses on points of shape (dim,), whose mean reverses every `period` rounds.

    After `switches` reversals it stays as it is.

    >>> env = sea.envs.Switching(bias=1.0, switches=3, period=10)
    >>> env.measures(np.array([10, 11, 1000]), None)["variation"].values.tolist()
    [1.0, 5.0, 13.0]
    """

    switches: Scalar = 4
    period: Scalar = 250

    def __post_init__(self) -> None:
        super().__post_init__()
        if not checks.is_traced(self):
            checks.count(
                "switches", self.switches, least=0, most=2**24
            )  # float32 holds these exactly
            checks.count("period", self.period, most=2**24)

    def _mean(self, state: object, t: Array) -> Array:
        switches, period = (jnp.asarray(n).astype(jnp.int32) for n in (self.switches, self.period))
        return (
            jnp.where(jnp.minimum((t - 1) // period, switches) % 2 == 0, -self.bias, self.bias)
            * self._unit()
        )

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        return bias**2 * (
            1 + 4 * np.minimum((rounds - 1) // int(self.period), int(self.switches))
        ), rounds * bias


class _AdversaryState(NamedTuple):
    mean: Array  # the coming round's
    last: Array
    variation: Sum


class Adaptive(NoisyLinear):
    """An adversary that points the mean gradient, of norm `bias`, at wherever the learner last played.

    Points have shape (dim,). The stream depends on the learner, and `result.variation` on the seed.

    >>> result = sea.simulate(sea.OGD(sea.Ball(1.0), 1.0), sea.envs.Adaptive(dim=1, noise=0.0), rounds=50)
    >>> bool(result.variation[0, -1] > 10)
    True
    """

    def init(self, key: Array, x0: Array) -> _AdversaryState:
        return _AdversaryState(self.bias * self._unit(), jnp.zeros_like(x0), Sum.zero(x0.dtype))

    def _mean(self, state: _AdversaryState, t: Array) -> Array:
        return state.mean

    def observe(self, state: _AdversaryState, x: Array, t: Array) -> _AdversaryState:
        change = state.mean - state.last
        aimed = jnp.where(norm(x) > 0, self.bias * ratio(x, norm(x)), state.mean)
        return _AdversaryState(aimed, state.mean, state.variation.plus(dot(change, change)))

    def track(self, state: _AdversaryState) -> Array:
        return state.variation.value

    def _sums(self, rounds: np.ndarray, tracked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tracked, rounds * float(self.bias)
