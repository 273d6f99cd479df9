"""The online problem inside `autoscale`: a learning rate for each leaf, on a logarithmic scale.

The learner has a coordinate for each of the K leaves. In each step `autoscale` calls `Rates.plus`
with one slope for each leaf, which is negative if a larger rate would have lowered the loss. The
slopes are normalised and given to the learner as a linear loss, and the logarithms of the rates
follow the learner's point. `Rates.values` gives the rates.
"""

import inspect
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core import varying
from sea_jax._core.numerics import ratio, sqrt
from sea_jax.bridge.parameters import rounding
from sea_jax.learners.adapter import Adapted
from sea_jax.learners.base import Learner, init_learner
from sea_jax.losses import Linearised
from sea_jax.status import Status

# The constants of this group were tuned on the design tasks of benchmarks/networks.py.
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

WIDEST = 30.0
"""The bound on the size of a logarithm, so that a loss with no minimum overflows no rate."""
_LONGEST_MOVE = GAIN / 12  # of a logarithm, in a step of weight 1
_LAG_TOLERANCE = 1e-3  # a logarithm that is this near to the learner's point has caught up with it


class Rates(NamedTuple):
    """The rates, and the learner that chooses them. Each vector has shape (K,)."""

    learner: optax.OptState  # the learner's state
    units: Array  # the first rates
    logarithms: Array  # of the rates over their units
    largest: Array  # the largest recent size of each slope
    peak: Array  # the schedule's largest value so far, a scalar
    flags: Array  # the bits of `Status` that have been raised, a scalar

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

    def plus(self, learner: Learner, slopes: Array, t: Array, pace: Array) -> "Rates":
        """Return the rates after one more step.

        Args:
            learner: The learner whose state this holds.
            slopes: The slope of the step's loss in each logarithm, of shape (K,).
            t: The number of steps before this one, as a float.
            pace: The schedule's value over its peak so far.
        """
        largest = jnp.maximum(FADING * self.largest, jnp.abs(slopes))
        tilted = _tilt(ratio(slopes, largest), t)
        step_weight = pace / jnp.sqrt(1 + t / SETTLING)

        # The gradient is divided by sqrt K, so that its norm is at most 1. The point is multiplied
        # by it, so that a leaf's rate moves equally fast in a model of any size.
        sqrt_leaf_count = len(slopes) ** 0.5
        gain = GAIN * sqrt_leaf_count

        # While a logarithm lags behind the learner's point, no gradient may push that point further
        # ahead (Cutkosky and Orabona, 2018).
        lag = gain * learner.decide(self.learner) - self.logarithms
        widens_lag = lag * jnp.sign(tilted) < -_LAG_TOLERANCE
        gradient = jnp.where(widens_lag, 0, step_weight / sqrt_leaf_count * tilted)
        state = _update_with_zero_hint(learner, self.learner, gradient)

        # The logarithms follow the point at a limited speed, for learners that leap or restart.
        wanted = jnp.clip(gain * learner.decide(state), -WIDEST, WIDEST)
        longest_move = _LONGEST_MOVE * step_weight
        move = jnp.clip(wanted - self.logarithms, -longest_move, longest_move)
        logarithms = self.logarithms + move

        is_finite = jnp.isfinite(slopes.sum() + wanted.sum())
        flags = self.flags | learner.status(state) | Status.NON_FINITE.where(~is_finite)
        return self._replace(
            learner=state, logarithms=logarithms.astype(slopes.dtype), largest=largest, flags=flags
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


def _root_mean_square(leaf: Array, like: Array) -> Array:
    """Return it for the whole leaf, of which a device inside `shard_map` may hold only a part."""
    squares = jnp.square(jnp.asarray(leaf, like.dtype))
    local_sum = jnp.sum(squares)
    local_count = varying.alike(jnp.asarray(jnp.size(leaf), like.dtype), local_sum)
    mean_square = ratio(varying.total(local_sum, like), varying.total(local_count, like))
    return sqrt(mean_square)


def _tilt(normalised_slopes: Array, t: Array) -> Array:
    """Lower the slopes a little, which favours larger rates. They stay within [-1, 1]."""
    tilt = TILT / (1 + t / TILT_STEPS)
    return (normalised_slopes - tilt * jnp.abs(normalised_slopes)) / (1 + TILT)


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
