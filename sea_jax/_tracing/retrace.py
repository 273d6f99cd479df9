"""Compiling users' code, which may read a variable that has changed since it was last traced.

JAX finds a compiled program by the types of its arguments, so it would miss a changed global. For
that reason users' code is traced afresh for each experiment, and a digest of that trace, its
`Version`, joins the key of JAX's caches. If nothing has changed, nothing is compiled.

An entry point such as `simulate` calls `forget` first. Code that may run a user's learner, domain
or environment is then compiled by `jit` or `auxiliary_jit` in place of `jax.jit`. The engine, which
lowers its own programs, takes the two steps itself: `version`, and then `at`.
"""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from sea_jax._cache import programs as cache
from sea_jax._compat import numpy_arrays
from sea_jax._tracing import callbacks, edits, lapack
from sea_jax._tracing.digest import Digest
from sea_jax._tracing.jaxprs import Jaxpr

T = TypeVar("T")

_LIBRARIES = ("sea_jax", "optax")  # their code is not the user's
_BUILT_IN_NODES = (tuple, list, dict, type(None))
_ADVICE = (
    "If a field sets a shape, a range or a branch, declare it with sea.static(). "
    "To choose by a value of the run, use jnp.where or jax.lax.cond."
)


class Version(NamedTuple):
    """What some code did when it was traced.

    Attributes:
        operations: A hash of its operations.
        numbers: A hash of the constants that it read.
        token: None, unless the code holds something that cannot be compared. Then it is a new
            object, which makes this version equal to no other.
    """

    operations: str
    numbers: str
    token: object = None


# JAX adds this value to the keys of its caches. It is None outside `at` and `afresh`.
_cache_key = jax.make_user_context(None)

# The versions that have been found in this experiment, by function and types of arguments.
_versions: dict[Hashable, Version] = {}


def forget() -> None:
    """Begin a new experiment, so that users' code is traced again.

    Inside `at` or `afresh` it does nothing, since the enclosing experiment goes on.
    """
    if _cache_key.value is None:
        _versions.clear()


def at(version: Version | None) -> contextlib.AbstractContextManager:
    """Within it, JAX reuses only what it traced at that version. For None, it changes nothing."""
    if version is None:
        return contextlib.nullcontext()
    return _cache_key(version)


@contextlib.contextmanager
def frozen_at(version: Version | None) -> Iterator[None]:
    """Like `at`, for a trace that is kept. It gets a copy of each NumPy array that it reads."""
    with at(version), numpy_arrays.copying():
        yield


@contextlib.contextmanager
def afresh() -> Iterator[None]:
    """Within it, JAX reuses nothing that it traced before."""
    numpy_arrays.see_afresh()
    with _cache_key(object()):
        yield


@contextlib.contextmanager
def advice_on_traced_values() -> Iterator[None]:
    """If code needs a value that is not known while tracing, add our remedy to JAX's error."""
    try:
        yield
    except TypeError as error:
        has_advice = _ADVICE in getattr(error, "__notes__", ())
        if _is_about_a_traced_value(error) and not has_advice:
            error.add_note(_ADVICE)
        raise


def _is_about_a_traced_value(error: TypeError) -> bool:
    # For a shape, JAX raises a plain TypeError.
    return isinstance(error, jax.errors.JAXTypeError) or "concrete values" in str(error)


def has_user_code(tree: object) -> bool:
    """Whether a class in a pytree, or a function among its static fields, may be a user's."""
    return not _is_library_structure(jax.tree.structure(tree))


@functools.lru_cache(maxsize=256)
def _is_library_structure(structure: Any) -> bool:
    return _is_library_code(_nodes(structure))


def _nodes(structure: Any) -> list[object]:
    """For each node in the structure of a pytree, its class and its static fields."""
    nodes = [structure.node_data()]
    for child in structure.children():
        nodes.extend(_nodes(child))
    return nodes


def _is_library_code(thing: object) -> bool:
    """Whether a class or a static value is sure to bring no code of the user's."""
    if isinstance(thing, tuple | list):
        return all(map(_is_library_code, thing))
    if thing is None or isinstance(thing, str | int | float):
        return True
    if any(thing is node_class for node_class in _BUILT_IN_NODES):
        return True

    # A closure, or an object that is not a dataclass, may hold anything.
    is_plain_function = inspect.isfunction(thing) and not thing.__closure__
    if not (is_plain_function or inspect.isclass(thing) or dataclasses.is_dataclass(thing)):
        return False
    package = str(thing.__module__).partition(".")[0]
    return package in _LIBRARIES


