"""`sea.Ader` and `sea.Scream`: Hedge over gradient descents whose step sizes double.

The base class `_HedgedDescents` has their first state and the Hedge step. Each learner's
`next_state` chooses the members' step sizes, and the costs by which Hedge weighs them.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, matmul, norm
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar, Vector
from sea_jax.learners import pool
from sea_jax.learners.algorithm import FeedbackT, exceeds
from sea_jax.learners.base import State
from sea_jax.learners.pool import Pool
from sea_jax.losses import Loss, value_and_gradient


class AderState(NamedTuple):
    """The state of `Ader` and of `Scream`. Points are measured from the start."""

    point: Array  # x, (d,): the decision
    points: Array  # y_i, (N, d): the members' points
    log_weights: Sum  # ln p_i, (N,): the members' weights, up to a constant
    rounds: Array  # (), int32: the number of rounds played
    moves: Array | None = None  # (N,): the length of each member's last step; None for `Ader`


class Evaluations(NamedTuple):
    """The loss at each member's point y_i."""

    values: Array  # f(y_i), (N,)
    gradient: Array  # grad f(y_i), (N, d); `Algorithm` checks a field of this name for overflow


class _HedgedDescents(Pool[AderState, FeedbackT]):
    """A pool of gradient descents under Hedge. A subclass defines its size and `next_state`."""

    horizon: int = static()
    step_sizes: Vector | None = dataclasses.field(default=None, kw_only=True)
    meta_rate: Scalar | Vector | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(step_sizes=pool.checked_step_sizes(self.step_sizes))
        self._set(meta_rate=pool.checked_meta_rate(self.meta_rate, self.horizon))

    @property
    def _default_member_count(self) -> int:
        raise NotImplementedError

    @property
    def _member_count(self) -> int:
        """N."""
        if self.step_sizes is None:
            return self._default_member_count
        return len(self.step_sizes)

    def _step_sizes(self, default_smallest: Scalar, start: Array) -> Array:
        """The members' step sizes, of shape (N,). By default, they double."""
        if self.step_sizes is None:
            return pool.doubling(default_smallest, self._member_count, start)
        return jnp.asarray(self.step_sizes, start.dtype)

    def initial_state(self, start: Array, hint: Array | None) -> AderState:
        count = self._member_count
        log_weights = Sum.zero(start.dtype, (count,)).plus(pool.log_prior(count, start))
        return AderState(
            point=jnp.zeros_like(start),
            points=pool.origins(count, start),
            log_weights=log_weights,
            rounds=jnp.int32(0),
        )

    def internals(self, state: State[AderState]) -> dict[str, Array]:
        return {"member_weights": jax.nn.softmax(state.memory.log_weights.value)}

    def _reweigh_and_play(self, state: AderState, points: Array, costs: Array) -> AderState:
        """Multiply the weights by `exp(-costs)`, and play the weighted mean of the new `points`."""
        # The largest logarithm is kept near 0, where float32 is finest.
        log_weights = state.log_weights.plus(-costs - state.log_weights.value.max())
        weights = jax.nn.softmax(log_weights.value)
        return AderState(
            point=matmul(weights, points),
            points=points,
            log_weights=log_weights,
            rounds=state.rounds + 1,
        )


