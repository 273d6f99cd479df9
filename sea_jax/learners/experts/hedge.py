"""Exponential weights: `sea.Hedge`, `sea.OptimisticHedge`, `sea.FixedShare` and `sea.AdaHedge`.

The first has a fixed rate, the second also counts a prediction, the third forgets, and the fourth
tunes its own rate. All but `FixedShare` keep the experts' total losses, and compute the weights
afresh from those in each round. The `start` that their methods are given is the prior.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, ratio
from sea_jax._core.types import Scalar
from sea_jax.learners.base import State
from sea_jax.learners.experts.msmwc import Experts, round_regrets


def _log_weights(prior: Array, costs: Array) -> Array:
    """The logarithms of `prior exp(-costs)`, normalised. An expert with no prior gets -inf."""
    has_prior = prior > 0
    log_prior = jnp.log(jnp.where(has_prior, prior, 1))
    return jax.nn.log_softmax(jnp.where(has_prior, log_prior - costs, -jnp.inf))


def _leading_total(prior: Array, totals: Array) -> Array:
    """The smallest total loss among the experts that have a prior weight."""
    return jnp.where(prior > 0, totals, jnp.inf).min()


def _deficits(prior: Array, totals: Array) -> Array:
    """How far each expert's total loss is above the leader's."""
    return totals - _leading_total(prior, totals)


def _add_losses(prior: Array, totals: Sum, losses: Array) -> Sum:
    """Add a round's losses to the totals, up to a constant."""
    # The constant keeps the leader's total near 0, where float32 is finest.
    leading_total = _leading_total(prior, totals.value + losses)
    return totals.plus(losses - leading_total)


class HedgeState(NamedTuple):
    """The state of `Hedge` and of `OptimisticHedge`."""

    point: Array  # p, (N,): the weights
    totals: Sum  # S, (N,): the experts' total losses, up to a constant


class _FixedRateHedge(Experts[HedgeState]):
    """Exponential weights at a rate that is given."""

    rate: Scalar

    def __post_init__(self) -> None:
        checks.positive("rate", self.rate)

    def _play(self, prior: Array, totals: Sum, hint: Array | None = None) -> HedgeState:
        """Weigh the experts by their total losses, plus the prediction `hint` if there is one."""
        costs = totals.value
        if hint is not None:
            costs = costs + hint
        weights = jnp.exp(_log_weights(prior, self.rate * costs))
        return HedgeState(point=weights, totals=totals)


class Hedge(_FixedRateHedge):
    """Exponential weights over N experts (Freund and Schapire, 1997). It ignores hints.

    `x0`, of shape (N,), is the prior. Give the experts' losses as `sea.linear(losses)`. With e
    `rate` and S the experts' total losses so far, it plays::

        p_i = prior_i exp(-e S_i), normalised

    If each round's losses lie within c of each other, its regret to expert i is at most
    `ln(1 / prior_i) / e + e T c^2 / 8`. So for a uniform prior, take `e = sqrt(8 ln N / T) / c`.

    >>> learner = sea.Hedge(rate=np.log(3))
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> learner.decide(state).round(2).tolist()
    [0.25, 0.75]
    """

    def initial_state(self, start: Array, hint: Array | None) -> HedgeState:
        totals = Sum.zero(start.dtype, start.shape)
        return self._play(start, totals)

    def next_state(
        self, start: Array, state: HedgeState, losses: Array, hint: Array | None
    ) -> tuple[HedgeState, Array]:
        totals = _add_losses(start, state.totals, losses)
        return self._play(start, totals), jnp.int32(0)


class OptimisticHedge(_FixedRateHedge):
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
        totals = Sum.zero(start.dtype, start.shape)
        return self._play(start, totals, hint)

    def next_state(
        self, start: Array, state: HedgeState, losses: Array, hint: Array | None
    ) -> tuple[HedgeState, Array]:
        totals = _add_losses(start, state.totals, losses)
        if hint is None:
            hint = losses
        return self._play(start, totals, hint), jnp.int32(0)


class FixedShareState(NamedTuple):
    """The state of `FixedShare`."""

    point: Array  # p, (N,): the weights
    log_weights: Array  # ln p, (N,): unlike p, it does not underflow if the share is 0


class FixedShare(Experts[FixedShareState]):
    """Hedge that can follow a best expert that changes (Herbster and Warmuth, 1998).

    After each step it hands a share of all weight back to the prior, so no expert falls far behind.
    It ignores hints. `x0`, of shape (N,), is the prior. With e `rate` and a `share`::

        v_i = p_i exp(-e l_i), normalised                       play p, receive the losses l
        p_i = a prior_i + (1 - a) v_i

    If the best expert changes m times in T rounds, take a share of about `m / T`.

    >>> learner = sea.FixedShare(rate=np.log(9), share=0.5)
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> round(float(learner.decide(state)[0]), 2)
    0.3
    """

    rate: Scalar
    share: Scalar

    def __post_init__(self) -> None:
        checks.positive("rate", self.rate)
        checks.probability("share", self.share)

    def initial_state(self, start: Array, hint: Array | None) -> FixedShareState:
        return FixedShareState(point=start, log_weights=_log_weights(start, jnp.zeros_like(start)))

    def next_state(
        self, start: Array, state: FixedShareState, losses: Array, hint: Array | None
    ) -> tuple[FixedShareState, Array]:
        regrets = round_regrets(state.point, losses)
        log_stepped = jax.nn.log_softmax(state.log_weights + self.rate * regrets)

        shared = self.share * start
        weights = shared + (1 - self.share) * jnp.exp(log_stepped)
        log_if_shared = jnp.log(jnp.where(shared > 0, weights, 1))
        log_weights = jnp.where(shared > 0, log_if_shared, log_stepped)
        return FixedShareState(point=weights, log_weights=log_weights), jnp.int32(0)


