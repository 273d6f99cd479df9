"""The edit that gives LAPACK one matrix at a time.

Some versions of jaxlib spread a batch of matrices over XLA's pool of threads, and wait for it. If
every thread of the pool is itself waiting, as when each runs a block of seeds, nothing ever
finishes. A single matrix is factorised by the calling thread, to the same numbers.
"""

import math

from jax import Array, lax

from sea_jax._tracing import jaxprs
from sea_jax._tracing.edits import Edit
from sea_jax._tracing.jaxprs import Equation

# The primitives that become calls of LAPACK on a CPU. JAX does not export the objects of all.
_PRIMITIVES = frozenset(
    [
        "cholesky",
        "eig",
        "eigh",
        "geqp3",
        "geqrf",
        "hessenberg",
        "householder_product",
        "lu",
        "ormqr",
        "qr",
        "schur",
        "svd",
        "triangular_solve",
        "tridiagonal",
        "tridiagonal_solve",
    ]
)


def _batch_shape(equation: Equation) -> tuple[int, ...]:
    """The axes before a matrix's own two. Every input and output begins with them."""
    shapes = [variable.aval.shape for variable in equation.invars]
    return max(shapes, key=len)[:-2]


def _is_batched_call(equation: Equation) -> bool:
    return equation.primitive.name in _PRIMITIVES and math.prod(_batch_shape(equation)) > 1


def _in_a_loop(equation: Equation, inputs: list[Array]) -> list[Array]:
    batch = _batch_shape(equation)

    def one_at_a_time(*arrays: Array) -> list[Array]:
        rows = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
        outputs = lax.map(lambda row: list(jaxprs.bind(equation, *row)), rows)
        return [output.reshape(*batch, *output.shape[1:]) for output in outputs]

    def all_at_once(*arrays: Array) -> list[Array]:
        return list(jaxprs.bind(equation, *arrays))

    return lax.platform_dependent(*inputs, cpu=one_at_a_time, default=all_at_once)


ONE_MATRIX_AT_A_TIME = Edit(_is_batched_call, _in_a_loop)
