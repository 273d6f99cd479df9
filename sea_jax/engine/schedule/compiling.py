"""Getting a compiled program during a run. The schedule calls this, not `Program.compiled`."""

import jax

from sea_jax.engine.forms import Form
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule import blas
from sea_jax.engine.schedule.progress import Progress


def compiled(
    program: Program, form: Form | None, device: jax.Device, progress: Progress
) -> jax.stages.Compiled:
    """`program.compiled(form, device)`, with any wait shown on the bar, and BLAS kept limited."""
    if not program.is_compiled(form, device):
        with progress.compiling():
            program.compiled(form, device)
    blas.catch_up()
    return program.compiled(form, device)
