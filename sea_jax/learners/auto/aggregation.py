"""Two scale-free ways to weigh members by their losses."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.numerics import Sum, dot, ratio, select
from sea_jax.learners.auto.constants import DEFICIT_CAP, NEWCOMER_SQUARES


class MLPoly(NamedTuple):
    """ML-Poly (Gaillard, Stoltz and van Erven, 2014), which gives a member that is behind no weight at all.

    Here a member's deficit is also capped, so that one disaster does not rule it out for ever.
    """

    regrets: Array
    squares: Sum

    @classmethod
    def zero(cls, count: int, dtype: DTypeLike) -> "MLPoly":
        return cls(jnp.zeros(count, dtype), Sum.zero(dtype, (count,)))

    def plus(self, regrets: Array) -> "MLPoly":
        squares = self.squares.plus(regrets**2)
        return MLPoly(
            jnp.maximum(self.regrets + regrets, -DEFICIT_CAP * jnp.sqrt(squares.value)), squares
        )

    def joined_by(self, newcomers: Array, weights: Array) -> "MLPoly":
        """The newcomers do not inherit the record of the members whose places they take."""
        zero = jnp.zeros_like(self.regrets)
        squares = Sum(zero + NEWCOMER_SQUARES * dot(weights, self.squares.value), zero)
        return select(newcomers, MLPoly(zero, squares), self)

    def weights(self, awake: Array) -> Array:
        ahead = jnp.where(awake, ratio(jnp.maximum(self.regrets, 0), self.squares.value), 0)
        # With nobody ahead, stay near those that differ least from the mixture.
        closeness = jnp.where(awake, ratio(jnp.ones_like(ahead), self.squares.value), 0)
        weights = jnp.where(
            ahead.sum() > 0,
            ahead,
            jnp.where(closeness.sum() > 0, closeness, awake.astype(ahead.dtype)),
        )
        return weights / weights.sum()


class AdaHedge(NamedTuple):
    """AdaHedge on two members (de Rooij, van Erven, Grunwald and Koolen, 2014)."""

    lead: Sum  # the second member's loss less the first's
    gap: Sum  # the summed mixability gaps; the regret is at most twice this

    @classmethod
    def zero(cls, dtype: DTypeLike) -> "AdaHedge":
        return cls(Sum.zero(dtype), Sum.zero(dtype))

    def _odds(self, lead: Array) -> Array:
        """The log-odds of the first member. While the gap is 0 the rate is infinite, which 1e4 stands for."""
        return jnp.where(
            self.gap.value > 0, math.log(2) * ratio(lead, self.gap.value), 1e4 * jnp.sign(lead)
        )

    def second_weight(self) -> Array:
        return jax.nn.sigmoid(-self._odds(self.lead.value))

    def plus(self, difference: Array) -> "AdaHedge":
        def potential(lead: Array) -> Array:
            """The soft minimum of the two total losses, less the first."""
            return jnp.minimum(lead, 0) - self.gap.value / math.log(2) * jax.nn.softplus(
                -jnp.abs(self._odds(lead))
            )

        lead = self.lead.plus(difference)
        gap = self.second_weight() * difference - (
            potential(lead.value) - potential(self.lead.value)
        )
        return AdaHedge(lead, self.gap.plus(jnp.maximum(gap, 0)))
