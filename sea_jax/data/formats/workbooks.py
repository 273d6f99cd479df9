"""Excel and OpenDocument spreadsheets, read by calamine.

`registry.py` calls `recognise` and `read`. A sheet's cells are first turned into text, so that
`table_finder.py` finds its table as it does a text file's. Columns of numbers are then turned back.
"""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from sea_jax.data import numerals
from sea_jax.data.formats import content, table_finder
from sea_jax.data.formats.headers import MOST_TITLES
from sea_jax.data.formats.source import Source
from sea_jax.data.formats.splitting import Row
from sea_jax.data.names import Names, fold
from sea_jax.data.notices import listed
from sea_jax.data.options import Request
from sea_jax.data.raw import FrameTable, number_column

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # the container of .xls files
_MOST_CELLS = 2**26
_PADDED_NUMBER = re.compile(r"-?\d+\.\d{3}0")

# Each of these finds a cell's column letters and row number in a sheet's XML.
_DECLARED_CORNER = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)><(?!/)')


class _Number(str):
    """The text of a cell that the sheet holds as a number, to which no decimal comma applies."""


def recognise(source: Source) -> bool:
    if not source.data.startswith(content.ZIP_SIGNATURE):
        return source.data.startswith(_OLE_SIGNATURE)
    with content.opened_zip(source.data) as archive:
        members = set(archive.namelist())
        if "mimetype" in members:
            with archive.open("mimetype") as file:
                return b"opendocument.spreadsheet" in file.read(100)
        return "xl/workbook.xml" in members or "xl/workbook.bin" in members


def read(source: Source) -> FrameTable:
    """Return the table of one sheet, indexed by the sheet's row numbers."""
    source.check_options("a workbook", refused=["delimiter", "quotes", "encoding"])
    request = source.request
    notices: list[str] = []
    first_line, sheet_rows = _load_sheet(source.data, request, notices)
    sheet_notice = notices[0] if notices else None

    padded_names = _padded_names(request)
    rows: list[Row] = []
    for line, values in enumerate(sheet_rows, first_line):
        if line > request.framing.skip:
            cells = list(map(_as_text, values))
            if padded_names:
                cells = _with_padded_names(cells, padded_names)
            if any(cells):
                rows.append((line, cells))

    try:
        frame, layout = table_finder.find_table(rows, request, notices)
    except ValueError as error:
        if sheet_notice is None:
            raise
        raise ValueError(f"{error}. {sheet_notice}") from None  # It may be the wrong sheet.

    columns = [_as_column(series.tolist()) for _, series in frame.items()]
    typed_frame = pd.DataFrame(dict(enumerate(columns)), frame.index)
    return FrameTable(typed_frame.set_axis(frame.columns, axis=1), layout)


