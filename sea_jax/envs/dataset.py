"""A linear model on the rows of a data set."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import incidental, static
from sea_jax.data import labels, tables
from sea_jax.data.coding import Coding
from sea_jax.data.schema import Schema
from sea_jax.data.sparse import SparseRows
from sea_jax.envs import constant_predictor
from sea_jax.envs.base import DataReport, Environment, Measure, RowSource, own_length
from sea_jax.envs.orders import ORDERS, Order, OrderState, cycled
from sea_jax.envs.row_measures import bounded_measures, linear_measures
from sea_jax.geometry.domains import Domain, WholeSpace, farthest
from sea_jax.losses import Loss, score
from sea_jax.losses.examples import Example, Examples
from sea_jax.losses.rows import Row
from sea_jax.losses.score import Design, ScoreLoss
from sea_jax.losses.softmax import Softmax
from sea_jax.losses.supervised import LOSSES, NAMES

# F_t of a random order reads the whole table every round. Above this many entries, only on request.
_CHEAP_TABLE = 2**15


class Dataset(Environment[OrderState]):
    """One labelled example a round. The point x is a linear model, with its intercept last.

    Under "softmax", x holds such a model for each of `classes` in turn. A run on it also has the curves
    `mean_loss`, and `error_rate` or `rmse`, and `result.model()` names its weights and predicts.

    Args:
        features: Shape (rows, columns): an array, a SciPy sparse matrix, which stays sparse, or a data frame,
            whose text is encoded as in `read_data`. Or what `read_table` returns. They are never scaled.
        targets: Shape (rows,), or the name of a column of the frame. "logistic" and "hinge" take any two values,
            and "softmax" any number of them.
        loss: "logistic", "softmax", "squared" (half the square), "absolute", "huber" (quadratic within 1), "hinge"
            or "linear" (`-y <a, x>`); or a `sea.losses.ScoreLoss` of your own.
        order: "given", "shuffled" (anew for each seed and pass) or "iid" (with replacement).
        passes: The run has `passes * rows` rounds unless told otherwise. Only "iid" can go on for longer.
        intercept: Whether to append a constant feature of 1.
        domain: Where the comparator lies.
        positive: Which of two labels is the positive one. By default, the one that sorts last.
        schema: The features' names and encoding. A frame or a `Table` brings its own.

    >>> env = sea.envs.Dataset([[0.5], [-1.0], [2.0]], [1, 0, 0], loss="logistic", passes=2)
    >>> env.dim, sea.simulate(sea.CLAOONS(), env).rounds.tolist()
    (2, [1, 2, 3, 4, 5, 6])
    """

    features: Any
    targets: Any = None
    loss: str | ScoreLoss = static(default="logistic")
    order: str = static(default="given")
    passes: int = static(default=1)
    intercept: bool = static(default=True)
    domain: Domain = WholeSpace()
    positive: object = incidental(default=None, kw_only=True)
    schema: Schema | None = incidental(default=None, kw_only=True)
    _labels: labels.Labels | None = incidental(default=None, kw_only=True)
    _outputs: int = static(default=1, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.loss, ScoreLoss):
            checks.choice("loss", self.loss, NAMES)
        score.check(self.score_loss)
        checks.choice("order", self.order, ORDERS)
        features, targets, schema = tables.as_examples(self.features, self.targets, self.schema)
        self._set(features=features, schema=schema, intercept=bool(self.intercept))
        self._set(passes=checks.count("passes", self.passes), **self._encoded(targets, schema))
        super().__post_init__()

    def _encoded(self, targets: Any, schema: Schema) -> dict[str, object]:
        rows, name, is_binary = self.features.shape[0], self._loss_name, self.score_loss.binary
        if self.positive is not None and not is_binary:
            raise ValueError(
                f"positive chooses between two labels, so it has no meaning for the {name} loss"
            )
        if not is_binary and self.loss != "softmax":
            return {"targets": labels.as_numbers(targets, rows, name), "_labels": None}
        if (
            self._labels is not None and targets is self._labels.targets
        ):  # from `dataclasses.replace`
            targets = self._labels.decoded()
        found = (
            labels.as_signs(targets, rows, schema, name, self.positive)
            if is_binary
            else labels.as_classes(targets, rows, schema)
        )
        return {
            "targets": found.targets,
            "_labels": found,
            "_outputs": 1 if is_binary else len(found.classes),
        }

    @property
    def classes(self) -> tuple[labels.Label, ...] | None:
        """The labels that `targets` stands for: the negative and the positive one, or for softmax all in order."""
        return None if self._labels is None else self._labels.classes

    @property
    def _loss_name(self) -> str:
        return self.loss if isinstance(self.loss, str) else type(self.loss).__name__

    @property
    def dim(self) -> int:
        return self._outputs * (self.features.shape[1] + self.intercept)

    @property
    def score_loss(self) -> ScoreLoss:
        """`loss` as an object."""
        if self.loss == "softmax":
            return Softmax(self._outputs)
        return LOSSES[self.loss] if isinstance(self.loss, str) else self.loss

    @property
    def _order(self) -> Order:
        return Order(self.order, self.features.shape[0])

    def design(self) -> Design:
        """The features with the intercept's column, on the host."""
        if isinstance(self.features, SparseRows):
            ones = [scipy.sparse.csr_array(np.ones((self._order.rows, 1)))] * self.intercept
            return scipy.sparse.hstack([self.features.to_scipy(), *ones], format="csr")
        features = np.asarray(self.features, float)
        return np.column_stack([features, np.ones(len(features))]) if self.intercept else features

    def _example(self, row: Array) -> Example:
        is_sparse = isinstance(self.features, SparseRows)
        features, columns = (
            self.features.row(row) if is_sparse else (jnp.asarray(self.features)[row], None)
        )
        if self.intercept:
            features = jnp.append(features, jnp.ones(1, features.dtype))
            columns = (
                None if columns is None else jnp.append(columns, jnp.int32(self.features.shape[1]))
            )
        return Example(
            features, columns, jnp.asarray(self.targets)[row], row, self.score_loss, self.intercept
        )

    def _weighted(self, weights: Array | np.ndarray) -> Examples:
        return Examples(self.features, self.targets, weights, self.score_loss, self.intercept)

    def init(self, key: Array, x0: Array) -> OrderState:
        return self._order.init(key)

    def sample(self, state: OrderState, key: Array, t: Array) -> Example:
        return self._example(self._order.row(state, key, t))

    def expected(self, state: OrderState, t: Array) -> Example | Examples:
        if self.order == "given":
            return self._example((t - 1) % self._order.rows)
        return self._weighted(self._order.chances(state, t, jnp.asarray(self.targets).dtype))

    def advance(self, state: OrderState, key: Array, t: Array) -> OrderState:
        return self._order.advance(state, key, t)

    def average(self, rounds: int, expected: bool) -> Examples | None:
        shares = self._order.shares(rounds, expected)
        return None if shares is None else self._weighted(shares)

    def check_rounds(self, rounds: int | None) -> int:
        if self.order == "iid" and rounds is not None:
            return rounds
        return own_length(
            rounds, self.passes * self._order.rows, "raise passes, or use order='iid'"
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        if self.score_loss.smoothness == 0:  # each row's gradient is then the same at every point
            slopes = self.score_loss.slope(np.zeros(self._order.rows), np.asarray(self.targets))
            return linear_measures(
                scipy.sparse.diags_array(slopes) @ self.design(), self.order, rounds
            )
        return bounded_measures(self._slopes() * self._norms(), self.order, rounds)

    def _norms(self) -> np.ndarray:
        if isinstance(self.features, SparseRows):
            return np.sqrt(self.features.squares() + self.intercept)
        design = self.design()
        return np.sqrt((design * design).sum(axis=1))

    def _slopes(self) -> np.ndarray:
        """For each row, the largest derivative of the loss in the score, over the domain."""
        norms = self._norms()
        reach = norms * np.where(norms > 0, farthest(self.domain, self.dim), 0)
        return self.score_loss.largest_slope(np.asarray(self.targets, float), reach)

    @property
    def _is_plain(self) -> bool:
        """Whether its losses are still its rows', as a subclass's may not be."""
        names = ("sample", "expected", "hint", "observe", "dim")
        return all(getattr(type(self), name) is getattr(Dataset, name) for name in names)

    def data_report(self) -> DataReport | None:
        if not self._is_plain:
            return None
        is_linear = self.score_loss.smoothness == 0  # and so no constant is best
        return DataReport(
            error_curve=self.score_loss.error_curve,
            error=self._error,
            constant_predictor=None if is_linear else self._constant_predictor,
            coding=self._coding(),
        )

    def _coding(self) -> Coding:
        has_labels = self.score_loss.binary or self._outputs > 1
        # JAX drops the names, and the targets then stand for themselves.
        codes = (-1, 1) if self._outputs == 1 else tuple(range(self._outputs))
        schema = self.schema or Schema.plain(self.features.shape[1])
        return Coding(
            schema, self._loss_name, self.intercept, (self.classes or codes) if has_labels else None
        )

    def _error(self, loss: Loss, x: Array) -> Array:
        assert isinstance(loss, Example)
        return self.score_loss.prediction_error(loss.score(x), loss.target, jnp)

    def _constant_predictor(self, rounds: np.ndarray) -> tuple[Measure, Measure]:
        is_given, rows = self.order == "given", self._order.rows
        shares = self._order.shares(int(rounds[-1]) if is_given else rows, self.order == "iid")
        assert shares is not None
        losses, errors = constant_predictor.row_scores(
            self.score_loss, np.asarray(self.targets, float), shares
        )

        def total(each: np.ndarray) -> Measure:
            return (
                Measure(cycled(each, rounds))
                if is_given
                else Measure(rounds * each.mean(), "estimate")
            )

        return total(losses), total(errors)

    def result_notes(self) -> list[str]:
        if self.order != "given" or self.classes is None or not labels.is_grouped(self.targets):
            return []
        return [
            "The rows come one class after another, so the error rate flatters a learner, and its model favours "
            "the last class: set order to shuffled."
        ]

    def row_source(self) -> RowSource | None:
        is_linear = self.score_loss.smoothness == 0
        if not isinstance(self.features, SparseRows) or not self._is_plain or is_linear:
            return None
        return RowSource(self._order.row, self._row, is_noiseless=self.order == "given")

    def _row(self, index: Array) -> Row:
        table, target = self.features, jnp.asarray(self.targets)[index]
        first, last = table.starts[index], table.starts[index + 1]
        return Row(
            table.values,
            table.columns,
            first,
            last,
            target,
            self.score_loss,
            self.intercept,
            table.width,
        )

    @property
    def expected_is_cheap(self) -> bool:
        return self.order == "given" or self.features.size <= _CHEAP_TABLE

    @property
    def lipschitz(self) -> float:
        return float(np.max(self._slopes() * self._norms()))

    @property
    def smoothness(self) -> float:
        largest, squares = self.score_loss.smoothness, self._norms() ** 2
        return (
            np.inf
            if largest == np.inf
            else largest * float(squares.mean() if self.order == "iid" else squares.max())
        )
