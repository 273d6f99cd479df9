"""The folder of compiled programs: where it is, and whether it may be used.

It is `sea-jax/<kind of CPU>` in the user's cache folder, or in the one that `SEA_JAX_CACHE` names.
What is in it gets run, so it is used only if nobody else can write to it.
"""

import contextlib
import functools
import hashlib
import logging
import os
import platform
import stat
from collections.abc import Iterator
from pathlib import Path

import jax

VARIABLE = "SEA_JAX_CACHE"
_WORDS_FOR_OFF = ("off", "0", "false", "no", "none")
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

_is_turned_off = False


def current() -> Path | None:
    """Make the folder if need be, and return it. Return None if no programs are to be kept."""
    if not _is_wanted():
        return None
    try:
        folder = _parent() / "sea-jax" / _cpu_digest()
        for path in (folder.parent, folder):
            path.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    except (OSError, RuntimeError):  # no home folder, or a read-only one
        return None
    _warn_once(folder)
    return None


@contextlib.contextmanager
def turned_off() -> Iterator[None]:
    """Within it, no thread reads or keeps a program."""
    global _is_turned_off
    before = _is_turned_off
    _is_turned_off = True
    try:
        yield
    finally:
        _is_turned_off = before


def _is_wanted() -> bool:
    if _is_turned_off or os.environ.get(VARIABLE, "").lower() in _WORDS_FOR_OFF:
        return False
    if not jax.config.values["jax_enable_compilation_cache"]:
        return False
    # If JAX has a cache folder, it keeps our programs too. A program that it has loaded from there
    # would lose its code if we saved it again.
    return not jax.config.values["jax_compilation_cache_dir"]


def _parent() -> Path:
    chosen = os.environ.get(VARIABLE, "")
    if chosen:
        return Path(chosen).expanduser().absolute()
    users_caches = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if users_caches.is_absolute():
        return users_caches
    return Path.home() / ".cache"


@functools.cache
def _warn_once(folder: Path) -> None:
    logging.getLogger("sea_jax").warning(
        "Compiled programs are not kept, since others can write to %s or to a folder above it. "
        "Set %s to another folder, or to off.",
        folder,
        VARIABLE,
    )


@functools.cache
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
