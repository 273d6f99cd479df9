"""Optimistic mirror descent, `x = P(y - eta m)` and then `y = P(y - eta g)`, under four step sizes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, dot, norm, ratio, when
from sea_jax.geometry.region import Region
from sea_jax.learners import implicit
from sea_jax.learners.base import Bounded, State, exceeds
from sea_jax.losses import Loss
from sea_jax.status import Status


class Memory(NamedTuple):
    point: Array  # x
    anchor: Array  # y
    hint: Array  # m
    spent: Sum  # what the step size depends on


class _Optimistic(Bounded):
    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        raise NotImplementedError

    def _charge(self, diameter: Array, spent: Array, error: Array) -> Array:
        """What a round adds to `spent`."""
        return dot(error, error)

    def _broken(self, error: Array) -> Array:
        return jnp.int32(0)

    def _move(self, start: Array, memory: Memory, cost: Array) -> Array:
        step = self._step_size(self._diameter(start), memory.spent.value, cost)
        return Region(self.domain, start).project(memory.anchor - step * cost)

    def _play(self, start: Array, memory: Memory, hint: Array) -> Memory:
        return memory._replace(point=self._move(start, memory, hint), hint=hint)

    def _learn(self, start: Array, memory: Memory, gradient: Array) -> tuple[Memory, Array]:
        error = gradient - memory.hint
        spent = memory.spent.plus(self._charge(self._diameter(start), memory.spent.value, error))
        return memory._replace(anchor=self._move(start, memory, gradient), spent=spent), self._broken(error)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        zero = jnp.zeros_like(start)
        memory = Memory(zero, zero, zero, Sum.zero(start.dtype))
        return memory if hint is None else self._play(start, memory, hint)

    def _step(self, start: Array, memory: Memory, feedback: Any, hint: Array | None) -> tuple[Memory, Array]:
        memory, flags = self._learn(start, memory, feedback)
        return self._play(start, memory, feedback if hint is None else hint), flags


class _Lipschitz(_Optimistic):
    lipschitz: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)

    def _broken(self, error: Array) -> Array:
        return exceeds(error, 2 * self.lipschitz)  # all that the step size asks of G


class OptimisticOMD(_Lipschitz):
    """Optimistic OMD for convex, smooth losses (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    Its step is `D / sqrt(10 D^2 L^2 + 4 G^2 + sum |g - m|^2)`, so it must be told G (`lipschitz`) and L
    (`smoothness`). Points have shape (d,).

    >>> learner = sea.OptimisticOMD(sea.Ball(1.0), lipschitz=4.0, smoothness=0.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 3)
    -0.498
    """

    smoothness: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.non_negative("smoothness", self.smoothness)

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return diameter / jnp.sqrt(10 * (diameter * self.smoothness) ** 2 + 4 * self.lipschitz**2 + spent)

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray:
        d, g, smooth = float(self.domain.width(dim)), float(self.lipschitz), float(self.smoothness)
        return 5 * d * (10**0.5 * d * smooth + 5**0.5 / 2 * g + np.sqrt(2 * variance) + np.sqrt(variation))


class StronglyConvexOMD(_Optimistic):
    """Optimistic OMD with the step `2 / (lambda t)`, for lambda-strongly convex losses (Chen et al., 2024).

    Points have shape (d,).

    >>> learner = sea.StronglyConvexOMD(sea.Ball(9.0), strong_convexity=1.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-3.0]
    """

    strong_convexity: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("strong_convexity", self.strong_convexity)

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return 2 / (self.strong_convexity * (spent + 1))

    def _charge(self, diameter: Array, spent: Array, error: Array) -> Array:
        return jnp.ones_like(spent)


class ImplicitOMD(_Lipschitz):
    """Optimistic OMD that predicts with the whole last loss, and needs no smoothness (Chen et al., 2024).

    It plays the minimiser of `f_{t-1}(x) + |x - y|^2 / (2 eta)`, by the loss's `prox` if it has one and by
    iteration otherwise. A hint, if given, replaces the last loss. Outside `jit`, each new closure compiles
    anew. Points have shape (d,).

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

    def _observe(self, state: State, loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def _step(self, start: Array, memory: Memory, feedback: Any, hint: Array | None) -> tuple[Memory, Array]:
        memory, flags = self._learn(start, memory, feedback.gradient)
        if hint is not None:
            return self._play(start, memory, hint), flags

        def iterate() -> tuple[Array, Array]:
            return implicit.solve(lambda slope: self._move(start, memory, slope), feedback.loss, start)

        if hasattr(feedback.loss, "prox"):
            step, anchor = (
                self._step_size(self._diameter(start), memory.spent.value, start),
                start + memory.anchor,
            )
            free = feedback.loss.prox(anchor, step).astype(start.dtype)
            slope, solved = when(~self.domain.contains(free), iterate, ((anchor - free) / step, jnp.bool_(True)))
        else:
            slope, solved = iterate()
        return self._play(start, memory, slope), flags | Status.INEXACT.where(~solved)


class SachsOMD(_Optimistic):
    """Optimistic OMD with the step `D^2 / sum min(eta |g - m|^2 / 2, D |g - m|)` (Sachs et al., 2023).

    It needs only the domain. That step is infinite while the sum is 0; a move of length D stands in for it.
    Points have shape (d,).

    >>> learner = sea.SachsOMD(sea.Box(-1.0, 1.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([0.01]))).tolist()
    [-1.0]
    """

    def _step_size(self, diameter: Array, spent: Array, cost: Array) -> Array:
        return ratio(diameter**2, jnp.where(spent > 0, spent, diameter * norm(cost)))

    def _charge(self, diameter: Array, spent: Array, error: Array) -> Array:
        size = diameter * norm(error)
        return jnp.where(size < 2 * spent, size * ratio(size, 2 * spent), size)
