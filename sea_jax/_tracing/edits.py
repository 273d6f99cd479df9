"""Replacing some operations of a function, however deep in its calls, branches and loops.

An `Edit` says which equations to replace, and with what. `edited(function, edits)` is then a
function like the first. `lapack.py` and `callbacks.py` each define one edit.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import AnyJaxpr, Equation, Jaxpr

T = TypeVar("T")


class Edit(NamedTuple):
    """A replacement for some equations.

    Attributes:
        applies: Says whether an equation is to be replaced.
        replacement: From such an equation and its inputs to its outputs.
    """

    applies: Callable[[Equation], bool]
    replacement: Callable[[Equation, list[Array]], Sequence[Array]]


def edited(function: Callable[..., T], edits: Sequence[Edit]) -> Callable[..., T]:
    """`function` with the edits made. Its arguments and its result are pytrees of arrays."""

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        jaxpr, result_shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        outputs = run_edited(jaxpr, edits, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(result_shapes), outputs)

    return call


def would_change(jaxpr: AnyJaxpr, edits: Sequence[Edit]) -> bool:
    """Whether any of the edits applies to an equation that a CPU would run, at any depth."""
    return any(_would_change_equation(equation, edits) for equation in jaxpr.eqns)


def _would_change_equation(equation: Equation, edits: Sequence[Edit]) -> bool:
    if any(edit.applies(equation) for edit in edits):
        return True
    return any(would_change(jaxpr, edits) for jaxpr in jaxprs.inner_on_cpu(equation))


def run_edited(jaxpr: Jaxpr, edits: Sequence[Edit], *arguments: Array) -> list[Array]:
    """Evaluate a jaxpr, making the edits on the way."""

    def apply(equation: Equation, inputs: list[Array]) -> Sequence[Array]:
        for edit in edits:
            if edit.applies(equation):
                return edit.replacement(equation, inputs)
        if _would_change_equation(equation, edits):
            equation = _with_inner_jaxprs_edited(equation, edits)
        return jaxprs.bind(equation, inputs)

    return jaxprs.evaluate(jaxpr, *arguments, apply=apply)


def _with_inner_jaxprs_edited(equation: Equation, edits: Sequence[Edit]) -> Equation:
    params = {name: _edited_parameter(value, edits) for name, value in equation.params.items()}
    return equation.replace(params=params)


def _edited_parameter(value: Any, edits: Sequence[Edit]) -> Any:
    """A parameter of an equation, with any jaxprs in it edited."""
    if jaxprs.is_jaxpr(value):
        return _edited_jaxpr(value, edits)
    if not isinstance(value, tuple) or not any(map(jaxprs.is_jaxpr, value)):
        return value
    items = [_edited_parameter(item, edits) for item in value]
    if hasattr(value, "_make"):  # a linear solve keeps its jaxprs in a named tuple
        return value._make(items)
    return tuple(items)


def _edited_jaxpr(jaxpr: AnyJaxpr, edits: Sequence[Edit]) -> AnyJaxpr:
    """Trace `jaxpr` again with the edits made. The result is of the same class."""
    if not would_change(jaxpr, edits):
        return jaxpr
    closed = jaxprs.closed(jaxpr)
    run = functools.partial(run_edited, closed, edits)
    retraced = jax.make_jaxpr(run)(*closed.in_avals)
    if closed is jaxpr:
        return retraced
    return retraced.jaxpr
