"""Optimistic online mirror descent (OMD), under four step sizes.

With P the projection onto the domain and m the hint, each round plays `x = P(y - eta m)`, receives
g, and sets `y = P(y - eta g)`. The base class `_TwoStepOMD` takes these two steps. Each exported
learner says what eta is: `OptimisticOMD`, `StronglyConvexOMD`, `SachsOMD` and `ImplicitOMD`. The
last also finds its own hint.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.control import when
from sea_jax._core.numerics import Sum, dot, norm, ratio
from sea_jax._core.types import Scalar
from sea_jax.geometry.region import Region
from sea_jax.learners import implicit
from sea_jax.learners.algorithm import Bounded, FeedbackT, exceeds
from sea_jax.learners.base import State
from sea_jax.losses import Loss
from sea_jax.status import Status


class OMDState(NamedTuple):
    """The state of optimistic mirror descent once it has played x."""

    point: Array  # x, (d,): the decision, measured from the start
    anchor: Array  # y, (d,): the point that both steps set out from
    hint: Array  # m, (d,): the prediction of g that x was played with
    spent: Sum  # (): the sum over the earlier rounds in the learner's formula for eta


class _TwoStepOMD(Bounded[OMDState, FeedbackT]):
    """Optimistic mirror descent whose step size depends on a running sum.

    A subclass defines `_step_size`. It may also override `_increment` and `_flags`.
    """

    def _step_size(self, diameter: Array, total: Array, cost: Array) -> Array:
        """The step size eta, of shape ().

        Args:
            diameter: D, the domain's diameter.
            total: The sum of `_increment` over the earlier rounds.
            cost: The vector to step against, m or g, of shape (d,). Only `SachsOMD` reads it.
        """
        raise NotImplementedError

    def _increment(self, diameter: Array, total: Array, error: Array) -> Array:
        """What a round adds to the running sum `total`, given its error `g - m`."""
        return dot(error, error)

    def _flags(self, gradient: Array, error: Array) -> Array:
        """The status flags that a round raises, given g and `g - m`."""
        return jnp.int32(0)

    def initial_state(self, start: Array, hint: Array | None) -> OMDState:
        origin = jnp.zeros_like(start)
        state = OMDState(point=origin, anchor=origin, hint=origin, spent=Sum.zero(start.dtype))
        if hint is None:
            return state
        return self._play(start, state, hint)

    def next_state(
        self, start: Array, state: OMDState, gradient: FeedbackT, hint: Array | None
    ) -> tuple[OMDState, Array]:
        assert isinstance(gradient, Array)  # a subclass with other feedback overrides this method
        state, flags = self._learn(start, state, gradient)
        if hint is None:
            hint = gradient
        return self._play(start, state, hint), flags

    def _play(self, start: Array, state: OMDState, hint: Array) -> OMDState:
        """Set `x = P(y - eta m)`."""
        point = self._step_from_anchor(start, state, hint)
        return state._replace(point=point, hint=hint)

    def _learn(self, start: Array, state: OMDState, gradient: Array) -> tuple[OMDState, Array]:
        """Set `y = P(y - eta g)` and add to the running sum. Also returns the status flags."""
        error = gradient - state.hint
        increment = self._increment(self._diameter(start), state.spent.value, error)
        total = state.spent.plus(increment)
        # This step's eta comes from the old sum, as that of x did.
        anchor = self._step_from_anchor(start, state, gradient)
        return state._replace(anchor=anchor, spent=total), self._flags(gradient, error)

    def _step_from_anchor(self, start: Array, state: OMDState, cost: Array) -> Array:
        """The point `P(y - eta cost)`, of shape (d,)."""
        step_size = self._step_size(self._diameter(start), state.spent.value, cost)
        return Region(self.domain, start).project(state.anchor - step_size * cost)


class _LipschitzOMD(_TwoStepOMD[FeedbackT]):
    """Optimistic mirror descent that is given a bound G on the gradients, and checks it."""

    lipschitz: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)

    def _flags(self, gradient: Array, error: Array) -> Array:
        # The step size rests on the second bound, which a wild hint can break by itself.
        return exceeds(gradient, self.lipschitz) | exceeds(error, 2 * self.lipschitz)


class OptimisticOMD(_LipschitzOMD[Array]):
    """Optimistic online mirror descent for convex, smooth losses.

    It is due to Chen, Zhang, Tu, Zhao and Zhang (2024), and must be given G (`lipschitz`) and L
    (`smoothness`). With P the projection onto the domain, D its diameter and m the hint, and with
    the sum over the earlier rounds, each round is::

        eta = D / sqrt(10 D^2 L^2 + 4 G^2 + sum |g_s - m_s|^2)
        x   = P(y - eta m)        play x, receive g
        y   = P(y - eta g)

    Points have shape (d,).

    >>> learner = sea.OptimisticOMD(sea.Ball(1.0), lipschitz=4.0, smoothness=0.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 3)
    -0.498
    """

    smoothness: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("smoothness", self.smoothness)

    def _step_size(self, diameter: Array, total: Array, cost: Array) -> Array:
        constant = 10 * (diameter * self.smoothness) ** 2 + 4 * self.lipschitz**2
        return diameter / jnp.sqrt(constant + total)

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray:
        diameter = float(self.domain.width(dim))
        lipschitz = float(self.lipschitz)
        smoothness = float(self.smoothness)
        constant = 10**0.5 * diameter * smoothness + 5**0.5 / 2 * lipschitz
        return 5 * diameter * (constant + np.sqrt(2 * variance) + np.sqrt(variation))


class StronglyConvexOMD(_TwoStepOMD[Array]):
    """Optimistic OMD for lambda-strongly convex losses (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    It takes the two steps of `OptimisticOMD`, where lambda is `strong_convexity`, with::

        eta = 2 / (lambda t)

    Points have shape (d,).

    >>> learner = sea.StronglyConvexOMD(sea.Ball(9.0), strong_convexity=1.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-3.0]
    """

    strong_convexity: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("strong_convexity", self.strong_convexity)

    def _step_size(self, diameter: Array, total: Array, cost: Array) -> Array:
        round_number = total + 1
        return 2 / (self.strong_convexity * round_number)

    def _increment(self, diameter: Array, total: Array, error: Array) -> Array:
        return jnp.ones_like(total)  # the sum counts the rounds


class SachsOMD(_TwoStepOMD[Array]):
    """Optimistic OMD that needs only the domain (Sachs, Hadiji, van Erven and Guzman, 2023).

    It takes the two steps of `OptimisticOMD`, which we have not checked against that paper, with::

        eta = D^2 / sum min(eta_s |g_s - m_s|^2 / 2, D |g_s - m_s|)

    That is infinite while the sum is 0; a move of length D stands in for it. Points have shape
    (d,).

    >>> learner = sea.SachsOMD(sea.Box(-1.0, 1.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([0.01]))).tolist()
    [-1.0]
    """

    def _step_size(self, diameter: Array, total: Array, cost: Array) -> Array:
        # While the sum is 0, eta is D / |cost|, which makes a move of length D.
        denominator = jnp.where(total > 0, total, diameter * norm(cost))
        return ratio(diameter**2, denominator)

    def _increment(self, diameter: Array, total: Array, error: Array) -> Array:
        # The smaller of the formula's two terms. With eta = D^2 / total, the first of them is
        # linear^2 / (2 total).
        linear = diameter * norm(error)
        is_quadratic_smaller = linear < 2 * total
        quadratic = linear * ratio(linear, 2 * total)
        return jnp.where(is_quadratic_smaller, quadratic, linear)


class ImplicitOMD(_LipschitzOMD[implicit.Observed]):
    """Optimistic OMD that predicts with the whole last loss.

    It is due to Chen, Zhang, Tu, Zhao and Zhang (2024), and needs G (`lipschitz`) but no
    smoothness. In the symbols of `OptimisticOMD`, with m the last loss's gradient at x, each round
    is::

        eta = D / sqrt(1 + 4 G^2 + sum |g_s - m_s|^2)
        x   = argmin over the domain of f_{t-1}(x) + |x - y|^2 / (2 eta)        play x, receive g
        y   = P(y - eta g)

    It finds x by the loss's `prox` if it has one, and by iteration otherwise. A hint, if given,
    replaces the last loss. Outside `jit`, each new closure compiles anew. Points have shape (d,).

    >>> learner = sea.ImplicitOMD(sea.Ball(1.0), lipschitz=1.0)
    >>> state = learner.update(learner.init([0.0]), lambda x: jnp.abs(x[0] - 0.5))
    >>> round(float(learner.decide(state)[0]), 4)
    0.5
    """

    @property
    def queries(self) -> None:
        return None  # the search for x evaluates the loss as often as it needs to

    def _step_size(self, diameter: Array, total: Array, cost: Array) -> Array:
        return diameter / jnp.sqrt(1 + 4 * self.lipschitz**2 + total)

    def query(self, state: State[OMDState], loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def next_state(
        self, start: Array, state: OMDState, feedback: implicit.Observed, hint: Array | None
    ) -> tuple[OMDState, Array]:
        state, flags = self._learn(start, state, feedback.gradient)
        if hint is None:
            hint, is_solved = self._implicit_hint(start, state, feedback.loss)
            flags |= Status.INEXACT.where(~is_solved)
        return self._play(start, state, hint), flags

    def _implicit_hint(self, start: Array, state: OMDState, loss: Loss) -> tuple[Array, Array]:
        """Find the m that is a subgradient of `loss` at `x = P(y - eta m)`.

        That x is the minimiser in the pseudocode, so this hint gives the implicit step.

        Returns:
            m, of shape (d,), and whether it was found.
        """

        def point_for(hint: Array) -> Array:
            return self._step_from_anchor(start, state, hint)

        def search() -> tuple[Array, Array]:
            return implicit.solve(point_for, loss, start)

        if not hasattr(loss, "prox"):
            return search()

        # `prox` minimises over the whole space, so the search is still needed if its answer is
        # outside the domain. This learner's step size does not read `cost`.
        step_size = self._step_size(self._diameter(start), state.spent.value, cost=start)
        anchor = start + state.anchor
        minimiser = loss.prox(anchor, step_size).astype(start.dtype)
        is_outside = ~self.domain.contains(minimiser)
        hint = (anchor - minimiser) / step_size
        return when(is_outside, search, (hint, jnp.bool_(True)))
