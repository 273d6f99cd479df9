"""A learner for wide sparse data, whose round touches only the coordinates in the row."""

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

# The first three were tuned, mostly on `tables` of benchmarks/sparse_streams.py. The other two are Auto's.
_PRIOR = 4.0  # the squared gradients that a coordinate is taken to have had before its first
_SCALE_RATE = 0.6  # of the AdaGrad step on the logarithm of the scale
_DAMPING = 0.35  # no step lowers the linearised loss by more than the loss over this
_SMOOTHING = (
    0.3  # the share of the recent mean that is added to a row's loss, when it weighs the row
)
_RECENCY = 3  # round t has the weight _RECENCY / (t + _RECENCY) in the recent means

WIDE = 256  # features, beyond which Auto keeps no matrix, and this learner is the default for sparse rows


def suits(features: Any) -> bool:
    """Whether it is the default for them."""
    return scipy.sparse.issparse(features) and features.shape[1] > WIDE


class Coordinates(NamedTuple):
    """Some rows of the table, by column."""

    start: Array
    direction: Array  # in units of one over the feature's size
    squares: Array
    sizes: FeatureSizes

    @classmethod
    def of(cls, table: Any, xp: ModuleType = jnp) -> "Coordinates":
        start, direction, squares, *sizes = xp.unstack(table, axis=-1)
        return cls(start, direction, squares, FeatureSizes(*sizes))

    def table(self) -> Array:
        return jnp.stack([self.start, self.direction, self.squares, *self.sizes], axis=-1)

    def weights(self, xp: ModuleType = jnp) -> Any:
        sizes = self.sizes.largest(xp)
        return self.direction / xp.where(sizes > 0, sizes, 1)

    def meeting(self, features: Array) -> tuple["Coordinates", Array]:
        """Once their sizes take in `features`; and those in units of the sizes."""
        sizes = self.sizes.plus(features)
        shrink = jnp.minimum(ratio(self.sizes.largest(), sizes.largest()), 1)
        normalised = jnp.clip(ratio(features, sizes.largest()), -1, 1)
        return self._replace(squares=self.squares * shrink**2, sizes=sizes), normalised

    def stepped(self, gradients: Array, step: "_Step") -> "Coordinates":
        squares = self.squares + (step.importance * gradients) ** 2
        direction = self.direction - step.rate * gradients * lax.rsqrt(_PRIOR + squares)
        return self._replace(direction=direction, squares=squares)


class Totals(NamedTuple):
    """What all coordinates share."""

    scale: Array
    scale_squares: Array  # the summed squared derivatives of the loss in the scale's logarithm
    loss: Array  # these two are recent means
    slope_square: Array
    row_square: Array  # the mean squared norm of a normalised row
    rounds: Array


class CoordinateWiseState(NamedTuple):
    table: Array  # (d, 6), so that a coordinate costs one read from memory
    totals: Totals
    offset: Array  # added to the intercept of a regression
    is_centred: Array  # whether that has been set
    travel: Array  # on general losses: the summed norms of the gradients,
    longest: Array  # and the largest

    @property
    def point(self) -> Array:
        is_last = jnp.arange(len(self.table), dtype=jnp.int32) == len(self.table) - 1
        return self.totals.scale * Coordinates.of(self.table).weights() + jnp.where(
            is_last, self.offset, 0
        )


class _Step(NamedTuple):
    rate: Array
    importance: Array


