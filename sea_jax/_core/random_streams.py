"""Random streams. A round's key is `jax.random.fold_in(jax.random.key(seed, impl=IMPL), round)`."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

IMPL = "threefry2x32"  # whatever JAX's default is

STREAM_SETTINGS = {"jax_threefry_partitionable": True, "jax_high_dynamic_range_gumbel": False}
"""JAX's settings that change what is drawn from a key, with their defaults."""


def stream_settings() -> dict[str, bool]:
    return {
        name: bool(getattr(jax.config, name, default)) for name, default in STREAM_SETTINGS.items()
    }


def round_key(seed: Array, t: Array) -> Array:
    """The key of round `t`, for a seed given as its two 32-bit words, high first."""
    return jax.random.wrap_key_data(round_words(seed, t), impl=IMPL)


def learner_key(seed: Array) -> Array:
    """Where a learner's own draws begin: the key of a round that no run reaches."""
    return round_key(seed, jnp.int32(-1))


def default_key() -> Array:
    """For a random learner that is started outside a run, and given no key."""
    return jax.random.key(0, impl=IMPL)


def words_of(key: Array) -> Array:
    """Two 32-bit words from a key of any kind, such as one from `jax.random.PRNGKey`."""
    words = jax.random.key_data(key)
    if words.shape == (2,):
        return words
    return jax.random.bits(key, (2,), jnp.uint32)


def other_key(key: Array) -> Array:
    """A key whose draws are independent of those of `key`, which stays in use."""
    return jax.random.wrap_key_data(~words_of(key), impl=IMPL)


def round_words(seed: Array, t: Array) -> Array:
    """That key as its two words.

    This is Threefry-2x32 (Salmon et al., 2011), bit for bit as in JAX. On a CPU, JAX runs it as a loop of
    small kernels; written out, it fuses into one.
    """
    words = (seed[0], seed[1], seed[0] ^ seed[1] ^ jnp.uint32(0x1BD11BDA))
    left, right = words[0], t.astype(jnp.uint32) + words[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            left = left + right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left, right = left + words[group % 3], right + words[(group + 1) % 3] + group
    return jnp.stack([left, right])


def normals(words: Array, count: int, dtype: DTypeLike) -> Array:
    """`count` independent standard normals from a key's two words. They have 23 random bits each, in any dtype."""
    bits = round_words(words, jnp.arange(count, dtype=jnp.int32))[0] >> 9
    return math.sqrt(2) * jax.lax.erf_inv(
        (bits.astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-22 - 1
    )


def signs(key: Array, count: int, dtype: DTypeLike) -> Array:
    """`count` independent signs, one random bit each. A round's key is itself 64 random bits."""
    words = (
        jax.random.key_data(key)
        if count <= 64
        else jax.random.bits(key, (-(-count // 32),), jnp.uint32)
    )
    shifts = jnp.arange(min(count, 32), dtype=jnp.uint32)
    bits = ((words[: -(-count // 32), None] >> shifts) & 1).ravel()[:count]
    return 2 * bits.astype(jnp.int32).astype(dtype) - 1


def below(key: Array, limit: Array) -> Array:
    """A uniform int32 from 0 to `limit - 1`: the round's key, read as a 64-bit fraction, times `limit`."""
    high, low = jax.random.key_data(key)
    limit = limit.astype(jnp.uint32)
    part = high * limit
    carry = part + _upper_product(low, limit) < part
    return (_upper_product(high, limit) + carry.astype(jnp.uint32)).astype(jnp.int32)


def _upper_product(a: Array, b: Array) -> Array:
    """The upper word of a 64-bit product, without 64-bit integers."""
    (a1, a0), (b1, b0) = ((word >> 16, word & 0xFFFF) for word in (a, b))
    middle = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (middle >> 16) + (a0 * b1 + (middle & 0xFFFF) >> 16)
