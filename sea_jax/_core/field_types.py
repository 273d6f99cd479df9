"""Giving the fields of a learner, an environment or a domain the types that they have in a run.

Floats take the run's dtype. What becomes of an integer depends on its field's annotation:

    rate: float = 1     a float, so that 1 and 1.0 share a program
    seed: int = 1       an exact integer
    anything else       a float, unless the run's dtype would round it

Booleans, random keys and arrays of indices stay as they are.

`on_host` converts an object before it is passed to a compiled program. `traced` converts one that
is already inside `jit`.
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

# NumPy's codes for the kinds of dtype. To NumPy, bfloat16 is a "V".
_BOOLEAN_CODE = "b"
_INTEGER_CODES = "iu"
_NUMERIC_CODES = "biufV"


class _Kind(enum.Enum):
    """What a field's annotation says that it holds."""

    FLOAT = enum.auto()
    INTEGER = enum.auto()
    UNDECLARED = enum.auto()


def on_host(tree: T, dtype: DTypeLike) -> T:
    """Convert the leaves of `tree` for a run in `dtype`.

    Its numbers become NumPy arrays, except that its exact integers become Python's.

    Raises:
        TypeError: If a leaf does not hold numbers.
        ValueError: If an integer that must stay exact is too large for the run.
    """
    return _converted(tree, functools.partial(_host_leaf, np.dtype(dtype)))


def traced(tree: T, dtype: DTypeLike) -> T:
    """Like `on_host`, but for use inside `jit`, where the numbers' values are not known."""
    return _converted(tree, functools.partial(_traced_leaf, dtype))


def _converted(
    node: Any,
    convert_leaf: Callable[[Any, _Kind, KeyPath], Any],
    kind: _Kind = _Kind.UNDECLARED,
    path: KeyPath = (),
) -> Any:
    """Apply `convert_leaf` to each leaf below `node`, with the kind of its field and its path."""
    if not is_pytree(node):
        return convert_leaf(node, kind, path)

    # One level at a time, since only the class of a node has the annotations of its fields.
    children, structure = jax.tree.flatten_with_path(node, is_leaf=lambda part: part is not node)
    converted = []
    for (key,), child in children:
        if isinstance(key, GetAttrKey):
            child_kind = _declared_kind(node.__class__, key.name)
        else:
            # The items of a tuple, a list or a dict have the kind of the field that holds it.
            child_kind = kind
        converted.append(_converted(child, convert_leaf, child_kind, (*path, key)))
    return jax.tree.unflatten(structure, converted)


@functools.lru_cache(maxsize=4096)
def _declared_kind(cls: type, field: str) -> _Kind:
    """Read the field's annotation, in the nearest class that has one."""
    for base in cls.__mro__:
        annotations = inspect.get_annotations(base)
        if field not in annotations:
            continue
        text = str(annotations[field])
        is_integer = bool(_NAMES_AN_INTEGER.search(text))
        is_float = bool(_NAMES_A_FLOAT.search(text))
        if is_integer and not is_float:
            return _Kind.INTEGER
        if is_float and not is_integer:
            return _Kind.FLOAT
        return _Kind.UNDECLARED
    return _Kind.UNDECLARED


def _host_leaf(dtype: np.dtype, leaf: Any, kind: _Kind, path: KeyPath) -> Any:
    """Convert one leaf for `on_host`."""
    if isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf
    name = jax.tree_util.keystr(path).lstrip(".")
    if kind is _Kind.FLOAT and type(leaf) is int:
        leaf = float(leaf)  # it may be too large for NumPy's integers

    array = np.asarray(leaf)
    if array.dtype.kind not in _NUMERIC_CODES:
        raise TypeError(
            f"the field {name} holds {leaf!r}, not numbers: declare it with sea.static()"
        )
    if array.dtype.kind == _BOOLEAN_CODE:
        return array
    if array.dtype.kind not in _INTEGER_CODES:
        with np.errstate(over="ignore"):  # an overflow shows in the status
            return array.astype(dtype)

    # Only integers are left.
    if array.ndim > 0:
        return _index_array(array, name)
    if kind is _Kind.INTEGER:
        return _exact_integer(int(array), name)
    if kind is _Kind.FLOAT:
        return array.astype(dtype)
    return _undeclared_integer(int(array), dtype, name)


def _fits(value: int, dtype: DTypeLike) -> bool:
    """Whether JAX can hold `value` in an integer type, of at most 32 bits in a float32 run."""
    limits = np.iinfo(jax.dtypes.canonicalize_dtype(dtype))
    return limits.min <= value <= limits.max


def _too_large(name: str, value: int) -> ValueError:
    return ValueError(
        f"the field {name} holds {value}, which is too large for the integers of this run: "
        "declare it with sea.static() or as a float, or pass dtype='float64'"
    )


def _index_array(array: np.ndarray, name: str) -> np.ndarray:
    """Return an array of integers, unless JAX would silently change one by cutting its bits."""
    will_be_narrowed = array.dtype != jax.dtypes.canonicalize_dtype(array.dtype)
    if will_be_narrowed and array.size > 0:
        for extreme in (int(array.min()), int(array.max())):
            if not _fits(extreme, array.dtype):
                raise _too_large(name, extreme)
    return array


def _exact_integer(value: int, name: str) -> int | np.ndarray:
    """Return `value` as a Python int, or as an unsigned array if it needs the sign's bit too."""
    if _fits(value, np.int64):
        return value
    if _fits(value, np.uint64):  # as a random seed often does
        return np.array(value, jax.dtypes.canonicalize_dtype(np.uint64))
    raise _too_large(name, value)


def _undeclared_integer(value: int, dtype: np.dtype, name: str) -> np.ndarray:
    """Return `value` as an exact float, or else as an integer. Failing both, round it and warn."""
    rounded = np.array(value, dtype)
    if int(rounded) == value:
        return rounded
    for integer_type in (np.int64, np.uint64):
        if _fits(value, integer_type):
            return np.array(value, jax.dtypes.canonicalize_dtype(integer_type))
    warnings.warn(
        f"The field {name} holds {value}, which {dtype} rounds to {int(rounded)}. Write it as a "
        "float if that is fine, or pass dtype='float64'.",
        SimulationWarning,
        stacklevel=1,
    )
    return rounded


def _traced_leaf(dtype: DTypeLike, leaf: Any, kind: _Kind, path: KeyPath) -> Any:
    """Convert one leaf for `traced`."""
    leaf_type = jax.typeof(leaf)
    if jnp.issubdtype(leaf_type.dtype, jnp.floating):
        return jnp.asarray(leaf, dtype)
    is_key = jax.dtypes.issubdtype(leaf_type.dtype, jax.dtypes.prng_key)
    if kind is _Kind.INTEGER or is_key:
        return leaf
    # A weak type is that of a Python number, which has not been through `on_host`.
    is_python_integer = leaf_type.weak_type and jnp.issubdtype(leaf_type.dtype, jnp.integer)
    if kind is _Kind.FLOAT or is_python_integer:
        return jnp.asarray(leaf, dtype)
    return leaf
