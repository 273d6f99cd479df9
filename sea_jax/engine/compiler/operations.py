"""JAX's commonest operations, for arrays that all have one more axis at the end: that of the seeds."""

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
    seeds: int
    one_kernel: bool


Rule = Callable[[Equation, list[Array], SeedGroup], Array]

_UNROLLED = 8  # the longest reduction that LLVM reliably unrolls
_FEW_WRITES = 4
_MODES_THAT_NEVER_CLIP = (
    lax.GatherScatterMode.FILL_OR_DROP,
    lax.GatherScatterMode.PROMISE_IN_BOUNDS,
)
_ENTRIES_OF_A_VECTOR = lax.ScatterDimensionNumbers(
    update_window_dims=(), inserted_window_dims=(0,), scatter_dims_to_operand_dims=(0,)
)
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}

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


def _shape(equation: Equation, lanes: SeedGroup) -> tuple[int, ...]:
    return (*equation.outvars[0].aval.shape, lanes.seeds)


def _flip(x: Array) -> Array:
    return lax.bitwise_not(x) if x.dtype == bool else lax.neg(x)


_flip_back = jax.jit(_flip)


def stored(x: Array) -> Array:
    """`x`, computed once and kept.

    XLA would redo all the cheap work behind it for each entry that it is broadcast to, which makes Auto three times
    slower. It ignores `optimization_barrier` here, but cannot look into a call that it may not inline.
    """
    return with_xla_attributes(_flip_back(_flip(x)), inlineable="false")


