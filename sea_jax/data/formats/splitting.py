"""From lines of text to rows of cells, and finding the delimiter."""

import collections
import contextlib
import csv
import itertools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sea_jax.data.encoding.numerals import is_date, is_number
from sea_jax.data.formats.content import MOST_BYTES

DELIMITERS = ("\t", ";", "|", ",", " ")  # a tie goes to the first: "1,5;2,5" has decimal commas
SAMPLE = 200
Row = tuple[int, list[str]]  # with its line's number
_LIMIT_LOCK = threading.Lock()


class Split(NamedTuple):
    rows: list[Row]
    spans: list[
        tuple[int, int]
    ]  # the first and last line of each row that a quoted cell carries over several


@contextlib.contextmanager
def _reader(lines: Iterable[str], delimiter: str, **dialect: Any) -> Iterator[Any]:
    """A space stands for any run of spaces and tabs."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    with _LIMIT_LOCK:
        limit = csv.field_size_limit(MOST_BYTES)  # it is the whole process's, so it is put back
        try:
            yield csv.reader(
                (line + "\n" for line in lines),
                delimiter=delimiter,
                skipinitialspace=True,
                **dialect,
            )
        finally:
            csv.field_size_limit(limit)


def split(
    lines: Iterable[str], delimiter: str, quotes: bool | None, most: int | None = None
) -> Split:
    """The rows that are not blank, or the first `most` of them."""
    found, line, quoting = (
        Split([], []),
        1,
        csv.QUOTE_NONE if quotes is False else csv.QUOTE_MINIMAL,
    )
    # A row reaches the extra line only if its quotation mark never closes.
    with _reader(itertools.chain(lines, [""]), delimiter, quoting=quoting) as reader:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if reader.line_num > line:
                found.spans.append((line, reader.line_num))
            if any(cells):
                found.rows.append((line, cells))
                if len(found.rows) == most:
                    break
            line = reader.line_num + 1
    return found


def is_well_quoted(lines: list[str], delimiter: str) -> bool:
    """Whether every closing quotation mark ends its cell."""
    with _reader(map(str.rstrip, lines), delimiter, strict=True) as reader:
        try:
            list(reader)
        except csv.Error:
            return False
    return True


def usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it. Later rows win a tie, over any title."""
    return (
        collections.Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0]
        if rows
        else (0, 0)
    )


def _regular(rows: list[Row]) -> tuple[int, int]:
    """As `usual_width`, but a first row of names that is one cell short counts too, since R writes that."""
    width, count = usual_width(rows)
    short = width > 2 and len(rows[0][1]) == width - 1 and not any(map(is_number, rows[0][1]))
    return width, count + short


def find_delimiter(lines: list[str], samples: dict[str, list[Row]], notices: list[str]) -> str:
    """`samples` are the first rows, as each delimiter splits them."""

    def fit(delimiter: str) -> float:
        width, count = _regular(samples[delimiter])
        # Spaces also stand inside cells and titles, so they count only if nothing else splits the rows.
        return (
            (width > 1) * count / max(len(samples[delimiter]), 1) * (0.1 if delimiter == " " else 1)
        )

    best = max(DELIMITERS, key=fit)
    if best != " " and fit(best) and _are_aligned(lines, samples[best], samples[" "], best):
        name = "tab" if best == "\t" else repr(best)
        notices.append(
            f"Split the rows at spaces and tabs; --delimiter {name} splits them there alone."
        )
        return " "
    return best


def _are_aligned(lines: list[str], rows: list[Row], spaced: list[Row], delimiter: str) -> bool:
    """Whether the cells of `rows` are themselves columns, aligned with spaces."""
    (width, count), (wider, spaced_count) = _regular(rows), _regular(spaced)
    regular, by_spaces = {line: cells for line, cells in rows if len(cells) == width}, dict(spaced)
    if wider < 2:
        return False
    if (
        delimiter != "\t"
    ):  # spaces leave it inside cells, where it must be quoted or be a decimal mark
        held = [
            (line, cell)
            for line in regular
            for cell in by_spaces.get(line, [])
            if delimiter in cell
        ]
        quoted = {line: set(lines[line - 1].split('"')[1::2]) for line in regular}
        bare = [cell for line, cell in held if cell not in quoted[line]]
        if not all(is_number(cell) and delimiter not in (cell[0], cell[-1]) for cell in bare):
            return False
        if spaced_count > count or (held and not bare):
            return True
    if any(len(by_spaces[line]) != wider for line in regular if line in by_spaces):
        return False
    return 2 * sum(any(map(_holds_several, cells)) for cells in regular.values()) > len(regular)


def _holds_several(cell: str) -> bool:
    if " " not in cell or is_number(cell) or is_date(cell):
        return False
    numbers = [is_number(word) for word in cell.split()]
    return ("  " in cell and any(numbers)) or any(map(all, itertools.pairwise(numbers)))
