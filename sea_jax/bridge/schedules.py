"""What `autoscale` reads from the user's schedule: its value now, and whether it will decay."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sea_jax._core.types import Scalar

# Four steps in each doubling, up to about a billion.
_PROBED_STEPS = np.unique(np.round(2 ** np.arange(0, 30, 0.25)) - 1).astype(np.int32)
_DECAYED = 0.5  # a schedule decays if it ever falls below this share of an earlier value


class Reading(NamedTuple):
    multiplier: Scalar  # the schedule's value at this step
    decays: Array | bool  # False if the schedule cannot be read ahead
    top: Scalar = 1.0  # about its largest value, if it decays


def read(schedule: optax.ScalarOrSchedule, step: Array) -> Reading:
    if not callable(schedule):
        return Reading(schedule, decays=False)
    multiplier = schedule(step)
    try:
        values = jax.vmap(schedule)(jnp.asarray(_PROBED_STEPS))
    except Exception:  # It is plain Python, say, which works in a loop that is not jitted.
        return Reading(multiplier, decays=False)

    # Past the end of the run, a schedule may give anything.
    values = jnp.asarray(values, float).reshape(len(_PROBED_STEPS))
    values = jnp.where(jnp.isfinite(values), values, 0)
    tops = jax.lax.cummax(values)
    has_decayed = (values < _DECAYED * tops) & (tops > 0)
    top = tops[jnp.argmax(has_decayed)]
    return Reading(multiplier, has_decayed.any(), jnp.where(top > 0, top, 1))
