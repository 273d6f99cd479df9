"""Newton learners at many rates under tilted exponential weights, exported as `sea.MetaGrad`.

The N members share one gradient and one matrix, and their proximal steps run under `vmap`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, dot, matmul
from sea_jax._core.pytree import static
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import Matrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.learners import pool
from sea_jax.learners.algorithm import exceeds
from sea_jax.learners.base import State
from sea_jax.learners.pool import Pool
from sea_jax.status import Status


class MetaGradState(NamedTuple):
    """The state of `MetaGrad`. Points are measured from the start."""

    point: Array  # x, (d,): the decision
    points: Array  # y_i, (N, d): the members' points
    log_weights: Sum  # ln(w_i eta_i), (N,): the members' tilted weights, up to a constant
    matrix: Matrix  # M, d by d: the sum of g g^T, with g in units of G
    rounds: Array  # (), int32: the number of rounds played


class MetaGrad(Pool[MetaGradState, Array]):
    """MetaGrad (van Erven and Koolen, 2016), which needs no curvature constant. It ignores hints.

    Its regret is `O(d ln T)` on exp-concave losses and on many stochastic ones, and about `sqrt T`
    on any. It takes one gradient. With G `lipschitz`, T `horizon` and D the diameter::

        N = ceil(log2 T / 2) + 1;  eta_i = 2^(1-i) / (5 D G)
        w_i starts at (1 + 1 / N) / (i (i + 1))

        play x = sum w_i eta_i y_i / sum w_i eta_i, receive g
        r_i = eta_i <g, x - y_i>;  w_i *= exp(r_i - r_i^2)
        M += g g^T;  A_i = I / D^2 + 2 eta_i^2 M
        y_i = argmin over the domain of eta_i (1 - 2 r_i) <g, y> + |y - y_i|_{A_i}^2 / 2

    The first two lines are not checked against the paper's text. `curvature` says how M is kept, as
    for `OONS`, and the bound is for the full matrix. Points have shape (d,).

    >>> learner = sea.MetaGrad(sea.Ball(1.0), lipschitz=1.0, horizon=1)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 4)
    -0.3704
    """

    horizon: int = static()
    curvature: Curvature = static(default="auto")

    @property
    def _member_count(self) -> int:
        """N."""
        return math.ceil(math.log2(self.horizon) / 2) + 1

    def initial_state(self, start: Array, hint: Array | None) -> MetaGradState:
        count = self._member_count
        # Up to a factor, eta_i is one over 1, 2, 4, ...
        log_weights = pool.log_prior(count, start) - jnp.log(pool.doubling(1, count, start))
        return MetaGradState(
            point=jnp.zeros_like(start),
            points=pool.origins(count, start),
            log_weights=Sum(log_weights, 0 * log_weights),
            matrix=zero_matrix(self.curvature, start, count),
            rounds=jnp.int32(0),
        )

    def next_state(
        self, start: Array, state: MetaGradState, gradient: Array, hint: Array | None
    ) -> tuple[MetaGradState, Array]:
        """Step each member, reweigh them, and play their weighted mean."""
        diameter = self._diameter(start)
        # The round is in units of G, so that M neither overflows nor underflows.
        scaled_gradient = gradient / self.lipschitz
        rates = 1 / pool.doubling(5 * diameter, self._member_count, start)  # eta_i
        regrets = rates * dot(state.point - state.points, scaled_gradient)  # r_i
        matrix = state.matrix.plus(jnp.ones_like(diameter), scaled_gradient)

        def member_step(point: Array, rate: Array, regret: Array) -> tuple[Array, Array]:
            # The objective is divided through by 2 eta_i^2, so that all members share one matrix.
            problem = Problem(
                matrix=matrix,
                shift=1 / (2 * (rate * diameter) ** 2),
                anchor=point,
                cost=(1 - 2 * regret) / (2 * rate) * scaled_gradient,
                region=Region(self.domain, start),
            )
            return proximal_step(problem)

        points, is_solved = jax.vmap(member_step)(state.points, rates, regrets)
        log_weights = state.log_weights.plus(regrets - regrets**2)
        weights = jax.nn.softmax(log_weights.value)
        state = MetaGradState(
            point=matmul(weights, points),
            points=points,
            log_weights=log_weights,
            matrix=matrix,
            rounds=state.rounds + 1,
        )

        flags = exceeds(scaled_gradient, 1) | pool.past(state.rounds, self.horizon)
        flags |= Status.INEXACT.where(~is_solved.all())
        return state, flags

    def internals(self, state: State[MetaGradState]) -> dict[str, Array]:
        return {"member_weights": jax.nn.softmax(state.memory.log_weights.value)}
