"""A sparse table that JAX can read one row at a time.

`envs.Dataset` holds sparse features as `SparseRows`, and calls `row` in each round. Models use
`from_scipy` to check new rows.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from sea_jax._core.pytree import Pytree, static

_INT32_LIMIT = 2**31


class SparseRows(Pytree):
    """Compressed sparse rows, padded so that every row can be read as a slice of one length.

    Attributes:
        values: Shape (entries + width,). The rows' entries in order, and then `width` zeros.
        columns: Shape (entries + width,). Each entry's column, and then `width` zeros.
        starts: Shape (rows + 1,). Where each row's entries begin, and where the last row's end.
        shape: The numbers of rows and of columns.
        width: The largest number of entries in a row, and at least 1.
    """

    values: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    shape: tuple[int, int] = static()
    width: int = static()

    @classmethod
    def from_scipy(
        cls, name: str, table: "scipy.sparse.sparray | scipy.sparse.spmatrix"
    ) -> "SparseRows":
        """Check and copy a SciPy matrix, which errors call `name`."""
        # Indices are int32, and the padding can double the number of entries.
        if table.ndim != 2 or 0 in table.shape or max(*table.shape, 2 * table.nnz) >= _INT32_LIMIT:
            raise ValueError(
                f"{name} must have shape (rows, columns), each from 1 to 2**31 - 1, "
                f"got {table.shape}"
            )
        matrix = scipy.sparse.csr_array(table, dtype=float, copy=True)
        matrix.sum_duplicates()
        _check_finite(name, matrix)
        row_sizes = np.diff(matrix.indptr)
        width = max(1, int(row_sizes.max()))
        return cls(
            values=np.pad(matrix.data, (0, width)),
            columns=np.pad(matrix.indices.astype(np.int32), (0, width)),
            starts=matrix.indptr.astype(np.int32),
            shape=matrix.shape,
            width=width,
        )

    def to_scipy(self) -> "scipy.sparse.csr_array":
        values = np.asarray(self.values[: -self.width])
        columns = np.asarray(self.columns[: -self.width])
        return scipy.sparse.csr_array((values, columns, np.asarray(self.starts)), self.shape)

    @property
    def size(self) -> int:
        """The number of stored values, with the padding."""
        return len(self.values)

    def squares(self) -> np.ndarray:
        """Return each row's squared norm, of shape (rows,), computed on the host."""
        row_count = self.shape[0]
        row_of_entry = np.repeat(np.arange(row_count), np.diff(self.starts))
        values = np.asarray(self.values, float)[: len(row_of_entry)]
        return np.bincount(row_of_entry, weights=values**2, minlength=row_count)

    def row(self, index: Array) -> tuple[Array, Array]:
        """Return a row's values and columns, each of shape (width,), padded with zero values."""
        start, end = lax.dynamic_slice_in_dim(self.starts, index, 2)
        values = lax.dynamic_slice_in_dim(self.values, start, self.width)
        columns = lax.dynamic_slice_in_dim(self.columns, start, self.width)
        is_in_row = jnp.arange(self.width, dtype=jnp.int32) < end - start
        return jnp.where(is_in_row, values, 0), columns

    def __matmul__(self, x: Array) -> Array:
        """Multiply by a vector of shape (columns,), giving shape (rows,)."""
        row_count = self.shape[0]
        row_of_entry = jnp.repeat(
            jnp.arange(row_count), jnp.diff(self.starts), total_repeat_length=self.size
        )
        products = self.values * x[self.columns]
        return jax.ops.segment_sum(products, row_of_entry, row_count, indices_are_sorted=True)


def _check_finite(name: str, matrix: "scipy.sparse.csr_array") -> None:
    bad_entries = np.flatnonzero(~np.isfinite(matrix.data))
    if not len(bad_entries):
        return
    entry = bad_entries[0]
    row = np.searchsorted(matrix.indptr, entry, "right") - 1
    value = "NaN" if np.isnan(matrix.data[entry]) else "an infinite value"
    place = f"row {row}, column {matrix.indices[entry]}"
    raise ValueError(f"{name} has {value} at {place} (counting from 0): drop or fill it")
