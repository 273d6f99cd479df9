"""CSV and its relatives: text whose cells stand between delimiters.

`registry.py` calls `read` for any text that no other format claims. This module finds the
delimiter. `splitting.py` then splits the lines, and `table_finder.py` finds the table among them.
"""

import dataclasses
import itertools
import re

from sea_jax.data.formats import headers, splitting, table_finder
from sea_jax.data.formats.lines import split_and_skip
from sea_jax.data.formats.source import Source
from sea_jax.data.formats.splitting import SAMPLE, Row, commonest_width
from sea_jax.data.numerals import is_date, is_number
from sea_jax.data.options import Framing, Request
from sea_jax.data.raw import FrameTable
from sea_jax.data.schema import Schema

DELIMITERS = ("\t", ";", "|", ",", " ")  # A tie goes to the first: "1,5;2,5" has decimal commas.
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_EXCEL_DECLARATION = re.compile(r'"?sep=(.)"?')  # a first line by which Excel names the delimiter

# Spaces also stand inside cells and titles, so they count only if nothing else splits the rows.
_WEIGHT_OF_SPACES = 0.1


def read(source: Source) -> FrameTable:
    """Return the cells as text, indexed by line number."""
    source.check_options("a text table", refused=["sheet"])
    request = source.request
    framing = request.framing
    notices: list[str] = []

    lines = split_and_skip(source.text, framing.skip)
    declared = _take_declared_delimiter(lines, framing.skip)
    delimiter = _given_delimiter(framing) or declared or _find_delimiter(lines, request, notices)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(
            "--delimiter must be one character but a quotation mark, 'tab' or 'space', "
            f"got {delimiter!r}"
        )

    found = splitting.split(lines, delimiter, framing.quotes)
    splitting.check_quotes(lines, found, delimiter, framing.quotes, notices)
    is_quoted = _is_first_column_quoted(lines, found.rows)
    frame, layout = table_finder.find_table(found.rows, request, notices, is_quoted)
    return FrameTable(frame, dataclasses.replace(layout, delimiter=delimiter))


def _given_delimiter(framing: Framing) -> str | None:
    if framing.delimiter is None:
        return None
    return _NAMED_DELIMITERS.get(framing.delimiter, framing.delimiter)


def _take_declared_delimiter(lines: list[str], skip: int) -> str | None:
    """If the first line that is not skipped declares a delimiter, empty it and return that."""
    if skip >= len(lines):
        return None
    declaration = _EXCEL_DECLARATION.fullmatch(lines[skip])
    if declaration is None:
        return None
    lines[skip] = ""
    return declaration[1]


