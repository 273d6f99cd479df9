"""JAX's commonest operations, for arrays that have one more axis at the end: that of the seeds.

`seeds_last.py` asks `rule(equation)` for a way to run one seed's equation on a whole seed group. A
rule takes the equation, its inputs with the seeds last, and the group. It returns the equation's
one output, also with the seeds last.

To add a rule, enter it in `RULES`, list the operation's parameters in `parameters.py`, and use the
operation in `tests/engine/random_rounds.py`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._compat.jax_internals import with_xla_attributes
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation
from sea_jax.engine.compiler import parameters


class SeedGroup(NamedTuple):
    """The seeds that go through a round together.

    Attributes:
        seeds: How many they are.
        one_kernel: Whether the round is compiled by `kernels.call`. Some rules then write their
            operation in a form that LLVM can vectorise.
    """

    seeds: int
    one_kernel: bool


Rule = Callable[[Equation, list[Array], SeedGroup], Array]

_LONGEST_UNROLLED = 8  # the longest reduction that LLVM reliably unrolls

# From each reduction to the operation that combines two of its partial results.
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}
_REDUCTION_TO_EXTREME = {"argmax": "reduce_max", "argmin": "reduce_min"}

ELEMENTWISE = frozenset(
    [
        "abs",
        "add",
        "add_any",
        "and",
        "atan2",
        "ceil",
        "clamp",
        "convert_element_type",
        "copy",
        "cos",
        "div",
        "eq",
        "erf",
        "erf_inv",
        "exp",
        "exp2",
        "expm1",
        "floor",
        "ge",
        "gt",
        "integer_pow",
        "is_finite",
        "le",
        "log",
        "log1p",
        "logistic",
        "lt",
        "max",
        "min",
        "mul",
        "ne",
        "neg",
        "not",
        "or",
        "pow",
        "rem",
        "round",
        "rsqrt",
        "select_n",
        "shift_left",
        "shift_right_arithmetic",
        "shift_right_logical",
        "sign",
        "sin",
        "sqrt",
        "square",
        "stop_gradient",
        "sub",
        "tan",
        "tanh",
        "xor",
    ]
)
# These name their axes by number from the front, so one more at the end changes nothing.
ALONG_AXES = frozenset(
    [
        "argmax",
        "argmin",
        "concatenate",
        "cumsum",
        "reduce_and",
        "reduce_max",
        "reduce_min",
        "reduce_or",
        "reduce_prod",
        "reduce_sum",
        "rev",
        "squeeze",
        "stack",
    ]
)


def rule(equation: Equation) -> Rule | None:
    """The rule for an equation, or None to leave it to `jax.vmap`."""
    if not parameters.are_understood(equation) or jaxprs.involves_keys(equation):
        return None
    name = equation.primitive.name
    if name == "bitcast_convert_type":
        (source,) = jaxprs.input_types(equation)
        if source.dtype.itemsize != _output_type(equation).dtype.itemsize:
            return None  # it adds or removes a last axis
    if name == "dot_general" and _output_type(equation).dtype not in (jnp.float32, jnp.float64):
        return None
    return RULES.get(name)


def _output_type(equation: Equation) -> jaxprs.ArrayType:
    return jaxprs.type_of(equation.outvars[0])


def _output_shape(equation: Equation, group: SeedGroup) -> tuple[int, ...]:
    """The shape of the equation's output, with the seeds last."""
    return (*_output_type(equation).shape, group.seeds)


# Keeping XLA from computing a value more than once


def rereads(equation: Equation) -> list[bool]:
    """For each input, whether the equation uses each of its entries several times.

    Inside a kernel, such an input should be `stored`.
    """
    name = equation.primitive.name
    input_types = jaxprs.input_types(equation)
    if name not in ELEMENTWISE and name not in ("broadcast_in_dim", "dot_general"):
        return [False] * len(input_types)

    reads_of_each_input = _output_type(equation).size
    if name == "dot_general":
        (left_summed_axes, _), _ = equation.params["dimension_numbers"]
        left_shape = input_types[0].shape
        reads_of_each_input *= math.prod(left_shape[axis] for axis in left_summed_axes)
    return [array.size < reads_of_each_input for array in input_types]


