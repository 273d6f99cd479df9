"""The successors of CA-OONS and CLA-OONS (Zhao, Jacobsen, Cesa-Bianchi and Zhao, 2026).

`sea.CAOMD` and `sea.CLAOMD` both play a point in the direction of `theta = -(hint + sum g)`. For
`CAOMD` its length has a closed form, which is `mirror_point` of `pfmd.py`. For `CLAOMD` it is the
root of an equation, which `_solve_exponent` finds.
"""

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
    """The state of `CAOMD` once it has played x. Gradients and hints are in units of M = 2 G."""

    point: Array  # x, (d,): the decision, measured from the start
    total: Sum  # (d,): the sum of g
    variance: Sum  # V, (): 4, plus the sum of |g - m|^2; in these units it is also B
    hint: Array  # m, (d,): the prediction of g that x was played with


class CAOMD(Algorithm[CAOMDState, Array]):
    """Comparator-adaptive optimistic mirror descent, the successor of `CAOONS`. The name is ours.

    Algorithm 4 of Zhao, Jacobsen, Cesa-Bianchi and Zhao (COLT 2026). It runs on the whole space, is
    given G (`lipschitz`) alone, and needs one gradient and no matrix. Up to logarithms, its
    expected regret is `|u| sqrt(sigma^2 + Sigma^2) + L |u|^2`, with both taken at the comparator u.
    With m the hint and `M = 2 G`::

        theta = -(m + sum g);  V = 4 M^2 + sum |g_s - m_s|^2
        B = V / M^2;  alpha = wealth / (sqrt B ln^2 B)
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

    def initial_state(self, start: Array, hint: Array | None) -> CAOMDState:
        total = Sum.zero(start.dtype, start.shape)
        variance = Sum.zero(start.dtype).plus(4)
        if hint is None:
            hint = total.value  # zeros
        return self._play(total, variance, hint)

    def next_state(
        self, start: Array, state: CAOMDState, gradient: Array, hint: Array | None
    ) -> tuple[CAOMDState, Array]:
        scaled_gradient = gradient / (2 * self.lipschitz)
        error = scaled_gradient - state.hint
        total = state.total.plus(scaled_gradient)
        variance = state.variance.plus(dot(error, error))
        flags = exceeds(gradient, self.lipschitz) | exceeds(error, 1)

        if hint is None:
            hint = gradient
        return self._play(total, variance, hint), flags

    def _play(self, total: Sum, variance: Sum, hint: Array) -> CAOMDState:
        """Choose x, and return the state that holds it. `hint` is not yet in units of M."""
        scaled_hint = hint / (2 * self.lipschitz)
        theta = -(total.value + scaled_hint)
        # The argument k of `mirror_point` bounds |g - m|. That bound is M, which is the unit.
        point = mirror_point(self.wealth, theta, variance.value, k=1)
        return CAOMDState(point=point, total=total, variance=variance, hint=scaled_hint)


class CLAOMDState(NamedTuple):
    """The state of `CLAOMD` once it has played x. A round's j is `|g - m|`, clipped to its M."""

    point: Array  # x, (d,): the decision, measured from the start
    total: Sum  # (d,): the sum of g
    squares: Sum  # (): the sum of j^2
    relative_squares: Sum  # B, (): 4, plus the sum of j^2 / M^2
    range_hint: Array  # M, (): the largest |g - m| so far, and at least gamma
    hint: Array  # m, (d,): the prediction of g that x was played with


