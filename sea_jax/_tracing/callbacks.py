"""Finding the calls back to Python in users' code, and the edit that leaves out those that only report.

A print or a log should see each seed and round once. So the engine runs such code for one seed at
a time, and applies `SILENCE` wherever it runs the code again for its own ends, as it does to find
a comparator.
"""

import jax.numpy as jnp
from jax import Array
from jax.extend.core import DropVar

from sea_jax._tracing import jaxprs
from sea_jax._tracing.edits import Edit
from sea_jax._tracing.jaxprs import Equation, Jaxpr

_WHOLE_BATCH_METHODS = ("expand_dims", "broadcast_all", "legacy_vectorized")


def is_callback(equation: Equation) -> bool:
    name = equation.primitive.name
    return name.endswith("callback") or name == "debug_print"


def fire_for_each_seed(jaxpr: Jaxpr) -> bool:
    """Whether it has a callback, other than a pure one that was written to take a whole batch."""
    return any(
        is_callback(equation) and equation.params.get("vmap_method") not in _WHOLE_BATCH_METHODS
        for equation in jaxprs.equations(jaxpr)
    )


def _only_reports(equation: Equation) -> bool:
    is_unused = all(isinstance(variable, DropVar) for variable in equation.outvars)
    return is_callback(equation) and is_unused


def _unused_outputs(equation: Equation, inputs: list[Array]) -> list[Array]:
    return [jnp.zeros(variable.aval.shape, variable.aval.dtype) for variable in equation.outvars]


SILENCE = Edit(_only_reports, _unused_outputs)
