"""Pytrees as named host arrays, for checkpoints and for other processes."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sea_jax._compat.migrations import Outdated, history
from sea_jax._core.pytree import is_pytree
from sea_jax.results.archive import Arrays

T = TypeVar("T")


def _is_key(leaf: jax.Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def to_arrays(prefix: str, tree: object) -> Arrays:
    def plain(leaf: jax.Array) -> np.ndarray:
        array = np.array(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
        return (
            array.astype(np.float32) if array.dtype.kind == "V" else array
        )  # .npy has no bfloat16

    return {
        f"{prefix}/{_name(path)}": plain(leaf) for path, leaf in jax.tree.leaves_with_path(tree)
    }


def from_arrays(prefix: str, arrays: Arrays, like: T) -> T:
    """The arrays in the structure, shapes and dtypes of `like`, through the migrations of its classes."""
    keys = [key for key in arrays if key.startswith(f"{prefix}/")]
    stored = {key[:end] for key in keys for end, letter in enumerate(f"{key}/") if letter == "/"}

    def restore(path: str, model: Any) -> Any:
        if not is_pytree(model):
            if path not in arrays:
                raise Outdated(f"{path} is no longer of the same kind")
            return _fitted(path, arrays[path], model)
        children, structure = jax.tree.flatten_with_path(
            model, is_leaf=lambda node: node is not model
        )
        fields, past = {_name(key): child for key, child in children}, history(type(model))
        found = {}
        for name, child in fields.items():
            paths = [f"{path}/{old}" for old in past.names(name) if f"{path}/{old}" in stored]
            if paths or not jax.tree.leaves(child):
                found[name] = restore(paths[0], child) if paths else child
        for name in [name for name in fields if name not in found]:
            if name not in past.added:
                raise Outdated(f"it has no {path}/{name}")
            found[name] = _filled(past.added[name], dict(found), fields[name])
        return jax.tree.unflatten(structure, [found[name] for name in fields])

    return restore(prefix, like)


def _fitted(path: str, array: np.ndarray, model: jax.Array) -> np.ndarray | jax.Array:
    leaf: np.ndarray | jax.Array
    if _is_key(model):
        leaf = jax.random.wrap_key_data(
            jnp.asarray(array), impl=jax.random.key_impl(jnp.zeros((), model.dtype))
        )
    else:
        leaf = array.astype(model.dtype)
    if leaf.shape != model.shape:
        raise Outdated(f"its {path} has shape {leaf.shape}, not {model.shape}")
    return leaf


def _filled(rule: object, others: dict[str, object], model: T) -> T:
    """An added field, from a number or from a function of the other fields."""
    value = rule(others) if callable(rule) else rule

    def spread(value: object, model: object) -> object:
        return jax.tree.map(
            lambda leaf: np.array(np.broadcast_to(np.asarray(value), leaf.shape), leaf.dtype), model
        )

    return jax.tree.map(spread, value, model)
