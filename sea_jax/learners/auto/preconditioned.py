"""The members that step in the estimated units: Newton learners and diagonal AdaGrad, over a grid of settings."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import add_unbiased, dot, ratio
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.region import Region
from sea_jax.learners.auto import constants
from sea_jax.learners.auto.inverses import Inverse, zero_inverse
from sea_jax.learners.auto.scales import ScaleEstimates

_NEWTON_SETTINGS = tuple(itertools.product(constants.PRIOR_VARIANCES, constants.CURVATURE_DIVISORS))
_NEWTONS, _ADAGRADS = len(_NEWTON_SETTINGS), len(constants.ADAGRAD_RATES)
SIZE = _NEWTONS + _ADAGRADS


def newton_place(variance: float, divisor: float) -> int:
    return _NEWTON_SETTINGS.index((variance, divisor))


def adagrad_place(rate: float) -> int:
    return _NEWTONS + constants.ADAGRAD_RATES.index(rate)


class PreconditionedMembers(NamedTuple):
    points: Array  # (SIZE, d), the Newton members first
    metrics: Inverse  # the inverse of each Newton member's matrix
    squares: Array  # each AdaGrad member's summed squared gradients

    @classmethod
    def zero(cls, start: Array, curvature: Curvature) -> "PreconditionedMembers":
        inverses = jax.tree.map(
            lambda leaf: jnp.stack([leaf] * _NEWTONS), zero_inverse(curvature, start, _NEWTONS)
        )
        dim, dtype = len(start), start.dtype
        return cls(jnp.zeros((SIZE, dim), dtype), inverses, jnp.zeros((_ADAGRADS, dim), dtype))

    def step(
        self, region: Region, scales: ScaleEstimates, excesses: Array, gradients: Array
    ) -> "PreconditionedMembers":
        """Each member steps on its own gradient, but never much further than would take its loss to the floor."""
        precision, dtype = scales.precision(), gradients.dtype
        gradients = jnp.where(precision > 0, gradients, 0)

        def newton(
            setting: Array, point: Array, inverse: Inverse, excess: Array, gradient: Array
        ) -> tuple[Array, Inverse]:
            variance, divisor = setting
            inverse, point = inverse.revise(precision / variance, point)
            weight = ratio(
                jnp.ones_like(excess),
                divisor * (excess + constants.EXCESS_SMOOTHING * scales.excess),
            )
            inverse, direction, growth = inverse.absorb(weight, gradient)
            allowed = constants.STEP_LIMIT * excess + constants.STEP_SLACK * scales.excess
            return point - jnp.clip(
                ratio(allowed, dot(gradient, direction)), 0, 1 / growth
            ) * direction, inverse

        def adagrad(
            rate: Array, point: Array, squares: Array, excess: Array, gradient: Array
        ) -> tuple[Array, Array]:
            squares = add_unbiased(
                jnp.abs(squares), gradient**2, scales.rounds
            )  # the trackers negate theirs
            step = (
                rate
                * jnp.sqrt(ratio(scales.first_excess, precision))
                * ratio(gradient, jnp.sqrt(squares))
            )
            return point - ratio(excess, excess + dot(gradient, step)) * step, squares

        head, tail = slice(_NEWTONS), slice(_NEWTONS, None)
        newtons, inverses = jax.vmap(newton)(
            jnp.array(_NEWTON_SETTINGS, dtype),
            self.points[head],
            self.metrics,
            excesses[head],
            gradients[head],
        )
        adagrads, squares = jax.vmap(adagrad)(
            jnp.array(constants.ADAGRAD_RATES, dtype),
            self.points[tail],
            self.squares,
            excesses[tail],
            gradients[tail],
        )
        points = jax.vmap(region.project)(jnp.concatenate([newtons, adagrads]))
        return PreconditionedMembers(points, inverses, squares)
