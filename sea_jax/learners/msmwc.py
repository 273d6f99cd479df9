"""Multi-scale multiplicative weights with a correction (Chen, Luo and Wei, 2021)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax import _checks
from sea_jax._numerics import dot, epsilon
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.learners.base import Algorithm
from sea_jax.status import Status


def reweigh(log_weights: Array, cost: Array, rates: Array) -> Array:
    """The logarithms of `w exp(-rates (cost + mu))`, with the `mu` that makes them sum to 1.

    The log of that sum is convex and falling in mu, and by Jensen's inequality the first guess is below the
    root, so Newton's steps rise to it.
    """
    pull = jnp.exp(log_weights) * rates
    logits = log_weights - rates * (cost - dot(pull, cost) / pull.sum())

    def newton(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, logits, _ = carry
        top = logits.max()
        weights = jnp.exp(logits - top)
        total = weights.sum()
        fall = rates * ((top + jnp.log(total)) * total / dot(weights, rates))
        # What is left after a step is at most half the weighted mean of its squares.
        return steps + 1, logits - fall, dot(weights, fall * fall) > epsilon(cost) * total

    return lax.while_loop(lambda c: c[2] & (c[0] < 100), newton, newton((jnp.int32(0), logits, cost[0])))[1]


def corrected(loss: Array, hint: Array, rates: Array) -> Array:
    return loss + 32 * rates * (loss - hint) ** 2


class Experts(Algorithm):
    """A learner whose decision is a weight for each of N experts."""

    @property
    def domain(self) -> Domain:
        return Simplex()

    def _decision(self, start: Array, memory: Any) -> Array:
        return self._offset(memory)  # not measured from the start, which would round small weights away

    def _check_length(self, name: str, value: Any, start: Array) -> None:
        if np.shape(value) not in ((), start.shape):
            raise ValueError(f"{name} has shape {np.shape(value)}, but x0 has shape {start.shape}")


class Memory(NamedTuple):
    point: Array  # w
    anchor: Array  # ln w'
    hint: Array  # h


class MsMwC(Experts):
    """Weights over N experts, each with its own learning rate (the paper's Algorithm 5).

    `x0`, of shape (N,), is the prior. Give the experts' losses as `sea.linear(losses)`.

    Args:
        rates: beta, one number or shape (N,). The guarantee needs `32 beta |loss - hint| <= 1` for each
            expert; a round that breaks it sets `Status.LIPSCHITZ`.

    >>> learner = sea.MsMwC(rates=[1 / 64, 1 / 128])
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> bool(learner.decide(state)[1] > 0.5)
    True
    """

    rates: Any

    def __post_init__(self) -> None:
        self._set(rates=_checks.as_leaf(self.rates))
        _checks.positive("rates", self.rates, ndim=1)

    def _reweigh(self, anchor: Array, cost: Array) -> Array:
        return reweigh(anchor, cost, jnp.broadcast_to(self.rates, anchor.shape))

    def _play(self, anchor: Array, hint: Array) -> Memory:
        return Memory(jnp.exp(self._reweigh(anchor, hint)), anchor, hint)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        self._check_length("rates", self.rates, start)
        return self._play(jnp.log(start), jnp.zeros_like(start) if hint is None else hint)

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        anchor = self._reweigh(memory.anchor, corrected(feedback, memory.hint, self.rates))
        broken = jnp.any(32 * self.rates * jnp.abs(feedback - memory.hint) > 1 + 1e-5)
        return self._play(anchor, feedback if hint is None else hint), Status.LIPSCHITZ.where(broken)
