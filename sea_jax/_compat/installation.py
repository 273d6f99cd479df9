"""Telling one installation from another, more finely than version numbers do."""

import functools
import hashlib
import importlib.metadata
import sys
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def digest() -> str:
    """Of this package's source, and of the versions of Python and of the libraries that it traces."""
    found = hashlib.sha256(sys.version.encode())
    for name in ("jax", "jaxlib", "numpy", "optax", "chex"):
        found.update(importlib.metadata.version(name).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        found.update(path.read_bytes())
    return found.hexdigest()
