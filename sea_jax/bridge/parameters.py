"""Trees of parameters as training loops pass them: abstract, sharded, masked, or mixed with other things."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import DTypeLike


def is_none(node: object) -> bool:
    return node is None


def is_masked(node: object) -> bool:
    return isinstance(node, optax.MaskedNode)


def is_real(leaf: object) -> bool:
    return isinstance(leaf, float) or (
        hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
    )


def size(tree: optax.Params) -> int:
    return sum(math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(tree))


def concrete(params: optax.Params) -> optax.Params:
    """With zeros for the leaves that are only a shape and a dtype."""
    return jax.tree.map(
        lambda leaf: jnp.zeros_like(leaf) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf,
        params,
    )


def working_dtype(params: optax.Params) -> DTypeLike:
    wide = any(jnp.result_type(leaf) == np.float64 for leaf in jax.tree.leaves(params))
    return jnp.float64 if wide else jnp.float32


def rounding(tree: optax.Params) -> float:
    """The relative difference that rounding can explain."""
    dtypes = [jnp.result_type(leaf) for leaf in jax.tree.leaves(tree) if is_real(leaf)]
    return max([1e-5, *(2 * float(jnp.finfo(dtype).eps) for dtype in dtypes)])


def _laid_out(array: Array, spec: PartitionSpec, like: Array) -> Array:
    """Along explicit mesh axes, arrays must be moved by hand. Along automatic ones, the compiler does it."""
    sharding = jax.typeof(like).sharding
    return (
        jax.sharding.reshard(array, NamedSharding(sharding.mesh, spec))
        if any(sharding.spec)
        else array
    )


def to_vector(tree: optax.Params, dtype: DTypeLike) -> Array:
    """All the leaves, end to end, on every device."""
    leaves = [jnp.asarray(leaf, dtype) for leaf in jax.tree.leaves(tree)]
    return jnp.concatenate([_laid_out(leaf, PartitionSpec(), leaf).ravel() for leaf in leaves])


def to_tree(vector: Array, like: optax.Params) -> optax.Params:
    """The inverse of `to_vector`, with the shapes and the shardings of `like`."""
    leaves, structure = jax.tree.flatten(like)
    parts = jnp.split(vector, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    return jax.tree.unflatten(
        structure,
        [
            _laid_out(part.reshape(np.shape(leaf)), jax.typeof(leaf).sharding.spec, leaf)
            for part, leaf in zip(parts, leaves, strict=True)
        ],
    )


def typed(tree: optax.Params, like: optax.Params) -> optax.Params:
    return jax.tree.map(lambda leaf, model: jnp.asarray(leaf, jnp.result_type(model)), tree, like)


def filled(name: str, tree: optax.Params, params: optax.Params) -> optax.Params:
    """`tree` with zeros where it has None for a parameter, and None where `params` has."""

    def fill(path: jax.tree_util.KeyPath, param: Array | None, leaf: Array | None) -> Array | None:
        if param is None:
            return None
        if leaf is not None and np.shape(leaf) != np.shape(param):
            raise ValueError(
                f"{name}{jax.tree_util.keystr(path)} has shape {np.shape(leaf)}, not {np.shape(param)}"
            )
        return jnp.zeros_like(param) if leaf is None else leaf

    return jax.tree.map_with_path(fill, params, tree, is_leaf=is_none)


def where_given(steps: optax.Updates, gradients: optax.Updates) -> optax.Updates:
    """`steps`, with None for the parameters that had no gradient."""
    return jax.tree.map(lambda step, given: None if given is None else step, steps, gradients)


def trained(params: optax.Params, gradients: optax.Updates, dim: int) -> optax.Params:
    """The part of `params` that `init` was given, which had `dim` numbers, with None for the rest.

    An Equinox model is passed whole, with its activations, its dropout rates and perhaps its frozen layers.
    """
    rules: list[Callable[[Any, Any], bool]] = [
        lambda param, gradient: is_real(param),
        lambda param, gradient: (
            is_real(param) and (gradient is not None or not isinstance(param, float))
        ),
        lambda param, gradient: is_real(param) and gradient is not None,
    ]
    for rule in rules:
        part = jax.tree.map(
            lambda param, gradient: param if rule(param, gradient) else None, params, gradients
        )  # noqa: B023
        if size(part) == dim:
            return part
    raise ValueError(
        f"the state was made for {dim:,} parameters, but there are gradients for {size(gradients):,}"
    )


class Outline:
    """What `optax.tree_map_params` is told of a learner's state.

    It calls `init` on a stand-in for the parameters, and needs the real state's structure back. That can depend on
    how many they are, so it is noted whenever `init` sees real ones. Failing that, the state counts as one leaf.
    """

    def __init__(self) -> None:
        self._seen: set[Any] = set()

    @staticmethod
    def is_wanted(params: optax.Params) -> bool:
        return type(params).__name__ == "_ParamsPlaceholder"

    def note(self, state: optax.OptState) -> None:
        self._seen.add(jax.tree.structure(state))

    def state(self) -> optax.OptState:
        structure = next(iter(self._seen)) if len(self._seen) == 1 else jax.tree.structure(0)
        return structure.unflatten([np.zeros(())] * structure.num_leaves)
