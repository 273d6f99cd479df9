"""Parameter-free mirror descent (Jacobsen and Cutkosky, 2022), in two forms.

`sea.ParameterFreeMD` and `sea.VariationMD` both keep theta, the negative sum of the gradients, and
turn it into a point with `mirror_point`. `CAOMD`, in `optimistic.py`, calls that function too.
"""

import functools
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

# The paper's k, in units of G. It bounds the norm of each vector whose square is added to V.
_GRADIENT_BOUND = 1  # for `ParameterFreeMD`, where that is a gradient
_DIFFERENCE_BOUND = 2  # for `VariationMD`, where it is a difference of two gradients


class MirrorState(NamedTuple):
    """The state of both learners. Points are measured from the start, gradients in units of G."""

    point: Array  # (d,): the decision, which is `wanted` projected onto the domain
    wanted: Array  # x, (d,): the point that the mirror map gives
    theta: Sum  # theta, (d,): the negative sum of the gradients
    variance: Sum  # V, (): 4 k^2, plus the sum of |g - `hint`|^2
    hint: Array  # (d,): the prediction of g that x was played with; 0 for `ParameterFreeMD`


def mirror_point(wealth: Scalar, theta: Array, variance: Array, k: int) -> Array:
    """The mirror map Phi(theta), which the docstring of `ParameterFreeMD` defines.

    Args:
        wealth: The learner's initial wealth.
        theta: The negative sum of the gradients, of shape (d,). It and the next two arguments are
            in the learner's unit of gradients, such as G.
        variance: V, of shape ().
        k: A bound on the norm of each vector whose square is added to V.

    Returns:
        A point of shape (d,), in the direction of theta.
    """
    theta_norm = norm(theta)
    alpha = wealth / (jnp.sqrt(variance) * jnp.log(variance) ** 2)
    is_quadratic = theta_norm <= 6 * variance / k
    quadratic = theta_norm**2 / (36 * variance)
    linear = theta_norm / (3 * k) - variance / k**2
    exponent = jnp.where(is_quadratic, quadratic, linear)
    return alpha * jnp.expm1(exponent) * ratio(theta, theta_norm)


class _MirrorDescent(Unconstrained[MirrorState, FeedbackT]):
    """The arguments and the first state that the two learners share."""

    lipschitz: Scalar
    wealth: Scalar = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("wealth", self.wealth)

    def _zero_state(self, start: Array, k: int) -> MirrorState:
        """The state before any gradient or hint, with `V = 4 k^2`."""
        origin = jnp.zeros_like(start)
        first_variance = jnp.asarray(4 * k**2, start.dtype)
        return MirrorState(
            point=origin,
            wanted=origin,
            theta=Sum.zero(start.dtype, start.shape),
            variance=Sum.zero(start.dtype).plus(first_variance),
            hint=origin,
        )


class ParameterFreeMD(_MirrorDescent[Array]):
    """Parameter-free mirror descent (Jacobsen and Cutkosky, 2022).

    Its regret is `O~(|u| sqrt(sum |g|^2))`. It needs G (`lipschitz`) but no diameter, and ignores
    hints. With `theta = -sum g`, `V = 4 G^2 + sum |g|^2` and `k = G`, it plays::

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
        return self._zero_state(start, _GRADIENT_BOUND)

    def next_state(
        self, start: Array, state: MirrorState, feedback: Array, hint: Array | None
    ) -> tuple[MirrorState, Array]:
        gradient = self._surrogate(start, state, feedback) / self.lipschitz
        theta = state.theta.plus(-gradient)
        variance = state.variance.plus(dot(gradient, gradient))

        wanted = mirror_point(self.wealth, theta.value, variance.value, _GRADIENT_BOUND)
        point, wanted = self._projected(start, wanted)
        state = state._replace(point=point, wanted=wanted, theta=theta, variance=variance)
        return state, exceeds(feedback, self.lipschitz)


class VariationMD(_MirrorDescent[implicit.Observed]):
    """The gradient-variation form of `ParameterFreeMD` (Jacobsen and Cutkosky, 2022, Theorem 5).

    It runs on the whole space. In the symbols of `ParameterFreeMD`, with `k = 2 G`::

        V = 16 G^2 + sum |grad f_s(x_s) - grad f_{s-1}(x_s)|^2
        x = Phi(theta - grad f_{t-1}(x))

    Its regret is `O~(|u| sqrt V)`. The fixed point in the second line is our derivation, not
    checked against the paper, and is found by iteration. A hint, if given, replaces the last loss's
    gradient. Outside `jit`, each new closure compiles anew. Points have shape (d,).

    >>> learner = sea.VariationMD(lipschitz=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 5)
    -0.0002
    """

    @property
    def domain(self) -> Domain:
        return WholeSpace()

    @property
    def queries(self) -> None:
        return None  # the search for x evaluates the loss as often as it needs to

    def initial_state(self, start: Array, hint: Array | None) -> MirrorState:
        state = self._zero_state(start, _DIFFERENCE_BOUND)
        if hint is None:
            return state
        return self._play(state, hint)

    def query(self, state: State[MirrorState], loss: Loss) -> implicit.Observed:
        return implicit.observe(loss, self.decide(state))

    def next_state(
        self, start: Array, state: MirrorState, feedback: implicit.Observed, hint: Array | None
    ) -> tuple[MirrorState, Array]:
        """Add the round to theta and V, and solve for the next x."""
        gradient = feedback.gradient / self.lipschitz
        flags = exceeds(feedback.gradient, self.lipschitz)
        error = gradient - state.hint
        state = state._replace(
            theta=state.theta.plus(-gradient), variance=state.variance.plus(dot(error, error))
        )

        if hint is None:
            # Find the hint that equals the last loss's gradient at the point that it leads to.
            point_for = functools.partial(self._point_for, state)
            hint, is_solved = implicit.solve(point_for, feedback.loss, start)
            flags |= Status.INEXACT.where(~is_solved)
        return self._play(state, hint), flags

    def _point_for(self, state: MirrorState, hint: Array) -> Array:
        """The point `Phi(theta - hint)`. Unlike theta, `hint` is not yet in units of G."""
        theta = state.theta.value - hint / self.lipschitz
        return mirror_point(self.wealth, theta, state.variance.value, _DIFFERENCE_BOUND)

    def _play(self, state: MirrorState, hint: Array) -> MirrorState:
        point = self._point_for(state, hint)
        return state._replace(point=point, wanted=point, hint=hint / self.lipschitz)
