"""The private and experimental parts of JAX that the library uses, each with its fallback.

Each use stands inside its function. So if a new JAX drops one, only that feature is affected.
`numpy_arrays.py`, beside this file, has the one private hook that the library changes.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled, Lowered

SerialisedProgram = tuple[bytes, Any, Any]


def is_tracer(value: object) -> bool:
    """Whether `value` stands for an array inside `jit`, `vmap` or another transformation.

    Fallback: none. JAX offers this class only in `jax.core`, which it calls internal.
    """
    return isinstance(value, jax.core.Tracer)


def bind(equation: Any, inputs: Sequence[Any]) -> Any:
    """Apply the primitive of a jaxpr's equation to `inputs`, under the settings of its trace.

    Returns one array, or a list of them if the primitive has `multiple_results`.

    Fallback: if this raises, the engine compiles the plain form of the loop and logs that it did.
    The edits of users' code, in `_tracing/edits.py`, have none.
    """
    primitive = equation.primitive
    with equation.ctx.manager:
        return primitive.bind(*inputs, **primitive.get_bind_params(equation.params))


def function_of_callback(callback: Any) -> Any:
    """The Python function inside the wrapper that JAX puts in the equation of a callback.

    Fallback: the wrapper itself. A checkpoint then misses an edit of that function's body.
    """
    return getattr(callback, "callback_func", callback)


def varying_axes(array: Array) -> frozenset[str]:
    """The axes of the enclosing `shard_map` along which `array` varies.

    Fallback: none. `autoscale` needs it, and so does any learner inside `shard_map`.
    """
    return jax.typeof(array).manual_axis_type.varying


def with_xla_attributes(value: Array, **attributes: str) -> Array:
    """Attach XLA's frontend attributes to the operation that made `value`.

    Fallback: if this raises, the engine compiles the plain form of the loop and logs that it did.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(value, **attributes)


def distributed_store() -> Any:
    """The key-value store that the processes of `jax.distributed` share.

    Fallback: none is possible, so the error says how to run without it.
    """
    try:
        from jax._src.distributed import global_state

        return global_state.client
    except (ImportError, AttributeError) as error:
        raise RuntimeError(
            f"jax {jax.__version__} does not let sea_jax share a run among processes. "
            "Give each process its own seeds, and join the results with `sea.merge`"
        ) from error


def hoisted_constants(lowered: Lowered) -> list[Any]:
    """The constants that a lowered program takes as arguments, and so leaves out of its text.

    Fallback: if this raises, the program is not kept on disk.
    """
    return list(lowered._lowering.const_args)


def serialise(program: Compiled) -> SerialisedProgram:
    """A compiled program in a form that can be pickled.

    Fallback: if this raises, the program is not kept on disk.
    """
    from jax.experimental.serialize_executable import serialize

    return serialize(program)


def deserialise(parts: SerialisedProgram, device: jax.Device) -> Compiled:
    """Load what `serialise` returned onto `device`.

    Fallback: if this raises, the program is compiled again.
    """
    from jax.experimental.serialize_executable import deserialize_and_load

    machine_code = parts[0]
    if b"lapack_" in machine_code:
        # JAX loads LAPACK only when it lowers a call to it, which a stored program skips.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype="float32"))
    return deserialize_and_load(*parts, backend=device.client, execution_devices=[device])
