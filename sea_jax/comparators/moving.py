"""A comparator that moves, for dynamic regret.

`engine/task.py` makes a `Path` of the `comparator=` argument, and `engine/scoring.py` calls its
`locate` in every round. Each round's point u_t is thus found inside the compiled loop, for one
seed, and no path has to be stored. F_t is the expected loss of round t.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.control import RARE, when
from sea_jax._core.numerics import Sum, dot, epsilon, norm, ratio, select
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.varying import while_loop
from sea_jax.geometry.region import Region, diameter_bound, lowest
from sea_jax.losses import Averageable, Loss, value_and_gradient

_MOST_STEPS = 1000
_STEP_SIZE_GROWTH = 1.2  # after a step that was accepted
_ON_BOUNDARY = 0.999  # a point beyond this share of the fallback radius was held back by it


class Located(NamedTuple):
    """One round's comparator."""

    point: Array  # (d,)
    gap: Array  # a bound on how far its expected loss is above the least
    limited: Array  # whether the fallback radius held it back


class Certificate(NamedTuple):
    """The total gap over the rounds so far, and whether any round's comparator was limited."""

    gap: Sum
    limited: Array

    def plus(self, found: Located) -> "Certificate":
        return Certificate(gap=self.gap.plus(found.gap), limited=self.limited | found.limited)


class Path(Pytree):
    """A rule for each round's comparator."""

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        """Return u_t.

        Args:
            t: The round, from 1.
            expected: F_t.
            previous: The comparator of the round before, of shape (d,).
            region: Where comparators lie. It is bounded, and is measured from the default start.
        """
        raise NotImplementedError


def _without_search(point: Array, like: Array) -> Located:
    """Return a point that was given or has a closed form, with a gap of 0, in `like`'s dtype."""
    return Located(
        point=jnp.asarray(point, like.dtype),
        gap=jnp.zeros((), like.dtype),
        limited=jnp.bool_(False),
    )


class Listed(Path):
    """The user's array of one point for each round."""

    points: Array | np.ndarray  # (rounds, d)

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        return _without_search(jnp.asarray(self.points)[t - 1], previous)


class Computed(Path):
    """The user's function from the round to a point."""

    function: Callable[[Array], Array] = static()

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        # JAX divides a 32-bit integer in float32, whatever the run's precision.
        if previous.dtype == jnp.float64:
            t = t.astype(jnp.int64)
        return _without_search(self.function(t), previous)


class Minimisers(Path):
    """The minimisers of the F_t: by a closed form, or else by a search from the last one."""

    within: bool = static()  # whether the region's radius was asked for, and is not the fallback

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        def by_search() -> Located:
            return self._by_search(expected, previous, region)

        if not isinstance(expected, Averageable):
            return by_search()
        point = expected.round_minimiser(region.domain, previous)
        if point is None:
            return by_search()

        # The closed form fails where it is not finite, or lies beyond a radius that was asked for.
        distance = norm(point - region.start)
        allowed_distance = jnp.asarray(region.radius) if self.within else jnp.inf
        is_valid = distance < allowed_distance
        return when(~is_valid, by_search, _without_search(point, previous), RARE)

    def _by_search(self, expected: Loss, previous: Array, region: Region) -> Located:
        offset, gap = _search(expected, region, previous - region.start)
        if region.radius is None or self.within:
            limited = jnp.bool_(False)
        else:
            limited = norm(offset) > _ON_BOUNDARY * region.radius
        return Located(point=region.domain.tidy(region.start + offset), gap=gap, limited=limited)


class _Iterate(NamedTuple):
    steps: Array
    point: Array
    lookahead: Array  # where the momentum leads from `point`
    gradient: Array  # at `lookahead`
    step_size: Array
    momentum_steps: Array  # how many steps were taken since the momentum was last dropped
    is_moving: Array


def _search(loss: Loss, region: Region, first: Array) -> tuple[Array, Array]:
    """Minimise `loss` by accelerated projected gradient, with backtracking and adaptive restarts.

    It reads gradients alone, since float32 values cannot tell apart the points near a minimum.

    Args:
        loss: A smooth convex function of the point.
        region: A bounded region.
        first: The offset to start from, of shape (d,).

    Returns:
        The minimiser's offset, and its Frank-Wolfe gap.
    """
    diameter = diameter_bound(region)
    first = region.project(first)
    least_size = 1e-3 * diameter  # so that a search towards 0 ends too

    def gradient_at(offset: Array) -> Array:
        point = region.domain.tidy(region.start + offset)
        _, gradient = value_and_gradient(loss, point)
        return gradient

    def step(state: _Iterate) -> _Iterate:
        """Try a gradient step from the lookahead point, and halve the step size if it fails."""
        trial = region.project(state.lookahead - state.step_size * state.gradient)
        move = trial - state.lookahead

        # The step is accepted if the curvature along it is at most 1 / step_size.
        gradient_change = gradient_at(trial) - state.gradient
        is_accepted = state.step_size * dot(gradient_change, move) <= dot(move, move)

        # The momentum is dropped when the gradient step points against it.
        keeps_momentum = dot(move, trial - state.point) > 0
        momentum_steps = jnp.where(keeps_momentum, state.momentum_steps + 1, 1)
        momentum = (momentum_steps - 1) / (momentum_steps + 2)
        lookahead = region.project(trial + momentum * (trial - state.point))

        progress = norm(trial - state.point)
        size = norm(trial) + norm(region.start) + least_size
        is_moving = progress > 2 * epsilon(trial) * size

        accepted = _Iterate(
            steps=state.steps,
            point=trial,
            lookahead=lookahead,
            gradient=gradient_at(lookahead),
            step_size=_STEP_SIZE_GROWTH * state.step_size,
            momentum_steps=momentum_steps,
            is_moving=is_moving,
        )
        rejected = state._replace(step_size=state.step_size / 2, is_moving=is_moving)
        return select(is_accepted, accepted, rejected)._replace(steps=state.steps + 1)

    def is_unfinished(state: _Iterate) -> Array:
        return state.is_moving & (state.steps < _MOST_STEPS)

    first_gradient = gradient_at(first)
    first_state = _Iterate(
        steps=jnp.int32(0),
        point=first,
        lookahead=first,
        gradient=first_gradient,
        step_size=ratio(diameter, norm(first_gradient)),
        momentum_steps=0 * diameter,
        is_moving=jnp.bool_(True),
    )
    offset = while_loop(is_unfinished, step, first_state).point

    gradient = gradient_at(offset)
    gap = dot(gradient, offset) - lowest(region, gradient, offset)
    return offset, jnp.maximum(gap, 0)
