"""Formats that are not read. They are refused by name, so that none is cut up as a table.

`registry.py` lists this module twice: among the binary formats, and among those of text.
"""

import json
import re
from typing import NoReturn

from sea_jax.data.formats.lines import first_lines
from sea_jax.data.formats.source import Source

_UNPACK = "unpack it first"
_CONVERT = "save its table as CSV or Parquet"

# A pattern for a file's first bytes, with what the file then is and what the user should do.
_BINARY = {
    rb"\x89HDF\r\n": ("HDF5", _CONVERT),
    rb"CDF[\x01\x02\x05]": ("NetCDF", _CONVERT),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _CONVERT),
    rb"ARROW1\0|FEA1.*\0|\xff\xff\xff\xff..\0\0": ("Feather or Arrow", _CONVERT),
    rb"ORC[\0-\x08\x0b\x0e-\x1f]|ORC\n[\0-\x08]": ("ORC", _CONVERT),
    rb"Obj\x01": ("Avro", _CONVERT),
    rb"SQLite format 3\0": ("an SQLite database", _CONVERT),
    rb".{8}DUCK.\0": ("a DuckDB database", _CONVERT),
    rb"\x80[\x02-\x05]": ("a pickle, which is never loaded since it can run code", _CONVERT),
    rb"RD[XA][23]\n[XA]\n|X\n\0\0\0[\x02\x03]": ("R's own data format", _CONVERT),
    rb"\$FL[23]@\(#\)": ("an SPSS file", _CONVERT),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata file", _CONVERT),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _CONVERT),
    rb"%PDF-\d": ("a PDF", _CONVERT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.*\0": ("an image", _CONVERT),
    rb".\0\0\0\d+\.\d+\.\d+\0c": ("a Vowpal Wabbit cache", "give the text that it was made from"),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd (Zstandard)", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"\x1f\x9d": ("compressed with Unix compress (.Z)", _UNPACK),
    rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ\0": ("compressed twice", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"PK\x05\x06": ("an empty zip archive", "check how it was made"),
    rb".{257}ustar(\0|  \0)": ("a tar archive", _UNPACK),
}
# The same, for the first line of text that is not blank or a comment.
_TEXT = {
    r"<!doctype html|<html[ >]|<table[ >]": ("HTML", "if it is a download, fetch the raw file"),
    r"<\?xml ": ("XML", _CONVERT),
    r"%%MatrixMarket ": ("Matrix Market", "save it as LIBSVM"),
    r"version https://git-lfs": ("a Git LFS pointer", "run git lfs pull to get the data"),
    r"[-+]?[\d.]+( (?!\d\d?:\d\d:\d\d\b)\d+:\d+:[-+\d.e]+)+$": (
        "LIBFFM (field:index:value)",
        "save it as LIBSVM",
    ),
}


def recognise_binary(source: Source) -> bool:
    return _identify_binary(source) is not None


def recognise_text(source: Source) -> bool:
    return _identify_text(source) is not None


def refuse_binary(source: Source) -> NoReturn:
    _refuse(_identify_binary(source))


def refuse_text(source: Source) -> NoReturn:
    _refuse(_identify_text(source))


def _refuse(identity: tuple[str, str] | None) -> NoReturn:
    assert identity is not None, "only a file that was recognised is refused"
    name, advice = identity
    raise ValueError(f"it is {name}. That is not read: {advice}")


def _identify_binary(source: Source) -> tuple[str, str] | None:
    head = source.data[:512]
    for pattern, identity in _BINARY.items():
        if re.match(pattern, head, re.S):
            return identity
    return None


def _identify_text(source: Source) -> tuple[str, str] | None:
    lines = first_lines(source.text, source.request.framing.skip, comment="#", count=1)
    if not lines:
        return None
    for pattern, identity in _TEXT.items():
        if re.match(pattern, lines[0], re.I):
            return identity
    if _is_json(lines[0], ending=source.text[-1000:].rstrip()):
        return "JSON or JSON Lines", _CONVERT
    return None


def _is_json(first_line: str, ending: str) -> bool:
    """Brackets at both ends are not enough, since a header may be "[m],[s]"."""
    if not first_line.startswith(("{", "[")) or not ending.endswith(("}", "]")):
        return False
    # A bracket alone, an object's first key, or a list of lists or of objects.
    if re.match(r'[\[{]$|\{\s*"[^"]*"\s*:|\[\s*[\[{]', first_line):
        return True
    try:
        return isinstance(json.loads(first_line), list | dict)
    except (ValueError, RecursionError):
        return False
