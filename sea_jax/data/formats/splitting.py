"""From lines of text to rows of cells, with a check that quotation marks swallowed no rows.

`delimited.py` calls `split`, first on a sample for each possible delimiter and then on the whole
file, and then `check_quotes`.
"""

import collections
import contextlib
import csv
import itertools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sea_jax.data.formats.content import MOST_BYTES
from sea_jax.data.numerals import is_missing, is_number

SAMPLE = 200  # how many rows a guess about a table rests on

# A row's line number, from 1, and its cells. It is a bare tuple since a file may have millions.
Row = tuple[int, list[str]]

_FIELD_LIMIT_LOCK = threading.Lock()
_QUOTES_ADVICE = "Correct it, or read quotation marks as plain text with --no-quotes"


class Split(NamedTuple):
    """Lines that were split into cells.

    Attributes:
        rows: The rows that are not blank. Their cells are stripped.
        spans: The first and last line of each row that a quoted cell carries over several lines. If
            its quotation mark never closes, the last is one past the end of the text.
    """

    rows: list[Row]
    spans: list[tuple[int, int]]


def split(
    lines: Iterable[str], delimiter: str, quotes: bool | None, most: int | None = None
) -> Split:
    """Split lines into rows of cells.

    Args:
        lines: The lines, without their ends.
        delimiter: One character. A space stands for any run of spaces and tabs.
        quotes: False to take quotation marks for plain text.
        most: If given, only so many rows are read.
    """
    quoting = csv.QUOTE_NONE if quotes is False else csv.QUOTE_MINIMAL
    # A row reaches this extra line only if its quotation mark never closes.
    with_extra_line = itertools.chain(lines, [""])

    rows: list[Row] = []
    spans = []
    line = 1
    with _csv_reader(with_extra_line, delimiter, quoting=quoting) as reader:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if reader.line_num > line:
                spans.append((line, reader.line_num))
            if any(cells):
                rows.append((line, cells))
                if len(rows) == most:
                    break
            line = reader.line_num + 1
    return Split(rows, spans)


@contextlib.contextmanager
def _csv_reader(lines: Iterable[str], delimiter: str, **dialect: Any) -> Iterator[Any]:
    """Give a `csv.reader` that allows a cell to be as long as a file."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended_lines = (line + "\n" for line in lines)
    # The limit on a cell's length is the whole process's, so it is put back.
    with _FIELD_LIMIT_LOCK:
        previous_limit = csv.field_size_limit(MOST_BYTES)
        try:
            yield csv.reader(ended_lines, delimiter=delimiter, skipinitialspace=True, **dialect)
        finally:
            csv.field_size_limit(previous_limit)


def commonest_width(rows: list[Row]) -> int:
    """Return the commonest number of cells, or 0. Later rows win a tie, so that no title does."""
    if not rows:
        return 0
    counts = collections.Counter(len(cells) for _, cells in reversed(rows))
    width, _ = counts.most_common(1)[0]
    return width


class _RowShape(NamedTuple):
    """What the rows of a table look like."""

    width: int
    numeric_positions: list[int]

    def fits(self, cells: list[str]) -> bool:
        if len(cells) != self.width:
            return False
        bare = (cells[position].strip('"') for position in self.numeric_positions)
        return all(is_number(cell) or is_missing(cell) for cell in bare)


def check_quotes(
    lines: list[str], found: Split, delimiter: str, quotes: bool | None, notices: list[str]
) -> None:
    """Refuse a quotation mark that swallows rows, as it does if it is stray.

    Such a quotation mark never closes, or is closed by another stray one. A true cell may span
    lines too, but those hardly have as many cells as a row, with numbers in the same places.

    Args:
        lines: The file's lines.
        found: What `split` made of them.
        delimiter: The delimiter that it used.
        quotes: True if the user vouches for the quotation marks that close.
        notices: Gains a sentence where a quotation mark may or may not be stray.
    """
    if not found.spans:
        return
    shape = _shape_of_rows(found)

    doubtful = []
    for first, last in found.spans:
        spanned = lines[first - 1 : last]
        opening, *inner = (cells for _, cells in split(spanned, delimiter, quotes=False).rows)
        if last > len(lines):
            if inner:
                raise ValueError(
                    f"row {first} opens a quotation mark that never closes. {_QUOTES_ADVICE}"
                )
            notices.append(
                f"Row {first}, the last, opens a quotation mark that never closes. Is it cut short?"
            )

        fitting = sum(map(shape.fits, inner))
        if quotes or not fitting or 2 * fitting < len(inner):
            continue
        opening_fits = shape.fits(opening)
        if fitting == 1 and not opening_fits:
            continue
        are_surely_rows = bool(shape.numeric_positions) and fitting > 1 and opening_fits
        if are_surely_rows or not _is_well_quoted(spanned, delimiter):
            raise ValueError(
                f"row {first} opens a quotation mark that closes only in row {last}, and swallows "
                f"the rows between. {_QUOTES_ADVICE}; --quotes keeps them as one cell"
            )
        doubtful.append((first, last))

    if doubtful:
        notices.append(_doubtful_spans_notice(doubtful))


def _shape_of_rows(found: Split) -> _RowShape:
    """Learn the table's shape from the rows that take one line each."""
    spanning = {first for first, _ in found.spans}
    one_line_rows = ((line, cells) for line, cells in found.rows if line not in spanning)
    sample = list(itertools.islice(one_line_rows, SAMPLE))
    width = commonest_width(sample or found.rows)
    regular = [cells for _, cells in sample if len(cells) == width][-20:]

    numeric_positions = []
    for position in range(width):
        number_count = sum(is_number(cells[position]) for cells in regular)
        if regular and 2 * number_count >= len(regular):
            numeric_positions.append(position)
    return _RowShape(width, numeric_positions)


def _is_well_quoted(lines: list[str], delimiter: str) -> bool:
    """Whether every closing quotation mark ends its cell."""
    with _csv_reader(map(str.rstrip, lines), delimiter, strict=True) as reader:
        try:
            list(reader)
        except csv.Error:
            return False
    return True


def _doubtful_spans_notice(spans: list[tuple[int, int]]) -> str:
    first, last = spans[0]
    notice = f"Rows {first} to {last} were read as one, since a quoted cell spans them"
    if len(spans) > 1:
        notice += f", and likewise in {len(spans) - 1:,} more places"
    return f"{notice}. If the quotation marks are stray, give --no-quotes."
