"""The members that step in the estimated units: Newton learners and diagonal AdaGrads.

There is one for each setting of a grid. `update.py` calls `step_newtons` and `step_adagrads` in
each round that searches for a floor. Each member steps on its own gradient, but never much further
than would take its loss to the floor.

A member that a tracker has replaced is idle: it gets no gradient and no prior, and so learns
nothing. It keeps its row in the batch, since to take the others out would copy their matrices.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import add_unbiased, dot, ratio
from sea_jax.geometry.curvature import Curvature
from sea_jax.learners.auto import constants
from sea_jax.learners.auto.inverses import Inverse, zero_inverse
from sea_jax.learners.auto.scales import ScaleEstimates

_NEWTON_SETTINGS = tuple(itertools.product(constants.PRIOR_VARIANCES, constants.CURVATURE_DIVISORS))
_NEWTON_COUNT = len(_NEWTON_SETTINGS)
_ADAGRAD_COUNT = len(constants.ADAGRAD_RATES)
SIZE = _NEWTON_COUNT + _ADAGRAD_COUNT

# The places of each kind of member, in any array that has a row for each.
NEWTONS = slice(0, _NEWTON_COUNT)
ADAGRADS = slice(_NEWTON_COUNT, SIZE)


def newton_place(variance: float, divisor: float) -> int:
    """Return the place of the Newton member that has this setting."""
    return _NEWTON_SETTINGS.index((variance, divisor))


def adagrad_place(rate: float) -> int:
    """Return the place of the AdaGrad member that has this rate."""
    return _NEWTON_COUNT + constants.ADAGRAD_RATES.index(rate)


class PreconditionedMembers(NamedTuple):
    """These members' arrays as they are stored. Only `stored_layout.py` should read them.

    Attributes:
        points: Shape (SIZE, d), the Newton members first.
        metrics: The inverse of each Newton member's matrix, stacked on the first axis.
        squares: Shape (AdaGrads, d). Each AdaGrad member's summed squared gradients.
    """

    points: Array
    metrics: Inverse
    squares: Array

    @classmethod
    def zero(cls, start: Array, curvature: Curvature) -> "PreconditionedMembers":
        inverse = zero_inverse(curvature, start, copies=_NEWTON_COUNT)
        inverses = jax.tree.map(lambda leaf: jnp.stack([leaf] * _NEWTON_COUNT), inverse)
        return cls(
            points=jnp.zeros((SIZE, len(start)), start.dtype),
            metrics=inverses,
            squares=jnp.zeros((_ADAGRAD_COUNT, len(start)), start.dtype),
        )


class Observations(NamedTuple):
    """Where some members stand, and what the round's loss showed there. Each has a row.

    Attributes:
        points: Shape (members, d), measured from the start.
        excesses: Shape (members,). How far the loss lies above its floor.
        gradients: Shape (members, d). They are 0 in each coordinate that must not move yet, and
            all 0 for an idle member.
    """

    points: Array
    excesses: Array
    gradients: Array


def step_newtons(
    inverses: Inverse,
    observed: Observations,
    is_idle: Array,
    scales: ScaleEstimates,
    precision: Array,
) -> tuple[Array, Inverse]:
    """Step the Newton members.

    Args:
        inverses: Each member's inverse, stacked on the first axis.
        observed: Each member's point, excess and gradient.
        is_idle: Booleans of shape (Newtons,), true for those that have been replaced.
        scales: The units, with this round included.
        precision: Shape (d,). It is `scales.precision()`.

    Returns:
        The new points, not yet projected, and the new inverses.
    """

    def step_one(
        setting: Array, inverse: Inverse, own: Observations, is_idle: Array
    ) -> tuple[Array, Inverse]:
        """Step one member. Its arrays have no axis for members."""
        variance, divisor = setting
        point, excess, gradient = own
        prior = jnp.where(is_idle, 0, precision / variance)
        inverse, point = inverse.revise(prior, point)

        smoothed_excess = excess + constants.EXCESS_SMOOTHING * scales.excess
        weight = ratio(jnp.ones_like(excess), divisor * smoothed_excess)
        inverse, direction, growth = inverse.absorb(weight, gradient)

        # Newton's step size is 1 / growth. It is cut short if it would go far past the floor.
        allowed_fall = constants.STEP_LIMIT * excess + constants.STEP_SLACK * scales.excess
        slope = dot(gradient, direction)
        step_size = jnp.clip(ratio(allowed_fall, slope), 0, 1 / growth)
        return point - step_size * direction, inverse

    settings = jnp.array(_NEWTON_SETTINGS, precision.dtype)
    return jax.vmap(step_one)(settings, inverses, observed, is_idle)


def step_adagrads(
    squares: Array, observed: Observations, scales: ScaleEstimates, precision: Array
) -> tuple[Array, Array]:
    """Step the AdaGrad members.

    Args:
        squares: Shape (AdaGrads, d). Each member's summed squared gradients.
        observed: Each member's point, excess and gradient.
        scales: The units, with this round included.
        precision: Shape (d,). It is `scales.precision()`.

    Returns:
        The new points, not yet projected, and the new sums of squares.
    """
    coordinate_units = jnp.sqrt(ratio(scales.first_excess, precision))

    def step_one(rate: Array, squares: Array, own: Observations) -> tuple[Array, Array]:
        point, excess, gradient = own
        squares = add_unbiased(squares, gradient**2, scales.rounds)
        step = rate * coordinate_units * ratio(gradient, jnp.sqrt(squares))
        # To first order, the damped step lowers the loss by less than its excess.
        damping = ratio(excess, excess + dot(gradient, step))
        return point - damping * step, squares

    rates = jnp.array(constants.ADAGRAD_RATES, precision.dtype)
    return jax.vmap(step_one)(rates, squares, observed)
