"""A hash of what a jaxpr computes, by which a checkpoint knows whether a user's code has changed.

`fingerprint` interprets the jaxpr with hashes in place of arrays: each value is a hash of the
operation that made it and of that operation's inputs. So it ignores what cannot change a result:
names, the order of independent steps, how the code is split into functions, unused arguments, and
prints. It is the same in every process.

Checkpoints keep fingerprints, so a change to what is hashed makes them miss code that they know.
"""

import hashlib
import inspect
import re
from collections.abc import Sequence
from types import CodeType
from typing import Any

import jax
import numpy as np

from sea_jax._compat import jax_internals
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import AnyJaxpr, Equation, Jaxpr

_MEMORY_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")


def fingerprint(jaxpr: AnyJaxpr, first_inputs: Sequence[str] = ()) -> str:
    """Hash what a jaxpr computes.

    Args:
        jaxpr: The program.
        first_inputs: Names for its first inputs, so that an unused one can be added among them
            without changing the hash. The other inputs are known by their position.
    """
    closed = jaxprs.closed(jaxpr)
    unnamed_count = len(closed.in_avals) - len(first_inputs)
    other_inputs = [f"input {index}" for index in range(unnamed_count)]
    return _hash(*_hash_outputs(closed, [*first_inputs, *other_inputs]))


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _hash_outputs(jaxpr: Jaxpr, inputs: Sequence[str]) -> list[str]:
    return jaxprs.replay(jaxpr, inputs, _hash_equation, constant=_hash_array)


def _hash_equation(equation: Equation, inputs: list[str]) -> list[str]:
    """From the hashes of an equation's inputs to those of its outputs."""
    called = jaxprs.called(equation)
    if called is not None:
        return _hash_outputs(called, inputs)

    params = []
    for name, value in sorted(equation.params.items()):
        params.append((name, _describe_parameter(value)))
    if "callback" in equation.params:
        params.append(("body", _describe_callback(equation.params["callback"])))
    operation = _hash(equation.primitive.name, params, inputs)
    return [_hash(operation, index) for index in range(len(equation.outvars))]


def _hash_array(array: Any) -> str:
    numbers = np.asarray(jaxprs.as_numbers(array))
    contents = hashlib.sha256(numbers.tobytes()).hexdigest()
    return _hash(numbers.dtype.name, numbers.shape, contents)


def _describe_parameter(value: Any) -> str:
    """A text for a parameter of an equation, which is the same in every process."""
    if jaxprs.is_jaxpr(value):
        return fingerprint(value)
    if isinstance(value, tuple | list):
        return _hash(*map(_describe_parameter, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _hash_array(value)
    if callable(value) and not inspect.isclass(value):
        return type(value).__name__  # a rule for a transformation, which has already been applied
    return _MEMORY_ADDRESS.sub("", repr(value))


def _describe_callback(callback: Any) -> str:
    """A text for the body of the Python function that a callback calls, if that can be found."""
    function = jax_internals.function_of_callback(callback)
    function = getattr(function, "func", function)  # inside a `functools.partial`
    function = getattr(function, "__func__", function)  # inside a bound method
    return _describe_code(getattr(function, "__code__", None))


def _describe_code(code: object) -> str:
    """A text for a code object, or for one of the constants that it holds."""
    if isinstance(code, CodeType):
        return _hash(code.co_code, code.co_names, *map(_describe_code, code.co_consts))
    if isinstance(code, frozenset):  # its order differs between processes
        return _hash(*sorted(map(repr, code)))
    return repr(code)
