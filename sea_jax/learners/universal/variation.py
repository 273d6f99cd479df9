"""One learner with the gradient-variation bounds of convex, exp-concave and strongly convex losses."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import Sum, dot, matmul
from sea_jax._core.pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.region import Region
from sea_jax.learners import pool
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.base import State
from sea_jax.learners.newton.exp_concave import OptimisticNewton
from sea_jax.learners.pool import Pool
from sea_jax.status import Status


class AdaptMLProd(NamedTuple):
    """Optimistic Adapt-ML-Prod (Wei, Hong and Lu, 2016), on regrets in units of H D."""

    log_weights: Array  # ln w
    squares: Sum  # of r - h
    predicted: Array  # h

    def rates(self) -> Array:
        return jnp.minimum(
            1 / 8, jnp.sqrt(math.log(len(self.predicted)) / (4 + self.squares.value))
        )

    def weights(self) -> Array:
        return jax.nn.softmax(
            jnp.log(self.rates()) + self.log_weights + self.rates() * self.predicted
        )

    def plus(self, regrets: Array, predicted: Array) -> "AdaptMLProd":
        rates, errors = self.rates(), (regrets - self.predicted) ** 2
        new = AdaptMLProd(
            self.log_weights + rates * (regrets - rates * errors),
            self.squares.plus(errors),
            predicted,
        )
        return new._replace(log_weights=new.rates() / rates * new.log_weights)


class UniversalState(NamedTuple):
    point: Array  # x
    previous: Array  # the x before it
    newtons: OptimisticNewton  # the exp-concave members, stacked
    points: Array  # the y of the strongly convex members, and then of the convex one
    anchors: Array  # their a
    surrogate: Array  # the last v
    variation: Sum  # of v, from round 2
    meta: AdaptMLProd
    rounds: Array


class UniversalOMD(Pool[UniversalState, Array]):
    """The universal gradient-variation learner (Yu and Zhao, 2026), after Yan, Zhao and Zhou. It ignores hints.

    With V the gradient variation of smooth losses, its regret has the order `sqrt V` if they are convex,
    `(d / alpha) ln V` if they are exp-concave and `ln V / lambda` if they are strongly convex. It is told neither
    which, nor L, and takes one gradient. With G `lipschitz`, `H = 2 G`, T `horizon` and D the diameter, there are
    two members for each `k = 2^j / T`, `j = 0..ceil(log2 T)`, and one more: N in all. Each is optimistic OMD in the
    norm of its A, on its own gradient q, with the last q as its hint. Round t is::

        play x = sum p_i y_i, receive g;  v = g + (G / D) (x - previous x)
        exp-concave:      q = (1 + (k / 2) <v, y - x>) v;  A = (1 + k H^2 / 2) I + (k / 8) sum of earlier q q^T
        strongly convex:  q = v + (k / 2) (y - x);         A = (2 + k t) I / 4
        convex:           q = v;  A = max(1, sqrt(1 + sum over 2 <= s < t of |v_s - v_{s-1}|^2) / D) I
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
    def _guesses(self) -> int:
        return math.ceil(math.log2(self.horizon)) + 1

    def initial_state(self, start: Array, hint: Array | None) -> UniversalState:
        zero, count = jnp.zeros_like(start), self._guesses
        newton, points = (
            OptimisticNewton.zero(start, self.curvature, count),
            pool.origins(count + 1, start),
        )
        none = Sum.zero(start.dtype, (2 * count + 1,))
        return UniversalState(
            point=zero,
            previous=zero,
            newtons=jax.tree.map(lambda leaf: lax.broadcast(leaf, (count,)), newton),
            points=points,
            anchors=points,
            surrogate=zero,
            variation=Sum.zero(start.dtype),
            meta=AdaptMLProd(none.value - math.log(2 * count + 1), none, none.value),
            rounds=jnp.int32(0),
        )

    def next_state(
        self, start: Array, state: UniversalState, gradient: Array, hint: Array | None
    ) -> tuple[UniversalState, Array]:
        diameter, bound, t = self._diameter(start), 2 * self.lipschitz, state.rounds + 1
        guesses, x = pool.doubling(1 / self.horizon, self._guesses, start), state.point
        v = gradient + self.lipschitz / diameter * (x - state.previous)

        def newton(member: OptimisticNewton, k: Array) -> tuple[OptimisticNewton, Array]:
            q = (1 + k / 2 * dot(v, member.point - x)) * v
            return member.step(Region(self.domain, start), 1 + k * bound**2 / 2, k / 8, q, q)

        def steps(t: Array, variation: Sum) -> Array:
            convex = jnp.minimum(1, diameter * lax.rsqrt(1 + variation.value))
            return jnp.append(4 / (2 + guesses * t.astype(start.dtype)), convex)

        newtons, solved = jax.vmap(newton)(state.newtons, guesses)
        slopes = v + jnp.pad(guesses / 2, (0, 1))[:, None] * (state.points - x)
        variation = state.variation.plus(
            jnp.where(t > 1, dot(v - state.surrogate, v - state.surrogate), 0)
        )
        anchors = self._descend(start, state.anchors, steps(t, state.variation), slopes)
        points = self._descend(start, anchors, steps(t + 1, variation), slopes)

        unit = v / (bound * diameter)
        regrets = dot(x - jnp.concatenate([state.newtons.point, state.points]), unit)
        meta = state.meta.plus(regrets, jnp.pad(dot(x - points[-1:], unit), (2 * self._guesses, 0)))
        point = matmul(meta.weights(), jnp.concatenate([newtons.point, points]))
        flags = (
            exceeds(gradient, self.lipschitz)
            | pool.past(t, self.horizon)
            | Status.INEXACT.where(~solved.all())
        )
        return UniversalState(point, x, newtons, points, anchors, v, variation, meta, t), flags

    def internals(self, state: State[UniversalState]) -> dict[str, Array]:
        return {"member_weights": state.memory.meta.weights()}
