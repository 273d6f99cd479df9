"""The members that follow drift: Kalman filters that take the best point for a random walk.

They have no arrays of their own, since saved optax states can gain no field. Once the units have settled, they
take the places of four Newton and AdaGrad members that by then add little to their neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import dot, matmul, quotient, ratio, select
from sea_jax.geometry.region import Region
from sea_jax.learners.auto import constants
from sea_jax.learners.auto.inverses import FullInverse
from sea_jax.learners.auto.preconditioned import PreconditionedMembers, adagrad_place, newton_place
from sea_jax.learners.auto.scales import ScaleEstimates

_FILTERS = [newton_place(*setting) for setting in constants.REPLACED_NEWTONS]
_FOLLOWERS = [adagrad_place(rate) for rate in constants.REPLACED_ADAGRADS]
_SQUARES = [constants.ADAGRAD_RATES.index(rate) for rate in constants.REPLACED_ADAGRADS]
PLACES = (*_FILTERS, *_FOLLOWERS)


class Moments(NamedTuple):
    """Recent means of the blend's gradient over the root of its excess: for a linear model, of its features."""

    size: Array  # (d,), of the absolute value
    square: Array  # (d,), which is the curvature

    @classmethod
    def guessed(cls, scales: ScaleEstimates) -> "Moments":
        density = ratio(scales.counts, scales.rounds.astype(scales.counts.dtype))
        square = constants.FIRST_MOMENT_SHARE * density * ratio(scales.square, scales.stake)
        return cls(jnp.sqrt(square * density * ratio(scales.square, scales.largest)), square)

    def plus(self, scales: ScaleEstimates, excess: Array, gradient: Array) -> "Moments":
        size = ratio(
            jnp.abs(gradient), jnp.sqrt(2 * (excess + constants.MOMENT_SMOOTHING * scales.excess))
        )
        rounds = jnp.maximum(scales.rounds, constants.RECENCY).astype(size.dtype)
        share = jnp.maximum(constants.RECENCY / rounds, 1 / constants.MOMENT_MEMORY)
        return Moments(
            self.size + share * (size - self.size), self.square + share * (size**2 - self.square)
        )

    def process_noises(self, precision: Array) -> Array:
        """For each tracker, the variance of each coordinate's move. They sum to its rate times an observation's.

        The steadier a feature, the more it gets, and the more so the larger the focus. An intercept is the
        steadiest, and a move in it carries over to the next round whole.
        """
        steadiness = ratio(self.size, jnp.sqrt(self.square)) ** 2
        steadiness = ratio(steadiness, steadiness.max())
        rates, focuses = zip(*constants.FILTERS, *constants.FOLLOWERS, strict=True)
        shares = jnp.stack([steadiness**focus for focus in focuses])
        shares *= ratio(jnp.array(rates, shares.dtype), shares.sum(axis=1))[:, None]
        # The prior's part bounds the noise where the gradients have died away.
        return ratio(shares, self.square + constants.LEAST_CURVATURE * precision)


class Trackers(NamedTuple):
    """The filters, which keep a covariance, and then the followers, which keep none."""

    points: Array
    covariances: Array  # each filter's, in full or as its diagonal
    moments: Moments

    @staticmethod
    def have_begun(members: PreconditionedMembers) -> Array:
        """The moments are stored negated to show it. The round cannot, in a state from a release without them."""
        return _rows(members.squares, _SQUARES).min() < 0

    @classmethod
    def stored_in(cls, members: PreconditionedMembers) -> "Trackers":
        metrics = members.metrics
        covariances = metrics.root if isinstance(metrics, FullInverse) else metrics.prior
        moments = Moments(*jnp.abs(_rows(members.squares, _SQUARES)))
        return cls(_rows(members.points, PLACES), _rows(covariances, _FILTERS), moments)

    def stored(self, members: PreconditionedMembers, is_due: Array) -> PreconditionedMembers:
        """In the members' places, if `is_due`."""
        metrics = members.metrics
        if isinstance(metrics, FullInverse):
            metrics = metrics._replace(
                root=_with_rows(metrics.root, _FILTERS, self.covariances, is_due)
            )
        else:
            metrics = metrics._replace(
                prior=_with_rows(metrics.prior, _FILTERS, self.covariances, is_due)
            )
        squares = _with_rows(members.squares, _SQUARES, -jnp.stack(self.moments), is_due)
        return PreconditionedMembers(
            _with_rows(members.points, PLACES, self.points, is_due), metrics, squares
        )

    def restarted(self, scales: ScaleEstimates, blend: Array) -> "Trackers":
        covariance = _like(self.covariances[0], _prior_variances(scales.precision()))
        return Trackers(
            jnp.broadcast_to(blend, self.points.shape),
            jnp.broadcast_to(covariance, self.covariances.shape),
            Moments.guessed(scales),
        )

    def step(
        self,
        region: Region,
        scales: ScaleEstimates,
        blend: Array,
        excesses: Array,
        gradients: Array,
    ) -> "Trackers":
        """`excesses` and `gradients` are the trackers', and then the blend's."""
        precision, count = scales.precision(), len(_FILTERS)
        gradients = jnp.where(precision > 0, gradients, 0)
        moments, prior = (
            self.moments.plus(scales, excesses[-1], gradients[-1]),
            _prior_variances(precision),
        )
        weights = ratio(
            jnp.ones_like(excesses), 2 * (excesses + constants.TRACKER_SMOOTHING * scales.excess)
        )

        noises = moments.process_noises(precision)
        covariances, directions = jax.vmap(_filter, (0, None, 0, 0, 0))(
            self.covariances, prior, noises[:count], weights[:count], gradients[:count]
        )
        directions = jnp.concatenate([directions, noises[count:] * gradients[count:-1]])

        # Kalman's gain, but with no slack past the floor: at a gain near 1, that would be noise.
        slopes = jnp.maximum(dot(gradients[:-1], directions), 0)
        gains = jnp.minimum(
            1 / (1 + weights[:-1] * slopes), ratio(constants.STEP_LIMIT * excesses[:-1], slopes)
        )
        points = self.points - gains[:, None] * directions
        # Drift often reverts. This also keeps a tracker that has no weight from wandering off.
        points += jnp.array(constants.TRACKER_REVERSIONS, points.dtype)[:, None] * (blend - points)
        return Trackers(jax.vmap(region.project)(points), covariances, moments)


