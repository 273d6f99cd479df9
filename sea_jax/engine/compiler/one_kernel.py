"""Which equations can be part of a kernel, one function that XLA compiles for the CPU.

The engine asks `fits` or `fits_sparse` about one seed's round before it uses `kernels.call`. If the
answer is no, XLA's runtime calls each operation separately, as it normally does.
"""

from collections.abc import Iterable

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation
from sea_jax.engine.compiler import lone_seed, operations, parameters, writes
from sea_jax.engine.compiler.seeds_last import LAST, axis_for

# What XLA's compiler of kernels is known to take. It has no sort, scatter or call of a library.
_SUPPORTED = (
    operations.ELEMENTWISE
    | operations.ALONG_AXES
    | frozenset(
        [
            "bitcast_convert_type",
            "broadcast_in_dim",
            "cond",
            "custom_jvp_call",
            "custom_vjp_call",
            "custom_vmap_call",
            "dot_general",
            "dynamic_slice",
            "gather",
            "iota",
            "jit",
            "pad",
            "platform_index",
            "random_bits",
            "random_fold_in",
            "random_seed",
            "random_split",
            "random_unwrap",
            "random_wrap",
            "reshape",
            "scan",
            "slice",
            "split",
            "transpose",
            "unstack",
            "while",
        ]
    )
)
_SUPPORTED_IF_SPARSE = _SUPPORTED | {"dynamic_update_slice"}

# Beyond this many entries, the work on an array far outweighs the call of a separate kernel.
_LARGEST_ARRAY = 2**16

# These read only as many entries as they return, however long their input is.
_LOOKUPS = ("gather", "dynamic_slice")


def fits(equations: Iterable[Equation]) -> bool:
    """Whether one seed's equations can be part of one kernel, and gain by it.

    `equations` must include those inside calls, branches and loops.
    """
    return all(_equation_fits(equation) for equation in equations)


def fits_lone_seed(equations: Iterable[Equation]) -> bool:
    """Like `fits`, for a kernel that runs one seed at a time, and so may work on long arrays."""
    return all(_equation_fits(equation) or _fits_though_long(equation) for equation in equations)


def _fits_though_long(equation: Equation) -> bool:
    name = equation.primitive.name
    if name not in _SUPPORTED or name == "cumsum":  # XLA would sum each entry's whole prefix
        return False
    if name == "dot_general" and not lone_seed.is_matrix_times_vector(equation):
        return False
    arrays = jaxprs.input_types(equation) + jaxprs.output_types(equation)
    return all(array.size <= _LARGEST_ARRAY for array in arrays)


def fits_sparse(equations: Iterable[Equation]) -> bool:
    """Like `fits`, for a sparse round, whose long arrays are only indexed."""
    return all(equation.primitive.name in _SUPPORTED_IF_SPARSE for equation in equations)


def _equation_fits(equation: Equation) -> bool:
    name = equation.primitive.name
    if name not in _SUPPORTED:
        return writes.is_few_writes(equation)  # `seeds_last` runs such a scatter as a loop
    if name == "dot_general" and not parameters.are_understood(equation):
        return False  # it may need a library
    if jaxprs.inner(equation):
        return True  # the equations inside it are judged by themselves
    # Work on long arrays is better left to XLA's separate kernels, and to its libraries.
    return not _works_on_a_long_array(equation)


def _works_on_a_long_array(equation: Equation) -> bool:
    arrays = jaxprs.output_types(equation)
    if equation.primitive.name not in _LOOKUPS:
        arrays += jaxprs.input_types(equation)
    return any(axis_for(array.shape) != LAST for array in arrays)
