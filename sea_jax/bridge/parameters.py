"""Tools for trees of parameters, for `to_optax` and `autoscale`.

Training loops pass such trees in many forms, all of which must work:

- abstract, with `jax.ShapeDtypeStruct` for leaves;
- sharded over devices;
- masked, with `optax.MaskedNode` in place of some leaves, or with None for a missing gradient;
- mixed with other things, as a whole Equinox model is.
"""

import functools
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

_LEAST_ROUNDING = 1e-5


def is_none(node: object) -> bool:
    return node is None


def is_masked(node: object) -> bool:
    return isinstance(node, optax.MaskedNode)


def is_real(leaf: object) -> bool:
    """Return whether it is a Python float or an array of floats."""
    if isinstance(leaf, float):
        return True
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)


def size(tree: optax.Params) -> int:
    """Return how many numbers all the leaves hold."""
    return sum(math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(tree))


def concrete(params: optax.Params) -> optax.Params:
    """Put zeros in place of the leaves that are only a shape and a dtype."""

    def zeros_if_abstract(leaf: Any) -> Any:
        return jnp.zeros_like(leaf) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf

    return jax.tree.map(zeros_if_abstract, params)


# Dtypes.


def working_dtype(params: optax.Params) -> DTypeLike:
    """Return the dtype to compute in: float64 if any leaf has that, and otherwise float32."""
    has_float64 = any(jnp.result_type(leaf) == np.float64 for leaf in jax.tree.leaves(params))
    return jnp.float64 if has_float64 else jnp.float32


def rounding(tree: optax.Params) -> float:
    """Return the relative difference that rounding can explain, in the coarsest leaf's dtype."""
    tolerance = _LEAST_ROUNDING
    for leaf in jax.tree.leaves(tree):
        if is_real(leaf):
            epsilon = float(jnp.finfo(jnp.result_type(leaf)).eps)
            tolerance = max(tolerance, 2 * epsilon)
    return tolerance


def typed(tree: optax.Params, like: optax.Params) -> optax.Params:
    """Cast each leaf of `tree` to the dtype of the same leaf of `like`."""

    def cast_leaf(leaf: Array, like_leaf: Array) -> Array:
        return jnp.asarray(leaf, jnp.result_type(like_leaf))

    return jax.tree.map(cast_leaf, tree, like)


# Between a tree and one vector.


def to_vector(tree: optax.Params, dtype: DTypeLike) -> Array:
    """Return all the leaves end to end, as one vector of which every device has a copy."""
    parts = []
    for leaf in jax.tree.leaves(tree):
        array = jnp.asarray(leaf, dtype)
        replicated = _reshard(array, PartitionSpec(), like=array)
        parts.append(replicated.ravel())
    return jnp.concatenate(parts)


def to_tree(vector: Array, like: optax.Params) -> optax.Params:
    """Undo `to_vector`. The leaves get the shapes and shardings of `like`, but not its dtypes."""
    like_leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.size(leaf) for leaf in like_leaves])
    parts = jnp.split(vector, ends[:-1])

    leaves = []
    for part, like_leaf in zip(parts, like_leaves, strict=True):
        shaped = part.reshape(np.shape(like_leaf))
        spec = jax.typeof(like_leaf).sharding.spec
        leaves.append(_reshard(shaped, spec, like=like_leaf))
    return jax.tree.unflatten(structure, leaves)


def _reshard(array: Array, spec: PartitionSpec, like: Array) -> Array:
    """Lay `array` out as `spec` says on the mesh of `like`, if that is sharded along explicit axes.

    Along explicit mesh axes, arrays must be moved by hand. Along automatic ones, the compiler does
    it.
    """
    sharding = jax.typeof(like).sharding
    if not any(sharding.spec):
        return array
    return jax.sharding.reshard(array, NamedSharding(sharding.mesh, spec))


# Leaves that are missing, or are not trained.


def filled(name: str, tree: optax.Params, params: optax.Params) -> optax.Params:
    """Return `tree` with zeros where it has None for a parameter, and None where `params` has.

    Raises:
        ValueError: If a leaf's shape is not its parameter's. The message calls the tree `name`.
    """

    def fill(path: jax.tree_util.KeyPath, param: Array | None, leaf: Array | None) -> Array | None:
        if param is None:
            return None
        if leaf is None:
            return jnp.zeros_like(param)
        if np.shape(leaf) != np.shape(param):
            leaf_name = name + jax.tree_util.keystr(path)
            raise ValueError(f"{leaf_name} has shape {np.shape(leaf)}, not {np.shape(param)}")
        return leaf

    return jax.tree.map_with_path(fill, params, tree, is_leaf=is_none)


def where_given(steps: optax.Updates, gradients: optax.Updates) -> optax.Updates:
    """Return `steps`, with None for the parameters that had no gradient."""

    def step_or_none(step: Array, gradient: Array | None) -> Array | None:
        return None if gradient is None else step

    return jax.tree.map(step_or_none, steps, gradients)


def trained(params: optax.Params, gradients: optax.Updates, dim: int) -> optax.Params:
    """Return the part of `params` that `init` was given, with None for the rest.

    An Equinox model is passed whole, with its activations, its dropout rates and perhaps its frozen
    layers. All that is known of the part is that it had `dim` numbers. So three rules are tried,
    from the one that keeps most to the one that keeps least.
    """
    for rule in (_is_any_float, _is_array_or_has_gradient, _is_float_with_gradient):
        part = jax.tree.map(functools.partial(_keep_if, rule), params, gradients)
        if size(part) == dim:
            return part
    raise ValueError(
        f"the state was made for {dim:,} parameters, "
        f"but there are gradients for {size(gradients):,}"
    )


def _keep_if(rule: Callable[[Any, Any], bool], param: Any, gradient: Any) -> Any:
    return param if rule(param, gradient) else None


def _is_any_float(param: Any, gradient: Any) -> bool:
    return is_real(param)


def _is_array_or_has_gradient(param: Any, gradient: Any) -> bool:
    """This leaves out Python floats that have no gradient, such as dropout rates."""
    return is_real(param) and (gradient is not None or not isinstance(param, float))


def _is_float_with_gradient(param: Any, gradient: Any) -> bool:
    """This leaves out frozen layers too."""
    return is_real(param) and gradient is not None


class Outline:
    """Remembers the structure of a learner's state, for `optax.tree_map_params`.

    That function calls an optimiser's `init` on a stand-in for the parameters, and needs the real
    state's structure back. A learner cannot start from the stand-in, and the structure of its state
    can depend on how many parameters there are. So `init` notes the structure whenever it sees real
    parameters, and answers from here when it sees the stand-in.
    """

    def __init__(self) -> None:
        self._structures: set[Any] = set()

    @staticmethod
    def is_wanted(params: optax.Params) -> bool:
        """Return whether `params` is optax's stand-in, whose class is private."""
        return type(params).__name__ == "_ParamsPlaceholder"

    def note(self, state: optax.OptState) -> None:
        """Remember the structure of a real state."""
        self._structures.add(jax.tree.structure(state))

    def state(self) -> optax.OptState:
        """Return zeros in the noted structure, or one leaf if none or several have been noted."""
        if len(self._structures) != 1:
            return np.zeros(())
        (structure,) = self._structures
        return structure.unflatten([np.zeros(())] * structure.num_leaves)
