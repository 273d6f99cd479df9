"""A `vmap` that keeps the seeds on the last axis through every operation.

XLA vectorises along the last axis. If that is the dimension, d = 9 takes three times as long as
d = 8; if it is the seeds, every d fills the vectors. `jax.vmap(in_axes=-1)` will not do, since its
rules move the batch to the front at the first broadcast. An array with a long axis of its own keeps
the seeds first, and JAX's rules.

The engine lays out each array as `axis_for` says, and calls `run` on one seed's jaxpr. That is an
interpreter whose values are arrays that know their axis of seeds. Branches and loops are handled
here, and single operations in `operations.py` and `writes.py`. Whatever has no rule goes to
`jax.vmap`, one equation at a time.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.control import ANYWHERE, CHEAP, ITERATIONS, RARE
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr
from sea_jax.engine.compiler import draws, operations, parameters, writes
from sea_jax.engine.compiler.operations import SeedGroup

LONG_AXIS = 48  # an axis of this length or more is long

# The two axes that the seeds can be on.
FIRST = 0
LAST = -1

# A key's words and a normal draw each end a long chain of cheap steps, which XLA would repeat in
# everything that reads them. So in a kernel they are stored. The words are stored before they are
# joined, since XLA does not vectorise a chain that ends in a join.
_JOINS = ("stack", "concatenate")
_STORED_OUTPUT = ("erf_inv",)


class Value(NamedTuple):
    """The value of one variable, for all the seeds of a group.

    Attributes:
        array: Its numbers.
        axis: The axis of the seeds, `FIRST` or `LAST`. If it is None, all seeds share the value,
            and `array` has one seed's shape.
    """

    array: Array
    axis: int | None

    @property
    def varies(self) -> bool:
        """Whether it may differ between seeds."""
        return self.axis is not None


def axis_for(shape: Sequence[int]) -> int:
    """The axis of the seeds, 0 or -1, for an array that has this shape for one seed.

    It depends on the shape alone, so that a loop's carry keeps its layout.
    """
    if max(shape, default=0) >= LONG_AXIS:
        return FIRST
    return LAST


def run(jaxpr: Jaxpr, group: SeedGroup, shared: list[Array], own: list[Array]) -> list[Array]:
    """Run one seed's jaxpr for a group of seeds.

    Args:
        jaxpr: One seed's program.
        group: The seeds.
        shared: Its first inputs, which are the same for all seeds and have no axis for them.
        own: Its other inputs, each with the seeds on the axis that `axis_for` gives.

    Returns:
        Its outputs, each with the seeds on the axis that `axis_for` gives.
    """
    arguments = [_shared(array) for array in shared]
    own_types = jaxpr.in_avals[len(shared) :]
    for array, own_type in zip(own, own_types, strict=True):
        arguments.append(Value(array, axis_for(own_type.shape)))
    return _run_and_spread(jaxpr, group, arguments)


# Values


def _shared(array: Array) -> Value:
    return Value(array, axis=None)


def _spread(value: Value, group: SeedGroup) -> Value:
    """Give a value an axis of seeds, if it has none."""
    if value.varies:
        return value
    shape = np.shape(value.array)
    if axis_for(shape) == FIRST:
        return Value(lax.broadcast(value.array, (group.seeds,)), FIRST)
    own_axes = range(len(shape))
    return Value(lax.broadcast_in_dim(value.array, (*shape, group.seeds), own_axes), LAST)


def _spread_where(flags: Sequence[bool], values: Sequence[Value], group: SeedGroup) -> list[Value]:
    """Spread each value whose flag is true."""
    results = []
    for flag, value in zip(flags, values, strict=True):
        results.append(_spread(value, group) if flag else value)
    return results


def _with_seeds_on(axis: int, value: Value, group: SeedGroup) -> Array:
    """The value's array with the seeds on that axis, wherever they would normally be."""
    spread = _spread(value, group)
    assert spread.axis is not None
    return jnp.moveaxis(spread.array, spread.axis, axis)


def _arrays(values: Sequence[Value]) -> list[Array]:
    return [value.array for value in values]


def _which_vary(values: Sequence[Value]) -> list[bool]:
    return [value.varies for value in values]


def _laid_out_like(models: Sequence[Value], arrays: Sequence[Array]) -> list[Value]:
    """Make values of arrays that have their seeds where `models` have."""
    return [Value(array, model.axis) for model, array in zip(models, arrays, strict=True)]


def _output_axes(equation: Equation) -> list[int]:
    return [axis_for(output.shape) for output in jaxprs.output_types(equation)]


# The interpreter


def _run(jaxpr: Jaxpr, group: SeedGroup, arguments: Sequence[Value]) -> list[Value]:
    return jaxprs.replay(jaxpr, arguments, functools.partial(_apply, group), constant=_shared)


def _run_and_spread(jaxpr: Jaxpr, group: SeedGroup, arguments: Sequence[Value]) -> list[Array]:
    """Like `_run`, but every output has an axis of seeds."""
    return [_spread(value, group).array for value in _run(jaxpr, group, arguments)]


