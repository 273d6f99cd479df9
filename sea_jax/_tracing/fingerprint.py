"""A digest of what a jaxpr computes, by which a checkpoint knows whether the user's code has changed.

Each value is named by a hash of the operation that made it and of that operation's inputs. So the
digest ignores what cannot change a result: names, the order of independent steps, how the code is
split into functions, unused arguments, and prints. It is the same in every process.
"""

import hashlib
import inspect
import re
from collections.abc import Sequence
from types import CodeType
from typing import Any

import jax
import numpy as np

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr

_MEMORY_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")


def fingerprint(jaxpr: Jaxpr, first_inputs: Sequence[str] = ()) -> str:
    """`first_inputs` names those, so that one can be added among them. The rest are known by position."""
    closed = jaxprs.closed(jaxpr)
    others = len(closed.in_avals) - len(first_inputs)
    inputs = [*first_inputs, *(f"input {place}" for place in range(others))]
    return _hash(*_output_names(closed, inputs))


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _output_names(jaxpr: Jaxpr, inputs: Sequence[str]) -> list[str]:
    return jaxprs.replay(jaxpr, inputs, _apply, constant=_array_name)


def _apply(equation: Equation, inputs: list[str]) -> list[str]:
    called = jaxprs.called(equation)
    if called is not None:
        return _output_names(called, inputs)

    params = [(name, _param_name(value)) for name, value in sorted(equation.params.items())]
    if "callback" in equation.params:
        params.append(("body", _function_name(equation.params["callback"])))
    operation = _hash(equation.primitive.name, params, inputs)
    return [_hash(operation, place) for place in range(len(equation.outvars))]


def _array_name(array: Any) -> str:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    return _hash(array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest())


def _param_name(value: Any) -> str:
    if jaxprs.is_jaxpr(value):
        return fingerprint(value)
    if isinstance(value, tuple | list):
        return _hash(*map(_param_name, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _array_name(value)
    if callable(value) and not inspect.isclass(value):
        return type(value).__name__  # a rule for a transformation, which has already been applied
    return _MEMORY_ADDRESS.sub("", repr(value))


def _function_name(callback: Any) -> str:
    """From the body of the Python function that a callback calls, if that can be found."""
    for wrapped_as in ("callback_func", "func", "__func__"):  # by JAX, by a partial, as a method
        callback = getattr(callback, wrapped_as, callback)
    return _code_name(getattr(callback, "__code__", None))


def _code_name(code: object) -> str:
    if isinstance(code, CodeType):
        return _hash(code.co_code, code.co_names, *map(_code_name, code.co_consts))
    if isinstance(code, frozenset):  # its order differs between processes
        return _hash(*sorted(map(repr, code)))
    return repr(code)
