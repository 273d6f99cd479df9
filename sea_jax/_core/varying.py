"""Working inside `shard_map`, where a value's type says along which mesh axes it varies.

Arithmetic widens those types by itself, but loops and branches demand that they already agree.
Learners and solvers use these functions so that they can run in a user's `shard_map`, as part of
an optax optimiser. Outside `shard_map`, they add nothing to the program.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

from sea_jax._compat.jax_internals import varying_axes

T = TypeVar("T")


def _axes_of(tree: object) -> set[str]:
    """The mesh axes along which any leaf of `tree` varies."""
    axes: set[str] = set()
    for leaf in jax.tree.leaves(tree):
        axes |= varying_axes(leaf)
    return axes


def _in_order(axes: set[str]) -> tuple[str, ...]:
    return tuple(sorted(axes, key=str))


def alike(tree: T, *others: object) -> T:
    """Make each leaf of `tree` vary along every axis along which `tree` or the others do."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    all_axes = _axes_of((tree, others))

    def widen(leaf: Array) -> Array:
        missing_axes = all_axes - _axes_of(leaf)
        if not missing_axes:
            return leaf
        return lax.pcast(leaf, _in_order(missing_axes), to="varying")

    return jax.tree.map(widen, tree)


def while_loop(unfinished: Callable[[T], Array], step: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, for a carry of which some parts begin as constants."""
    return lax.while_loop(unfinished, lambda carry: alike(step(carry), carry), alike(first))


def along(value: Array, axes: str | tuple[str, ...]) -> Array:
    """Make `value` vary along those of `axes` that the enclosing `shard_map` has."""
    if isinstance(axes, str):
        axes = (axes,)
    manual_axes = jax.sharding.get_abstract_mesh().manual_axes
    present_axes = tuple(axis for axis in axes if axis in manual_axes)
    if not present_axes:
        return value
    return lax.pcast(value, present_axes, to="varying")


def total(part: Array, like: Array) -> Array:
    """The sum of `part` over the devices along which it varies and `like` does not."""
    summed_axes = _axes_of(part) - _axes_of(like)
    if not summed_axes:
        return part
    return lax.psum(part, _in_order(summed_axes))
