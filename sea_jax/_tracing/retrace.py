"""Compiling users' code, which may read a variable that has changed since it was last traced.

JAX finds a program by the types of its arguments. So users' code is traced afresh for each experiment, and a digest
of that trace joins the key of JAX's caches. If nothing has changed, nothing is compiled.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from sea_jax._compat import numpy_arrays
from sea_jax._tracing import callbacks, edits, lapack

T = TypeVar("T")

_LIBRARIES = ("sea_jax", "optax")
_ADVICE = (
    "If a field sets a shape, a range or a branch, declare it with sea.static(). "
    "To choose by a value of the run, use jnp.where or jax.lax.cond."
)


class Version(NamedTuple):
    """Digests of what some code does now."""

    operations: str
    numbers: str
    token: object = (
        None  # makes it equal to no other, if the code holds something that cannot be compared
    )


_current = jax.make_user_context(None)
_known: dict[Hashable, Version] = {}


def forget() -> None:
    """Call it when an experiment begins."""
    if _current.value is None:
        _known.clear()


def at(version: Version | None) -> contextlib.AbstractContextManager:
    """Within it, JAX reuses only what it traced at that version."""
    return contextlib.nullcontext() if version is None else _current(version)


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """Within it, JAX reuses nothing that it traced before."""
    numpy_arrays.see_afresh()
    with _current(object()):
        yield


@contextlib.contextmanager
def advice_on_traced_values() -> Iterator[None]:
    """If code needs a value that is not known while tracing, add our remedy to JAX's error."""
    try:
        yield
    except TypeError as error:
        # For a shape, JAX raises a plain TypeError.
        needs_a_value = isinstance(error, jax.errors.JAXTypeError) or "concrete values" in str(
            error
        )
        if needs_a_value and _ADVICE not in getattr(error, "__notes__", ()):
            error.add_note(_ADVICE)
        raise


def _is_ours(thing: object) -> bool:
    if isinstance(thing, tuple | list):
        return all(map(_is_ours, thing))
    if thing is None or isinstance(thing, str | int | float):
        return True
    if any(thing is kind for kind in (tuple, list, dict, type(None))):
        return True
    # A closure, or an object that is not a record, may hold anything.
    plain = dataclasses.is_dataclass(thing) or inspect.isclass(thing)
    plain = plain or (inspect.isfunction(thing) and not thing.__closure__)
    return plain and str(thing.__module__).partition(".")[0] in _LIBRARIES


def _nodes(structure: Any) -> list[object]:
    """The classes and the static fields of a tree."""
    return [
        structure.node_data(),
        *(node for child in structure.children() for node in _nodes(child)),
    ]


@functools.lru_cache(maxsize=256)
def _all_ours(structure: Any) -> bool:
    return _is_ours(_nodes(structure))


def has_user_code(tree: object) -> bool:
    """Whether any of its classes, or any function among its static fields, comes from elsewhere."""
    return not _all_ours(jax.tree.structure(tree))


def version(function: Callable[..., object], arguments: tuple, *static: Hashable) -> Version | None:
    """Of `function(*static, *arguments)` in this experiment; None if it runs no code of the user's."""
    if not has_user_code(arguments):
        return None
    leaves, structure = jax.tree.flatten(arguments)
    key = (
        function,
        static,
        structure,
        tuple(map(jax.typeof, leaves)),
        jax.dtypes.canonicalize_dtype(float),
    )
    if (found := _known.get(key)) is None:
        with afresh(), advice_on_traced_values():
            jaxpr = jax.make_jaxpr(functools.partial(function, *static))(*arguments)
        found = _known[key] = _Digest(jaxpr).version()
    return found


def jit(function: Callable[..., T], probe: Callable[..., object] | None = None) -> Callable[..., T]:
    """`jax.jit`, for a function whose arguments may bring users' code.

    `probe` takes the same arguments and runs all of that code, but is quicker to trace.
    """
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        # Inside a larger program, that one's version covers this call.
        with at(version(probe or function, arguments) if _current.value is None else None):
            return compiled(*arguments)

    return call


def auxiliary(function: Callable[..., T]) -> Callable[..., T]:
    """For a function that runs users' code outside the rounds of a run, perhaps under `vmap`.

    That code's prints and logs are left out, and its linear algebra cannot hang.
    """
    return edits.edited(function, [callbacks.SILENCE, lapack.ONE_MATRIX_AT_A_TIME])


def auxiliary_jit(
    function: Callable[..., T], probe: Callable[..., object] | None = None
) -> Callable[..., T]:
    """`jit` of `auxiliary`, which is skipped if all the code is the library's."""

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        chosen = auxiliary(function) if has_user_code(arguments) else function
        return chosen(*arguments)

    return jit(call, probe or function)


class _Digest:
    def __init__(self, jaxpr: Any) -> None:
        self._operations, self._numbers, self._comparable = hashlib.sha256(), hashlib.sha256(), True
        self._places: dict[int, int] = {}  # of the variables and jaxprs met so far
        self._add(jaxpr)

    def version(self) -> Version:
        return Version(
            self._operations.hexdigest(),
            self._numbers.hexdigest(),
            None if self._comparable else object(),
        )

    def _text(self, *parts: object) -> None:
        self._operations.update(repr(parts).encode())

    def _array(self, array: Any) -> None:
        if isinstance(array, jax.core.Tracer):
            self._comparable = False
            return
        if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        self._numbers.update(np.asarray(array).tobytes())

    def _variables(self, variables: list[Any]) -> None:
        for variable in variables:
            if hasattr(variable, "val"):
                self._array(variable.val)
            self._text(self._places.setdefault(id(variable), len(self._places)), variable.aval)

    def _add(self, value: Any) -> None:
        if isinstance(value, tuple | list):
            self._text(len(value))
            for item in value:
                self._add(item)
        elif isinstance(value, np.ndarray | jax.Array):
            self._array(value)
        elif not hasattr(value, "eqns"):
            self._text(
                type(value).__name__ if callable(value) and not inspect.isclass(value) else value
            )
        elif id(value) in self._places:
            self._text(self._places[id(value)])
        else:
            self._places[id(value)] = len(self._places)
            self._jaxpr(getattr(value, "jaxpr", value), getattr(value, "consts", ()))

    def _jaxpr(self, jaxpr: Any, constants: Any) -> None:
        for constant in constants:
            self._array(constant)
        self._variables([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name, params = equation.primitive.name, equation.params
            self._comparable &= "callback" not in name  # two Python functions cannot be compared
            self._text(name)
            self._variables([*equation.invars, *equation.outvars])
            # A custom derivative that is used has already been traced into equations.
            self._add(
                params["call_jaxpr"]
                if name in ("custom_jvp_call", "custom_vjp_call")
                else sorted(params.items())
            )
        self._variables(jaxpr.outvars)
