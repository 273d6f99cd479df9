"""What an estimator keeps between batches: a learner in mid-stream, whatever the rows' form."""

import abc
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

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


class Tally(NamedTuple):
    """Of the rows so far, each scored before it was learned."""

    loss: Sum
    error: Sum
    outliers: Array  # the rows that had one
    status: Array

    @classmethod
    def zero(cls, dtype: np.dtype) -> "Tally":
        return cls(Sum.zero(dtype), Sum.zero(dtype), jnp.int32(0), jnp.int32(0))

    def plus(
        self, loss: ScoreLoss, score: Array, target: Array, has_outlier: Array, status: Array
    ) -> "Tally":
        total = self.loss.plus(loss.value(score, target, jnp))
        error = (
            self.error.plus(loss.prediction_error(score, target, jnp))
            if loss.error_curve
            else self.error
        )
        flags = status | Status.NON_FINITE.where(~jnp.isfinite(total.value))
        return Tally(
            total, error, self.outliers + has_outlier.astype(jnp.int32), self.status | flags
        )


@dataclasses.dataclass(eq=False)
class Stream(abc.ABC):
    """Rows are learned a piece at a time, by one program. So how they were batched changes no bit of the model."""

    learner: Learner
    loss: ScoreLoss
    width: int  # the features, without the intercept's
    intercept: bool
    robust: bool
    dtype: np.dtype

    def __post_init__(self) -> None:
        self.rows = 0
        self._programs: dict[object, Callable] = {}
        with self.settings():
            self.learner = field_types.on_host(self.learner, self.dtype)
            self.carry = self._first_carry()

    @property
    def shape(self) -> tuple[int, int]:
        """Of the weights."""
        return self.loss.score_count, self.width + self.intercept

    def settings(self) -> contextlib.AbstractContextManager:
        return jax.enable_x64(self.dtype == np.float64)

    @abc.abstractmethod
    def _first_carry(self) -> Any:
        """A pytree whose `tally` is a `Tally`."""

    @abc.abstractmethod
    def learn(self, features: Any, targets: np.ndarray) -> None:
        """From an array or a CSR matrix, and targets as the loss takes them."""

    @abc.abstractmethod
    def weights(self, columns: np.ndarray | slice) -> np.ndarray:
        """(outputs, columns), in the features' own units. The columns are features, or else the intercept alone."""

    @abc.abstractmethod
    def sizes(self, columns: np.ndarray | slice) -> FeatureSizes:
        """On the host."""

    def _run(
        self, step: scans.Step, batch: object, count: int, carry: Any, size: object = None
    ) -> Any:
        """The carry after `count` rows. `size` is that of a sparse batch's arrays, each with its program."""
        with self.settings():
            if size not in self._programs:
                retrace.forget()
                self._programs[size] = scans.compiled(
                    step, batch, carry, is_sparse=size is not None
                )
            carry = self._programs[size](batch, np.int32(count), carry)
        if int(carry.tally.status) & Status.NON_FINITE:
            raise FloatingPointError(
                f"{type(self.learner).__name__} met a non-finite value (NaN or infinity) in the stream's rows "
                f"{self.rows:,} to {self.rows + count - 1:,}. The model is as it was before those. Rescale the "
                "data, lower the learner's rate, or use dtype='float64'"
            )
        self.rows += count
        return carry

    def __getstate__(self) -> dict[str, Any]:
        # In NumPy, since JAX would load float64 as float32.
        def on_host(leaf: Any) -> Any:
            return (
                leaf if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) else np.array(leaf)
            )

        return vars(self) | {"_programs": {}, "carry": jax.tree.map(on_host, self.carry)}
