"""The one file format, shared by results and checkpoints: a NumPy .npz with a JSON header, and no pickle."""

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
Source = str | os.PathLike[str]
Header = dict[str, Any]  # whatever JSON can hold
Arrays = dict[str, np.ndarray]
Contents = tuple[Header, Arrays]


class Damaged(ValueError):
    """The file is not whole, or is none of ours."""


def pack(file: IO[bytes], header: Header, arrays: Arrays) -> None:
    text = json.dumps(
        {"format": "sea-jax", "version": VERSION, **header, "arrays": len(arrays)}, allow_nan=False
    )
    np.savez(file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def unpack(file: IO[bytes], name: Source) -> Contents:
    try:
        with zipfile.ZipFile(file) as archive:

            def array(member: str) -> np.ndarray:
                with archive.open(member) as stream:
                    values = np.lib.format.read_array(stream, allow_pickle=False)
                    if stream.read(1):  # only a member read to its end has had its checksum tested
                        raise ValueError(f"{member} is longer than it says")
                    return values

            header = json.loads(array("header.npy").tobytes())
            if header["format"] != "sea-jax":
                raise ValueError("its format has another name")
            if (version := header["version"]) <= VERSION:
                members = [member for member in archive.namelist() if member != "header.npy"]
                if len(members) != header.get(
                    "arrays", len(members)
                ):  # no checksum covers the list of members
                    raise ValueError("some of its arrays are missing")
                return header, {member.removesuffix(".npy"): array(member) for member in members}
    except (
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
    ) as error:
        raise Damaged(f"{name} is damaged, or was not saved by sea-jax ({error})") from None
    raise ValueError(
        f"{name} has format version {version}, and this sea-jax reads up to {VERSION}: upgrade it"
    )


def read(path: Source) -> Contents:
    with open(path, "rb") as file:
        return unpack(file, path)


def write(path: Source, header: Header, arrays: Arrays) -> None:
    replace(path, lambda file: pack(file, header, arrays))


def replace(path: Source, fill: Callable[[IO[bytes]], object]) -> None:
    """Write a file so that a crash or a full disk leaves either the old one or the new one, whole."""
    path = Path(path).resolve()
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(folder)
        os.close(folder)
