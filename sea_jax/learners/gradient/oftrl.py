"""Optimistic follow-the-regularised-leader."""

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
    point: Array
    hint: Array
    gradients: Sum
    spent: Sum  # nu + sum eta |g - m|^2


class OFTRL(Bounded[OFTRLState, Array]):
    """Optimistic follow-the-regularised-leader for the SEA model (Sachs, Hadiji, van Erven and Guzman, 2023).

    It must be told G (`lipschitz`) and L (`smoothness`). With P the projection onto the domain, D its diameter,
    m the hint and `nu = L D^2 + D G`, and with sums over the earlier rounds, each round is::

        eta = D^2 / (nu + sum eta_s |g_s - m_s|^2)
        x   = P(-(eta / 2)(m + sum g_s))

    Theorem 5 of their 2022 paper allows any positive nu, and this one gives the rate that they claim. Points have
    shape (d,).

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

    def _nu(self, diameter: Scalar) -> Scalar:
        return diameter * (self.smoothness * diameter + self.lipschitz)

    def _play(self, start: Array, hint: Array, gradients: Sum, spent: Sum) -> OFTRLState:
        step = self._diameter(start) ** 2 / spent.value
        return OFTRLState(
            Region(self.domain, start).project(-step / 2 * (hint + gradients.value)),
            hint,
            gradients,
            spent,
        )

    def initial_state(self, start: Array, hint: Array | None) -> OFTRLState:
        spent = Sum.zero(start.dtype).plus(self._nu(self._diameter(start)))
        return self._play(
            start,
            jnp.zeros_like(start) if hint is None else hint,
            Sum.zero(start.dtype, start.shape),
            spent,
        )

    def next_state(
        self, start: Array, state: OFTRLState, gradient: Array, hint: Array | None
    ) -> tuple[OFTRLState, Array]:
        error = gradient - state.hint
        spent = state.spent.plus(self._diameter(start) ** 2 / state.spent.value * dot(error, error))
        played = self._play(
            start, gradient if hint is None else hint, state.gradients.plus(gradient), spent
        )
        return played, exceeds(gradient, self.lipschitz)

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray:
        d, g, smooth = float(self.domain.width(dim)), float(self.lipschitz), float(self.smoothness)
        nu = float(self._nu(d))
        fixed = 3 * 2**0.5 * d * g / 2 + nu + (6 * d**2 * g**2 + 9 * smooth**2 * d**4) / nu
        return 6 * d * np.sqrt(variance) + 3 * 2**0.5 * d * np.sqrt(variation) + fixed