def _flip(x: Array) -> Array:
    """A cheap and exact operation that is its own inverse."""
    if x.dtype == bool:
        return lax.bitwise_not(x)
    return lax.neg(x)


_flip_in_a_call = jax.jit(_flip)


def stored(x: Array) -> Array:
    """`x`, computed once and kept in memory.

    XLA would redo all the cheap work behind `x` for each entry that it is broadcast to, which makes
    Auto three times slower. It ignores `optimization_barrier` here, but cannot look into a call
    that it may not inline. So `x` is flipped, and flipped back in such a call.
    """
    if jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
        return x  # its words were stored before they became a key
    return with_xla_attributes(_flip_in_a_call(_flip(x)), inlineable="false")


# Elementwise operations, and changes of shape


def _elementwise(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    shape = _output_shape(equation, group)
    seed_axis = len(shape) - 1
    operands = []
    for x in inputs:
        if x.ndim != len(shape):  # a scalar for each seed
            x = lax.broadcast_in_dim(x, shape, (seed_axis,))
        if equation.primitive.name in ("select_n", "clamp"):  # these need equal shapes
            x = jnp.broadcast_to(x, shape)
        operands.append(x)
    (output,) = jaxprs.bind(equation, operands)
    return output


def _along_axes(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    (output,) = jaxprs.bind(equation, inputs)
    return output


def _concatenation(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    joined = _along_axes(equation, inputs, group)
    if group.one_kernel and group.seeds == 1:
        # Fused into what reads it, it would keep that from being vectorised along its rows.
        return stored(joined)
    return joined


def _broadcast(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    shape = _output_shape(equation, group)
    seed_axis = len(shape) - 1
    output_axes = (*equation.params["broadcast_dimensions"], seed_axis)
    return lax.broadcast_in_dim(inputs[0], shape, output_axes)


def _reshape(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    permutation = equation.params["dimensions"]  # of the input's axes, if it is transposed first
    if permutation:
        permutation = (*permutation, len(permutation))
    return lax.reshape(inputs[0], _output_shape(equation, group), permutation)


def _transpose(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    (x,) = inputs
    seed_axis = x.ndim - 1
    return lax.transpose(x, (*equation.params["permutation"], seed_axis))


def _slice(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    starts = (*equation.params["start_indices"], 0)
    limits = (*equation.params["limit_indices"], group.seeds)
    strides = equation.params["strides"]
    if strides:
        strides = (*strides, 1)
    return lax.slice(inputs[0], starts, limits, strides)


# Reductions and products


def _reduction(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    return _reduce(equation.primitive.name, inputs[0], equation.params["axes"], group)


def _reduce(name: str, x: Array, axes: Sequence[int], group: SeedGroup) -> Array:
    """Apply the reduction of `lax` with that name, in a form that vectorises inside a kernel."""
    reduce = getattr(lax, name)
    axes = tuple(axes)
    if not group.one_kernel or x.size == 0:
        return reduce(x, axes)

    if group.seeds == 1:
        last_own_axis = x.ndim - 2
        if name == "reduce_sum" and axes == (last_own_axis,):
            x = _add_whole_vectors(x)
        return reduce(x, axes)

    for axis in sorted(axes, reverse=True):
        x = _reduce_in_short_pieces(name, x, axis)
    return x


def _add_whole_vectors(x: Array) -> Array:
    """Begin a sum over the axis before the seeds, by adding its pieces of 8 entries to each other.

    With no seeds to vectorise over, these additions can still use vectors. LLVM may not reorder a
    sum to do so itself. If the axis is not several whole pieces, `x` is returned as it is.
    """
    length = x.shape[-2]
    width = _LONGEST_UNROLLED
    if length <= width or length % width != 0:
        return x
    starts = range(0, length, width)
    pieces = (lax.slice_in_dim(x, start, start + width, axis=-2) for start in starts)
    return stored(functools.reduce(lax.add, pieces))


def _reduce_in_short_pieces(name: str, x: Array, axis: int) -> Array:
    """Reduce one axis a few entries at a time.

    LLVM vectorises over the seeds only if it unrolls the inner loop, which must then be short.
    """
    reduce = getattr(lax, name)
    length = x.shape[axis]
    piece_count = math.ceil(length / _LONGEST_UNROLLED)
    piece_length = math.ceil(length / piece_count)

    def reduce_piece(start: int) -> Array:
        end = min(start + piece_length, length)
        return reduce(lax.slice_in_dim(x, start, end, axis=axis), (axis,))

    partial_results = map(reduce_piece, range(0, length, piece_length))
    return functools.reduce(_COMBINE[name], partial_results)


def _index_of_extreme(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    """`argmax` or `argmin`, as two plain reductions, which vectorise.

    Like JAX's own, it gives the first index among ties, and prefers a NaN to any number.
    """
    (x,) = inputs
    if not group.one_kernel or x.dtype == bool:
        return _along_axes(equation, inputs, group)

    (axis,) = equation.params["axes"]
    extreme = _reduce(_REDUCTION_TO_EXTREME[equation.primitive.name], x, (axis,), group)
    indices = lax.broadcasted_iota(equation.params["index_dtype"], x.shape, axis)
    is_extreme = x == jnp.expand_dims(extreme, axis)
    is_nan = x != x
    last_index = x.shape[axis] - 1
    candidates = jnp.where(is_extreme | is_nan, indices, last_index)
    return _reduce("reduce_min", candidates, (axis,), group)


def _product(equation: Equation, inputs: list[Array], group: SeedGroup) -> Array:
    """`dot_general`, as a sum of elementwise products.

    That vectorises over the seeds, and is never in reduced precision. Both factors are broadcast
    to the axes (summed, batch, free on the left, free on the right, seeds), of which all but the
    summed ones are the output's.
    """
    # Each of these is a pair, for the left factor and the right.
    summed_axes, batch_axes = equation.params["dimension_numbers"]
    summed_shape = tuple(inputs[0].shape[axis] for axis in summed_axes[0])
    shape = (*summed_shape, *_output_shape(equation, group))
    dtype = _output_type(equation).dtype
    common_count = len(summed_shape) + len(batch_axes[0])
    seed_position = len(shape) - 1

    factors = []
    free_start = common_count
    for x, summed, batch in zip(inputs, summed_axes, batch_axes, strict=True):
        common_axes = (*summed, *batch)
        seed_axis = x.ndim - 1
        free_axes = [axis for axis in range(seed_axis) if axis not in common_axes]
        in_order = lax.transpose(x.astype(dtype), (*common_axes, *free_axes, seed_axis))

        free_end = free_start + len(free_axes)
        positions = (*range(common_count), *range(free_start, free_end), seed_position)
        factors.append(lax.broadcast_in_dim(in_order, shape, positions))
        free_start = free_end

    terms = lax.mul(*factors)
    return _reduce("reduce_sum", terms, range(len(summed_shape)), group)


# A later entry replaces an earlier one for the same operation.
RULES: dict[str, Rule] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(ALONG_AXES, _along_axes),
    **dict.fromkeys(_COMBINE, _reduction),
    "argmax": _index_of_extreme,
    "argmin": _index_of_extreme,
    "bitcast_convert_type": _elementwise,
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenation,
    "dot_general": _product,
    "reshape": _reshape,
    "slice": _slice,
    "stack": _concatenation,
    "transpose": _transpose,
}
