"""`averaged_params`, `autoscale_rates` and `optax_status`, which read our optimisers' states.

They find those states at any depth in a larger one, such as that of `optax.chain`, and however
Flax has wrapped their leaves.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import jax
import numpy as np
import optax
from jax import Array
from jax.tree_util import GetAttrKey, KeyPath, keystr

from sea_jax.bridge.autoscale import AutoscaleState
from sea_jax.bridge.parameters import is_none, typed
from sea_jax.bridge.to_optax import LearnerState
from sea_jax.status import Status

T = TypeVar("T")


def averaged_params(opt_state: optax.OptState, params: optax.Params) -> optax.Params:
    """The mean of the iterates so far, with the shapes and dtypes of `params`, for evaluation.

    It needs `to_optax(learner, average=True)`, at any depth in `opt_state`. Masked leaves, and any
    others that are not trained, come from `params`.

    >>> optimiser, params = sea.to_optax(sea.KT(1.0), average=True), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.ones(1), optimiser.init(params), params)
    >>> sea.averaged_params(state, params).tolist()
    [-0.5]
    """
    # Under `optax.partition` there may be several states, each with the means of some leaves.
    means = {}
    for state in _find_states(opt_state):
        if isinstance(state, LearnerState):
            for path, mean in jax.tree.leaves_with_path(state.average):
                means[_leaf_name(path)] = mean
    if not means:
        raise ValueError("no average was kept: pass average=True to sea.to_optax")

    param_names = {_leaf_name(path) for path, _ in jax.tree.leaves_with_path(params)}
    missing = means.keys() - param_names
    if missing:
        raise ValueError(
            f"params is not the tree that was trained: it has no leaf params{min(missing)}"
        )

    def mean_or_param(path: KeyPath, param: Array) -> Array:
        name = _leaf_name(path)
        if name in means:
            return typed(means[name], param)
        return param

    return jax.tree.map_with_path(mean_or_param, params)


def autoscale_rates(opt_state: optax.OptState) -> optax.Params:
    """The learning rates that `autoscale` applied in its last update, with its schedule included.

    They are a tree like the parameters, with a scalar for each leaf, and None for a leaf that
    `autoscale` does not train. It finds the state at any depth in `opt_state`, and works under
    `jit`. Before the first update, the rates are 0.

    >>> import optax
    >>> optimiser = optax.chain(optax.clip_by_global_norm(1.0), sea.autoscale(schedule=0.5))
    >>> params = {"w": jnp.full(3, 2.0)}
    >>> _, state = optimiser.update(params, optimiser.init(params), params)
    >>> round(float(sea.autoscale_rates(state)["w"]), 6)
    0.001
    """
    states = [state for state in _states_within(opt_state) if isinstance(state, AutoscaleState)]
    if not states:
        raise ValueError("opt_state holds no state of sea.autoscale")

    def only_rate(*rates: Array | None) -> Array | None:
        given = [rate for rate in rates if rate is not None]
        if len(given) > 1:
            raise ValueError(
                "opt_state holds several states of sea.autoscale for one leaf: pass only one"
            )
        return given[0] if given else None

    # Under `optax.partition` there may be several states, each with the rates of some leaves.
    trees = [_rates_by_leaf(state) for state in states]
    return jax.tree.map(only_rate, *trees, is_leaf=is_none)


def _rates_by_leaf(state: AutoscaleState) -> optax.Params:
    """Return one state's rates, with None for the leaves that are masked from it."""
    rates = _unwrapped(state.rates._replace(learner=None)).applied()
    leaves, structure = jax.tree.flatten(_unwrapped(state.anchor))
    tree = jax.tree.unflatten(structure, [rates[..., index] for index in range(len(leaves))])

    def is_masked(node: object) -> bool:
        return isinstance(node, optax.MaskedNode)

    return jax.tree.map(lambda rate: None if is_masked(rate) else rate, tree, is_leaf=is_masked)


def _unwrapped(tree: T) -> T:
    """Take the arrays out of any of nnx's variables."""

    def is_variable(node: object) -> bool:
        return hasattr(type(node), "get_metadata")

    def value_of(node: Any) -> Any:
        return node.get_value() if is_variable(node) else node

    return jax.tree.map(value_of, tree, is_leaf=is_variable)


def optax_status(opt_state: optax.OptState) -> Status:
    """The flags raised by every `to_optax` and `autoscale` in `opt_state`, as one `Status`.

    Call it outside `jit`.

    >>> optimiser, params = sea.to_optax(sea.KT(lipschitz=1.0)), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.array([5.0]), optimiser.init(params), params)
    >>> sea.optax_status(state)
    <Status.LIPSCHITZ: 2>
    """
    # Flax may have wrapped a state's flags, and `vmap` may have given them axes.
    leaves = jax.tree.leaves([state.flags for state in _find_states(opt_state)])
    all_flags = np.concatenate([np.asarray(leaf).ravel() for leaf in leaves])
    return Status(int(np.bitwise_or.reduce(all_flags)))


def _find_states(opt_state: optax.OptState) -> list[LearnerState | AutoscaleState]:
    """Return every state of `to_optax` or `autoscale` in `opt_state`, which must hold one."""
    states = list(_states_within(opt_state))
    if not states:
        raise ValueError("opt_state holds no state of sea.to_optax or sea.autoscale")
    return states


def _states_within(tree: optax.OptState) -> Iterator[LearnerState | AutoscaleState]:
    for node in jax.tree.leaves(tree, is_leaf=_is_our_state):
        if _is_our_state(node):
            yield node
        if isinstance(node, AutoscaleState):
            yield from _states_within(node.base)


def _is_our_state(node: object) -> bool:
    return isinstance(node, LearnerState | AutoscaleState)


def _leaf_name(path: KeyPath) -> str:
    """Name a leaf by its path, in the same way whether or not an nnx variable wraps it."""
    if path and path[-1] == GetAttrKey("value"):
        path = path[:-1]
    return keystr(path)
