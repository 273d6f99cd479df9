"""The online problem inside `autoscale`: one learning rate for each leaf, chosen on a logarithmic scale."""

import inspect
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core.numerics import ratio, sqrt
from sea_jax._core.varying import alike, total
from sea_jax.bridge.parameters import rounding
from sea_jax.learners.adapter import Adapted
from sea_jax.learners.base import Learner, init_learner
from sea_jax.losses import Linearised
from sea_jax.status import Status

# Tuned on the design tasks of benchmarks/networks.py.
FIRST_RATE = 1e-3  # as a share of the leaf's size
SIZE_IF_ALL_ZERO = 1e-3
GAIN = 4.0  # from the learner's point to the logarithms. The default learner steps 1/16 of its gradient.
SETTLING = 100.0  # step t has the weight 1 / sqrt(1 + t / SETTLING)
RESCALING = 0.3  # the power to which a change of rate also rescales the way already gone
FADING = 0.995  # of the largest slope, in each step
TILT = 0.25  # of the slopes towards larger rates, which pay off later than a slope shows
TILT_STEPS = 300.0  # by when the tilt has halved. One that lasted would make long runs diverge.

WIDEST = 30.0  # of a logarithm, so that a loss with no minimum overflows no rate


def first_rates(params: optax.Params, like: Array) -> Array:
    """From each leaf's root mean square. One that is all zero takes the geometric mean of the others'."""

    def size(leaf: Array) -> Array:
        squares = jnp.sum(jnp.square(jnp.asarray(leaf, like.dtype)))
        count = alike(jnp.asarray(jnp.size(leaf), like.dtype), squares)
        return sqrt(ratio(total(squares, like), total(count, like)))

    leaves = jax.tree.leaves(params)
    sizes = jnp.stack([size(leaf) for leaf in leaves])
    known = sizes > 0
    mean = ratio(jnp.log(jnp.where(known, sizes, 1)).sum(), known.sum(dtype=sizes.dtype))
    # In bfloat16, a smaller step would be rounded away, and the learner would never hear of it.
    shares = jnp.asarray([max(FIRST_RATE, rounding(leaf) / 2) for leaf in leaves], like.dtype)
    return shares * jnp.where(known, sizes, jnp.where(known.any(), jnp.exp(mean), SIZE_IF_ALL_ZERO))


class Rates(NamedTuple):
    """Each vector has an entry for each of the K leaves."""

    learner: optax.OptState
    units: Array  # the first rates
    logarithms: Array  # of the rates over their units
    largest: Array  # the largest recent size of the slope
    peak: Array  # of the schedule, so far
    flags: Array

    @classmethod
    def at(cls, learner: Learner, origin: Array) -> "Rates":
        try:
            state = init_learner(learner, origin)
        except ValueError as error:
            error.add_note(
                f"autoscale starts its learner at the origin, with a coordinate for each of {len(origin)} leaves"
            )
            raise
        return alike(
            cls(state, origin, origin, origin, origin[0], jnp.int32(learner.status(state)))
        )

    def values(self) -> Array:
        return self.units * jnp.exp(self.logarithms)

    def plus(self, learner: Learner, slopes: Array, t: Array, pace: Array) -> "Rates":
        """After step t, whose loss had these slopes in the logarithms. `pace` is the schedule over its peak."""
        largest = jnp.maximum(FADING * self.largest, jnp.abs(slopes))
        shares = ratio(slopes, largest)
        tilted = (shares - TILT / (1 + t / TILT_STEPS) * jnp.abs(shares)) / (1 + TILT)
        # Over sqrt K, the gradient's norm is at most 1, and a leaf's rate moves as fast in any model.
        weight, spread = pace / jnp.sqrt(1 + t / SETTLING), len(slopes) ** 0.5
        # While a rate lags behind the learner's point, nothing pushes that further (Cutkosky and Orabona, 2018).
        lag = GAIN * spread * learner.decide(self.learner) - self.logarithms
        loss = Linearised(jnp.where(lag * jnp.sign(tilted) < -1e-3, 0, weight / spread * tilted))
        # One slope says little of the next, and a guess at it would only shake the parameters.
        hint = {"hint": jnp.zeros_like(slopes)} if _takes_hints(learner) else {}
        state = learner.update(self.learner, loss, **hint)
        wanted = jnp.clip(GAIN * spread * learner.decide(state), -WIDEST, WIDEST)
        longest = GAIN / 12 * weight  # for learners that leap, or restart
        logarithms = self.logarithms + jnp.clip(wanted - self.logarithms, -longest, longest)
        broken = ~jnp.isfinite(slopes.sum() + wanted.sum())
        flags = self.flags | learner.status(state) | Status.NON_FINITE.where(broken)
        return Rates(state, self.units, logarithms.astype(slopes.dtype), largest, self.peak, flags)


def _takes_hints(learner: Learner) -> bool:
    update = (learner.inner if isinstance(learner, Adapted) else learner).update
    return "hint" in inspect.signature(update).parameters
