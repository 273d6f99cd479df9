"""Running sums over a stream, from which the best fixed point can be found."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._numerics import Sum, cast
from sea_jax.envs.base import Environment
from sea_jax.envs.dataset import Dataset
from sea_jax.losses import Averageable, value_and_gradient
from sea_jax.supervised import Example


def _is_sum(node: Any) -> bool:
    return isinstance(node, Sum)


def mean(sums: Any, rounds: int) -> Any:
    """Each `Sum` in a tree, divided by the rounds, in float64 on the host."""
    return jax.tree.map(
        lambda total: (np.asarray(total.value, float) + np.asarray(total.lost)) / rounds, sums, is_leaf=_is_sum
    )


class Coefficients(NamedTuple):
    """The summed leaves of an `Averageable` loss."""

    sums: Any

    def plus(self, loss: Any, point: Array) -> "Coefficients":
        return Coefficients(jax.tree.map(Sum.plus, self.sums, cast(loss, point.dtype), is_leaf=_is_sum))


class Counts(NamedTuple):
    """How much weight each row of a data set has had."""

    rows: Any

    def plus(self, loss: Any, point: Array) -> "Counts":
        return Counts(self.rows.at[loss.row].add(1) if isinstance(loss, Example) else self.rows.plus(loss.weights))

    def shares(self, rounds: int) -> np.ndarray:
        return mean(self.rows, rounds) if _is_sum(self.rows) else np.asarray(self.rows) / rounds


class Probe(NamedTuple):
    """The summed value and gradient at one point. It serves any loss, at one pass over the stream a point."""

    value: Sum
    gradient: Sum

    def plus(self, loss: Any, point: Array) -> "Probe":
        value, gradient = value_and_gradient(loss, point)
        return Probe(self.value.plus(value), self.gradient.plus(gradient))


def empty(env: Environment, loss: Any, x0: Array) -> Coefficients | Counts | Probe:
    """The cheapest tally that suits losses like `loss`."""
    if isinstance(loss, Averageable):
        return Coefficients(jax.tree.map(lambda leaf: Sum.zero(x0.dtype, jnp.shape(leaf)), loss))
    if type(env) is Dataset:
        shape = env.targets.shape
        return Counts(jnp.zeros(shape, jnp.int32) if isinstance(loss, Example) else Sum.zero(x0.dtype, shape))
    return Probe(Sum.zero(x0.dtype), Sum.zero(x0.dtype, x0.shape))