def _rows(array: Array, places: Sequence[int]) -> Array:
    if (
        len(places) == 2 and 0 <= places[0] < places[1]
    ):  # XLA vectorises a slice, but not a concatenation
        return lax.slice_in_dim(array, places[0], places[1] + 1, places[1] - places[0])
    return jnp.stack([array[place] for place in places])


def _with_rows(array: Array, places: Sequence[int], rows: Array, is_due: Array) -> Array:
    """Writes in place save copying long rows. For short ones a mask is quicker, and keeps the round one kernel."""
    if array.shape[-1] >= constants.LONG_ROW:
        written = array
        for place, row in zip(places, rows, strict=True):
            written = lax.dynamic_update_index_in_dim(written, row, place, 0)
        return jnp.where(is_due, written, array)
    for place, row in zip(places, rows, strict=True):
        here = lax.broadcasted_iota(jnp.int32, array.shape, 0) == jnp.where(
            is_due, jnp.int32(place), -1
        )
        array = jnp.where(here, jnp.broadcast_to(row, array.shape), array)
    return array


def _prior_variances(precision: Array) -> Array:
    return ratio(jnp.full_like(precision, constants.FILTER_PRIOR_VARIANCE), precision)


def _like(covariance: Array, variances: Array) -> Array:
    """A diagonal matrix in the form that `covariance` has."""
    return (
        variances
        if covariance.ndim == 1
        else jnp.where(jnp.eye(len(variances), dtype=bool), variances, 0)
    )


def _filter(
    covariance: Array, prior: Array, noise: Array, weight: Array, gradient: Array
) -> tuple[Array, Array]:
    """The covariance after a round, and the direction of that round's step.

    Unlike a root, the covariance itself takes process noise in O(d^2). It also reverts slowly to the prior, so it
    cannot wind up where no gradient falls, and rounding stays small beside the noise.
    """
    is_full = covariance.ndim == 2
    carried = matmul(gradient, covariance) if is_full else gradient * covariance
    # Cancellation can still leave it indefinite after a huge gradient. It then starts again.
    sound = dot(gradient, carried) >= 0
    kept = jnp.where(sound, 1 - constants.COVARIANCE_REVERSION, jnp.zeros_like(weight))
    added = noise + (1 - kept) * prior
    direction = kept * carried + added * gradient
    growth = 1 + weight * jnp.maximum(dot(gradient, direction), 0)
    half = quotient(jnp.sqrt(weight) * direction, jnp.sqrt(growth))
    return kept * covariance + _like(covariance, added) - (
        half[:, None] if is_full else half
    ) * half, direction


def take_over(
    old: PreconditionedMembers,
    new: PreconditionedMembers,
    region: Region,
    scales: ScaleEstimates,
    blend: Array,
    excesses: Array,
    gradients: Array,
) -> PreconditionedMembers:
    """`new`, the members after a step from `old`, with the trackers in their places if their time has come.

    `excesses` and `gradients` are the members', and last the blend's.
    """
    trackers, places = Trackers.stored_in(old), (*PLACES, -1)
    stepped = trackers.step(
        region, scales, blend, _rows(excesses, places), _rows(gradients, places)
    )
    trackers = select(Trackers.have_begun(old), stepped, trackers.restarted(scales, blend))
    return trackers.stored(new, scales.rounds > constants.TRACK_AFTER)
