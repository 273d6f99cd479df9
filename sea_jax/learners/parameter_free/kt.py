"""Coin betting with the Krichevsky-Trofimov estimator."""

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
    point: Array
    wanted: Array
    gradients: Sum  # in units of G
    wealth: Sum
    rounds: Array


class KT(Unconstrained[KTState, Array]):
    """Coin betting with the Krichevsky-Trofimov estimator (Orabona and Pal, 2016). It ignores hints.

    It needs G (`lipschitz`) but no diameter. With gradients in units of G, and sums over the earlier rounds, round
    t plays::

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
        zero, wealth = jnp.zeros_like(start), Sum.zero(start.dtype).plus(self.wealth)
        return KTState(zero, zero, Sum.zero(start.dtype, start.shape), wealth, jnp.int32(0))

    def next_state(
        self, start: Array, state: KTState, gradient: Array, hint: Array | None
    ) -> tuple[KTState, Array]:
        coin = self._surrogate(start, state, gradient) / self.lipschitz
        gradients, wealth = state.gradients.plus(coin), state.wealth.plus(-dot(coin, state.wanted))
        wanted = -gradients.value * wealth.value / (state.rounds + 2).astype(start.dtype)
        state = KTState(*self._projected(start, wanted), gradients, wealth, state.rounds + 1)
        return state, exceeds(gradient, self.lipschitz)
