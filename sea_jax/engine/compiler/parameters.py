"""The parameters of each operation that the engine rewrites.

A rule that overlooked a parameter would give a wrong number, and a new version of JAX may add one
at any time. So an equation is rewritten only if `are_understood` says so. Any other is left to
`jax.vmap`.

`tests/engine/test_random_rounds.py` fails when it meets a parameter that is not listed here. Then
mend the operation's rule if the parameter matters to it, and add the parameter's name.
"""

from typing import Any

from jax import lax

from sea_jax._tracing.jaxprs import Equation

_APPROXIMATED_OPERATIONS = "cos exp exp2 expm1 log log1p logistic rsqrt sin sqrt tan tanh"
_SCATTER_PARAMETERS = (
    "dimension_numbers indices_are_sorted mode out_sharding unique_indices update_consts "
    "update_jaxpr"
)

# From each operation to the names of its parameters, in all versions of JAX together. An operation
# that is not listed is expected to have none.
_NAMES = {
    **dict.fromkeys(_APPROXIMATED_OPERATIONS.split(), "accuracy"),
    "argmax": "axes index_dtype",
    "argmin": "axes index_dtype",
    "bitcast_convert_type": "new_dtype",
    "broadcast_in_dim": "broadcast_dimensions shape sharding",
    "concatenate": "dimension",
    "cond": "branches branches_platforms",
    "convert_element_type": "new_dtype sharding weak_type",
    "cumsum": "axis reverse",
    "custom_jvp_call": "call_jaxpr jvp_jaxpr_fun num_consts symbolic_zeros",
    "custom_vjp_call": "bwd call_jaxpr fwd_jaxpr_thunk num_consts out_trees symbolic_zeros",
    "dot_general": "dimension_numbers out_sharding precision preferred_element_type",
    "integer_pow": "y",
    "jit": (
        "compiler_options_kvs ctx_mesh donated_invars in_layouts in_shardings inline jaxpr "
        "keep_unused name out_layouts out_shardings"
    ),
    "mul": "out_dtype",
    "random_bits": "bit_width shape",
    "random_split": "shape",
    "reduce_and": "axes",
    "reduce_max": "axes out_sharding",
    "reduce_min": "axes out_sharding",
    "reduce_or": "axes",
    "reduce_prod": "axes",
    "reduce_sum": "axes out_sharding",
    "reshape": "dimensions new_sizes sharding",
    "rev": "dimensions",
    "round": "rounding_method",
    "scan": "ft_in ft_out jaxpr length linear num_carry num_consts reverse unroll _split_transpose",
    "scatter": _SCATTER_PARAMETERS,
    "scatter-add": _SCATTER_PARAMETERS,
    "slice": "limit_indices start_indices strides",
    "squeeze": "dimensions",
    "stack": "axis",
    "transpose": "permutation",
    "while": "body_jaxpr body_nconsts cond_jaxpr cond_nconsts",
}
_KNOWN = {operation: frozenset(names.split()) for operation, names in _NAMES.items()}


def never_seen(equation: Equation) -> set[str]:
    """The names of the equation's parameters that no rule was written for."""
    known_names = _KNOWN.get(equation.primitive.name, frozenset())
    return equation.params.keys() - known_names


def are_understood(equation: Equation) -> bool:
    """Whether the rules know each of the equation's parameters, and can honour its value."""
    if never_seen(equation):
        return False
    return all(_can_honour(name, value) for name, value in equation.params.items())


def _can_honour(name: str, value: Any) -> bool:
    """Whether the rules do the right thing for this value of a known parameter."""
    if name in ("sharding", "out_sharding"):
        # A sharding that splits an array names its axes, and the rules add an axis.
        return value is None or not any(value.spec)
    if name == "precision":
        # A named algorithm may ask for inputs to be rounded first. The rules never round them.
        return not isinstance(value, lax.DotAlgorithm | lax.DotAlgorithmPreset)
    if name in ("compiler_options_kvs", "update_consts"):
        return not value
    return True
