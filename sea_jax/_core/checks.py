"""Checks of users' arguments, and the pieces of their error messages.

Constructors call these, as in `checks.positive("radius", self.radius)`. Each check takes the
argument's name first, for its message. The checks of real numbers let a traced value through,
since its number is not known.
"""

import difflib
import itertools
import numbers
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np

from sea_jax._compat.jax_internals import is_tracer

MOST_DIMENSIONS = 2**24  # of an environment or a file

_MOST_OPTIONS_LISTED = 30
_NUMERIC_KINDS = "iufV"  # NumPy's codes for integers and floats. To NumPy, bfloat16 is a "V".


def is_traced(*trees: object) -> bool:
    """Whether any leaf of these pytrees is a tracer, as inside `jit` or `vmap`."""
    return any(map(is_tracer, jax.tree.leaves(trees)))


def _check_numbers(
    name: str,
    value: object,
    condition: Callable[[np.ndarray], np.ndarray],
    requirement: str,
    ndim: int,
) -> None:
    """Raise unless `value` is traced, or holds finite numbers that all meet a condition.

    Args:
        name: The argument's name.
        value: What the user gave.
        condition: Says of each entry of an array whether it is allowed.
        requirement: The condition in words, to follow "must be".
        ndim: 0 to allow only a single number, or 1 to allow a vector too.
    """
    if is_traced(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in _NUMERIC_KINDS or array.ndim > ndim:
        expected = "a number or a vector" if ndim else "a single number"
        raise TypeError(f"{name} must be {expected}, got {value!r}")
    if not np.all(np.isfinite(array) & condition(array)):
        raise ValueError(f"{name} must be {requirement}, got {value!r}")


def positive(name: str, value: object, ndim: int = 0) -> None:
    """Require a finite number above 0. With `ndim=1`, a vector of them will do too."""
    _check_numbers(name, value, lambda x: x > 0, "positive and finite", ndim)


def non_negative(name: str, value: object, ndim: int = 0) -> None:
    """Require a finite number of at least 0. With `ndim=1`, a vector of them will do too."""
    _check_numbers(name, value, lambda x: x >= 0, "finite and not negative", ndim)


def finite(name: str, value: object, ndim: int = 0) -> None:
    """Require a finite number. With `ndim=1`, a vector of them will do too."""
    _check_numbers(name, value, np.isfinite, "finite", ndim)


def probability(name: str, value: object) -> None:
    """Require a number from 0 to 1."""
    _check_numbers(name, value, lambda x: (x >= 0) & (x <= 1), "from 0 to 1", 0)


def proper_fraction(name: str, value: Any) -> float:
    """Require a number above 0 and below 1, and return it as a float."""
    _check_numbers(name, value, lambda x: (x > 0) & (x < 1), "above 0 and below 1", 0)
    return float(value)


def count(name: str, value: object, least: int = 1, most: int = 2**31 - 2) -> int:
    """Require a whole number from `least` to `most`, and return it as an int.

    A whole float such as 1e6 will do.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    whole = int(value)  # type: ignore[call-overload]
    if not least <= whole <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, got {whole:,}")
    return whole


def choice(name: str, value: object, options: Collection[str]) -> None:
    """Require one of the strings in `options`."""
    if not (isinstance(value, str) and value in options):
        raise ValueError(unknown(name, value, options))


def finite_table(name: str, table: np.ndarray) -> None:
    """Require a finite vector or matrix. The error names the first entry that is not."""
    if np.isfinite(table).all():
        return
    indices = tuple(np.argwhere(~np.isfinite(table))[0])
    named_indices = zip(("row", "column"), indices, strict=False)  # a vector has only rows
    position = ", ".join(f"{axis} {index}" for axis, index in named_indices)
    fault = "NaN" if np.isnan(table[indices]) else "an infinite value"
    raise ValueError(f"{name} has {fault} at {position} (counting from 0): drop or fill it")


def as_leaf(value: object) -> object:
    """Turn a list into one array, so that it is one leaf and not a leaf per entry."""
    if isinstance(value, list | tuple):
        return np.asarray(value, float)
    return value


def unknown(name: str, value: object, options: Collection[str]) -> str:
    """The message for a value that is none of `options`. It lists them, and suggests one."""
    first_options = itertools.islice(options, _MOST_OPTIONS_LISTED)
    listed = ", ".join(map(repr, first_options))
    if len(options) > _MOST_OPTIONS_LISTED:
        listed += ", ..."
    return f"{name} must be one of {listed}, got {value!r}.{suggestion(value, options)}"


def suggestion(value: object, options: Collection[str]) -> str:
    """The sentence " Did you mean ...?" with the nearest option, or "" if none is near."""
    by_lower_case = {option.lower(): option for option in options}
    matches = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    if not matches:
        return ""
    return f" Did you mean {by_lower_case[matches[0]]!r}?"


def in_brief(error: Exception) -> str:
    """An error's type, first line and notes, as one string.

    JAX's further lines are left out, since they advise on a `jit` that the user did not write.
    """
    first_line = str(error).strip().partition("\n")[0]
    notes = getattr(error, "__notes__", ())
    return " ".join([f"{type(error).__name__}: {first_line}", *notes])