def _planned(old: Totals, loss: Array, slopes: Array, sums: Array) -> tuple[Totals, _Step]:
    """The shared part of a round, from the row's `_sums`, of shape (3, outputs)."""
    moved, squares, reach = sums
    t = old.rounds.astype(loss.dtype)
    share = _RECENCY / (t + _RECENCY)
    mean_loss = old.loss + share * (loss - old.loss)
    slope_square = old.slope_square + share * (dot(slopes, slopes) - old.slope_square)
    row_square = old.row_square + (squares.mean() - old.row_square) / (t + 1)

    rate = ratio(2 * mean_loss, slope_square * jnp.sqrt(row_square))
    rate *= ratio(loss, loss + _DAMPING * old.scale * rate * dot(slopes**2, reach))
    usual = ratio((1 + _SMOOTHING) * mean_loss, loss + _SMOOTHING * mean_loss)

    derivative = old.scale * dot(slopes, moved)
    scale_squares = old.scale_squares + derivative**2
    scale = old.scale * jnp.exp(
        -_SCALE_RATE * ratio(derivative, jnp.sqrt(scale_squares + mean_loss**2))
    )
    totals = Totals(scale, scale_squares, mean_loss, slope_square, row_square, old.rounds + 1)
    return totals, _Step(rate, ratio(jnp.sqrt(usual), jnp.sqrt(slope_square)))


def _sums(now: Coordinates, moved: Array, normalised: Array) -> list[Array]:
    """The terms of the direction's score, of the row's squared norm, and of how far a step moves the score."""
    return [moved, normalised**2, normalised**2 * lax.rsqrt(_PRIOR + now.squares)]


class CoordinateWise(Algorithm[CoordinateWiseState, Row | Array]):
    """A learner with nothing to tune for wide sparse data. On a `Dataset`, a round costs only the row's non-zeros.

    It is this project's own. Each coordinate takes AdaGrad steps in its feature's units (Ross, Mineiro and
    Langford, 2013), and one scale is learned in place of a rate, as in Mechanic (Cutkosky, Defazio and Mehta,
    2023). With m_j the size of feature j, z_j the feature over that, and r the loss's slope in the score::

        x_j  = s v_j / m_j
        v_j -= c r z_j / sqrt(4 + G_j),  where G_j sums (r z_j)^2 in units of the recent mean of r^2
        s   *= exp(-0.6 h / sqrt(sum h^2)),  where h is the derivative of the loss in ln s

    c is twice the recent mean loss over that of r^2 and the usual norm of z, cut where a step would pass far beyond
    a loss of 0. So the units of the features and of the targets do not matter. In a regression, the first row only
    sets the intercept, so neither does the targets' level. On other losses it takes z to be the gradient over its
    largest entry, and stays within `sqrt(sum |g| / max |g|)` of the start.

    It has no regret bound, and no domain. It ignores hints. Points have shape (d,).

    >>> import scipy
    >>> words = scipy.sparse.csr_array((np.ones(200), np.arange(200) % 2 * 9999, np.arange(201)))
    >>> result = sea.simulate(sea.CoordinateWise(), sea.envs.Dataset(words, np.arange(200) % 2), comparator="start")
    >>> bool(result.error_rate[0, -1] < 0.02)
    True
    """

    no_derivative_reason = "its loop over a row has no fixed length"

    def initial_state(self, start: Array, hint: Array | None) -> CoordinateWiseState:
        zero = jnp.zeros((), start.dtype)
        totals = Totals(1 + zero, zero, zero, zero, zero, jnp.int32(0))
        return CoordinateWiseState(
            jnp.pad(start[:, None], ((0, 0), (0, 5))), totals, zero, jnp.bool_(False), zero, zero
        )

    def query(self, state: State[CoordinateWiseState], loss: Loss) -> Row | Array:
        if (
            isinstance(loss, Example) and loss.loss.smoothness != 0
        ):  # a linear loss has no size to go by
            return Row.of(loss)
        return value_and_gradient(loss, self.decide(state))[1]

    def next_state(
        self, start: Array, state: CoordinateWiseState, feedback: Row | Array, hint: Array | None
    ) -> tuple[CoordinateWiseState, Array]:
        if isinstance(feedback, Row):
            return _after_row(state, feedback, _read(state, feedback)), jnp.int32(0)
        state = _after_gradient(state, feedback)
        return state, Status.NON_FINITE.where(~jnp.isfinite(norm(state.point)))

    def read_row(self, state: State[CoordinateWiseState], row: Row) -> Reading:
        return _read(state.memory, row)

    def learn_row(
        self, state: State[CoordinateWiseState], row: Row, reading: Reading
    ) -> State[CoordinateWiseState]:
        memory = _after_row(state.memory, row, reading)
        lost = Status.NON_FINITE.where(~jnp.isfinite(sum(self.watched_values(memory))))
        return State(state.start, memory, state.status | lost)

    def internals(self, state: State[CoordinateWiseState]) -> dict[str, Array]:
        return {"scale": state.memory.totals.scale}


