"""Formats that are not read, recognised so that they are refused by name and never cut up as a table."""

import json
import re

from sea_jax.data.formats import entries

_UNPACK, _CONVERT = "unpack it first", "save its table as CSV or Parquet"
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


def _refusal(name: str, advice: str) -> ValueError:
    return ValueError(f"it is {name}. That is not read: {advice}")


def refuse_binary(data: bytes) -> None:
    for pattern, kind in _BINARY.items():
        if re.match(pattern, data[:512], re.S):
            raise _refusal(*kind)


def refuse_text(text: str, skip: int) -> None:
    for line in entries.first_lines(text, skip, "#", 1):
        for pattern, kind in _TEXT.items():
            if re.match(pattern, line, re.I):
                raise _refusal(*kind)
        if (
            line.startswith(("{", "["))
            and text[-1000:].rstrip().endswith(("}", "]"))
            and _opens_json(line)
        ):
            raise _refusal("JSON or JSON Lines", _CONVERT)


def _opens_json(line: str) -> bool:
    """A header may begin with a bracket too, as "[m],[s]" does."""
    if re.match(r'[\[{]$|\{\s*"[^"]*"\s*:|\[\s*[\[{]', line):
        return True
    try:
        return isinstance(json.loads(line), list | dict)
    except (ValueError, RecursionError):
        return False
