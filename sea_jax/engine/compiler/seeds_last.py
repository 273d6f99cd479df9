"""A `vmap` that keeps the seeds on the last axis through every operation.

XLA vectorises along the last axis. If that is the dimension, d = 9 takes three times as long as d = 8; if it is the
seeds, every d fills the vectors. `jax.vmap(in_axes=-1)` will not do, since its rules move the batch to the front at
the first broadcast. An array with a long axis of its own keeps the seeds first, and JAX's rules.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.control import ANYWHERE, CHEAP, RARE, TURNS
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr
from sea_jax.engine.compiler import operations, parameters
from sea_jax.engine.compiler.operations import SeedGroup

LONG_AXIS = 48


class Value(NamedTuple):
    array: Array
    axis: int | None  # that of the seeds; None if they all share it


def axis_for(shape: Sequence[int]) -> int:
    """Where the seeds go, from one seed's shape alone, so that a loop's state keeps its layout."""
    return 0 if max(shape, default=0) >= LONG_AXIS else -1


def run(jaxpr: Jaxpr, lanes: SeedGroup, shared: list[Array], own: list[Array]) -> list[Array]:
    """One seed's jaxpr for many. Its first inputs are shared; the rest, and all outputs, have an axis of seeds."""
    values = list(map(Value, own, (axis_for(kind.shape) for kind in jaxpr.in_avals[len(shared) :])))
    return _run_for_each(jaxpr, lanes, [*map(_shared, shared), *values])


def _shared(array: Array) -> Value:
    return Value(array, None)


def _spread(value: Value, lanes: SeedGroup) -> Value:
    if value.axis is not None:
        return value
    shape = np.shape(value.array)
    if axis_for(shape) == 0:
        return Value(lax.broadcast(value.array, (lanes.seeds,)), 0)
    return Value(lax.broadcast_in_dim(value.array, (*shape, lanes.seeds), range(len(shape))), -1)


def _run_for_each(jaxpr: Jaxpr, lanes: SeedGroup, arguments: Sequence[Value]) -> list[Array]:
    return [_spread(value, lanes).array for value in _run(jaxpr, lanes, arguments)]


def _run(jaxpr: Jaxpr, lanes: SeedGroup, arguments: Sequence[Value]) -> list[Value]:
    return jaxprs.replay(jaxpr, arguments, functools.partial(_apply, lanes), _shared)


def _is_reduction_over_seeds(equation: Equation) -> bool:
    return jaxprs.mark(equation) in (ANYWHERE, CHEAP, RARE)


def _apply(lanes: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value]:
    name, arrays, axes = (
        equation.primitive.name,
        [v.array for v in inputs],
        [v.axis for v in inputs],
    )
    if _is_reduction_over_seeds(equation):
        return [_shared(jnp.any(arrays[0]))]
    if jaxprs.mark(equation).startswith(TURNS):
        return inputs
    if lanes.one_kernel and operations.is_few_writes(equation):
        return [_written(lanes, equation, inputs)]
    if all(axis is None for axis in axes):
        return list(map(_shared, jaxprs.bind(equation, *arrays)))
    if parameters.are_understood(equation):
        if (called := jaxprs.called(equation)) is not None:
            return _run(called, lanes, inputs)
        if name in _CONTROL and (outputs := _CONTROL[name](lanes, equation, inputs)) is not None:
            return outputs
    wanted = [axis_for(variable.aval.shape) for variable in equation.outvars]
    if 0 not in (*axes, *wanted) and (rule := operations.rule(equation)):
        if lanes.one_kernel:
            pairs = zip(inputs, operations.rereads(equation), strict=True)
            inputs = [
                Value(operations.stored(v.array), v.axis) if again and v.axis else v
                for v, again in pairs
            ]
        return [Value(rule(equation, [_spread(value, lanes).array for value in inputs], lanes), -1)]
    batched = jax.vmap(
        lambda *each: tuple(jaxprs.bind(equation, *each)), tuple(axes), tuple(wanted)
    )
    return list(map(Value, batched(*arrays), wanted))


def _written(lanes: SeedGroup, equation: Equation, inputs: list[Value]) -> Value:
    if not any(_vary(inputs)):
        return _shared(
            operations.write_in_turn(
                equation, *(jnp.asarray(value.array)[None] for value in inputs)
            )[0]
        )
    first = (
        jnp.moveaxis(array, axis or 0, 0)
        for array, axis in (_spread(value, lanes) for value in inputs)
    )
    axis = axis_for(equation.outvars[0].aval.shape)
    return Value(jnp.moveaxis(operations.write_in_turn(equation, *first), 0, axis), axis)


