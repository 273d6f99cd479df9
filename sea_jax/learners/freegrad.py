"""FreeGrad, with clipping and restarts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import Sum, dot, norm, ratio, select
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.reduction import Unconstrained


class Memory(NamedTuple):
    point: Array
    wanted: Array
    gradients: Sum  # S
    squares: Sum  # V, less the first range squared
    largest: Array  # h
    first_range: Array  # h_1
    travel: Sum  # sum |g| / h, from round 1


def _prediction(gradients: Array, variance: Array, largest: Array, first_range: Array) -> Array:
    """FreeGrad's point, as ratios that are 0 before the first gradient."""
    size = norm(gradients)
    spread = variance + largest * size
    share = ratio(first_range**2, spread) * ratio(variance + spread, 2 * spread)
    return -ratio(gradients, jnp.sqrt(variance)) * share * jnp.exp(ratio(size**2, 2 * spread))


class FreeGrad(Unconstrained):
    """FreeGrad (Mhammedi and Koolen, 2020), which needs neither G nor D. It ignores hints.

    Each gradient is clipped to the largest earlier norm, and the learner restarts when that range outgrows the
    one it began with. Scaling the loss changes nothing. Points have shape (d,).

    >>> learner = sea.FreeGrad()
    >>> state = learner.update(learner.update(learner.init([0.0]), sea.linear([7.0])), sea.linear([7.0]))
    >>> round(float(learner.decide(state)[0]), 3)
    -0.232
    """

    domain: Domain = WholeSpace()

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        zero, none = jnp.zeros_like(start), Sum.zero(start.dtype)
        return Memory(zero, zero, Sum.zero(start.dtype, start.shape), none, none.value, none.value, none)

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        gradient = self._fed(start, memory, feedback)
        largest = jnp.maximum(memory.largest, norm(gradient))
        clipped = ratio(memory.largest, largest) * gradient
        travel = memory.travel.plus(ratio(norm(clipped), memory.largest))
        restart = largest > memory.first_range * (2 + travel.value)
        fresh = self._begin(start, None)
        gradients, squares, first_range = select(
            restart,
            (fresh.gradients, fresh.squares, largest),
            (memory.gradients.plus(clipped), memory.squares.plus(dot(clipped, clipped)), memory.first_range),
        )
        wanted = _prediction(gradients.value, first_range**2 + squares.value, largest, first_range)
        return Memory(*self._placed(start, wanted), gradients, squares, largest, first_range, travel), jnp.int32(0)
