"""Projected gradient descent, with two classic step sizes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, ratio, sqrt
from sea_jax._core.types import Scalar
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, exceeds


class DescentState(NamedTuple):
    point: Array
    squares: Sum  # of the gradients' norms, or of their bound


class _Descent(Bounded[DescentState, Array]):
    def initial_state(self, start: Array, hint: Array | None) -> DescentState:
        return DescentState(jnp.zeros_like(start), Sum.zero(start.dtype))

    def _descend(
        self, start: Array, state: DescentState, gradient: Array, square: Scalar
    ) -> DescentState:
        squares = state.squares.plus(square)
        step = ratio(self._diameter(start), sqrt(squares.value)) * gradient
        return DescentState(Region(self.domain, start).project(state.point - step), squares)


class OGD(_Descent):
    """Online gradient descent (Zinkevich, 2003). It ignores hints.

    With P the projection onto the domain, D its diameter and G `lipschitz`, round t is::

        x = P(x - D / (G sqrt t) g)

    Its regret is at most `1.5 G D sqrt T`. Points have shape (d,).

    >>> learner = sea.OGD(sea.Ball(1.0), lipschitz=4.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """

    lipschitz: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)

    def next_state(
        self, start: Array, state: DescentState, gradient: Array, hint: Array | None
    ) -> tuple[DescentState, Array]:
        return self._descend(start, state, gradient, self.lipschitz**2), exceeds(
            gradient, self.lipschitz
        )


class AdaGradNorm(_Descent):
    """Gradient descent with one adaptive step size (Streeter and McMahan, 2010). It needs no G, and ignores hints.

    With P the projection onto the domain and D its diameter, each round is::

        V += |g|^2, from V = damping
        x  = P(x - D / sqrt(2 V) g)

    Its regret is at most `D sqrt(2 V)`. Points have shape (d,).

    >>> learner = sea.AdaGradNorm(sea.Box(-1.0, 1.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([0.01]))).tolist()
    [-1.0]
    """

    damping: Scalar = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("damping", self.damping)

    def initial_state(self, start: Array, hint: Array | None) -> DescentState:
        return DescentState(jnp.zeros_like(start), Sum.zero(start.dtype).plus(2 * self.damping))

    def next_state(
        self, start: Array, state: DescentState, gradient: Array, hint: Array | None
    ) -> tuple[DescentState, Array]:
        return self._descend(start, state, gradient, 2 * dot(gradient, gradient)), jnp.int32(0)