def _is_reduction_over_seeds(equation: Equation) -> bool:
    """Whether it is an annotation that asks if a condition holds for any seed."""
    return jaxprs.annotation(equation) in (ANYWHERE, CHEAP, RARE)


def _apply(group: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value]:
    """Run one equation for the whole group, in the first way that suits it."""
    if _is_reduction_over_seeds(equation):
        return [_shared(jnp.any(inputs[0].array))]
    if jaxprs.annotation(equation).startswith(ITERATIONS):
        return inputs
    if group.one_kernel and writes.is_few_writes(equation):
        return [_apply_writes(group, equation, inputs)]
    if not any(_which_vary(inputs)):
        return [_shared(array) for array in jaxprs.bind(equation, _arrays(inputs))]

    if group.one_kernel and draws.has_rule(equation):
        (output,) = _run(draws.written_out(equation), group, inputs)
        return [_stored(output)]
    if group.one_kernel and _joins_words(equation):
        inputs = [_stored(value) for value in inputs]

    outputs = _apply_control_flow(group, equation, inputs)
    if outputs is None:
        outputs = _apply_rule(group, equation, inputs)
    if outputs is None:
        outputs = _apply_vmap(equation, inputs)
    return outputs


def _apply_writes(group: SeedGroup, equation: Equation, inputs: list[Value]) -> Value:
    """Run a small scatter as a loop. Even one that all seeds share cannot stay in a kernel."""
    if not any(_which_vary(inputs)):
        as_one_seed = [jnp.asarray(value.array)[None] for value in inputs]
        return _shared(writes.write_seed_by_seed(equation, *as_one_seed)[0])

    seeds_first = [_with_seeds_on(FIRST, value, group) for value in inputs]
    vectors = writes.write_seed_by_seed(equation, *seeds_first)
    (axis,) = _output_axes(equation)
    return Value(jnp.moveaxis(vectors, FIRST, axis), axis)


def _apply_control_flow(
    group: SeedGroup, equation: Equation, inputs: list[Value]
) -> list[Value] | None:
    """Run a call, a branch or a loop. Return None if it is none of these, or cannot be run here."""
    if not parameters.are_understood(equation):
        return None
    called = jaxprs.called(equation)
    if called is not None:
        return _run(called, group, inputs)
    name = equation.primitive.name
    if name == "cond":
        return _cond(group, equation, inputs)
    if name == "while":
        return _while(group, equation, inputs)
    if name == "scan":
        return _scan(group, equation, inputs)
    return None


def _apply_rule(group: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value] | None:
    """Use a rule of `operations`. Return None if it has none, or an array has the seeds first."""
    input_axes = [value.axis for value in inputs]
    if FIRST in input_axes or FIRST in _output_axes(equation):
        return None
    rule = operations.rule(equation)
    if rule is None:
        return None
    if group.one_kernel:
        inputs = _store_those_reread(equation, inputs)
    arrays = [_spread(value, group).array for value in inputs]
    output = Value(rule(equation, arrays, group), LAST)
    if group.one_kernel and equation.primitive.name in _STORED_OUTPUT:
        return [_stored(output)]
    return [output]


def _store_those_reread(equation: Equation, inputs: list[Value]) -> list[Value]:
    """Keep XLA from computing an input again for each time that the equation reads an entry."""
    results = []
    for value, is_reread in zip(inputs, operations.rereads(equation), strict=True):
        if is_reread and value.varies:
            value = _stored(value)
        results.append(value)
    return results


def _joins_words(equation: Equation) -> bool:
    """Whether it may be putting a key together."""
    if equation.primitive.name not in _JOINS:
        return False
    (output,) = jaxprs.output_types(equation)
    return output.dtype == jnp.uint32


def _stored(value: Value) -> Value:
    return Value(operations.stored(value.array), value.axis)


def _apply_vmap(equation: Equation, inputs: list[Value]) -> list[Value]:
    """Leave one equation to JAX's own batching rule."""

    def for_one_seed(*arrays: Array) -> tuple[Array, ...]:
        return tuple(jaxprs.bind(equation, arrays))

    in_axes = tuple(value.axis for value in inputs)
    out_axes = tuple(_output_axes(equation))
    outputs = jax.vmap(for_one_seed, in_axes, out_axes)(*_arrays(inputs))
    return [Value(array, axis) for array, axis in zip(outputs, out_axes, strict=True)]


# Which parts of a loop differ between seeds


def _outputs_that_vary(jaxpr: Jaxpr, inputs_vary: Sequence[bool]) -> list[bool]:
    """For each output, whether it may differ between seeds, given which inputs do."""

    def apply(equation: Equation, inputs: list[bool]) -> list[bool]:
        varies = any(inputs) and not _is_reduction_over_seeds(equation)
        return [varies] * len(equation.outvars)

    return jaxprs.replay(jaxpr, inputs_vary, apply, constant=lambda array: False)


