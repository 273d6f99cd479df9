"""What can be compiled as one function for the CPU. Otherwise XLA's runtime calls each operation in turn."""

from collections.abc import Iterable

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation
from sea_jax.engine.compiler import operations, parameters
from sea_jax.engine.compiler.seeds_last import axis_for

# What that compiler is known to take. It has no sort, scatter or call of a library.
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


def fits(equations: Iterable[Equation]) -> bool:
    """Whether one seed's equations can be part of one kernel, and gain by it."""
    return all(map(_fits, equations))


def fits_sparse(equations: Iterable[Equation]) -> bool:
    """The same for a sparse round, whose long arrays are only indexed."""
    return all(each.primitive.name in (*_SUPPORTED, "dynamic_update_slice") for each in equations)


def _fits(equation: Equation) -> bool:
    name = equation.primitive.name
    if name not in _SUPPORTED:
        return operations.is_few_writes(equation)
    if name == "dot_general" and not parameters.are_understood(equation):
        return False  # it may need a library
    # Work on long arrays is better left to XLA's separate kernels, and to its libraries.
    touched = (
        equation.outvars
        if name in ("gather", "dynamic_slice")
        else [*equation.invars, *equation.outvars]
    )
    return bool(jaxprs.inner(equation)) or all(
        axis_for(variable.aval.shape) == -1 for variable in touched
    )
