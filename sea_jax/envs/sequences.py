"""A given list of linear losses, in its own order or a random one."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax.data import tables
from sea_jax.envs.base import Environment, Measure, own_length
from sea_jax.envs.orders import Order, Shuffle
from sea_jax.envs.row_measures import linear_measures
from sea_jax.geometry.domains import Ball, Domain
from sea_jax.losses import Linear


class _Listed(Environment):
    gradients: np.ndarray
    passes: int = static(default=1)
    domain: Domain = Ball(1.0)

    def __post_init__(self) -> None:
        self._set(
            gradients=tables.as_matrix("gradients", self.gradients),
            passes=checks.count("passes", self.passes),
        )
        super().__post_init__()

    @property
    def dim(self) -> int:
        return self.gradients.shape[1]

    @property
    def _order(self) -> Order:
        raise NotImplementedError

    def check_rounds(self, rounds: int | None) -> int:
        return own_length(rounds, self.passes * len(self.gradients), "raise passes")

    def average(self, rounds: int, expected: bool) -> Linear | None:
        shares = self._order.shares(rounds, expected)
        return None if shares is None else Linear(shares @ self.gradients)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        return linear_measures(self.gradients, self._order.name, rounds)

    @property
    def lipschitz(self) -> float:
        return float(np.linalg.norm(self.gradients, axis=1).max())

    @property
    def smoothness(self) -> float:
        return 0.0


class FixedSequence(_Listed):
    """An oblivious adversary: the linear losses whose gradients are the rows of `gradients`, (rounds, dim).

    >>> env = sea.envs.FixedSequence([[1.0], [-1.0]], passes=50)
    >>> float(sea.simulate(sea.OGD(sea.Ball(1.0), 1.0), env).variation[0, -1])
    397.0
    """

    @property
    def _order(self) -> Order:
        return Order("given", len(self.gradients))

    def expected(self, state: object, t: Array) -> Linear:
        return Linear(jnp.asarray(self.gradients)[(t - 1) % len(self.gradients)])

    def sample(self, state: object, key: Array, t: Array) -> Linear:
        return self.expected(state, t)


class _Pass(NamedTuple):
    shuffle: Shuffle
    mean: Array
    used: Array  # the sum of this pass's rows so far, each less the mean


class RandomOrder(_Listed):
    """The linear losses whose gradients are the rows of `gradients`, (rows, dim), reshuffled in each pass.

    The SEA quantities are means over the shuffle.

    >>> env = sea.envs.RandomOrder([[1.0], [-1.0]], passes=3)
    >>> env.measures(np.array([6]), None)["variation"].values.tolist()
    [5.0]
    """

    @property
    def _order(self) -> Order:
        return Order("shuffled", len(self.gradients))

    def init(self, key: Array, x0: Array) -> _Pass:
        return _Pass(
            Shuffle.first(key, len(self.gradients)),
            jnp.mean(self.gradients, axis=0),
            jnp.zeros_like(x0),
        )

    def sample(self, state: _Pass, key: Array, t: Array) -> Linear:
        return Linear(jnp.asarray(self.gradients)[state.shuffle.current])

    def expected(self, state: _Pass, t: Array) -> Linear:
        rows = len(self.gradients)
        return Linear(state.mean - state.used / (rows - (t - 1) % rows).astype(state.used.dtype))

    def advance(self, state: _Pass, key: Array, t: Array) -> _Pass:
        used = state.used + self.sample(state, key, t).gradient - state.mean
        return _Pass(
            state.shuffle.draw(key, t % len(self.gradients)),
            state.mean,
            jnp.where(t % len(self.gradients), used, 0),
        )
