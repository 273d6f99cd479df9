"""How the command keeps compiled programs from one run to the next.

The library keeps them in any case, by their lowered text (`_cache/programs.py`). If the process is
the command itself, it also turns on the engine's store (`engine/store.py`), in the same folder.
That finds a program by the types of its arguments, so a repeated run traces nothing.

JAX is imported inside the functions, since `sea-jax --help` imports this module.
"""

import contextlib
import os
from collections.abc import Iterator


@contextlib.contextmanager
def configured(wanted: bool, owns_process: bool, distributed: bool) -> Iterator[None]:
    """Set up the keeping of programs for one command.

    Args:
        wanted: False for `--no-cache`.
        owns_process: Whether the process is the command. If not, no setting of JAX is changed.
        distributed: Whether the process is going to call `jax.distributed.initialize`.
    """
    from sea_jax._cache import folder

    if owns_process:
        _configure_process(wanted, distributed)
    with contextlib.nullcontext() if wanted else folder.turned_off():
        yield


def _configure_process(wanted: bool, distributed: bool) -> None:
    import jax

    from sea_jax._cache import folder
    from sea_jax.engine import store

    if not wanted:
        jax.config.update("jax_enable_compilation_cache", False)
    # If the user has given JAX a folder, it would leave out the programs that compile quickly.
    has_jax_folder = bool(jax.config.values["jax_compilation_cache_dir"])
    if has_jax_folder and "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # Processes cannot join once a backend has started, and asking for it starts it.
    if not distributed and jax.default_backend() == "cpu":
        store.folder = folder.current()


def prepare_for_user_code() -> None:
    """Turn off the engine's store, which would not notice an edit. Call it before compiling."""
    from sea_jax.engine import store

    store.folder = None
