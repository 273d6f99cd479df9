"""Multi-scale multiplicative weights with a correction."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.control import iterate
from sea_jax._core.numerics import dot, epsilon
from sea_jax._core.types import Scalar, Vector
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.learners.algorithm import Algorithm, OwnT
from sea_jax.status import Status

_MOST_STEPS = 100


class _Iterate(NamedTuple):
    steps: Array
    logits: Array
    unsolved: Array


@jax.custom_jvp
def reweigh(log_weights: Array, cost: Array, rates: Array) -> Array:
    """The logarithms of `w exp(-rates (cost + mu))`, with the `mu` that makes them sum to 1.

    The log of that sum is convex and falling in mu, and by Jensen's inequality the first guess is below the
    root, so Newton's steps rise to it.
    """
    chex.assert_equal_shape([log_weights, cost, rates])
    weighted_rates = jnp.exp(log_weights) * rates
    guess = log_weights - rates * (cost - dot(weighted_rates, cost) / weighted_rates.sum())

    def newton(old: _Iterate) -> _Iterate:
        top = old.logits.max()
        weights = jnp.exp(old.logits - top)
        total = weights.sum()
        fall = rates * ((top + jnp.log(total)) * total / dot(weights, rates))
        # What is left after a step is at most half the weighted mean of its squares.
        return _Iterate(
            old.steps + 1, old.logits - fall, dot(weights, fall * fall) > epsilon(cost) * total
        )

    first = newton(_Iterate(jnp.int32(0), guess, jnp.bool_(True)))
    return iterate(lambda now: now.unsolved & (now.steps < _MOST_STEPS), newton, first).logits


@reweigh.defjvp
def _(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    (log_weights, _, rates), (log_change, cost_change, rate_change) = primals, tangents
    logits = reweigh(*primals)
    weights, alive = jnp.exp(logits), jnp.isfinite(log_weights)
    shifted_cost = (jnp.where(alive, log_weights, 0) - jnp.where(alive, logits, 0)) / rates
    change = jnp.where(alive, log_change, 0) - rates * cost_change - rate_change * shifted_cost
    # mu moves so that the weights still sum to 1.
    return logits, change - rates * dot(weights, change) / dot(weights, rates)


def corrected(loss: Array, hint: Array, rates: Array) -> Array:
    return loss + 32 * rates * (loss - hint) ** 2


class Experts(Algorithm[OwnT, Array]):
    """A learner whose decision is a weight for each of N experts."""

    @property
    def domain(self) -> Domain:
        return Simplex()

    def played_point(self, start: Array, state: OwnT) -> Array:
        return state.point  # not measured from the start, which would round small weights away

    def _check_length(self, name: str, value: Scalar | Vector, start: Array) -> None:
        if np.shape(value) not in ((), start.shape):
            raise ValueError(f"{name} has shape {np.shape(value)}, but x0 has shape {start.shape}")


class MsMwCState(NamedTuple):
    point: Array  # w
    anchor: Array  # ln w'
    hint: Array  # h


class MsMwC(Experts[MsMwCState]):
    """Weights over N experts, each with its own learning rate.

    Multi-scale multiplicative weights with a correction (Chen, Luo and Wei, 2021), which is Algorithm 5 of the
    OONS paper. With the prediction h, by default the last losses, and each mu making its weights sum to 1::

        w_j  = w'_j exp(-beta_j (h_j + mu))                               play w, receive the losses l
        w'_j = w'_j exp(-beta_j (l_j + 32 beta_j (l_j - h_j)^2 + mu))

    `x0`, of shape (N,), is the first w'. Give the experts' losses as `sea.linear(losses)`.

    Args:
        rates: beta, one number or shape (N,). The guarantee needs `32 beta |loss - hint| <= 1` for each
            expert; a round that breaks it sets `Status.LIPSCHITZ`.

    >>> learner = sea.MsMwC(rates=[1 / 64, 1 / 128])
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> bool(learner.decide(state)[1] > 0.5)
    True
    """

    rates: Scalar | Vector

    def __post_init__(self) -> None:
        self._set(rates=checks.as_leaf(self.rates))
        checks.positive("rates", self.rates, ndim=1)

    def _reweigh(self, anchor: Array, cost: Array) -> Array:
        return reweigh(anchor, cost, jnp.broadcast_to(jnp.asarray(self.rates), anchor.shape))

    def _play(self, anchor: Array, hint: Array) -> MsMwCState:
        return MsMwCState(jnp.exp(self._reweigh(anchor, hint)), anchor, hint)

    def initial_state(self, start: Array, hint: Array | None) -> MsMwCState:
        self._check_length("rates", self.rates, start)
        return self._play(jnp.log(start), jnp.zeros_like(start) if hint is None else hint)

    def next_state(
        self, start: Array, state: MsMwCState, losses: Array, hint: Array | None
    ) -> tuple[MsMwCState, Array]:
        rates = jnp.asarray(self.rates)
        anchor = self._reweigh(state.anchor, corrected(losses, state.hint, rates))
        broken = jnp.any(32 * rates * jnp.abs(losses - state.hint) > 1 + 1e-5)
        return self._play(anchor, losses if hint is None else hint), Status.LIPSCHITZ.where(broken)
