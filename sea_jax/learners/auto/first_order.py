"""The members that need gradients alone: optax's parameter-free optimisers, in Auto's units.

`update.py` calls `FirstOrderMembers.step` in every round. The class is part of Auto's stored state.
"""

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
    """One member for each of `OPTIMISERS`.

    Attributes:
        points: Shape (SIZE, d), measured from the start.
        states: Each optimiser's own state.
    """

    points: Array
    states: list[optax.OptState]

    @classmethod
    def zero(cls, start: Array) -> "FirstOrderMembers":
        with jax.numpy_dtype_promotion("standard"):
            states = [optimiser.init(jnp.zeros_like(start)) for optimiser in OPTIMISERS]
        points = jnp.zeros((SIZE, len(start)), start.dtype)
        return cls(points=points, states=cast_floats(states, start.dtype))

    def step(self, region: Region, length_unit: Array, gradients: Array) -> "FirstOrderMembers":
        """Step each member on its own gradient, and project it onto the region.

        Args:
            region: The domain, measured from the start.
            length_unit: The distance that the optimisers take for 1.
            gradients: Shape (SIZE, d), already divided by the unit of gradients.
        """
        points = []
        states = []
        members = zip(OPTIMISERS, self.points, self.states, gradients, strict=True)
        for optimiser, point, state, gradient in members:
            with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
                updated = optimiser.update(gradient, state, point / length_unit)
                step, new_state = cast_floats(updated, point.dtype)
            # Prodigy divides 0 by 0 until it has seen a gradient.
            is_finite = jnp.isfinite(dot(step, step))
            points.append(jnp.where(is_finite, point + length_unit * step, point))
            states.append(select(is_finite, new_state, state))

        projected = jax.vmap(region.project)(jnp.stack(points))
        return FirstOrderMembers(points=projected, states=states)
