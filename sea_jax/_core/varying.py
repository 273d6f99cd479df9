"""Working inside `shard_map`, where a value's type says along which mesh axes it varies.

Arithmetic widens those types by itself, but loops and branches demand that they already agree. Outside `shard_map`,
these functions add nothing to the program.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

T = TypeVar("T")


def _axes(tree: object) -> frozenset[str]:
    return frozenset().union(
        *(jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    )


def alike(tree: T, *others: object) -> T:
    """`tree`, with each leaf varying along every axis along which any of its leaves, or of the others', does."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    every = _axes((tree, others))

    def widened(leaf: Array) -> Array:
        missing = tuple(sorted(every - _axes(leaf), key=str))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(widened, tree)


def while_loop(unfinished: Callable[[T], Array], step: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, for a carry of which some parts begin as constants."""
    first = alike(first)
    return lax.while_loop(unfinished, lambda old: alike(step(old), old), first)


def along(value: Array, axes: str | tuple[str, ...]) -> Array:
    """`value`, varying along those of `axes` that the enclosing `shard_map` has."""
    manual = jax.sharding.get_abstract_mesh().manual_axes
    present = tuple(axis for axis in ((axes,) if isinstance(axes, str) else axes) if axis in manual)
    return lax.pcast(value, present, to="varying") if present else value


def total(part: Array, like: Array) -> Array:
    """The sum of `part` over the devices along which it varies and `like` does not."""
    axes = tuple(sorted(_axes(part) - _axes(like), key=str))
    return lax.psum(part, axes) if axes else part
