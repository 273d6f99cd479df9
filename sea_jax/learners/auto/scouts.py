"""The members that need gradients alone: optax's parameter-free optimisers, fed in Auto's units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._numerics import cast_floats, dot, select
from sea_jax.geometry.region import Region

OPTIMISERS = (
    optax.contrib.prodigy(estim_lr0=1e-4),
    optax.contrib.cocob(alpha=20.0),
    optax.contrib.dog(init_step=("distance", 1e-3)),
    optax.contrib.mechanize(optax.adam(1.0), weight_decay=0.0),
)
SIZE = len(OPTIMISERS)


class Scouts(NamedTuple):
    points: Array  # (SIZE, d)
    states: Any

    @classmethod
    def zero(cls, start: Array) -> "Scouts":
        with jax.numpy_dtype_promotion("standard"):
            states = [optimiser.init(jnp.zeros_like(start)) for optimiser in OPTIMISERS]
        return cls(jnp.zeros((SIZE, len(start)), start.dtype), cast_floats(states, start.dtype))

    def step(self, region: Region, length: Array, gradients: Array) -> "Scouts":
        """`length` is what the optimisers take for 1."""
        moved = []
        for optimiser, gradient, old, point in zip(OPTIMISERS, gradients, self.states, self.points, strict=True):
            with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
                step, new = cast_floats(optimiser.update(gradient, old, point / length), point.dtype)
            # Prodigy divides 0 by 0 until it has seen a gradient.
            moved.append(select(jnp.isfinite(dot(step, step)), (point + length * step, new), (point, old)))
        points, states = zip(*moved, strict=True)
        return Scouts(jax.vmap(region.project)(jnp.stack(points)), list(states))
