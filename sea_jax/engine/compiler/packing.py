"""Joining the small arrays of a loop's carry into one or two.

In a loop on a GPU, each array of the carry can cost a kernel to copy it. So the engine's loop for
accelerators carries `packing.pack(leaves)`, and unpacks that at the start of each round. No bit
changes on the way.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

_MOST_PACKED_ENTRIES = 256  # of one seed's array. A larger one is better updated in place.
_PACKED_DTYPES = (jnp.bool_, jnp.int32, jnp.uint32, jnp.float32, jnp.float64)


class Packing:
    """A layout for a list of arrays.

    Each small array becomes some rows of a table of shape (rows, seeds). There is one table for
    float64, and one of uint32 for the narrower dtypes. The other arrays stay as they are.

    Args:
        leaves: Arrays of the shapes and dtypes that will be packed.
        last: For each, whether it has the seeds on its last axis. Only those are packed.
    """

    def __init__(self, leaves: list[Array], last: list[bool]) -> None:
        self._shapes = [leaf.shape for leaf in leaves]
        self._dtypes = [leaf.dtype for leaf in leaves]

        indices_by_table: dict[str, list[int]] = {}
        self._unpacked_indices = []
        for index, leaf in enumerate(leaves):
            is_small = 0 < _row_count(leaf.shape) <= _MOST_PACKED_ENTRIES
            if last[index] and is_small and leaf.dtype in _PACKED_DTYPES:
                table = "float64" if leaf.dtype == jnp.float64 else "uint32"
                indices_by_table.setdefault(table, []).append(index)
            else:
                self._unpacked_indices.append(index)
        self._indices_of_tables = list(indices_by_table.values())

    def pack(self, leaves: list[Array]) -> list[Array]:
        """Return the tables, followed by the arrays that are not packed."""
        tables = []
        for indices in self._indices_of_tables:
            rows = [_to_rows(leaves[index]) for index in indices]
            tables.append(jnp.concatenate(rows))
        return tables + [leaves[index] for index in self._unpacked_indices]

    def unpack(self, packed: list[Array]) -> list[Array]:
        """The inverse of `pack`."""
        table_count = len(self._indices_of_tables)
        tables = packed[:table_count]
        leaves = dict(zip(self._unpacked_indices, packed[table_count:], strict=True))
        for table, indices in zip(tables, self._indices_of_tables, strict=True):
            start = 0
            for index in indices:
                shape = self._shapes[index]
                end = start + _row_count(shape)
                leaves[index] = _from_rows(table[start:end], shape, self._dtypes[index])
                start = end
        return [leaves[index] for index in range(len(self._shapes))]


def _row_count(shape: tuple[int, ...]) -> int:
    """The number of entries of one seed, in an array with the seeds last."""
    return math.prod(shape[:-1])


def _to_rows(leaf: Array) -> Array:
    """An array with the seeds last, as rows of its table."""
    rows = leaf.reshape(-1, leaf.shape[-1])
    if rows.dtype == jnp.float64:
        return rows
    if rows.dtype == jnp.bool_:
        return rows.astype(jnp.uint32)
    return lax.bitcast_convert_type(rows, jnp.uint32)


def _from_rows(rows: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
    """The inverse of `_to_rows`."""
    leaf = rows.reshape(shape)
    if dtype == jnp.bool_:
        return leaf != 0
    return lax.bitcast_convert_type(leaf, dtype)
