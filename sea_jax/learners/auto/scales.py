"""The units of the loss and of each coordinate, estimated from the stream.

The size of a loss means nothing, since a constant can be added to it. What counts is its *excess*:
how far it lies above its *floor*, the lowest value that a line search finds.

In each round, `feedback.py` calls `find_floor`, and `update.py` adds the excesses to the
`ScaleEstimates`, which are part of Auto's stored state.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import add_unbiased, dot, ratio
from sea_jax.learners.auto import constants


class ScaleEstimates(NamedTuple):
    """Running statistics of the rounds whose loss had a floor.

    "At the start" means at the point x0, where each round evaluates its loss too.

    Attributes:
        excess: The recent mean excess at the blend.
        first_excess: The mean excess at the start. (The name is stored, and so cannot change.)
        rounds: The number of rounds whose loss had a floor.
        largest: Shape (d,). The largest squared gradient at the start.
        square: Shape (d,). The mean squared gradient at the start, over the rounds in which that
            coordinate of it was not 0.
        stake: Shape (d,). The mean excess at the start over those rounds. (A stored name too.)
        counts: Shape (d,). The number of those rounds.
    """

    excess: Array
    first_excess: Array
    rounds: Array
    largest: Array
    square: Array
    stake: Array
    counts: Array

    @classmethod
    def zero(cls, start: Array) -> "ScaleEstimates":
        """Return the estimates before any round, in the shape and dtype of `start`."""
        scalar = jnp.zeros((), start.dtype)
        vector = jnp.zeros_like(start)
        return cls(
            excess=scalar,
            first_excess=scalar,
            rounds=jnp.int32(0),
            largest=vector,
            square=vector,
            stake=vector,
            counts=vector,
        )

    def plus(self, excess: Array, start_excess: Array, start_gradient: Array) -> "ScaleEstimates":
        """Add a round, given its excess at the blend, and its excess and gradient at the start."""
        t = self.rounds.astype(excess.dtype)
        recent_share = constants.RECENCY / (t + constants.RECENCY)

        # Each coordinate's means move only in the rounds in which its gradient is not 0.
        occurrences = (start_gradient != 0).astype(excess.dtype)
        counts = self.counts + occurrences
        shares = ratio(occurrences, counts)
        squared_gradient = start_gradient**2

        return ScaleEstimates(
            excess=self.excess + recent_share * (excess - self.excess),
            first_excess=self.first_excess + (start_excess - self.first_excess) / (t + 1),
            rounds=self.rounds + 1,
            largest=jnp.maximum(self.largest, squared_gradient),
            square=add_unbiased(
                self.square, shares * (squared_gradient - self.square), self.rounds
            ),
            stake=add_unbiased(self.stake, shares * (start_excess - self.stake), self.rounds),
            counts=counts,
        )

    def precision(self) -> Array:
        """Return the precision of a prior for each coordinate, of shape (d,).

        It is `g^2 / excess`, and more if the coordinate's gradients have outliers. It is 0 for a
        coordinate that must not move yet: a feature that is small in its first rounds may be so by
        chance, and to take that for its scale would give it an enormous weight.
        """
        coordinates_seen = jnp.sum(self.counts > 0, dtype=self.counts.dtype)
        typical_largest = ratio(self.largest.sum(), coordinates_seen)
        is_often_seen = self.counts > constants.TRUSTED_AFTER
        is_large = self.largest > constants.TRUSTED_SHARE * typical_largest

        outlier_factor = ratio(self.largest, self.square) ** constants.OUTLIER_POWER
        precision = ratio(self.largest, self.stake) * outlier_factor
        return jnp.where(is_often_seen | is_large, precision, 0)


class Floor(NamedTuple):
    """The result of the line search.

    Attributes:
        value: The lowest value, or the value where the search began if the loss kept falling.
        found: Whether the loss really levels off there.
    """

    value: Array
    found: Array


def find_floor(
    value_at: Callable[[Array], Array], scales: ScaleEstimates, value: Array, gradient: Array
) -> Floor:
    """Find the lowest value downhill of a point, by a grid search on the logarithm of the step.

    For the loss on one example, one line holds the true minimum.

    Args:
        value_at: Takes a step from the point, of shape (d,), and returns the loss there.
        scales: The units so far, which set the line's direction and the first step size.
        value: The loss at the point.
        gradient: Shape (d,). Its gradient there.
    """
    direction = ratio(gradient, jnp.maximum(scales.largest, gradient**2))
    # With this length, a step of t lowers the loss by t, to first order.
    direction = ratio(direction, dot(direction, gradient))
    guess = jnp.where(scales.first_excess > 0, scales.first_excess, _guess_excess(value, gradient))

    def value_at_power(power: Array) -> Array:
        return value_at(-guess * jnp.exp2(power) * direction)

    # Each pass searches a finer grid, between the neighbours of the last pass's best power.
    best_power = jnp.zeros_like(value)
    half_width = float(constants.SEARCH_OCTAVES)
    lowest = value
    passes = []
    for count in constants.SEARCH_POINTS:
        powers = best_power + jnp.linspace(-half_width, half_width, count, dtype=value.dtype)
        values = jax.vmap(value_at_power)(powers)
        values = jnp.where(jnp.isfinite(values), values, jnp.inf)  # far out, a loss may overflow
        best_power = powers[jnp.argmin(values)]
        half_width = 2 * half_width / (count - 1)
        lowest = jnp.minimum(lowest, values.min())
        passes.append(values)

    levels_off = _levels_off(value, widest_values=passes[0])
    return Floor(value=jnp.where(levels_off, lowest, value), found=levels_off & (guess > 0))


def _levels_off(value: Array, widest_values: Array) -> Array:
    """Return whether a loss that began at `value` has nearly ceased to fall by the grid's end."""
    far = widest_values[-2]
    farthest = widest_values[-1]
    falls_slowly = far - farthest <= (value - far) / 2
    return falls_slowly | (farthest >= far)


def _guess_excess(value: Array, gradient: Array) -> Array:
    """Guess the excess, before any has been measured. The guess is 0 if the gradient is.

    It is the gradient's largest entry. That is in the features' units too, so it is held near the
    size of the loss.
    """
    steepest = jnp.max(jnp.abs(gradient))
    loss_size = jnp.abs(value)
    leeway = 2.0**constants.GUESS_OCTAVES
    least = loss_size / leeway
    most = jnp.where(loss_size > 0, loss_size, 1) * leeway
    return jnp.where(steepest > 0, jnp.clip(steepest, least, most), 0)
