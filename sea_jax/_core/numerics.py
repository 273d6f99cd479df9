"""Arithmetic that stays accurate in float32."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

T = TypeVar("T")

# Accelerators multiply float32 matrices in reduced precision unless told otherwise.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def dot(a: Array, b: Array) -> Array:
    return jnp.sum(a * b, axis=-1)


@jax.custom_jvp
def sqrt(a: Array) -> Array:
    """With the derivative 0 at 0, where a sum of squares starts. An infinite one would turn all others to NaN."""
    return jnp.sqrt(a)


sqrt.defjvps(lambda tangent, root, _: tangent * ratio(jnp.ones_like(root), 2 * root))


def norm(a: Array) -> Array:
    return sqrt(dot(a, a))


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    return jnp.where(bottom == 0, 0, top / jnp.where(bottom == 0, 1, bottom))


def quotient(vector: Array, scalar: Array) -> Array:
    """`vector / scalar`, for use in an outer product.

    XLA would turn that into a product, and redo it and all that leads to it for each entry of the matrix. A
    quotient of two vectors it computes once, which makes the outer product three times faster.
    """
    return vector / (scalar + 0 * vector)


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def cast(tree: T, dtype: DTypeLike) -> T:
    """Every leaf as an array of `dtype`, so that a hyper-parameter never changes the run's precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def cast_floats(tree: T, dtype: DTypeLike) -> T:
    """The same for another library's state, whose counters stay integers. No leaf keeps a weak type."""

    def settled(leaf: ArrayLike) -> Array:
        own = jnp.result_type(leaf)
        return jnp.asarray(leaf, dtype if jnp.issubdtype(own, jnp.floating) else own)

    return jax.tree.map(settled, tree)


def select(flag: Array, yes: T, no: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), yes, no)


class Sum(NamedTuple):
    """A running sum with Kahan's compensation. The true sum is `value + lost`."""

    value: Array
    lost: Array

    @classmethod
    def zero(cls, dtype: DTypeLike, shape: tuple[int, ...] = ()) -> "Sum":
        return cls(jnp.zeros(shape, dtype), jnp.zeros(shape, dtype))

    def plus(self, term: Array | float) -> "Sum":
        term = term + self.lost
        value = self.value + term
        return Sum(value, term - (value - self.value))


def add_unbiased(total: Array, term: Array, step: Array) -> Array:
    """`total + term`, rounded up or down so that the errors cancel over successive values of `step`.

    Plain float32 drops terms below half a unit in the last place. Compensation would double the memory of a
    large array; a dither of that size, from the golden-ratio sequence, needs none.
    """
    if total.dtype != jnp.float32:
        return total + term
    phase = (step.astype(jnp.uint32) * jnp.uint32(2654435769)).astype(jnp.int32).astype(jnp.float32)
    exponent = lax.bitcast_convert_type(total, jnp.int32) & 0x7F800000
    return total + (term + lax.bitcast_convert_type(exponent, jnp.float32) * (phase * 2.0**-55))


def unbatched_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """Under `vmap` on a CPU, call a LAPACK routine once per member.

    jaxlib spreads a batched factorisation over its thread pool and waits for it. When every thread of that
    pool is running a block of seeds, that wait never ends.
    """
    looped = jax.custom_batching.sequential_vmap(function)
    return lambda *args: lax.platform_dependent(*args, cpu=looped, default=function)


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Compute in float64, in this thread only: on the CPU, unless JAX was started without that backend."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield
