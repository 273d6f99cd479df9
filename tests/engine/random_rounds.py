"""Building a random round from the operations that the engine has rules for.

`test_random_rounds.py` calls `outputs`. Each *family* here is a generator that takes a `Source`,
and yields the results of some related operations, with random shapes and parameters.

Every input is a small multiple of 1/4, so ties, signs and indices do not depend on rounding.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

FLOATS = (jnp.float32,)
INTEGERS = (jnp.int32, jnp.uint32, jnp.int8)
NUMBERS = FLOATS + INTEGERS
LONGEST_ARRAY = 47  # a longer axis would keep the seeds first


class Source:
    """Random choices, and operands that are one seed's own, shared by all seeds, or constant."""

    def __init__(self, seed, own, shared):
        self.rng = np.random.default_rng(seed)
        self.own = [own]
        self.shared = jnp.asarray(shared)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def shape(self, least_rank=0):
        while True:
            rank = self.rng.integers(least_rank, 4)
            shape = tuple(self.pick(1, 2, 3, 3, 5, 9, 16) for _ in range(rank))
            if math.prod(shape) <= LONGEST_ARRAY:
                return shape

    def axes(self, rank):
        """Any of the axes of an array of that rank, in any order."""
        shuffled = self.rng.permutation(rank).tolist()
        count = self.rng.integers(rank + 1)
        return tuple(shuffled[:count])

    def array(self, shape=None, dtype=jnp.float32, is_own=False):
        """An operand. With `is_own`, it is sure to differ between seeds."""
        if shape is None:
            shape = self.shape()
        size = math.prod(shape)
        kind = "own" if is_own else self.pick("own", "own", "shared", "constant")
        if kind == "constant":
            flat = jnp.asarray(self.rng.integers(-8, 9, size) / 4, jnp.float32)
        elif kind == "shared":
            flat = self._slice_of_one([self.shared], size)
        else:
            flat = self._slice_of_one([vector for vector in self.own if vector.size >= size], size)
        return _as(flat, dtype).reshape(shape)

    def _slice_of_one(self, vectors, size):
        vector = self.pick(*vectors)
        first = self.rng.integers(len(vector) - size + 1)
        return vector[first : first + size]

    def keep(self, array):
        """Let later operations read this exact result, so that they form chains."""
        if array.dtype == jnp.float32 and array.size <= LONGEST_ARRAY:
            self.own.append(array.ravel())
        return array


def _as(floats, dtype):
    if dtype == jnp.float32:
        return floats
    if dtype == jnp.bool_:
        return floats > 0
    return (4 * floats).astype(jnp.int32).astype(dtype)


def _pair(source, dtype):
    """Two operands. One has the other's shape, or is a scalar, or has some axes of length 1."""
    shape = source.shape()
    other = source.pick(shape, (), tuple(source.pick(1, length) for length in shape))
    operands = [source.array(shape, dtype, is_own=True), source.array(other, dtype)]
    return source.pick(operands, operands[::-1])


def elementwise(source):
    """Functions of one operand."""
    exponentials = (lax.exp, lax.exp2, lax.expm1, lax.logistic)
    for function in (lax.cos, *exponentials, lax.sin, lax.tan, lax.tanh):
        accuracy = source.pick(None, lax.AccuracyMode.DEFAULT)
        yield function(source.array(is_own=True) / 2, accuracy=accuracy)
    # Some of these give NaN.
    for function in (lax.log, lax.log1p, lax.rsqrt, lax.sqrt, lax.erf, lax.erf_inv):
        yield function(source.array(is_own=True))
    for function in (lax.ceil, lax.floor, lax.is_finite, lax.stop_gradient, jnp.copy):
        yield source.keep(function(source.array(is_own=True)))
    for function in (lax.abs, lax.neg, lax.sign, lax.square):
        yield function(source.array(dtype=source.pick(jnp.float32, jnp.int32), is_own=True))
    for method in lax.RoundingMethod:
        yield lax.round(source.array(is_own=True), method)
    yield lax.integer_pow(source.array(is_own=True), source.pick(-2, 0, 3))
    yield lax.bitwise_not(source.array(dtype=source.pick(jnp.bool_, *INTEGERS), is_own=True))


