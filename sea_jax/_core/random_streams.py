"""The random keys of a run, and quick draws from them.

The engine gives round `t` of a seed the key `round_key(seed, t)`. That is the same key as
`jax.random.fold_in(jax.random.key(seed, impl=IMPL), t)`, so a stream depends on the seed and the
round alone. A key is two 32-bit *words*, and some functions here take those in place of a key.

The library's environments and learners draw with `normals`, `signs` and `below`. These are mostly
plain arithmetic, which XLA can fuse with the rest of a round.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

IMPL = "threefry2x32"  # whatever JAX's default is

STREAM_SETTINGS = {"jax_threefry_partitionable": True, "jax_high_dynamic_range_gumbel": False}
"""JAX's settings that change what is drawn from a key, with their defaults."""

_WORD_BITS = 32
_HALF_WORD_BITS = 16
_LOW_HALF = 0xFFFF
_MANTISSA_BITS = 23  # of a float32

# The constants of Threefry-2x32. It mixes its two words in five groups of four rotations each.
_THREEFRY_PARITY = 0x1BD11BDA
_THREEFRY_GROUPS = 5
_ROTATIONS_OF_ODD_GROUPS = (13, 15, 26, 6)
_ROTATIONS_OF_EVEN_GROUPS = (17, 29, 16, 24)


def stream_settings() -> dict[str, bool]:
    """The current values of `STREAM_SETTINGS`. One that this JAX lacks has its default."""
    settings = {}
    for name, default in STREAM_SETTINGS.items():
        settings[name] = bool(getattr(jax.config, name, default))
    return settings


def round_key(seed: Array, t: Array) -> Array:
    """The key of round `t`, for a seed given as its two 32-bit words, high first, or as its key."""
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return jax.random.fold_in(seed, t)
    return jax.random.wrap_key_data(round_words(seed, t), impl=IMPL)


def learner_key(seed: Array) -> Array:
    """The key for a learner's own draws, which is that of a round that no run reaches."""
    return round_key(seed, jnp.int32(-1))


def default_key() -> Array:
    """The key of a random learner that is started outside a run, and given none."""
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
    """The two words of `round_key(seed, t)`.

    Args:
        seed: Two uint32 words.
        t: A round, or an array of rounds.

    Returns:
        A uint32 array of shape (2, *t.shape).
    """
    return jnp.stack(threefry(seed[0], seed[1], t))


def threefry(high: Array, low: Array, counter: Array) -> tuple[Array, Array]:
    """Hash a counter into two words, under the key with those two words. The arrays broadcast.

    This is Threefry-2x32 (Salmon et al., 2011), bit for bit as in JAX. On a CPU, JAX runs it as a
    loop of small kernels; written out, it fuses into one.
    """
    key_schedule = (high, low, high ^ low ^ jnp.uint32(_THREEFRY_PARITY))
    left = key_schedule[0]
    right = counter.astype(jnp.uint32) + key_schedule[1]
    for group in range(1, _THREEFRY_GROUPS + 1):
        rotations = _ROTATIONS_OF_ODD_GROUPS if group % 2 else _ROTATIONS_OF_EVEN_GROUPS
        for distance in rotations:
            left = left + right
            right = _rotate_left(right, distance) ^ left
        left = left + key_schedule[group % 3]
        right = right + key_schedule[(group + 1) % 3] + group
    return left, right


def _rotate_left(word: Array, distance: int) -> Array:
    return (word << distance) | (word >> (_WORD_BITS - distance))


def normals(words: Array, count: int, dtype: DTypeLike) -> Array:
    """`count` independent standard normals, from a key's two words.

    They have 23 random bits each, in any dtype.
    """
    random_words = round_words(words, jnp.arange(count, dtype=jnp.int32))[0]
    bits = random_words >> (_WORD_BITS - _MANTISSA_BITS)
    # The middles of 2**23 equal cells of (-1, 1). The ends would give infinite normals.
    cell = bits.astype(jnp.int32).astype(dtype)
    cell_width = 2 / 2**_MANTISSA_BITS
    uniform = (cell + 0.5) * cell_width - 1
    return math.sqrt(2) * jax.lax.erf_inv(uniform)


def signs(key: Array, count: int, dtype: DTypeLike) -> Array:
    """`count` independent signs, -1 or 1, from one random bit each."""
    word_count = math.ceil(count / _WORD_BITS)
    if word_count <= 2:
        words = jax.random.key_data(key)  # a round's key is itself 64 random bits
    else:
        words = jax.random.bits(key, (word_count,), jnp.uint32)

    if word_count == 2:
        # No array is longer than `count`, so that the round keeps the quickest form of the loop.
        positions = jnp.arange(count, dtype=jnp.uint32)
        own_words = jnp.where(positions < _WORD_BITS, words[0], words[1])
        bits = (own_words >> (positions & (_WORD_BITS - 1))) & 1
    else:
        shifts = jnp.arange(min(count, _WORD_BITS), dtype=jnp.uint32)
        bits_by_word = (words[:word_count, None] >> shifts) & 1
        bits = bits_by_word.ravel()[:count]
    return 2 * bits.astype(jnp.int32).astype(dtype) - 1


def below(key: Array, limit: Array) -> Array:
    """A uniform int32 from 0 to `limit - 1`.

    It reads the round's key as a 64-bit fraction, and takes the whole part of that times `limit`.
    The product has three words, of which the top one is that whole part.
    """
    high, low = jax.random.key_data(key)
    limit = limit.astype(jnp.uint32)
    middle_from_high = high * limit
    middle_word = middle_from_high + _upper_product(low, limit)
    has_overflowed = middle_word < middle_from_high
    top_word = _upper_product(high, limit)
    carry = has_overflowed.astype(jnp.uint32)
    return (top_word + carry).astype(jnp.int32)


def _halves(word: Array) -> tuple[Array, Array]:
    """The high 16 bits of a word, and the low 16."""
    return word >> _HALF_WORD_BITS, word & _LOW_HALF


def _upper_product(a: Array, b: Array) -> Array:
    """The upper word of the 64-bit product of two words, by long multiplication in halves."""
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    first_cross_term = a_high * b_low + ((a_low * b_low) >> _HALF_WORD_BITS)
    upper = a_high * b_high + (first_cross_term >> _HALF_WORD_BITS)
    second_cross_term = a_low * b_high + (first_cross_term & _LOW_HALF)
    return upper + (second_cross_term >> _HALF_WORD_BITS)
