"""What Auto asks of each round's loss.

`Auto.query` calls `evaluate`, which takes the loss's value and gradient at 21 points and searches
for its floor. The class of the result tells `update.py` what is known about the loss. A class is
part of a pytree's structure, so each kind of loss gets a program of its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import dot
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.auto.scales import Floor, find_floor
from sea_jax.learners.auto.state import MEMBER_COUNT
from sea_jax.learners.auto.stored_layout import AutoState
from sea_jax.losses import Linear, Linearised, Loss, value_and_gradient

# The rows of a `Feedback`.
MEMBERS = slice(0, MEMBER_COUNT)
GUARD = MEMBER_COUNT
BLEND = MEMBER_COUNT + 1
START = MEMBER_COUNT + 2
POINT_COUNT = MEMBER_COUNT + 3


class Feedback(NamedTuple):
    """The loss at each member's point, and then at the guard's point, the blend and the start.

    Attributes:
        values: Shape (POINT_COUNT,).
        gradients: Shape (POINT_COUNT, d).
        floor: The result of the line search. It is None if the loss is known to have no floor, or
            is known only by its gradient.
    """

    values: Array
    gradients: Array
    floor: Floor | None

    @property
    def gradient(self) -> Array:
        """The gradient at the blend. `Algorithm` sets a status unless it is finite."""
        return self.gradients[BLEND]


class Flat(Feedback):
    """Feedback from a loss known to be linear. It starts no trackers, which need curvature."""


class SharedGradient(Flat):
    """Feedback that was all worked out from the gradient at the played point."""


def evaluate(loss: Loss, domain: Domain, start: Array, state: AutoState) -> Feedback:
    """Evaluate the loss wherever the coming update needs it.

    Args:
        loss: The round's loss.
        domain: Auto's domain.
        start: Shape (d,). The point from which those of `state` are measured.
        state: The state in which the round was played.
    """
    other_points = jnp.stack([state.guard.point, state.blend, jnp.zeros_like(start)])
    points = jnp.concatenate([state.member_points(), other_points])

    if isinstance(loss, Linearised):
        values, gradients = _evaluate_linear(loss, start, points)
        return SharedGradient(values, gradients, floor=None)
    # In a domain, a linear loss can have a floor on the boundary.
    if isinstance(loss, Linear) and isinstance(domain, WholeSpace):
        values, gradients = _evaluate_linear(loss, start, points)
        return Flat(values, gradients, floor=None)

    def evaluate_at(point: Array) -> tuple[Array, Array]:
        return value_and_gradient(loss, domain.tidy(start + point))

    def value_after_step(step: Array) -> Array:
        value, _ = value_and_gradient(loss, domain.project(start + state.blend + step))
        return value

    values, gradients = jax.vmap(evaluate_at)(points)
    floor = find_floor(value_after_step, state.scales(), values[BLEND], gradients[BLEND])
    if isinstance(loss, Linear):
        return Flat(values, gradients, floor)
    return Feedback(values, gradients, floor)


def _evaluate_linear(loss: Loss, start: Array, points: Array) -> tuple[Array, Array]:
    """Return the values, less that at the start, and the gradients, all from one gradient."""
    _, gradient = value_and_gradient(loss, start)
    return dot(points, gradient), jnp.broadcast_to(gradient, points.shape)
