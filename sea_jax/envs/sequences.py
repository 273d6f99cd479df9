"""`FixedSequence` and `RandomOrder`: a given list of linear losses, in its own order or shuffled.

Their base class, `_Listed`, has all that does not depend on how the next row is drawn.
"""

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
    """Linear losses whose gradients are the rows of a table, gone through `passes` times."""

    gradients: np.ndarray
    passes: int = static(default=1)
    domain: Domain = Ball(1.0)

    def __post_init__(self) -> None:
        self._set(gradients=tables.as_matrix("gradients", self.gradients))
        self._set(passes=checks.count("passes", self.passes))
        super().__post_init__()

    @property
    def dim(self) -> int:
        return self.gradients.shape[1]

    @property
    def _order(self) -> Order:
        """The order of the rows, which each subclass gives."""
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
    """An oblivious adversary, which plays a given list of linear losses in order.

    Args:
        gradients: The losses' gradients, of shape (rows, dim).
        passes: How many times the list is gone through.
        domain: Where the comparator lies.

    >>> env = sea.envs.FixedSequence([[1.0], [-1.0]], passes=50)
    >>> float(sea.simulate(sea.OGD(sea.Ball(1.0), 1.0), env).variation[0, -1])
    397.0
    """

    @property
    def _order(self) -> Order:
        return Order("given", len(self.gradients))

    def expected(self, state: object, t: Array) -> Linear:
        gradients = jnp.asarray(self.gradients)
        row = (t - 1) % len(gradients)
        return Linear(gradients[row])

    def sample(self, state: object, key: Array, t: Array) -> Linear:
        return self.expected(state, t)


class _Pass(NamedTuple):
    """The state of `RandomOrder`. It gives F_t without reading the whole table in every round."""

    shuffle: Shuffle
    mean: Array  # of all the rows
    used: Array  # the sum of `row - mean` over the rows that this pass has used up


class RandomOrder(_Listed):
    """A given list of linear losses, shuffled anew in each pass.

    The SEA quantities are means over the shuffle.

    Args:
        gradients: The losses' gradients, of shape (rows, dim).
        passes: How many times the list is gone through.
        domain: Where the comparator lies.

    >>> env = sea.envs.RandomOrder([[1.0], [-1.0]], passes=3)
    >>> env.measures(np.array([6]), None)["variation"].values.tolist()
    [5.0]
    """

    @property
    def _order(self) -> Order:
        return Order("shuffled", len(self.gradients))

    def init(self, key: Array, x0: Array) -> _Pass:
        return _Pass(
            shuffle=Shuffle.first(key, len(self.gradients)),
            mean=jnp.mean(self.gradients, axis=0),
            used=jnp.zeros_like(x0),
        )

    def sample(self, state: _Pass, key: Array, t: Array) -> Linear:
        return Linear(jnp.asarray(self.gradients)[state.shuffle.current])

    def expected(self, state: _Pass, t: Array) -> Linear:
        # F_t is the mean of the rows left. Their offsets from `mean` add up to `-used`.
        row_count = len(self.gradients)
        rows_left = row_count - (t - 1) % row_count
        return Linear(state.mean - state.used / rows_left.astype(state.used.dtype))

    def advance(self, state: _Pass, key: Array, t: Array) -> _Pass:
        row_count = len(self.gradients)
        gradient = self.sample(state, key, t).gradient
        used = state.used + gradient - state.mean
        return _Pass(
            shuffle=state.shuffle.draw(key, t % row_count),
            mean=state.mean,
            used=jnp.where(t % row_count, used, 0),  # a new pass begins when the remainder is 0
        )
