"""The file format that results and checkpoints share.

An archive is a NumPy .npz file. Its member "header" holds JSON, and its other members are plain
arrays. Nothing is pickled, so reading a file runs no code.

`read` and `write` work on paths. `pack` and `unpack` work on open files, which lets the engine use
the same format for messages between hosts. `replace` writes any file safely.
"""

import contextlib
import json
import os
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

VERSION = 1
"""The version of the format that is written, and the newest that can be read."""

Source = str | os.PathLike[str]
Header = dict[str, Any]  # whatever JSON can hold
Arrays = dict[str, np.ndarray]
Contents = tuple[Header, Arrays]

_FORMAT_NAME = "sea-jax"
_HEADER_MEMBER = "header.npy"

# What zipfile, NumPy and json may raise when they are given damaged bytes.
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    TypeError,
    ValueError,
)


class Damaged(ValueError):
    """The file is incomplete or corrupt, or sea-jax did not write it."""


def read(path: Source) -> Contents:
    """Return the header and the arrays of the archive at `path`."""
    with open(path, "rb") as file:
        return unpack(file, path)


def write(path: Source, header: Header, arrays: Arrays) -> None:
    """Write an archive to `path`. An existing file is replaced only once the new one is whole."""
    replace(path, lambda file: pack(file, header, arrays))


def pack(file: IO[bytes], header: Header, arrays: Arrays) -> None:
    """Write an archive to an open file."""
    full_header = {"format": _FORMAT_NAME, "version": VERSION, **header, "arrays": len(arrays)}
    header_text = json.dumps(full_header, allow_nan=False)
    header_bytes = np.frombuffer(header_text.encode(), np.uint8)
    np.savez(file, allow_pickle=False, header=header_bytes, **arrays)


def unpack(file: IO[bytes], name: Source) -> Contents:
    """Read an archive from an open file.

    Args:
        file: A binary file that can seek.
        name: What to call the file in an error.

    Returns:
        The header, and the arrays by name.

    Raises:
        Damaged: If the file cannot be read as an archive.
        ValueError: If the file is in a newer version of the format.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            header = _read_header(archive)
            version = header["version"]
            if version <= VERSION:
                return header, _read_arrays(archive, header)
    except _SIGNS_OF_DAMAGE as error:
        raise Damaged(f"{name} is damaged, or was not saved by sea-jax ({error})") from None
    raise ValueError(
        f"{name} has format version {version}, and this sea-jax reads up to {VERSION}: upgrade it"
    )


def _read_header(archive: zipfile.ZipFile) -> Header:
    header_bytes = _read_member(archive, _HEADER_MEMBER).tobytes()
    header = json.loads(header_bytes)
    if header["format"] != _FORMAT_NAME:
        raise ValueError("its format has another name")
    return header


def _read_arrays(archive: zipfile.ZipFile, header: Header) -> Arrays:
    members = [member for member in archive.namelist() if member != _HEADER_MEMBER]
    # No checksum covers the list of members, so the header counts them.
    if "arrays" in header and header["arrays"] != len(members):
        raise ValueError("some of its arrays are missing")
    return {member.removesuffix(".npy"): _read_member(archive, member) for member in members}


def _read_member(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as stream:
        values = np.lib.format.read_array(stream, allow_pickle=False)
        # zipfile tests a member's checksum only once the member has been read to its end.
        if stream.read(1):
            raise ValueError(f"{member} is longer than it says")
        return values


def replace(path: Source, fill: Callable[[IO[bytes]], object]) -> None:
    """Write a file so that a crash or a full disk leaves either the old one or the new one, whole.

    The bytes go to a hidden ".partial" file beside `path`, which is then renamed.

    Args:
        path: The file to create or replace.
        fill: Writes the contents to the open binary file that it is given.
    """
    path = Path(path).resolve()
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    partial_path = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial_path, "wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial_path, path)
    except OSError as error:
        # The error should name the user's path, and not the hidden one.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial_path.unlink(missing_ok=True)
    if os.name == "posix":
        _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Flush a folder's entries to the disk, so that a rename in it survives a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    with contextlib.suppress(OSError):  # some network file systems cannot sync a folder
        os.fsync(descriptor)
    os.close(descriptor)
