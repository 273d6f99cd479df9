"""Branches and loops that stay cheap under `vmap`.

Each means just what it says wherever it runs. Some also leave a mark in the traced program, as a call with a name,
from which `engine/usual.py` learns what is seldom needed.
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

PREFIX = "sea_jax_"
ANYWHERE, CHEAP, RARE, TURNS = (PREFIX + word for word in ("anywhere", "cheap", "rare", "turns_"))


@jax.custom_batching.custom_vmap
def _anywhere(flag: Array) -> Array:
    """Whether `flag` holds for any member of the enclosing `vmap`s. The answer is not batched."""
    return jnp.any(flag)


@_anywhere.def_vmap
def _(axis_size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _anywhere(jnp.any(flag)), False


@functools.cache
def _mark(name: str) -> Callable[[Array], Array]:
    def call(flag: Array) -> Array:
        return flag if name.startswith(TURNS) else _anywhere(flag)

    call.__name__ = name
    return jax.jit(call)


def when(flag: Array, compute: Callable[[], T], otherwise: T, mark: str = ANYWHERE) -> T:
    """`compute() if flag else otherwise`. Unlike `lax.cond` under `vmap`, free if no seed needs it.

    Mark it `CHEAP` if an accelerator should compute it every time, sooner than ask the host whether to. Mark it
    `RARE` if it should be compiled only once some seed has needed it.
    """
    otherwise = alike(otherwise, flag)
    return lax.cond(
        _mark(mark)(flag), lambda: select(flag, compute(), otherwise), lambda: otherwise
    )


def iterate(
    unfinished: Callable[[T], Array], step: Callable[[T], T], first: T, usual: int = 0
) -> T:
    """`lax.while_loop`, for a loop that seldom takes more than `usual` turns."""
    return while_loop(lambda now: _mark(f"{TURNS}{usual}")(unfinished(now)), step, first)


def repeat(count: Array, turn: Callable[[Array, T], T], first: T) -> T:
    """`lax.fori_loop` from 0, for a `turn` that changes nothing from `count` on.

    Under `vmap`, all members take the most turns that any needs, which saves a copy of the state in each.
    """
    start = jnp.int32(0), first
    return while_loop(
        lambda now: _mark(ANYWHERE)(now[0] < count), lambda now: (now[0] + 1, turn(*now)), start
    )[1]


def _scattered(table: Array, places: Array, rows: Array) -> Array:
    return table.at[places].set(rows, mode="drop")


@jax.custom_batching.custom_vmap
def set_rows(table: Array, places: Array, rows: Array) -> Array:
    """`table[places] = rows`, where a place past the end writes nothing.

    For one seed it is a loop, which unlike a scatter can be part of one kernel.
    """

    def write(index: Array, table: Array) -> Array:
        place = jnp.minimum(places[index], len(table) - 1)
        row = jnp.where(places[index] < len(table), rows[index], table[place])
        return lax.dynamic_update_index_in_dim(table, row, place, 0)

    return lax.fori_loop(0, len(places), write, table)


@set_rows.def_vmap
def _(axis_size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
    return jax.vmap(_scattered, [0 if flag else None for flag in batched])(*arrays), True


class _Pending(NamedTuple, Generic[T]):
    due: Array
    value: T


def amend(flag: Array, change: Callable[[T], T], value: T, mark: str = ANYWHERE) -> T:
    """`change(value) if flag else value`, as a loop of no turns or one. A conditional would copy `value`.

    XLA moves out of a loop whatever does not depend on its carry, so all real work must start from `value`.
    `change` may close over nothing that is differentiated.
    """
    return _amend(change, mark, flag, value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _amend(change: Callable[[T], T], mark: str, flag: Array, value: T) -> T:
    def turn(old: _Pending[T]) -> _Pending[T]:
        return _Pending(jnp.bool_(False), select(flag, change(old.value), old.value))

    loop = functools.partial(iterate, usual=1) if mark == CHEAP else while_loop
    return loop(lambda now: now.due, turn, _Pending(_mark(mark)(flag), value)).value


@_amend.defjvp
def _(
    change: Callable[[T], T], mark: str, primals: tuple[Array, T], tangents: tuple[Array, T]
) -> tuple[T, T]:
    # Reverse mode can go through a conditional, but not through a `while`.
    flag, value = primals
    return jax.jvp(lambda old: when(flag, lambda: change(old), old), (value,), (tangents[1],))
