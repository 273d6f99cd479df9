"""The members that work in the gauge's units: Newton learners and diagonal AdaGrad, each on a ladder."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import add_unbiased, dot, ratio
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.region import Region
from sea_jax.learners.auto.gauge import Gauge
from sea_jax.learners.auto.metrics import Metric, zero_metric

# How loose the prior is, and what divides g g^T / excess. For the squared loss, 2 gives its true curvature.
NEWTON = tuple(itertools.product((0.1, 0.7, 5.0, 40.0, 400.0), (2.0, 12.0)))
ADAGRAD = (0.1, 0.4, 1.6, 6.0)
SIZE = len(NEWTON) + len(ADAGRAD)


class Ladders(NamedTuple):
    points: Array  # (SIZE, d), the Newton members first
    metrics: Metric  # one for each Newton member
    squares: Array  # (len(ADAGRAD), d)

    @classmethod
    def zero(cls, start: Array, curvature: Curvature) -> "Ladders":
        metrics = jax.tree.map(
            lambda leaf: jnp.stack([leaf] * len(NEWTON)), zero_metric(curvature, start, len(NEWTON))
        )
        return cls(
            jnp.zeros((SIZE, len(start)), start.dtype), metrics, jnp.zeros((len(ADAGRAD), len(start)), start.dtype)
        )

    def step(self, region: Region, gauge: Gauge, excesses: Array, gradients: Array) -> "Ladders":
        """Each member steps on its own gradient, but never much further than would use up its own excess."""
        stiffness, split, dtype = gauge.stiffness(), len(NEWTON), gradients.dtype
        gradients = jnp.where(stiffness > 0, gradients, 0)

        def newton(
            setting: Array, point: Array, metric: Metric, excess: Array, gradient: Array
        ) -> tuple[Array, Metric]:
            metric, point = metric.revise(stiffness / setting[0], point)
            weight = ratio(jnp.ones_like(excess), setting[1] * (excess + 0.3 * gauge.excess))
            metric, direction, growth = metric.absorb(weight, gradient)
            longest = ratio(2 * excess + gauge.excess / 2, dot(gradient, direction))
            return point - jnp.clip(longest, 0, 1 / growth) * direction, metric

        def adagrad(
            rate: Array, point: Array, squares: Array, excess: Array, gradient: Array
        ) -> tuple[Array, Array]:
            squares = add_unbiased(squares, gradient**2, gauge.rounds)
            step = rate * jnp.sqrt(ratio(gauge.first_excess, stiffness)) * ratio(gradient, jnp.sqrt(squares))
            return point - ratio(excess, excess + dot(gradient, step)) * step, squares

        first, metrics = jax.vmap(newton)(
            jnp.array(NEWTON, dtype), self.points[:split], self.metrics, excesses[:split], gradients[:split]
        )
        second, squares = jax.vmap(adagrad)(
            jnp.array(ADAGRAD, dtype), self.points[split:], self.squares, excesses[split:], gradients[split:]
        )
        return Ladders(jax.vmap(region.project)(jnp.concatenate([first, second])), metrics, squares)
