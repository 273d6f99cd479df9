"""Optimistic mirror descent in the norm of the Online Newton Step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import Matrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, exceeds
from sea_jax.status import Status


class OptimisticNewton(NamedTuple):
    """Optimistic OMD in the norm of `shift I + matrix`, where the matrix sums the earlier gradients' squares."""

    point: Array  # x
    anchor: Array  # a
    matrix: Matrix

    @classmethod
    def zero(cls, start: Array, curvature: Curvature, copies: int = 1) -> "OptimisticNewton":
        return cls(
            jnp.zeros_like(start), jnp.zeros_like(start), zero_matrix(curvature, start, copies)
        )

    def play(self, region: Region, shift: Array, hint: Array) -> tuple["OptimisticNewton", Array]:
        point, solved = proximal_step(Problem(self.matrix, shift, self.anchor, hint, region))
        return self._replace(point=point), solved

    def step(
        self, region: Region, shift: Array, weight: Array, gradient: Array, hint: Array
    ) -> tuple["OptimisticNewton", Array]:
        """The next state, and whether both of its proximal steps were solved."""
        anchor, learned = proximal_step(Problem(self.matrix, shift, self.anchor, gradient, region))
        new, played = OptimisticNewton(anchor, anchor, self.matrix.plus(weight, gradient)).play(
            region, shift, hint
        )
        return new, learned & played


class ExpConcaveOMD(Bounded[OptimisticNewton, Array]):
    """Optimistic OMD for exp-concave, smooth losses (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    Its expected regret has the order `(d / alpha) ln(sigma^2 + Sigma^2)`. With G `lipschitz`, alpha
    `exp_concavity`, D the diameter, m the hint, and `prox(a, v)` the point of the domain that minimises
    `<v, x> + |x - a|_H^2 / 2`::

        beta = min(1 / (4 G D), alpha) / 2;  H starts at (1 + beta G^2 / 2) I
        x = prox(a, m)        play x, receive g
        a = prox(a, g);  H += (beta / 2) g g^T

    `curvature` is as for `OONS`, and the bound is for the full matrix. Points have shape (d,).

    >>> learner = sea.ExpConcaveOMD(sea.Ball(1.0), lipschitz=1.0)
    >>> round(float(learner.decide(learner.init([0.0], hint=[0.5]))[0]), 4)
    -0.4848
    """

    lipschitz: Scalar
    exp_concavity: Scalar = 1.0
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("exp_concavity", self.exp_concavity)

    def _shift_and_weight(self, start: Array) -> tuple[Array, Array]:
        beta = jnp.minimum(1 / (4 * self.lipschitz * self._diameter(start)), self.exp_concavity) / 2
        return 1 + beta * self.lipschitz**2 / 2, beta / 2

    def initial_state(self, start: Array, hint: Array | None) -> OptimisticNewton:
        state, shift = (
            OptimisticNewton.zero(start, self.curvature),
            self._shift_and_weight(start)[0],
        )
        return state if hint is None else state.play(Region(self.domain, start), shift, hint)[0]

    def next_state(
        self, start: Array, state: OptimisticNewton, gradient: Array, hint: Array | None
    ) -> tuple[OptimisticNewton, Array]:
        region, predicted = Region(self.domain, start), gradient if hint is None else hint
        state, solved = state.step(region, *self._shift_and_weight(start), gradient, predicted)
        return state, exceeds(gradient, self.lipschitz) | Status.INEXACT.where(~solved)
