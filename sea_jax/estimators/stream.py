"""What an estimator keeps between batches: a learner in mid-stream, whatever the rows' form.

`model.Model` holds a `Stream`, calls its `learn` with each batch, and reads its `weights`.
The two kinds are in `dense.py` and `sparse.py`.

A stream cuts the user's batch into *pieces*, and pads each piece to arrays of a fixed size. One
compiled loop (`engine/scans.py`) then steps through the real rows of a piece. So a batch of a new
length compiles nothing, and how the rows were batched changes no bit of the model.
"""

import abc
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.numerics import Sum
from sea_jax._tracing import retrace
from sea_jax.engine import scans
from sea_jax.estimators.rows import Rows
from sea_jax.learners.base import Learner
from sea_jax.learners.feature_sizes import FeatureSizes
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import Status

Columns: TypeAlias = np.ndarray | slice
"""Which columns of the weights are meant. The intercept's, if any, comes after the features'."""


class Tally(NamedTuple):
    """Running totals over the rows so far, each of which was scored before it was learned."""

    loss: Sum
    error: Sum  # of the mistakes or the squared errors; it stays 0 for a loss that has neither
    outliers: Array  # the number of rows in which a cell was cut down
    status: Array  # all the flags that have been raised

    @classmethod
    def zero(cls, dtype: np.dtype) -> "Tally":
        """The leaves are NumPy's, so that nothing is compiled to make them."""
        zero: Any = np.zeros((), dtype)
        none: Any = np.int32(0)
        return cls(loss=Sum(zero, zero), error=Sum(zero, zero), outliers=none, status=none)

    def plus(
        self,
        loss: ScoreLoss,
        score: Array,
        target: Array,
        weight: Array,
        has_outlier: Array,
        status: Array,
    ) -> "Tally":
        """Return the totals after one more row, after which the learner's flags were `status`."""
        total_loss = self.loss.plus(weight * loss.value(score, target, jnp))
        total_error = self.error
        if loss.error_curve:
            total_error = self.error.plus(weight * loss.prediction_error(score, target, jnp))
        flags = status | Status.NON_FINITE.where(~jnp.isfinite(total_loss.value))
        return Tally(
            loss=total_loss,
            error=total_error,
            outliers=self.outliers + has_outlier.astype(jnp.int32),
            status=self.status | flags,
        )


class Repeat(NamedTuple):
    """Says that some rows have all been learned before. A huge cell is then still an outlier.

    Attributes:
        penalties: In a dense stream that `has_penalty`, each row's loss gains
            `sum(penalties * weights**2) / 2`. Its shape is (features,), or () for one value.
    """

    penalties: np.ndarray | float = 0.0


