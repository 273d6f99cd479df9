"""MetaGrad: Newton learners at many rates, under tilted exponential weights."""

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
    point: Array  # x
    points: Array  # (N, d), the y_i
    log_weights: Sum  # of w_i eta_i, up to a constant
    matrix: Matrix  # M
    rounds: Array


class MetaGrad(Pool[MetaGradState, Array]):
    """MetaGrad (van Erven and Koolen, 2016), which needs no curvature constant. It ignores hints.

    Its regret is `O(d ln T)` on exp-concave losses and on many stochastic ones, and about `sqrt T` on any. It takes
    one gradient. With G `lipschitz`, T `horizon` and D the diameter::

        N = ceil(log2 T / 2) + 1;  eta_i = 2^(1-i) / (5 D G);  w_i starts at (1 + 1 / N) / (i (i + 1))
        play x = sum w_i eta_i y_i / sum w_i eta_i, receive g
        r_i = eta_i <g, x - y_i>;  w_i *= exp(r_i - r_i^2);  M += g g^T;  A_i = I / D^2 + 2 eta_i^2 M
        y_i = the point y of the domain that minimises eta_i (1 - 2 r_i) <g, y> + |y - y_i|_{A_i}^2 / 2

    The first line is not checked against the paper's text. `curvature` says how M is kept, as for `OONS`, and the
    bound is for the full matrix. Points have shape (d,).

    >>> learner = sea.MetaGrad(sea.Ball(1.0), lipschitz=1.0, horizon=1)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 4)
    -0.3704
    """

    horizon: int = static()
    curvature: Curvature = static(default="auto")

    @property
    def _size(self) -> int:
        return math.ceil(math.log2(self.horizon) / 2) + 1

    def initial_state(self, start: Array, hint: Array | None) -> MetaGradState:
        tilted = pool.log_prior(self._size, start) - jnp.log(pool.doubling(1, self._size, start))
        return MetaGradState(
            point=jnp.zeros_like(start),
            points=pool.origins(self._size, start),
            log_weights=Sum(tilted, 0 * tilted),
            matrix=zero_matrix(self.curvature, start, self._size),
            rounds=jnp.int32(0),
        )

    def next_state(
        self, start: Array, state: MetaGradState, gradient: Array, hint: Array | None
    ) -> tuple[MetaGradState, Array]:
        # In units of G, so that M neither overflows nor underflows.
        diameter, unit = self._diameter(start), gradient / self.lipschitz
        rates = 1 / pool.doubling(5 * diameter, self._size, start)
        regrets = rates * dot(state.point - state.points, unit)
        matrix = state.matrix.plus(jnp.ones_like(diameter), unit)

        def step(point: Array, rate: Array, regret: Array) -> tuple[Array, Array]:
            """Divided through by `2 eta^2`, so that all share the one matrix."""
            shift, cost = 1 / (2 * (rate * diameter) ** 2), (1 - 2 * regret) / (2 * rate) * unit
            return proximal_step(Problem(matrix, shift, point, cost, Region(self.domain, start)))

        points, solved = jax.vmap(step)(state.points, rates, regrets)
        log_weights, rounds = state.log_weights.plus(regrets - regrets**2), state.rounds + 1
        new = MetaGradState(
            matmul(jax.nn.softmax(log_weights.value), points), points, log_weights, matrix, rounds
        )
        return new, exceeds(unit, 1) | pool.past(rounds, self.horizon) | Status.INEXACT.where(
            ~solved.all()
        )

    def internals(self, state: State[MetaGradState]) -> dict[str, Array]:
        return {"member_weights": jax.nn.softmax(state.memory.log_weights.value)}