def _varying(jaxpr: Jaxpr, inputs: Sequence[bool]) -> list[bool]:
    """Which outputs may differ between seeds, given which inputs do."""

    def apply(equation: Equation, inputs: list[bool]) -> list[bool]:
        return [any(inputs) and not _is_reduction_over_seeds(equation)] * len(equation.outvars)

    return jaxprs.replay(jaxpr, inputs, apply, lambda _: False)


def _vary(values: Sequence[Value]) -> list[bool]:
    return [value.axis is not None for value in values]


def _settled(
    body: Jaxpr, before: Sequence[Value], state: Sequence[Value], after: Sequence[bool] = ()
) -> list[bool]:
    """Which parts of a loop's state come to differ between seeds. The rest, such as a counter, stay shared."""
    varies = _vary(state)
    while True:
        new = _varying(body, [*_vary(before), *varies, *after])
        if (grown := [a or b for a, b in zip(varies, new, strict=False)]) == varies:
            return varies
        varies = grown


def _spread_where(varies: Sequence[bool], values: Sequence[Value], lanes: SeedGroup) -> list[Value]:
    return [
        _spread(value, lanes) if flag else value for flag, value in zip(varies, values, strict=True)
    ]


def _arrays(values: Sequence[Value]) -> list[Array]:
    return [value.array for value in values]


def _like(models: Sequence[Value], arrays: Sequence[Array]) -> list[Value]:
    return [Value(array, model.axis) for model, array in zip(models, arrays, strict=True)]


def _select(flag: Array, yes: Value, no: Value) -> Array:
    """`flag` has the seeds last, after any axes with which one seed's value begins."""
    if yes.axis == 0:
        flag, places = jnp.moveaxis(flag, -1, 0), list(range(flag.ndim))
    else:
        places = [*range(flag.ndim - 1), yes.array.ndim - 1]
    return lax.select(lax.broadcast_in_dim(flag, yes.array.shape, places), yes.array, no.array)


def _cond(lanes: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value] | None:
    index, *operands = inputs
    if index.axis is not None or equation.params.get("branches_platforms"):
        return None

    def branch(jaxpr: Jaxpr) -> Callable[[], list[Array]]:
        return lambda: _run_for_each(jaxpr, lanes, operands)

    outputs = lax.switch(index.array, list(map(branch, equation.params["branches"])))
    return [
        Value(a, axis_for(v.aval.shape)) for a, v in zip(outputs, equation.outvars, strict=True)
    ]


def _while(lanes: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value]:
    params, (for_test, for_body, first) = equation.params, jaxprs.while_parts(equation, inputs)
    varies = _settled(params["body_jaxpr"], for_body, first)
    # Seeds may finish at different turns, and so may the members of an inner `vmap`.
    (apart,) = _varying(params["cond_jaxpr"], _vary(for_test) + varies)
    apart = apart or bool(params["cond_jaxpr"].out_avals[0].shape)
    varies = [apart or flag for flag in varies]
    start = _spread_where(varies, first, lanes)

    def going(state: list[Array]) -> Value:
        return _run(params["cond_jaxpr"], lanes, for_test + _like(start, state))[0]

    def turn(state: list[Array]) -> list[Array]:
        old = _like(start, state)
        new = _spread_where(varies, _run(params["body_jaxpr"], lanes, for_body + old), lanes)
        if not apart:
            return _arrays(new)
        flag, axis = _spread(going(state), lanes)
        return list(map(functools.partial(_select, jnp.moveaxis(flag, axis or 0, -1)), new, old))

    return _like(
        start, lax.while_loop(lambda state: jnp.any(going(state).array), turn, _arrays(start))
    )


def _scan(lanes: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value] | None:
    params, (first, second) = equation.params, jaxprs.scan_parts(equation)
    rows, stacked = inputs[second:], equation.outvars[second - first :]
    if any(row.axis == 0 for row in rows) or any(
        axis_for(variable.aval.shape) == 0 for variable in stacked
    ):
        return None
    varies = _settled(params["jaxpr"], inputs[:first], inputs[first:second], _vary(rows))
    start = _spread_where(varies, inputs[first:second], lanes)

    def turn(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
        new = _run(params["jaxpr"], lanes, inputs[:first] + _like(start, state) + _like(rows, row))
        arrays = _arrays(_spread_where(varies + [True] * len(stacked), new, lanes))
        return arrays[: len(start)], arrays[len(start) :]

    last, outputs = lax.scan(
        turn, _arrays(start), _arrays(rows), params["length"], params["reverse"], params["unroll"]
    )
    return _like(start, last) + [Value(array, -1) for array in outputs]


_CONTROL = {"cond": _cond, "while": _while, "scan": _scan}
