"""Shapes and compiled CPU programs on disk, found from their arguments' types.

JAX's own cache must trace a program before it can find it. This one need not, so a repeated command
traces nothing. `programs` and `traces` ask for such things through `recall`, which simply
makes them while `folder` is None.

- A key covers this package's source and the libraries' versions, but not a user's code. So only the
  command line sets `folder`, and only while it has loaded no such code.
- Entries are pickles and machine code: the folder must be the user's alone.
- JAX's cache must be off, since a program that was loaded from there loses its code when it is
  saved again.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.stages import Compiled

from sea_jax._compat import installation, jax_internals
from sea_jax.results import archive

T = TypeVar("T")

_CHECKSUM_BYTES = 32  # an entry is the SHA-256 of its pickle, and then that pickle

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
        return unpack(_read_entry(path))
    value = make()
    with contextlib.suppress(Exception):
        _write_entry(path, pack(value))
    return value


def recall_compiled(key: object, device: jax.Device, make: Callable[[], Compiled]) -> Compiled:
    """`recall` for a program that is compiled for `device`."""
    if folder is None:
        return make()
    full_key = (key, device.id, jax.device_count())
    load = functools.partial(jax_internals.deserialise, device=device)
    return recall("program", full_key, make, pack=jax_internals.serialise, unpack=load)


def _entry_path(kind: str, key: object) -> Path | None:
    """The file for this key. None if the store is off, or if the key cannot be pickled."""
    if folder is None:
        return None
    leaves, structure = jax.tree.flatten(key)
    settings = (
        installation.digest(),
        os.environ.get("XLA_FLAGS"),
        jax.config.values,
        jax.dtypes.canonicalize_dtype(float),
    )
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.fast = True  # or equal keys would differ in which of their parts are one object
    try:
        pickler.dump((repr((settings, leaves)), structure))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    digest = hashlib.sha256(buffer.getvalue()).hexdigest()
    return folder / f"{kind}-{digest}"


def _read_entry(path: Path) -> Any:
    contents = path.read_bytes()
    checksum = contents[:_CHECKSUM_BYTES]
    pickled = contents[_CHECKSUM_BYTES:]
    if hashlib.sha256(pickled).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    return pickle.loads(pickled)


def _write_entry(path: Path, value: object) -> None:
    pickled = pickle.dumps(value)
    checksum = hashlib.sha256(pickled).digest()
    archive.replace(path, lambda file: file.write(checksum + pickled))
