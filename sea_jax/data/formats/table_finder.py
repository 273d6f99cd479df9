"""Finding the table among rows of cells: below any title, and with or without a header.

`delimited.py` and `workbooks.py` call `find_table`. It puts together the separate guesses of
`headers.py`, and then checks that the rows make one table.
"""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

import pandas as pd

from sea_jax.data.formats import headers
from sea_jax.data.formats.splitting import SAMPLE, Row, commonest_width
from sea_jax.data.names import arrangements, fold
from sea_jax.data.notices import tell
from sea_jax.data.numerals import is_number
from sea_jax.data.options import Framing, Request
from sea_jax.data.raw import Layout
from sea_jax.data.schema import Column

_SUMMARY_LABEL = re.compile(r"(grand )?totals?|sum|average|mean")


class _Beginning(NamedTuple):
    """What is known so far about how a table begins. None means that it is not yet known.

    Attributes:
        start: The position of the table's first row among all the rows.
        header: Whether that row is a header.
        name: A name that the header would have, by which it can be told from a title.
        is_short: Whether the header lacks a cell for a first column of row names.
    """

    start: int | None
    header: bool | None
    name: str | int | None
    is_short: bool = False


def find_table(
    rows: list[Row], request: Request, notices: list[str], is_quoted: bool = False
) -> tuple[pd.DataFrame, Layout]:
    """Find the table, and tell the user what was guessed.

    The notices are told here, and not with the encoder's, so they are seen even if encoding fails.

    Args:
        rows: The rows that are not blank, without those that `skip` removes.
        request: What the user asked for.
        notices: The caller's notices so far, which are told first.
        is_quoted: Whether the first column is written in quotation marks.

    Returns:
        The cells as text, indexed by line number, and their layout. Without a header, the columns
        are called "0", "1" and so on.
    """
    rows = _without_footer(rows, request.framing)
    columns = headers.known_columns(request.like, rows)
    had_header = request.like is not None and request.like.header

    beginning = _Beginning(start=None, header=request.framing.header, name=request.target)
    if had_header and columns:
        beginning = _at_known_header(beginning, rows, columns, notices)
    width = _table_width(rows, beginning.start, columns)
    rows = [(line, cells if any(cells[width:]) else cells[:width]) for line, cells in rows]
    if _begins_with_known_data(rows, width, beginning.header, columns, had_header):
        beginning = beginning._replace(start=0, header=False)
    beginning = _below_any_title(beginning, rows, width, is_quoted)

    rows = rows[beginning.start :]
    line, first = rows[0]
    if beginning.start:
        notices.append(f"Skipped the title above row {line}.")
    if beginning.is_short:
        first = ["", *first]
    first = headers.uncommented(first)

    header = beginning.header
    if header is None and had_header and headers.has_known_name(first, columns):
        header = True
    if header is None:
        header = headers.has_header(line, first, rows[1:], beginning.name, notices)
    if header:
        names = first
        rows = rows[1:]
    else:
        names = [str(position) for position in range(width)]

    if len(names) != width:
        raise headers.wrong_width(line, len(names), width)
    _check_rows(rows, names, header)
    if not request.framing.skip_footer:
        _check_no_summary(rows, names[0], columns)

    is_numbered = header and width > 1 and headers.is_row_index(names[0], rows)
    if beginning.is_short or (is_numbered and request.like is None):
        notices.append(_row_names_notice(beginning))
    tell(*notices)

    frame = pd.DataFrame(
        [cells for _, cells in rows], index=[line for line, _ in rows], columns=names, dtype=object
    )
    return frame, Layout(header=header, row_names=beginning.is_short or is_numbered)


def _without_footer(rows: list[Row], framing: Framing) -> list[Row]:
    if len(rows) > framing.skip_footer:
        return rows[: len(rows) - framing.skip_footer]
    if framing.skips_rows:
        raise ValueError("it holds no rows, after --skip and --skip-footer")
    raise ValueError("it holds no rows")


