"""Compiling a loop with the XLA options that suit its form.

`programs` and `scans` call `compiled`. The options apply to that program alone, and change no
global setting.
"""

import functools
import os

import jax
import numpy as np

from sea_jax._cache import programs as cache
from sea_jax.engine import platforms
from sea_jax.engine.forms import Form

Options = dict[str, str | int]

# XLA hands larger reductions to a library whose calls cost far more than our short rows do.
_NO_LIBRARY_REDUCTIONS: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
_WIDE_VECTORS: Options = {"xla_cpu_prefer_vector_width": 512}
# Level 3 takes twice as long over one large function. It makes many seeds no faster, and a single
# seed a tenth faster.
_LEVEL_2: Options = {"xla_backend_optimization_level": 2}
# XLA cuts a sum of more than 32 entries into windows, which it then adds up without vectors.
_WHOLE_SUMS: Options = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}


def compiled(
    lowered: jax.stages.Lowered,
    form: Form,
    device: jax.Device,
    thorough: bool = False,
    use_disk: bool = True,
) -> jax.stages.Compiled:
    """Compile a loop with our options. If XLA refuses them, try again with those that it knows.

    Args:
        lowered: The loop, from `_cache.programs.jit`.
        form: The form that it was traced in.
        device: The device that it is for.
        thorough: Whether to keep XLA's optimisation level 3, which compiles more slowly.
        use_disk: Whether the library's cache on disk may serve it and keep it.
    """
    options = _options_for(form, device, thorough)
    try:
        return cache.compiled(lowered, options, device, use_disk)
    except jax.errors.JaxRuntimeError:
        known_options = {name: value for name, value in options.items() if _is_known(name, value)}
        if known_options == options:
            raise  # the options were not the cause
    return cache.compiled(lowered, known_options, device, use_disk)


def _options_for(form: Form, device: jax.Device, thorough: bool) -> Options:
    """The options that suit this form and device, but for any that the user sets in XLA_FLAGS."""
    options: Options = {}
    if platforms.is_cpu(device):
        options |= _NO_LIBRARY_REDUCTIONS
    if form.kernel_depth is not None:
        options |= _WIDE_VECTORS
        if not thorough and not jax.config.read("jax_disable_most_optimizations"):
            options |= _LEVEL_2
    if form.is_seed_by_seed:
        options |= _WHOLE_SUMS

    user_flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in user_flags}


@functools.cache
def _is_known(name: str, value: str | int) -> bool:
    """Whether this version of XLA takes the option, as a trivial program shows."""
    try:
        trivial = jax.jit(lambda x: x, compiler_options={name: value})
        trivial.lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
