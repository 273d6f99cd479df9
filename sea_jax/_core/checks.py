"""Checks of arguments. Each names the argument, and lets traced values through."""

import difflib
import itertools
import numbers
from collections.abc import Callable, Collection

import jax
import numpy as np

MOST_DIMENSIONS = 2**24  # of an environment or a file


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def _number(
    name: str, value: object, holds: Callable[[np.ndarray], np.ndarray], wanted: str, ndim: int
) -> None:
    if is_traced(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "iufV" or array.ndim > ndim:
        shape = "a number or a vector" if ndim else "a single number"
        raise TypeError(f"{name} must be {shape}, got {value!r}")
    if not np.all(np.isfinite(array) & holds(array)):
        raise ValueError(f"{name} must be {wanted}, got {value!r}")


def positive(name: str, value: object, ndim: int = 0) -> None:
    _number(name, value, lambda x: x > 0, "positive and finite", ndim)


def non_negative(name: str, value: object, ndim: int = 0) -> None:
    _number(name, value, lambda x: x >= 0, "finite and not negative", ndim)


def finite(name: str, value: object, ndim: int = 0) -> None:
    _number(name, value, np.isfinite, "finite", ndim)


def count(name: str, value: object, least: int = 1, most: int = 2**31 - 2) -> int:
    """`value` as an int. A whole float such as 1e6 will do."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    whole = int(value)  # type: ignore[call-overload]
    if not least <= whole <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, got {whole:,}")
    return whole


def choice(name: str, value: object, options: Collection[str]) -> None:
    if not (isinstance(value, str) and value in options):
        raise ValueError(unknown(name, value, options))


def unknown(name: str, value: object, options: Collection[str]) -> str:
    listed = ", ".join(map(repr, itertools.islice(options, 30))) + ", ..." * (len(options) > 30)
    return f"{name} must be one of {listed}, got {value!r}.{suggestion(value, options)}"


def in_brief(error: Exception) -> str:
    """An error's type, first line and notes. JAX's further lines advise on a `jit` that the user did not write."""
    first_line = str(error).strip().partition("\n")[0]
    return " ".join([f"{type(error).__name__}: {first_line}", *getattr(error, "__notes__", ())])


def suggestion(value: object, options: Collection[str]) -> str:
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(value).lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


def finite_table(name: str, table: np.ndarray) -> None:
    """Name the first entry of a vector or a matrix that is NaN or infinite."""
    if not np.isfinite(table).all():
        where = np.argwhere(~np.isfinite(table))[0]
        place = ", ".join(
            f"{axis} {index}" for axis, index in zip(("row", "column"), where, strict=False)
        )
        value = "NaN" if np.isnan(table[tuple(where)]) else "an infinite value"
        raise ValueError(f"{name} has {value} at {place} (counting from 0): drop or fill it")


def as_leaf(value: object) -> object:
    """Turn a list into one array, so that it is one leaf and not a leaf per entry."""
    return np.asarray(value, float) if isinstance(value, list | tuple) else value
