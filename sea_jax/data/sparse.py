"""A sparse table that JAX can read one row at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from sea_jax._core.pytree import Pytree, static


class SparseRows(Pytree):
    """Compressed rows. `values` and `columns` end in `width` zeros, so any row is one slice of that width."""

    values: np.ndarray
    columns: np.ndarray
    starts: np.ndarray  # (rows + 1,)
    shape: tuple[int, int] = static()
    width: int = static()

    @classmethod
    def from_scipy(
        cls, name: str, table: "scipy.sparse.sparray | scipy.sparse.spmatrix"
    ) -> "SparseRows":
        if table.ndim != 2 or 0 in table.shape or max(*table.shape, 2 * table.nnz) >= 2**31:
            raise ValueError(
                f"{name} must have shape (rows, columns), each from 1 to 2**31 - 1, got {table.shape}"
            )
        matrix = scipy.sparse.csr_array(table, dtype=float, copy=True)
        matrix.sum_duplicates()
        for entry in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
            row = np.searchsorted(matrix.indptr, entry, "right") - 1
            value = "NaN" if np.isnan(matrix.data[entry]) else "an infinite value"
            place = f"row {row}, column {matrix.indices[entry]}"
            raise ValueError(f"{name} has {value} at {place} (counting from 0): drop or fill it")
        width = max(1, int(np.diff(matrix.indptr).max()))
        values, columns = (
            np.pad(part, (0, width)) for part in (matrix.data, matrix.indices.astype(np.int32))
        )
        return cls(values, columns, matrix.indptr.astype(np.int32), matrix.shape, width)

    def to_scipy(self) -> "scipy.sparse.csr_array":
        parts = (self.values[: -self.width], self.columns[: -self.width], self.starts)
        return scipy.sparse.csr_array(tuple(map(np.asarray, parts)), self.shape)

    @property
    def size(self) -> int:
        return len(self.values)

    def squares(self) -> np.ndarray:
        """Each row's squared norm, on the host."""
        owners = np.repeat(np.arange(self.shape[0]), np.diff(self.starts))
        return np.bincount(
            owners, np.asarray(self.values, float)[: len(owners)] ** 2, self.shape[0]
        )

    def row(self, index: Array) -> tuple[Array, Array]:
        """A row's values and columns, each of shape (width,), padded with zero values."""
        start, stop = lax.dynamic_slice_in_dim(self.starts, index, 2)
        values, columns = (
            lax.dynamic_slice_in_dim(part, start, self.width)
            for part in (self.values, self.columns)
        )
        return jnp.where(jnp.arange(self.width, dtype=jnp.int32) < stop - start, values, 0), columns

    def __matmul__(self, x: Array) -> Array:
        owners = jnp.repeat(
            jnp.arange(self.shape[0]), jnp.diff(self.starts), total_repeat_length=self.size
        )
        return jax.ops.segment_sum(
            self.values * x[self.columns], owners, self.shape[0], indices_are_sorted=True
        )
