"""Ader and Scream: Hedge over gradient descents whose step sizes double."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, matmul, norm
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.learners import pool
from sea_jax.learners.algorithm import FeedbackT, exceeds
from sea_jax.learners.base import State
from sea_jax.learners.pool import Pool
from sea_jax.losses import Loss, value_and_gradient


class AderState(NamedTuple):
    point: Array  # x
    points: Array  # (N, d), the y_i
    log_weights: Sum  # (N,), up to a constant
    rounds: Array
    moves: Array | None = None  # (N,), the length of each y_i's last step, where that has a price


class Evaluations(NamedTuple):
    """The loss at each y_i."""

    values: Array  # (N,)
    gradient: Array  # (N, d)


class _HedgedDescents(Pool[AderState, FeedbackT]):
    horizon: int = static()

    @property
    def _size(self) -> int:
        raise NotImplementedError

    def initial_state(self, start: Array, hint: Array | None) -> AderState:
        log_weights = Sum.zero(start.dtype, (self._size,)).plus(pool.log_prior(self._size, start))
        return AderState(
            jnp.zeros_like(start), pool.origins(self._size, start), log_weights, jnp.int32(0)
        )

    def _mixed(self, state: AderState, points: Array, costs: Array) -> AderState:
        """With the weights multiplied by `exp(-costs)`. Their largest logarithm is kept near 0, for float32."""
        log_weights = state.log_weights.plus(-costs - state.log_weights.value.max())
        return AderState(
            matmul(jax.nn.softmax(log_weights.value), points), points, log_weights, state.rounds + 1
        )

    def internals(self, state: State[AderState]) -> dict[str, Array]:
        return {"member_weights": jax.nn.softmax(state.memory.log_weights.value)}


class Ader(_HedgedDescents[Array | Evaluations]):
    """Ader (Zhang, Lu and Zhou, 2018), whose dynamic regret has the optimal order `G sqrt(T D (D + P))`.

    P is the comparators' path length, which it need not know. It ignores hints. With G `lipschitz`, T `horizon`,
    c `loss_range`, D the domain's diameter and Pi the projection onto it::

        N = ceil(log2(1 + 4 T / 7) / 2) + 1;  eta_i = 2^(i-1) (D / G) sqrt(7 / (2 T))
        p_i starts at (1 + 1 / N) / (i (i + 1)), and each y_i at the start
        play x = sum p_i y_i
        p_i *= exp(-sqrt(8 / T) f(y_i) / c);  y_i = Pi(y_i - eta_i grad f(y_i))

    The pool and the prior agree with the authors' code. The weights' rate is not checked against the paper's text.
    Points have shape (d,).

    Args:
        domain: A bounded one.
        lipschitz: G, a bound on the gradients.
        horizon: T, the most rounds.
        loss_range: A bound on the spread of one loss over the domain; `G D` always is one. A round then takes N
            gradients. Without it, this is improved Ader, which takes one: f is `<g, y - x>`, and c is `2 G D`.

    >>> env = sea.envs.MovingTarget(dim=2, noise=0.0, period=100)
    >>> learner = sea.Ader(env.domain, env.lipschitz, horizon=1000)
    >>> bool(sea.simulate(learner, env, 1000, comparator="dynamic").regret[0, -1] < 50)
    True
    """

    loss_range: Scalar | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss_range is not None:
            checks.positive("loss_range", self.loss_range)

    @property
    def _size(self) -> int:
        return math.ceil(math.log2(1 + 4 * self.horizon / 7) / 2) + 1

    @property
    def queries(self) -> int:
        return 1 if self.loss_range is None else self._size

    def query(self, state: State[AderState], loss: Loss) -> Array | Evaluations:
        if self.loss_range is None:
            return value_and_gradient(loss, self.decide(state))[1]
        evaluate = jax.vmap(
            lambda point: value_and_gradient(loss, self.domain.tidy(state.start + point))
        )
        return Evaluations(*evaluate(state.memory.points))

    def next_state(
        self, start: Array, state: AderState, feedback: Array | Evaluations, hint: Array | None
    ) -> tuple[AderState, Array]:
        diameter, flags = self._diameter(start), pool.past(state.rounds + 1, self.horizon)
        if isinstance(feedback, Evaluations):
            assert self.loss_range is not None
            gradients, costs = (
                feedback.gradient,
                (feedback.values - feedback.values.min()) / self.loss_range,
            )
            flags |= exceeds(costs[:, None], 1)
        else:
            gradients, costs = (
                feedback,
                dot(state.points - state.point, feedback) / (2 * self.lipschitz * diameter),
            )
        steps = pool.doubling(
            diameter / self.lipschitz * math.sqrt(3.5 / self.horizon), self._size, start
        )
        points = self._descend(start, state.points, steps, gradients)
        new = self._mixed(state, points, math.sqrt(8 / self.horizon) * costs)
        return new, flags | exceeds(gradients, self.lipschitz)


class Scream(_HedgedDescents[Array]):
    """Scream (Zhao, Yan, Wang and Zhou, 2023), for dynamic regret when each move has a price.

    Its dynamic regret plus `lam sum |x_t - x_{t-1}|`, where lam is `switching_cost`, grows as `sqrt(T (1 + P))`.
    It takes one gradient and ignores hints. With the prior and the symbols of `Ader`::

        N = ceil(log2(1 + T) / 2) + 1;  eta_i = 2^(i-1) D / sqrt(G (G + lam) T)
        e = sqrt(2 / ((2 lam + G) (lam + G) D^2 T))
        play x = sum p_i y_i, receive g
        p_i *= exp(-e (<g, y_i> + lam |y_i - previous y_i|));  y_i = Pi(y_i - eta_i g)

    Points have shape (d,).

    >>> env = sea.envs.MovingTarget(dim=2)
    >>> learners = {str(lam): sea.Scream(env.domain, env.lipschitz, 500, switching_cost=lam) for lam in (0, 50)}
    >>> free, dear = sea.compare(learners, env, 500, record="movement").values()
    >>> bool(dear.movement[0, -1] < free.movement[0, -1] / 2)
    True
    """

    switching_cost: Scalar = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("switching_cost", self.switching_cost)

    @property
    def _size(self) -> int:
        return math.ceil(math.log2(1 + self.horizon) / 2) + 1

    def initial_state(self, start: Array, hint: Array | None) -> AderState:
        return super().initial_state(start, hint)._replace(moves=jnp.zeros(self._size, start.dtype))

    def next_state(
        self, start: Array, state: AderState, gradient: Array, hint: Array | None
    ) -> tuple[AderState, Array]:
        assert state.moves is not None
        diameter, bound, price = self._diameter(start), self.lipschitz, self.switching_cost
        root = jnp.sqrt((bound + price) * self.horizon)
        steps = pool.doubling(diameter / (jnp.sqrt(bound) * root), self._size, start)
        rate = jnp.sqrt(2 / (2 * price + bound)) / (diameter * root)
        points = self._descend(start, state.points, steps, gradient)
        new = self._mixed(
            state, points, rate * (dot(state.points - state.point, gradient) + price * state.moves)
        )
        flags = exceeds(gradient, bound) | pool.past(new.rounds, self.horizon)
        return new._replace(moves=norm(points - state.points)), flags