def _carry_that_varies(
    body: Jaxpr, constants: Sequence[Value], carry: Sequence[Value], scanned: Sequence[Value] = ()
) -> list[bool]:
    """For each part of a loop's carry, whether it comes to differ between seeds.

    The rest, such as a counter, stay shared. One part that varies may make another vary in the
    next iteration, so this repeats until nothing changes.
    """
    carry_varies = _which_vary(carry)
    while True:
        inputs_vary = [*_which_vary(constants), *carry_varies, *_which_vary(scanned)]
        next_varies = _outputs_that_vary(body, inputs_vary)[: len(carry)]
        widened = [old or new for old, new in zip(carry_varies, next_varies, strict=True)]
        if widened == carry_varies:
            return carry_varies
        carry_varies = widened


# Branches and loops


def _cond(group: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value] | None:
    """Keep a branch that all seeds take together. Return None for any other."""
    index, *operands = inputs
    branch_on_cpu = jaxprs.branch_on_cpu(equation)
    if group.one_kernel and branch_on_cpu is not None:
        return _run(branch_on_cpu, group, operands)
    is_platform_dependent = bool(equation.params.get("branches_platforms"))
    if index.varies or is_platform_dependent:
        return None

    branches = []
    for jaxpr in equation.params["branches"]:
        branches.append(functools.partial(_run_and_spread, jaxpr, group, operands))
    outputs = lax.switch(index.array, branches)
    return [Value(array, axis) for array, axis in zip(outputs, _output_axes(equation), strict=True)]


def _while(group: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value]:
    """Run a `while` until every seed has finished. One that finishes early keeps its carry."""
    test = equation.params["cond_jaxpr"]
    body = equation.params["body_jaxpr"]
    test_constants, body_constants, first_carry = jaxprs.while_inputs(equation, inputs)
    carry_varies = _carry_that_varies(body, body_constants, first_carry)

    # Seeds may finish at different iterations, and so may the members of an inner `vmap`.
    (test_varies,) = _outputs_that_vary(test, _which_vary(test_constants) + carry_varies)
    has_inner_vmap = test.out_avals[0].ndim > 0
    finish_together = not test_varies and not has_inner_vmap
    if not finish_together:
        carry_varies = [True] * len(first_carry)
    first_carry = _spread_where(carry_varies, first_carry, group)

    def run_test(arrays: list[Array]) -> Value:
        carry = _laid_out_like(first_carry, arrays)
        (is_unfinished,) = _run(test, group, test_constants + carry)
        return is_unfinished

    def any_is_unfinished(arrays: list[Array]) -> Array:
        return jnp.any(run_test(arrays).array)

    def step(arrays: list[Array]) -> list[Array]:
        old_carry = _laid_out_like(first_carry, arrays)
        new_carry = _run(body, group, body_constants + old_carry)
        new_carry = _spread_where(carry_varies, new_carry, group)
        if finish_together:
            return _arrays(new_carry)
        is_unfinished = _with_seeds_on(LAST, run_test(arrays), group)
        pairs = zip(new_carry, old_carry, strict=True)
        return [_select(is_unfinished, new, old) for new, old in pairs]

    last_carry = lax.while_loop(any_is_unfinished, step, _arrays(first_carry))
    return _laid_out_like(first_carry, last_carry)


def _select(flag: Array, if_true: Value, if_false: Value) -> Array:
    """Choose between two values that both have an axis of seeds.

    `flag` has the seeds last. Any axes before that are those with which one seed's value begins.
    """
    if if_true.axis == FIRST:
        flag = jnp.moveaxis(flag, LAST, FIRST)
        flag_axes = list(range(flag.ndim))
    else:
        seed_axis = if_true.array.ndim - 1
        flag_axes = [*range(flag.ndim - 1), seed_axis]
    flags = lax.broadcast_in_dim(flag, if_true.array.shape, flag_axes)
    return lax.select(flags, if_true.array, if_false.array)


def _scan(group: SeedGroup, equation: Equation, inputs: list[Value]) -> list[Value] | None:
    """Run a `scan`. Return None if an array that it scans or stacks has the seeds first."""
    body = equation.params["jaxpr"]
    constants, first_carry, scanned = jaxprs.scan_inputs(equation, inputs)
    carry_length = len(first_carry)

    # The first axis of those arrays must be that of the iterations.
    scanned_axes = [value.axis for value in scanned]
    stacked_axes = _output_axes(equation)[carry_length:]
    if FIRST in scanned_axes or FIRST in stacked_axes:
        return None

    carry_varies = _carry_that_varies(body, constants, first_carry, scanned)
    first_carry = _spread_where(carry_varies, first_carry, group)
    outputs_vary = carry_varies + [True] * len(stacked_axes)

    def step(carry_arrays: list[Array], row_arrays: list[Array]) -> tuple[list[Array], list[Array]]:
        carry = _laid_out_like(first_carry, carry_arrays)
        rows = _laid_out_like(scanned, row_arrays)
        outputs = _run(body, group, constants + carry + rows)
        arrays = _arrays(_spread_where(outputs_vary, outputs, group))
        return arrays[:carry_length], arrays[carry_length:]

    last_carry, stacked = lax.scan(
        step,
        _arrays(first_carry),
        _arrays(scanned),
        length=equation.params["length"],
        reverse=equation.params["reverse"],
        unroll=equation.params["unroll"],
    )
    return _laid_out_like(first_carry, last_carry) + [Value(array, LAST) for array in stacked]