def _load_sheet(
    data: bytes, request: Request, notices: list[str]
) -> tuple[int, list[list[object]]]:
    """Return the number of the sheet's first row that is not empty, and the rows from there on."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise ImportError(
            "reading Excel and OpenDocument needs python-calamine: "
            "install it, or sea-jax's 'excel' extra"
        ) from None
    if not data.startswith(_OLE_SIGNATURE):
        with content.opened_zip(data) as archive:
            _check_extents(archive)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _choose_sheet(book, request, notices)
        first_row, _ = sheet.start or (0, 0)
        return first_row + 1, sheet.to_python()
    except BaseException as error:
        # A panic in Rust arrives as a class that cannot be imported, and that is no `Exception`.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, CalamineError | OSError):
            raise
        raise ValueError(
            f"it is not an Excel or OpenDocument workbook, or is damaged or has a password: {error}"
        ) from None


def _check_extents(archive: zipfile.ZipFile) -> None:
    """Refuse a sheet that spans too many cells.

    Calamine sets aside a sheet's whole rectangle, which one stray cell can make larger than memory.
    """
    for member in archive.namelist():
        if not (member.startswith("xl/worksheets/") and member.endswith(".xml")):
            continue
        with archive.open(member) as file:
            corners = _DECLARED_CORNER.findall(file.read(4096))
        if corners and _area(corners) <= _MOST_CELLS:
            continue
        # The declared corner also counts cells that are only formatted, so look at those filled.
        filled = _FILLED_CELL.findall(archive.read(member))
        if filled and _area(filled) > _MOST_CELLS:
            raise ValueError(
                f"a sheet spans more than {_MOST_CELLS:,} cells: "
                "delete any stray cell far from its table"
            )


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    """Return the size of the rectangle from A1 that holds cells such as (b"AB", b"12")."""
    columns = {letters for letters, _ in cells}
    width = max(map(_column_number, columns))
    height = max(int(row) for _, row in cells)
    return width * height


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _choose_sheet(book: Any, request: Request, notices: list[str]) -> Any:
    """Return the user's sheet, or the first with the expected names, or the first with rows."""
    listings = [entry for entry in book.sheets_metadata if str(entry.typ).endswith("WorkSheet")]
    sheet_names = [entry.name for entry in listings]
    if request.framing.sheet is not None:
        position = Names(sheet_names).find(request.framing.sheet, "--sheet")
        return book.get_sheet_by_name(sheet_names[position])

    expected = _expected_names(request)
    hidden_last = sorted(listings, key=lambda entry: not str(entry.visible).endswith("Visible"))
    best = None
    for entry in hidden_last:
        sheet = book.get_sheet_by_name(entry.name)
        if sheet.start is None:
            continue
        top_rows = sheet.to_python(nrows=MOST_TITLES)
        if any(expected <= set(map(fold, row)) for row in top_rows):
            best = sheet
            break
        if best is None:
            best = sheet

    if best is None:
        raise ValueError("it is a workbook whose sheets hold no rows")
    if len(sheet_names) > 1:
        notices.append(
            f"Read the sheet {best.name!r}, of {listed(sheet_names)}; --sheet chooses another."
        )
    return best


def _expected_names(request: Request) -> set[str]:
    """Return the folded names that the header should have: training's features, or the target."""
    names = []
    if request.like is not None:
        names = [column.name for column in request.like.columns if column.is_feature]
    elif request.target:
        names = [str(request.target)]
    return {fold(name) for name in names if not numerals.is_number(name)}


def _as_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    return _Number(repr(value).removesuffix(".0"))


def _unambiguous(cell: str) -> str:
    """Pad a number of three decimals: as text 1.234 could be over a thousand, but 1.2340 cannot."""
    if type(cell) is _Number and cell[-4:-3] == "." and "e" not in cell:
        return _Number(cell + "0")
    return cell


def _padded_names(request: Request) -> set[str]:
    """Return the names such as "400.1250" that are asked for, unless "400.125" is as well.

    A stored schema or a program's options may call the header cell 400.125 by such a name.
    """
    wanted = [request.target, *request.rules.drop, *request.rules.categorical]
    if request.like is not None:
        wanted += [column.name for column in request.like.columns]
    names = set(map(str, wanted))
    return {name for name in names if _PADDED_NUMBER.fullmatch(name) and name[:-1] not in names}


def _with_padded_names(cells: list[str], padded_names: set[str]) -> list[str]:
    """Spell each number that is one of these names as that name. Its value stays the same."""
    padded_cells = map(_unambiguous, cells)
    return [
        padded if padded in padded_names else cell
        for cell, padded in zip(cells, padded_cells, strict=True)
    ]


def _as_column(cells: list[str]) -> object:
    """Return numbers if the sheet held the cells as numbers and gaps, and otherwise text."""
    non_numbers = {cell for cell in cells if type(cell) is not _Number}
    has_numbers = len(non_numbers) != len(set(cells))
    if has_numbers and all(map(numerals.is_missing, non_numbers)):
        values = [np.nan if cell in non_numbers else float(cell) for cell in cells]
        return number_column(np.array(values))
    return np.array([str(_unambiguous(cell)) for cell in cells], object)
