"""Running sums over a stream, from which the best fixed point can be found.

Before a run, the engine passes over each seed's stream without the learner. It starts from `empty`
and calls the tally's `plus(loss, point)` in every round, in compiled code. `best.drawn` then makes
an objective of the tally. There are three kinds:

- `Coefficients`, for `Averageable` losses, and `Counts`, for the rows of a data set, describe the
  whole mean loss after one pass. They ignore the point's value.
- `ValueAndGradient` serves any loss, but needs a pass for each point that the search tries.
  Where it can, the engine keeps the draws instead (`engine/kept_losses.py`).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import Sum, cast
from sea_jax._core.random_streams import default_key
from sea_jax.envs.base import Environment
from sea_jax.envs.dataset import Dataset
from sea_jax.losses import Averageable, Loss, value_and_gradient
from sea_jax.losses.examples import Example, Examples

_MOST_VECTORS_IN_SMALL_LOSS = 8


def _is_sum(node: object) -> bool:
    return isinstance(node, Sum)


@np.errstate(invalid="ignore")  # a sum that overflowed shows in the status
def mean(sums: Any, rounds: int) -> Any:
    """Replace each `Sum` in a tree by its total divided by `rounds`, in float64 on the host."""

    def mean_of(total: Sum) -> np.ndarray:
        return (np.asarray(total.value, float) + np.asarray(total.lost)) / rounds

    return jax.tree.map(mean_of, sums, is_leaf=_is_sum)


class Coefficients(NamedTuple):
    """The summed leaves of an `Averageable` loss."""

    sums: Averageable  # with a `Sum` in place of each leaf

    @classmethod
    def zero(cls, like: Averageable, x0: Array) -> "Coefficients":
        return cls(jax.tree.map(lambda leaf: Sum.zero(x0.dtype, np.shape(leaf)), like))

    def plus(self, loss: Loss, point: Array) -> "Coefficients":
        terms = cast(loss, point.dtype)
        return Coefficients(jax.tree.map(Sum.plus, self.sums, terms, is_leaf=_is_sum))


class Counts(NamedTuple):
    """How much weight each row of a data set has had."""

    # Of shape (rows,): integers if each loss is one row, and a `Sum` if each weighs all the rows.
    rows: Array | Sum

    def plus(self, loss: Loss, point: Array) -> "Counts":
        if isinstance(self.rows, Sum):
            assert isinstance(loss, Examples)
            return Counts(self.rows.plus(jnp.asarray(loss.weights)))
        assert isinstance(loss, Example)
        return Counts(self.rows.at[loss.row].add(1))

    def shares(self, rounds: int) -> np.ndarray:
        """Return each row's mean weight over so many rounds, on the host."""
        if isinstance(self.rows, Sum):
            return mean(self.rows, rounds)
        return np.asarray(self.rows) / rounds


class ValueAndGradient(NamedTuple):
    """The summed value and gradient at one point."""

    value: Sum
    gradient: Sum
    size: Sum  # of the gradients' absolute values, which set the rounding error of their sum

    def plus(self, loss: Loss, point: Array) -> "ValueAndGradient":
        value, gradient = value_and_gradient(loss, point)
        return ValueAndGradient(
            value=self.value.plus(value),
            gradient=self.gradient.plus(gradient),
            size=self.size.plus(jnp.abs(gradient)),
        )


Tally = Coefficients | Counts | ValueAndGradient


def empty(env: Environment, loss: Loss, x0: Array) -> Tally:
    """Return the cheapest tally that suits losses like `loss`. `x0` gives d and the dtype."""
    dtype = x0.dtype
    if isinstance(loss, Averageable):
        return Coefficients.zero(loss, x0)
    if type(env) is Dataset:
        if isinstance(loss, Example):
            return Counts(jnp.zeros(env.targets.shape, jnp.int32))
        return Counts(Sum.zero(dtype, env.targets.shape))
    return ValueAndGradient(
        value=Sum.zero(dtype), gradient=Sum.zero(dtype, x0.shape), size=Sum.zero(dtype, x0.shape)
    )


def empty_if_small(env: Environment, state: object, x0: Array) -> Coefficients | None:
    """Return the tally for `Averageable` losses of a few vectors each, and None for any others.

    Such a tally adds little to a learner's round. `state` is the environment's first.
    """

    def first_loss() -> Averageable | None:
        loss = env.averageable(env.sample(state, default_key(), jnp.int32(1)))
        return loss if isinstance(loss, Averageable) else None

    shapes = jax.eval_shape(first_loss)
    if shapes is None:
        return None
    numbers = sum(leaf.size for leaf in jax.tree.leaves(shapes))
    if numbers > _MOST_VECTORS_IN_SMALL_LOSS * x0.size:
        return None
    return Coefficients.zero(shapes, x0)
