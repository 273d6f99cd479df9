"""`sea.UniversalOMD`, with the gradient-variation bounds of three classes of losses at once.

For K guesses at the curvature it has N = 2 K + 1 members. Arrays over all of them are in this
order: K for exp-concave losses, K for strongly convex losses, and one for convex losses. The first
K take Newton steps, which come from `newton/exp_concave.py`. The other K + 1 take gradient steps,
and are called the first-order members here. `AdaptMLProd` weighs them all.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import Sum, dot, matmul
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.region import Region
from sea_jax.learners import pool
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.base import State
from sea_jax.learners.newton.exp_concave import OptimisticNewton
from sea_jax.learners.pool import Pool
from sea_jax.status import Status


class AdaptMLProd(NamedTuple):
    """Optimistic Adapt-ML-Prod (Wei, Hong and Lu, 2016), on regrets r in units of H D."""

    log_weights: Array  # ln w, (N,)
    squares: Sum  # (N,): the sum of (r - h)^2
    predicted: Array  # h, (N,): the prediction of the coming round's r

    def rates(self) -> Array:
        """Each member's learning rate e, of shape (N,)."""
        log_count = math.log(len(self.predicted))
        return jnp.minimum(1 / 8, jnp.sqrt(log_count / (4 + self.squares.value)))

    def weights(self) -> Array:
        """The weights p, proportional to `e w exp(e h)`, of shape (N,)."""
        tilted = jnp.log(self.rates()) + self.log_weights  # ln(e w)
        return jax.nn.softmax(tilted + self.rates() * self.predicted)

    def plus(self, regrets: Array, predicted: Array) -> "AdaptMLProd":
        """Learn from a round's `regrets`, and store the prediction of the next. Both are (N,)."""
        rates = self.rates()
        squared_errors = (regrets - self.predicted) ** 2
        log_weights = self.log_weights + rates * (regrets - rates * squared_errors)
        learned = AdaptMLProd(
            log_weights=log_weights, squares=self.squares.plus(squared_errors), predicted=predicted
        )
        return learned._replace(log_weights=learned.rates() / rates * log_weights)


class UniversalState(NamedTuple):
    """The state of `UniversalOMD` once it has played x. Points are measured from the start."""

    point: Array  # x, (d,): the decision
    previous: Array  # (d,): the x of the round before
    newtons: OptimisticNewton  # the exp-concave members: each leaf has a leading axis of K
    points: Array  # y_i, (K + 1, d): the first-order members' points
    anchors: Array  # (K + 1, d): the points that their steps set out from
    surrogate: Array  # v, (d,): the last round's surrogate gradient
    variation: Sum  # (): the sum of |v_s - v_{s-1}|^2, from round 2
    meta: AdaptMLProd  # the meta learner, over all N members
    rounds: Array  # (), int32: the number of rounds played


