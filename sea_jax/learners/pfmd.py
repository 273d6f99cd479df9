"""Parameter-free mirror descent (Jacobsen and Cutkosky, 2022)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, dot, norm, ratio
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners import implicit
from sea_jax.learners.base import State, exceeds
from sea_jax.learners.reduction import Unconstrained
from sea_jax.losses import Loss
from sea_jax.status import Status


class Memory(NamedTuple):
    """Gradients are in units of G."""

    point: Array
    wanted: Array
    theta: Sum  # -sum g
    variance: Sum  # V
    hint: Array


class _Mirror(Unconstrained):
    lipschitz: Any
    wealth: Any = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)
        _checks.positive("wealth", self.wealth)

    def _mirror(self, theta: Array, variance: Array, k: int) -> Array:
        size = norm(theta)
        alpha = self.wealth / (jnp.sqrt(variance) * jnp.log(variance) ** 2)
        power = jnp.where(size <= 6 * variance / k, size**2 / (36 * variance), size / (3 * k) - variance / k**2)
        return alpha * jnp.expm1(power) * ratio(theta, size)

    def _empty(self, start: Array, k: int) -> Memory:
        zero, variance = jnp.zeros_like(start), Sum.zero(start.dtype).plus(jnp.asarray(4 * k**2, start.dtype))
        return Memory(zero, zero, Sum.zero(start.dtype, start.shape), variance, zero)


class ParameterFreeMD(_Mirror):
    """Parameter-free mirror descent, with regret `O~(|u| sqrt(sum |g|^2))` (Jacobsen and Cutkosky, 2022).

    It needs G (`lipschitz`) but no diameter, and ignores hints. Points have shape (d,).

    >>> learner = sea.ParameterFreeMD(lipschitz=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 5)
    -0.00096
    """

    domain: Domain = WholeSpace()

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        return self._empty(start, 1)

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        gradient = self._fed(start, memory, feedback) / self.lipschitz
        theta, variance = memory.theta.plus(-gradient), memory.variance.plus(dot(gradient, gradient))
        placed = self._placed(start, self._mirror(theta.value, variance.value, 1))
        return Memory(*placed, theta, variance, memory.hint), exceeds(feedback, self.lipschitz)


class VariationMD(_Mirror):
    """The gradient-variation form of `ParameterFreeMD` (their Theorem 5), on the whole space.

    Its regret is `O~(|u| sqrt(sum |grad f_t(x_t) - grad f_{t-1}(x_t)|^2))`. Each round solves an implicit
    step with the last loss, unless a hint replaces it. Outside `jit`, each new closure compiles anew. Points
    have shape (d,).

    >>> learner = sea.VariationMD(lipschitz=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 5)
    -0.0002
    """

    @property
    def domain(self) -> Domain:
        return WholeSpace()

    @property
    def queries(self) -> None:
        return None

    def _place(self, memory: Memory, slope: Array) -> Array:
        return self._mirror(memory.theta.value - slope / self.lipschitz, memory.variance.value, 2)

    def _play(self, memory: Memory, slope: Array) -> Memory:
        point = self._place(memory, slope)
        return memory._replace(point=point, wanted=point, hint=slope / self.lipschitz)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        return self._empty(start, 2) if hint is None else self._play(self._empty(start, 2), hint)

    def _observe(self, state: State, loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def _step(self, start: Array, memory: Memory, feedback: Any, hint: Array | None) -> tuple[Memory, Array]:
        gradient, flags = feedback.gradient / self.lipschitz, exceeds(feedback.gradient, self.lipschitz)
        error = gradient - memory.hint
        memory = memory._replace(
            theta=memory.theta.plus(-gradient), variance=memory.variance.plus(dot(error, error))
        )
        if hint is None:
            hint, solved = implicit.solve(lambda slope: self._place(memory, slope), feedback.loss, start)
            flags |= Status.INEXACT.where(~solved)
        return self._play(memory, hint), flags