def _is_first_column_quoted(lines: list[str], rows: list[Row]) -> bool:
    """Judge by one row that is well below any title and header."""
    if not rows:
        return False
    line, _ = rows[min(SAMPLE // 2, len(rows) - 1)]
    return lines[line - 1].startswith('"')


def _find_delimiter(lines: list[str], request: Request, notices: list[str]) -> str:
    """Split the first rows at each of `DELIMITERS`, and choose among them."""
    framing = request.framing
    samples = {
        delimiter: splitting.split(lines, delimiter, framing.quotes, SAMPLE).rows
        for delimiter in DELIMITERS
    }
    if request.like is not None:
        delimiter = _delimiter_that_fits_schema(lines, samples, framing, request.like)
        if delimiter is not None:
            return delimiter
    return _most_regular_delimiter(lines, samples, notices)


def _delimiter_that_fits_schema(
    lines: list[str], samples: dict[str, list[Row]], framing: Framing, like: Schema
) -> str | None:
    """Return a delimiter under which the rows are those of training's schema, or None.

    New rows are often too few to guess a delimiter from. Training's own is tried first.
    """
    if like.delimiter:
        rows = samples.get(like.delimiter)
        if not rows:
            rows = splitting.split(lines, like.delimiter, framing.quotes, SAMPLE).rows
        samples = {like.delimiter: rows} | samples

    candidates = []
    for delimiter, rows in samples.items():
        columns = headers.known_columns(like, rows)
        if columns:
            candidates.append((delimiter, rows, columns))

    if like.header and framing.header is not False:
        for unnamed_columns in (0, 1):  # R's header has no cell above the row names.
            for delimiter, rows, columns in candidates:
                start = headers.known_header(rows, columns)
                if start is None:
                    continue
                # A header of one name fits any delimiter, so the rows below it must fit too.
                _, names = rows[start]
                if commonest_width(rows[start:]) == len(names) + unnamed_columns:
                    return delimiter

    for delimiter, rows, columns in candidates:
        width = commonest_width(rows)
        regular = [cells for _, cells in rows if len(cells) == width]
        if headers.is_known_data(regular[-1], columns, like.header):
            return delimiter
    return None


def _most_regular_delimiter(
    lines: list[str], samples: dict[str, list[Row]], notices: list[str]
) -> str:
    """Return the delimiter that gives the greatest share of the rows one number of cells."""
    scores = {delimiter: _regularity(samples[delimiter]) for delimiter in DELIMITERS}
    scores[" "] *= _WEIGHT_OF_SPACES
    best = max(DELIMITERS, key=lambda delimiter: scores[delimiter])
    if best != " " and scores[best] and _are_aligned(lines, samples[best], samples[" "], best):
        name = "tab" if best == "\t" else repr(best)
        notices.append(
            f"Split the rows at spaces and tabs; --delimiter {name} splits them there alone."
        )
        return " "
    return best


def _regularity(rows: list[Row]) -> float:
    """Return the share of the rows that have the commonest width, or 0 if they were not split."""
    width, count = _width_and_count(rows)
    if width < 2:
        return 0.0
    return count / len(rows)


def _width_and_count(rows: list[Row]) -> tuple[int, int]:
    """Return the commonest number of cells, and how many rows have it.

    A first row of names that is one cell short counts too, since R writes that.
    """
    width = commonest_width(rows)
    count = sum(len(cells) == width for _, cells in rows)
    if width > 2:
        _, first = rows[0]
        if len(first) == width - 1 and not any(map(is_number, first)):
            count += 1
    return width, count


def _are_aligned(lines: list[str], rows: list[Row], spaced: list[Row], delimiter: str) -> bool:
    """Whether the true columns are aligned with spaces, though a delimiter seems to split them.

    Args:
        lines: The file's lines.
        rows: The first rows, split at the delimiter.
        spaced: The first rows, split at spaces and tabs.
        delimiter: The delimiter.
    """
    width, count = _width_and_count(rows)
    spaced_width, spaced_count = _width_and_count(spaced)
    if spaced_width < 2:
        return False
    regular = {line: cells for line, cells in rows if len(cells) == width}
    regular_spaced = {line: cells for line, cells in spaced if line in regular}

    if delimiter != "\t":
        # Spaces leave the delimiter inside cells, where it must be quoted or be part of a number.
        quoted, bare = _cells_that_hold(delimiter, regular_spaced, lines)
        for cell in bare:
            if not is_number(cell) or delimiter in (cell[0], cell[-1]):
                return False
        if spaced_count > count or (quoted and not bare):
            return True

    if any(len(cells) != spaced_width for cells in regular_spaced.values()):
        return False
    crowded_rows = [cells for cells in regular.values() if any(map(_holds_several_values, cells))]
    return 2 * len(crowded_rows) > len(regular)


def _cells_that_hold(
    delimiter: str, cells_by_line: dict[int, list[str]], lines: list[str]
) -> tuple[list[str], list[str]]:
    """Return the cells with the delimiter in them: those that were quoted, and those not."""
    quoted = []
    bare = []
    for line, cells in cells_by_line.items():
        between_quotes = set(lines[line - 1].split('"')[1::2])
        for cell in cells:
            if delimiter not in cell:
                continue
            if cell in between_quotes:
                quoted.append(cell)
            else:
                bare.append(cell)
    return quoted, bare


def _holds_several_values(cell: str) -> bool:
    """Whether a cell has two numbers side by side, or a number and a run of spaces."""
    if " " not in cell or is_number(cell) or is_date(cell):
        return False
    are_numbers = [is_number(word) for word in cell.split()]
    if "  " in cell and any(are_numbers):
        return True
    return any(left and right for left, right in itertools.pairwise(are_numbers))
