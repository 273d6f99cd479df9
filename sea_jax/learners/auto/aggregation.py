"""Two scale-free ways to weigh learners by their losses.

Auto weighs its members with `MLPoly` to make the blend, and then weighs the blend against the
guard with `AdaHedge`. Both classes are part of Auto's stored state.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.numerics import Sum, dot, ratio, select, sqrt
from sea_jax.learners.auto.constants import DEFICIT_CAP, NEWCOMER_SQUARES

_INFINITE_LOG_ODDS = 1e4


class MLPoly(NamedTuple):
    """ML-Poly (Gaillard, Stoltz and van Erven, 2014), which gives no weight to a member behind.

    Here a member's deficit is also capped, so that one disaster does not rule it out for ever.

    Attributes:
        regrets: Shape (members,). The mixture's summed regret against each member.
        squares: Shape (members,). The summed squares of each round's regrets.
    """

    regrets: Array
    squares: Sum

    @classmethod
    def zero(cls, count: int, dtype: DTypeLike) -> "MLPoly":
        return cls(regrets=jnp.zeros(count, dtype), squares=Sum.zero(dtype, (count,)))

    def plus(self, regrets: Array) -> "MLPoly":
        """Add one round's regrets: the mixture's loss less each member's."""
        squares = self.squares.plus(regrets**2)
        lowest_allowed = -DEFICIT_CAP * sqrt(squares.value)
        return MLPoly(regrets=jnp.maximum(self.regrets + regrets, lowest_allowed), squares=squares)

    def joined_by(self, is_newcomer: Array, weights: Array) -> "MLPoly":
        """Give newcomers a fresh record, in place of that of the members that they replace.

        Args:
            is_newcomer: Booleans of shape (members,).
            weights: Shape (members,). The weights of the last round.
        """
        zero = jnp.zeros_like(self.regrets)
        first_squares = NEWCOMER_SQUARES * dot(weights, self.squares.value)
        fresh = MLPoly(regrets=zero, squares=Sum(zero + first_squares, zero))
        return select(is_newcomer, fresh, self)

    def weights(self, is_awake: Array) -> Array:
        """Return the weights, of shape (members,). They sum to 1, and are 0 for those asleep."""
        leads = ratio(jnp.maximum(self.regrets, 0), self.squares.value)
        leads = jnp.where(is_awake, leads, 0)

        # With nobody ahead, stay near the members that differ least from the mixture.
        closeness = ratio(jnp.ones_like(leads), self.squares.value)
        closeness = jnp.where(is_awake, closeness, 0)
        uniform = is_awake.astype(leads.dtype)
        fallback = jnp.where(closeness.sum() > 0, closeness, uniform)

        weights = jnp.where(leads.sum() > 0, leads, fallback)
        return weights / weights.sum()


class AdaHedge(NamedTuple):
    """AdaHedge on two experts (de Rooij, van Erven, Grunwald and Koolen, 2014).

    Attributes:
        lead: The second expert's summed loss less the first's.
        gap: The summed mixability gaps. The regret is at most twice this.
    """

    lead: Sum
    gap: Sum

    @classmethod
    def zero(cls, dtype: DTypeLike) -> "AdaHedge":
        return cls(lead=Sum.zero(dtype), gap=Sum.zero(dtype))

    def second_weight(self) -> Array:
        """Return the weight of the second expert."""
        return jax.nn.sigmoid(-self._log_odds(self.lead.value))

    def plus(self, difference: Array) -> "AdaHedge":
        """Add one round, in which the second expert's loss less the first's was `difference`."""
        lead = self.lead.plus(difference)
        # Both of these are measured from the first expert's loss.
        hedge_loss = self.second_weight() * difference
        mix_loss = self._potential(lead.value) - self._potential(self.lead.value)
        mixability_gap = jnp.maximum(hedge_loss - mix_loss, 0)
        return AdaHedge(lead=lead, gap=self.gap.plus(mixability_gap))

    def _log_odds(self, lead: Array) -> Array:
        """Return the first expert's log-odds. The learning rate, ln 2 / gap, starts infinite."""
        at_finite_rate = math.log(2) * ratio(lead, self.gap.value)
        at_infinite_rate = _INFINITE_LOG_ODDS * jnp.sign(lead)
        return jnp.where(self.gap.value > 0, at_finite_rate, at_infinite_rate)

    def _potential(self, lead: Array) -> Array:
        """Return the soft minimum of the two summed losses, less the first."""
        inverse_rate = self.gap.value / math.log(2)
        softening = jax.nn.softplus(-jnp.abs(self._log_odds(lead)))
        return jnp.minimum(lead, 0) - inverse_rate * softening