@dataclasses.dataclass(eq=False)
class Stream(abc.ABC):
    """A learner of a linear model, with all that it has learned so far.

    Attributes:
        learner: The learner, with its numbers in `dtype`.
        loss: The loss of a row's score.
        width: The number of features, without the intercept's.
        intercept: Whether a constant feature of 1 follows the others.
        robust: Whether outliers are cut down.
        dtype: float32 or float64.
        has_penalty: Whether the compiled loop has room for a `Repeat`'s penalties.
        rows: The number of rows learned so far.
        weight: The total weight of the rows in the tally.
        carry: The state of the compiled loop. Its field `tally` is a `Tally`.
    """

    learner: Learner
    loss: ScoreLoss
    width: int
    intercept: bool
    robust: bool
    dtype: np.dtype
    has_penalty: bool = False

    def __post_init__(self) -> None:
        self.rows = 0
        self.weight = 0.0
        self._programs: dict[int | None, Callable] = {}  # by `sparse_capacity`; see `_run`
        with self.precision():
            self.learner = field_types.on_host(self.learner, self.dtype)
            self.carry = self._first_carry()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the weights, (outputs, columns), with the intercept's column."""
        columns = self.width + 1 if self.intercept else self.width
        return self.loss.score_count, columns

    def precision(self) -> contextlib.AbstractContextManager:
        """Return a context in which JAX computes in this stream's dtype, whatever the user set."""
        return jax.enable_x64(self.dtype == np.float64)

    @abc.abstractmethod
    def _first_carry(self) -> Any:
        """Return the carry before any row, and set up whatever else the stream keeps."""

    @abc.abstractmethod
    def learn(self, rows: Rows, repeat: Repeat | None) -> None:
        """Learn a batch of rows, in order."""

    @abc.abstractmethod
    def own_arrays(self) -> dict[str, np.ndarray]:
        """Return what it keeps beside the carry, by name."""

    @abc.abstractmethod
    def restore_own_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Undo `own_arrays`."""

    @abc.abstractmethod
    def weights(self, columns: Columns) -> np.ndarray:
        """Return the weights of these columns in the features' own units, as (outputs, columns).

        The columns must be features alone, or else `slice(width, None)` for the intercept.
        """

    @abc.abstractmethod
    def sizes(self, columns: Columns) -> FeatureSizes:
        """Return how large these features have been, as NumPy arrays."""

    def intercepts(self) -> np.ndarray:
        """Return the intercepts, of shape (outputs,). They are 0 if it has none."""
        after_features = self.weights(slice(self.width, None))  # one column, or none
        return after_features.sum(axis=1)

    def summed_loss_and_error(self) -> tuple[float, float]:
        sums = (self.carry.tally.loss, self.carry.tally.error)
        loss, error = (float(each.value) + float(each.lost) for each in sums)
        return loss, error

    def restarted(self) -> Self:
        """Return a stream like this one that has learned nothing. It keeps the status flags."""
        fresh = dataclasses.replace(self)
        fresh._programs = self._programs
        tally = fresh.carry.tally._replace(status=self.carry.tally.status)
        fresh.carry = fresh.carry._replace(tally=tally)
        return fresh

    def make_room_for_penalty(self) -> None:
        """Call this before a first pass, so that the later ones need no second program."""
        self.has_penalty = True
        self._programs = {}

    def clear_tally(self) -> None:
        """Set the totals to 0, but keep the status flags."""
        tally = Tally.zero(self.dtype)._replace(status=self.carry.tally.status)
        self.carry = self.carry._replace(tally=tally)
        self.weight = 0.0

    def _run(
        self,
        step: scans.Step,
        piece: object,
        weights: np.ndarray,
        carry: Any,
        sparse_capacity: int | None = None,
    ) -> Any:
        """Run the compiled loop over a piece, compiling it the first time, and count its rows.

        Args:
            step: `step(piece, index, carry)` gives the carry after row `index`.
            piece: The padded rows, with the learner and the loss.
            weights: Those of the piece's real rows.
            carry: The carry before them.
            sparse_capacity: How many entries a sparse piece has room for. Each capacity has a
                program of its own. It is None for a dense piece.

        Returns:
            The carry after the rows. The caller stores it, so that an error leaves the old one.

        Raises:
            FloatingPointError: If the learner or the loss met a NaN or an infinity.
        """
        row_count = len(weights)
        with self.precision():
            if sparse_capacity not in self._programs:
                retrace.forget()
                is_sparse = sparse_capacity is not None
                self._programs[sparse_capacity] = scans.compiled(
                    step, piece, carry, is_sparse=is_sparse
                )
            program = self._programs[sparse_capacity]
            carry = program(piece, np.int32(row_count), carry)

        if int(carry.tally.status) & Status.NON_FINITE:
            last_row = self.rows + row_count - 1
            raise FloatingPointError(
                f"{type(self.learner).__name__} met a non-finite value (NaN or infinity) in the "
                f"stream's rows {self.rows:,} to {last_row:,}. The model is as it was before "
                "those. Rescale the data, lower the learner's rate, or use dtype='float64'"
            )
        self.rows += row_count
        # One at a time, so that the sum does not depend on how the rows were batched.
        self.weight = float(np.cumsum([self.weight, *weights.tolist()])[-1])
        return carry

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the programs. The carry goes in NumPy, as JAX would load float64 as float32."""
        return vars(self) | {"_programs": {}, "carry": jax.tree.map(_to_numpy, self.carry)}


def _to_numpy(leaf: Any) -> Any:
    if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf  # NumPy has no type for a key
    return np.array(leaf)


def padded(values: np.ndarray, length: int, dtype: Any) -> np.ndarray:
    """Return a vector with zeros after it, up to that length."""
    result = np.zeros(length, dtype)
    result[: len(values)] = values
    return result