def _elementwise(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    shape = _shape(equation, lanes)
    full = (
        x if x.ndim == len(shape) else lax.broadcast_in_dim(x, shape, (len(shape) - 1,))
        for x in inputs
    )
    if equation.primitive.name in ("select_n", "clamp"):
        full = (jnp.broadcast_to(x, shape) for x in full)
    return jaxprs.bind(equation, *full)[0]


def _along_axes(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    return jaxprs.bind(equation, *inputs)[0]


def _joined(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    """Fused into what reads it, a concatenation would keep that from being vectorised along its rows."""
    joined = _along_axes(equation, inputs, lanes)
    return stored(joined) if lanes.one_kernel and lanes.seeds == 1 else joined


def _broadcast(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    shape = _shape(equation, lanes)
    return lax.broadcast_in_dim(
        inputs[0], shape, (*equation.params["broadcast_dimensions"], len(shape) - 1)
    )


def _reshape(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    order = equation.params["dimensions"]
    return lax.reshape(inputs[0], _shape(equation, lanes), order and (*order, len(order)))


def _transpose(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    return lax.transpose(inputs[0], (*equation.params["permutation"], inputs[0].ndim - 1))


def _slice(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    starts, limits, strides = (
        equation.params[key] for key in ("start_indices", "limit_indices", "strides")
    )
    return lax.slice(inputs[0], (*starts, 0), (*limits, lanes.seeds), strides and (*strides, 1))


def _reduced(name: str, x: Array, axes: Sequence[int], lanes: SeedGroup) -> Array:
    """In one kernel, a few entries at a time: LLVM vectorises over the seeds only if it unrolls the inner loop."""
    reduce, combine = getattr(lax, name), _COMBINE[name]
    if not lanes.one_kernel or not x.size:
        return reduce(x, tuple(axes))
    if lanes.seeds == 1:
        # With no seeds to vectorise over, add whole vectors first. LLVM may not reorder a sum to do so itself.
        length = x.shape[-2] if name == "reduce_sum" and tuple(axes) == (x.ndim - 2,) else 0
        if length > _UNROLLED and not length % _UNROLLED:
            x = stored(
                functools.reduce(
                    combine,
                    (
                        lax.slice_in_dim(x, i, i + _UNROLLED, axis=-2)
                        for i in range(0, length, _UNROLLED)
                    ),
                )
            )
        return reduce(x, tuple(axes))
    for axis in sorted(axes, reverse=True):
        length = x.shape[axis]
        step = math.ceil(length / math.ceil(length / _UNROLLED))
        parts = (
            lax.slice_in_dim(x, i, min(i + step, length), axis=axis) for i in range(0, length, step)
        )
        x = functools.reduce(combine, (reduce(part, (axis,)) for part in parts))
    return x


def _reduction(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    return _reduced(equation.primitive.name, inputs[0], equation.params["axes"], lanes)


def _place_of_extreme(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    """As two plain reductions, which vectorise. Like JAX's own, it gives the first place, and prefers a NaN."""
    (x,), (axis,), kind = inputs, equation.params["axes"], equation.params["index_dtype"]
    if not lanes.one_kernel or x.dtype == bool:
        return _along_axes(equation, inputs, lanes)
    best = _reduced(equation.primitive.name.replace("arg", "reduce_"), x, (axis,), lanes)
    places = lax.broadcasted_iota(kind, x.shape, axis)
    places = jnp.where((x == jnp.expand_dims(best, axis)) | (x != x), places, x.shape[axis] - 1)
    return _reduced("reduce_min", places, (axis,), lanes)


def _product(equation: Equation, inputs: list[Array], lanes: SeedGroup) -> Array:
    """As a sum of elementwise products, which vectorises over the seeds and is never in reduced precision."""
    shape, (summed, batch) = _shape(equation, lanes), equation.params["dimension_numbers"]
    count = len(summed[0])
    shape = (*(inputs[0].shape[axis] for axis in summed[0]), *shape)
    factors, place = [], count + len(batch[0])
    for side, x in enumerate(inputs):
        named = (*summed[side], *batch[side])
        free = [axis for axis in range(x.ndim - 1) if axis not in named]
        x = lax.transpose(x.astype(equation.outvars[0].aval.dtype), (*named, *free, x.ndim - 1))
        places = (*range(len(named)), *range(place, place + len(free)), len(shape) - 1)
        factors.append(lax.broadcast_in_dim(x, shape, places))
        place += len(free)
    return _reduced("reduce_sum", lax.mul(*factors), range(count), lanes)


RULES: dict[str, Rule] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(ALONG_AXES, _along_axes),
    **dict.fromkeys(("concatenate", "stack"), _joined),
    "bitcast_convert_type": _elementwise,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "transpose": _transpose,
    "slice": _slice,
    **dict.fromkeys(_COMBINE, _reduction),
    **dict.fromkeys(("argmax", "argmin"), _place_of_extreme),
    "dot_general": _product,
}


def rereads(equation: Equation) -> list[bool]:
    """For each input, whether it uses each entry several times."""
    name, size = equation.primitive.name, equation.outvars[0].aval.size
    if name == "dot_general":
        summed = equation.params["dimension_numbers"][0][0]
        size *= math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    spreads = name in ELEMENTWISE or name in ("broadcast_in_dim", "dot_general")
    return [spreads and variable.aval.size < size for variable in equation.invars]


def _has_keys(equation: Equation) -> bool:
    variables = [*equation.invars, *equation.outvars]
    return any(jax.dtypes.issubdtype(each.aval.dtype, jax.dtypes.extended) for each in variables)


def is_few_writes(equation: Equation) -> bool:
    """Whether it sets or adds to a few entries of a vector, as a shuffle or a count does."""
    name = equation.primitive.name
    if name not in ("scatter", "scatter-add"):
        return False
    if not parameters.are_understood(equation) or _has_keys(equation):
        return False
    # `x.at[i].apply(f)` is a scatter too, with f in place of the new values.
    if name == "scatter" and equation.params["update_jaxpr"] is not None:
        return False
    if equation.params["mode"] not in _MODES_THAT_NEVER_CLIP:
        return False
    if equation.params["dimension_numbers"] != _ENTRIES_OF_A_VECTOR:
        return False
    vector, _, updates = (variable.aval for variable in equation.invars)
    return vector.size > 0 and 0 < updates.size <= _FEW_WRITES


def write_in_turn(equation: Equation, vectors: Array, places: Array, updates: Array) -> Array:
    """That, one seed after another, since one kernel cannot hold a scatter. These arrays have the seeds first."""
    if places.dtype.itemsize > 4:
        # Cut to 32 bits, a place far past the end could land inside.
        places = jnp.where((places >= 0) & (places < vectors.shape[1]), places, vectors.shape[1])
    places = places.astype(jnp.int32).reshape(len(vectors), -1)
    updates = updates.reshape(len(vectors), -1)

    def write(seed: Array, vectors: Array) -> Array:
        seed = jnp.asarray(seed, places.dtype)  # a counter has 64 bits under x64
        for place, update in zip(places[seed], updates[seed], strict=True):
            old = lax.dynamic_slice(vectors, (seed, place), (1, 1), allow_negative_indices=False)
            new = old + update if equation.primitive.name == "scatter-add" else update
            new = jnp.where((place >= 0) & (place < vectors.shape[1]), new, old)
            vectors = lax.dynamic_update_slice(
                vectors, new, (seed, place), allow_negative_indices=False
            )
        return vectors

    return lax.fori_loop(0, len(vectors), write, vectors)


def rule(equation: Equation) -> Rule | None:
    """Ours, or None to leave the equation to `jax.vmap`."""
    name, types = (
        equation.primitive.name,
        [v.aval.dtype for v in [*equation.invars, *equation.outvars]],
    )
    if not parameters.are_understood(equation) or _has_keys(equation):
        return None
    if name == "bitcast_convert_type" and types[0].itemsize != types[1].itemsize:
        return None
    if name == "dot_general" and types[-1] not in (jnp.float32, jnp.float64):
        return None
    return RULES.get(name)
