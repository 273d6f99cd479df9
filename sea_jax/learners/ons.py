"""The Online Newton Step."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._pytree import static
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import Matrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.learners.base import Bounded, exceeds
from sea_jax.status import Status


class Memory(NamedTuple):
    point: Array
    matrix: Matrix  # gamma sum g g^T


class ONS(Bounded):
    """The Online Newton Step (Hazan, Agarwal and Kale, 2007). It ignores hints.

    With `gamma = min(1 / (4 G D), alpha) / 2` and `A = I / (gamma D)^2 + sum g g^T`, it steps by
    `A^-1 g / gamma` and projects in the A-norm. On alpha-exp-concave losses its regret is at most
    `5 (1 / alpha + G D) d ln T`; on others it has no guarantee. `curvature` is as for `OONS`, and the bound
    is for the full matrix. Points have shape (d,).

    >>> learner = sea.ONS(sea.Ball(1.0), lipschitz=1.0, exp_concavity=1.0)
    >>> round(float(learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0])))[0]), 4)
    -0.2462
    """

    lipschitz: Any
    exp_concavity: Any = 1.0
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)
        _checks.positive("exp_concavity", self.exp_concavity)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        return Memory(jnp.zeros_like(start), zero_matrix(self.curvature, start))

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        diameter = self._diameter(start)
        gamma = jnp.minimum(1 / (4 * self.lipschitz * diameter), self.exp_concavity) / 2
        matrix = memory.matrix.plus(gamma, feedback)
        problem = Problem(matrix, 1 / (gamma * diameter**2), memory.point, feedback, Region(self.domain, start))
        point, solved = proximal_step(problem)
        return Memory(point, matrix), exceeds(feedback, self.lipschitz) | Status.INEXACT.where(~solved)
