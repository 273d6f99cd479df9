"""Compiling a lowered program, or loading it from the disk if an earlier process compiled it.

An entry's name is a hash of all that the compiler is given: the lowered program, the options, the
versions and the device. So no edit of anyone's code can get a stale program. Any trouble with the
folder or an entry only means that the program is compiled.
"""

import contextlib
import hashlib
import importlib.metadata
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from sea_jax._cache import entries, folder, loaded
from sea_jax._compat import jax_internals

Options = Mapping[str, Any]

_VERSIONS = (sys.version, jax.__version__, importlib.metadata.version("jaxlib"))
_COMPILER_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")


def jit(function: Callable[..., Any], donated: Sequence[int] = ()) -> jax.stages.Wrapped:
    """`jax.jit`, for a function whose lowered program is given to `compiled`.

    It keeps unused arguments. Otherwise two functions that each use one of two like arguments
    would be lowered to the same program.
    """
    return jax.jit(function, donate_argnums=donated, keep_unused=True)


def compiled(
    lowered: Lowered, options: Options, device: jax.Device, use_disk: bool = True
) -> Compiled:
    """Return `lowered.compile(options)`, from the disk if it is there.

    Args:
        lowered: A function from `jit`, lowered for `device`.
        options: XLA's options.
        device: Where it will run.
        use_disk: False if the caller keeps the program on disk itself.
    """
    loaded.make_room()
    path = None
    if use_disk:
        with contextlib.suppress(Exception):
            path = _entry_path(lowered, options, device)
    if path is None:
        return lowered.compile(dict(options))

    # An entry that is missing, damaged or refused is made again, and replaced.
    with contextlib.suppress(Exception):
        parts = (entries.read(path), lowered.in_tree, lowered.out_tree)
        return jax_internals.deserialise(parts, device)
    program = lowered.compile(dict(options))
    with contextlib.suppress(Exception):
        machine_code, _, _ = jax_internals.serialise(program)
        entries.write(path, machine_code)
    return program


def call(traced: jax.stages.Traced, *arguments: object) -> Any:
    """Run a function from `jit` on the arguments that it was traced for, compiling it if need be.

    It runs on the device of its JAX arrays, or on the default device if it has none.
    """
    device = _device_of(arguments)
    program = loaded.program((traced.jaxpr, device), lambda: compiled(traced.lower(), {}, device))
    return program(*arguments)


def _device_of(arguments: object) -> jax.Device:
    for leaf in jax.tree.leaves(arguments):
        if isinstance(leaf, jax.Array) and leaf.committed:
            return leaf.device
    default = jax.config.values["jax_default_device"]
    if isinstance(default, jax.Device):
        return default
    return jax.local_devices(backend=default)[0]  # a platform's name, or None


def settings() -> str:
    """Describe the settings of JAX and XLA that may change how a program is compiled."""
    variables = [os.environ.get(name) for name in _COMPILER_VARIABLES]
    default_float = jax.dtypes.canonicalize_dtype(float)
    return repr((_VERSIONS, variables, sorted(jax.config.values.items()), default_float))


def _entry_path(lowered: Lowered, options: Options, device: jax.Device) -> Path | None:
    """The program's file. None if no programs are kept, or if this one cannot be."""
    programs_folder = folder.current()
    if programs_folder is None:
        return None
    text = lowered.as_text()
    if "callback" in text:
        return None  # it refers to a Python function of this process

    # The text does not tell a random key from its words, nor show a weak type.
    types = [
        (leaf.shape, leaf.dtype, getattr(leaf, "weak_type", None))
        for leaf in jax.tree.leaves((lowered.in_avals, lowered.out_info))
    ]
    processor = (device.id, device.device_kind, device.client.platform_version, jax.device_count())
    description = repr((types, sorted(options.items()), settings(), processor))
    digest = hashlib.sha256(description.encode() + text.encode())
    for constant in jax_internals.hoisted_constants(lowered):
        digest.update(np.asarray(constant).tobytes())
    return programs_folder / f"lowered-{digest.hexdigest()}"
