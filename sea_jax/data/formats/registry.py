"""The lists of file formats, and `read`, which hands a file to the first that recognises it.

`read_table` calls `read`. docs/contributing.md says how to add a format.
"""

from collections.abc import Callable
from typing import NamedTuple

from sea_jax.data.formats import (
    arff,
    delimited,
    libsvm,
    numpy_arrays,
    parquet,
    unsupported,
    vowpal,
    workbooks,
)
from sea_jax.data.formats.source import Source
from sea_jax.data.raw import RawEntries, RawTable


class Format(NamedTuple):
    """A file format.

    Attributes:
        recognise: Says whether a file is in this format.
        read: Returns the cells of a file that was recognised.
        yields_to_delimiter: Whether the format is passed over if the user gives a delimiter. That
            lets the user overrule a format that a table could be mistaken for.
    """

    recognise: Callable[[Source], bool]
    read: Callable[[Source], RawTable | RawEntries]
    yields_to_delimiter: bool = False


# These are tried first, in order, and look at `source.data`.
BINARY_FORMATS = [
    Format(workbooks.recognise, workbooks.read),
    Format(parquet.recognise, parquet.read),
    Format(numpy_arrays.recognise, numpy_arrays.read),  # claims every zip archive that is left
    Format(unsupported.recognise_binary, unsupported.refuse_binary),
]

# These are tried next, in order, and look at `source.text`. Any other text is a delimited table.
TEXT_FORMATS = [
    Format(arff.recognise, arff.read),
    Format(unsupported.recognise_text, unsupported.refuse_text, yields_to_delimiter=True),
    Format(libsvm.recognise, libsvm.read, yields_to_delimiter=True),
    Format(vowpal.recognise, vowpal.read, yields_to_delimiter=True),
]


def read(source: Source) -> RawTable | RawEntries:
    """Recognise the file's format, and return its cells."""
    file_format = _first_match(BINARY_FORMATS, source)
    if file_format is None:
        source.decode()
        file_format = _first_match(TEXT_FORMATS, source)
    if file_format is None:
        return delimited.read(source)
    return file_format.read(source)


def _first_match(formats: list[Format], source: Source) -> Format | None:
    has_delimiter = source.request.framing.delimiter is not None
    for file_format in formats:
        if has_delimiter and file_format.yields_to_delimiter:
            continue
        if file_format.recognise(source):
            return file_format
    return None
