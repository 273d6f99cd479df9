"""`sea.CoordinateWise`, whose round on a sparse row touches only the coordinates in that row.

Its state is a table with a row for each coordinate (`Coordinates` names the columns), and a few
numbers that all coordinates share (`Totals`). A round on a row of data has three steps:

1. `_read_row` passes over the row for its scores, and for the sums that the step size needs.
2. `_plan_step` updates the shared numbers, and chooses the step.
3. `_learn_row`, which calls that, passes over the row again to step each of its coordinates.

The engine and the estimators take these steps through the learner's `read_row` and `learn_row`. On
a loss that is not a row of data, `_learn_gradient` treats the gradient as if it were one.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import scipy
from jax import Array, lax

from sea_jax._core.control import set_rows
from sea_jax._core.numerics import dot, norm, ratio, select
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import Reading, State
from sea_jax.learners.feature_sizes import FeatureSizes
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.losses.examples import Example
from sea_jax.losses.rows import Row
from sea_jax.status import Status

# These three were tuned, mostly on `tables` of benchmarks/sparse_streams.py.
_PRIOR_SQUARES = 4.0  # the squared gradients that a coordinate is taken to have had at first
_SCALE_RATE = 0.6  # of the AdaGrad step on the logarithm of the scale
_DAMPING = 0.35  # no step lowers the linearised loss by more than the loss divided by this

# These two are the same as Auto's.
_SMOOTHING = 0.3  # the share of the recent mean loss that is added to a row's, to weigh the row
_RECENCY = 3  # round t has the weight _RECENCY / (t + _RECENCY) in the recent means

_TABLE_COLUMNS = 6  # the first three fields of `Coordinates`, and the three of `FeatureSizes`

# Beyond this many features Auto keeps no matrix, and this learner is the default for sparse rows.
WIDE = 256


def suits(features: Any) -> bool:
    """Whether `CoordinateWise` is the default learner for this matrix of features."""
    return scipy.sparse.issparse(features) and features.shape[1] > WIDE


class _Step(NamedTuple):
    """The part of a round's step that is the same for all coordinates."""

    rate: Array  # c, ()
    importance: Array  # (): multiplies a gradient before its square is added to G_j


class Coordinates(NamedTuple):
    """Some rows of the table, by column. Every array has one entry for each of those coordinates.

    Methods that take `xp` also work on NumPy arrays, which the estimators use on the host.
    """

    start: Array  # the coordinate of the starting point
    direction: Array  # v_j, in units of one over the feature's size
    squares: Array  # G_j: AdaGrad's sum of squared gradients
    sizes: FeatureSizes  # the feature's three largest sizes, which give its size m_j

    @classmethod
    def of(cls, table: Any, xp: ModuleType = jnp) -> "Coordinates":
        """Split an array of shape (..., 6) into its columns."""
        start, direction, squares, *sizes = xp.unstack(table, axis=-1)
        return cls(start=start, direction=direction, squares=squares, sizes=FeatureSizes(*sizes))

    def table(self) -> Array:
        """Join the columns into an array of shape (..., 6)."""
        return jnp.stack([self.start, self.direction, self.squares, *self.sizes], axis=-1)

    def weights(self, xp: ModuleType = jnp) -> Any:
        """The weights `v_j / m_j`. Times the scale, they are the decision less the start."""
        sizes = self.sizes.largest(xp)
        return self.direction / xp.where(sizes > 0, sizes, 1)

    def observe(self, features: Array) -> tuple["Coordinates", Array]:
        """Let the sizes take in one row's `features`.

        Returns:
            The new coordinates, and z: the features over the new sizes, clipped to [-1, 1].
        """
        sizes = self.sizes.plus(features)
        # G_j was summed in units of the old size, so it shrinks when the size grows.
        shrink = jnp.minimum(ratio(self.sizes.largest(), sizes.largest()), 1)
        normalised = jnp.clip(ratio(features, sizes.largest()), -1, 1)
        return self._replace(squares=self.squares * shrink**2, sizes=sizes), normalised

    def descend(self, gradients: Array, step: _Step) -> "Coordinates":
        """Take an AdaGrad step in each coordinate, whose gradient is `r z_j`."""
        squares = self.squares + (step.importance * gradients) ** 2
        direction = self.direction - step.rate * gradients * lax.rsqrt(_PRIOR_SQUARES + squares)
        return self._replace(direction=direction, squares=squares)


