"""A comparator that moves: each round's point is found inside the compiled loop, so no path is stored."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.control import RARE, when
from sea_jax._core.numerics import Sum, dot, epsilon, norm, ratio, select
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.varying import while_loop
from sea_jax.geometry.region import Region
from sea_jax.geometry.support import lowest
from sea_jax.losses import Averageable, Loss, value_and_gradient

_MOST_STEPS = 1000


class Located(NamedTuple):
    """One round's comparator."""

    point: Array
    gap: Array  # a bound on how far its expected loss is above the least
    limited: Array  # whether the fallback radius held it back


class Certificate(NamedTuple):
    """The same over all rounds so far."""

    gap: Sum
    limited: Array

    def plus(self, found: Located) -> "Certificate":
        return Certificate(self.gap.plus(found.gap), self.limited | found.limited)


class Path(Pytree):
    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        """u_t, given F_t and the point before it. `region` is bounded, and is measured from the default start."""
        raise NotImplementedError


def _unsearched(point: Array, like: Array) -> Located:
    return Located(jnp.asarray(point, like.dtype), jnp.zeros((), like.dtype), jnp.bool_(False))


class Listed(Path):
    points: Array | np.ndarray  # (rounds, d)

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        return _unsearched(jnp.asarray(self.points)[t - 1], previous)


class Computed(Path):
    function: Callable[[Array], Array] = static()

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        # JAX divides a 32-bit integer in float32, whatever the run's precision.
        return _unsearched(
            self.function(t.astype(jnp.int64) if previous.dtype == jnp.float64 else t), previous
        )


class Minimisers(Path):
    """Those of the F_t: by a closed form, or else by a search that begins at the last one."""

    within: bool = (
        static()
    )  # whether the region's radius was asked for, and is not just the fallback

    def locate(self, t: Array, expected: Loss, previous: Array, region: Region) -> Located:
        def searched() -> Located:
            offset, gap = _search(expected, region, previous - region.start)
            held = (
                jnp.bool_(False)
                if region.radius is None or self.within
                else norm(offset) > 0.999 * region.radius
            )
            return Located(region.domain.tidy(region.start + offset), gap, held)

        point = (
            expected.round_minimiser(region.domain, previous)
            if isinstance(expected, Averageable)
            else None
        )
        if point is None:
            return searched()
        fits = norm(point - region.start) < (jnp.asarray(region.radius) if self.within else jnp.inf)
        return when(~fits, searched, _unsearched(point, previous), RARE)


class _Iterate(NamedTuple):
    steps: Array
    point: Array
    ahead: Array  # where the momentum leads
    gradient: Array  # there
    rate: Array
    streak: Array  # steps since the momentum was last dropped
    moving: Array


def _search(loss: Loss, region: Region, first: Array) -> tuple[Array, Array]:
    """An offset and its Frank-Wolfe gap, by accelerated projected gradient with backtracking and restarts.

    It reads gradients alone, since float32 values cannot tell apart the points near a minimum.
    """

    def slope(offset: Array) -> Array:
        return value_and_gradient(loss, region.domain.tidy(region.start + offset))[1]

    def step(old: _Iterate) -> _Iterate:
        trial = region.project(old.ahead - old.rate * old.gradient)
        move, gradient = trial - old.ahead, slope(trial)
        fits = old.rate * dot(gradient - old.gradient, move) <= dot(move, move)
        streak = jnp.where(dot(move, trial - old.point) > 0, old.streak + 1, 1)
        ahead = region.project(trial + (streak - 1) / (streak + 2) * (trial - old.point))
        moving = norm(trial - old.point) > 2 * epsilon(trial) * (
            norm(trial) + norm(region.start) + least
        )
        taken = _Iterate(old.steps, trial, ahead, slope(ahead), 1.2 * old.rate, streak, moving)
        return select(fits, taken, old._replace(rate=old.rate / 2, moving=moving))._replace(
            steps=old.steps + 1
        )

    width = jnp.asarray(
        region.domain.width(len(first)) if region.radius is None else 2 * region.radius, first.dtype
    )
    first, least = region.project(first), 1e-3 * width
    gradient = slope(first)
    begun = _Iterate(
        jnp.int32(0),
        first,
        first,
        gradient,
        ratio(width, norm(gradient)),
        0 * width,
        jnp.bool_(True),
    )
    point = while_loop(lambda now: now.moving & (now.steps < _MOST_STEPS), step, begun).point
    gradient = slope(point)
    return point, jnp.maximum(dot(gradient, point) - lowest(region, gradient, point), 0)
