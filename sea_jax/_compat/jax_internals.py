"""The private and experimental parts of JAX that the library uses, each with its fallback.

Each import stands inside its function. So if a new JAX drops one, only that feature is affected.
`numpy_arrays.py`, beside this file, has the one private hook that the library changes.
"""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled

SerialisedProgram = tuple[bytes, Any, Any]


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
