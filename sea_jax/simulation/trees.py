"""Pytrees as named host arrays, for checkpoints and for other processes."""

from typing import Any

import jax
import numpy as np


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _name(prefix: str, path: Any) -> str:
    return f"{prefix}/{jax.tree_util.keystr(path, simple=True, separator='/')}"


def to_arrays(prefix: str, tree: Any) -> dict[str, np.ndarray]:
    def plain(leaf: Any) -> np.ndarray:
        array = np.array(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
        return array.astype(np.float32) if array.dtype.kind == "V" else array  # .npy has no bfloat16

    return {_name(prefix, path): plain(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def from_arrays(prefix: str, arrays: dict[str, np.ndarray], like: Any) -> Any:
    """The arrays in the structure and dtypes of `like`."""

    def restore(path: Any, model: Any) -> Any:
        if (name := _name(prefix, path)) not in arrays:
            raise ValueError(f"the saved state has no {name}: the learner or the environment has changed")
        if _is_key(model):
            return jax.random.wrap_key_data(jax.numpy.asarray(arrays[name]), impl=jax.random.key_impl(model))
        return arrays[name].astype(model.dtype)

    return jax.tree.map_with_path(restore, like)
