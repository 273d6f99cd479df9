"""Parameter-free mirror descent (Jacobsen and Cutkosky, 2022)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio
from sea_jax._core.types import Scalar
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners import implicit
from sea_jax.learners.algorithm import FeedbackT, exceeds
from sea_jax.learners.base import State
from sea_jax.learners.reductions.constraints import Unconstrained
from sea_jax.losses import Loss
from sea_jax.status import Status


class MirrorState(NamedTuple):
    """Gradients are in units of G."""

    point: Array
    wanted: Array
    theta: Sum  # -sum g
    variance: Sum  # V
    hint: Array


def mirror_point(wealth: Scalar, theta: Array, variance: Array, k: int) -> Array:
    """Phi(theta), with gradients in units of their bound."""
    size = norm(theta)
    alpha = wealth / (jnp.sqrt(variance) * jnp.log(variance) ** 2)
    power = jnp.where(
        size <= 6 * variance / k, size**2 / (36 * variance), size / (3 * k) - variance / k**2
    )
    return alpha * jnp.expm1(power) * ratio(theta, size)


class _Mirror(Unconstrained[MirrorState, FeedbackT]):
    lipschitz: Scalar
    wealth: Scalar = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("wealth", self.wealth)

    def _empty(self, start: Array, k: int) -> MirrorState:
        zero, variance = (
            jnp.zeros_like(start),
            Sum.zero(start.dtype).plus(jnp.asarray(4 * k**2, start.dtype)),
        )
        return MirrorState(zero, zero, Sum.zero(start.dtype, start.shape), variance, zero)


class ParameterFreeMD(_Mirror[Array]):
    """Parameter-free mirror descent, with regret `O~(|u| sqrt(sum |g|^2))` (Jacobsen and Cutkosky, 2022).

    It needs G (`lipschitz`) but no diameter, and ignores hints. With `theta = -sum g`, `V = 4 G^2 + sum |g|^2`
    and `k = G`, it plays::

        alpha = wealth G / (sqrt V ln^2(V / G^2))
        f     = |theta|^2 / (36 V)  if |theta| <= 6 V / k,  else  |theta| / (3 k) - V / k^2
        x     = Phi(theta) = alpha (exp f - 1) theta / |theta|

    Points have shape (d,).

    >>> learner = sea.ParameterFreeMD(lipschitz=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 5)
    -0.00096
    """

    domain: Domain = WholeSpace()

    def initial_state(self, start: Array, hint: Array | None) -> MirrorState:
        return self._empty(start, 1)

    def next_state(
        self, start: Array, state: MirrorState, feedback: Array, hint: Array | None
    ) -> tuple[MirrorState, Array]:
        gradient = self._surrogate(start, state, feedback) / self.lipschitz
        theta, variance = state.theta.plus(-gradient), state.variance.plus(dot(gradient, gradient))
        placed = self._projected(start, mirror_point(self.wealth, theta.value, variance.value, 1))
        return MirrorState(*placed, theta, variance, state.hint), exceeds(feedback, self.lipschitz)


class VariationMD(_Mirror[implicit.Observed]):
    """The gradient-variation form of `ParameterFreeMD` (Jacobsen and Cutkosky, 2022, Theorem 5).

    It runs on the whole space. In the symbols of `ParameterFreeMD`, with `k = 2 G`::

        V = 16 G^2 + sum |grad f_s(x_s) - grad f_{s-1}(x_s)|^2
        x = Phi(theta - grad f_{t-1}(x))

    Its regret is `O~(|u| sqrt V)`. The fixed point in the second line is our derivation, not checked against the
    paper, and is found by iteration. A hint, if given, replaces the last loss's gradient. Outside `jit`, each new
    closure compiles anew. Points have shape (d,).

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

    def _place(self, state: MirrorState, slope: Array) -> Array:
        return mirror_point(
            self.wealth, state.theta.value - slope / self.lipschitz, state.variance.value, 2
        )

    def _play(self, state: MirrorState, slope: Array) -> MirrorState:
        point = self._place(state, slope)
        return state._replace(point=point, wanted=point, hint=slope / self.lipschitz)

    def initial_state(self, start: Array, hint: Array | None) -> MirrorState:
        return self._empty(start, 2) if hint is None else self._play(self._empty(start, 2), hint)

    def query(self, state: State[MirrorState], loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def next_state(
        self, start: Array, state: MirrorState, feedback: implicit.Observed, hint: Array | None
    ) -> tuple[MirrorState, Array]:
        gradient, flags = (
            feedback.gradient / self.lipschitz,
            exceeds(feedback.gradient, self.lipschitz),
        )
        error = gradient - state.hint
        state = state._replace(
            theta=state.theta.plus(-gradient), variance=state.variance.plus(dot(error, error))
        )
        if hint is None:
            hint, solved = implicit.solve(
                lambda slope: self._place(state, slope), feedback.loss, start
            )
            flags |= Status.INEXACT.where(~solved)
        return self._play(state, hint), flags
