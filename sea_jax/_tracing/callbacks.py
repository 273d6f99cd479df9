"""Finding the calls back to Python in users' code, and leaving out those that only report.

A print or a log should see each seed and round once. So if `fire_for_each_seed` finds one, the
engine runs that code for one seed at a time. It applies the edit `SILENCE` wherever it runs the
code again for its own ends, as it does to find a comparator.
"""

import jax.numpy as jnp
from jax import Array
from jax.extend.core import DropVar

from sea_jax._tracing import jaxprs
from sea_jax._tracing.edits import Edit
from sea_jax._tracing.jaxprs import Equation, Jaxpr

# The values of `vmap_method` by which a `jax.pure_callback` says that it takes a whole batch.
_WHOLE_BATCH_METHODS = ("expand_dims", "broadcast_all", "legacy_vectorized")


def is_callback(equation: Equation) -> bool:
    name = equation.primitive.name
    return name.endswith("callback") or name == "debug_print"


def fire_for_each_seed(jaxpr: Jaxpr) -> bool:
    """Whether a jaxpr has a callback, other than a pure one that takes a whole batch."""
    for equation in jaxprs.equations(jaxpr):
        if is_callback(equation) and equation.params.get("vmap_method") not in _WHOLE_BATCH_METHODS:
            return True
    return False


def is_self_contained(jaxpr: Jaxpr) -> bool:
    """Whether a jaxpr neither calls Python nor has an effect, so that it may be run at any time."""
    return not jaxpr.effects and not any(map(is_callback, jaxprs.equations(jaxpr)))


def _only_reports(equation: Equation) -> bool:
    """Whether it is a callback with no output that the program reads."""
    is_unused = all(isinstance(variable, DropVar) for variable in equation.outvars)
    return is_callback(equation) and is_unused


def _placeholder_outputs(equation: Equation, inputs: list[Array]) -> list[Array]:
    return [jnp.zeros(output.shape, output.dtype) for output in jaxprs.output_types(equation)]


SILENCE = Edit(applies=_only_reports, replacement=_placeholder_outputs)
