"""The members that need gradients alone: optax's parameter-free optimisers, fed in Auto's units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core.numerics import cast_floats, dot, select
from sea_jax.geometry.region import Region
from sea_jax.learners.auto import constants

OPTIMISERS = (
    optax.contrib.prodigy(estim_lr0=constants.PRODIGY_FIRST_RATE),
    optax.contrib.cocob(alpha=constants.COCOB_ALPHA),
    optax.contrib.dog(init_step=("distance", constants.DOG_FIRST_DISTANCE)),
    optax.contrib.mechanize(optax.adam(1.0), weight_decay=0.0),
)
SIZE = len(OPTIMISERS)


class FirstOrderMembers(NamedTuple):
    points: Array  # (SIZE, d)
    states: list[optax.OptState]

    @classmethod
    def zero(cls, start: Array) -> "FirstOrderMembers":
        with jax.numpy_dtype_promotion("standard"):
            states = [optimiser.init(jnp.zeros_like(start)) for optimiser in OPTIMISERS]
        return cls(jnp.zeros((SIZE, len(start)), start.dtype), cast_floats(states, start.dtype))

    def step(self, region: Region, length: Array, gradients: Array) -> "FirstOrderMembers":
        """`length` is what the optimisers take for 1."""
        moved = []
        for optimiser, gradient, old, point in zip(
            OPTIMISERS, gradients, self.states, self.points, strict=True
        ):
            with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
                step, new = cast_floats(
                    optimiser.update(gradient, old, point / length), point.dtype
                )
            # Prodigy divides 0 by 0 until it has seen a gradient.
            moved.append(
                select(jnp.isfinite(dot(step, step)), (point + length * step, new), (point, old))
            )
        points, states = zip(*moved, strict=True)
        return FirstOrderMembers(jax.vmap(region.project)(jnp.stack(points)), list(states))