def _at_known_header(
    beginning: _Beginning, rows: list[Row], columns: Sequence[Column], notices: list[str]
) -> _Beginning:
    """Begin at the row that has training's names, if there is one and a header is allowed."""
    if beginning.header is False:
        return beginning
    start = headers.known_header(rows, columns)
    if start is None:
        return beginning
    line, names = rows[start]
    could_be_data = len(names) < headers.LEAST_CONVINCING_NUMBERS and all(map(is_number, names))
    if beginning.header is None and could_be_data:
        notices.append(
            f"Took row {line}, which has training's names, for the header; "
            "--no-header makes it data."
        )
    return _Beginning(start=start, header=True, name=names[-1])


def _table_width(rows: list[Row], header_position: int | None, columns: Sequence[Column]) -> int:
    """Return the number of columns.

    A delimiter that ends the lines adds no column, unless the header that was found names one
    there, or else training's `columns` need one.
    """
    needed: Container[int]
    if header_position is None:
        needed = arrangements(columns) if columns else ()
    else:
        rows = rows[header_position:]
        _, names = rows[0]
        last_named = max(position for position, name in enumerate(names) if name)
        needed = {last_named + 1}

    sample = rows[:SAMPLE]
    width = commonest_width(sample)
    regular = [cells for _, cells in sample if len(cells) == width]
    while width > 1 and width not in needed and not any(cells[width - 1] for cells in regular):
        width -= 1
    return width


def _begins_with_known_data(
    rows: list[Row], width: int, header: bool | None, columns: Sequence[Column], had_header: bool
) -> bool:
    """Whether the very first row is data that fits training's `columns` by position."""
    _, first = rows[0]
    if header or not columns or len(first) != width:
        return False
    if not headers.is_known_data(first, columns, had_header):
        return False
    may_be_header = header is None and len(rows) > 1
    return not (may_be_header and headers.is_header_all_the_same(first, rows[1:SAMPLE]))


def _below_any_title(
    beginning: _Beginning, rows: list[Row], width: int, is_quoted: bool
) -> _Beginning:
    """Settle `start` and `is_short`."""
    if beginning.header is not False:
        start = headers.short_header(rows, width, beginning.name, is_quoted)
        if start is not None and beginning.start in (None, start):
            return beginning._replace(start=start, header=True, is_short=True)
    if beginning.start is None:
        return beginning._replace(start=headers.first_row(rows[:SAMPLE], width, beginning.name))
    return beginning


def _check_rows(rows: list[Row], names: list[str], header: bool) -> None:
    """Check that there are rows, that each has a cell for each name, and that none is a header."""
    if not rows:
        raise ValueError("it has a header but no rows; --no-header makes that data")
    last_line, _ = rows[-1]
    may_repeat = not header or all(map(is_number, names))
    for line, cells in rows:
        if len(cells) != len(names):
            if line == last_line:
                advice = "Use --skip-footer if it is a note"
                raise headers.wrong_width(line, len(cells), len(names), advice)
            raise headers.wrong_width(line, len(cells), len(names))
        if cells == names and not may_repeat:
            raise ValueError(
                f"row {line} repeats the header. Remove it, or give --no-header if both are data"
            )


def _check_no_summary(rows: list[Row], first_name: str, columns: Sequence[Column]) -> None:
    """Refuse a last row that begins with a word such as "Total", unless that is a category."""
    line, last = rows[-1]
    label = last[0]
    if len(rows) == 1 or not _SUMMARY_LABEL.fullmatch(fold(label).rstrip(":")):
        return
    if any(cells[0] == label for _, cells in rows[:-1]):
        return
    if any(fold(label) in map(fold, column.categories) for column in columns):
        return
    raise ValueError(
        f"row {line}, column {first_name!r}: {label!r} looks like a summary. Use --skip-footer 1"
    )


def _row_names_notice(beginning: _Beginning) -> str:
    notice = "Left out the unnamed first column, which "
    if beginning.is_short:
        notice += "names the rows, since the header is one cell short."
    else:
        notice += "numbers the rows."
    is_target_a_position = beginning.name is not None and is_number(str(beginning.name))
    if is_target_a_position:
        notice += " Positions count it as column 0."
    return notice
