"""`SparseStream`, which runs `CoordinateWise` for an estimator. Dense rows are made sparse for it.

That learner's state is mostly a table, with a few numbers for each weight. The whole table stays
on the host. Each piece of rows borrows the part for the columns that it uses, learns in that small
table, and puts it back. So neither the program nor a batch's cost depends on the number of
features.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax._core.pytree import Pytree, static
from sea_jax.engine import scans
from sea_jax.estimators.rows import Rows
from sea_jax.estimators.stream import Columns, Repeat, Stream, Tally, padded
from sea_jax.learners.base import Learner, State, init_learner
from sea_jax.learners.feature_sizes import FeatureSizes
from sea_jax.learners.parameter_free.coordinate_wise import Coordinates
from sea_jax.losses.rows import Row
from sea_jax.losses.score import ScoreLoss

_MOST_ROWS_IN_PIECE = 2048
_ENTRIES_IN_PIECE = 2**14
# A single row with more entries gets a larger program. The sizes grow by this factor.
_CAPACITY_GROWTH = 8


class SparseCarry(NamedTuple):
    """The state of the compiled loop."""

    learner: State  # between pieces, its table is a stand-in of one row
    tally: Tally


class _Piece(Pytree):
    """What the compiled loop reads and does not change. The rows are in padded CSR form."""

    learner: Learner
    values: Any  # (capacity,)
    columns: Any  # (capacity,), numbered as in the borrowed table
    starts: Any  # (rows + 1,): row i has the entries from starts[i] up to starts[i + 1]
    targets: Any  # (rows,)
    weights: Any  # (rows,)
    loss: ScoreLoss = static()
    intercept: bool = static()
    robust: bool = static()


class SparseStream(Stream):
    """A stream whose learner reads only the non-zero entries of a row.

    Beside the carry it keeps two arrays. `_table` is the learner's whole table, of shape (outputs,
    columns, numbers for each weight). `_places`, of shape (width,), is scratch space for
    `_renumber`.
    """

    def _first_carry(self) -> SparseCarry:
        state = jax.device_get(scans.call(init_learner, self.learner, np.zeros(1, self.dtype)))
        self._allocate(numbers_per_weight=state.memory.table.shape[1])
        return SparseCarry(learner=state, tally=Tally.zero(self.dtype))

    def _allocate(self, numbers_per_weight: int) -> None:
        self._table = np.zeros((*self.shape, numbers_per_weight), self.dtype)
        self._places = np.empty(self.width, np.int32)

    def learn(self, rows: Rows, repeat: Repeat | None) -> None:
        """Learn the rows in pieces, each of as many whole rows as fit, and of at least one."""
        features = rows.features
        if isinstance(features, np.ndarray):
            features = scipy.sparse.csr_array(features)

        first_row = 0
        while first_row < len(rows):
            starts = features.indptr[first_row : first_row + _MOST_ROWS_IN_PIECE + 1]
            starts_in_piece = starts - starts[0]
            rows_that_fit = int(np.searchsorted(starts_in_piece, _ENTRIES_IN_PIECE, "right")) - 1
            row_count = max(1, rows_that_fit)

            entries = slice(starts[0], starts[row_count])
            self._learn_piece(
                values=features.data[entries],
                columns=features.indices[entries],
                starts=starts_in_piece[: row_count + 1],
                targets=rows.targets[first_row : first_row + row_count],
                weights=rows.weights[first_row : first_row + row_count],
            )
            first_row += row_count

    def _learn_piece(
        self,
        values: np.ndarray,
        columns: np.ndarray,
        starts: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        """Learn the rows of one piece, which are given in CSR form with no padding."""
        capacity = _ENTRIES_IN_PIECE
        while capacity < len(values):
            capacity *= _CAPACITY_GROWTH

        used_columns, renumbered = self._renumber(columns)
        piece = _Piece(
            learner=self.learner,
            values=padded(values, capacity, self.dtype),
            columns=padded(renumbered, capacity, np.int32),
            starts=padded(starts, _MOST_ROWS_IN_PIECE + 1, np.int32),
            targets=padded(targets, _MOST_ROWS_IN_PIECE, self.dtype),
            weights=padded(weights, _MOST_ROWS_IN_PIECE, self.dtype),
            loss=self.loss,
            intercept=self.intercept,
            robust=self.robust,
        )

        stand_in = self.carry.learner.memory.table
        carry = _with_table(self.carry, self._borrow(used_columns, capacity))
        carry = self._run(_learn_row, piece, weights, carry, sparse_capacity=capacity)
        self._put_back(np.asarray(carry.learner.memory.table), used_columns, capacity)
        self.carry = _with_table(carry, stand_in)

    def _renumber(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct columns, and the index of each entry's column among them.

        It is `np.unique(columns, return_inverse=True)` without the sort.
        """
        columns = columns.astype(np.intp)
        entries = np.arange(len(columns), dtype=np.int32)
        # Of the entries that share a column, one is written last. It represents them all.
        self._places[columns] = entries
        representatives = self._places.take(columns)
        is_representative = representatives == entries
        new_numbers = np.cumsum(is_representative, dtype=np.int32) - 1
        return columns[is_representative], new_numbers.take(representatives)

    def _borrow(self, used_columns: np.ndarray, capacity: int) -> np.ndarray:
        """Copy the table's part for these columns into a small table for the learner.

        For each output it has the used columns, then zeros up to `capacity`, then any intercept.

        Returns:
            The small table, of shape (outputs * its columns, numbers for each weight).
        """
        outputs, _, numbers_per_weight = self._table.shape
        column_count = capacity + 1 if self.intercept else capacity
        borrowed = np.zeros((outputs, column_count, numbers_per_weight), self.dtype)

        whole = _as_records(self._table)
        part = _as_records(borrowed)
        part[:, : len(used_columns)] = whole.take(used_columns, axis=1)
        part[:, capacity:] = whole[:, self.width :]
        return borrowed.reshape(-1, numbers_per_weight)

    def _put_back(self, borrowed: np.ndarray, used_columns: np.ndarray, capacity: int) -> None:
        """Copy a small table, laid out as `_borrow` gives it, back into the whole one."""
        outputs, _, numbers_per_weight = self._table.shape
        whole = _as_records(self._table)
        part = _as_records(borrowed.reshape(outputs, -1, numbers_per_weight))
        for output in range(outputs):
            whole[output].put(used_columns, part[output, : len(used_columns)])
        whole[:, self.width :] = part[:, capacity:]

    def weights(self, columns: Columns) -> np.ndarray:
        memory = self.carry.learner.memory
        unscaled = self._coordinates(columns).weights(np).astype(float)
        weights = float(memory.totals.scale) * unscaled
        is_intercept = isinstance(columns, slice) and columns.start == self.width
        if is_intercept:
            return weights + float(memory.offset)
        return weights

    def sizes(self, columns: Columns) -> FeatureSizes:
        # Every output has seen the same features, so the first output's sizes will do.
        first_output = [size[0] for size in self._coordinates(columns).sizes]
        return FeatureSizes(*first_output)

    def _coordinates(self, columns: Columns) -> Coordinates:
        return Coordinates.of(self._table[:, columns], np)

    def own_arrays(self) -> dict[str, np.ndarray]:
        """Only the part of the table for the features that have been seen."""
        largest_cells = self.sizes(slice(None)).first
        seen_columns = np.flatnonzero(largest_cells)
        return {"seen_columns": seen_columns, "table": self._table[:, seen_columns]}

    def restore_own_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._allocate(numbers_per_weight=arrays["table"].shape[2])
        self._table[:, arrays["seen_columns"]] = arrays["table"]

    def __getstate__(self) -> dict[str, Any]:
        seen_columns, seen_part = self.own_arrays().values()
        return super().__getstate__() | {"_table": (seen_columns, seen_part), "_places": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        seen_columns, seen_part = state["_table"]
        self.restore_own_arrays({"seen_columns": seen_columns, "table": seen_part})


def _learn_row(piece: _Piece, index: Array, carry: SparseCarry) -> SparseCarry:
    """Score row `index` of the piece, and then learn it. This is the body of the compiled loop."""
    row = Row(
        values=piece.values,
        columns=piece.columns,
        first=piece.starts[index],
        last=piece.starts[index + 1],
        target=piece.targets[index],
        loss=piece.loss,
        intercept=piece.intercept,
        longest=len(piece.values),
        weight=piece.weights[index],
    )
    reading = piece.learner.read_row(carry.learner, row)
    state = piece.learner.learn_row(carry.learner, row, reading)

    scores = reading.clipped if piece.robust else reading.scores
    has_outlier = jnp.any(scores != reading.scores)
    tally = carry.tally.plus(
        piece.loss, row.score(scores), row.target, piece.weights[index], has_outlier, state.status
    )
    return SparseCarry(learner=state, tally=tally)


def _as_records(table: np.ndarray) -> np.ndarray:
    """Return a view of shape (outputs, columns), with all of a weight's numbers as one item.

    NumPy moves such items several times faster than the rows of a last axis.
    """
    record_bytes = table.shape[-1] * table.itemsize
    return table.view(f"V{record_bytes}")[..., 0]


def _with_table(carry: SparseCarry, table: np.ndarray) -> SparseCarry:
    memory = carry.learner.memory._replace(table=table)
    return carry._replace(learner=carry.learner._replace(memory=memory))
