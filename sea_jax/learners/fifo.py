"""A queue of the last few gradients, for `Delayed` and for the hint rule `Periodic`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

LONGEST = 2**24

# Moving every row along keeps a round in the quick forms of the loop. With more numbers than this,
# it is quicker to overwrite the oldest row where it lies.
_MOST_NUMBERS_SHIFTED = 2**14


class Queue(NamedTuple):
    """The last `length` vectors that were pushed. It starts full of zeros."""

    rows: Array  # (length, d)
    pushes: Array  # (), int32

    @classmethod
    def zero(cls, length: int, like: Array) -> "Queue":
        return cls(rows=jnp.zeros((length, len(like)), like.dtype), pushes=jnp.int32(0))

    @property
    def _is_ring(self) -> bool:
        return self.rows.size > _MOST_NUMBERS_SHIFTED

    def oldest(self) -> Array:
        """Return the vector that the next push will drop."""
        if self._is_ring:
            return lax.dynamic_index_in_dim(self.rows, self.pushes % len(self.rows), keepdims=False)
        return self.rows[0]

    def pushed(self, vector: Array) -> "Queue":
        """Return the queue with `vector` in place of the oldest."""
        if self._is_ring:
            slot = self.pushes % len(self.rows)
            rows = lax.dynamic_update_index_in_dim(self.rows, vector, slot, axis=0)
        else:
            rows = jnp.concatenate([self.rows[1:], vector[None]])
        return Queue(rows=rows, pushes=self.pushes + 1)
