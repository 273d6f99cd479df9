"""Reading and writing a few rows of an array that has one row for each member.

The rows are known when the code is traced. Both functions choose the operations that XLA runs
fastest, which plain indexing does not give.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from sea_jax.learners.auto import constants


def take_rows(array: Array, places: Sequence[int]) -> Array:
    """Return `array[places]`."""
    if len(places) == 2 and 0 <= places[0] < places[1]:
        # XLA vectorises a slice, but not a concatenation.
        first, last = places
        return lax.slice_in_dim(array, first, last + 1, stride=last - first)
    return jnp.stack([array[place] for place in places])


def put_rows(array: Array, places: Sequence[int], rows: Array, *, only_if: Array) -> Array:
    """Return `array` with `rows` at `places` if the scalar `only_if` is true, and else as it is."""
    if array.shape[-1] >= constants.LONG_ROW:
        # Writes in place save copying long rows.
        written = array
        for place, row in zip(places, rows, strict=True):
            written = lax.dynamic_update_index_in_dim(written, row, place, 0)
        return jnp.where(only_if, written, array)

    # For short rows a mask is quicker, and keeps the round one kernel.
    for place, row in zip(places, rows, strict=True):
        row_numbers = lax.broadcasted_iota(jnp.int32, array.shape, 0)
        target = jnp.where(only_if, jnp.int32(place), -1)  # -1 matches no row
        array = jnp.where(row_numbers == target, jnp.broadcast_to(row, array.shape), array)
    return array
