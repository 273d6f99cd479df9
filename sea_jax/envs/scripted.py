"""Noisy linear losses whose mean gradient an adversary moves.

`Corrupted`, `SlowDrift` and `Switching` follow a script, and `Adaptive` watches the learner. Each
is a `NoisyLinear`, and so defines only the mean, `_mean`, and its two running sums, `_sums`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio
from sea_jax._core.types import Scalar
from sea_jax.envs.base import LARGEST_EXACT_COUNT, as_count
from sea_jax.envs.linear import NoisyLinear


class Corrupted(NoisyLinear):
    """`IIDLinear`, with the mean reversed in even rounds until a budget is spent.

    The norms of the corruptions add up to `budget`, so the last reversal may be a partial one.
    Points have shape (dim,), and regret is measured on the corrupted losses.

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
        earlier_even_rounds = (t // 2 - 1).astype(unit.dtype)  # if t itself is even
        # A full reversal costs twice the bias.
        budget_left = self.budget - 2 * self.bias * earlier_even_rounds
        is_even = t % 2 == 0
        affordable = jnp.clip(budget_left, 0, 2 * self.bias)
        corruption = jnp.where(is_even, affordable, 0)
        return (corruption - self.bias) * unit

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        # The budget pays for some full reversals, and then for one corruption of the remainder.
        full_reversals, remainder = divmod(float(self.budget), 2 * bias)

        def squared_corruptions(even_rounds: np.ndarray) -> np.ndarray:
            """Return the sum of the corruptions' squared norms in so many even rounds."""
            from_full = np.minimum(even_rounds, full_reversals) * 4 * bias**2
            from_remainder = np.where(even_rounds > full_reversals, remainder**2, 0)
            return from_full + from_remainder

        # Each corruption moves the mean once as it comes, and once as it goes in the next round.
        begun = rounds // 2
        ended = (rounds - 1) // 2
        variation = bias**2 + squared_corruptions(begun) + squared_corruptions(ended)
        # Only the partial corruption changes the mean's norm.
        change_of_norm = np.where(begun > full_reversals, abs(bias - remainder) - bias, 0)
        return variation, rounds * bias + change_of_norm


class SlowDrift(NoisyLinear):
    """Noisy linear losses on points of shape (dim,), whose mean rotates by `speed` radians a round.

    The mean lies in the plane of the first two coordinates.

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
        in_plane = jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        direction = jnp.pad(in_plane, (0, self.dim - 2))
        return -self.bias * direction

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        # After round 1, the mean moves along a chord of length `2 bias sin(speed / 2)`.
        half_angle_sine = np.sin(float(self.speed) / 2)
        variation = bias**2 * (1 + (rounds - 1) * 4 * half_angle_sine**2)
        return variation, rounds * bias


class Switching(NoisyLinear):
    """Noisy linear losses on points of shape (dim,), whose mean reverses every `period` rounds.

    After `switches` reversals, the mean stays as it is.

    >>> env = sea.envs.Switching(bias=1.0, switches=3, period=10)
    >>> env.measures(np.array([10, 11, 1000]), None)["variation"].values.tolist()
    [1.0, 5.0, 13.0]
    """

    switches: Scalar = 4
    period: Scalar = 250

    def __post_init__(self) -> None:
        super().__post_init__()
        if not checks.is_traced(self):
            checks.count("switches", self.switches, least=0, most=LARGEST_EXACT_COUNT)
            checks.count("period", self.period, most=LARGEST_EXACT_COUNT)

    def _mean(self, state: object, t: Array) -> Array:
        switches = as_count(self.switches)
        period = as_count(self.period)
        switches_so_far = jnp.minimum((t - 1) // period, switches)
        signed_bias = jnp.where(switches_so_far % 2 == 0, -self.bias, self.bias)
        return signed_bias * self._unit()

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        switches_so_far = np.minimum((rounds - 1) // int(self.period), int(self.switches))
        variation = bias**2 * (1 + 4 * switches_so_far)
        return variation, rounds * bias


class _AdversaryState(NamedTuple):
    """The state of `Adaptive` before round t."""

    mean: Array  # mu_t
    last: Array  # mu_{t-1}
    variation: Sum  # over the rounds before t


class Adaptive(NoisyLinear):
    """An adversary that points the mean gradient, of norm `bias`, at where the learner last played.

    Points have shape (dim,). The stream depends on the learner, and `result.variation` depends on
    the seed.

    >>> env = sea.envs.Adaptive(dim=1, noise=0.0)
    >>> result = sea.simulate(sea.OGD(sea.Ball(1.0), 1.0), env, rounds=50)
    >>> bool(result.variation[0, -1] > 10)
    True
    """

    def init(self, key: Array, x0: Array) -> _AdversaryState:
        return _AdversaryState(
            mean=self.bias * self._unit(),
            last=jnp.zeros_like(x0),
            variation=Sum.zero(x0.dtype),
        )

    def _mean(self, state: _AdversaryState, t: Array) -> Array:
        return state.mean

    def observe(self, state: _AdversaryState, x: Array, t: Array) -> _AdversaryState:
        change = state.mean - state.last
        has_direction = norm(x) > 0
        towards_x = self.bias * ratio(x, norm(x))
        return _AdversaryState(
            mean=jnp.where(has_direction, towards_x, state.mean),
            last=state.mean,
            variation=state.variation.plus(dot(change, change)),
        )

    def track(self, state: _AdversaryState) -> Array:
        return state.variation.value

    def _sums(self, rounds: np.ndarray, tracked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tracked, rounds * float(self.bias)