class Totals(NamedTuple):
    """The scalars that all coordinates share."""

    scale: Array  # s
    scale_squares: Array  # the sum of h^2, where h is the derivative of the loss in ln s
    loss: Array  # the recent mean of the loss
    slope_square: Array  # the recent mean of |r|^2
    row_square: Array  # the mean of |z|^2 over all rounds
    rounds: Array  # int32: the number of rounds that it has taken a step in


class CoordinateWiseState(NamedTuple):
    """The state of `CoordinateWise`."""

    table: Array  # (d, 6): the `Coordinates`, in one array so that each costs one read from memory
    totals: Totals  # the scalars that they share
    offset: Array  # (): added to the intercept of a regression
    is_centred: Array  # (), bool: whether the offset has been set
    travel: Array  # (): the sum of |g|, over the losses that are not rows
    longest: Array  # (): the largest |g|, over the same losses

    @property
    def point(self) -> Array:
        """The decision less the start, of shape (d,). This reads the whole table."""
        dim = len(self.table)
        is_intercept = jnp.arange(dim, dtype=jnp.int32) == dim - 1
        weights = self.totals.scale * Coordinates.of(self.table).weights()
        return weights + jnp.where(is_intercept, self.offset, 0)


class CoordinateWise(Algorithm[CoordinateWiseState, Row | Array]):
    """A learner with nothing to tune for wide sparse data.

    On a `Dataset`, a round costs only the row's non-zeros. It is this project's own. Each
    coordinate takes AdaGrad steps in its feature's units (Ross, Mineiro and Langford, 2013), and
    one scale is learned in place of a rate, as in Mechanic (Cutkosky, Defazio and Mehta, 2023).
    With m_j the size of feature j, z_j the feature over that, and r the loss's slope in the score::

        x_j  = s v_j / m_j
        v_j -= c r z_j / sqrt(4 + G_j),  where G_j sums (r z_j)^2 in units of the recent mean of r^2
        s   *= exp(-0.6 h / sqrt(sum h^2)),  where h is the derivative of the loss in ln s

    c is twice the recent mean loss over that of r^2 and the typical norm of z, cut where a step
    would pass far beyond a loss of 0. So the units of the features and of the targets do not
    matter. In a regression, the first row only sets the intercept, so neither does the targets'
    level. On other losses it takes z to be the gradient over its largest entry, and stays within
    `sqrt(sum |g| / max |g|)` of the start.

    It has no regret bound, and no domain. It ignores hints. Points have shape (d,).

    >>> import scipy
    >>> words = scipy.sparse.csr_array((np.ones(200), np.arange(200) % 2 * 9999, np.arange(201)))
    >>> env = sea.envs.Dataset(words, np.arange(200) % 2)
    >>> result = sea.simulate(sea.CoordinateWise(), env, comparator="start")
    >>> bool(result.error_rate[0, -1] < 0.02)
    True
    """

    no_derivative_reason = "its loop over a row has no fixed length"

    def initial_state(self, start: Array, hint: Array | None) -> CoordinateWiseState:
        """The scale is 1, the table's first column is the start, and all else is 0."""
        zero = jnp.zeros((), start.dtype)
        totals = Totals(
            scale=1 + zero,
            scale_squares=zero,
            loss=zero,
            slope_square=zero,
            row_square=zero,
            rounds=jnp.int32(0),
        )
        return CoordinateWiseState(
            table=jnp.pad(start[:, None], ((0, 0), (0, _TABLE_COLUMNS - 1))),
            totals=totals,
            offset=zero,
            is_centred=jnp.bool_(False),
            travel=zero,
            longest=zero,
        )

    def query(self, state: State[CoordinateWiseState], loss: Loss) -> Row | Array:
        # The step size goes by the loss's distance from 0, which means nothing for a linear loss.
        if isinstance(loss, Example) and loss.loss.smoothness != 0:
            return Row.of(loss)
        _, gradient = value_and_gradient(loss, self.decide(state))
        return gradient

    def next_state(
        self, start: Array, state: CoordinateWiseState, feedback: Row | Array, hint: Array | None
    ) -> tuple[CoordinateWiseState, Array]:
        if isinstance(feedback, Row):
            reading = _read_row(state, feedback)
            return _learn_row(state, feedback, reading), jnp.int32(0)
        state = _learn_gradient(state, feedback)
        # `Algorithm` does not check the point of a learner that reads rows.
        is_finite = jnp.isfinite(norm(state.point))
        return state, Status.NON_FINITE.where(~is_finite)

    def read_row(self, state: State[CoordinateWiseState], row: Row) -> Reading:
        return _read_row(state.memory, row)

    def learn_row(
        self, state: State[CoordinateWiseState], row: Row, reading: Reading
    ) -> State[CoordinateWiseState]:
        memory = _learn_row(state.memory, row, reading)
        is_finite = jnp.isfinite(sum(self.watched_values(memory)))
        status = state.status | Status.NON_FINITE.where(~is_finite)
        return State(start=state.start, memory=memory, status=status)

    def internals(self, state: State[CoordinateWiseState]) -> dict[str, Array]:
        return {"scale": state.memory.totals.scale}


