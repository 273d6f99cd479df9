"""Arithmetic that stays accurate in float32, and that XLA compiles well.

Learners, solvers and the engine use these in place of their namesakes in `jax.numpy`. `Sum` and
`add_unbiased` keep a running total from drifting over millions of rounds.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

T = TypeVar("T")

_GOLDEN_RATIO_STEP = 2654435769  # 2**32 divided by the golden ratio
_FLOAT32_EXPONENT_BITS = 0x7F800000
# An int32 is at most 2**31 in size, and half a unit in the last place of 1.0 is 2**-24.
_INT32_TO_HALF_ULP = 2.0**-55

# Accelerators multiply float32 matrices in reduced precision unless told otherwise.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def dot(a: Array, b: Array) -> Array:
    """The inner product along the last axis."""
    return jnp.sum(a * b, axis=-1)


@jax.custom_jvp
def sqrt(a: Array) -> Array:
    """The square root, but with the derivative 0 at 0.

    A sum of squares starts at 0, and an infinite derivative there would turn all others to NaN.
    """
    return jnp.sqrt(a)


def _sqrt_jvp(tangent: Array, root: Array, a: Array) -> Array:
    return tangent * ratio(jnp.ones_like(root), 2 * root)


sqrt.defjvps(_sqrt_jvp)


def norm(a: Array) -> Array:
    """The Euclidean norm along the last axis. Its derivative at 0 is 0."""
    return sqrt(dot(a, a))


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    # The inner `where` keeps a division by 0 out of the derivative.
    return jnp.where(bottom == 0, 0, top / jnp.where(bottom == 0, 1, bottom))


def quotient(vector: Array, scalar: Array) -> Array:
    """`vector / scalar`, for use in an outer product.

    XLA would turn a division by a scalar into a product, and redo it and all that leads to it for
    each entry of the matrix. A quotient of two vectors it computes once, which makes the outer
    product three times faster.
    """
    scalar_as_vector = scalar + 0 * vector
    return vector / scalar_as_vector


def epsilon(like: Array) -> float:
    """The machine epsilon of an array's dtype."""
    return float(jnp.finfo(like.dtype).eps)


def cast(tree: T, dtype: DTypeLike) -> T:
    """Make every leaf an array of `dtype`, so a hyper-parameter never changes a run's precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def cast_floats(tree: T, dtype: DTypeLike) -> T:
    """Make every float leaf an array of `dtype`, and leave no leaf with a weak type.

    It is for another library's state, whose counters must stay integers.
    """

    def cast_leaf(leaf: ArrayLike) -> Array:
        own_dtype = jnp.result_type(leaf)
        if jnp.issubdtype(own_dtype, jnp.floating):
            return jnp.asarray(leaf, dtype)
        return jnp.asarray(leaf, own_dtype)

    return jax.tree.map(cast_leaf, tree)


def select(flag: Array, yes: T, no: T) -> T:
    """`jnp.where(flag, yes, no)` for each pair of leaves of two pytrees."""
    return jax.tree.map(lambda if_true, if_false: jnp.where(flag, if_true, if_false), yes, no)


class Sum(NamedTuple):
    """A running sum with Kahan's compensation. The true sum is `value + lost`."""

    value: Array
    lost: Array  # to rounding so far

    @classmethod
    def zero(cls, dtype: DTypeLike, shape: tuple[int, ...] = ()) -> "Sum":
        """An empty sum of terms of that shape."""
        return cls(value=jnp.zeros(shape, dtype), lost=jnp.zeros(shape, dtype))

    def plus(self, term: Array | float) -> "Sum":
        """The sum with one more term."""
        compensated_term = term + self.lost
        value = self.value + compensated_term
        actually_added = value - self.value
        return Sum(value=value, lost=compensated_term - actually_added)


def add_unbiased(total: Array, term: Array, step: Array) -> Array:
    """`total + term`, rounded up or down so that the errors cancel over successive steps.

    Plain float32 drops terms below half a unit in the last place. Compensation, as in `Sum`, would
    double the memory of a large array. A dither of that size, from the golden-ratio sequence,
    needs none. Any other dtype gets the plain sum.

    Args:
        total: The sum so far, of any shape.
        term: What to add to it.
        step: A scalar that counts the additions.
    """
    if total.dtype != jnp.float32:
        return total + term

    # The product wraps around, and so spreads evenly over all 32-bit integers.
    phase_bits = step.astype(jnp.uint32) * jnp.uint32(_GOLDEN_RATIO_STEP)
    phase = phase_bits.astype(jnp.int32).astype(jnp.float32)

    # Without its sign and mantissa, a float is the largest power of two that is within its size.
    exponent_bits = lax.bitcast_convert_type(total, jnp.int32) & _FLOAT32_EXPONENT_BITS
    power_of_two = lax.bitcast_convert_type(exponent_bits, jnp.float32)

    dither = power_of_two * (phase * _INT32_TO_HALF_ULP)
    return total + (term + dither)


def unbatched_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """Wrap a LAPACK routine so that, under `vmap` on a CPU, it is called once for each member.

    jaxlib spreads a batched factorisation over its thread pool and waits for it. When every thread
    of that pool is running a block of seeds, that wait never ends.
    """
    looped = jax.custom_batching.sequential_vmap(function)

    def call(*arguments: object) -> T:
        return lax.platform_dependent(*arguments, cpu=looped, default=function)

    return call


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Within it, JAX computes in float64 on the CPU. Other threads are not affected.

    If JAX was started without the CPU backend, it uses the first device that it has.
    """
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield
