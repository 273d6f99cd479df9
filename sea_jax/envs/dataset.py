"""A linear model on the rows of a data set."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax import _checks
from sea_jax._pytree import static
from sea_jax.data import tables
from sea_jax.data.sparse import SparseRows
from sea_jax.envs.base import Environment, Measure, own_length
from sea_jax.envs.orders import ORDERS, Order, OrderState
from sea_jax.envs.row_measures import bounded_measures, linear_measures
from sea_jax.geometry.domains import Domain, WholeSpace, farthest
from sea_jax.losses import score
from sea_jax.losses.examples import Example, Examples
from sea_jax.losses.score import Design, ScoreLoss
from sea_jax.losses.supervised import LOSSES

# F_t of a random order reads the whole table every round. Above this many entries, only on request.
_CHEAP_TABLE = 2**15


class Dataset(Environment[OrderState]):
    """One labelled example a round. The point x is a linear model, with its intercept last.

    Args:
        features: Shape (rows, columns): an array, a SciPy sparse matrix, which stays sparse, or a data frame,
            whose text is encoded as in `read_data`. They are never scaled.
        targets: Shape (rows,), or the name of a column of the frame.
            "logistic" and "hinge" take 0/1, -1/+1, 1/2 or two words; the label that
            sorts last is the positive one.
        loss: "logistic", "squared" (half the square), "absolute", "huber" (quadratic within 1), "hinge" or
            "linear" (`-y <a, x>`); or a `sea.losses.ScoreLoss` of your own.
        order: "given", "shuffled" (anew for each seed and pass) or "iid" (with replacement).
        passes: The run has `passes * rows` rounds unless told otherwise. Only "iid" can go on for longer.
        intercept: Whether to append a constant feature of 1.
        domain: Where the comparator lies.

    >>> env = sea.envs.Dataset([[0.5], [-1.0], [2.0]], [1, 0, 0], loss="logistic", passes=2)
    >>> env.dim, sea.simulate(sea.CLAOONS(), env).rounds.tolist()
    (2, [1, 2, 3, 4, 5, 6])
    """

    features: Any
    targets: Any
    loss: str | ScoreLoss = static(default="logistic")
    order: str = static(default="given")
    passes: int = static(default=1)
    intercept: bool = static(default=True)
    domain: Domain = WholeSpace()

    def __post_init__(self) -> None:
        if not isinstance(self.loss, ScoreLoss):
            _checks.choice("loss", self.loss, LOSSES)
        score.check(self.score_loss)
        _checks.choice("order", self.order, ORDERS)
        features, targets = tables.as_examples(self.features, self.targets)
        name = self.loss if isinstance(self.loss, str) else type(self.loss).__name__
        targets = tables.as_targets(targets, features.shape[0], name, self.score_loss.binary)
        self._set(features=features, targets=targets, passes=_checks.count("passes", self.passes))
        self._set(intercept=bool(self.intercept))
        super().__post_init__()

    @property
    def dim(self) -> int:
        return self.features.shape[1] + self.intercept

    @property
    def score_loss(self) -> ScoreLoss:
        """`loss` as an object."""
        return LOSSES[self.loss] if isinstance(self.loss, str) else self.loss

    @property
    def _order(self) -> Order:
        return Order(self.order, self.features.shape[0])

    def design(self) -> Design:
        """The features with the intercept's column, of shape (rows, dim), on the host."""
        if isinstance(self.features, SparseRows):
            ones = [scipy.sparse.csr_array(np.ones((self._order.rows, 1)))] * self.intercept
            return scipy.sparse.hstack([self.features.to_scipy(), *ones], format="csr")
        features = np.asarray(self.features, float)
        return np.column_stack([features, np.ones(len(features))]) if self.intercept else features

    def _example(self, row: Array) -> Example:
        is_sparse = isinstance(self.features, SparseRows)
        features, columns = self.features.row(row) if is_sparse else (jnp.asarray(self.features)[row], None)
        if self.intercept:
            features = jnp.append(features, jnp.ones(1, features.dtype))
            columns = None if columns is None else jnp.append(columns, jnp.int32(self.dim - 1))
        return Example(features, columns, jnp.asarray(self.targets)[row], row, self.score_loss)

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
        return own_length(rounds, self.passes * self._order.rows, "raise passes, or use order='iid'")

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        if self.score_loss.smoothness == 0:  # each row's gradient is then the same at every point
            slopes = self.score_loss.slope(np.zeros(self._order.rows), np.asarray(self.targets))
            return linear_measures(scipy.sparse.diags_array(slopes) @ self.design(), self.order, rounds)
        return bounded_measures(self._slopes() * self._norms(), self.order, rounds)

    def _norms(self) -> np.ndarray:
        design = self.design()
        return np.sqrt((design * design).sum(axis=1))

    def _slopes(self) -> np.ndarray:
        """For each row, the largest derivative of the loss in the score, over the domain."""
        norms = self._norms()
        reach = norms * np.where(norms > 0, farthest(self.domain, self.dim), 0)
        return self.score_loss.largest_slope(np.asarray(self.targets, float), reach)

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
