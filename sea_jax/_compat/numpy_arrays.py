"""Making JAX see the current contents of a NumPy array, in the current precision.

When traced code reads a NumPy array, JAX converts it to float32 or float64. It gives that same copy
to every later trace for as long as any program holds it, even if the array has been changed in
place or the precision has been switched. JAX has no public way to empty that cache.

So `see_afresh` puts another cache in its place, which keeps the precisions apart and can be
emptied. It does not matter how the user's code reaches an array, and no copy is ever written to.

Fallback: if JAX's private hook is missing, its own cache stays, and a warning is logged.
"""

import contextlib
import contextvars
import functools
import logging
import weakref
from collections.abc import Callable, Iterator

import jax
import numpy as np

_Key = tuple[int, np.dtype, bool]  # the array's id, the copy's dtype, and `_must_copy`

# Without it, a copy that needs no change of dtype shares the array's memory.
_must_copy = contextvars.ContextVar("must_copy", default=False)

# An entry lasts only as long as something else holds its array.
_originals: weakref.WeakValueDictionary[_Key, np.ndarray] = weakref.WeakValueDictionary()
_copies: weakref.WeakValueDictionary[_Key, np.ndarray] = weakref.WeakValueDictionary()


def see_afresh() -> None:
    """Make the traces that follow convert each array again. Call it before tracing users' code."""
    _install()
    _copies.clear()


@contextlib.contextmanager
def copying() -> Iterator[None]:
    """Within it, a trace shares no memory with the arrays that it reads, which may then change."""
    token = _must_copy.set(True)
    try:
        yield
    finally:
        _must_copy.reset(token)


def _converted(convert: Callable[[np.ndarray], np.ndarray], array: np.ndarray) -> np.ndarray:
    """Return `convert(array)`, reusing a copy that is in use so a program holds a table once."""
    key = (id(array), jax.dtypes.canonicalize_dtype(array.dtype), _must_copy.get())
    copy = _copies.get(key)
    # Once an array is freed, another may get its id.
    if copy is None or _originals.get(key) is not array:
        copy = convert(array)
        _copies[key] = copy
        _originals[key] = array
    return copy


@functools.cache
def _install() -> None:
    """Replace JAX's conversion of NumPy arrays, for the rest of the process."""
    try:
        from jax._src.dtypes import canonicalize_value_handlers, check_valid_dtype
        from jax._src.literals import TypedNdArray

        def convert(array: np.ndarray) -> np.ndarray:
            check_valid_dtype(array.dtype)
            dtype = jax.dtypes.canonicalize_dtype(array.dtype)
            if _must_copy.get():
                return TypedNdArray(np.array(array, dtype))
            return TypedNdArray(np.asarray(array, dtype))

        # Tried first, since a conversion that fails would break all of JAX.
        jax.typeof(_converted(convert, np.zeros(1)))
        canonicalize_value_handlers[np.ndarray] = functools.partial(_converted, convert)
    except Exception as error:
        logging.getLogger("sea_jax").warning(
            "On this version of JAX, a NumPy array that your code reads may be seen as it was in "
            "an earlier run, or in that run's precision. Make it a field, which is safe (%r)",
            error,
        )
