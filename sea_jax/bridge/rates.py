"""The online problem inside `autoscale`: a learning rate for each leaf, on a logarithmic scale.

The learner has a coordinate for each of the K leaves. In each step `autoscale` calls `Rates.plus`
with one slope for each leaf, which is negative if a larger rate would have lowered the loss. The
slopes are normalised and given to the learner as a linear loss, and the logarithms of the rates
follow the learner's point. `Rates.applied` gives the rates.

A slope sees only a short way ahead. It counts the noise and the oscillation that a rate causes now,
and not that a decay will remove them. In a large matrix those swamp the slope, so its rate would
fall and fall. There are two remedies:

- With no decay to come, a large leaf whose rate is below the others' is drawn up towards them.
- Before a decay, no leaf's rate may go below a floor that all share. The floor rises while leaves
  stand above it, and sinks only when nearly all of them rest on it.
"""

import inspect
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core import varying
from sea_jax._core.numerics import ratio, select, sqrt
from sea_jax.bridge.parameters import rounding
from sea_jax.learners.adapter import Adapted
from sea_jax.learners.base import Learner, init_learner
from sea_jax.losses import Linearised
from sea_jax.status import Status

# The constants of the next three groups were tuned on the design tasks of benchmarks/networks.py
# and benchmarks/large_networks.py.
FIRST_RATE = 1e-3
"""A leaf's first rate, as a share of its root mean square."""
SIZE_IF_ALL_ZERO = 1e-3
"""Stands for the root mean square if every leaf starts at zero."""
GAIN = 4.0
"""From the learner's point to the logarithms. The default learner steps 1/16 of its gradient."""
SETTLING = 100.0
"""Step t has the weight 1 / sqrt(1 + t / SETTLING)."""
RESCALING = 0.3
"""The power to which a change of rate also rescales the distance that a leaf has already gone."""
FADING = 0.995
"""What the largest recent slope is multiplied by in each step."""
TILT = 0.25
"""How far the slopes are tilted towards larger rates, which pay off later than a slope shows."""
TILT_STEPS = 300.0
"""The step by which the tilt has halved. One that lasted would make long runs diverge."""
WIDEST_GAP = 2.0
"""No gap between logarithms counts for more, or one leaf in other units could raise every rate."""

# With no floor.
LARGE_LEAF = 4096
"""The number of entries from which a leaf counts as large."""
LIFT = 0.3
"""Taken from a large leaf's slope, for each unit by which its log rate is below the mean."""

# With a floor. A leaf's height is the logarithm of its rate over the floor.
SPEED_WITH_FLOOR = 0.8
"""Multiplies the steps' weights. A steeper climb can kill ReLU units."""
FLOOR_SPEED = 0.07
"""The first step's rise in the floor's logarithm, for each unit of the leaves' mean height."""
MARGIN = 0.05
"""The mean height at which the floor stands still. Noise alone gives about this much."""
SINKING = 4.0
"""How much faster the floor sinks than it rises, since heights cannot be far below the margin."""

WIDEST = 30.0
"""The bound on the size of a logarithm, so that a loss with no minimum overflows no rate."""
_LONGEST_MOVE = GAIN / 12  # of a logarithm, in a step of weight 1
_LAG_TOLERANCE = 1e-3  # a logarithm that is this near to the learner's point has caught up with it

# A checkpoint restores only into the fields that it has, so what released states lack is kept in
# the spare bits of `flags`. Above those of `Status`, one bit says that there is a floor, and the
# rest hold `1 - pace` in fixed point.
_FLOOR_BIT = 2**8
_PACE_BIT = 2**9  # the lowest of them
_PACE_LEVELS = 2**21


class Step(NamedTuple):
    """What `Rates.plus` is told of one step."""

    slopes: Array  # (K,): of the step's loss in each logarithm
    sizes: Array  # (K,): the number of entries in each leaf
    t: Array  # the number of steps before this one, as a float
    peak: Array  # the schedule's largest value so far
    pace: Array  # the schedule's value over that peak


