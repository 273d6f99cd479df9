"""A file's bytes and its text, whatever its compression and encoding.

`source.py` calls `read_bytes` and `decode` for every data file, and the command line does for
experiment files. The readers of zip archives use `opened_zip`. All keep to one limit on size.
"""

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
ZIP_SIGNATURE = b"PK\x03\x04"

# How a compressed file begins, and what opens it.
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,  # the level, and then a block or the stream's end
    rb"\xfd7zXZ\x00": lzma.open,
}
_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it goes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ENCODING_SAMPLE = 4096  # bytes
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def read_bytes(path: Path) -> bytes:
    """Return the file's bytes, decompressed if it is gzip, bzip2 or xz."""
    _check_size(path.stat().st_size)
    with open(path, "rb") as file:
        # A pipe or a device has no size to check beforehand.
        data = file.read() if path.is_file() else file.read(MOST_BYTES + 1)
    _check_size(len(data))
    for signature, opener in _OPENERS.items():
        if re.match(signature, data):
            return _decompress(data, opener)
    return data


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"it holds more than {MOST_BYTES:,} bytes, the limit for one file")


def _decompress(data: bytes, opener: Any) -> bytes:
    try:
        with opener(io.BytesIO(data)) as stream:
            # It is measured before it is kept, since a small file can unpack to any size.
            _check_size(stream.seek(MOST_BYTES + 1))
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"it cannot be decompressed: {error}") from None


def too_large(size: int) -> ValueError:
    """Return the error for a file that says it unpacks to more than `MOST_BYTES`."""
    return ValueError(f"it unpacks to {size:,} bytes, and the limit for one file is {MOST_BYTES:,}")


@contextlib.contextmanager
def opened_zip(data: bytes) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive. Damage that is found inside the block raises a `ValueError` too."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MOST_BYTES:
                raise too_large(size)
            yield archive
    except _ZIP_ERRORS as error:
        raise ValueError(
            "it is a zip archive, as workbooks and .npz files are, "
            f"but is damaged or locked: {error}"
        ) from None


def decode(data: bytes, encoding: str | None) -> str:
    """Return the text, with plain line ends and no byte-order mark.

    If `encoding` is None, it is UTF-8, UTF-16, UTF-32 or Windows-1252, as the bytes suggest.
    """
    encoding = encoding or _evident_encoding(data[:_ENCODING_SAMPLE])
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"byte {error.start:,} is not valid {encoding}: choose another --encoding"
            ) from None
        text = _decode_as_code_page(data, first_bad_byte=error.start)
    if "\0" in text:
        raise ValueError(
            "it is not text, Excel, Parquet or NumPy data; if it is text, give --encoding"
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")  # the byte-order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(head: bytes) -> str | None:
    """Tell the encoding from a byte-order mark, or from the zero bytes that UTF-16 gives ASCII."""
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(byte_order_mark):
            return encoding
    if head.count(0) <= len(head) / 4:
        return None
    if head[1::2].count(0) > head[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def _decode_as_code_page(data: bytes, first_bad_byte: int) -> str:
    """Read bytes that are not valid UTF-8 as Windows-1252, unless they are damaged UTF-8."""
    if b"\0" not in data:  # Otherwise it is no text at all, which `decode` says.
        # Text in a code page is almost never valid UTF-8 by chance.
        lenient = data.decode("utf-8", "replace")
        continuation_bytes = len(data) - len(lenient)
        if continuation_bytes > lenient.count("\ufffd"):
            row = data.count(b"\n", 0, first_bad_byte) + 1
            raise ValueError(
                f"row {row} has a byte that is not UTF-8, unlike the rest: "
                "correct it, or give --encoding"
            ) from None
        warnings.warn(
            "The file is not UTF-8, so it was read as Windows-1252; --encoding sets another.",
            DataNotice,
            stacklevel=3,
        )
    # Digits are the same in every code page, so only names and words rest on this guess.
    return data.decode("cp1252", "surrogateescape")
