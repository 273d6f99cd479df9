"""A file's bytes and its text, whatever its compression and encoding."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sea_jax.status import DataNotice

MOST_BYTES = 2**30
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,  # the level, and then the mark of a block or of the end
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {  # UTF-32's begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path) -> bytes:
    excess = ValueError(f"it holds more than {MOST_BYTES:,} bytes, the limit for one file")
    if path.stat().st_size > MOST_BYTES:
        raise excess
    with open(path, "rb") as file:
        data = file.read() if path.is_file() else file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise excess
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, data)), None)
    if opener is None:
        return data
    try:
        # Measured before it is kept, since a small file can unpack to any size.
        with opener(io.BytesIO(data)) as stream:
            if stream.seek(MOST_BYTES + 1) > MOST_BYTES:
                raise excess
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"it cannot be decompressed: {error}") from None


def too_large(size: int) -> ValueError:
    return ValueError(f"it unpacks to {size:,} bytes, and the limit for one file is {MOST_BYTES:,}")


@contextlib.contextmanager
def opened_zip(data: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > MOST_BYTES:
                raise too_large(size)
            yield archive
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise ValueError(
            f"it is a zip archive, as workbooks and .npz files are, but is damaged or locked: {error}"
        ) from None


def decode(data: bytes, encoding: str | None) -> str:
    """Text with plain line ends and no byte-order mark."""
    head = data[:4096]
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if head.startswith(mark)), None
    )
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"byte {error.start:,} is not valid {encoding}: choose another --encoding"
            ) from None
        # Text in a code page is almost never valid UTF-8 by chance.
        lenient = data.decode("utf-8", "replace")
        if b"\0" not in data and len(data) - len(lenient) > lenient.count("\ufffd"):
            row = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"row {row} has a byte that is not UTF-8, unlike the rest: correct it, or give --encoding"
            ) from None
        # Digits are the same in every code page, so only names and words rest on this.
        text = data.decode("cp1252", "surrogateescape")
        if b"\0" not in data:
            warnings.warn(
                "The file is not UTF-8, so it was read as Windows-1252; --encoding sets another.",
                DataNotice,
                stacklevel=2,
            )
    if "\0" in text:
        raise ValueError(
            "it is not text, Excel, Parquet or NumPy data; if it is text, give --encoding"
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