def binary(source):
    """Elementwise functions of two operands."""
    comparisons = (lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge)
    for function in (lax.add, lax.sub, lax.mul, lax.max, lax.min, *comparisons):
        yield function(*_pair(source, source.pick(*NUMBERS)))
    for function in (lax.div, lax.rem, lax.pow):
        yield function(*_pair(source, jnp.float32))
    yield lax.atan2(*(operand + 0.125 for operand in _pair(source, jnp.float32)))
    for function in (lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor):
        yield function(*_pair(source, source.pick(jnp.bool_, *INTEGERS)))
    for function in (lax.shift_left, lax.shift_right_arithmetic, lax.shift_right_logical):
        yield function(*_pair(source, source.pick(*INTEGERS)))
    yield lax.mul(*_pair(source, jnp.int8), out_dtype=jnp.int32)


def choices(source):
    shape = source.shape()
    cases = [source.array(shape) for _ in range(3)]
    flags = source.array(source.pick(shape, ()), jnp.bool_, is_own=True)
    yield source.keep(lax.select_n(flags, *cases[:2]))
    places = source.array(source.pick(shape, ()), jnp.int32, is_own=True) % 3
    yield source.keep(lax.select_n(places, *cases))
    low = source.array(source.pick(shape, ()))
    yield lax.clamp(low, source.array(shape, is_own=True), low + 1)


def conversions(source):
    x = source.array(is_own=True)
    yield x.astype(source.pick(jnp.int32, jnp.bool_, jnp.float16, jnp.bfloat16))
    for dtype in (jnp.uint32, jnp.uint8):  # the second adds an axis
        yield lax.bitcast_convert_type(source.array(dtype=jnp.int32, is_own=True), dtype)


def rearrangements(source):
    """Operations that move, drop or repeat entries."""
    x = source.array(source.shape(least_rank=2), is_own=True)
    order = tuple(source.rng.permutation(x.ndim).tolist())
    yield source.keep(lax.transpose(x, order))
    yield source.keep(lax.reshape(x, (*x.shape[::-1], 1)))
    reversed_axes = tuple(reversed(range(x.ndim)))
    yield source.keep(lax.reshape(x, (x.size,), dimensions=reversed_axes))
    yield source.keep(lax.rev(x, source.axes(x.ndim) or (0,)))
    yield lax.squeeze(lax.expand_dims(x, (0, 2)), source.pick((0,), (2,), (0, 2)))

    starts = [source.rng.integers(length) for length in x.shape]
    for strides in (None, [source.pick(1, 2, 3) for _ in x.shape]):
        yield lax.slice(x, starts, x.shape, strides)

    places = sorted(source.rng.permutation(x.ndim + 1)[: x.ndim].tolist())
    wider = [2] * (x.ndim + 1)
    for place, length in zip(places, x.shape, strict=True):
        wider[place] = length if length > 1 else 3
    yield lax.broadcast_in_dim(x, wider, places)

    small = source.array(source.pick((3,), (2, 5), (1, 3, 2)), is_own=True)
    yield lax.concatenate([small, source.array(small.shape)], source.rng.integers(small.ndim))
    other = source.array(small.shape)
    new_axis = source.rng.integers(-small.ndim - 1, small.ndim + 1)
    yield jnp.stack([other, small], new_axis)


def reductions(source):
    """Reductions, indices of extremes, and cumulative sums."""
    for functions, dtypes in (
        ((lax.reduce_sum, lax.reduce_max, lax.reduce_min, lax.reduce_prod), NUMBERS),
        ((lax.reduce_and, lax.reduce_or), (jnp.bool_, jnp.int32)),
    ):
        for function in functions:
            x = source.array(source.shape(least_rank=1), source.pick(*dtypes), is_own=True)
            yield function(x, source.axes(x.ndim))
    yield source.array((source.pick(16, 24, 45),), is_own=True).sum()
    yield source.array((0, 3), is_own=True).sum(axis=0)

    x = source.array(source.shape(least_rank=1), source.pick(jnp.bool_, *NUMBERS), is_own=True)
    with_nan = jnp.sqrt(source.array((9,), is_own=True) + 1.5)
    for function in (lax.argmax, lax.argmin):
        yield function(x, source.rng.integers(x.ndim), source.pick(jnp.int32, jnp.uint8))
        yield function(with_nan, 0, jnp.int32)
    x = source.array(source.shape(least_rank=1), is_own=True)
    for reverse in (False, True):
        yield lax.cumsum(x, source.rng.integers(x.ndim), reverse)


def products(source):
    for formula, left, right in (
        ("i,i->", (9,), (9,)),
        ("ij,kj->ki", (3, 5), (2, 5)),
        ("ijb,bj->bi", (2, 3, 2), (2, 3)),
        ("ijk,kjl->li", (2, 3, 2), (2, 3, 2)),
        ("bi,bj->bij", (2, 3), (2, 2)),
    ):
        dtype = source.pick(jnp.float32, jnp.float32, jnp.int32)
        operands = [source.array(left, dtype, is_own=True), source.array(right, dtype)]
        precision = source.pick(None, "default", "highest")
        wanted = source.pick(None, jnp.float32) if dtype == jnp.float32 else None
        yield jnp.einsum(formula, *operands, precision=precision, preferred_element_type=wanted)


