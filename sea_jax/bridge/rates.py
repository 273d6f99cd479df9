"""The online problem inside `autoscale`: a learning rate for each leaf, on a logarithmic scale.

The learner has a coordinate for each of the K leaves. In each step `autoscale` calls `Rates.plus`
with one slope for each leaf, which is negative if a larger rate would have lowered the loss. The
slopes are normalised and given to the learner as a linear loss, and the logarithms of the rates
follow the learner's point. `Rates.applied` gives the rates.

A slope sees only a short way ahead. It counts the noise and the oscillation that a rate causes now,
and not that a decay will remove them. So there are two rules:

- With no decay to come, each leaf's rate follows its own slope, up and down.
- Before a decay, all leaves share one rate, which climbs while the total slope asks for more, and
  then holds. The best such rate is one at which the slopes ask for less in nearly every step.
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
TILT_STEPS = 300.0
"""The step by which the tilt has halved. One that lasted would make long runs diverge."""

# For a rate for each leaf.
RESCALING = 0.3
"""The power to which a change of rate also rescales the distance that a leaf has already gone."""
FADING = 0.995
"""What the largest recent slope is multiplied by in each step."""
TILT = 0.25
"""How far the slopes are tilted towards larger rates, which pay off later than a slope shows."""
LARGE_LEAF = 4096
"""In a leaf of so many entries, oscillation swamps the slope, and the rate would fall and fall."""
LIFT = 0.3
"""Taken from a large leaf's slope, for each unit by which its logarithm is below the mean."""

# For a shared rate.
SHARED_FADING = 0.9
SHARED_TILT = 0.4
SHARED_SPEED = 0.52
"""Multiplies the steps' weights. A steeper climb can throw a transformer onto a plateau."""
SLACK = 0.3
"""How far the learner's point may sink below the logarithm, so that noise alone lifts no rate."""
EARLY_STEPS = 160
"""After these, a decay soon stops the learning. In them, the rate also gains `DRIFT` a step."""
DRIFT = 0.005
"""Carries the rate gently past the point where the slope turns, to about 1.5 times that."""
FREEZING = 8
"""After the early steps, a step's weight has this power of the schedule's pace."""
FALL, FALL_STEPS = 0.3, 1000.0
"""The rate falls no faster than `(t + FALL_STEPS)^-FALL`."""

WIDEST = 30.0
"""The bound on the size of a logarithm, so that a loss with no minimum overflows no rate."""
_LONGEST_MOVE = GAIN / 12  # of a logarithm, in a step of weight 1
_LAG_TOLERANCE = 1e-3  # a logarithm that is this near to the learner's point has caught up with it

# A checkpoint restores only into the fields that it has, so what released states lack is kept in
# the spare bits of `flags`. Above those of `Status`, one bit says that the rate is shared, and the
# rest hold `1 - pace` in fixed point.
_SHARED_BIT = 2**8
_PACE_BIT = 2**9  # the lowest of them
_PACE_LEVELS = 2**21


class Step(NamedTuple):
    """What `Rates.plus` is told of one step."""

    slopes: Array  # (K,): of the step's loss in each logarithm
    sizes: Array  # (K,): the number of entries in each leaf
    t: Array  # the number of steps before this one, as a float
    peak: Array  # the schedule's largest value so far
    pace: Array  # the schedule's value over that peak


class _Rule(NamedTuple):
    """What the two rules do differently in a step. Each field is a scalar, or has shape (K,)."""

    slopes: Array  # normalised and tilted, so within [-1, 1]
    largest: Array  # the next `Rates.largest`
    weight: Array  # of the step
    slack: Array  # how far the learner's point may sink below the logarithms
    longest_fall: Array  # of a logarithm
    shift: Array  # added to the logarithms of the units


class Rates(NamedTuple):
    """The rates, and the learner that chooses them. Each vector has shape (K,)."""

    learner: optax.OptState  # the learner's state
    units: Array  # the first rates, times any shifts that the shared rule has made
    logarithms: Array  # of the rates over their units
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

    def values(self) -> Array:
        """Return each leaf's rate, before the schedule multiplies it."""
        return self.units * jnp.exp(self.logarithms)

    def applied(self) -> Array:
        """Return each leaf's rate in the last step. There may be leading axes, from `vmap`."""
        pace = 1 - (self.flags // _PACE_BIT).astype(self.peak.dtype) / _PACE_LEVELS
        return (pace * self.peak)[..., None] * self.values()

    def status(self) -> Array:
        """Return the bits of `Status` that have been raised."""
        return self.flags & (_SHARED_BIT - 1)

    def is_shared(self) -> Array:
        """Return whether the last step followed the shared rule."""
        return (self.flags & _SHARED_BIT) != 0

    def plus(self, learner: Learner, step: Step, is_shared: Array | None) -> "Rates":
        """Return the rates after one more step.

        Args:
            learner: The learner whose state this holds.
            step: The slopes, and the schedule.
            is_shared: Whether to follow the shared rule. None means no, and saves working it out.
        """
        # The gradient is divided by sqrt K, so that its norm is at most 1. The point is multiplied
        # by it, so that a leaf's rate moves equally fast in a model of any size.
        sqrt_leaf_count = len(step.slopes) ** 0.5
        gain = GAIN * sqrt_leaf_count
        lag = gain * learner.decide(self.learner) - self.logarithms

        rule = self._rule_for_each_leaf(step)
        if is_shared is not None:
            rule = select(is_shared, self._shared_rule(step, lag), rule)

        # While a logarithm lags behind the learner's point, no gradient may push that point further
        # ahead (Cutkosky and Orabona, 2018).
        is_too_high = (lag > _LAG_TOLERANCE) & (rule.slopes < 0)
        is_too_low = (lag < -rule.slack) & (rule.slopes > 0)
        gradient = rule.weight / sqrt_leaf_count * rule.slopes
        gradient = jnp.where(is_too_high | is_too_low, 0, gradient)
        state = _update_with_zero_hint(learner, self.learner, gradient)

        # The logarithms follow the point at a limited speed, for learners that leap or restart.
        wanted = jnp.clip(gain * learner.decide(state), -WIDEST, WIDEST)
        move = jnp.clip(wanted - self.logarithms, -rule.longest_fall, _LONGEST_MOVE * rule.weight)
        logarithms = self.logarithms + move

        is_finite = jnp.isfinite(step.slopes.sum() + wanted.sum())
        status = self.status() | learner.status(state) | Status.NON_FINITE.where(~is_finite)
        pace_level = jnp.round((1 - jnp.clip(step.pace, 0, 1)) * _PACE_LEVELS).astype(jnp.int32)
        flags = status | (pace_level * _PACE_BIT)
        if is_shared is not None:
            flags |= is_shared.astype(jnp.int32) * _SHARED_BIT
        return Rates(
            learner=state,
            units=self.units * jnp.exp(rule.shift),
            logarithms=logarithms.astype(step.slopes.dtype),
            largest=rule.largest,
            peak=step.peak,
            flags=flags,
        )

    def _rule_for_each_leaf(self, step: Step) -> _Rule:
        largest = jnp.maximum(FADING * self.largest, jnp.abs(step.slopes))
        tilted = _tilt(ratio(step.slopes, largest), step.t, TILT)

        shortfalls = jnp.maximum(self.logarithms.mean() - self.logarithms, 0)
        lifts = jnp.where(step.sizes >= LARGE_LEAF, LIFT * shortfalls, 0)
        weight = step.pace / jnp.sqrt(1 + step.t / SETTLING)
        return _Rule(
            slopes=jnp.maximum(tilted - lifts, -1),
            largest=largest,
            weight=weight,
            slack=jnp.full_like(weight, _LAG_TOLERANCE),
            longest_fall=_LONGEST_MOVE * weight,
            shift=jnp.zeros_like(weight),
        )

    def _shared_rule(self, step: Step, lag: Array) -> _Rule:
        total = step.slopes.sum()
        largest = jnp.maximum(SHARED_FADING * self.largest, jnp.abs(total))

        # Once the decay is under way, the slopes would ask for a rate that undoes it.
        is_early = step.t < EARLY_STEPS
        pace = jnp.where(is_early, step.pace, step.pace**FREEZING)
        weight = SHARED_SPEED * pace / jnp.sqrt(1 + step.t / SETTLING)

        # Once the slope has turned, the rest of a warm-up must not raise the rate any further.
        has_turned = (lag.mean() < -_LAG_TOLERANCE) & (self.peak > 0)
        warming = jnp.log(jnp.where(has_turned, ratio(step.peak, self.peak), 1))
        return _Rule(
            slopes=_tilt(ratio(jnp.full_like(largest, total), largest), step.t, SHARED_TILT),
            largest=largest,
            weight=weight,
            slack=jnp.full_like(weight, SLACK),
            longest_fall=pace * FALL / (step.t + FALL_STEPS),
            shift=jnp.where(is_early, DRIFT * pace, 0) - warming,
        )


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


def first_shared_rate(rates: Array, sizes: Array) -> Array:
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


def _tilt(normalised_slopes: Array, t: Array, first_tilt: float) -> Array:
    """Lower the slopes a little, which favours larger rates. They stay within [-1, 1]."""
    tilt = first_tilt / (1 + t / TILT_STEPS)
    return (normalised_slopes - tilt * jnp.abs(normalised_slopes)) / (1 + first_tilt)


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
