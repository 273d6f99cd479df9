"""Optimistic mirror descent, `x = P(y - eta m)` and then `y = P(y - eta g)`, under four step sizes."""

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
    point: Array  # x
    anchor: Array  # y
    hint: Array  # m
    spent: Sum  # the sum in the step size's formula


class _Optimistic(Bounded[OMDState, FeedbackT]):
    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        raise NotImplementedError

    def _increment(self, diameter: Array, spent: Array, error: Array) -> Array:
        """What a round adds to the step size's sum."""
        return dot(error, error)

    def _flags(self, gradient: Array, error: Array) -> Array:
        return jnp.int32(0)

    def _move(self, start: Array, state: OMDState, cost: Array) -> Array:
        step = self._step_size(self._diameter(start), state.spent.value, cost)
        return Region(self.domain, start).project(state.anchor - step * cost)

    def _play(self, start: Array, state: OMDState, hint: Array) -> OMDState:
        return state._replace(point=self._move(start, state, hint), hint=hint)

    def _learn(self, start: Array, state: OMDState, gradient: Array) -> tuple[OMDState, Array]:
        error = gradient - state.hint
        spent = state.spent.plus(self._increment(self._diameter(start), state.spent.value, error))
        return state._replace(anchor=self._move(start, state, gradient), spent=spent), self._flags(
            gradient, error
        )

    def initial_state(self, start: Array, hint: Array | None) -> OMDState:
        zero = jnp.zeros_like(start)
        state = OMDState(zero, zero, zero, Sum.zero(start.dtype))
        return state if hint is None else self._play(start, state, hint)

    def next_state(
        self, start: Array, state: OMDState, gradient: FeedbackT, hint: Array | None
    ) -> tuple[OMDState, Array]:
        assert isinstance(gradient, Array)  # a subclass with other feedback has its own round
        state, flags = self._learn(start, state, gradient)
        return self._play(start, state, gradient if hint is None else hint), flags


class _Lipschitz(_Optimistic[FeedbackT]):
    lipschitz: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)

    def _flags(self, gradient: Array, error: Array) -> Array:
        # The step size rests on the second bound, which a wild hint can break by itself.
        return exceeds(gradient, self.lipschitz) | exceeds(error, 2 * self.lipschitz)


class OptimisticOMD(_Lipschitz[Array]):
    """Optimistic online mirror descent for convex, smooth losses (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    It must be told G (`lipschitz`) and L (`smoothness`). With P the projection onto the domain, D its diameter
    and m the hint, and with the sum over the earlier rounds, each round is::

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

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return diameter / jnp.sqrt(
            10 * (diameter * self.smoothness) ** 2 + 4 * self.lipschitz**2 + spent
        )

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray:
        d, g, smooth = float(self.domain.width(dim)), float(self.lipschitz), float(self.smoothness)
        return (
            5
            * d
            * (10**0.5 * d * smooth + 5**0.5 / 2 * g + np.sqrt(2 * variance) + np.sqrt(variation))
        )


class StronglyConvexOMD(_Optimistic[Array]):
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

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return 2 / (self.strong_convexity * (spent + 1))

    def _increment(self, diameter: Array, spent: Array, error: Array) -> Array:
        return jnp.ones_like(spent)


class ImplicitOMD(_Lipschitz[implicit.Observed]):
    """Optimistic OMD that predicts with the whole last loss (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    It needs G (`lipschitz`) but no smoothness. In the symbols of `OptimisticOMD`, with m the last loss's gradient
    at x, each round is::

        eta = D / sqrt(1 + 4 G^2 + sum |g_s - m_s|^2)
        x   = argmin over the domain of f_{t-1}(x) + |x - y|^2 / (2 eta)        play x, receive g
        y   = P(y - eta g)

    It finds x by the loss's `prox` if it has one, and by iteration otherwise. A hint, if given, replaces the last
    loss. Outside `jit`, each new closure compiles anew. Points have shape (d,).

    >>> learner = sea.ImplicitOMD(sea.Ball(1.0), lipschitz=1.0)
    >>> state = learner.update(learner.init([0.0]), lambda x: jnp.abs(x[0] - 0.5))
    >>> round(float(learner.decide(state)[0]), 4)
    0.5
    """

    @property
    def queries(self) -> None:
        return None

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return diameter / jnp.sqrt(1 + 4 * self.lipschitz**2 + spent)

    def query(self, state: State[OMDState], loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def next_state(
        self, start: Array, state: OMDState, feedback: implicit.Observed, hint: Array | None
    ) -> tuple[OMDState, Array]:
        state, flags = self._learn(start, state, feedback.gradient)
        if hint is not None:
            return self._play(start, state, hint), flags

        def iterate() -> tuple[Array, Array]:
            return implicit.solve(
                lambda slope: self._move(start, state, slope), feedback.loss, start
            )

        if hasattr(feedback.loss, "prox"):
            step, anchor = (
                self._step_size(self._diameter(start), state.spent.value, start),
                start + state.anchor,
            )
            free = feedback.loss.prox(anchor, step).astype(start.dtype)
            slope, solved = when(
                ~self.domain.contains(free), iterate, ((anchor - free) / step, jnp.bool_(True))
            )
        else:
            slope, solved = iterate()
        return self._play(start, state, slope), flags | Status.INEXACT.where(~solved)


class SachsOMD(_Optimistic[Array]):
    """Optimistic OMD that needs only the domain (Sachs, Hadiji, van Erven and Guzman, 2023).

    It takes the two steps of `OptimisticOMD`, which we have not checked against that paper, with::

        eta = D^2 / sum min(eta_s |g_s - m_s|^2 / 2, D |g_s - m_s|)

    That is infinite while the sum is 0; a move of length D stands in for it. Points have shape (d,).

    >>> learner = sea.SachsOMD(sea.Box(-1.0, 1.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([0.01]))).tolist()
    [-1.0]
    """

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return ratio(diameter**2, jnp.where(spent > 0, spent, diameter * norm(cost)))

    def _increment(self, diameter: Array, spent: Array, error: Array) -> Array:
        size = diameter * norm(error)
        return jnp.where(size < 2 * spent, size * ratio(size, 2 * spent), size)
