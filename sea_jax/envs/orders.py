"""The orders in which the rows of a table can arrive.

`Dataset`, `FixedSequence` and `RandomOrder` each play one row of a table in a round. `Order` says
which row that is, and how often each row comes in a run. A *pass* is as many rounds as there are
rows.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.random_streams import below

ORDERS = ("given", "shuffled", "iid")
"""In the table's own order, shuffled anew for each pass, or drawn with replacement."""


class Shuffle(NamedTuple):
    """The state of a Fisher-Yates shuffle that makes one swap in each round.

    Attributes:
        rows: A permutation of the rows' numbers, of shape (rows,). Those that this pass has used up
            come first, then this round's, and then those still to come.
        current: The number of this round's row.
    """

    rows: Array
    current: Array

    @classmethod
    def first(cls, key: Array, rows: int) -> "Shuffle":
        """Return the state for round 1, in which the first row has been drawn."""
        unshuffled = cls(rows=jnp.arange(rows, dtype=jnp.int32), current=jnp.int32(0))
        return unshuffled.draw(key, jnp.int32(0))

    def draw(self, key: Array, place: Array) -> "Shuffle":
        """Draw the next row from those at index `place` and later, and swap it to `place`."""
        drawn_place = place + below(key, len(self.rows) - place)
        places = jnp.stack([place, drawn_place])
        pair = self.rows[places]
        swapped = self.rows.at[places].set(pair[::-1])
        return Shuffle(rows=swapped, current=pair[1])


OrderState: TypeAlias = Shuffle | tuple[()]
"""The state of an `Order`. Only a shuffle has anything to remember."""


class Order(NamedTuple):
    """An order over the rows of a table. Its `init` and `advance` serve as an environment's.

    Attributes:
        name: One of `ORDERS`.
        rows: The number of rows.
    """

    name: str
    rows: int

    def init(self, key: Array) -> OrderState:
        """Return the state for round 1."""
        if self.name == "shuffled":
            return Shuffle.first(key, self.rows)
        return ()

    def advance(self, state: OrderState, key: Array, t: Array) -> OrderState:
        """Return the state for round t + 1."""
        if isinstance(state, Shuffle):
            return state.draw(key, t % self.rows)
        return state

    def row(self, state: OrderState, key: Array, t: Array) -> Array:
        """Return the number of round t's row, as an int32 scalar."""
        if self.name == "iid":
            return below(key, jnp.int32(self.rows))
        if isinstance(state, Shuffle):
            return state.current
        return (t - 1) % self.rows

    def chances(self, state: OrderState, t: Array, dtype: DTypeLike) -> Array:
        """Return each row's probability in round t of a random order, given the rounds before.

        The shape is (rows,). The "given" order is not random, and must not call this.
        """
        if not isinstance(state, Shuffle):
            return jnp.full(self.rows, 1 / self.rows, dtype)
        used_count = (t - 1) % self.rows
        is_unused = jnp.arange(self.rows) >= used_count
        chance_by_place = is_unused.astype(dtype) / (self.rows - used_count).astype(dtype)
        chance_by_row = jnp.zeros_like(chance_by_place)
        return chance_by_row.at[state.rows].set(chance_by_place, unique_indices=True)

    def shares(self, rounds: int, expected: bool) -> np.ndarray | None:
        """Return each row's weight in the mean loss of a run, or None if it depends on the seed.

        Args:
            rounds: The length of the run.
            expected: Whether the mean is of the expected losses F_t, and not of the drawn f_t.

        Returns:
            Weights of shape (rows,) that add up to 1, or None.
        """
        whole_passes, extra_rounds = divmod(rounds, self.rows)
        if self.name == "given":
            visits = np.full(self.rows, whole_passes)
            visits[:extra_rounds] += 1
            return visits / rounds

        # With replacement, the draws depend on the seed, but every F_t is the mean of all rows.
        is_iid_mean = self.name == "iid" and expected
        # In a shuffle, F_t depends on the seed, but a whole pass draws every row once.
        is_whole_shuffle = self.name == "shuffled" and not expected and extra_rounds == 0
        if is_iid_mean or is_whole_shuffle:
            return np.full(self.rows, 1 / self.rows)
        return None


def cycled(per_round: np.ndarray, rounds: np.ndarray, first: float | None = None) -> np.ndarray:
    """Return the running sums of a sequence that repeats in every pass.

    Args:
        per_round: The terms of one pass, of shape (rows,).
        rounds: The rounds after which to take the sums, of shape (checkpoints,).
        first: If given, it replaces the term of round 1, in the first pass only.

    Returns:
        The sums, of shape (checkpoints,).
    """
    sums_in_pass = np.concatenate([[0], np.cumsum(per_round)])
    whole_passes, extra_rounds = np.divmod(rounds, len(per_round))
    sums = whole_passes * sums_in_pass[-1] + sums_in_pass[extra_rounds]
    if first is None:
        return sums
    return sums + (first - per_round[0])
