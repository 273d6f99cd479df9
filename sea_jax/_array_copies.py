"""NumPy arrays that users' code reads, and that they may have changed in place.

JAX makes a 32-bit copy of a 64-bit array once, and gives it to later traces for as long as any program holds it.
"""

import contextlib
import functools
import inspect
from collections.abc import Iterator
from types import CodeType

import jax
import numpy as np

_MOST_OBJECTS = 5000
_LIBRARIES = ("sea_jax", "jax", "jaxlib", "optax", "numpy", "scipy", "pandas", "typing", "abc")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _within(thing: object) -> list[object]:
    """What code that holds `thing` can read next."""
    if isinstance(thing, tuple | list | dict):
        return list(thing.values() if isinstance(thing, dict) else thing)[:_MOST_OBJECTS]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    own = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None) or "__main__"
    if str(own).partition(".")[0] in _LIBRARIES:
        return [getattr(thing, "__wrapped__", None)]
    if inspect.isfunction(thing):
        named = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        return [
            *named,
            thing.__defaults__,
            thing.__kwdefaults__,
            *(c.cell_contents for c in thing.__closure__ or ()),
        ]
    kinds = thing.__bases__ if inspect.isclass(thing) else [type(thing)]
    return [*getattr(thing, "__dict__", {}).values(), *kinds]


def refresh(roots: list[object]) -> None:
    """Bring JAX's copies up to date, for the arrays that can be reached from some classes and functions."""
    seen = {id(root) for root in roots}
    for thing in roots:
        # JAX's function is private, and users' objects may refuse to be looked into.
        with contextlib.suppress(Exception):
            if type(thing) is np.ndarray and thing.dtype != jax.dtypes.canonicalize_dtype(thing.dtype):
                copy = np.asarray(jax._src.dtypes.canonicalize_value(thing))  # type: ignore[attr-defined]
                np.copyto(copy, thing, casting="unsafe")
            elif len(roots) < _MOST_OBJECTS and not isinstance(thing, np.ndarray | str | int | float | None):
                new = {id(item): item for item in _within(thing) if id(item) not in seen}
                seen.update(new)
                roots += new.values()
