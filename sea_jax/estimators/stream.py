"""What an estimator keeps between batches: a learner in mid-stream, whatever the rows' form.

`base.OnlineModel` holds a `Stream`, calls its `learn` with each batch, and reads its `weights`.
The two kinds are in `dense.py` and `sparse.py`.

A stream cuts the user's batch into *pieces*, and pads each piece to arrays of a fixed size. One
compiled loop (`engine/scans.py`) then steps through the real rows of a piece. So a batch of a new
length compiles nothing, and how the rows were batched changes no bit of the model.
"""

import abc
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.numerics import Sum
from sea_jax._tracing import retrace
from sea_jax.engine import scans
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
        return cls(
            loss=Sum.zero(dtype), error=Sum.zero(dtype), outliers=jnp.int32(0), status=jnp.int32(0)
        )

    def plus(
        self, loss: ScoreLoss, score: Array, target: Array, has_outlier: Array, status: Array
    ) -> "Tally":
        """Return the totals after one more row, after which the learner's flags were `status`."""
        total_loss = self.loss.plus(loss.value(score, target, jnp))
        total_error = self.error
        if loss.error_curve:
            total_error = self.error.plus(loss.prediction_error(score, target, jnp))
        flags = status | Status.NON_FINITE.where(~jnp.isfinite(total_loss.value))
        return Tally(
            loss=total_loss,
            error=total_error,
            outliers=self.outliers + has_outlier.astype(jnp.int32),
            status=self.status | flags,
        )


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
        rows: The number of rows learned so far.
        carry: The state of the compiled loop. Its field `tally` is a `Tally`.
    """

    learner: Learner
    loss: ScoreLoss
    width: int
    intercept: bool
    robust: bool
    dtype: np.dtype

    def __post_init__(self) -> None:
        self.rows = 0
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
    def learn(self, features: Any, targets: np.ndarray) -> None:
        """Learn a batch of rows, in order.

        Args:
            features: An array or a CSR matrix, of shape (rows, width).
            targets: As the loss takes them, of shape (rows,).
        """

    @abc.abstractmethod
    def weights(self, columns: Columns) -> np.ndarray:
        """Return the weights of these columns in the features' own units, as (outputs, columns).

        The columns must be features alone, or else `slice(width, None)` for the intercept.
        """

    @abc.abstractmethod
    def sizes(self, columns: Columns) -> FeatureSizes:
        """Return how large these features have been, as NumPy arrays."""

    def _run(
        self,
        step: scans.Step,
        piece: object,
        row_count: int,
        carry: Any,
        sparse_capacity: int | None = None,
    ) -> Any:
        """Run the compiled loop over a piece, compiling it the first time, and count its rows.

        Args:
            step: `step(piece, index, carry)` gives the carry after row `index`.
            piece: The padded rows, with the learner and the loss.
            row_count: How many of the rows are real.
            carry: The carry before them.
            sparse_capacity: How many entries a sparse piece has room for. Each capacity has a
                program of its own. It is None for a dense piece.

        Returns:
            The carry after the rows. The caller stores it, so that an error leaves the old one.

        Raises:
            FloatingPointError: If the learner or the loss met a NaN or an infinity.
        """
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
        return carry

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the programs. The carry goes in NumPy, as JAX would load float64 as float32."""
        return vars(self) | {"_programs": {}, "carry": jax.tree.map(_to_numpy, self.carry)}


def _to_numpy(leaf: Any) -> Any:
    if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf  # NumPy has no type for a key
    return np.array(leaf)
