"""Keeping compiled programs from one run of the command to the next.

`cli.main` makes a `Cache` for `run` and `demo`, and only if the process is the command itself.
Programs can be kept in two ways, and the command uses at most one at a time:

- The engine's store (`engine/store.py`) finds a program by the types of its arguments, so a
  repeated run traces nothing. It holds programs for the CPU.
- JAX's persistent compilation cache finds a program by its operations, so it must be traced first.

The first of these cases that applies decides:

1. With `--no-cache`, or if JAX's cache is disabled, nothing is kept.
2. If the user has given JAX a cache folder, JAX uses it, and it is never trimmed.
3. If the command can have no private folder of its own, nothing is kept.
4. With `--distributed`, or on an accelerator, JAX's cache is pointed at the command's folder.
5. Otherwise the engine's store uses that folder. If a user's class is then loaded,
   `prepare_for_user_code` changes to JAX's cache, in the same folder.

JAX is imported inside the functions, since `sea-jax --help` imports this module.
"""

import contextlib
import hashlib
import os
import platform
import stat
from collections.abc import Callable
from pathlib import Path

_MOST_BYTES = 256 * 2**20
_OWNER_ONLY = 0o700
# How the lines of /proc/cpuinfo begin that say what kind of CPU this is.
_CPU_INFO_KEYS = (
    "vendor_id",
    "model name",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
    "isa",
    "cpu\t",
)


class Cache:
    """Sets up the keeping of compiled programs for this process, as the module describes.

    Args:
        wanted: False for `--no-cache`.
        say: Shows the user a notice.
        distributed: Whether the process is going to call `jax.distributed.initialize`.
    """

    def __init__(self, wanted: bool, say: Callable[[str], None], distributed: bool = False) -> None:
        import jax

        from sea_jax.engine import store

        if not wanted:
            jax.config.update("jax_enable_compilation_cache", False)
        is_enabled = jax.config.values["jax_enable_compilation_cache"]
        has_users_folder = jax.config.values["jax_compilation_cache_dir"] is not None

        self._folder: Path | None = None  # the command's own, if that is in use
        if is_enabled and not has_users_folder:
            self._folder = own_folder(say)

        if self._folder is not None:
            trim(self._folder)
            # Processes cannot join once a backend has started, and asking for it starts it.
            if not distributed and jax.default_backend() == "cpu":
                store.folder = self._folder
            else:
                jax.config.update("jax_compilation_cache_dir", str(self._folder))

        # By default, JAX's cache leaves out the programs that compile quickly.
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    def handles(self, warning: str) -> bool:
        """Deal with a warning from JAX about the command's folder, and return whether it was one.

        JAX compiles the program again, so the user need not see the warning. But it never replaces
        a damaged entry, nor says which file that is, so an error in reading empties the folder.
        """
        if self._folder is None or "persistent compilation cache" not in warning:
            return False
        if warning.startswith("Error reading"):
            trim(self._folder, most=0)
        return True


def prepare_for_user_code() -> None:
    """Change from the engine's store to JAX's cache, in the same folder. Call it before compiling.

    The store finds a program by the types of its arguments, so it would not notice an edit. JAX's
    cache finds one by its operations.
    """
    import jax

    from sea_jax.engine import store

    if store.folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(store.folder))
        store.folder = None


def own_folder(say: Callable[[str], None]) -> Path | None:
    """Make the command's folder for this kind of CPU, and return it.

    Returns None if it cannot be made, and also, with a notice, if others could write to it.
    """
    try:
        folder = _cache_home() / "sea-jax" / _cpu_digest()
        for path in (folder.parent, folder):
            path.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    except (OSError, RuntimeError):  # no home folder, or a read-only one
        return None
    say(
        "Compiled programs are not kept, "
        f"since others can write to {folder} or to a folder above it."
    )
    return None


def trim(folder: Path, most: int = _MOST_BYTES) -> None:
    """Remove the oldest files of `folder`, so that the rest take at most `most` bytes."""
    with contextlib.suppress(OSError):  # another run may be removing the same files
        newest_first = sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime, reverse=True)
        total_bytes = 0
        for path in newest_first:
            total_bytes += max(path.stat().st_size, 1)  # so that a limit of 0 spares no empty file
            if total_bytes > most:
                path.unlink()


def _cache_home() -> Path:
    configured = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if configured.is_absolute():
        return configured
    return Path.home() / ".cache"


def _cpu_digest() -> str:
    """Return a name for this kind of CPU. Code that was compiled for another could crash on it."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    cpu_facts = sorted({line for line in lines if line.startswith(_CPU_INFO_KEYS)})
    if not cpu_facts:
        cpu_facts = [platform.node()]  # so that no other host shares the folder
    description = "\n".join([platform.system(), platform.machine(), *cpu_facts])
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def _is_private(folder: Path) -> bool:
    """Return whether other users can neither write to the folder nor swap it for another.

    Whoever could do either could run code as this user.
    """
    if not hasattr(os, "getuid"):
        return True  # on Windows, a user's profile is private

    for path in (folder, folder.parent):
        status = path.stat()
        others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if status.st_uid != os.getuid() or others_can_write:
            return False

    for ancestor in folder.resolve().parents:
        mode = ancestor.stat().st_mode
        is_sticky = mode & stat.S_ISVTX  # as in /tmp, where only an entry's owner can rename it
        if mode & stat.S_IWOTH and not is_sticky:
            return False
    return True