class CLAOMD(Algorithm[CLAOMDState, Array]):
    """Comparator- and Lipschitz-adaptive optimistic mirror descent, the successor of `CLAOONS`.

    Algorithm 1 of Zhao, Jacobsen, Cesa-Bianchi and Zhao (COLT 2026). The name is ours. It runs on
    the whole space, is given no constant of the problem, and needs one gradient, no matrix and no
    restart. Its bound is that of `CAOMD` plus `(gamma / eps) |u|^2 + eps G^2 / gamma`, where eps is
    `wealth` and gamma is `initial_scale`. With m the hint, and from `M = gamma` and `B = 4`, each
    round is::

        theta = -(m + sum g);  V = 4 M^2 + sum j^2;  alpha = eps / (sqrt B ln^2 B)
        x = rho theta / |theta|, where, with k = ln(1 + rho / alpha),
            |theta| = (gamma / eps) rho + (6 sqrt(V k) if k <= V / M^2, else 3 (M k + V / M))
        receive g;  j = min(|g - m|, M);  B += j^2 / M^2;  M = max(M, |g - m|)

    Points have shape (d,).

    >>> result = sea.simulate(sea.CLAOMD(), sea.envs.Target(dim=1, noise=0.0), rounds=200)
    >>> result.decision.round(2).tolist()
    [[3.0]]
    """

    initial_scale: Scalar = 1.0
    wealth: Scalar = 1.0

    def __post_init__(self) -> None:
        checks.positive("initial_scale", self.initial_scale)
        checks.positive("wealth", self.wealth)

    def initial_state(self, start: Array, hint: Array | None) -> CLAOMDState:
        """Play round 1. With no hint, theta is 0 and x is the start."""
        total = Sum.zero(start.dtype, start.shape)
        origin = total.value
        zero = Sum.zero(start.dtype)
        state = CLAOMDState(
            point=origin,
            total=total,
            squares=zero,
            relative_squares=zero.plus(4),
            range_hint=jnp.asarray(self.initial_scale),
            hint=origin,
        )
        if hint is None:
            return state
        return self._play(state, hint)

    def next_state(
        self, start: Array, state: CLAOMDState, gradient: Array, hint: Array | None
    ) -> tuple[CLAOMDState, Array]:
        """The last line of the pseudocode, and then the other lines of the next round."""
        error_norm = norm(gradient - state.hint)
        clipped_norm = jnp.minimum(error_norm, state.range_hint)  # j
        state = state._replace(
            total=state.total.plus(gradient),
            squares=state.squares.plus(clipped_norm**2),
            relative_squares=state.relative_squares.plus((clipped_norm / state.range_hint) ** 2),
            range_hint=jnp.maximum(state.range_hint, error_norm),
        )

        if hint is None:
            hint = gradient
        return self._play(state, hint), jnp.int32(0)

    def internals(self, state: State[CLAOMDState]) -> dict[str, Array]:
        return {"range_hint": state.memory.range_hint}

    def _play(self, state: CLAOMDState, hint: Array) -> CLAOMDState:
        """Choose x. The equation for its length is solved in units of M."""
        unit = state.range_hint
        relative_squares = state.relative_squares.value
        theta = -(state.total.value + hint) / unit
        alpha = self.wealth / (jnp.sqrt(relative_squares) * jnp.log(relative_squares) ** 2)

        # rho is alpha (exp k - 1), so the term (gamma / eps) rho is `coefficient` (exp k - 1).
        coefficient = self.initial_scale / self.wealth * alpha / unit
        variance = 4 + state.squares.value / unit**2
        exponent = _solve_exponent(norm(theta), variance, coefficient)

        length = alpha * jnp.expm1(exponent)
        point = length * ratio(theta, norm(theta))
        return state._replace(point=point, hint=hint)


def _solve_exponent(theta_norm: Array, variance: Array, coefficient: Array) -> Array:
    """Solve the equation of `CLAOMD` for k. All three arguments are scalars, in units of M::

        theta_norm = coefficient (exp k - 1) + (6 sqrt(V k) if k <= V, else 3 (k + V))

    The right side is convex and rising in sqrt k. So Newton's steps on sqrt k fall to the solution
    from any point above it, and they start where one of the two terms alone reaches `theta_norm`.
    """
    knee = jnp.sqrt(variance)  # the value of sqrt k at which the second term changes its form

    def newton_step(sqrt_k: Array, _: None) -> tuple[Array, None]:
        growth = jnp.expm1(sqrt_k**2)
        first_term = coefficient * growth
        second_term = jnp.where(sqrt_k <= knee, 6 * knee * sqrt_k, 3 * (sqrt_k**2 + variance))
        excess = first_term + second_term - theta_norm
        first_slope = 2 * sqrt_k * coefficient * (growth + 1)
        second_slope = 6 * jnp.maximum(sqrt_k, knee)
        return sqrt_k - excess / (first_slope + second_slope), None

    is_below_knee = theta_norm <= 6 * variance
    below_knee = theta_norm / (6 * knee)
    above_knee = sqrt(jnp.abs(theta_norm / 3 - variance))
    second_term_alone = jnp.where(is_below_knee, below_knee, above_knee)
    first_term_alone = sqrt(jnp.log1p(theta_norm / coefficient))
    guess = jnp.minimum(second_term_alone, first_term_alone)

    sqrt_k, _ = lax.scan(newton_step, guess, length=_NEWTON_STEPS)
    return sqrt_k**2