class AdaHedgeState(NamedTuple):
    """The state of `AdaHedge`."""

    point: Array  # p, (N,): the weights
    totals: Sum  # S, (N,): the experts' total losses, up to a constant
    gap: Sum  # Delta, (): the sum of the rounds' mixability gaps


class AdaHedge(Experts[AdaHedgeState]):
    """Hedge with a rate that tunes itself (de Rooij, van Erven, Grunwald and Koolen, 2014).

    It takes no arguments and ignores hints, and the scale of the losses does not matter. In the
    symbols of `Hedge`, from `Delta = 0`::

        e = ln N / Delta;  p_i = prior_i exp(-e S_i), normalised        play p, receive the losses l
        Delta += <p, l> + ln <p, exp(-e l)> / e

    While Delta is 0, it follows the leaders. For a uniform prior its regret is at most `2 Delta`,
    which is `internals["bound"]`. Weights have shape (N,).

    >>> env = sea.envs.ExpertAdvice(dim=4, gap=0.25, switches=0)
    >>> sea.simulate(sea.AdaHedge(), env, 500).decision.round(2).tolist()
    [[1.0, 0.0, 0.0, 0.0]]
    """

    def initial_state(self, start: Array, hint: Array | None) -> AdaHedgeState:
        totals = Sum.zero(start.dtype, start.shape)
        return self._play(start, totals, gap=Sum.zero(start.dtype))

    def next_state(
        self, start: Array, state: AdaHedgeState, losses: Array, hint: Array | None
    ) -> tuple[AdaHedgeState, Array]:
        # Losses are measured from that of the expert with the most weight, so that equal losses
        # give regrets of exactly 0.
        losses = losses - losses[jnp.argmax(state.point)]
        gap = state.gap.plus(self._mixability_gap(start, state, losses))
        totals = _add_losses(start, state.totals, losses)
        return self._play(start, totals, gap), jnp.int32(0)

    def internals(self, state: State[AdaHedgeState]) -> dict[str, Array]:
        return {"bound": 2 * state.memory.gap.value}

    def _rate(self, prior: Array, gap: Sum) -> Array:
        """The rate `e = ln N / Delta`. While Delta is 0 it is infinite, and this returns 0."""
        log_count = jnp.asarray(math.log(len(prior)), gap.value.dtype)
        return ratio(log_count, gap.value)

    def _log_weights(self, prior: Array, totals: Sum, gap: Sum) -> Array:
        """The logarithms of p. At an infinite rate, only the leaders have any weight."""
        deficits = _deficits(prior, totals.value)
        rate = self._rate(prior, gap)
        has_weight = (rate > 0) | (deficits == 0)
        return _log_weights(jnp.where(has_weight, prior, 0), rate * deficits)

    def _play(self, prior: Array, totals: Sum, gap: Sum) -> AdaHedgeState:
        weights = jnp.exp(self._log_weights(prior, totals, gap))
        return AdaHedgeState(point=weights, totals=totals, gap=gap)

    def _mixability_gap(self, prior: Array, state: AdaHedgeState, losses: Array) -> Array:
        """What a round adds to Delta: `ln <p, exp(e r)> / e`, with the regrets `r = <p, l> - l`."""
        regrets = dot(state.point, losses) - losses
        rate = self._rate(prior, state.gap)

        # Two forms of the logarithm: the first keeps small gaps accurate, and the second cannot
        # overflow.
        small_exponents = jnp.clip(rate * regrets, -1, 1)
        log_if_small = jnp.log1p(dot(state.point, jnp.expm1(small_exponents)))
        log_weights = self._log_weights(prior, state.totals, state.gap)
        log_if_large = jax.nn.logsumexp(log_weights + rate * regrets)
        is_small = rate * jnp.abs(regrets).max() <= 1
        at_finite_rate = ratio(jnp.where(is_small, log_if_small, log_if_large), rate)

        # As the rate grows, the gap tends to the largest of the experts' regrets less deficits.
        net_regrets = regrets - _deficits(prior, state.totals.value)
        at_infinite_rate = jnp.where(prior > 0, net_regrets, -jnp.inf).max()

        gap = jnp.where(rate > 0, at_finite_rate, at_infinite_rate)
        return jnp.maximum(gap, 0)  # only rounding can make it negative
