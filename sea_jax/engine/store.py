"""Shapes and compiled CPU programs on disk, found from their arguments' types. JAX's cache must trace them first.

A key covers this package's source and the libraries' versions, but not a user's code. So only the command line
turns it on, and only while it has loaded no such code.
Entries are pickles and machine code: the folder must be the user's alone.
JAX's cache must be off, since a program that was loaded from there loses its code when it is saved again.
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

folder: Path | None = None


def _path(kind: str, key: object) -> Path | None:
    if folder is None:
        return None
    leaves, structure = jax.tree.flatten(key)
    settings = (
        installation.digest(),
        os.environ.get("XLA_FLAGS"),
        jax.config.values,
        jax.dtypes.canonicalize_dtype(float),
    )
    text = io.BytesIO()
    pickler = pickle.Pickler(text)
    pickler.fast = True  # or equal keys would differ in which of their parts are one object
    try:
        pickler.dump((repr((settings, leaves)), structure))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return folder / f"{kind}-{hashlib.sha256(text.getvalue()).hexdigest()}"


def _same(value: Any) -> Any:
    return value


def recall(
    kind: str,
    key: object,
    make: Callable[[], T],
    pack: Callable[[T], Any] = _same,
    unpack: Callable[[Any], T] = _same,
) -> T:
    """What `make` returns, or returned in an earlier run. `pack` makes it fit to pickle."""
    if (path := _path(kind, key)) is None:
        return make()
    with contextlib.suppress(
        Exception
    ):  # missing, damaged or refused: it is made again, and replaced
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            return unpack(pickle.loads(data[32:]))
    value = make()
    with contextlib.suppress(Exception):
        data = pickle.dumps(pack(value))
        archive.replace(path, lambda file: file.write(hashlib.sha256(data).digest() + data))
    return value


def recall_compiled(key: object, device: jax.Device, make: Callable[[], Compiled]) -> Compiled:
    if folder is None:
        return make()
    load = functools.partial(jax_internals.deserialise, device=device)
    full_key = (key, device.id, jax.device_count())
    return recall("program", full_key, make, jax_internals.serialise, load)
