"""Giving the fields of a learner, an environment or a domain the types that they have in a run.

Floats take the run's dtype. What becomes of an integer depends on its field's annotation:

    rate: float = 1     a float, so that 1 and 1.0 share a program
    seed: int = 1       an exact integer
    anything else       a float, unless the run's dtype would round it

Booleans, random keys and arrays of indices stay as they are.
"""

import enum
import functools
import inspect
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import GetAttrKey, KeyPath
from jax.typing import DTypeLike

from sea_jax._core.pytree import is_pytree
from sea_jax.status import SimulationWarning

T = TypeVar("T")

# Annotations are read as text, since they may be strings that cannot be evaluated.
_NAMES_AN_INTEGER = re.compile(r"\b(u?int\d*|U?Int\d*|integer|Integral)\b")
_NAMES_A_FLOAT = re.compile(r"\b([fF]loat\d*|floating|Real|Scalar|Vector)\b")


class _Kind(enum.Enum):
    FLOAT = enum.auto()
    INTEGER = enum.auto()
    UNDECLARED = enum.auto()


def on_host(tree: T, dtype: DTypeLike) -> T:
    """With its numbers as NumPy arrays for a run in `dtype`, and its exact integers as Python's."""
    return _converted(tree, functools.partial(_host_leaf, np.dtype(dtype)))


def traced(tree: T, dtype: DTypeLike) -> T:
    """The same inside `jit`, where the numbers' values are not known."""
    return _converted(tree, functools.partial(_traced_leaf, dtype))


def _converted(
    node: Any,
    convert: Callable[[Any, _Kind, KeyPath], Any],
    kind: _Kind = _Kind.UNDECLARED,
    path: KeyPath = (),
) -> Any:
    if not is_pytree(node):
        return convert(node, kind, path)
    children, structure = jax.tree.flatten_with_path(node, is_leaf=lambda part: part is not node)
    converted = []
    for (key,), child in children:
        # The items of a tuple, a list or a dict have the kind of the field that holds it.
        own_kind = _declared(node.__class__, key.name) if isinstance(key, GetAttrKey) else kind
        converted.append(_converted(child, convert, own_kind, (*path, key)))
    return jax.tree.unflatten(structure, converted)


@functools.lru_cache(maxsize=4096)
def _declared(cls: type, field: str) -> _Kind:
    for base in cls.__mro__:
        annotations = inspect.get_annotations(base)
        if field not in annotations:
            continue
        text = str(annotations[field])
        is_integer = bool(_NAMES_AN_INTEGER.search(text))
        is_float = bool(_NAMES_A_FLOAT.search(text))
        if is_integer == is_float:
            return _Kind.UNDECLARED
        return _Kind.INTEGER if is_integer else _Kind.FLOAT
    return _Kind.UNDECLARED


def _host_leaf(dtype: np.dtype, leaf: Any, kind: _Kind, path: KeyPath) -> Any:
    if isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf
    name = jax.tree_util.keystr(path).lstrip(".")
    if kind is _Kind.FLOAT and type(leaf) is int:
        leaf = float(leaf)  # it may be too large for NumPy's integers
    array = np.asarray(leaf)
    if array.dtype.kind not in "biufV":
        raise TypeError(
            f"the field {name} holds {leaf!r}, not numbers: declare it with sea.static()"
        )
    if array.dtype.kind == "b":
        return array
    if array.dtype.kind not in "iu":
        with np.errstate(over="ignore"):  # an overflow shows in the status
            return array.astype(dtype)
    if array.ndim:
        return _index_array(array, name)
    if kind is _Kind.INTEGER:
        return _exact_integer(int(array), name)
    if kind is _Kind.FLOAT:
        return array.astype(dtype)
    return _undeclared_integer(int(array), dtype, name)


def _fits(value: int, dtype: DTypeLike) -> bool:
    """Whether JAX can hold it in that integer type, which has only 32 bits in a float32 run."""
    limits = np.iinfo(jax.dtypes.canonicalize_dtype(dtype))
    return limits.min <= value <= limits.max


def _too_large(name: str, value: int) -> ValueError:
    return ValueError(
        f"the field {name} holds {value}, which is too large for the integers of this run: "
        "declare it with sea.static() or as a float, or pass dtype='float64'"
    )


def _index_array(array: np.ndarray, name: str) -> np.ndarray:
    """JAX would cut it to 32 bits without a word."""
    if array.size and array.dtype != jax.dtypes.canonicalize_dtype(array.dtype):
        for extreme in (int(array.min()), int(array.max())):
            if not _fits(extreme, array.dtype):
                raise _too_large(name, extreme)
    return array


def _exact_integer(value: int, name: str) -> int | np.ndarray:
    if _fits(value, np.int64):
        return value
    if _fits(value, np.uint64):  # as a random seed often does
        return np.array(value, jax.dtypes.canonicalize_dtype(np.uint64))
    raise _too_large(name, value)


def _undeclared_integer(value: int, dtype: np.dtype, name: str) -> np.ndarray:
    rounded = np.array(value, dtype)
    if int(rounded) == value:
        return rounded
    for integers in (np.int64, np.uint64):
        if _fits(value, integers):
            return np.array(value, jax.dtypes.canonicalize_dtype(integers))
    warnings.warn(
        f"The field {name} holds {value}, which {dtype} rounds to {int(rounded)}. Write it as a "
        "float if that is fine, or pass dtype='float64'.",
        SimulationWarning,
        stacklevel=1,
    )
    return rounded


def _traced_leaf(dtype: DTypeLike, leaf: Any, kind: _Kind, path: KeyPath) -> Any:
    own = jax.typeof(leaf)
    if jnp.issubdtype(own.dtype, jnp.floating):
        return jnp.asarray(leaf, dtype)
    if kind is _Kind.INTEGER or jax.dtypes.issubdtype(own.dtype, jax.dtypes.prng_key):
        return leaf
    # A weak type is that of a Python number, which has not been through `on_host`.
    if kind is _Kind.FLOAT or (own.weak_type and jnp.issubdtype(own.dtype, jnp.integer)):
        return jnp.asarray(leaf, dtype)
    return leaf
