"""Sword++: optimistic Hedge over optimistic gradient descents."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, matmul, sqrt
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.learners import pool
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.base import State
from sea_jax.learners.pool import Pool


class SwordState(NamedTuple):
    point: Array  # x
    points: Array  # (slots, d), the y_i
    anchors: Array  # (slots, d), the a_i
    corrections: Array  # the b_i
    weights: Array  # p
    totals: Sum  # of the l_i, up to a constant
    errors: Sum  # W
    hint: Array  # m
    rounds: Array


class _Tuning(NamedTuple):
    smoothness: Array
    steps: Array
    in_use: Array  # the first N slots


class SwordPP(Pool[SwordState, Array]):
    """Sword++ (Zhao, Zhang, Zhang and Zhou, 2024), whose dynamic regret shrinks when the gradients change little.

    It is also the SEA model's dynamic learner (Chen, Zhang, Tu, Zhao and Zhang, 2024): its expected dynamic regret
    has the order `P + sqrt(1 + P) (sqrt(sigma^2) + sqrt(Sigma^2))`, with P the path length. It takes one gradient.
    With G `lipschitz`, L `smoothness`, T `horizon`, D the diameter, Pi the projection and m the hint::

        N = max(1, ceil(log2(G^2 T / (8 D^2 L^2)) / 2) + 1);  eta_i = min(1 / (8 L), 2^(i-1) D / (G sqrt(8 T)))
        y_i = Pi(a_i - eta_i m);  b_i = 2 L |y_i - previous y_i|^2
        e   = min(1 / (8 D^2 L), sqrt(ln N / (D^2 W)))
        p_i = exp(-e (S_i + <m, y_i> + b_i)), normalised        play x = sum p_i y_i, receive g
        S_i += <g, y_i> + b_i;  W += |g - m|^2;  a_i = Pi(a_i - eta_i g)

    The second paper prints the `2^(i-1)` inside the root, with which the steps would not reach their cap; we follow
    the first. An L below `G / (8 D sqrt(8 T))`, such as the 0 of linear losses, is raised to that: it is still a
    valid constant, and the bound's term `G^2 / (8 L)` would otherwise be worse than the whole bound of gradient
    descent. Points have shape (d,).

    >>> env = sea.envs.MovingTarget(dim=2, noise=0.0, period=100)
    >>> learner = sea.SwordPP(env.domain, env.lipschitz, env.smoothness, horizon=1000)
    >>> bool(sea.simulate(learner, env, 1000, comparator="dynamic").regret[0, -1] < 50)
    True
    """

    smoothness: Scalar
    horizon: int = static()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("smoothness", self.smoothness)

    @property
    def _slots(self) -> int:
        """The largest N, which the least L gives. N itself depends on numbers, and so cannot be a shape."""
        return math.ceil(math.log2(self.horizon)) + 4

    def _tuning(self, start: Array) -> _Tuning:
        first = self._diameter(start) / (self.lipschitz * math.sqrt(8 * self.horizon))
        smoothness = jnp.maximum(self.smoothness, 1 / (64 * self.horizon * first))
        steps, cap = pool.doubling(first, self._slots, start), 1 / (8 * smoothness)
        # A slot is in use if the step before it is below the cap by more than rounding.
        in_use = (jnp.arange(self._slots) == 0) | (steps / 2 < cap * (1 - 1e-5))
        return _Tuning(smoothness, jnp.minimum(steps, cap), in_use)

    def _play(self, start: Array, state: SwordState, hint: Array) -> SwordState:
        diameter, (smoothness, steps, in_use) = self._diameter(start), self._tuning(start)
        points = self._descend(start, state.anchors, steps, hint)
        corrections = 2 * smoothness * dot(points - state.points, points - state.points)
        # With one member any rate will do, and 2 keeps the logarithm positive.
        log_size = jnp.log(jnp.maximum(in_use.sum(dtype=start.dtype), 2))
        rate = 1 / (
            diameter * jnp.maximum(8 * diameter * smoothness, sqrt(state.errors.value / log_size))
        )
        costs = state.totals.value + dot(points, hint) + corrections
        weights = jax.nn.softmax(jnp.where(in_use, -rate * costs, -jnp.inf))
        return state._replace(
            point=matmul(weights, points),
            points=points,
            corrections=corrections,
            weights=weights,
            hint=hint,
        )

    def initial_state(self, start: Array, hint: Array | None) -> SwordState:
        zero, points = jnp.zeros_like(start), pool.origins(self._slots, start)
        totals, errors = Sum.zero(start.dtype, (self._slots,)), Sum.zero(start.dtype)
        state = SwordState(
            zero, points, points, totals.value, totals.value, totals, errors, zero, jnp.int32(0)
        )
        return self._play(start, state, zero if hint is None else hint)

    def next_state(
        self, start: Array, state: SwordState, gradient: Array, hint: Array | None
    ) -> tuple[SwordState, Array]:
        losses, error = dot(state.points, gradient) + state.corrections, gradient - state.hint
        state = state._replace(
            anchors=self._descend(start, state.anchors, self._tuning(start).steps, gradient),
            totals=state.totals.plus(
                losses - dot(state.weights, losses)
            ),  # centred, to stay small in float32
            errors=state.errors.plus(dot(error, error)),
            rounds=state.rounds + 1,
        )
        flags = exceeds(gradient, self.lipschitz) | pool.past(state.rounds, self.horizon)
        return self._play(start, state, gradient if hint is None else hint), flags

    def internals(self, state: State[SwordState]) -> dict[str, Array]:
        return {"member_weights": state.memory.weights}
