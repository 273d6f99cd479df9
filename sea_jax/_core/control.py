"""Branches and loops that stay cheap under `vmap`.

Learners and solvers use `when`, `amend`, `iterate` and `repeat` in place of `lax.cond` and its
kin. Each means just what it says wherever it runs, inside the engine or not.

Each also leaves an *annotation* in the traced program: it passes its condition through a `jit`
call with a special name. The engine reads these names. `engine/compiler/fast_path.py` learns from
them what is seldom needed, and `engine/compiler/seeds_last.py` which conditions all seeds share.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import select
from sea_jax._core.varying import alike, while_loop

T = TypeVar("T")

# The names of the annotations. They are part of the fingerprint that a checkpoint keeps of a user's
# code, so a checkpoint would no longer recognise that code if one of them changed.
PREFIX = "sea_jax_"

ANYWHERE = PREFIX + "anywhere"
"""A branch that is taken if any seed needs it."""

CHEAP = PREFIX + "cheap"
"""The same, but an accelerator takes it every time, sooner than ask the host whether to."""

RARE = PREFIX + "rare"
"""The same, but the engine compiles it only once some seed has needed it."""

ITERATIONS = PREFIX + "turns_"
"""The test of a loop. The loop's typical number of iterations follows this in the name."""


@jax.custom_batching.custom_vmap
def _anywhere(flag: Array) -> Array:
    """Whether `flag` holds for any member of the enclosing `vmap`s. The answer is not batched."""
    return jnp.any(flag)


@_anywhere.def_vmap
def _anywhere_under_vmap(axis_size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _anywhere(jnp.any(flag)), False


@functools.cache
def _annotator(annotation: str) -> Callable[[Array], Array]:
    """A function of a flag that appears in a jaxpr as a `jit` call named `annotation`.

    For `ITERATIONS` it returns the flag itself. For the others it returns `_anywhere(flag)`.
    """

    def annotate(flag: Array) -> Array:
        if annotation.startswith(ITERATIONS):
            return flag
        return _anywhere(flag)

    annotate.__name__ = annotation
    return jax.jit(annotate)


def when(flag: Array, compute: Callable[[], T], otherwise: T, annotation: str = ANYWHERE) -> T:
    """Return `compute() if flag else otherwise`.

    Under `vmap`, `lax.cond` always runs both branches. This is free if no seed needs `compute`.

    Args:
        flag: A boolean scalar.
        compute: Returns a pytree with the structure, shapes and dtypes of `otherwise`.
        otherwise: The result where `flag` is false.
        annotation: `ANYWHERE`, `CHEAP` or `RARE`.
    """
    otherwise = alike(otherwise, flag)
    is_needed_anywhere = _annotator(annotation)(flag)

    def compute_where_needed() -> T:
        return select(flag, compute(), otherwise)

    return lax.cond(is_needed_anywhere, compute_where_needed, lambda: otherwise)


def iterate(
    unfinished: Callable[[T], Array],
    step: Callable[[T], T],
    first: T,
    typical_iterations: int = 0,
) -> T:
    """`lax.while_loop`, for a loop that seldom takes more than `typical_iterations`.

    On an accelerator, the fast path runs that many iterations without waiting for the test.
    """
    annotate = _annotator(f"{ITERATIONS}{typical_iterations}")
    return while_loop(lambda carry: annotate(unfinished(carry)), step, first)


def repeat(count: Array, body: Callable[[Array, T], T], first: T) -> T:
    """`lax.fori_loop(0, count, body, first)`, for a `body` that changes nothing from `count` on.

    Under `vmap`, all members take the most iterations that any needs. That saves a copy of the
    carry in each iteration.
    """

    def is_unfinished_anywhere(state: tuple[Array, T]) -> Array:
        index, _ = state
        return _annotator(ANYWHERE)(index < count)

    def step(state: tuple[Array, T]) -> tuple[Array, T]:
        index, carry = state
        return index + 1, body(index, carry)

    _, last = while_loop(is_unfinished_anywhere, step, (jnp.int32(0), first))
    return last


def amend(flag: Array, change: Callable[[T], T], value: T, annotation: str = ANYWHERE) -> T:
    """Return `change(value) if flag else value`, without the copy that a conditional would make.

    It is a loop of no iterations or one. XLA moves out of a loop whatever does not depend on its
    carry, so all real work must start from `value`.

    Args:
        flag: A boolean scalar.
        change: Returns a pytree like its argument. It may close over nothing that is
            differentiated.
        value: A pytree of arrays.
        annotation: As for `when`.
    """
    return _amend(change, annotation, flag, value)


class _Amendment(NamedTuple, Generic[T]):
    """The carry of the loop in `amend`."""

    is_due: Array
    value: T


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _amend(change: Callable[[T], T], annotation: str, flag: Array, value: T) -> T:
    def is_due(carry: _Amendment[T]) -> Array:
        return carry.is_due

    def step(carry: _Amendment[T]) -> _Amendment[T]:
        return _Amendment(
            is_due=jnp.bool_(False), value=select(flag, change(carry.value), carry.value)
        )

    first = _Amendment(is_due=_annotator(annotation)(flag), value=value)
    if annotation == CHEAP:
        return iterate(is_due, step, first, typical_iterations=1).value
    return while_loop(is_due, step, first).value


@_amend.defjvp
def _amend_jvp(
    change: Callable[[T], T], annotation: str, primals: tuple[Array, T], tangents: tuple[Array, T]
) -> tuple[T, T]:
    flag, value = primals
    _, value_tangent = tangents

    # Reverse mode can go through a conditional, but not through a `while`.
    def as_conditional(value: T) -> T:
        return when(flag, lambda: change(value), value)

    return jax.jvp(as_conditional, (value,), (value_tangent,))


@jax.custom_batching.custom_vmap
def set_rows(table: Array, places: Array, rows: Array) -> Array:
    """Return `table` after `table[places] = rows`, where a place past the end writes nothing.

    For one seed it is a loop, which unlike a scatter can be part of one kernel. Under `vmap` it is
    a scatter.

    Args:
        table: Shape (length, ...).
        places: Indices of rows, of shape (count,).
        rows: Shape (count, ...).
    """

    def write_row(index: Array, table: Array) -> Array:
        # For a place past the end, the last row is written back as it is.
        place = jnp.minimum(places[index], len(table) - 1)
        is_inside = places[index] < len(table)
        row = jnp.where(is_inside, rows[index], table[place])
        return lax.dynamic_update_index_in_dim(table, row, place, axis=0)

    return lax.fori_loop(0, len(places), write_row, table)


def _scatter_rows(table: Array, places: Array, rows: Array) -> Array:
    return table.at[places].set(rows, mode="drop")


@set_rows.def_vmap
def _set_rows_under_vmap(axis_size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
    in_axes = [0 if is_batched else None for is_batched in batched]
    return jax.vmap(_scatter_rows, in_axes)(*arrays), True
