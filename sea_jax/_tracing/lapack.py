"""The edit that gives LAPACK one matrix at a time.

Some versions of jaxlib spread a batch of matrices over XLA's pool of threads, and wait for it. If
every thread of the pool is itself waiting, as when each runs a block of seeds, nothing ever
finishes. A single matrix is factorised by the calling thread, to the same numbers.

The engine and `retrace.auxiliary` apply `ONE_MATRIX_AT_A_TIME` to users' code. The library's own
code uses `numerics.unbatched_on_cpu` instead.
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
    shapes = [array.shape for array in jaxprs.input_types(equation)]
    shape_of_matrices = max(shapes, key=len)
    return shape_of_matrices[:-2]


def _is_batched_call(equation: Equation) -> bool:
    return equation.primitive.name in _PRIMITIVES and math.prod(_batch_shape(equation)) > 1


def _looped_on_cpu(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Do what the equation does, but on a CPU in a loop over its batch."""
    batch_shape = _batch_shape(equation)
    batch_size = math.prod(batch_shape)
    batch_rank = len(batch_shape)

    def one_at_a_time(*arrays: Array) -> list[Array]:
        flat_inputs = [array.reshape(batch_size, *array.shape[batch_rank:]) for array in arrays]
        flat_outputs = lax.map(lambda member: jaxprs.bind(equation, member), flat_inputs)
        return [output.reshape(*batch_shape, *output.shape[1:]) for output in flat_outputs]

    def all_at_once(*arrays: Array) -> list[Array]:
        return jaxprs.bind(equation, arrays)

    return lax.platform_dependent(*inputs, cpu=one_at_a_time, default=all_at_once)


ONE_MATRIX_AT_A_TIME = Edit(applies=_is_batched_call, replacement=_looped_on_cpu)
