"""Coin betting with the Krichevsky-Trofimov estimator."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, dot
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.base import exceeds
from sea_jax.learners.reduction import Unconstrained


class Memory(NamedTuple):
    point: Array
    wanted: Array
    gradients: Sum  # in units of G
    wealth: Sum
    rounds: Array


class KT(Unconstrained):
    """Coin betting (Orabona and Pal, 2016): `x = -(sum g)(wealth - sum <g, x>) / t`, with g in units of G.

    It needs no diameter and ignores hints. `wealth` is the initial one. Points have shape (d,).

    >>> learner = sea.KT(lipschitz=1.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """

    lipschitz: Any
    wealth: Any = 1.0
    domain: Domain = WholeSpace()

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)
        _checks.positive("wealth", self.wealth)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        zero, wealth = jnp.zeros_like(start), Sum.zero(start.dtype).plus(self.wealth)
        return Memory(zero, zero, Sum.zero(start.dtype, start.shape), wealth, jnp.int32(0))

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        coin = self._fed(start, memory, feedback) / self.lipschitz
        gradients, wealth = memory.gradients.plus(coin), memory.wealth.plus(-dot(coin, memory.wanted))
        wanted = -gradients.value * wealth.value / (memory.rounds + 2).astype(start.dtype)
        return Memory(*self._placed(start, wanted), gradients, wealth, memory.rounds + 1), exceeds(
            feedback, self.lipschitz
        )
