"""`Dataset`: online learning of a linear model on the rows of a table.

In each round, the point played gives one row a score, `<features, x>`, and a `ScoreLoss` compares
that score with the row's target. Three other modules do part of the work: `orders` chooses the row,
`row_measures` has the SEA quantities, and `constant_predictor` has the baseline of the reports.
"""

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

# The F_t of a random order reads the whole table in every round. If the table has more entries than
# this, F_t is computed only on request.
_LARGEST_CHEAP_TABLE = 2**15

# A subclass that overrides one of these may have a stream that is no longer just its rows.
_STREAM_MEMBERS = ("sample", "expected", "hint", "observe", "dim")


class Dataset(Environment[OrderState]):
    """One labelled example in each round. The point x is a linear model, with its intercept last.

    Under "softmax", x holds such a model for each of `classes` in turn.

    A run on a `Dataset` also has the curve `mean_loss`, and `error_rate` or `rmse`. Its
    `result.model()` names the weights and predicts.

    Args:
        features: Shape (rows, columns). It may be an array; a SciPy sparse matrix, which stays
            sparse; a data frame, whose text is encoded as in `read_data`; or what `read_table`
            returns, unless that has weights. The features are never scaled.
        targets: Shape (rows,), or the name of a column of the frame. "logistic" and "hinge" take
            any two values, and "softmax" takes any number of them.
        loss: "logistic", "softmax", "squared" (half the square), "absolute", "huber" (quadratic
            within 1), "pinball" (at the median; for another quantile, `sea.losses.Pinball(0.9)`),
            "hinge" or "linear" (`-y <a, x>`); or a `sea.losses.ScoreLoss` of your own.
        order: "given", "shuffled" (anew for each seed and pass) or "iid" (with replacement).
        passes: The run has `passes * rows` rounds unless told otherwise. Only "iid" can go on for
            longer.
        intercept: Whether to append a constant feature of 1.
        domain: Where the comparator lies.
        positive: Which of two labels is the positive one. By default, the one that sorts last.
        schema: The features' names and encoding. A frame or a `Table` brings its own.

    >>> env = sea.envs.Dataset([[0.5], [-1.0], [2.0]], [1, 0, 0], loss="logistic", passes=2)
    >>> env.dim, sea.simulate(sea.CLAOONS(), env).rounds.tolist()
    (2, [1, 2, 3, 4, 5, 6])
    """

    # `__post_init__` replaces these two. `features` becomes an array or `SparseRows`. `targets`
    # becomes numbers: -1 and 1 for two labels, or the class's index under softmax.
    features: Any
    targets: Any = None
    loss: str | ScoreLoss = static(default="logistic")
    order: str = static(default="given")
    passes: int = static(default=1)
    intercept: bool = static(default=True)
    domain: Domain = WholeSpace()
    positive: object = incidental(default=None, kw_only=True)
    schema: Schema | None = incidental(default=None, kw_only=True)
    # The user's labels, with the numbers that stand for them. It is None for a regression.
    _labels: labels.Labels | None = incidental(default=None, kw_only=True)
    # The number of scores for each row: that of the classes under softmax, and otherwise 1.
    _outputs: int = static(default=1, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.loss, ScoreLoss):
            checks.choice("loss", self.loss, NAMES)
        score.check(self.score_loss)
        checks.choice("order", self.order, ORDERS)
        features, targets, schema = tables.as_examples(self.features, self.targets, self.schema)
        self._set(features=features, schema=schema, intercept=bool(self.intercept))
        self._set(passes=checks.count("passes", self.passes))
        self._set(**self._encode_targets(targets, schema))
        super().__post_init__()

    def _encode_targets(self, targets: Any, schema: Schema) -> dict[str, object]:
        """Convert the targets to the numbers that the loss takes. Return the fields to set."""
        is_binary = self.score_loss.binary
        if self.positive is not None and not is_binary:
            raise ValueError(
                "positive chooses between two labels, so it has no meaning for the "
                f"{self._loss_name} loss"
            )
        if not is_binary and self.loss != "softmax":
            numbers = labels.as_numbers(targets, self._row_count, self._loss_name)
            return {"targets": numbers, "_labels": None}

        # `dataclasses.replace` passes on the encoded targets, so go back to the user's labels.
        if self._labels is not None and targets is self._labels.targets:
            targets = self._labels.decoded()
        if is_binary:
            signs = labels.as_signs(
                targets, self._row_count, schema, self._loss_name, self.positive
            )
            return {"targets": signs.targets, "_labels": signs, "_outputs": 1}
        indices = labels.as_classes(targets, self._row_count, schema)
        return {"targets": indices.targets, "_labels": indices, "_outputs": len(indices.classes)}

    # The table and the model.

    @property
    def classes(self) -> tuple[labels.Label, ...] | None:
        """The labels that `targets` stands for, or None for a regression.

        They are the negative and the positive label, or for softmax all the labels in order.
        """
        return None if self._labels is None else self._labels.classes

    @property
    def dim(self) -> int:
        weights_per_output = self.features.shape[1]
        if self.intercept:
            weights_per_output += 1
        return self._outputs * weights_per_output

    @property
    def score_loss(self) -> ScoreLoss:
        """`loss` as an object, even if it was given by name."""
        if self.loss == "softmax":
            return Softmax(self._outputs)
        if isinstance(self.loss, str):
            return LOSSES[self.loss]
        return self.loss

    def design(self) -> Design:
        """Return the features and any intercept's column, as a NumPy array or a SciPy matrix."""
        if isinstance(self.features, SparseRows):
            blocks = [self.features.to_scipy()]
            if self.intercept:
                blocks.append(scipy.sparse.csr_array(np.ones((self._row_count, 1))))
            return scipy.sparse.hstack(blocks, format="csr")
        features = np.asarray(self.features, float)
        if self.intercept:
            return np.column_stack([features, np.ones(self._row_count)])
        return features

    @property
    def _row_count(self) -> int:
        return self.features.shape[0]

    @property
    def _order(self) -> Order:
        return Order(self.order, self._row_count)

    @property
    def _loss_name(self) -> str:
        return self.loss if isinstance(self.loss, str) else type(self.loss).__name__

    @property
    def _has_linear_loss(self) -> bool:
        """Whether each row's gradient is the same at every point."""
        return self.score_loss.smoothness == 0

    @property
    def _stream_is_unchanged(self) -> bool:
        """Whether the losses are still just those of the rows. A subclass's may not be."""
        return all(getattr(type(self), name) is getattr(Dataset, name) for name in _STREAM_MEMBERS)

    # The stream.

    def init(self, key: Array, x0: Array) -> OrderState:
        return self._order.init(key)

    def sample(self, state: OrderState, key: Array, t: Array) -> Example:
        return self._example(self._order.row(state, key, t))

    def expected(self, state: OrderState, t: Array) -> Example | Examples:
        if self.order == "given":
            return self._example((t - 1) % self._row_count)
        dtype = jnp.asarray(self.targets).dtype
        return self._weighted(self._order.chances(state, t, dtype))

    def advance(self, state: OrderState, key: Array, t: Array) -> OrderState:
        return self._order.advance(state, key, t)

    def average(self, rounds: int, expected: bool) -> Examples | None:
        shares = self._order.shares(rounds, expected)
        return None if shares is None else self._weighted(shares)

    def check_rounds(self, rounds: int | None) -> int:
        if self.order == "iid" and rounds is not None:
            return rounds
        length = self.passes * self._row_count
        return own_length(rounds, length, "raise passes, or use order='iid'")

    @property
    def expected_is_cheap(self) -> bool:
        return self.order == "given" or self.features.size <= _LARGEST_CHEAP_TABLE

    def row_source(self) -> RowSource | None:
        is_sparse = isinstance(self.features, SparseRows)
        if not is_sparse or not self._stream_is_unchanged or self._has_linear_loss:
            return None
        return RowSource(
            row_number=self._order.row, row=self._sparse_row, is_noiseless=self.order == "given"
        )

    def _example(self, row: Array) -> Example:
        """Return the loss on the row with that number."""
        if isinstance(self.features, SparseRows):
            features, columns = self.features.row(row)
        else:
            features = jnp.asarray(self.features)[row]
            columns = None
        if self.intercept:
            features = jnp.append(features, jnp.ones(1, features.dtype))
            if columns is not None:
                columns = jnp.append(columns, jnp.int32(self.features.shape[1]))
        return Example(
            features=features,
            columns=columns,
            target=jnp.asarray(self.targets)[row],
            row=row,
            loss=self.score_loss,
            intercept=self.intercept,
        )

    def _sparse_row(self, row: Array) -> Row:
        """Return the same loss as `_example`, in the form that points into the sparse table."""
        target = jnp.asarray(self.targets)[row]
        return Row(
            values=self.features.values,
            columns=self.features.columns,
            first=self.features.starts[row],
            last=self.features.starts[row + 1],
            target=target,
            loss=self.score_loss,
            intercept=self.intercept,
            longest=self.features.width,
        )

    def _weighted(self, weights: Array | np.ndarray) -> Examples:
        """Return the sum of all rows' losses, with these weights of shape (rows,)."""
        return Examples(
            features=self.features,
            targets=self.targets,
            weights=weights,
            loss=self.score_loss,
            intercept=self.intercept,
        )

    # The SEA quantities and the constants. A row's gradient is its features times the loss's slope.

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        if not self._has_linear_loss:
            return bounded_measures(self._largest_gradients(), self.order, rounds)
        slopes = self.score_loss.slope(np.zeros(self._row_count), np.asarray(self.targets))
        gradients = scipy.sparse.diags_array(slopes) @ self.design()
        return linear_measures(gradients, self.order, rounds)

    @property
    def lipschitz(self) -> float:
        return float(np.max(self._largest_gradients()))

    @property
    def smoothness(self) -> float:
        largest_curvature = self.score_loss.smoothness
        if largest_curvature == np.inf:
            return np.inf
        squared_norms = self._row_norms() ** 2
        if self.order == "iid":
            return largest_curvature * float(squared_norms.mean())  # F_t is the mean of all rows
        return largest_curvature * float(squared_norms.max())  # F_t may be any one row

    def _row_norms(self) -> np.ndarray:
        """Return the norm of each row of `design`, of shape (rows,)."""
        if isinstance(self.features, SparseRows):
            squared_norms = self.features.squares()
            if self.intercept:
                squared_norms = squared_norms + 1
        else:
            design = self.design()
            squared_norms = (design * design).sum(axis=1)
        return np.sqrt(squared_norms)

    def _largest_gradients(self) -> np.ndarray:
        """Return a bound on each row's gradient over the domain, of shape (rows,)."""
        norms = self._row_norms()
        # The domain may be unbounded, and a row of zeros must not give 0 times infinity.
        radii = np.where(norms > 0, farthest(self.domain, self.dim), 0)
        largest_scores = norms * radii
        targets = np.asarray(self.targets, float)
        return self.score_loss.largest_slope(targets, largest_scores) * norms

    # What a run reports beside the regret.

    def data_report(self) -> DataReport | None:
        if not self._stream_is_unchanged:
            return None
        return DataReport(
            error_curve=self.score_loss.error_curve,
            error=self._error,
            # Under a linear loss, no constant is best.
            constant_predictor=None if self._has_linear_loss else self._constant_predictor,
            coding=self._coding(),
        )

    def result_notes(self) -> list[str]:
        if self.order != "given" or self.classes is None or not labels.is_grouped(self.targets):
            return []
        return [
            "The rows come one class after another, so the error rate flatters a learner, and its "
            "model favours the last class: set order to shuffled."
        ]

    def _coding(self) -> Coding:
        """Return what a point means as a linear model.

        A copy that JAX has rebuilt from its leaves has lost `schema` and the labels. Plain names
        and the encoded targets then stand in for them.
        """
        classes: tuple[labels.Label, ...] | None
        if self._outputs > 1:
            classes = self.classes or tuple(range(self._outputs))
        elif self.score_loss.binary:
            classes = self.classes or (-1, 1)
        else:
            classes = None
        return Coding(
            schema=self.schema or Schema.plain(self.features.shape[1]),
            loss=self._loss_name,
            intercept=self.intercept,
            classes=classes,
        )

    def _error(self, loss: Loss, x: Array) -> Array:
        """Return the error of the model x on one round's row, for `DataReport.error`."""
        assert isinstance(loss, Example)
        return self.score_loss.prediction_error(loss.score(x), loss.target, jnp)

    def _constant_predictor(self, rounds: np.ndarray) -> tuple[Measure, Measure]:
        """Return the best constant's summed losses and summed errors at the checkpoints.

        In a random order the sums depend on the seed, so their expected values stand in for them.
        """
        if self.order == "given":
            shares = self._order.shares(int(rounds[-1]), expected=False)
            assert shares is not None
        else:
            shares = np.full(self._row_count, 1 / self._row_count)
        targets = np.asarray(self.targets, float)
        losses, errors = constant_predictor.row_scores(self.score_loss, targets, shares)

        def summed(per_row: np.ndarray) -> Measure:
            if self.order == "given":
                return Measure(cycled(per_row, rounds))
            return Measure(rounds * per_row.mean(), "estimate")

        return summed(losses), summed(errors)