def _read_row(state: CoordinateWiseState, row: Row) -> Reading:
    """Pass over the row once, and change nothing.

    Returns:
        The row's scores with and without its outliers clipped, each of shape (outputs,). The
        reading's `kept` holds the sums of `_step_terms`, of shape (3, outputs).
    """
    scale = state.totals.scale

    def add_piece(sums: Array, features: Array, indices: Array) -> Array:
        coordinates = _gather(state.table, indices)
        weights = coordinates.weights()
        clipped = coordinates.sizes.clip(features)
        observed, normalised = coordinates.observe(features)
        point = coordinates.start + scale * weights
        cut_off = jnp.abs(features - clipped)
        score_terms = [point * features, point * clipped, cut_off]
        step_terms = _step_terms(observed, weights * clipped, normalised)
        return sums + jnp.stack(score_terms + step_terms).sum(axis=-1)

    # The first three sums are of `score_terms`, and the last three of `step_terms`.
    zeros = jnp.zeros((6, row.loss.score_count), scale.dtype)
    sums = row.fold(add_piece, zeros, len(state.table))
    scores = sums[0] + state.offset
    clipped_scores = sums[1] + state.offset
    has_outlier = sums[2] > 0
    # With no outlier the two sums may still round differently, and the estimators would count that
    # as an outlier.
    clipped_scores = jnp.where(has_outlier, clipped_scores, scores)
    return Reading(scores=scores, clipped=clipped_scores, kept=sums[3:])


def _learn_row(state: CoordinateWiseState, row: Row, reading: Reading) -> CoordinateWiseState:
    """Take the step for a row, given what `_read_row` made of it in the same state."""
    loss, slopes = jax.value_and_grad(row.at)(reading.clipped)
    totals, step = _plan_step(state.totals, jnp.abs(loss), slopes, reading.kept)

    squared_norm = reading.kept[1, 0]  # |z|^2, which is 0 for an empty row
    skips_step = squared_norm == 0
    if row.intercept and row.loss.predicts_target:
        # The first row of a regression only sets the offset. Otherwise the targets' level would be
        # spread over the weights of the first rows, and take long to unlearn.
        is_first = ~skips_step & ~state.is_centred
        offset = jnp.where(is_first, row.target - reading.clipped[0], state.offset)
        state = state._replace(offset=offset, is_centred=state.is_centred | is_first)
        skips_step |= is_first

    def update_piece(table: Array, features: Array, indices: Array) -> Array:
        coordinates, normalised = _gather(table, indices).observe(features)
        gradients = slopes[:, None] * normalised
        new_rows = coordinates.descend(gradients, step).table()
        # `set_rows` writes nothing at an index past the end.
        indices = jnp.where(skips_step, len(table), indices)
        return set_rows(table, indices.ravel(), new_rows.reshape(-1, _TABLE_COLUMNS))

    table = row.fold(update_piece, state.table, len(state.table))
    return state._replace(table=table, totals=select(skips_step, state.totals, totals))