class Rates(NamedTuple):
    """The rates, and the learner that chooses them. Each vector has shape (K,)."""

    learner: optax.OptState  # the learner's state
    units: Array  # the first rates or, if there is a floor, K copies of it
    logarithms: Array  # of the rates over their units. With a floor, a negative one counts as 0.
    largest: Array  # the largest recent size of each slope
    peak: Array  # the schedule's largest value so far, a scalar
    flags: Array  # a scalar: the bits of `Status` that have been raised, and others above them

    @classmethod
    def at(cls, learner: Learner, origin: Array) -> "Rates":
        """Start the learner at `origin`, which is K zeros. The first update sets the units."""
        try:
            state = init_learner(learner, origin)
        except ValueError as error:
            error.add_note(
                "autoscale starts its learner at the origin, "
                f"with a coordinate for each of {len(origin)} leaves"
            )
            raise
        rates = cls(
            learner=state,
            units=origin,
            logarithms=origin,
            largest=origin,
            peak=origin[0],
            flags=jnp.int32(learner.status(state)),
        )
        return varying.alike(rates)

    @classmethod
    def placeholder(cls, learner_state: optax.OptState) -> "Rates":
        """Return a tree of the right structure, with no meaning. See `parameters.Outline`."""
        zero = jnp.zeros(())
        return cls(learner_state, units=zero, logarithms=zero, largest=zero, peak=zero, flags=zero)

    def exponents(self) -> Array:
        """Return the logarithm of each leaf's rate over its unit."""
        heights = jnp.maximum(self.logarithms, 0)
        return jnp.where(self.has_floor()[..., None], heights, self.logarithms)

    def values(self) -> Array:
        """Return each leaf's rate, before the schedule multiplies it."""
        return self.units * jnp.exp(self.exponents())

    def applied(self) -> Array:
        """Return each leaf's rate in the last step. There may be leading axes, from `vmap`."""
        pace = 1 - (self.flags // _PACE_BIT).astype(self.peak.dtype) / _PACE_LEVELS
        return (pace * self.peak)[..., None] * self.values()

    def status(self) -> Array:
        """Return the bits of `Status` that have been raised."""
        return self.flags & (_FLOOR_BIT - 1)

    def has_floor(self) -> Array:
        """Return whether there was a floor in the last step."""
        return (self.flags & _FLOOR_BIT) != 0

    def plus(self, learner: Learner, step: Step, has_floor: Array) -> "Rates":
        """Return the rates after one more step."""
        largest = jnp.maximum(FADING * self.largest, jnp.abs(step.slopes))
        slopes = _tilt(ratio(step.slopes, largest), step.t)
        slopes = jnp.where(has_floor, slopes, _lift(slopes, jnp.log(self.values()), step.sizes))

        weight = step.pace / jnp.sqrt(1 + step.t / SETTLING)
        weight = jnp.where(has_floor, SPEED_WITH_FLOOR * weight, weight)
        state, wanted = self._ask_learner(learner, slopes, weight, has_floor)

        # The logarithms follow at a limited speed, for learners that leap or restart.
        longest = _LONGEST_MOVE * weight
        logarithms = self.logarithms + jnp.clip(wanted - self.logarithms, -longest, longest)

        # A move of the floor carries the leaves that rest on it, and changes no other rate.
        rise = jnp.where(has_floor, _rise_of_floor(logarithms, step), 0)
        logarithms = jnp.maximum(logarithms - rise, jnp.minimum(logarithms, 0))

        is_finite = jnp.isfinite(step.slopes.sum() + wanted.sum())
        status = self.status() | learner.status(state) | Status.NON_FINITE.where(~is_finite)
        return Rates(
            learner=state,
            units=self.units * jnp.exp(rise).astype(self.units.dtype),
            logarithms=logarithms.astype(step.slopes.dtype),
            largest=largest,
            peak=step.peak,
            flags=_packed_flags(status, has_floor, step.pace),
        )

    def _ask_learner(
        self, learner: Learner, slopes: Array, weight: Array, has_floor: Array
    ) -> tuple[optax.OptState, Array]:
        """Give the learner the slopes. Return its next state, and the logarithms that it wants."""
        # The gradient is divided by sqrt K, so that its norm is at most 1. The point is multiplied
        # by it, so that a leaf's rate moves equally fast in a model of any size.
        sqrt_leaf_count = len(slopes) ** 0.5
        gain = GAIN * sqrt_leaf_count
        point = gain * learner.decide(self.learner)

        # While a rate cannot follow the learner's point, no gradient may push that point further
        # ahead (Cutkosky and Orabona, 2018).
        lag = point - self.logarithms
        is_too_high = jnp.where(has_floor, point > WIDEST, lag > _LAG_TOLERANCE)
        is_too_low = jnp.where(has_floor, self.logarithms <= 0, lag < -_LAG_TOLERANCE)
        is_blocked = (is_too_high & (slopes < 0)) | (is_too_low & (slopes > 0))
        gradient = jnp.where(is_blocked, 0, weight / sqrt_leaf_count * slopes)
        state = _update_with_zero_hint(learner, self.learner, gradient)

        # Heights are measured from a floor that moves, so they follow the point's moves instead.
        next_point = gain * learner.decide(state)
        heights = jnp.clip(self.logarithms + (next_point - point), -_LONGEST_MOVE, WIDEST)

        # They could never catch up with a leap, so the learner forgets a step in which it leaps
        # outwards. It keeps one that goes inwards, which may be a restart.
        is_leap = jnp.abs(next_point) - jnp.abs(point) > _LONGEST_MOVE * weight
        state = select(has_floor & is_leap.any(), self.learner, state)
        return state, jnp.where(has_floor, heights, jnp.clip(next_point, -WIDEST, WIDEST))


def first_rates(params: optax.Params, like: Array) -> Array:
    """Return each leaf's first rate, which is a small share of its root mean square.

    A leaf that is all zero takes the geometric mean of the other leaves' sizes.

    Args:
        params: A tree of K leaves.
        like: An array with the rates' dtype. Inside `shard_map`, it varies as the rates do.

    Returns:
        The rates, of shape (K,).
    """
    leaves = jax.tree.leaves(params)
    sizes = jnp.stack([_root_mean_square(leaf, like) for leaf in leaves])

    is_nonzero = sizes > 0
    log_sizes = jnp.log(jnp.where(is_nonzero, sizes, 1))
    mean_log_size = ratio(log_sizes.sum(), is_nonzero.sum(dtype=sizes.dtype))
    size_for_zeros = jnp.where(is_nonzero.any(), jnp.exp(mean_log_size), SIZE_IF_ALL_ZERO)

    # In bfloat16, a smaller step would be rounded away, and the learner would never hear of it.
    shares = [max(FIRST_RATE, rounding(leaf) / 2) for leaf in leaves]
    return jnp.asarray(shares, like.dtype) * jnp.where(is_nonzero, sizes, size_for_zeros)


def first_floor(rates: Array, sizes: Array) -> Array:
    """Return the geometric mean of the leaves' first rates, over all their entries."""
    return jnp.exp(ratio((sizes * jnp.log(rates)).sum(), sizes.sum()))


def entry_count(leaf: Array, like: Array) -> Array:
    """Count the entries of the whole leaf, of which a device inside `shard_map` may hold a part."""
    local_count = varying.alike(jnp.asarray(jnp.size(leaf), like.dtype), jnp.sum(leaf))
    return varying.total(local_count, like)


def _root_mean_square(leaf: Array, like: Array) -> Array:
    """Return it for the whole leaf, of which a device inside `shard_map` may hold only a part."""
    squares = jnp.square(jnp.asarray(leaf, like.dtype))
    mean_square = ratio(varying.total(jnp.sum(squares), like), entry_count(leaf, like))
    return sqrt(mean_square)


def _tilt(normalised_slopes: Array, t: Array) -> Array:
    """Lower the slopes a little, which favours larger rates. They stay within [-1, 1]."""
    tilt = TILT / (1 + t / TILT_STEPS)
    return (normalised_slopes - tilt * jnp.abs(normalised_slopes)) / (1 + TILT)


def _lift(slopes: Array, log_rates: Array, sizes: Array) -> Array:
    """Lower the slopes of large leaves that have fallen behind. They stay within [-1, 1]."""
    gaps = jnp.clip(log_rates[None, :] - log_rates[:, None], -WIDEST_GAP, WIDEST_GAP)
    shortfalls = jnp.maximum(gaps.mean(axis=1), 0)
    lifts = jnp.where(sizes >= LARGE_LEAF, LIFT * shortfalls, 0)
    return jnp.maximum(slopes - lifts, -1)


def _rise_of_floor(logarithms: Array, step: Step) -> Array:
    """Return the change in the floor's logarithm. Large leaves have most say in it."""
    heights = jnp.clip(logarithms, 0, WIDEST_GAP)
    weights = sqrt(step.sizes)
    excess = ratio((weights * heights).sum(), weights.sum()) - MARGIN
    speed = FLOOR_SPEED * step.pace / (1 + step.t / SETTLING)
    return speed * jnp.where(excess < 0, SINKING * excess, excess)


def _packed_flags(status: Array, has_floor: Array, pace: Array) -> Array:
    pace_level = jnp.round((1 - jnp.clip(pace, 0, 1)) * _PACE_LEVELS).astype(jnp.int32)
    return status | (has_floor.astype(jnp.int32) * _FLOOR_BIT) | (pace_level * _PACE_BIT)


def _update_with_zero_hint(
    learner: Learner, state: optax.OptState, gradient: Array
) -> optax.OptState:
    """One slope says little of the next, and a guess at it would only shake the parameters."""
    loss = Linearised(gradient)
    if _takes_hints(learner):
        return learner.update(state, loss, hint=jnp.zeros_like(gradient))
    return learner.update(state, loss)


def _takes_hints(learner: Learner) -> bool:
    original = learner.inner if isinstance(learner, Adapted) else learner
    return "hint" in inspect.signature(original.update).parameters