def writes(source):
    """Scatters of a few entries into a vector."""
    for method in ("set", "add", "set", "add"):
        if method == "add":
            dtypes = NUMBERS
            three_offsets = [0, 0, 1]  # a repeated place is well defined only for a sum
        else:
            dtypes = (jnp.bool_, *NUMBERS)
            three_offsets = [1, 3, 2]
        vector = source.array((source.pick(1, 5, 9),), source.pick(*dtypes))
        first = source.array((), jnp.int32, is_own=source.pick(False, True))  # often out of range
        places = first + jnp.array(source.pick([0], [2, 0], three_offsets))
        updates = source.array(source.pick((), places.shape), vector.dtype)
        places = places.astype(source.pick(jnp.int32, jnp.uint32))
        write = getattr(vector.at[places], method)
        yield write(updates, mode="drop", wrap_negative_indices=False)

    entries = source.array((5,), is_own=True).at[jnp.array([1, 3])]
    updates = source.array((2,))
    yield entries.set(
        updates, mode="promise_in_bounds", unique_indices=True, indices_are_sorted=True
    )


@jax.custom_vjp
def _doubled(x):
    return 2 * x


_doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (3 * slope,))


def control_flow(source):
    """Branches, loops, calls and custom derivatives."""
    x = source.array((3,), is_own=True)
    y = source.array((3,))
    for is_own in (False, True):
        index = source.array((), jnp.int32, is_own=is_own) % 3
        yield lax.switch(index, [jnp.negative, lambda x: x * y, jnp.ones_like], x)
        # This loop is a `while`, since its limit is traced.
        limit = jnp.abs(source.array((), jnp.int32, is_own=is_own)) % 4
        yield lax.fori_loop(0, limit, lambda _, total: total + x, y)

    for reverse in (False, True):
        rows = source.array((3, 3))
        unroll = source.pick(1, 2, True)
        yield from lax.scan(
            lambda total, row: (total / 2 + row * x, total), y, rows, reverse=reverse, unroll=unroll
        )

    donated = source.pick((), 0)
    keep_unused = source.pick(False, True)
    yield jax.jit(lambda x: x - y, donate_argnums=donated, keep_unused=keep_unused)(x)
    yield jax.nn.relu(x) + _doubled(x)
    yield jax.grad(lambda x: jnp.sum(_doubled(x) * x + jax.nn.relu(x)))(x)


def left_to_vmap(source):
    """Operations that seem to have a rule, but with a parameter that it cannot honour."""
    vector = source.array((5,), is_own=True)
    place = source.array((), jnp.int32, is_own=True)
    yield vector.at[place % 5].apply(jnp.tanh)
    yield vector.at[0].apply(jnp.negative)
    yield vector.at[place].set(7.0, mode="clip")
    yield vector.at[place].add(1.0, mode="clip")
    for method in ("multiply", "min", "max", "subtract"):
        yield getattr(vector.at[place % 5], method)(source.array(()))
    yield vector.at[1:3].set(source.array((2,)))
    yield source.array((2, 2), is_own=True).at[place % 2].set(source.array((2,)))

    keys = jax.random.split(jax.random.key(place), 3)
    yield jax.random.key_data(keys.at[place % 3].set(keys[0]))
    yield lax.dot(vector + 1 / 3, source.array((5,)), precision=lax.DotAlgorithmPreset.F32_F32_F32)
    yield lax.platform_dependent(vector, cpu=jnp.negative, default=jnp.abs)
    yield jnp.cumsum(jnp.tile(vector, 10))[::7]  # an array too long to have the seeds last


WITH_RULES = (
    rearrangements,
    choices,
    elementwise,
    binary,
    conversions,
    reductions,
    products,
    writes,
    control_flow,
)


def outputs(seed, families, own, shared):
    """The results of each family's operations, by name.

    Args:
        seed: Decides the operations. The same seed gives the same ones.
        families: Generators from this module, such as those in `WITH_RULES`.
        own: A vector of `LONGEST_ARRAY` numbers that differs between the seeds of a run.
        shared: One that is the same for all of them.
    """
    source = Source(seed, own, shared)
    found = {}
    for family in families:
        for place, result in enumerate(family(source)):
            found[f"{family.__name__} {place}"] = result
    return found
