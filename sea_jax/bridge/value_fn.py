"""The loss that `to_optax` gives its learner when `update` is passed optax's keyword `value_fn`.

Without that keyword the learner gets a linear loss, which has the same gradient everywhere. With
it, a learner that takes gradients at several points gets the true ones. `to_optax` asks
`is_wanted`, makes the loss with `as_loss`, and adjusts it with `after_chain`.
"""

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

# A learner that inherits all of these from `Algorithm` takes one gradient, at its own point.
_METHODS_THAT_SEE_THE_LOSS = ("query", "query_with_hint", "update")


def is_wanted(learner: Learner, params: optax.Params) -> bool:
    """Return whether the learner could tell the loss from its gradient, and can be given it.

    Raises:
        ValueError: If the learner declares several queries, but some parameters are masked.
    """
    nodes = jax.tree.leaves(params, is_leaf=is_masked)
    if any(is_masked(node) for node in nodes):
        if learner.queries != 1:
            raise ValueError(
                "value_fn needs all the parameters, "
                "so it cannot be used under optax.masked or partition"
            )
        return False

    for name in _METHODS_THAT_SEE_THE_LOSS:
        if getattr(type(learner), name, None) is not getattr(Algorithm, name):
            return True
    return False


def as_loss(
    value_fn: Callable[..., Array],
    extras: dict[str, object],
    model: optax.Params,
    params: optax.Params,
) -> Loss:
    """Return `value_fn` as a function of the trained parameters in one vector.

    Args:
        value_fn: The user's loss, as a function of a tree like `model`.
        extras: The other keywords that `update` was passed, such as a batch.
        model: The whole tree that `update` was passed.
        params: The part of `model` that is trained, with None for the rest.
    """
    keywords = _keywords_for(value_fn, extras)

    def trained_or_fixed(trained_leaf: Array | None, model_leaf: object) -> object:
        return model_leaf if trained_leaf is None else trained_leaf

    def loss(x: Array) -> Array:
        trained = typed(to_tree(x, params), params)
        whole = jax.tree.map(trained_or_fixed, trained, model, is_leaf=is_none)
        return value_fn(whole, **keywords)

    return loss


def _keywords_for(value_fn: Callable[..., Array], extras: dict[str, object]) -> dict[str, object]:
    """Return those of `extras` that `value_fn` is passed, as in optax's line searches.

    They are the ones that it names. If it takes `**keywords`, it also gets all the others but
    `value` and `grad`, which are meant for a line search.
    """
    _, *parameters = inspect.signature(value_fn).parameters.values()  # the first is for the tree
    names = {parameter.name for parameter in parameters}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        names |= extras.keys() - {"value", "grad"}
    return {name: value for name, value in extras.items() if name in names}


def after_chain(loss: Loss, here: Array, gradient: Array, rounding: float) -> Loss:
    """Change the loss so that its gradient at `here` is the one that came down the optax chain.

    If the chain only rescaled the gradient, as clipping its norm does, the loss is rescaled.
    Otherwise, as with weight decay, it gains a linear term. Either way it stays convex if it was.

    Args:
        loss: The user's loss.
        here: The current parameters, of shape (d,).
        gradient: What the earlier transformations made of the loss's gradient, of shape (d,).
        rounding: The relative difference up to which two vectors count as equal.
    """
    _, raw_gradient = value_and_gradient(loss, here)

    # The non-negative multiple of the raw gradient that is nearest to the chain's.
    projection = ratio(dot(gradient, raw_gradient), dot(raw_gradient, raw_gradient))
    multiple = jnp.maximum(projection, 0)
    residual = gradient - multiple * raw_gradient
    is_parallel = norm(residual) <= rounding * norm(gradient)
    has_other_length = jnp.abs(multiple - 1) > rounding
    factor = jnp.where(is_parallel & has_other_length & (norm(raw_gradient) > 0), multiple, 1)

    is_rescaled = is_parallel & (factor != 1)
    is_unchanged = norm(gradient - raw_gradient) <= rounding * norm(raw_gradient)
    linear_term = jnp.where(is_rescaled | is_unchanged, 0, gradient - raw_gradient)

    def changed_loss(x: Array) -> Array:
        return factor * loss(x) + dot(linear_term, x - here)

    return changed_loss
