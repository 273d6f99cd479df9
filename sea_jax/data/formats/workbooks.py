"""Spreadsheets, read by calamine. A sheet's table is found as a text file's is."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from sea_jax.data.encoding import numerals
from sea_jax.data.encoding.cells import typed
from sea_jax.data.formats import content, delimited
from sea_jax.data.formats.headers import MOST_TITLES
from sea_jax.data.names import Names, fold
from sea_jax.data.options import Framing, Layout, listed
from sea_jax.data.schema import Schema

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MOST_CELLS = 2**26
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)><(?!/)')


class _Number(str):
    """A cell that the sheet holds as a number, so that no decimal mark applies to it."""


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(_OLE)
    with content.opened_zip(data) as archive:
        names = set(archive.namelist())
        if "mimetype" in names:
            with archive.open("mimetype") as file:
                return b"opendocument.spreadsheet" in file.read(100)
        return bool(names & {"xl/workbook.xml", "xl/workbook.bin"})


def _check_extent(archive: zipfile.ZipFile) -> None:
    """Calamine sets aside the whole rectangle of a sheet, which one stray cell can make larger than memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as file:
                corners = re.findall(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', file.read(4096))
            if (
                not corners or _area(corners) > _MOST_CELLS
            ):  # that also counts cells that are only formatted
                filled = _FILLED.findall(archive.read(name))
                if filled and _area(filled) > _MOST_CELLS:
                    raise ValueError(
                        f"a sheet spans more than {_MOST_CELLS:,} cells: delete any stray cell far from its table"
                    )


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    return width * max(int(row) for _, row in cells)


def _sheet(book: Any, wanted: str | int | None, columns: set[str], notices: list[str]) -> Any:
    """Unless one is `wanted`, the first that has these columns, or else the first with rows. Hidden go last."""
    sheets = [sheet for sheet in book.sheets_metadata if str(sheet.typ).endswith("WorkSheet")]
    names, best = [sheet.name for sheet in sheets], None
    if wanted is not None:
        return book.get_sheet_by_name(names[Names(names).find(wanted, "--sheet")])
    for each in sorted(sheets, key=lambda sheet: not str(sheet.visible).endswith("Visible")):
        if (sheet := book.get_sheet_by_name(each.name)).start is None:
            continue
        best = best or sheet
        if any(columns <= set(map(fold, row)) for row in sheet.to_python(nrows=MOST_TITLES)):
            best = sheet
            break
    if best is None:
        raise ValueError("it is a workbook whose sheets hold no rows")
    if len(names) > 1:
        notices.append(
            f"Read the sheet {best.name!r}, of {listed(names)}; --sheet chooses another."
        )
    return best


def _cells(
    data: bytes, wanted: str | int | None, columns: set[str], notices: list[str]
) -> tuple[int, list[list[object]]]:
    """The number of the sheet's first row that is not empty, and the rows from there."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise ImportError(
            "reading Excel and OpenDocument needs python-calamine: install it, or sea-jax's 'excel' extra"
        ) from None
    if not data.startswith(_OLE):
        with content.opened_zip(data) as archive:
            _check_extent(archive)
    try:
        sheet = _sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), wanted, columns, notices)
        return (sheet.start or (0, 0))[0] + 1, sheet.to_python()
    except BaseException as error:
        # A panic in Rust arrives as an exception that cannot be imported, and that is no `Exception`.
        if (
            not isinstance(error, CalamineError | OSError)
            and type(error).__name__ != "PanicException"
        ):
            raise
        raise ValueError(
            f"it is not an Excel or OpenDocument workbook, or is damaged or has a password: {error}"
        ) from None


def _text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell).strip()
    text = repr(cell).removesuffix(".0")
    return _Number(
        text + "0" if text[-4:-3] == "." and "e" not in text else text
    )  # 1.2340 cannot be 1,234


def read(
    data: bytes, target: str | int | None, framing: Framing, like: Schema | None
) -> tuple[pd.DataFrame, Layout]:
    notices: list[str] = []
    names = (
        [column.name for column in like.columns if column.is_feature]
        if like
        else [str(target or 0)]
    )
    first, cells = _cells(
        data, framing.sheet, {fold(name) for name in names if not numerals.is_number(name)}, notices
    )
    rows = [
        (line, list(map(_text, row)))
        for line, row in enumerate(cells, first)
        if line > framing.skip
    ]
    try:
        frame, layout = delimited.find_table(
            [row for row in rows if any(row[1])], target, framing, like, notices
        )
    except ValueError as error:
        raise ValueError(
            f"{error}. {notices[0]}" if notices and "--sheet" in notices[0] else error
        ) from None
    columns = {i: _column(series.tolist()) for i, (_, series) in enumerate(frame.items())}
    return pd.DataFrame(columns, frame.index).set_axis(frame.columns, axis=1), layout


def _column(cells: list[str]) -> object:
    others = {cell for cell in cells if type(cell) is not _Number}
    if len(others) == len(set(cells)) or not all(map(numerals.is_missing, others)):
        return np.array(list(map(str, cells)), object)
    return typed(np.array([np.nan if cell in others else float(cell) for cell in cells]))
