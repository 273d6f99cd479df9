"""The online problem inside `autoscale`: one learning rate for each leaf, chosen on a logarithmic scale."""

import inspect
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._numerics import ratio
from sea_jax._varying import alike
from sea_jax.learners.adapter import Adapted
from sea_jax.learners.base import Learner
from sea_jax.losses import Linearised
from sea_jax.status import Status

# Tuned on the design tasks of benchmarks/networks.py.
FIRST_RATE = 1e-3  # as a share of the leaf's size
SIZE_IF_ALL_ZERO = 1e-3
GAIN = 3.6  # from the learner's point to the logarithms. The default learner steps 1/16 of its gradient.
SETTLING, SETTLING_POWER = 50.0, 0.4  # the weight of step t is (1 + t / 50)^-0.4
FADING = 0.995  # of the largest slope, in each step

# Limits, which the default learner meets only if a loss has no minimum.
WIDEST = 30.0  # of a logarithm


class Rates(NamedTuple):
    """Each array has an entry for each of the K leaves."""

    learner: optax.OptState
    units: Array  # the first rates
    logarithms: Array  # of the rates over their units
    largest: Array  # the largest recent size of the slope
    flags: Array

    @staticmethod
    def units_for(sizes: Array) -> Array:
        """A leaf that starts at zero takes the geometric mean of the others' sizes."""
        known = sizes > 0
        mean = ratio(jnp.log(jnp.where(known, sizes, 1)).sum(), known.sum(dtype=sizes.dtype))
        return FIRST_RATE * jnp.where(known, sizes, jnp.where(known.any(), jnp.exp(mean), SIZE_IF_ALL_ZERO))

    @classmethod
    def first(cls, learner: Learner, sizes: Array) -> "Rates":
        zero = jnp.zeros_like(sizes)
        state = learner.init(zero)
        return alike(cls(state, cls.units_for(sizes), zero, zero, jnp.int32(learner.status(state))))

    def values(self) -> Array:
        return self.units * jnp.exp(self.logarithms)

    def plus(self, learner: Learner, slopes: Array, t: Array, pace: Array) -> "Rates":
        """After step t, in which the loss had these slopes in the logarithms. `pace` is the schedule, up to 1."""
        largest = jnp.maximum(FADING * self.largest, jnp.abs(slopes))
        weight, spread = pace * (1 + t / SETTLING) ** -SETTLING_POWER, len(slopes) ** 0.5
        loss = Linearised(weight / spread * ratio(slopes, largest))
        # One slope says little of the next, and a guess at it would only shake the parameters.
        hint = {"hint": jnp.zeros_like(slopes)} if _takes_hints(learner) else {}
        state = learner.update(self.learner, loss, **hint)
        wanted = jnp.clip(GAIN * spread * learner.decide(state), -WIDEST, WIDEST)
        longest = GAIN / 8 * weight
        logarithms = self.logarithms + jnp.clip(wanted - self.logarithms, -longest, longest)
        flags = (
            self.flags | learner.status(state) | Status.NON_FINITE.where(~jnp.isfinite(slopes.sum() + wanted.sum()))
        )
        return Rates(state, self.units, logarithms.astype(slopes.dtype), largest, flags)


def _takes_hints(learner: Learner) -> bool:
    return (
        "hint" in inspect.signature((learner.inner if isinstance(learner, Adapted) else learner).update).parameters
    )
