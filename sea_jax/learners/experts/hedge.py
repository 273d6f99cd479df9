"""Exponential weights: at a fixed rate, with a prediction, and with a rate that tunes itself."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, ratio
from sea_jax._core.types import Scalar
from sea_jax.learners.base import State
from sea_jax.learners.experts.msmwc import Experts


def _log_weights(prior: Array, costs: Array) -> Array:
    """Of `prior exp(-costs)`, normalised. An expert with no prior weight never gets any."""
    alive = prior > 0
    return jax.nn.log_softmax(
        jnp.where(alive, jnp.log(jnp.where(alive, prior, 1)) - costs, -jnp.inf)
    )


def _behind(prior: Array, totals: Array) -> Array:
    """How far each total is above the leader's."""
    return totals - jnp.where(prior > 0, totals, jnp.inf).min()


def _added(prior: Array, totals: Sum, losses: Array) -> Sum:
    """With the leader's total kept near 0, where float32 is finest."""
    return totals.plus(losses - jnp.where(prior > 0, totals.value + losses, jnp.inf).min())


class HedgeState(NamedTuple):
    point: Array  # p
    totals: Sum  # S, up to a constant


class _FixedRate(Experts[HedgeState]):
    rate: Scalar

    def __post_init__(self) -> None:
        checks.positive("rate", self.rate)

    def _play(self, prior: Array, totals: Sum, predicted: Array | None = None) -> HedgeState:
        costs = totals.value if predicted is None else totals.value + predicted
        return HedgeState(jnp.exp(_log_weights(prior, self.rate * costs)), totals)


class Hedge(_FixedRate):
    """Exponential weights over N experts (Freund and Schapire, 1997). It ignores hints.

    `x0`, of shape (N,), is the prior. Give the experts' losses as `sea.linear(losses)`. With e `rate` and S the
    experts' total losses so far, it plays::

        p_i = prior_i exp(-e S_i), normalised

    If each round's losses lie within c of each other, its regret to expert i is at most
    `ln(1 / prior_i) / e + e T c^2 / 8`. So for a uniform prior, take `e = sqrt(8 ln N / T) / c`.

    >>> learner = sea.Hedge(rate=np.log(3))
    >>> learner.decide(learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))).round(2).tolist()
    [0.25, 0.75]
    """

    def initial_state(self, start: Array, hint: Array | None) -> HedgeState:
        return self._play(start, Sum.zero(start.dtype, start.shape))

    def next_state(
        self, start: Array, state: HedgeState, losses: Array, hint: Array | None
    ) -> tuple[HedgeState, Array]:
        return self._play(start, _added(start, state.totals, losses)), jnp.int32(0)


class OptimisticHedge(_FixedRate):
    """Hedge that also counts a prediction h of the coming losses (Rakhlin and Sridharan, 2013).

    h is the hint, by default the last losses. In the symbols of `Hedge`, it plays::

        p_i = prior_i exp(-e (S_i + h_i)), normalised

    For a uniform prior, its regret is at most `ln N / e + e sum max_i (l_i - h_i)^2`.
    Weights have shape (N,).

    >>> learner = sea.OptimisticHedge(rate=np.log(3))
    >>> learner.decide(learner.init([0.5, 0.5], hint=[1.0, 0.0])).round(2).tolist()
    [0.25, 0.75]
    """

    def initial_state(self, start: Array, hint: Array | None) -> HedgeState:
        return self._play(start, Sum.zero(start.dtype, start.shape), hint)

    def next_state(
        self, start: Array, state: HedgeState, losses: Array, hint: Array | None
    ) -> tuple[HedgeState, Array]:
        return self._play(
            start, _added(start, state.totals, losses), losses if hint is None else hint
        ), jnp.int32(0)


class AdaHedgeState(NamedTuple):
    point: Array  # p
    totals: Sum  # S, up to a constant
    gap: Sum  # Delta


class AdaHedge(Experts[AdaHedgeState]):
    """Hedge with a rate that tunes itself (de Rooij, van Erven, Grunwald and Koolen, 2014). It ignores hints.

    It is told nothing, and the scale of the losses does not matter. In the symbols of `Hedge`, from `Delta = 0`::

        e = ln N / Delta;  p_i = prior_i exp(-e S_i), normalised        play p, receive the losses l
        Delta += <p, l> + ln <p, exp(-e l)> / e

    While Delta is 0, it follows the leaders. For a uniform prior its regret is at most `2 Delta`, which is
    `internals["bound"]`. Weights have shape (N,).

    >>> result = sea.simulate(sea.AdaHedge(), sea.envs.ExpertAdvice(dim=4, gap=0.25, switches=0), 500)
    >>> result.decision.round(2).tolist()
    [[1.0, 0.0, 0.0, 0.0]]
    """

    def _rate(self, prior: Array, gap: Array) -> Array:
        """0 stands for an infinite one."""
        return ratio(jnp.asarray(math.log(len(prior)), gap.dtype), gap)

    def _log_weights(self, prior: Array, totals: Sum, gap: Sum) -> Array:
        behind, rate = _behind(prior, totals.value), self._rate(prior, gap.value)
        return _log_weights(jnp.where((rate > 0) | (behind == 0), prior, 0), rate * behind)

    def _play(self, prior: Array, totals: Sum, gap: Sum) -> AdaHedgeState:
        return AdaHedgeState(jnp.exp(self._log_weights(prior, totals, gap)), totals, gap)

    def initial_state(self, start: Array, hint: Array | None) -> AdaHedgeState:
        return self._play(start, Sum.zero(start.dtype, start.shape), Sum.zero(start.dtype))

    def next_state(
        self, start: Array, state: AdaHedgeState, losses: Array, hint: Array | None
    ) -> tuple[AdaHedgeState, Array]:
        # From the favourite's loss first, so that equal losses give gains of exactly 0.
        losses -= losses[jnp.argmax(state.point)]
        gains, rate = dot(state.point, losses) - losses, self._rate(start, state.gap.value)
        # The first form keeps small gaps accurate, and the second cannot overflow.
        small = jnp.log1p(dot(state.point, jnp.expm1(jnp.clip(rate * gains, -1, 1))))
        large = jax.nn.logsumexp(self._log_weights(start, state.totals, state.gap) + rate * gains)
        soft = ratio(jnp.where(rate * jnp.abs(gains).max() <= 1, small, large), rate)
        hard = jnp.where(start > 0, gains - _behind(start, state.totals.value), -jnp.inf).max()
        gap = state.gap.plus(jnp.maximum(jnp.where(rate > 0, soft, hard), 0))
        return self._play(start, _added(start, state.totals, losses), gap), jnp.int32(0)

    def internals(self, state: State[AdaHedgeState]) -> dict[str, Array]:
        return {"bound": 2 * state.memory.gap.value}
