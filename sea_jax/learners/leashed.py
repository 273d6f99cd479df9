"""Leashed: coin betting under clipped gradients, in a ball that grows."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, dot, norm, ratio
from sea_jax.geometry.domains import Domain, WholeSpace, onto_ball
from sea_jax.geometry.region import Region
from sea_jax.learners.base import Algorithm, State
from sea_jax.learners.reduction import surrogate


class Memory(NamedTuple):
    point: Array
    direction: Array  # in the unit ball
    squares: Sum  # of the gradients, for the direction's step size
    wealth: Sum  # W
    fraction: Array  # v
    curvature: Sum  # A
    largest: Array  # the largest |g| so far
    travel: Sum  # sum |g|


class Leashed(Algorithm):
    """Leashed (Cutkosky, 2019), which needs neither G nor D. It ignores hints.

    An Online Newton Step bettor learns a length, and AdaGrad-norm a direction in the unit ball. Their
    product is held within `sqrt(sum |g| / max |g|)` of the start. Points have shape (d,).

    Args:
        wealth: The initial wealth.
        initial_scale: The first guess at G.
        damping: a; the bettor's curvature starts at `4 a`.
        domain: Any domain.

    >>> result = sea.simulate(sea.Leashed(), sea.envs.Target(dim=1, noise=0.0), rounds=500)
    >>> round(float(result.decision[0, 0]), 1)
    3.0
    """

    wealth: Any = 1.0
    initial_scale: Any = 1.0
    damping: Any = 1.0
    domain: Domain = WholeSpace()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("wealth", "initial_scale", "damping"):
            _checks.positive(name, getattr(self, name))

    def _region(self, start: Array, memory: Memory) -> Region:
        return Region(self.domain, start, jnp.sqrt(ratio(memory.travel.value, memory.largest)))

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        zero, none = jnp.zeros_like(start), Sum.zero(start.dtype)
        return Memory(
            zero, zero, none, none.plus(self.wealth), none.value, none.plus(4 * self.damping), none.value, none
        )

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        stake = memory.fraction * memory.wealth.value
        limit = jnp.maximum(memory.largest, self.initial_scale)
        clipped = onto_ball(feedback, limit)
        gradient = surrogate(self._region(start, memory), stake * memory.direction, memory.point, clipped)

        coin = dot(gradient, memory.direction)
        slope = coin / (1 - coin * memory.fraction)
        curvature = memory.curvature.plus(slope**2)
        largest = jnp.maximum(memory.largest, norm(feedback))
        most = 1 / (2 * jnp.maximum(limit, largest))
        fraction = jnp.clip(memory.fraction - 2 / (2 - math.log(3)) * slope / curvature.value, -most, most)
        wealth = memory.wealth.plus(-coin * stake)

        squares = memory.squares.plus(dot(gradient, gradient))
        direction = onto_ball(memory.direction - ratio(gradient, jnp.sqrt(squares.value / 2)), jnp.ones_like(coin))
        travel = memory.travel.plus(norm(feedback))
        memory = Memory(memory.point, direction, squares, wealth, fraction, curvature, largest, travel)
        point = self._region(start, memory).project(fraction * wealth.value * direction)
        return memory._replace(point=point), jnp.int32(0)

    def internals(self, state: State) -> dict[str, Array]:
        radius = self._region(state.start, state.memory).radius
        assert radius is not None
        return {"radius": radius, "wealth": state.memory.wealth.value}
