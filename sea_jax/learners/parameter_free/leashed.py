"""Leashed: coin betting under clipped gradients, in a ball that grows."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio, sqrt
from sea_jax._core.types import Scalar
from sea_jax.geometry.domains import Domain, WholeSpace, onto_ball
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import State
from sea_jax.learners.reductions.constraints import surrogate


class LeashedState(NamedTuple):
    point: Array
    direction: Array  # in the unit ball
    squares: Sum  # of the gradients, for the direction's step size
    wealth: Sum  # W
    fraction: Array  # v
    curvature: Sum  # A
    largest: Array  # the largest |g| so far
    travel: Sum  # sum |g|


class Leashed(Algorithm[LeashedState, Array]):
    """Leashed (Cutkosky, 2019), which needs neither G nor D. It ignores hints.

    The Online Newton Step bettor of Cutkosky and Orabona (2018) learns a length, and AdaGrad-norm a direction y in
    the unit ball. With W the wealth, v the fraction staked and h the largest gradient norm so far, each round is::

        x = v W y, held within sqrt(sum |g_s| / h) of the start        play x, receive g
        clip g to the earlier h, and pass it through the reduction for that constraint
        c = <g, y>;  W -= c v W;  z = c / (1 - c v);  A += z^2
        v = clip(v - 2 z / ((2 - ln 3) A), -1 / (2 h), 1 / (2 h))
        y = y - g sqrt(2 / sum |g_s|^2), projected onto the unit ball

    The last line is our reconstruction, not checked against the paper. Points have shape (d,).

    Args:
        wealth: The initial wealth.
        initial_scale: The first guess at G.
        damping: A starts at four times this.
        domain: Any domain.

    >>> result = sea.simulate(sea.Leashed(), sea.envs.Target(dim=1, noise=0.0), rounds=500)
    >>> round(float(result.decision[0, 0]), 1)
    3.0
    """

    wealth: Scalar = 1.0
    initial_scale: Scalar = 1.0
    damping: Scalar = 1.0
    domain: Domain = WholeSpace()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("wealth", "initial_scale", "damping"):
            checks.positive(name, getattr(self, name))

    def _region(self, start: Array, state: LeashedState) -> Region:
        return Region(self.domain, start, sqrt(ratio(state.travel.value, state.largest)))

    def initial_state(self, start: Array, hint: Array | None) -> LeashedState:
        zero, none = jnp.zeros_like(start), Sum.zero(start.dtype)
        return LeashedState(
            zero,
            zero,
            none,
            none.plus(self.wealth),
            none.value,
            none.plus(4 * self.damping),
            none.value,
            none,
        )

    def next_state(
        self, start: Array, state: LeashedState, feedback: Array, hint: Array | None
    ) -> tuple[LeashedState, Array]:
        stake = state.fraction * state.wealth.value
        limit = jnp.maximum(state.largest, self.initial_scale)
        clipped = onto_ball(feedback, limit)
        gradient = surrogate(
            self._region(start, state), stake * state.direction, state.point, clipped
        )

        coin = dot(gradient, state.direction)
        slope = coin / (1 - coin * state.fraction)
        curvature = state.curvature.plus(slope**2)
        largest = jnp.maximum(state.largest, norm(feedback))
        most = 1 / (2 * jnp.maximum(limit, largest))
        fraction = jnp.clip(
            state.fraction - 2 / (2 - math.log(3)) * slope / curvature.value, -most, most
        )
        wealth = state.wealth.plus(-coin * stake)

        squares = state.squares.plus(dot(gradient, gradient))
        direction = onto_ball(
            state.direction - ratio(gradient, sqrt(squares.value / 2)), jnp.ones_like(coin)
        )
        travel = state.travel.plus(norm(feedback))
        state = LeashedState(
            state.point, direction, squares, wealth, fraction, curvature, largest, travel
        )
        point = self._region(start, state).project(fraction * wealth.value * direction)
        return state._replace(point=point), jnp.int32(0)

    def internals(self, state: State[LeashedState]) -> dict[str, Array]:
        radius = self._region(state.start, state.memory).radius
        assert radius is not None
        return {"radius": radius, "wealth": state.memory.wealth.value}
