"""Optimistic mirror descent in the norm of the Online Newton Step, exported as `sea.ExpConcaveOMD`.

The two proximal steps are methods of the state, `OptimisticNewton`, because `UniversalOMD` takes
them too, for its exp-concave members.
"""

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
    """The state of optimistic mirror descent in the norm of `H = shift I + matrix`."""

    point: Array  # x, (d,): the decision, measured from the start
    anchor: Array  # a, (d,): the point that both proximal steps set out from
    matrix: Matrix  # d by d: the weighted sum of g g^T over the earlier rounds

    @classmethod
    def zero(cls, start: Array, curvature: Curvature, copies: int = 1) -> "OptimisticNewton":
        """The state before round 1. Raises if that many `copies` of it cannot fit in memory."""
        return cls(
            point=jnp.zeros_like(start),
            anchor=jnp.zeros_like(start),
            matrix=zero_matrix(curvature, start, copies),
        )

    def play(self, region: Region, shift: Array, hint: Array) -> tuple["OptimisticNewton", Array]:
        """Set `x = prox(a, hint)`. Returns the new state, and whether the step was solved."""
        point, is_solved = self._prox(region, shift, cost=hint)
        return self._replace(point=point), is_solved

    def step(
        self, region: Region, shift: Array, weight: Array, gradient: Array, hint: Array
    ) -> tuple["OptimisticNewton", Array]:
        """Learn from the round just played, and play the next.

        Args:
            region: The domain, measured from the start.
            shift: The multiple of the identity in H, of shape ().
            weight: The weight of g g^T in H, of shape ().
            gradient: g, the gradient at x, of shape (d,).
            hint: m, the prediction of the next gradient, of shape (d,).

        Returns:
            The next state, and whether both of its proximal steps were solved.
        """
        anchor, is_anchor_solved = self._prox(region, shift, cost=gradient)
        learned = self._replace(anchor=anchor, matrix=self.matrix.plus(weight, gradient))
        played, is_point_solved = learned.play(region, shift, hint)
        return played, is_anchor_solved & is_point_solved

    def _prox(self, region: Region, shift: Array, cost: Array) -> tuple[Array, Array]:
        """The minimiser of `<cost, x> + |x - a|_H^2 / 2` in `region`, and whether it was found."""
        problem = Problem(
            matrix=self.matrix, shift=shift, anchor=self.anchor, cost=cost, region=region
        )
        return proximal_step(problem)


class ExpConcaveOMD(Bounded[OptimisticNewton, Array]):
    """Optimistic OMD for exp-concave, smooth losses (Chen, Zhang, Tu, Zhao and Zhang, 2024).

    Its expected regret has the order `(d / alpha) ln(sigma^2 + Sigma^2)`. With G `lipschitz`, alpha
    `exp_concavity`, D the diameter, m the hint, and `prox(a, v)` the point of the domain that
    minimises `<v, x> + |x - a|_H^2 / 2`::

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

    def initial_state(self, start: Array, hint: Array | None) -> OptimisticNewton:
        state = OptimisticNewton.zero(start, self.curvature)
        if hint is None:
            return state
        shift, _ = self._shift_and_weight(start)
        state, _ = state.play(Region(self.domain, start), shift, hint)
        return state

    def next_state(
        self, start: Array, state: OptimisticNewton, gradient: Array, hint: Array | None
    ) -> tuple[OptimisticNewton, Array]:
        if hint is None:
            hint = gradient
        shift, weight = self._shift_and_weight(start)
        state, is_solved = state.step(Region(self.domain, start), shift, weight, gradient, hint)
        flags = exceeds(gradient, self.lipschitz) | Status.INEXACT.where(~is_solved)
        return state, flags

    def _shift_and_weight(self, start: Array) -> tuple[Array, Array]:
        """The two numbers in `H = shift I + weight sum g g^T`."""
        diameter = self._diameter(start)
        beta = jnp.minimum(1 / (4 * self.lipschitz * diameter), self.exp_concavity) / 2
        shift = 1 + beta * self.lipschitz**2 / 2
        weight = beta / 2
        return shift, weight
