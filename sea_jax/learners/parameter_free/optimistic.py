"""The successors of CA-OONS and CLA-OONS (Zhao, Jacobsen, Cesa-Bianchi and Zhao, 2026)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio, sqrt
from sea_jax._core.types import Scalar
from sea_jax.learners.algorithm import Algorithm, exceeds
from sea_jax.learners.base import State
from sea_jax.learners.parameter_free.pfmd import mirror_point

_NEWTON_STEPS = 10  # enough for float64, with any k at which the decision does not overflow


class CAOMDState(NamedTuple):
    """Gradients are in units of M."""

    point: Array
    total: Sum  # sum g
    variance: Sum  # V
    hint: Array  # m


class CAOMD(Algorithm[CAOMDState, Array]):
    """Comparator-adaptive optimistic mirror descent, the successor of `CAOONS`. The name is ours.

    Algorithm 4 of Zhao, Jacobsen, Cesa-Bianchi and Zhao (COLT 2026). It runs on the whole space, is told G
    (`lipschitz`) alone, and needs one gradient and no matrix. Up to logarithms, its expected regret is
    `|u| sqrt(sigma^2 + Sigma^2) + L |u|^2`, with both taken at the comparator u. With m the hint and `M = 2 G`::

        theta = -(m + sum g);  V = 4 M^2 + sum |g_s - m_s|^2;  B = V / M^2;  alpha = wealth / (sqrt B ln^2 B)
        k = |theta|^2 / (36 V)  if |theta| <= 6 V / M,  else  |theta| / (3 M) - V / M^2
        x = alpha (exp k - 1) theta / |theta|

    The paper misprints that last `V / M^2` as `6 V / M`. Points have shape (d,).

    >>> learner = sea.CAOMD(lipschitz=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 5)
    -0.00152
    """

    lipschitz: Scalar
    wealth: Scalar = 1.0

    def __post_init__(self) -> None:
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("wealth", self.wealth)

    def _play(self, total: Sum, variance: Sum, hint: Array) -> CAOMDState:
        hint /= 2 * self.lipschitz
        return CAOMDState(
            mirror_point(self.wealth, -(total.value + hint), variance.value, 1),
            total,
            variance,
            hint,
        )

    def initial_state(self, start: Array, hint: Array | None) -> CAOMDState:
        total = Sum.zero(start.dtype, start.shape)
        return self._play(
            total, Sum.zero(start.dtype).plus(4), total.value if hint is None else hint
        )

    def next_state(
        self, start: Array, state: CAOMDState, gradient: Array, hint: Array | None
    ) -> tuple[CAOMDState, Array]:
        scaled = gradient / (2 * self.lipschitz)
        error = scaled - state.hint
        total, variance = state.total.plus(scaled), state.variance.plus(dot(error, error))
        flags = exceeds(gradient, self.lipschitz) | exceeds(error, 1)
        return self._play(total, variance, gradient if hint is None else hint), flags


class CLAOMDState(NamedTuple):
    point: Array
    total: Sum  # sum g
    squares: Sum  # sum j^2
    relative_squares: Sum  # B
    range_hint: Array  # M
    hint: Array  # m


class CLAOMD(Algorithm[CLAOMDState, Array]):
    """Comparator- and Lipschitz-adaptive optimistic mirror descent, the successor of `CLAOONS`. The name is ours.

    Algorithm 1 of Zhao, Jacobsen, Cesa-Bianchi and Zhao (COLT 2026). It runs on the whole space, is told nothing,
    and needs one gradient, no matrix and no restart. Its bound is that of `CAOMD` plus
    `(gamma / eps) |u|^2 + eps G^2 / gamma`, where eps is `wealth` and gamma is `initial_scale`. With m the hint,
    and from `M = gamma` and `B = 4`, each round is::

        theta = -(m + sum g);  V = 4 M^2 + sum j^2;  alpha = eps / (sqrt B ln^2 B)
        x = rho theta / |theta|, where, with k = ln(1 + rho / alpha),
            |theta| = (gamma / eps) rho + (6 sqrt(V k) if k <= V / M^2, else 3 (M k + V / M))
        receive g;  j = min(|g - m|, M);  B += j^2 / M^2;  M = max(M, |g - m|)

    Points have shape (d,).

    >>> sea.simulate(sea.CLAOMD(), sea.envs.Target(dim=1, noise=0.0), rounds=200).decision.round(2).tolist()
    [[3.0]]
    """

    initial_scale: Scalar = 1.0
    wealth: Scalar = 1.0

    def __post_init__(self) -> None:
        checks.positive("initial_scale", self.initial_scale)
        checks.positive("wealth", self.wealth)

    def _play(self, state: CLAOMDState, hint: Array) -> CLAOMDState:
        scale, relative = state.range_hint, state.relative_squares.value
        theta, alpha = (
            -(state.total.value + hint) / scale,
            self.wealth / (jnp.sqrt(relative) * jnp.log(relative) ** 2),
        )
        pull = self.initial_scale / self.wealth * alpha / scale
        power = _power(norm(theta), 4 + state.squares.value / scale**2, pull)
        return state._replace(point=alpha * jnp.expm1(power) * ratio(theta, norm(theta)), hint=hint)

    def initial_state(self, start: Array, hint: Array | None) -> CLAOMDState:
        total, zero = Sum.zero(start.dtype, start.shape), Sum.zero(start.dtype)
        state = CLAOMDState(
            total.value, total, zero, zero.plus(4), jnp.asarray(self.initial_scale), total.value
        )
        return state if hint is None else self._play(state, hint)

    def next_state(
        self, start: Array, state: CLAOMDState, gradient: Array, hint: Array | None
    ) -> tuple[CLAOMDState, Array]:
        error = norm(gradient - state.hint)
        clipped = jnp.minimum(error, state.range_hint)
        state = state._replace(
            total=state.total.plus(gradient),
            squares=state.squares.plus(clipped**2),
            relative_squares=state.relative_squares.plus((clipped / state.range_hint) ** 2),
            range_hint=jnp.maximum(state.range_hint, error),
        )
        return self._play(state, gradient if hint is None else hint), jnp.int32(0)

    def internals(self, state: State[CLAOMDState]) -> dict[str, Array]:
        return {"range_hint": state.memory.range_hint}


def _power(size: Array, variance: Array, pull: Array) -> Array:
    """The k at which `pull (exp k - 1) + (6 sqrt(V k) if k <= V, else 3 (k + V))` equals `size`.

    That sum is convex in the root of k, so Newton's steps fall to it from where either term alone would do.
    """
    knee = jnp.sqrt(variance)

    def newton(root: Array, _: None) -> tuple[Array, None]:
        grown = jnp.expm1(root**2)
        value = pull * grown + jnp.where(root <= knee, 6 * knee * root, 3 * (root**2 + variance))
        return root - (value - size) / (
            2 * root * pull * (grown + 1) + 6 * jnp.maximum(root, knee)
        ), None

    alone = jnp.where(size <= 6 * variance, size / (6 * knee), sqrt(jnp.abs(size / 3 - variance)))
    return (
        lax.scan(newton, jnp.minimum(alone, sqrt(jnp.log1p(size / pull))), length=_NEWTON_STEPS)[0]
        ** 2
    )
