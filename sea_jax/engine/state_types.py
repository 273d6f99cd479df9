"""The types of a state: its structure, shapes and dtypes.

A compiled loop needs them to be the same in every round. `as_before` checks that, and `shapes`
gives the types from which a program is traced.
"""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def shapes(tree: object, sharding: jax.sharding.Sharding | None = None) -> Any:
    """The tree with each leaf replaced by its type, as a `jax.ShapeDtypeStruct`."""

    def type_of(leaf: Any) -> jax.ShapeDtypeStruct:
        if isinstance(leaf, int):
            leaf = jax.typeof(leaf)
        # An `int` field is weakly typed, as in Python, so that it widens nothing that it meets.
        is_weak = getattr(leaf, "weak_type", False)
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding, weak_type=is_weak)

    return jax.tree.map(type_of, tree)


def strong(leaf: Array) -> Array:
    """The array without a weak type, which would change in round 1 and compile the loop twice."""
    if getattr(leaf, "weak_type", False):
        return lax.convert_element_type(leaf, leaf.dtype)
    return leaf


def as_before(new: T, old: T) -> T:
    """Check that a state has kept its structure, shapes and dtypes through a round.

    Returns:
        `new`, with each weakly typed leaf promoted against its counterpart in `old`.

    Raises:
        TypeError: If anything else has changed. The message names the leaf.
    """
    require_same_structure("the state", new, old)
    return jax.tree.map_with_path(_leaf_as_before, old, new)


def _leaf_as_before(path: jax.tree_util.KeyPath, old: Array, new: Array) -> Array:
    dtype = jnp.result_type(new, old) if jax.typeof(new).weak_type else None
    new = jnp.asarray(new, dtype)
    if new.shape != old.shape or new.dtype != old.dtype:
        name = jax.tree_util.keystr(path)[1:]  # without its leading dot
        before = f"{old.dtype}{list(old.shape)}"
        after = f"{new.dtype}{list(new.shape)}"
        raise TypeError(f"a state must keep its types, but {name} went from {before} to {after}")
    return new


def require_same_structure(name: str, new: object, old: object) -> None:
    before: object = jax.tree.structure(old)
    after: object = jax.tree.structure(new)
    if before != after:
        advice = ": is a `return` missing?" if new is None else ""
        raise TypeError(
            f"{name} must keep its structure from round to round, "
            f"but {before} became {after}{advice}"
        )
