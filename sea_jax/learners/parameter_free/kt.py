"""Coin betting with the Krichevsky-Trofimov estimator, exported as `sea.KT`.

The learner's own point is a bet, and each gradient, scaled to a norm of at most 1, is the outcome
of a coin. It bets a fraction of its wealth against the mean of the outcomes so far.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot
from sea_jax._core.types import Scalar
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.reductions.constraints import Unconstrained


class KTState(NamedTuple):
    """The state of `KT`. Points are measured from the start, and gradients in units of G."""

    point: Array  # (d,): the decision, which is `wanted` projected onto the domain
    wanted: Array  # x, (d,): the bet
    gradients: Sum  # (d,): the sum of g
    wealth: Sum  # (): the initial wealth less the sum of <g, x>
    rounds: Array  # t - 1, (), int32: the number of rounds played


class KT(Unconstrained[KTState, Array]):
    """Coin betting with the Krichevsky-Trofimov estimator (Orabona and Pal, 2016). It ignores
    hints.

    It needs G (`lipschitz`) but no diameter. With gradients in units of G, and sums over the
    earlier rounds, round t plays::

        x = -(sum g_s)(wealth - sum <g_s, x_s>) / t

    `wealth` is the initial one. Points have shape (d,).

    >>> learner = sea.KT(lipschitz=1.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """

    lipschitz: Scalar
    wealth: Scalar = 1.0
    domain: Domain = WholeSpace()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("wealth", self.wealth)

    def initial_state(self, start: Array, hint: Array | None) -> KTState:
        origin = jnp.zeros_like(start)
        return KTState(
            point=origin,
            wanted=origin,
            gradients=Sum.zero(start.dtype, start.shape),
            wealth=Sum.zero(start.dtype).plus(self.wealth),
            rounds=jnp.int32(0),
        )

    def next_state(
        self, start: Array, state: KTState, gradient: Array, hint: Array | None
    ) -> tuple[KTState, Array]:
        """Settle the last bet, and place the next."""
        coin = self._surrogate(start, state, gradient) / self.lipschitz
        gradients = state.gradients.plus(coin)
        wealth = state.wealth.plus(-dot(coin, state.wanted))

        # `state.rounds` does not count the round just played, so the next one is two later.
        next_round = (state.rounds + 2).astype(start.dtype)
        bet = -gradients.value * wealth.value / next_round
        point, wanted = self._projected(start, bet)

        state = KTState(
            point=point, wanted=wanted, gradients=gradients, wealth=wealth, rounds=state.rounds + 1
        )
        return state, exceeds(gradient, self.lipschitz)
