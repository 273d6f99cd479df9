"""The Online Newton Step, exported as `sea.ONS`: the classic learner for exp-concave losses."""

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


class ONSState(NamedTuple):
    """The state of `ONS`."""

    point: Array  # x, (d,): the decision, measured from the start
    matrix: Matrix  # d by d: gamma sum g g^T, which is gamma A less its multiple of the identity


class ONS(Bounded[ONSState, Array]):
    """The Online Newton Step (Hazan, Agarwal and Kale, 2007). It ignores hints.

    With `gamma = min(1 / (4 G D), alpha) / 2`, and from `A = I / (gamma D)^2`, each round is::

        A += g g^T
        x  = the point of the domain nearest, in the A-norm, to x - A^-1 g / gamma

    G is `lipschitz` and alpha is `exp_concavity`. On alpha-exp-concave losses its regret is at most
    `5 (1 / alpha + G D) d ln T`; on others it has no guarantee. `curvature` is as for `OONS`, and
    the bound is for the full matrix. Points have shape (d,).

    >>> learner = sea.ONS(sea.Ball(1.0), lipschitz=1.0, exp_concavity=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 4)
    -0.2462
    """

    lipschitz: Scalar
    exp_concavity: Scalar = 1.0
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.positive("exp_concavity", self.exp_concavity)

    def initial_state(self, start: Array, hint: Array | None) -> ONSState:
        return ONSState(point=jnp.zeros_like(start), matrix=zero_matrix(self.curvature, start))

    def next_state(
        self, start: Array, state: ONSState, gradient: Array, hint: Array | None
    ) -> tuple[ONSState, Array]:
        """Add g g^T to A, and take the projected Newton step."""
        diameter = self._diameter(start)
        gamma = jnp.minimum(1 / (4 * self.lipschitz * diameter), self.exp_concavity) / 2
        matrix = state.matrix.plus(gamma, gradient)

        # The step and its projection together are one proximal step in the norm of gamma A.
        problem = Problem(
            matrix=matrix,
            shift=1 / (gamma * diameter**2),
            anchor=state.point,
            cost=gradient,
            region=Region(self.domain, start),
        )
        point, is_solved = proximal_step(problem)

        flags = exceeds(gradient, self.lipschitz) | Status.INEXACT.where(~is_solved)
        return ONSState(point=point, matrix=matrix), flags
