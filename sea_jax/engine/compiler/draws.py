"""JAX's random numbers as plain arithmetic, with the same bits.

On a CPU, JAX runs its generator, Threefry, as a loop over arrays that have the seeds first. That
costs several times as much as the rest of a small round. So in a kernel, `seeds_last.py` and
`lone_seed.py` run the jaxpr from `written_out` in place of each equation that `has_rule`.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.random_streams import IMPL, stream_settings, threefry
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr
from sea_jax.engine.compiler import parameters

_MOST_COUNTERS = 2**31  # JAX counts further with a second word


def written_out(equation: Equation) -> Jaxpr:
    """A jaxpr that does what the equation does, which `has_rule` has accepted."""
    rule = functools.partial(_RULES[equation.primitive.name], **equation.params)
    return jax.make_jaxpr(rule)(*jaxprs.input_types(equation))


def has_rule(equation: Equation) -> bool:
    """Whether the equation draws bits from Threefry keys, or makes new keys of them."""
    if equation.primitive.name not in _RULES or not parameters.are_understood(equation):
        return False
    keys = jaxprs.input_types(equation)[0]
    (output,) = jaxprs.output_types(equation)
    return (
        keys.dtype == jax.random.key_dtype(IMPL)
        and stream_settings()["jax_threefry_partitionable"]  # or JAX counts in another way
        and 0 < output.size < _MOST_COUNTERS
    )


def _words(keys: Array) -> tuple[Array, Array]:
    """The two words of each key, each in the shape of `keys`."""
    words = jax.random.key_data(keys)
    high = lax.index_in_dim(words, 0, axis=-1, keepdims=False)
    low = lax.index_in_dim(words, 1, axis=-1, keepdims=False)
    return high, low


def _hash_each_position(keys: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two words for each key and each position in `shape`. The keys' axes come first."""
    new_axes = range(keys.ndim, keys.ndim + len(shape))
    high, low = (lax.expand_dims(word, new_axes) for word in _words(keys))
    positions = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    return threefry(high, low, lax.expand_dims(positions, range(keys.ndim)))


def _as_keys(high: Array, low: Array) -> Array:
    return jax.random.wrap_key_data(jnp.stack([high, low], axis=-1), impl=IMPL)


def _bits(keys: Array, *, bit_width: int, shape: tuple[int, ...]) -> Array:
    high, low = _hash_each_position(keys, shape)
    if bit_width == 64:
        return (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)
    return (high ^ low).astype(f"uint{bit_width}")


def _split(keys: Array, *, shape: tuple[int, ...]) -> Array:
    return _as_keys(*_hash_each_position(keys, shape))


def _fold_in(keys: Array, numbers: Array) -> Array:
    high, low = _words(keys)
    return _as_keys(*threefry(high, low, numbers))


_RULES: dict[str, Callable[..., Array]] = {
    "random_bits": _bits,
    "random_fold_in": _fold_in,
    "random_split": _split,
}
