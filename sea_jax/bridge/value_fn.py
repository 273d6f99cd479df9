"""The loss that `to_optax` gives its learner, from optax's `value_fn`."""

import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core.numerics import dot, norm, ratio
from sea_jax.bridge.parameters import is_masked, is_none, to_tree, typed
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import Learner
from sea_jax.losses import Loss, value_and_gradient


def is_wanted(learner: Learner, params: optax.Params) -> bool:
    """Whether the learner could tell the loss from its gradient, and can be given it."""
    if any(map(is_masked, jax.tree.leaves(params, is_leaf=is_masked))):
        if learner.queries != 1:
            raise ValueError(
                "value_fn needs all the parameters, so it cannot be used under optax.masked or partition"
            )
        return False
    return not all(
        getattr(type(learner), name, None) is getattr(Algorithm, name)
        for name in ("query", "query_with_hint", "update")
    )


def _keywords(value_fn: Callable[..., Array], extras: dict[str, object]) -> dict[str, object]:
    """As in optax's line searches: those that it names, or with `**`, all but the search's own."""
    _, *parameters = inspect.signature(value_fn).parameters.values()
    names = {parameter.name for parameter in parameters}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        names |= extras.keys() - {"value", "grad"}
    return {name: value for name, value in extras.items() if name in names}


def as_loss(
    value_fn: Callable[..., Array],
    extras: dict[str, object],
    model: optax.Params,
    params: optax.Params,
) -> Loss:
    """`value_fn` as a function of `params` in one vector. `model` is `params` with whatever is not trained."""
    keywords = _keywords(value_fn, extras)

    def loss(x: Array) -> Array:
        moved = typed(to_tree(x, params), params)
        return value_fn(
            jax.tree.map(
                lambda new, old: old if new is None else new, moved, model, is_leaf=is_none
            ),
            **keywords,
        )

    return loss


def after_chain(loss: Loss, here: Array, gradient: Array, rounding: float) -> Loss:
    """The loss, changed so that its gradient at `here` is the one that came down the chain.

    If the chain only rescaled the gradient, as clipping its norm does, the loss is rescaled. Otherwise, as with
    weight decay, it gains a linear term. Either way it stays convex if it was.
    """
    own = value_and_gradient(loss, here)[1]
    factor = jnp.maximum(ratio(dot(gradient, own), dot(own, own)), 0)
    parallel = norm(gradient - factor * own) <= rounding * norm(gradient)
    factor = jnp.where(parallel & (jnp.abs(factor - 1) > rounding) & (norm(own) > 0), factor, 1)
    tilt = jnp.where(
        parallel & (factor != 1) | (norm(gradient - own) <= rounding * norm(own)), 0, gradient - own
    )
    return lambda x: factor * loss(x) + dot(tilt, x - here)
