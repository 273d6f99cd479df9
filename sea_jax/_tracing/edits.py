"""Replacing some operations of a function, however deeply they lie in its calls, branches and loops.

An `Edit` says which equations to replace, and with what. `edited(function, edits)` is then a
function like the first. `lapack.py` and `callbacks.py` each define one edit.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr

T = TypeVar("T")


class Edit(NamedTuple):
    applies: Callable[[Equation], bool]
    replacement: Callable[[Equation, list[Array]], Sequence[Array]]  # from inputs to outputs


def edited(function: Callable[..., T], edits: Sequence[Edit]) -> Callable[..., T]:
    """`function` with the edits made. Its arguments and its result are pytrees of arrays."""

    @functools.wraps(function)
    def call(*arguments: object) -> T:
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        outputs = _run(jaxpr, edits, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def would_change(jaxpr: Jaxpr, edits: Sequence[Edit]) -> bool:
    return any(_changes(equation, edits) for equation in jaxpr.eqns)


def _changes(equation: Equation, edits: Sequence[Edit]) -> bool:
    if any(edit.applies(equation) for edit in edits):
        return True
    return any(would_change(jaxpr, edits) for jaxpr in _inner_on_cpu(equation))


def _inner_on_cpu(equation: Equation) -> list[Jaxpr]:
    """Its jaxprs, without the branches of a `lax.platform_dependent` that a CPU never takes."""
    inner = jaxprs.inner(equation)
    for place, platforms in enumerate(equation.params.get("branches_platforms") or ()):
        if platforms is not None and "cpu" in platforms:
            return [inner[place]]
    return inner


def _run(jaxpr: Jaxpr, edits: Sequence[Edit], *arguments: Array) -> list[Array]:
    def apply(equation: Equation, inputs: list[Array]) -> Sequence[Array]:
        for edit in edits:
            if edit.applies(equation):
                return edit.replacement(equation, inputs)
        if _changes(equation, edits):
            params = {name: _edited_param(value, edits) for name, value in equation.params.items()}
            equation = equation.replace(params=params)
        return jaxprs.bind(equation, *inputs)

    return jaxprs.replay(jaxpr, arguments, apply, constant=lambda value: value)


def _edited_param(value: Any, edits: Sequence[Edit]) -> Any:
    """A parameter of an equation, with any jaxprs in it edited."""
    if isinstance(value, tuple) and any(map(jaxprs.is_jaxpr, value)):
        items = [_edited_param(item, edits) for item in value]
        # A linear solve keeps its jaxprs in a named tuple.
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    if not jaxprs.is_jaxpr(value) or not would_change(value, edits):
        return value

    closed = jaxprs.closed(value)
    new = jax.make_jaxpr(functools.partial(_run, closed, edits))(*closed.in_avals)
    return new if closed is value else new.jaxpr
