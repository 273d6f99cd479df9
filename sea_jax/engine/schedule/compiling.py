"""Getting a compiled program during a run. The schedule calls this, not `Program.compiled`."""

import contextlib

import jax

from sea_jax.engine.forms import Form
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule import blas
from sea_jax.engine.schedule.progress import Progress


def compiled(
    program: Program, form: Form | None, device: jax.Device, progress: Progress
) -> jax.stages.Compiled:
    """`program.compiled(form, device)`, with any wait shown on the bar, and BLAS kept limited."""
    is_ready = program.is_compiled(form, device)
    with contextlib.nullcontext() if is_ready else progress.compiling():
        executable = program.compiled(form, device)
    blas.catch_up()
    return executable
