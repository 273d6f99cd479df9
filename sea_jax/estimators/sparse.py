"""`CoordinateWise` on sparse rows. Its table stays on the host, and each piece of rows borrows the part it needs.

So neither the program nor a batch's cost depends on the number of features.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax._core.pytree import Pytree, static
from sea_jax.estimators.stream import Stream, Tally
from sea_jax.learners.base import Learner, State
from sea_jax.learners.feature_sizes import FeatureSizes
from sea_jax.learners.parameter_free.coordinate_wise import Coordinates
from sea_jax.losses.rows import Row
from sea_jax.losses.score import ScoreLoss

_MOST_ROWS, _ENTRIES = (
    2048,
    2**14,
)  # in a piece; but one row with more entries gets a larger program


class SparseCarry(NamedTuple):
    learner: State
    tally: Tally


class _Batch(Pytree):
    learner: Learner
    values: Any
    columns: Any
    starts: Any
    targets: Any
    loss: ScoreLoss = static()
    intercept: bool = static()
    robust: bool = static()


def _step(batch: _Batch, index: Array, old: SparseCarry) -> SparseCarry:
    ends, target = (batch.starts[index], batch.starts[index + 1]), batch.targets[index]
    row = Row(
        batch.values, batch.columns, *ends, target, batch.loss, batch.intercept, len(batch.values)
    )
    reading = batch.learner.read_row(old.learner, row)
    state = batch.learner.learn_row(old.learner, row, reading)
    scores = reading.clipped if batch.robust else reading.scores
    has_outlier = jnp.any(scores != reading.scores)
    return SparseCarry(
        state, old.tally.plus(batch.loss, row.score(scores), target, has_outlier, state.status)
    )


def _padded(values: np.ndarray, size: int, dtype: Any) -> np.ndarray:
    padded = np.zeros(size, dtype)
    padded[: len(values)] = values
    return padded


class SparseStream(Stream):
    def _first_carry(self) -> SparseCarry:
        state = jax.device_get(self.learner.init(np.zeros(1, self.dtype)))
        self._table = np.zeros((*self.shape, state.memory.table.shape[1]), self.dtype)
        self._places = np.empty(self.width, np.int32)
        return SparseCarry(state, Tally.zero(self.dtype))

    def learn(self, features: Any, targets: np.ndarray) -> None:
        features, first = (
            scipy.sparse.csr_array(features) if isinstance(features, np.ndarray) else features,
            0,
        )
        while first < len(targets):
            starts = features.indptr[first : first + _MOST_ROWS + 1]
            count = max(1, int(np.searchsorted(starts - starts[0], _ENTRIES, "right")) - 1)
            entries = slice(starts[0], starts[count])
            piece = (
                features.data[entries],
                features.indices[entries],
                starts[: count + 1] - starts[0],
            )
            self._learn_piece(*piece, targets[first : first + count])
            first += count

    def _renumbered(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct columns, and each entry's place among them. It is `np.unique` without the sort."""
        columns, order = columns.astype(np.intp), np.arange(len(columns), dtype=np.int32)
        self._places[columns] = order
        chosen = self._places.take(columns)
        is_chosen = chosen == order
        return columns[is_chosen], (np.cumsum(is_chosen, dtype=np.int32) - 1).take(chosen)

    def _learn_piece(
        self, values: np.ndarray, columns: np.ndarray, starts: np.ndarray, targets: np.ndarray
    ) -> None:
        size = _ENTRIES
        while size < len(values):
            size *= 8
        used, places = self._renumbered(columns)
        (outputs, _, depth), state = self._table.shape, self.carry.learner
        borrowed = np.zeros((outputs, size + self.intercept, depth), self.dtype)
        whole, part = _records(self._table), _records(borrowed)
        part[:, : len(used)], part[:, size:] = whole.take(used, axis=1), whole[:, self.width :]

        arrays = _padded(values, size, self.dtype), _padded(places, size, np.int32)
        by_row = _padded(starts, _MOST_ROWS + 1, np.int32), _padded(targets, _MOST_ROWS, self.dtype)
        batch = _Batch(self.learner, *arrays, *by_row, self.loss, self.intercept, self.robust)
        carry = self.carry._replace(learner=_with_table(state, borrowed.reshape(-1, depth)))
        carry = self._run(_step, batch, len(targets), carry, size)

        part = _records(np.asarray(carry.learner.memory.table).reshape(borrowed.shape))
        for own, learned in zip(whole, part, strict=True):
            own.put(used, learned[: len(used)])
        whole[:, self.width :] = part[:, size:]
        self.carry = carry._replace(learner=_with_table(carry.learner, state.memory.table))

    def _coordinates(self, columns: np.ndarray | slice) -> Coordinates:
        return Coordinates.of(self._table[:, columns], np)

    def weights(self, columns: np.ndarray | slice) -> np.ndarray:
        memory = self.carry.learner.memory
        weights = float(memory.totals.scale) * self._coordinates(columns).weights(np).astype(float)
        is_intercept = isinstance(columns, slice) and columns.start == self.width
        return weights + float(memory.offset) * is_intercept

    def sizes(self, columns: np.ndarray | slice) -> FeatureSizes:
        return FeatureSizes(*(each[0] for each in self._coordinates(columns).sizes))

    def __getstate__(self) -> dict[str, Any]:
        """Only the features that have been seen."""
        seen = np.flatnonzero(self.sizes(slice(None)).first)
        return super().__getstate__() | {"_table": (seen, self._table[:, seen]), "_places": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        seen, rows = state["_table"]
        self._table, self._places = (
            np.zeros((*self.shape, rows.shape[2]), self.dtype),
            np.empty(self.width, np.int32),
        )
        self._table[:, seen] = rows


def _records(table: np.ndarray) -> np.ndarray:
    """A view with each coordinate's numbers as one item, which NumPy moves several times faster."""
    return table.view(f"V{table.shape[-1] * table.itemsize}")[..., 0]


def _with_table(state: State, table: np.ndarray) -> State:
    return state._replace(memory=state.memory._replace(table=table))