def _learn_gradient(state: CoordinateWiseState, gradient: Array) -> CoordinateWiseState:
    """Take the step for a loss that is not a row, given its gradient, of shape (d,).

    It acts as if on a row whose features all have size 1, and whose loss would reach 0 in a step of
    1. The slope r is the gradient's largest entry in size, and z is the gradient over that.
    """
    ones = jnp.ones_like(gradient)
    slope = jnp.abs(gradient).max()
    coordinates = Coordinates.of(state.table)._replace(sizes=FeatureSizes(ones, ones, ones))
    normalised = ratio(gradient, slope)

    terms = _step_terms(coordinates, coordinates.direction * normalised, normalised)
    sums = jnp.stack(terms).sum(axis=-1, keepdims=True)
    totals, step = _plan_step(state.totals, loss=slope, slopes=slope[None], sums=sums)
    coordinates = coordinates.descend(gradient, step)

    # On a linear loss the scale would grow without end, so the point is held within a ball that
    # grows slowly (Cutkosky, 2019).
    travel = state.travel + norm(gradient)
    longest = jnp.maximum(state.longest, norm(gradient))
    radius = jnp.sqrt(ratio(travel, longest))
    distance = totals.scale * norm(coordinates.direction)
    shrink = jnp.where(distance > radius, ratio(radius, distance), 1)
    totals = totals._replace(scale=totals.scale * shrink)

    stepped = state._replace(
        table=coordinates.table(), totals=totals, travel=travel, longest=longest
    )
    return select(slope == 0, state, stepped)


def _gather(table: Array, indices: Array) -> Coordinates:
    """The table's rows at `indices`. A padding index, which is past the end, reads the last row."""
    return Coordinates.of(table.at[indices].get(mode="clip"))


def _step_terms(coordinates: Coordinates, score_terms: Array, normalised: Array) -> list[Array]:
    """Each coordinate's terms of the three sums that `_plan_step` needs.

    Args:
        coordinates: The row's coordinates, once they have observed its features.
        score_terms: Each weight `v_j / m_j` times its feature.
        normalised: z, the features over their sizes.

    Returns:
        The terms of the score at a scale of 1, of `|z|^2`, and of the sensitivity: how far that
        score moves in a step with `c r = 1`.
    """
    norm_terms = normalised**2
    sensitivity_terms = normalised**2 * lax.rsqrt(_PRIOR_SQUARES + coordinates.squares)
    return [score_terms, norm_terms, sensitivity_terms]


def _plan_step(totals: Totals, loss: Array, slopes: Array, sums: Array) -> tuple[Totals, _Step]:
    """The part of a round that all coordinates share.

    Args:
        totals: The shared numbers before the round.
        loss: The size of the round's loss, of shape ().
        slopes: r, the loss's slope in each score, of shape (outputs,).
        sums: The sums of `_step_terms` over the row, of shape (3, outputs).

    Returns:
        The shared numbers after the round, and the step for the row's coordinates.
    """
    unscaled_scores, squared_norms, sensitivities = sums

    # Update the means.
    rounds = totals.rounds.astype(loss.dtype)
    share = _RECENCY / (rounds + _RECENCY)
    mean_loss = totals.loss + share * (loss - totals.loss)
    slope_square = totals.slope_square + share * (dot(slopes, slopes) - totals.slope_square)
    row_square = totals.row_square + (squared_norms.mean() - totals.row_square) / (rounds + 1)

    # Choose c, and cut it where the step would pass far beyond a loss of 0.
    rate = ratio(2 * mean_loss, slope_square * jnp.sqrt(row_square))
    damped_decrease = _DAMPING * totals.scale * rate * dot(slopes**2, sensitivities)
    rate *= ratio(loss, loss + damped_decrease)

    # A row's weight in G_j is 1 if its loss is the recent mean, and less if its loss is larger.
    row_weight = ratio((1 + _SMOOTHING) * mean_loss, loss + _SMOOTHING * mean_loss)

    # Take an AdaGrad step on ln s.
    derivative = totals.scale * dot(slopes, unscaled_scores)  # h
    scale_squares = totals.scale_squares + derivative**2
    normalised_derivative = ratio(derivative, jnp.sqrt(scale_squares + mean_loss**2))
    scale = totals.scale * jnp.exp(-_SCALE_RATE * normalised_derivative)

    new_totals = Totals(
        scale=scale,
        scale_squares=scale_squares,
        loss=mean_loss,
        slope_square=slope_square,
        row_square=row_square,
        rounds=totals.rounds + 1,
    )
    importance = ratio(jnp.sqrt(row_weight), jnp.sqrt(slope_square))
    return new_totals, _Step(rate=rate, importance=importance)
