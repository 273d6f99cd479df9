"""A round for a kernel that runs one seed at a time, and so vectorises along that seed's own axes.

With many seeds on the last axis, any small round fills the CPU's vectors. A round with long arrays
fills them by itself, and its matrix stays in the cache only if one seed is run at a time. This form
is also the quickest to compile.

The entry point is `run`, which takes the place of `seeds_last.run`. Its arrays have no axis of
seeds, so most equations run as they are. It edits the few that XLA would compile badly in a kernel.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._tracing import edits, jaxprs
from sea_jax._tracing.edits import Edit
from sea_jax._tracing.jaxprs import Equation, Jaxpr
from sea_jax.engine.compiler import draws, operations, parameters, writes

_FLOATS = (jnp.float32, jnp.float64)
_VECTOR_WIDTH = 16  # entries


def run(jaxpr: Jaxpr, *arguments: Array) -> list[Array]:
    """Run one seed's jaxpr."""
    return edits.run_edited(jaxpr, _EDITS, *arguments)


def is_matrix_times_vector(equation: Equation) -> bool:
    """Whether it is a product of floats in which a factor is a vector, or a batch of vectors.

    XLA writes such a product into the kernel, in tiles. One of two matrices calls a library.
    """
    if equation.primitive.name != "dot_general" or not parameters.are_understood(equation):
        return False
    factors = jaxprs.input_types(equation)
    (output,) = jaxprs.output_types(equation)
    if output.dtype not in _FLOATS or any(factor.dtype != output.dtype for factor in factors):
        return False
    (summed_axes, _), (batch_axes, _) = equation.params["dimension_numbers"]
    has_vector = min(factor.ndim for factor in factors) == len(batch_axes) + 1
    return len(summed_axes) == 1 and has_vector


def _is_other_product(equation: Equation) -> bool:
    is_product = equation.primitive.name == "dot_general" and not is_matrix_times_vector(equation)
    return is_product and operations.rule(equation) is not None


def _as_sum_of_products(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Use the rule for a group of seeds, which calls no library."""
    rule = operations.rule(equation)
    assert rule is not None
    with_seed_axis = [jnp.asarray(factor)[..., None] for factor in inputs]
    product = rule(equation, with_seed_axis, operations.SeedGroup(seeds=1, one_kernel=True))
    return [lax.squeeze(product, [-1])]


def _vectors_reread(equation: Equation) -> list[bool]:
    """For each input, whether it has several entries and the equation reads each several times.

    LLVM itself moves the work on a scalar out of a loop.
    """
    if equation.primitive.name == "dot_general":
        return [False, False]  # XLA computes the factors beforehand
    pairs = zip(operations.rereads(equation), jaxprs.input_types(equation), strict=True)
    return [is_reread and array.size > 1 for is_reread, array in pairs]


def _rereads_a_vector(equation: Equation) -> bool:
    return len(equation.outvars) == 1 and any(_vectors_reread(equation))


def _with_vectors_stored(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Keep XLA from computing a vector again for each row of a matrix."""
    operands = []
    for array, is_reread in zip(inputs, _vectors_reread(equation), strict=True):
        operands.append(operations.stored(array) if is_reread else array)
    return jaxprs.bind(equation, operands)


def _sums_rows(equation: Equation) -> bool:
    """Whether it adds up the rows of a matrix of floats, each of which fills a vector."""
    if equation.primitive.name != "reduce_sum" or not parameters.are_understood(equation):
        return False
    (array,) = jaxprs.input_types(equation)
    is_wide_matrix = array.ndim == 2 and array.shape[1] >= _VECTOR_WIDTH and array.size > 0
    return is_wide_matrix and array.dtype in _FLOATS and tuple(equation.params["axes"]) == (0,)


def _sum_of_rows(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Multiply by ones. XLA would sum the matrix one column at a time, with no vectors."""
    (matrix,) = inputs
    ones = jnp.ones(len(matrix), matrix.dtype)
    return [lax.dot(ones, matrix, precision=lax.Precision.HIGHEST)]


def _joins_arrays(equation: Equation) -> bool:
    return equation.primitive.name in ("concatenate", "stack")


def _joined_and_stored(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Fused into what reads it, a concatenation would keep that from being vectorised."""
    (joined,) = jaxprs.bind(equation, inputs)
    return [operations.stored(joined)]


def _regroups_entries(equation: Equation) -> bool:
    """Whether it is a reshape that does more than add or drop axes of length 1."""
    if equation.primitive.name != "reshape":
        return False
    (before,) = jaxprs.input_types(equation)
    (after,) = jaxprs.output_types(equation)
    return _long_axes(before.shape) != _long_axes(after.shape)


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _with_input_stored(equation: Equation, inputs: list[Array]) -> list[Array]:
    """Fused into what reads it, such a reshape would divide to find each entry's index."""
    return jaxprs.bind(equation, [operations.stored(array) for array in inputs])


def _drawn_and_stored(equation: Equation, inputs: list[Array]) -> list[Array]:
    (output,) = run(draws.written_out(equation), *inputs)
    return [operations.stored(output)]


def _writes(equation: Equation, inputs: list[Array]) -> list[Array]:
    with_seed_axis = [jnp.asarray(array)[None] for array in inputs]
    return [writes.write_seed_by_seed(equation, *with_seed_axis)[0]]


def _depends_on_platform(equation: Equation) -> bool:
    return jaxprs.branch_on_cpu(equation) is not None


def _branch_on_cpu(equation: Equation, inputs: list[Array]) -> Sequence[Array]:
    branch = jaxprs.branch_on_cpu(equation)
    assert branch is not None
    _, *operands = inputs
    return run(branch, *operands)


def _is_call(equation: Equation) -> bool:
    return jaxprs.called(equation) is not None and parameters.are_understood(equation)


def _inlined(equation: Equation, inputs: list[Array]) -> Sequence[Array]:
    """A call that stayed would be compiled as a function of its own, which is slower."""
    called = jaxprs.called(equation)
    assert called is not None
    return run(called, *inputs)


_EDITS = (
    Edit(_is_call, _inlined),
    Edit(_depends_on_platform, _branch_on_cpu),
    Edit(_is_other_product, _as_sum_of_products),
    Edit(_rereads_a_vector, _with_vectors_stored),
    Edit(_sums_rows, _sum_of_rows),
    Edit(_joins_arrays, _joined_and_stored),
    Edit(_regroups_entries, _with_input_stored),
    Edit(draws.has_rule, _drawn_and_stored),
    Edit(writes.is_few_writes, _writes),
)