def _gathered(table: Array, coordinates: Array) -> Coordinates:
    return Coordinates.of(table.at[coordinates].get(mode="clip"))


def _read(state: CoordinateWiseState, row: Row) -> Reading:
    scale = state.totals.scale

    def add(sums: Array, features: Array, coordinates: Array) -> Array:
        old = _gathered(state.table, coordinates)
        weights, clipped, (now, normalised) = (
            old.weights(),
            old.sizes.clip(features),
            old.meeting(features),
        )
        point = old.start + scale * weights
        cut_off = jnp.abs(features - clipped)
        terms = [
            point * features,
            point * clipped,
            cut_off,
            *_sums(now, weights * clipped, normalised),
        ]
        return sums + jnp.stack(terms).sum(axis=-1)

    sums = row.fold(add, jnp.zeros((6, row.loss.score_count), scale.dtype), len(state.table))
    scores = sums[0] + state.offset
    # With no outlier the two sums may still round differently, and the estimators would count that as one.
    has_outlier = sums[2] > 0
    clipped_scores = jnp.where(has_outlier, sums[1] + state.offset, scores)
    return Reading(scores, clipped_scores, kept=sums[3:])


def _after_row(state: CoordinateWiseState, row: Row, reading: Reading) -> CoordinateWiseState:
    loss, slopes = jax.value_and_grad(row.at)(reading.clipped)
    totals, step = _planned(state.totals, jnp.abs(loss), slopes, reading.kept)
    is_empty = reading.kept[1, 0] == 0
    if row.intercept and row.loss.predicts_target:
        # Or the targets' level would be spread over the weights of the first rows, and take long to unlearn.
        is_first = ~is_empty & ~state.is_centred
        offset = jnp.where(is_first, row.target - reading.clipped[0], state.offset)
        state, is_empty = (
            state._replace(offset=offset, is_centred=state.is_centred | is_first),
            is_empty | is_first,
        )

    def update(table: Array, features: Array, coordinates: Array) -> Array:
        now, normalised = _gathered(table, coordinates).meeting(features)
        new = now.stepped(slopes[:, None] * normalised, step).table()
        return set_rows(
            table,
            jnp.where(is_empty, len(table), coordinates).ravel(),
            new.reshape(-1, new.shape[-1]),
        )

    table = row.fold(update, state.table, len(state.table))
    return state._replace(table=table, totals=select(is_empty, state.totals, totals))


def _after_gradient(state: CoordinateWiseState, gradient: Array) -> CoordinateWiseState:
    """As if on a row whose features all have size 1, and whose loss would reach 0 in a step of 1."""
    ones, slope = jnp.ones_like(gradient), jnp.abs(gradient).max()
    now, normalised = (
        Coordinates.of(state.table)._replace(sizes=FeatureSizes(ones, ones, ones)),
        ratio(gradient, slope),
    )
    sums = jnp.stack(_sums(now, now.direction * normalised, normalised)).sum(axis=-1, keepdims=True)
    totals, step = _planned(state.totals, slope, slope[None], sums)
    now = now.stepped(gradient, step)

    # On a linear loss the scale would grow without end (Cutkosky, 2019).
    travel, longest = state.travel + norm(gradient), jnp.maximum(state.longest, norm(gradient))
    radius, distance = jnp.sqrt(ratio(travel, longest)), totals.scale * norm(now.direction)
    totals = totals._replace(
        scale=totals.scale * jnp.where(distance > radius, ratio(radius, distance), 1)
    )
    return select(
        slope == 0,
        state,
        state._replace(table=now.table(), totals=totals, travel=travel, longest=longest),
    )
