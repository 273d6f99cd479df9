"""Pytrees as named host arrays, for checkpoint files and for other processes.

`to_arrays` names each leaf by its path, such as "carry/learner/point". `from_arrays` builds the
tree again, and follows the `migrates` declarations of its classes if they have changed since.
"""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sea_jax._compat.migrations import Outdated, history
from sea_jax._core.pytree import is_pytree
from sea_jax.results.archive import Arrays

T = TypeVar("T")


def to_arrays(prefix: str, tree: object) -> Arrays:
    """The tree's leaves as NumPy arrays, each under `prefix` and its path."""
    arrays = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        arrays[f"{prefix}/{_path_name(path)}"] = _leaf_to_array(leaf)
    return arrays


def from_arrays(prefix: str, arrays: Arrays, like: T) -> T:
    """The arrays under `prefix`, as a tree with the structure, shapes and dtypes of `like`.

    Raises:
        Outdated: If they do not fit it, and no migration says how to make them.
    """
    return _Restorer(prefix, arrays).restore(prefix, like)


def _path_name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def _is_key(leaf: jax.Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _leaf_to_array(leaf: jax.Array) -> np.ndarray:
    if _is_key(leaf):
        leaf = jax.random.key_data(leaf)
    array = np.array(leaf)
    if array.dtype.kind == "V":  # such as bfloat16, which .npy lacks
        return array.astype(np.float32)
    return array


def _array_to_leaf(path: str, array: np.ndarray, like: jax.Array) -> np.ndarray | jax.Array:
    """Undo `_leaf_to_array`, and check the shape."""
    leaf: np.ndarray | jax.Array
    if _is_key(like):
        implementation = jax.random.key_impl(jnp.zeros((), like.dtype))
        leaf = jax.random.wrap_key_data(jnp.asarray(array), impl=implementation)
    else:
        leaf = array.astype(like.dtype)
    if leaf.shape != like.shape:
        raise Outdated(f"its {path} has shape {leaf.shape}, not {like.shape}")
    return leaf


class _Restorer:
    """Builds a tree from the arrays under one prefix, a node at a time."""

    def __init__(self, prefix: str, arrays: Arrays) -> None:
        self._arrays = arrays
        # The paths of the stored leaves, and of all the nodes above them.
        self._stored_paths = set()
        for name in arrays:
            if name.startswith(f"{prefix}/"):
                parts = name.split("/")
                for depth in range(1, len(parts) + 1):
                    self._stored_paths.add("/".join(parts[:depth]))

    def restore(self, path: str, like: Any) -> Any:
        """The leaf or the subtree that is stored at `path`."""
        if not is_pytree(like):
            if path not in self._arrays:
                raise Outdated(f"{path} is no longer of the same kind")
            return _array_to_leaf(path, self._arrays[path], like)

        # Flatten this node alone.
        children, structure = jax.tree.flatten_with_path(
            like, is_leaf=lambda node: node is not like
        )
        fields = {_path_name(key): child for key, child in children}
        migrations = history(type(like))

        restored = {}
        for name, child in fields.items():
            stored_path = self._first_stored(path, migrations.names(name))
            if stored_path is not None:
                restored[name] = self.restore(stored_path, child)
            elif not jax.tree.leaves(child):  # such as None, of which nothing is stored
                restored[name] = child

        # Fields that were added since come last, as they may be worked out from the others.
        missing = [name for name in fields if name not in restored]
        for name in missing:
            if name not in migrations.added:
                raise Outdated(f"it has no {path}/{name}")
            restored[name] = _added_field(migrations.added[name], dict(restored), fields[name])
        return jax.tree.unflatten(structure, [restored[name] for name in fields])

    def _first_stored(self, parent: str, names: list[str]) -> str | None:
        """The path of the first of a field's present and former names that is stored."""
        for name in names:
            path = f"{parent}/{name}"
            if path in self._stored_paths:
                return path
        return None


def _added_field(rule: object, other_fields: dict[str, object], like: T) -> T:
    """A field that the stored tree lacks, from a value or from a function of the other fields.

    Each leaf of that value fills every leaf of the part of `like` that lies in its place.
    """
    value = rule(other_fields) if callable(rule) else rule

    def fill_subtree(filling: object, subtree: object) -> object:
        def fill_leaf(leaf: jax.Array) -> np.ndarray:
            return np.array(np.broadcast_to(np.asarray(filling), leaf.shape), leaf.dtype)

        return jax.tree.map(fill_leaf, subtree)

    return jax.tree.map(fill_subtree, value, like)
