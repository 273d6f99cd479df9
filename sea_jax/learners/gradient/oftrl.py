"""Optimistic follow-the-regularised-leader, exported as `sea.OFTRL`.

Unlike mirror descent, it does not step from its last point. It computes each decision afresh from
the sum of the gradients.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot
from sea_jax._core.types import Scalar
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, exceeds


class OFTRLState(NamedTuple):
    """The state of `OFTRL` once it has played x. The sums are over the earlier rounds."""

    point: Array  # x, (d,): the decision, measured from the start
    hint: Array  # m, (d,): the prediction of g that x was played with
    gradients: Sum  # (d,): the sum of g
    spent: Sum  # (): the step size's denominator, nu + sum eta |g - m|^2


class OFTRL(Bounded[OFTRLState, Array]):
    """Optimistic follow-the-regularised-leader for the SEA model.

    It is due to Sachs, Hadiji, van Erven and Guzman (2023), and must be given G (`lipschitz`) and L
    (`smoothness`). With P the projection onto the domain, D its diameter, m the hint and
    `nu = L D^2 + D G`, and with sums over the earlier rounds, each round is::

        eta = D^2 / (nu + sum eta_s |g_s - m_s|^2)
        x   = P(-(eta / 2)(m + sum g_s))

    Theorem 5 of their 2022 paper allows any positive nu, and this one gives the rate that they
    claim. Points have shape (d,).

    >>> learner = sea.OFTRL(sea.Ball(1.0), lipschitz=1.0, smoothness=0.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-1.0]
    """

    lipschitz: Scalar
    smoothness: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.non_negative("smoothness", self.smoothness)

    def initial_state(self, start: Array, hint: Array | None) -> OFTRLState:
        nu = self._nu(self._diameter(start))
        denominator = Sum.zero(start.dtype).plus(nu)
        if hint is None:
            hint = jnp.zeros_like(start)
        gradients = Sum.zero(start.dtype, start.shape)
        return self._play(start, hint, gradients, denominator)

    def next_state(
        self, start: Array, state: OFTRLState, gradient: Array, hint: Array | None
    ) -> tuple[OFTRLState, Array]:
        error = gradient - state.hint
        step_size = self._step_size(start, state.spent)
        denominator = state.spent.plus(step_size * dot(error, error))
        gradients = state.gradients.plus(gradient)

        if hint is None:
            hint = gradient
        state = self._play(start, hint, gradients, denominator)
        return state, exceeds(gradient, self.lipschitz)

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray:
        diameter = float(self.domain.width(dim))
        lipschitz = float(self.lipschitz)
        smoothness = float(self.smoothness)
        nu = float(self._nu(diameter))

        variance_term = 6 * diameter * np.sqrt(variance)
        variation_term = 3 * 2**0.5 * diameter * np.sqrt(variation)
        over_nu = (6 * diameter**2 * lipschitz**2 + 9 * smoothness**2 * diameter**4) / nu
        constant_term = 3 * 2**0.5 * diameter * lipschitz / 2 + nu + over_nu
        return variance_term + variation_term + constant_term

    def _nu(self, diameter: Scalar) -> Scalar:
        return diameter * (self.smoothness * diameter + self.lipschitz)

    def _step_size(self, start: Array, denominator: Sum) -> Array:
        return self._diameter(start) ** 2 / denominator.value

    def _play(self, start: Array, hint: Array, gradients: Sum, denominator: Sum) -> OFTRLState:
        """Choose x, and return the state that holds it with the hint and the two sums."""
        step_size = self._step_size(start, denominator)
        leader = -step_size / 2 * (hint + gradients.value)
        point = Region(self.domain, start).project(leader)
        return OFTRLState(point=point, hint=hint, gradients=gradients, spent=denominator)
