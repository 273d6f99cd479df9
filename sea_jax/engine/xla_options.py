"""Compiler settings for the loop. They apply to that program alone, and change no global."""

import functools
import os

import jax
import numpy as np

from sea_jax.engine.loops import Form
from sea_jax.engine.schedule import devices

Options = dict[str, str | int]

# XLA hands larger reductions to a library whose calls cost far more than our short rows do.
_ANY_FORM: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
_IN_KERNELS: Options = {"xla_cpu_prefer_vector_width": 512}
# Level 3 takes twice as long over one large function. It makes many seeds no faster, and one a tenth.
_LEVEL: Options = {"xla_backend_optimization_level": 2}


@functools.cache
def _is_known(name: str, value: str | int) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _options(form: Form, device: jax.Device, thorough: bool = False) -> Options:
    """Ours, less any that the user has set."""
    wanted = dict(_ANY_FORM) if devices.is_cpu(device) else {}
    if form.depth is not None:
        wanted |= _IN_KERNELS | (
            {} if thorough or jax.config.read("jax_disable_most_optimizations") else _LEVEL
        )
    return {
        name: value for name, value in wanted.items() if name not in os.environ.get("XLA_FLAGS", "")
    }


def compiled(
    lowered: jax.stages.Lowered, form: Form, device: jax.Device, thorough: bool = False
) -> jax.stages.Compiled:
    """Without the options that this version of XLA does not know, if it refuses any. `thorough` keeps level 3."""
    wanted = _options(form, device, thorough)
    try:
        return lowered.compile(wanted)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError:
        if (
            known := {name: value for name, value in wanted.items() if _is_known(name, value)}
        ) == wanted:
            raise
    return lowered.compile(known)  # type: ignore[arg-type]
