"""Shapes and compiled CPU programs on disk, found from their arguments' types.

The library's cache (`_cache/`) must trace a program before it can find it. This one need not, so a
repeated command traces nothing. `programs` and `traces` ask for such things through `recall`, which
simply makes them while `folder` is None.

- A key covers this package's source and the libraries' versions, but not a user's code. So only the
  command line sets `folder`, and only while it has loaded no such code.
- Entries are pickles and machine code: the folder must come from `_cache/folder.py`.
- No other cache may serve these programs, since one that was loaded from the disk loses its code
  when it is saved again.
"""

import contextlib
import functools
import hashlib
import io
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.stages import Compiled

from sea_jax._cache import entries, loaded, programs
from sea_jax._compat import installation, jax_internals

T = TypeVar("T")

folder: Path | None = None


def _unchanged(value: Any) -> Any:
    return value


def recall(
    kind: str,
    key: object,
    make: Callable[[], T],
    pack: Callable[[T], Any] = _unchanged,
    unpack: Callable[[Any], T] = _unchanged,
) -> T:
    """What `make` returned for this key in an earlier process, or else what it returns now.

    Args:
        kind: The first word of the entry's file name.
        key: A pytree that decides the value.
        make: Makes the value.
        pack: Makes the value fit to pickle.
        unpack: Undoes `pack`.
    """
    path = _entry_path(kind, key)
    if path is None:
        return make()

    # An entry that is missing, damaged or refused is made again, and replaced.
    with contextlib.suppress(Exception):
        return unpack(pickle.loads(entries.read(path)))
    value = make()
    with contextlib.suppress(Exception):
        entries.write(path, pickle.dumps(pack(value)))
    return value


def recall_compiled(key: object, device: jax.Device, make: Callable[[], Compiled]) -> Compiled:
    """`recall` for a program that is compiled for `device`."""
    if folder is None:
        return make()
    loaded.make_room()
    full_key = (key, device.id, jax.device_count())
    load = functools.partial(jax_internals.deserialise, device=device)
    return recall("program", full_key, make, pack=jax_internals.serialise, unpack=load)


def _entry_path(kind: str, key: object) -> Path | None:
    """The file for this key. None if the store is off, or if the key cannot be pickled."""
    if folder is None:
        return None
    leaves, structure = jax.tree.flatten(key)
    settings = (installation.digest(), programs.settings())
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.fast = True  # or equal keys would differ in which of their parts are one object
    try:
        pickler.dump((repr((settings, leaves)), structure))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    digest = hashlib.sha256(buffer.getvalue()).hexdigest()
    return folder / f"{kind}-{digest}"
