"""Reading our optimisers' states, wherever they lie in a larger one and however Flax has wrapped their leaves."""

from collections.abc import Iterator

import jax
import numpy as np
import optax
from jax import Array
from jax.tree_util import GetAttrKey, KeyPath, keystr

from sea_jax.bridge.autoscale import AutoscaleState
from sea_jax.bridge.parameters import typed
from sea_jax.bridge.to_optax import LearnerState
from sea_jax.status import Status


def _within(tree: optax.OptState) -> Iterator[LearnerState | AutoscaleState]:
    for node in jax.tree.leaves(
        tree, is_leaf=lambda node: isinstance(node, LearnerState | AutoscaleState)
    ):
        if isinstance(node, LearnerState | AutoscaleState):
            yield node
        if isinstance(node, AutoscaleState):
            yield from _within(node.base)


def _ours(opt_state: optax.OptState) -> list[LearnerState | AutoscaleState]:
    if not (found := list(_within(opt_state))):
        raise ValueError("opt_state holds no state of sea.to_optax or sea.autoscale")
    return found


def _name(path: KeyPath) -> str:
    """Without the last step, if that leads into an nnx variable."""
    return keystr(path[:-1] if path[-1:] == (GetAttrKey("value"),) else path)


def averaged_params(opt_state: optax.OptState, params: optax.Params) -> optax.Params:
    """The mean of the iterates so far, with the shapes and dtypes of `params`, for evaluation.

    It needs `to_optax(learner, average=True)`, at any depth in `opt_state`. Masked leaves, and any others that are
    not trained, come from `params`.

    >>> optimiser, params = sea.to_optax(sea.KT(1.0), average=True), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.ones(1), optimiser.init(params), params)
    >>> sea.averaged_params(state, params).tolist()
    [-0.5]
    """
    trees = [state.average for state in _ours(opt_state) if isinstance(state, LearnerState)]
    means = {_name(path): mean for tree in trees for path, mean in jax.tree.leaves_with_path(tree)}
    if not means:
        raise ValueError("no average was kept: pass average=True to sea.to_optax")
    if missing := means.keys() - {_name(path) for path, _ in jax.tree.leaves_with_path(params)}:
        raise ValueError(
            f"params is not the tree that was trained: it has no leaf params{min(missing)}"
        )

    def overlay(path: KeyPath, param: Array) -> Array:
        return typed(means[name], param) if (name := _name(path)) in means else param

    return jax.tree.map_with_path(overlay, params)


def optax_status(opt_state: optax.OptState) -> Status:
    """The flags raised by every `to_optax` and `autoscale` in `opt_state`, as one `Status`. Call it outside `jit`.

    >>> optimiser, params = sea.to_optax(sea.KT(lipschitz=1.0)), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.array([5.0]), optimiser.init(params), params)
    >>> sea.optax_status(state)
    <Status.LIPSCHITZ: 2>
    """
    flags = jax.tree.leaves([state.flags for state in _ours(opt_state)])
    return Status(
        int(np.bitwise_or.reduce(np.concatenate([np.ravel(np.asarray(each)) for each in flags])))
    )
