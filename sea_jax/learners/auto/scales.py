"""The units of the loss and of each coordinate, estimated from the stream.

The size of a loss means nothing, since a constant can be added to it. What counts is its *excess*: how far it lies
above its *floor*, the lowest value that a line search finds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import add_unbiased, dot, ratio
from sea_jax.learners.auto import constants


class ScaleEstimates(NamedTuple):
    excess: Array  # the recent mean, at the blend
    first_excess: Array  # the mean, at the start
    rounds: Array  # those whose loss had a floor
    largest: Array  # (d,), the largest squared gradient at the start
    square: Array  # (d,), its mean over the rounds in which it was not 0
    stake: Array  # (d,), the mean excess at the start over those rounds
    counts: Array  # (d,), how many they were

    @classmethod
    def zero(cls, start: Array) -> "ScaleEstimates":
        scalar, vector = jnp.zeros((), start.dtype), jnp.zeros_like(start)
        return cls(scalar, scalar, jnp.int32(0), vector, vector, vector, vector)

    def plus(self, excess: Array, start_excess: Array, start_gradient: Array) -> "ScaleEstimates":
        t, seen = self.rounds.astype(excess.dtype), (start_gradient != 0).astype(excess.dtype)
        counts = self.counts + seen
        share = ratio(seen, counts)
        return ScaleEstimates(
            excess=self.excess
            + constants.RECENCY / (t + constants.RECENCY) * (excess - self.excess),
            first_excess=self.first_excess + (start_excess - self.first_excess) / (t + 1),
            rounds=self.rounds + 1,
            largest=jnp.maximum(self.largest, start_gradient**2),
            square=add_unbiased(
                self.square, share * (start_gradient**2 - self.square), self.rounds
            ),
            stake=add_unbiased(self.stake, share * (start_excess - self.stake), self.rounds),
            counts=counts,
        )

    def precision(self) -> Array:
        """For each coordinate, the precision of a prior: `g^2 / excess`, and more if its gradients have outliers.

        It is 0 for one that must not move yet. A feature that is small in its first rounds may be so by chance,
        and taking that for its scale would give it an enormous weight.
        """
        typical = ratio(self.largest.sum(), jnp.sum(self.counts > 0, dtype=self.counts.dtype))
        trusted = (self.counts > constants.TRUSTED_AFTER) | (
            self.largest > constants.TRUSTED_SHARE * typical
        )
        precision = (
            ratio(self.largest, self.stake)
            * ratio(self.largest, self.square) ** constants.OUTLIER_POWER
        )
        return jnp.where(trusted, precision, 0)


class Floor(NamedTuple):
    value: Array
    found: Array  # whether the loss really levels off there


def _first_guess(value: Array, gradient: Array) -> Array:
    """At the excess. The gradient is in the features' units too, so it counts only near the size of the loss."""
    steepest, size, leeway = (
        jnp.max(jnp.abs(gradient)),
        jnp.abs(value),
        2.0**constants.GUESS_OCTAVES,
    )
    guess = jnp.clip(steepest, size / leeway, jnp.where(size > 0, size, 1) * leeway)
    return jnp.where(steepest > 0, guess, 0)


def find_floor(
    value_at: Callable[[Array], Array], scales: ScaleEstimates, value: Array, gradient: Array
) -> Floor:
    """The lowest value downhill of a point, by a grid search on the logarithm of the step.

    `value_at` takes a step from the point. For the loss on one example, one line holds the true minimum.
    """
    direction = ratio(gradient, jnp.maximum(scales.largest, gradient**2))
    direction = ratio(
        direction, dot(direction, gradient)
    )  # a step of t lowers the loss by t, to first order
    guess = jnp.where(scales.first_excess > 0, scales.first_excess, _first_guess(value, gradient))
    center, width, floor = jnp.zeros_like(value), float(constants.SEARCH_OCTAVES), value
    for index, count in enumerate(constants.SEARCH_POINTS):
        powers = center + jnp.linspace(-width, width, count, dtype=value.dtype)
        values = jax.vmap(lambda power: value_at(-guess * jnp.exp2(power) * direction))(powers)
        values = jnp.where(jnp.isfinite(values), values, jnp.inf)  # far out, a loss may overflow
        center, width, floor = (
            powers[jnp.argmin(values)],
            2 * width / (count - 1),
            jnp.minimum(floor, values.min()),
        )
        if index == 0:
            far, farthest = values[-2], values[-1]
            levels_off = (far - farthest <= (value - far) / 2) | (farthest >= far)
    return Floor(jnp.where(levels_off, floor, value), levels_off & (guess > 0))
