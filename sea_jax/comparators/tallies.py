"""Running sums over a stream, from which the best fixed point can be found."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import Sum, cast
from sea_jax.envs.base import Environment
from sea_jax.envs.dataset import Dataset
from sea_jax.losses import Averageable, Loss, value_and_gradient
from sea_jax.losses.examples import Example, Examples


def _is_sum(node: object) -> bool:
    return isinstance(node, Sum)


@np.errstate(invalid="ignore")  # a sum that overflowed shows in the status
def mean(sums: Any, rounds: int) -> Any:
    """Each `Sum` in a tree, divided by the rounds, in float64 on the host."""
    return jax.tree.map(
        lambda total: (np.asarray(total.value, float) + np.asarray(total.lost)) / rounds,
        sums,
        is_leaf=_is_sum,
    )


class Coefficients(NamedTuple):
    """The summed leaves of an `Averageable` loss."""

    sums: Averageable  # with a `Sum` for each leaf

    def plus(self, loss: Loss, point: Array) -> "Coefficients":
        return Coefficients(
            jax.tree.map(Sum.plus, self.sums, cast(loss, point.dtype), is_leaf=_is_sum)
        )


class Counts(NamedTuple):
    """How much weight each row of a data set has had."""

    rows: Array | Sum

    def plus(self, loss: Loss, point: Array) -> "Counts":
        if isinstance(self.rows, Sum):
            assert isinstance(loss, Examples)
            return Counts(self.rows.plus(jnp.asarray(loss.weights)))
        assert isinstance(loss, Example)
        return Counts(self.rows.at[loss.row].add(1))

    def shares(self, rounds: int) -> np.ndarray:
        return mean(self.rows, rounds) if _is_sum(self.rows) else np.asarray(self.rows) / rounds


class ValueAndGradient(NamedTuple):
    """The summed value and gradient at one point. It serves any loss, at one pass over the stream a point."""

    value: Sum
    gradient: Sum
    size: Sum  # of each entry of the gradient

    def plus(self, loss: Loss, point: Array) -> "ValueAndGradient":
        value, gradient = value_and_gradient(loss, point)
        return ValueAndGradient(
            self.value.plus(value), self.gradient.plus(gradient), self.size.plus(jnp.abs(gradient))
        )


Tally = Coefficients | Counts | ValueAndGradient


def empty(env: Environment, loss: Loss, x0: Array) -> Tally:
    """The cheapest tally that suits losses like `loss`."""
    if isinstance(loss, Averageable):
        return Coefficients(jax.tree.map(lambda leaf: Sum.zero(x0.dtype, jnp.shape(leaf)), loss))
    if type(env) is Dataset:
        shape = env.targets.shape
        return Counts(
            jnp.zeros(shape, jnp.int32) if isinstance(loss, Example) else Sum.zero(x0.dtype, shape)
        )
    return ValueAndGradient(
        Sum.zero(x0.dtype), Sum.zero(x0.dtype, x0.shape), Sum.zero(x0.dtype, x0.shape)
    )
