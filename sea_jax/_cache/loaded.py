"""The compiled programs that this process holds.

A program on the CPU takes some tens or hundreds of memory maps, and Linux allows a process about
65,000. Past that, XLA ends the process. So the library holds its programs here alone, and calls
`make_room` before it compiles or loads another. A program that was dropped is made again if it is
needed, with the same bits.
"""

import gc
import threading
from collections.abc import Callable, Hashable
from pathlib import Path

import jax
from jax.stages import Compiled

_MAPS = Path("/proc/self/maps")
_LIMIT = Path("/proc/sys/vm/max_map_count")
_SAFE_SHARE = 0.6  # of that limit
_MOST_PROGRAMS = 1024  # whatever the limit, since a program takes memory too

_programs: dict[Hashable, Compiled] = {}
_lock = threading.Lock()


def holds(key: Hashable) -> bool:
    return key in _programs


def program(key: Hashable, make: Callable[[], Compiled]) -> Compiled:
    """Return the program that is held under `key`, after calling `make` for it if there is none."""
    found = _programs.get(key)
    if found is None:
        found = make()
        _programs[key] = found
    return found


def make_room() -> None:
    """Drop the programs if they are too many. One that is running lasts until it is done."""
    with _lock:
        if len(_programs) < _MOST_PROGRAMS and not _are_maps_scarce():
            return
        _programs.clear()
        gc.collect()
        if _are_maps_scarce():
            # JAX holds programs too, the user's among them. It compiles those again when needed.
            jax.clear_caches()
            gc.collect()


def _are_maps_scarce() -> bool:
    try:
        limit = int(_LIMIT.read_text())
        count = _MAPS.read_bytes().count(b"\n")
    except (OSError, ValueError):  # another system than Linux, which has no such limit
        return False
    return count > _SAFE_SHARE * limit
