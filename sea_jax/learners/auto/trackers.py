"""The members that follow drift: Kalman filters that take the best point for a random walk.

There are four. The two *filters* keep a covariance. The two *followers* keep none, and so step at a
constant rate. Once the units have settled, they replace four Newton and AdaGrad members that by
then add little to their neighbours. `update.py` calls `Trackers.fresh` to begin them, and
`Trackers.step` from then on.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import dot, matmul, quotient, ratio
from sea_jax.learners.auto import constants
from sea_jax.learners.auto.preconditioned import Observations, adagrad_place, newton_place
from sea_jax.learners.auto.scales import ScaleEstimates

# The places that the trackers take among Auto's members.
FILTER_PLACES = tuple(newton_place(*setting) for setting in constants.REPLACED_NEWTONS)
FOLLOWER_PLACES = tuple(adagrad_place(rate) for rate in constants.REPLACED_ADAGRADS)
PLACES = FILTER_PLACES + FOLLOWER_PLACES

# The rows of each kind, in an array that has a row for each tracker.
_FILTERS = slice(0, len(FILTER_PLACES))
_FOLLOWERS = slice(len(FILTER_PLACES), len(PLACES))


class Moments(NamedTuple):
    """Recent means of the blend's gradient over the root of its excess.

    For a linear model, these are moments of its features.

    Attributes:
        size: Shape (d,). The mean absolute value.
        square: Shape (d,). The mean square, which is the curvature.
    """

    size: Array
    square: Array

    @classmethod
    def guessed(cls, scales: ScaleEstimates) -> "Moments":
        """Guess the moments from the gradients at the start."""
        density = ratio(scales.counts, scales.rounds.astype(scales.counts.dtype))
        start_curvature = ratio(scales.square, scales.stake)
        square = constants.FIRST_MOMENT_SHARE * density * start_curvature
        size = jnp.sqrt(square * density * ratio(scales.square, scales.largest))
        return cls(size=size, square=square)

    def plus(self, scales: ScaleEstimates, excess: Array, gradient: Array) -> "Moments":
        """Add a round, given its excess and gradient at the blend."""
        smoothed_excess = excess + constants.MOMENT_SMOOTHING * scales.excess
        size = ratio(jnp.abs(gradient), jnp.sqrt(2 * smoothed_excess))
        rounds = jnp.maximum(scales.rounds, constants.RECENCY).astype(size.dtype)
        share = jnp.maximum(constants.RECENCY / rounds, 1 / constants.MOMENT_MEMORY)
        return Moments(
            size=self.size + share * (size - self.size),
            square=self.square + share * (size**2 - self.square),
        )

    def are_usable(self) -> Array:
        """Return whether some moment is positive, and none is NaN."""
        return jnp.stack(self).max() > 0

    def process_noises(self, precision: Array) -> Array:
        """Return the variance of each coordinate's move in a round, of shape (trackers, d).

        A tracker's variances sum to its rate times that of an observation. The steadier a feature,
        the more it gets, and the more so the larger the tracker's focus. An intercept is the
        steadiest, and a move in it carries over to the next round whole.
        """
        steadiness = ratio(self.size, jnp.sqrt(self.square)) ** 2
        steadiness = ratio(steadiness, steadiness.max())

        settings = constants.FILTERS + constants.FOLLOWERS
        shares = jnp.stack([steadiness**focus for _, focus in settings])
        rates = jnp.array([rate for rate, _ in settings], shares.dtype)
        shares *= ratio(rates, shares.sum(axis=1))[:, None]

        # The prior's part bounds the noise where the gradients have died away.
        curvature = self.square + constants.LEAST_CURVATURE * precision
        return ratio(shares, curvature)


class Trackers(NamedTuple):
    """What the trackers remember, apart from their points.

    Attributes:
        covariances: Each filter's. The shape is (filters, d, d) with full curvature, and otherwise
            (filters, d), for the diagonals.
        moments: The moments from which all four take their process noise.
    """

    covariances: Array
    moments: Moments

    @classmethod
    def fresh(cls, scales: ScaleEstimates, precision: Array, like: "Trackers") -> "Trackers":
        """Return trackers that are about to begin, with the shapes that `like` has."""
        is_full = like.covariances.ndim == 3
        covariance = _diagonal_matrix(_prior_variances(precision), is_full)
        covariances = jnp.broadcast_to(covariance, like.covariances.shape)
        return cls(covariances=covariances, moments=Moments.guessed(scales))

    def step(
        self, observed: Observations, blend: Observations, scales: ScaleEstimates, precision: Array
    ) -> tuple[Array, "Trackers"]:
        """Step each tracker on its own gradient.

        Args:
            observed: Each tracker's point, excess and gradient, the filters first.
            blend: The same for the blend, with no axis for members.
            scales: The units, with this round included.
            precision: Shape (d,). It is `scales.precision()`.

        Returns:
            The new points, of shape (trackers, d) and not yet projected, and the new `Trackers`.
        """
        points, excesses, gradients = observed
        moments = self.moments.plus(scales, blend.excesses, blend.gradients)
        noises = moments.process_noises(precision)
        smoothed_excesses = excesses + constants.TRACKER_SMOOTHING * scales.excess
        weights = ratio(jnp.ones_like(excesses), 2 * smoothed_excesses)

        step_filters = jax.vmap(_step_filter, in_axes=(0, None, 0, 0, 0))
        covariances, filter_directions = step_filters(
            self.covariances,
            _prior_variances(precision),
            noises[_FILTERS],
            weights[_FILTERS],
            gradients[_FILTERS],
        )
        follower_directions = noises[_FOLLOWERS] * gradients[_FOLLOWERS]
        directions = jnp.concatenate([filter_directions, follower_directions])

        # Kalman's gain, but with no slack past the floor: at a gain near 1, that would be noise.
        slopes = jnp.maximum(dot(gradients, directions), 0)
        kalman_gains = 1 / (1 + weights * slopes)
        gains_to_floor = ratio(constants.STEP_LIMIT * excesses, slopes)
        gains = jnp.minimum(kalman_gains, gains_to_floor)
        points = points - gains[:, None] * directions

        # Drift often reverts. This also keeps a tracker that has no weight from wandering off.
        reversions = jnp.array(constants.TRACKER_REVERSIONS, points.dtype)
        points += reversions[:, None] * (blend.points - points)
        return points, Trackers(covariances=covariances, moments=moments)


def _prior_variances(precision: Array) -> Array:
    return ratio(jnp.full_like(precision, constants.FILTER_PRIOR_VARIANCE), precision)


def _diagonal_matrix(variances: Array, is_full: bool) -> Array:
    """Return a diagonal covariance, of shape (d, d) if `is_full` and otherwise (d,)."""
    if not is_full:
        return variances
    return jnp.where(jnp.eye(len(variances), dtype=bool), variances, 0)


def _step_filter(
    covariance: Array, prior: Array, noise: Array, weight: Array, gradient: Array
) -> tuple[Array, Array]:
    """Add process noise to one filter's covariance, and then one observation.

    The filter keeps the covariance itself, since a root could not take process noise in O(d^2). It
    also reverts slowly to the prior, so it cannot wind up where no gradient falls, and rounding
    stays small beside the noise.

    Args:
        covariance: Shape (d, d), or (d,) for a diagonal.
        prior: Shape (d,). The variances to which it reverts.
        noise: Shape (d,). The variances of the process noise.
        weight: The precision of the observation.
        gradient: Shape (d,). The gradient at the filter's point.

    Returns:
        The covariance after the round, and the direction of the round's step.
    """
    is_full = covariance.ndim == 2
    old_direction = matmul(gradient, covariance) if is_full else gradient * covariance

    # Cancellation can still leave it indefinite after a huge gradient. It then starts again.
    is_definite = dot(gradient, old_direction) >= 0
    retention = jnp.where(is_definite, 1 - constants.COVARIANCE_REVERSION, jnp.zeros_like(weight))
    added_variances = noise + (1 - retention) * prior
    direction = retention * old_direction + added_variances * gradient

    growth = 1 + weight * jnp.maximum(dot(gradient, direction), 0)
    downdate = quotient(jnp.sqrt(weight) * direction, jnp.sqrt(growth))
    predicted = retention * covariance + _diagonal_matrix(added_variances, is_full)
    if is_full:
        return predicted - downdate[:, None] * downdate, direction
    return predicted - downdate * downdate, direction
