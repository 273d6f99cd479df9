"""Reading and replaying jaxprs, JAX's traced programs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from jax import Array
from jax.extend import core

from sea_jax._core.control import PREFIX

# JAX changes these classes between versions, and promises little about them.
Jaxpr: TypeAlias = Any
Equation: TypeAlias = Any
Variable: TypeAlias = Any

V = TypeVar("V")

# These touch a few entries of a large array.
_SPARSE = {"scatter", "scatter-add", "dynamic_update_slice", "gather", "dynamic_slice"}


def replay(
    jaxpr: Jaxpr,
    arguments: Sequence[V],
    apply: Callable[[Equation, list[V]], Sequence[V]],
    constant: Callable[[Array], V],
    consts: Sequence[Array] | None = None,
) -> list[V]:
    """Go through a closed jaxpr, with `apply` for each equation and `constant` for each value that it holds."""
    values = dict(zip(jaxpr.jaxpr.constvars, map(constant, consts or jaxpr.consts), strict=True))
    values.update(zip(jaxpr.jaxpr.invars, arguments, strict=True))

    def read(variable: Variable) -> V:
        return constant(variable.val) if hasattr(variable, "val") else values[variable]

    for equation in jaxpr.jaxpr.eqns:
        values.update(
            zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True)
        )
    return list(map(read, jaxpr.jaxpr.outvars))


def bind(equation: Equation, *inputs: Array) -> list[Array]:
    """Do what the equation does."""
    primitive = equation.primitive
    with equation.ctx.manager:
        outputs = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return outputs if primitive.multiple_results else [outputs]


def evaluate(jaxpr: Jaxpr, *arguments: Array, consts: Sequence[Array] | None = None) -> list[Array]:
    return replay(
        jaxpr,
        arguments,
        lambda equation, inputs: bind(equation, *inputs),
        lambda value: value,
        consts,
    )


def read(values: Mapping[Variable, Array], variables: Sequence[Variable]) -> list[Array]:
    return [
        variable.val if hasattr(variable, "val") else values[variable] for variable in variables
    ]


def mark(equation: Equation) -> str:
    """The mark that `_control` left here, or an empty string."""
    name = equation.params["name"] if equation.primitive.name == "jit" else ""
    return name if name.startswith(PREFIX) else ""


def called(equation: Equation) -> Jaxpr | None:
    """The jaxpr that the equation merely calls. Derivatives have been taken already, so their rules can go."""
    name = equation.primitive.name
    if name in ("custom_jvp_call", "custom_vjp_call"):
        return equation.params["call_jaxpr"]
    return equation.params["jaxpr"] if name == "jit" and not mark(equation) else None


def is_jaxpr(value: object) -> bool:
    return isinstance(value, core.Jaxpr | core.ClosedJaxpr)


def closed(jaxpr: Jaxpr) -> Jaxpr:
    """Older versions of JAX have two classes, of which only the closed one holds its constants."""
    return jaxpr if isinstance(jaxpr, core.ClosedJaxpr) else core.ClosedJaxpr(jaxpr, ())


def inner(equation: Equation) -> list[Jaxpr]:
    """The jaxprs of a call, a branch or a loop."""
    values = (value if isinstance(value, tuple) else (value,) for value in equation.params.values())
    return [item for items in values for item in items if is_jaxpr(item)]


def scan_parts(scan: Equation) -> tuple[int, int]:
    """Where a scan's carry begins and ends among its inputs. Versions of JAX name these differently."""
    body = scan.params["jaxpr"].jaxpr
    rows = sum(a.aval.ndim > b.aval.ndim for a, b in zip(scan.invars, body.invars, strict=True))
    carried = sum(
        a.aval.ndim == b.aval.ndim for a, b in zip(scan.outvars, body.outvars, strict=True)
    )
    return len(scan.invars) - rows - carried, len(scan.invars) - rows


def while_parts(loop: Equation, inputs: list[V]) -> tuple[list[V], list[V], list[V]]:
    """A `while`'s inputs: the constants of its test, those of its body, and its state."""
    first, second = (
        loop.params["cond_nconsts"],
        loop.params["cond_nconsts"] + loop.params["body_nconsts"],
    )
    return inputs[:first], inputs[first:second], inputs[second:]


def equations(jaxpr: Jaxpr) -> Iterator[Equation]:
    """All of them, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for each in inner(equation):
            yield from equations(each)


def length(jaxpr: Jaxpr) -> int:
    return sum(1 for _ in equations(jaxpr))


def literals(part: Sequence[Equation]) -> list[Array]:
    """The arrays that are written into these equations, at any depth."""
    every = [
        *part,
        *(each for equation in part for jaxpr in inner(equation) for each in equations(jaxpr)),
    ]
    nested: list[Jaxpr] = [
        getattr(jaxpr, "jaxpr", jaxpr) for equation in every for jaxpr in inner(equation)
    ]
    places = [equation.invars for equation in every] + [jaxpr.outvars for jaxpr in nested]
    return list(
        {
            id(v.val): v.val
            for place in places
            for v in place
            if hasattr(v, "val") and v.aval.shape
        }.values()
    )


def work(jaxpr: Jaxpr) -> int:
    """Roughly how many numbers it handles, if each `while` takes one turn and each branch is the cheapest."""
    total = 0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if parts := list(map(work, inner(equation))):
            total += min(parts) if name == "cond" else sum(parts) * equation.params.get("length", 1)
        elif name not in _SPARSE:
            total += max(
                math.prod(getattr(v.aval, "shape", ()))
                for v in [*equation.invars, *equation.outvars]
            )
    return total
