"""Telling one installation from another, more finely than version numbers do.

The command line's store of compiled programs and the checkpoints both use `digest()`, since a
traced program can be compared only with one that the same installation traced.
"""

import functools
import hashlib
import importlib.metadata
import sys
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "chex")


@functools.cache
def digest() -> str:
    """Hash this package's source, and the versions of Python and of the libraries it traces."""
    hasher = hashlib.sha256(sys.version.encode())
    for library in _TRACED_LIBRARIES:
        hasher.update(importlib.metadata.version(library).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        hasher.update(path.read_bytes())
    return hasher.hexdigest()
