"""Coin betting under clipped gradients in a ball that grows, exported as `sea.Leashed`.

Its point is a signed length times a direction, and each has a learner of its own: a bettor learns
the length, and AdaGrad-norm the direction. `Auto` uses it as its guard.
"""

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

_NEWTON_RATE = 2 / (2 - math.log(3))  # of the Online Newton Step that learns the fraction v


class LeashedState(NamedTuple):
    """The state of `Leashed` once it has played x."""

    point: Array  # x, (d,): the decision, measured from the start
    direction: Array  # y, (d,): a point of the unit ball
    squares: Sum  # (): the sum of |g|^2 over the gradients that y has learned from
    wealth: Sum  # W, (): the bettor's wealth
    fraction: Array  # v, (): the signed fraction of W that is bet
    curvature: Sum  # A, (): four times `damping`, plus the sum of z^2
    largest: Array  # h, (): the largest |g| so far, before clipping
    travel: Sum  # (): the sum of |g|, before clipping


class Leashed(Algorithm[LeashedState, Array]):
    """Leashed (Cutkosky, 2019), which needs neither G nor D. It ignores hints.

    The Online Newton Step bettor of Cutkosky and Orabona (2018) learns a length, and AdaGrad-norm a
    direction y in the unit ball. With W the wealth, v the fraction of it that is bet and h the
    largest gradient norm so far, each round is::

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
        checks.positive("wealth", self.wealth)
        checks.positive("initial_scale", self.initial_scale)
        checks.positive("damping", self.damping)

    def initial_state(self, start: Array, hint: Array | None) -> LeashedState:
        origin = jnp.zeros_like(start)
        zero = Sum.zero(start.dtype)
        return LeashedState(
            point=origin,
            direction=origin,
            squares=zero,
            wealth=zero.plus(self.wealth),
            fraction=zero.value,
            curvature=zero.plus(4 * self.damping),
            largest=zero.value,
            travel=zero,
        )

    def next_state(
        self, start: Array, state: LeashedState, feedback: Array, hint: Array | None
    ) -> tuple[LeashedState, Array]:
        """The last four lines of the pseudocode, and then the first line of the next round."""
        bet = state.fraction * state.wealth.value

        # Clip the gradient, and pass it through the reduction for the constraint.
        clip_norm = jnp.maximum(state.largest, self.initial_scale)
        clipped = onto_ball(feedback, clip_norm)
        wanted = bet * state.direction
        gradient = surrogate(self._region(start, state), wanted, state.point, clipped)

        # The bettor takes a Newton step on the loss -ln(1 - c v), whose slope in v is z.
        coin = dot(gradient, state.direction)
        slope = coin / (1 - coin * state.fraction)
        curvature = state.curvature.plus(slope**2)
        largest = jnp.maximum(state.largest, norm(feedback))
        max_fraction = 1 / (2 * jnp.maximum(clip_norm, largest))
        fraction = state.fraction - _NEWTON_RATE * slope / curvature.value
        fraction = jnp.clip(fraction, -max_fraction, max_fraction)
        wealth = state.wealth.plus(-coin * bet)

        # The direction takes a step of AdaGrad-norm in the unit ball.
        squares = state.squares.plus(dot(gradient, gradient))
        step = ratio(gradient, sqrt(squares.value / 2))
        direction = onto_ball(state.direction - step, jnp.ones_like(coin))

        state = state._replace(
            direction=direction,
            squares=squares,
            wealth=wealth,
            fraction=fraction,
            curvature=curvature,
            largest=largest,
            travel=state.travel.plus(norm(feedback)),
        )
        next_bet = fraction * wealth.value
        point = self._region(start, state).project(next_bet * direction)
        return state._replace(point=point), jnp.int32(0)

    def internals(self, state: State[LeashedState]) -> dict[str, Array]:
        return {"radius": _radius(state.memory), "wealth": state.memory.wealth.value}

    def _region(self, start: Array, state: LeashedState) -> Region:
        """The points of the domain that x may be played at."""
        return Region(self.domain, start, _radius(state))


def _radius(state: LeashedState) -> Array:
    """How far from the start x may be: `sqrt(sum |g| / h)`, and 0 before the first gradient."""
    return sqrt(ratio(state.travel.value, state.largest))
