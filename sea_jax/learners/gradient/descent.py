"""Projected gradient descent with two classic step sizes: `sea.OGD` and `sea.AdaGradNorm`.

Both step sizes are `D / sqrt(S)` for a running sum S, so the two learners share a state and a step.
They differ only in what they add to S.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, ratio, sqrt
from sea_jax._core.types import Scalar
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, exceeds


class DescentState(NamedTuple):
    """The state of `OGD` and of `AdaGradNorm`."""

    point: Array  # x, (d,): the decision, measured from the start
    squares: Sum  # S, (): G^2 t for `OGD`, and 2 V for `AdaGradNorm`


class _Descent(Bounded[DescentState, Array]):
    """Projected gradient descent with the step size `D / sqrt(S)`."""

    def initial_state(self, start: Array, hint: Array | None) -> DescentState:
        return DescentState(point=jnp.zeros_like(start), squares=Sum.zero(start.dtype))

    def _descend(
        self, start: Array, state: DescentState, gradient: Array, increment: Scalar
    ) -> DescentState:
        """Add `increment` to S, and take a projected step. While S is 0, the step size is 0."""
        squares = state.squares.plus(increment)
        step_size = ratio(self._diameter(start), sqrt(squares.value))
        point = Region(self.domain, start).project(state.point - step_size * gradient)
        return DescentState(point=point, squares=squares)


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
        state = self._descend(start, state, gradient, increment=self.lipschitz**2)
        return state, exceeds(gradient, self.lipschitz)


class AdaGradNorm(_Descent):
    """Gradient descent with one adaptive step size (Streeter and McMahan, 2010).

    It needs no G, and ignores hints. With P the projection onto the domain and D its diameter, each
    round is::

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
        squares = Sum.zero(start.dtype).plus(2 * self.damping)
        return DescentState(point=jnp.zeros_like(start), squares=squares)

    def next_state(
        self, start: Array, state: DescentState, gradient: Array, hint: Array | None
    ) -> tuple[DescentState, Array]:
        state = self._descend(start, state, gradient, increment=2 * dot(gradient, gradient))
        return state, jnp.int32(0)