def version(function: Callable[..., object], arguments: tuple, *static: Hashable) -> Version | None:
    """The version of `function(*static, *arguments)`, which is traced once in each experiment.

    Args:
        function: A function of the library's, which calls the code that `arguments` bring.
        arguments: Pytrees of arrays, or of their shapes. They are traced.
        static: Arguments that come before those, and are not traced.

    Returns:
        None if `arguments` hold no code of the user's.
    """
    if not has_user_code(arguments):
        return None
    leaves, structure = jax.tree.flatten(arguments)
    leaf_types = tuple(map(jax.typeof, leaves))
    default_float = jax.dtypes.canonicalize_dtype(float)
    key = (function, static, structure, leaf_types, default_float)

    found = _versions.get(key)
    if found is None:
        with afresh(), advice_on_traced_values():
            jaxpr = jax.make_jaxpr(functools.partial(function, *static))(*arguments)
        found = _version_of_jaxpr(jaxpr)
        _versions[key] = found
    return found


def _version_of_jaxpr(jaxpr: Jaxpr) -> Version:
    digest = Digest(jaxpr)
    return Version(
        operations=digest.operations.hexdigest(),
        numbers=digest.numbers.hexdigest(),
        token=None if digest.is_comparable else object(),
    )


def jit(function: Callable[..., T], probe: Callable[..., object] | None = None) -> Callable[..., T]:
    """`jax.jit`, for a function whose arguments may bring users' code.

    Args:
        function: What to compile. It takes positional arguments only.
        probe: What to trace in its place, to find the version. It takes the same arguments and
            runs all of the user's code, but is quicker to trace.
    """
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        if _cache_key.value is not None:
            # This is part of a larger program, whose version covers this call.
            return compiled(*arguments)
        with at(version(probe or function, arguments)):
            return compiled(*arguments)

    return call


def auxiliary(function: Callable[..., T]) -> Callable[..., T]:
    """Edit a function that runs users' code outside the rounds of a run, perhaps under `vmap`.

    That code's prints and logs are left out, and its linear algebra cannot hang.
    """
    return edits.edited(function, [callbacks.SILENCE, lapack.ONE_MATRIX_AT_A_TIME])


def auxiliary_jit(
    function: Callable[..., T], probe: Callable[..., object] | None = None
) -> Callable[..., T]:
    """`jit(auxiliary(function), probe)`, for a function that is called outside any trace.

    It makes no edits if all the code is the library's, and keeps its programs on disk.
    """
    trace = auxiliary_tracer(function, probe)

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        return cache.call(trace(*arguments), *arguments)

    return call


def auxiliary_tracer(
    function: Callable[..., object], probe: Callable[..., object] | None = None
) -> Callable[..., jax.stages.Traced]:
    """The first half of `auxiliary_jit`: a function that traces the user's code as it is now."""

    @functools.wraps(function)
    def with_edits(*arguments: object) -> object:
        if has_user_code(arguments):
            return auxiliary(function)(*arguments)
        return function(*arguments)

    jitted = cache.jit(with_edits)

    def trace(*arguments: object) -> jax.stages.Traced:
        if _cache_key.value is not None:
            return jitted.trace(*arguments)  # the enclosing version covers this call
        with frozen_at(version(probe or function, arguments)):
            return jitted.trace(*arguments)

    return trace


class FrozenCall:
    """A call that is traced now, and is run when its `result` is first read.

    Args:
        trace: A function from `auxiliary_tracer`.
        arguments: Its arguments. Their NumPy arrays are copied.

    Attributes:
        is_self_contained: Whether the result is the same however late it is read.
    """

    def __init__(self, trace: Callable[..., jax.stages.Traced], *arguments: object) -> None:
        self._arguments = with_arrays_copied(arguments)
        self._traced = trace(*self._arguments)
        self._has_x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        self._is_partitionable = jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]
        self.is_self_contained = callbacks.is_self_contained(self._traced.jaxpr)

    @functools.cached_property
    def result(self) -> Any:
        with jax.enable_x64(self._has_x64), jax.threefry_partitionable(self._is_partitionable):
            return jax.device_get(cache.call(self._traced, *self._arguments))


def with_arrays_copied(tree: T) -> T:
    """The pytree with a copy of each NumPy array in it, which its owner may later write to."""
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree)
