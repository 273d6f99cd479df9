"""The units of the loss and of each coordinate, measured from the stream.

The size of a loss means nothing, since a constant can be added to it. Its *excess* over its own lowest value does.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import add_unbiased, dot, ratio

_OCTAVES = 24  # the search for a floor reaches this many doublings either side of its guess
PROBES = (16, 8, 8)  # loss values in each of its passes


class Gauge(NamedTuple):
    excess: Array  # the recent mean, at the point played
    first_excess: Array  # the mean, at the start
    rounds: Array  # those whose loss had a floor
    largest: Array  # (d,), the largest squared gradient at the start
    square: Array  # (d,), its mean over the rounds in which it was not 0
    stake: Array  # (d,), the mean excess at the start over those rounds
    counts: Array  # (d,), how many they were

    @classmethod
    def zero(cls, start: Array) -> "Gauge":
        scalar, vector = jnp.zeros((), start.dtype), jnp.zeros_like(start)
        return cls(scalar, scalar, jnp.int32(0), vector, vector, vector, vector)

    def plus(self, excess: Array, first_excess: Array, first_gradient: Array) -> "Gauge":
        t, seen = self.rounds.astype(excess.dtype), (first_gradient != 0).astype(excess.dtype)
        counts = self.counts + seen
        share = ratio(seen, counts)
        return Gauge(
            excess=self.excess + 3 / (t + 3) * (excess - self.excess),
            first_excess=self.first_excess + (first_excess - self.first_excess) / (t + 1),
            rounds=self.rounds + 1,
            largest=jnp.maximum(self.largest, first_gradient**2),
            square=add_unbiased(self.square, share * (first_gradient**2 - self.square), self.rounds),
            stake=add_unbiased(self.stake, share * (first_excess - self.stake), self.rounds),
            counts=counts,
        )

    def stiffness(self) -> Array:
        """For each coordinate, a curvature that makes a move worth about one excess; more if it has outliers.

        It is 0 for one that must not move yet. A feature that is small in its first rounds may be so by chance,
        and taking that for its scale would give it an enormous weight.
        """
        typical = ratio(self.largest.sum(), jnp.sum(self.counts > 0, dtype=self.counts.dtype))
        ready = (self.counts > 2) | (self.largest > 0.11 * typical)
        return jnp.where(ready, ratio(self.largest, self.stake) * ratio(self.largest, self.square) ** 0.75, 0)


def find_floor(
    value_at: Callable[[Array], Array], gauge: Gauge, value: Array, gradient: Array
) -> tuple[Array, Array]:
    """The lowest value downhill of a point, and whether the loss really levels off there.

    `value_at` takes a step from the point. For the loss on one example, one line holds the true minimum.
    """
    direction = ratio(gradient, jnp.maximum(gauge.largest, gradient**2))
    direction = ratio(direction, dot(direction, gradient))  # a step of t lowers the loss by t, to first order
    guess = jnp.where(gauge.first_excess > 0, gauge.first_excess, jnp.max(jnp.abs(gradient)))
    center, width, floor = jnp.zeros_like(value), float(_OCTAVES), value
    for count in PROBES:
        powers = center + jnp.linspace(-width, width, count, dtype=value.dtype)
        values = jax.vmap(lambda power: value_at(-guess * jnp.exp2(power) * direction))(powers)
        values = jnp.where(jnp.isfinite(values), values, jnp.inf)  # far out, a loss may overflow
        center, width, floor = powers[jnp.argmin(values)], 2 * width / (count - 1), jnp.minimum(floor, values.min())
        if count == PROBES[0]:
            levels_off = (values[-2] - values[-1] <= (value - values[-2]) / 2) | (values[-1] >= values[-2])
    return jnp.where(levels_off, floor, value), levels_off & (guess > 0)
