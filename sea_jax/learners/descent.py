"""Projected gradient descent, with two classic step sizes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, dot, ratio
from sea_jax.geometry.region import Region
from sea_jax.learners.base import Bounded, exceeds


class Memory(NamedTuple):
    point: Array
    squares: Sum  # of the gradients' norms, or of their bound


class _Descent(Bounded):
    def _begin(self, start: Array, hint: Array | None) -> Memory:
        return Memory(jnp.zeros_like(start), Sum.zero(start.dtype))

    def _descend(self, start: Array, memory: Memory, gradient: Array, square: Array) -> Memory:
        squares = memory.squares.plus(square)
        step = ratio(self._diameter(start), jnp.sqrt(squares.value)) * gradient
        return Memory(Region(self.domain, start).project(memory.point - step), squares)


class OGD(_Descent):
    """Online gradient descent with the step `D / (G sqrt t)` (Zinkevich, 2003). It ignores hints.

    Its regret is at most `1.5 G D sqrt T`. Points have shape (d,).

    >>> learner = sea.OGD(sea.Ball(1.0), lipschitz=4.0)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """

    lipschitz: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        return self._descend(start, memory, feedback, self.lipschitz**2), exceeds(feedback, self.lipschitz)


class AdaGradNorm(_Descent):
    """Gradient descent with the step `D / sqrt(2 sum |g|^2)`. It needs no G, and ignores hints.

    Its regret is at most `D sqrt(2 sum |g|^2)`. Points have shape (d,).

    >>> learner = sea.AdaGradNorm(sea.Box(-1.0, 1.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([0.01]))).tolist()
    [-1.0]
    """

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        return self._descend(start, memory, feedback, 2 * dot(feedback, feedback)), jnp.int32(0)
