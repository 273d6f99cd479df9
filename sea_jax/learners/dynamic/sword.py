"""Sword++, exported as `sea.SwordPP`: optimistic Hedge over optimistic gradient descents.

The number of members N depends on G, L and D, which are traced, so it cannot be a shape. The state
has a *slot* for each member that the horizon could need. The first N slots are in use, and the
others have no weight.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, matmul, sqrt
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar, Vector
from sea_jax.learners import pool
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.base import State
from sea_jax.learners.pool import Pool

_ROUNDING_MARGIN = 1e-5  # a step size that is relatively this near its cap has reached it


class SwordState(NamedTuple):
    """The state of `SwordPP` once it has played x. Points are measured from the start."""

    point: Array  # x, (d,): the decision
    points: Array  # y_i, (slots, d): the members' points
    anchors: Array  # a_i, (slots, d): the points that their steps set out from
    corrections: Array  # b_i, (slots,): what each is charged for its last move
    weights: Array  # p_i, (slots,): their weights
    totals: Sum  # S_i, (slots,): their total losses and corrections, up to a constant
    errors: Sum  # W, (): the sum of |g - m|^2
    hint: Array  # m, (d,): the prediction of g that x was played with
    rounds: Array  # (), int32: the number of rounds played


class _Tuning(NamedTuple):
    """What Sword++ derives from its arguments. It is the same in every round."""

    smoothness: Array  # L, (): raised to its least value if it was below that
    step_sizes: Array  # eta_i, (slots,)
    is_in_use: Array  # (slots,), bool: true for the first N slots


class SwordPP(Pool[SwordState, Array]):
    """Sword++ (Zhao, Zhang, Zhang and Zhou, 2024), for dynamic regret on smooth losses.

    Its dynamic regret shrinks when the gradients change little. It is also the SEA model's dynamic
    learner (Chen, Zhang, Tu, Zhao and Zhang, 2024): its expected dynamic regret has the order
    `P + sqrt(1 + P) (sqrt(sigma^2) + sqrt(Sigma^2))`, with P the path length. It takes one
    gradient. With G `lipschitz`, L `smoothness`, T `horizon`, D the diameter, Pi the projection and
    m the hint::

        N = max(1, ceil(log2(G^2 T / (8 D^2 L^2)) / 2) + 1)
        eta_i = min(1 / (8 L), 2^(i-1) D / (G sqrt(8 T)))

        y_i = Pi(a_i - eta_i m);  b_i = 2 L |y_i - previous y_i|^2
        e   = min(1 / (8 D^2 L), sqrt(ln N / (D^2 W)))
        p_i = exp(-e (S_i + <m, y_i> + b_i)), normalised        play x = sum p_i y_i, receive g
        S_i += <g, y_i> + b_i;  W += |g - m|^2;  a_i = Pi(a_i - eta_i g)

    The second paper prints the `2^(i-1)` inside the root, with which the steps would not reach
    their cap; we follow the first. An L below `G / (8 D sqrt(8 T))`, such as the 0 of linear
    losses, is raised to that: it is still a valid constant, and the bound's term `G^2 / (8 L)`
    would otherwise be worse than the whole bound of gradient descent. Points have shape (d,).

    As for `Ader`, `step_sizes` replaces the eta_i, and `meta_rate` e. Neither is then capped.

    >>> env = sea.envs.MovingTarget(dim=2, noise=0.0, period=100)
    >>> learner = sea.SwordPP(env.domain, env.lipschitz, env.smoothness, horizon=1000)
    >>> bool(sea.simulate(learner, env, 1000, comparator="dynamic").regret[0, -1] < 50)
    True
    """

    smoothness: Scalar
    horizon: int = static()
    step_sizes: Vector | None = dataclasses.field(default=None, kw_only=True)
    meta_rate: Scalar | Vector | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("smoothness", self.smoothness)
        self._set(step_sizes=pool.checked_step_sizes(self.step_sizes))
        self._set(meta_rate=pool.checked_meta_rate(self.meta_rate, self.horizon))

    @property
    def _slot_count(self) -> int:
        """The largest N, which the least L gives. The step sizes then span a factor of 8 T."""
        if self.step_sizes is not None:
            return len(self.step_sizes)
        return math.ceil(math.log2(self.horizon)) + 4

    def initial_state(self, start: Array, hint: Array | None) -> SwordState:
        """Play round 1, with every anchor at the start."""
        origin = jnp.zeros_like(start)
        points = pool.origins(self._slot_count, start)
        zeros = Sum.zero(start.dtype, (self._slot_count,))
        state = SwordState(
            point=origin,
            points=points,
            anchors=points,
            corrections=zeros.value,
            weights=zeros.value,
            totals=zeros,
            errors=Sum.zero(start.dtype),
            hint=origin,
            rounds=jnp.int32(0),
        )
        if hint is None:
            hint = origin
        return self._play(start, state, hint)

    def next_state(
        self, start: Array, state: SwordState, gradient: Array, hint: Array | None
    ) -> tuple[SwordState, Array]:
        """The last line of the pseudocode, and then the three before it for the next round."""
        losses = dot(state.points, gradient) + state.corrections
        error = gradient - state.hint
        step_sizes = self._tune(start).step_sizes
        anchors = self._descend(start, state.anchors, step_sizes, gradient)
        # Centring changes no weight, and keeps the totals small enough for float32.
        centred_losses = losses - dot(state.weights, losses)
        state = state._replace(
            anchors=anchors,
            totals=state.totals.plus(centred_losses),
            errors=state.errors.plus(dot(error, error)),
            rounds=state.rounds + 1,
        )
        flags = exceeds(gradient, self.lipschitz) | pool.past(state.rounds, self.horizon)

        if hint is None:
            hint = gradient
        return self._play(start, state, hint), flags

    def internals(self, state: State[SwordState]) -> dict[str, Array]:
        return {"member_weights": state.memory.weights}

    def _tune(self, start: Array) -> _Tuning:
        """The first two lines of the pseudocode: the step sizes, and which slots are in use."""
        smallest_step_size = self._diameter(start) / (self.lipschitz * math.sqrt(8 * self.horizon))
        least_smoothness = 1 / (64 * self.horizon * smallest_step_size)  # G / (8 D sqrt(8 T))
        smoothness = jnp.maximum(self.smoothness, least_smoothness)
        if self.step_sizes is not None:
            step_sizes = jnp.asarray(self.step_sizes, start.dtype)
            return _Tuning(smoothness, step_sizes, is_in_use=jnp.ones(len(step_sizes), bool))

        uncapped = pool.doubling(smallest_step_size, self._slot_count, start)
        cap = 1 / (8 * smoothness)

        # A slot is in use unless the step size before it, which is half its own, reached the cap.
        is_first = jnp.arange(self._slot_count) == 0
        is_in_use = is_first | (uncapped / 2 < cap * (1 - _ROUNDING_MARGIN))
        return _Tuning(
            smoothness=smoothness, step_sizes=jnp.minimum(uncapped, cap), is_in_use=is_in_use
        )

    def _play(self, start: Array, state: SwordState, hint: Array) -> SwordState:
        """Step each member against the hint, weigh them, and play their weighted mean."""
        diameter = self._diameter(start)
        tuning = self._tune(start)
        points = self._descend(start, state.anchors, tuning.step_sizes, hint)
        corrections = 2 * tuning.smoothness * dot(points - state.points, points - state.points)

        # With one member any rate will do, and counting it as 2 keeps the logarithm positive.
        member_count = tuning.is_in_use.sum(dtype=start.dtype)
        log_count = jnp.log(jnp.maximum(member_count, 2))
        # The rate e is written as one over a maximum, because W starts at 0.
        smoothness_term = 8 * diameter * tuning.smoothness
        error_term = sqrt(state.errors.value / log_count)
        rate = 1 / (diameter * jnp.maximum(smoothness_term, error_term))
        if self.meta_rate is not None:
            rate = pool.rate_in_round(self.meta_rate, state.rounds, start)

        costs = state.totals.value + dot(points, hint) + corrections
        weights = jax.nn.softmax(jnp.where(tuning.is_in_use, -rate * costs, -jnp.inf))
        return state._replace(
            point=matmul(weights, points),
            points=points,
            corrections=corrections,
            weights=weights,
            hint=hint,
        )