class UniversalOMD(Pool[UniversalState, Array]):
    """The universal gradient-variation learner (Yu and Zhao, 2026), after Yan, Zhao and Zhou.

    With V the gradient variation of smooth losses, its regret has the order `sqrt V` if they are
    convex, `(d / alpha) ln V` if they are exp-concave and `ln V / lambda` if they are strongly
    convex. It needs to know neither which they are, nor L. It takes one gradient, and ignores
    hints.

    With G `lipschitz`, `H = 2 G`, T `horizon` and D the diameter, there are two members for each
    `k = 2^j / T`, `j = 0..ceil(log2 T)`, and one more: N in all. Each is optimistic OMD in the norm
    of its A, on its own gradient q, with the last q as its hint. Round t is::

        play x = sum p_i y_i, receive g;  v = g + (G / D) (x - previous x)
        exp-concave:      q = (1 + (k / 2) <v, y - x>) v
                          A = (1 + k H^2 / 2) I + (k / 8) sum of earlier q q^T
        strongly convex:  q = v + (k / 2) (y - x)
                          A = (2 + k t) I / 4
        convex:           q = v
                          A = max(1, sqrt(1 + sum over 2 <= s < t of |v_s - v_{s-1}|^2) / D) I
        p_i is proportional to e_i w_i exp(e_i h_i);  r_i = <v, x - y_i>
        h_i = <previous v, previous x - y_i> for the convex member, and 0 for the others
        e' = min(1 / (8 H D), sqrt(ln N / (4 H^2 D^2 + sum (r - h)^2)))
        ln w = (e' / e)(ln w + e r - e^2 (r - h)^2)

    `curvature` is as for `OONS`, and the bound is for the full matrix. Points have shape (d,).

    >>> env = sea.envs.IIDQuadratic(dim=1, noise=0.0)
    >>> result = sea.simulate(sea.UniversalOMD(env.domain, env.lipschitz, horizon=1000), env, 1000)
    >>> round(float(result.decision[0, 0]), 1)
    1.0
    """

    horizon: int = static()
    curvature: Curvature = static(default="auto")

    @property
    def _guess_count(self) -> int:
        """K, the number of guesses k at the curvature."""
        return math.ceil(math.log2(self.horizon)) + 1

    def initial_state(self, start: Array, hint: Array | None) -> UniversalState:
        """Every member is at the start, and all have the same weight."""
        guess_count = self._guess_count
        member_count = 2 * guess_count + 1
        origin = jnp.zeros_like(start)

        newton = OptimisticNewton.zero(start, self.curvature, copies=guess_count)
        newtons = jax.tree.map(lambda leaf: lax.broadcast(leaf, (guess_count,)), newton)
        points = pool.origins(guess_count + 1, start)
        zeros = Sum.zero(start.dtype, (member_count,))
        meta = AdaptMLProd(
            log_weights=zeros.value - math.log(member_count), squares=zeros, predicted=zeros.value
        )
        return UniversalState(
            point=origin,
            previous=origin,
            newtons=newtons,
            points=points,
            anchors=points,
            surrogate=origin,
            variation=Sum.zero(start.dtype),
            meta=meta,
            rounds=jnp.int32(0),
        )

    def next_state(
        self, start: Array, state: UniversalState, gradient: Array, hint: Array | None
    ) -> tuple[UniversalState, Array]:
        """Step the members, reweigh them, and play their weighted mean."""
        diameter = self._diameter(start)
        surrogate_bound = 2 * self.lipschitz  # H
        t = state.rounds + 1
        guesses = pool.doubling(1 / self.horizon, self._guess_count, start)  # k, (K,)
        surrogate = gradient + self.lipschitz / diameter * (state.point - state.previous)  # v

        # The exp-concave members.
        newtons, is_solved = self._step_newtons(start, state, surrogate, surrogate_bound, guesses)

        # The first-order members. The convex one's q is that of a strongly convex one with k = 0.
        half_guesses = jnp.pad(guesses / 2, (0, 1))
        member_gradients = surrogate + half_guesses[:, None] * (state.points - state.point)
        squared_change = dot(surrogate - state.surrogate, surrogate - state.surrogate)
        variation = state.variation.plus(jnp.where(t > 1, squared_change, 0))
        step_sizes = _first_order_step_sizes(guesses, diameter, t, state.variation)
        anchors = self._descend(start, state.anchors, step_sizes, member_gradients)
        next_step_sizes = _first_order_step_sizes(guesses, diameter, t + 1, variation)
        points = self._descend(start, anchors, next_step_sizes, member_gradients)

        # The meta learner, in units of H D. Only the convex member's regret is predicted.
        scaled_surrogate = surrogate / (surrogate_bound * diameter)
        played_points = jnp.concatenate([state.newtons.point, state.points])
        regrets = dot(state.point - played_points, scaled_surrogate)
        convex_prediction = dot(state.point - points[-1:], scaled_surrogate)
        predicted = jnp.pad(convex_prediction, (2 * self._guess_count, 0))
        meta = state.meta.plus(regrets, predicted)

        point = matmul(meta.weights(), jnp.concatenate([newtons.point, points]))
        state = UniversalState(
            point=point,
            previous=state.point,
            newtons=newtons,
            points=points,
            anchors=anchors,
            surrogate=surrogate,
            variation=variation,
            meta=meta,
            rounds=t,
        )
        flags = exceeds(gradient, self.lipschitz) | pool.past(t, self.horizon)
        flags |= Status.INEXACT.where(~is_solved.all())
        return state, flags

    def internals(self, state: State[UniversalState]) -> dict[str, Array]:
        return {"member_weights": state.memory.meta.weights()}

    def _step_newtons(
        self,
        start: Array,
        state: UniversalState,
        surrogate: Array,
        surrogate_bound: Scalar,
        guesses: Array,
    ) -> tuple[OptimisticNewton, Array]:
        """Step the exp-concave members, given v, H and each member's k.

        Returns:
            Their next states, stacked, and whether each one's steps were solved, of shape (K,).
        """

        def member_step(member: OptimisticNewton, guess: Array) -> tuple[OptimisticNewton, Array]:
            linear_loss = dot(surrogate, member.point - state.point)
            gradient = (1 + guess / 2 * linear_loss) * surrogate  # q
            return member.step(
                region=Region(self.domain, start),
                shift=1 + guess * surrogate_bound**2 / 2,
                weight=guess / 8,
                gradient=gradient,
                hint=gradient,
            )

        return jax.vmap(member_step)(state.newtons, guesses)


def _first_order_step_sizes(guesses: Array, diameter: Array, t: Array, variation: Sum) -> Array:
    """The first-order members' step sizes in round t, of shape (K + 1,): one over each one's A.

    `variation` is the sum of `|v_s - v_{s-1}|^2` over the rounds before t.
    """
    convex = jnp.minimum(1, diameter * lax.rsqrt(1 + variation.value))
    strongly_convex = 4 / (2 + guesses * t.astype(guesses.dtype))
    return jnp.append(strongly_convex, convex)
