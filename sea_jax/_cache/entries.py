"""The files in the folder of compiled programs. Several processes may use them at once.

An entry is the SHA-256 of its contents, followed by those contents. It is written under another
name and then renamed, so no process sees half of one. A crash may still damage an entry, which the
checksum then shows.
"""

import contextlib
import hashlib
import os
import uuid
from pathlib import Path

MOST_BYTES = 256 * 2**20  # in one folder
_LARGEST_SHARE = 1 / 4  # of that, for one entry. A larger one would push out too many others.
_CHECKSUM_BYTES = 32


def read(path: Path) -> bytes:
    """Return an entry's contents.

    Raises:
        OSError: If it is missing or cannot be read.
        ValueError: If it is damaged.
    """
    data = path.read_bytes()
    checksum = data[:_CHECKSUM_BYTES]
    contents = data[_CHECKSUM_BYTES:]
    if hashlib.sha256(contents).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    with contextlib.suppress(OSError):  # the folder may be read-only
        os.utime(path)  # so that `trim` spares what is in use
    return contents


def write(path: Path, contents: bytes) -> None:
    """Create or replace an entry, and trim the folder. Raises an OSError if it cannot."""
    if len(contents) > _LARGEST_SHARE * MOST_BYTES:
        return
    partial_path = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial_path.write_bytes(hashlib.sha256(contents).digest() + contents)
        os.replace(partial_path, path)
    finally:
        partial_path.unlink(missing_ok=True)
    trim(path.parent, MOST_BYTES)


def trim(folder: Path, most_bytes: int) -> None:
    """Remove the files that were used longest ago, so that the rest take at most `most_bytes`."""
    files = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # another process may be removing the same files
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))

    total_bytes = 0
    for _, size, path in sorted(files, reverse=True):
        total_bytes += size
        if total_bytes > most_bytes:
            with contextlib.suppress(OSError):
                path.unlink()
