"""Two scale-free ways to weigh learners by their losses.

Auto weighs its members with `MLPoly` to make the blend, and then weighs the blend against the
guard with `AdaHedge`. Both classes are part of Auto's stored state.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.numerics import Sum, dot, ratio, select, sqrt
from sea_jax.learners.auto.constants import DEFICIT_CAP, NEWCOMER_SQUARES
from sea_jax.learners.experts.mlpoly import RegretRecord

_INFINITE_LOG_ODDS = 1e4


class MLPoly(RegretRecord):
    """The rule of `sea.MLPoly`, which gives no weight to a member behind, for members that change.

    Here a member's deficit is also capped, so that one disaster does not rule it out for ever.
    """

    __slots__ = ()

    def plus(self, regrets: Array) -> Self:
        record = super().plus(regrets)
        lowest_allowed = -DEFICIT_CAP * sqrt(record.squares.value)
        return record._replace(regrets=jnp.maximum(record.regrets, lowest_allowed))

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
        leads = jnp.where(is_awake, self.leads(), 0)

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
