"""Keeping compiled programs between runs of the command, in the engine's store or in JAX's cache."""

import contextlib
import hashlib
import os
import platform
import stat
from collections.abc import Callable
from pathlib import Path

_MOST_BYTES = 2**28
_DESCRIBES_THE_CPU = (
    "vendor_id",
    "model name",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
    "isa",
    "cpu\t",
)


def _machine() -> str:
    """A name for this kind of CPU. Code that was compiled for another could crash on it."""
    try:
        lines = {
            line
            for line in Path("/proc/cpuinfo").read_text().splitlines()
            if line.startswith(_DESCRIBES_THE_CPU)
        }
    except OSError:
        lines = set()
    facts = [platform.system(), platform.machine(), *(sorted(lines) or [platform.node()])]
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()[:16]


def _is_private(folder: Path) -> bool:
    """Whoever could write there, or swap the folder for another, could run code as this user."""
    if not hasattr(os, "getuid"):
        return True  # on Windows, a user's profile is private
    ours = [path.stat() for path in (folder, folder.parent)]
    above = [path.stat().st_mode for path in folder.resolve().parents]
    return all(
        each.st_uid == os.getuid() and not each.st_mode & 0o022 for each in ours
    ) and not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in above)


def own_folder(say: Callable[[str], None]) -> Path | None:
    """Ours for this machine, or None if there can be none."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "sea-jax" / _machine()
        for path in (folder.parent, folder):
            path.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    except (OSError, RuntimeError):  # no home folder, or a read-only one
        return None
    say(
        f"Compiled programs are not kept, since others can write to {folder} or to a folder above it."
    )
    return None


def trim(folder: Path, most: int = _MOST_BYTES) -> None:
    """Remove the oldest entries beyond `most` bytes. Another run may be doing the same."""
    with contextlib.suppress(OSError):
        for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
            most -= max(path.stat().st_size, 1)
            if most < 0:
                path.unlink()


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


class Cache:
    """Turns the cache on or off for this process. A folder that the user gave JAX is never trimmed."""

    def __init__(self, wanted: bool, say: Callable[[str], None], distributed: bool = False) -> None:
        import jax

        from sea_jax.engine import store

        self._folder = None
        if not wanted:
            jax.config.update("jax_enable_compilation_cache", False)
        settings = jax.config.values
        if (
            settings["jax_enable_compilation_cache"]
            and settings["jax_compilation_cache_dir"] is None
        ):
            self._folder = own_folder(say)
        if self._folder:
            trim(self._folder)
            # Processes cannot join once a backend has started, and asking for it starts it.
            if not distributed and jax.default_backend() == "cpu":
                store.folder = self._folder
            else:
                jax.config.update("jax_compilation_cache_dir", str(self._folder))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    def handles(self, warning: str) -> bool:
        """Whether it is JAX's, about our folder. JAX then compiles again, but never replaces a damaged entry."""
        if self._folder is None or "persistent compilation cache" not in warning:
            return False
        if warning.startswith("Error reading"):
            trim(self._folder, 0)  # it does not say which file
        return True