class Ader(_HedgedDescents[Array | Evaluations]):
    """Ader (Zhang, Lu and Zhou, 2018), whose dynamic regret has the optimal order.

    That order is `G sqrt(T D (D + P))`, where P is the comparators' path length, which it need not
    know. It ignores hints. With G `lipschitz`, T `horizon`, c `loss_range`, D the domain's diameter
    and Pi the projection onto it::

        N = ceil(log2(1 + 4 T / 7) / 2) + 1;  eta_i = 2^(i-1) (D / G) sqrt(7 / (2 T))
        p_i starts at (1 + 1 / N) / (i (i + 1)), and each y_i at the start
        play x = sum p_i y_i
        p_i *= exp(-sqrt(8 / T) f(y_i) / c);  y_i = Pi(y_i - eta_i grad f(y_i))

    The pool and the prior agree with the authors' code. The weights' rate is not checked against
    the paper's text. Points have shape (d,).

    Args:
        domain: A bounded domain.
        lipschitz: G, a bound on the gradients.
        horizon: T, the largest number of rounds.
        loss_range: A bound on the spread of one loss over the domain; `G D` always is one. A round
            then takes N gradients. Without it, this is improved Ader, which takes one: f is
            `<g, y - x>`, and c is `2 G D`.
        step_sizes: The eta_i, in place of those above. The first has the largest prior.
        meta_rate: The weights' rate, in place of `sqrt(8 / T) / c`. It is a number, or has one for
            each of the T rounds.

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
    def _default_member_count(self) -> int:
        return math.ceil(math.log2(1 + 4 * self.horizon / 7) / 2) + 1

    @property
    def queries(self) -> int:
        if self.loss_range is None:
            return 1
        return self._member_count

    def query(self, state: State[AderState], loss: Loss) -> Array | Evaluations:
        """The gradient at x for improved Ader, and otherwise the loss at every member's point."""
        if self.loss_range is None:
            _, gradient = value_and_gradient(loss, self.decide(state))
            return gradient

        def evaluate(point: Array) -> tuple[Array, Array]:
            return value_and_gradient(loss, self.domain.tidy(state.start + point))

        values, gradients = jax.vmap(evaluate)(state.memory.points)
        return Evaluations(values=values, gradient=gradients)

    def next_state(
        self, start: Array, state: AderState, feedback: Array | Evaluations, hint: Array | None
    ) -> tuple[AderState, Array]:
        """Step each member, reweigh them, and play their weighted mean."""
        diameter = self._diameter(start)
        flags = pool.past(state.rounds + 1, self.horizon)

        # Each member's cost is f(y_i) / c, up to a constant.
        if isinstance(feedback, Evaluations):
            assert self.loss_range is not None
            gradients = feedback.gradient  # (N, d)
            loss_range = self.loss_range
            costs = (feedback.values - feedback.values.min()) / loss_range
            flags |= exceeds(costs[:, None], 1)  # whether the losses spread over more than c
        else:
            gradients = feedback  # (d,), the same for all members
            linear_losses = dot(state.points - state.point, feedback)
            loss_range = 2 * self.lipschitz * diameter
            costs = linear_losses / loss_range

        smallest_step_size = diameter / self.lipschitz * math.sqrt(7 / (2 * self.horizon))
        step_sizes = self._step_sizes(smallest_step_size, start)
        points = self._descend(start, state.points, step_sizes, gradients)

        rate: Scalar = math.sqrt(8 / self.horizon)
        if self.meta_rate is not None:
            rate = loss_range * pool.rate_in_round(self.meta_rate, state.rounds, start)
        state = self._reweigh_and_play(state, points, rate * costs)
        return state, flags | exceeds(gradients, self.lipschitz)


class Scream(_HedgedDescents[Array]):
    """Scream (Zhao, Yan, Wang and Zhou, 2023), for dynamic regret when each move has a price.

    Its dynamic regret plus `lam sum |x_t - x_{t-1}|`, where lam is `switching_cost`, grows as
    `sqrt(T (1 + P))`. It takes one gradient and ignores hints. With the prior and the symbols of
    `Ader`::

        N = ceil(log2(1 + T) / 2) + 1;  eta_i = 2^(i-1) D / sqrt(G (G + lam) T)
        e = sqrt(2 / ((2 lam + G) (lam + G) D^2 T))
        play x = sum p_i y_i, receive g
        p_i *= exp(-e (<g, y_i> + lam |y_i - previous y_i|));  y_i = Pi(y_i - eta_i g)

    Points have shape (d,). As for `Ader`, `step_sizes` replaces the eta_i, and `meta_rate` e.

    >>> env = sea.envs.MovingTarget(dim=2)
    >>> learners = {
    ...     "free": sea.Scream(env.domain, env.lipschitz, 500, switching_cost=0),
    ...     "dear": sea.Scream(env.domain, env.lipschitz, 500, switching_cost=50),
    ... }
    >>> free, dear = sea.compare(learners, env, 500, record="movement").values()
    >>> bool(dear.movement[0, -1] < free.movement[0, -1] / 2)
    True
    """

    switching_cost: Scalar = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("switching_cost", self.switching_cost)

    @property
    def _default_member_count(self) -> int:
        return math.ceil(math.log2(1 + self.horizon) / 2) + 1

    def initial_state(self, start: Array, hint: Array | None) -> AderState:
        state = super().initial_state(start, hint)
        return state._replace(moves=jnp.zeros(self._member_count, start.dtype))

    def next_state(
        self, start: Array, state: AderState, gradient: Array, hint: Array | None
    ) -> tuple[AderState, Array]:
        """Step each member, reweigh them by their losses and moves, and play their mean."""
        assert state.moves is not None
        diameter = self._diameter(start)
        shared_factor = jnp.sqrt((self.lipschitz + self.switching_cost) * self.horizon)
        smallest_step_size = diameter / (jnp.sqrt(self.lipschitz) * shared_factor)
        step_sizes = self._step_sizes(smallest_step_size, start)
        rate = jnp.sqrt(2 / (2 * self.switching_cost + self.lipschitz)) / (diameter * shared_factor)
        if self.meta_rate is not None:
            rate = pool.rate_in_round(self.meta_rate, state.rounds, start)

        points = self._descend(start, state.points, step_sizes, gradient)
        moves = norm(points - state.points)
        # Measuring the losses from that of x shifts them all alike, and so changes no weight.
        costs = dot(state.points - state.point, gradient) + self.switching_cost * state.moves
        state = self._reweigh_and_play(state, points, rate * costs)

        flags = exceeds(gradient, self.lipschitz) | pool.past(state.rounds, self.horizon)
        return state._replace(moves=moves), flags
