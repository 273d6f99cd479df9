"""The orders in which the rows of a table can arrive."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.random_streams import below

ORDERS = ("given", "shuffled", "iid")


class Shuffle(NamedTuple):
    """A Fisher-Yates shuffle, one swap a round. The rows before this round's place are used up."""

    rows: Array
    current: Array

    @classmethod
    def first(cls, key: Array, rows: int) -> "Shuffle":
        return cls(jnp.arange(rows, dtype=jnp.int32), jnp.int32(0)).draw(key, jnp.int32(0))

    def draw(self, key: Array, place: Array) -> "Shuffle":
        places = jnp.stack([place, place + below(key, len(self.rows) - place)])
        pair = self.rows[places]
        return Shuffle(self.rows.at[places].set(pair[::-1]), pair[1])


OrderState: TypeAlias = Shuffle | tuple[()]
"""Only a shuffle has anything to remember."""


class Order(NamedTuple):
    """One of `ORDERS` over `rows` rows."""

    name: str
    rows: int

    def init(self, key: Array) -> OrderState:
        if self.name != "shuffled":
            return ()
        return Shuffle.first(key, self.rows)

    def advance(self, state: OrderState, key: Array, t: Array) -> OrderState:
        return state.draw(key, t % self.rows) if isinstance(state, Shuffle) else state

    def row(self, state: OrderState, key: Array, t: Array) -> Array:
        if self.name == "iid":
            return below(key, jnp.int32(self.rows))
        return state.current if isinstance(state, Shuffle) else (t - 1) % self.rows

    def chances(self, state: OrderState, t: Array, dtype: DTypeLike) -> Array:
        """The probability of each row in round t of a random order, given the rounds before."""
        if not isinstance(state, Shuffle):
            return jnp.full(self.rows, 1 / self.rows, dtype)
        used = (t - 1) % self.rows
        left = (jnp.arange(self.rows) >= used).astype(dtype) / (self.rows - used).astype(dtype)
        return jnp.zeros_like(left).at[state.rows].set(left, unique_indices=True)

    def shares(self, rounds: int, expected: bool) -> np.ndarray | None:
        """Each row's share of the whole run, if that is the same for every seed."""
        passes, extra = divmod(rounds, self.rows)
        if self.name == "given":
            return (passes + (np.arange(self.rows) < extra)) / rounds
        even = expected if self.name == "iid" else not expected and extra == 0
        return np.full(self.rows, 1 / self.rows) if even else None


def cycled(per_round: np.ndarray, rounds: np.ndarray, first: float | None = None) -> np.ndarray:
    """Running sums, at `rounds`, of a sequence that repeats; `first` replaces its term in round 1."""
    sums = np.concatenate([[0], np.cumsum(per_round)])
    passes, extra = np.divmod(rounds, len(per_round))
    return passes * sums[-1] + sums[extra] + (0 if first is None else first - per_round[0])
