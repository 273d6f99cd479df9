"""Where a table begins among rows of cells, and whether with a header."""

import re
from collections.abc import Sequence

from sea_jax.data.encoding.numerals import is_date, is_missing, is_number
from sea_jax.data.formats.splitting import SAMPLE, Row
from sea_jax.data.names import arrangements, fold
from sea_jax.data.schema import Column

MOST_TITLES = 30


def uncommented(cells: list[str]) -> list[str]:
    """NumPy writes a header as a comment."""
    return [cells[0].removeprefix("#").strip() or cells[0], *cells[1:]]


def _names(cells: list[str], target: str | int | None) -> bool:
    return (
        target is not None
        and not is_number(str(target))
        and fold(target) in map(fold, uncommented(cells))
    )


def first_row(rows: list[Row], width: int, target: str | int | None) -> int:
    """Where the table begins, below any title."""
    for index, (_, cells) in enumerate(rows):
        if (
            any(map(is_number, cells))
            and sum(map(bool, cells)) >= width - 1
            and len(cells) == width
        ):
            break
        if len(cells) == width and sum(map(bool, cells)) > 1 and _names(cells, target):
            return index
    for index, (line, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        is_title = len(filled) == 1 and cells[0] and width > 1 and not is_number(cells[0])
        if len(cells) == width and not is_title:
            return index
        if all(map(is_number, filled)) or (
            target is not None and fold(target) in map(fold, filled[1:])
        ):
            raise ValueError(
                f"row {line} has {len(cells)} cells, but most have {width}. Check it, or --delimiter"
            )
    raise ValueError("it holds no table")


def short_header(rows: list[Row], width: int, target: str | int | None, quoted: bool) -> int | None:
    """The position of a header that has no cell for the row names below it, as R writes it."""
    start = next((i for i, (_, cells) in enumerate(rows) if len(cells) == width), 0)
    if not start or len(names := rows[start - 1][1]) != width - 1 or not all(names):
        return None
    first, labels = rows[start][1], [cells[0] for _, cells in rows[start:]]
    # Bare digits may as well be what stands before a decimal comma, unless they count up.
    digits = [(len(label), label) for label in labels if label.isdecimal()]
    counts = len(digits) == len(labels) and (quoted or (width > 2 and digits == sorted(digits)))
    are_labels = counts or not any(map(is_number, labels))
    if not are_labels or len(set(labels)) < len(labels) or _names(first, target):
        return None
    if _above_numbers(first, rows[start + 1 : start + SAMPLE]):
        return None  # that is the header, below a title
    no_title = (
        width > 2
        and len(labels) > 1
        and not names[0].startswith("#")
        and not any(map(is_number, names))
    )
    return start - 1 if no_title or _names(names, target) else None


def numbers_rows(name: str, cells: list[str]) -> bool:
    """Whether a first column is the index that pandas and R write."""
    unnamed = fold(name) in ("", "unnamed: 0")
    return (
        unnamed
        and all(re.fullmatch(r"\d+", cell) for cell in cells)
        and len(set(cells)) == len(cells)
    )


def _words(cells: list[str]) -> list[int]:
    return [i for i, cell in enumerate(cells) if not is_number(cell) and not is_missing(cell)]


def _above_numbers(first: list[str], rest: list[Row]) -> bool:
    return any(is_number(cells[i]) for i in _words(first) for _, cells in rest if i < len(cells))


def _counts_up(first: list[str]) -> bool:
    counts = [[str(n) for n in range(start, start + len(first))] for start in (0, 1)]
    return len(first) > 2 and (
        first == counts[0]
        or (len(first) > 4 and first == counts[1])
        or first == ["", *counts[0][:-1]]
    )


def has_header(
    line: int, first: list[str], rest: list[Row], target: str | int | None, notices: list[str]
) -> bool:
    """Whether the first row names the columns. A guess that could cost a row of data gets a notice."""
    words, sample, numbers = _words(first), rest[:SAMPLE], any(map(is_number, first))
    if not words and _counts_up(first):
        notices.append(
            f"Took row {line}, which counts up, for the header; --no-header makes it data."
        )
        return True
    named = [i for i in words if target is not None and fold(first[i]) == fold(target)]
    if any(
        not numbers or all(cells[i : i + 1] != [first[i]] for _, cells in sample) for i in named
    ):
        return True
    above_numbers = _above_numbers(first, sample)
    if above_numbers and not numbers and not _is_like(first, words, sample):
        return True
    if above_numbers or (words and not numbers and not _is_like(first, words, rest)):
        notices.append(f"Took row {line} for the header; --no-header makes it data.")
        return True
    notices.append(
        f"Row {line} looks like data, so columns are numbered from 0; --header makes it the header."
    )
    return False


def _is_like(first: list[str], words: list[int], rest: list[Row]) -> bool:
    """Whether a row of words is like those below it: a name does not come again in its own column."""
    folded = {i: fold(first[i]) for i in words}
    for _, cells in rest:
        # A copy of the whole row proves nothing, since files that were joined repeat their header.
        is_other = len(cells) == len(first) and (cells != first or len(first) == 1)
        if is_other and any(fold(cells[i]) == word for i, word in folded.items()):
            return True
    return bool(rest) and any(
        is_date(first[i]) and is_date(rest[0][1][i]) for i in words if i < len(rest[0][1])
    )


def known_header(rows: list[Row], columns: Sequence[Column]) -> int | None:
    """The position of the row that has the name of every feature column of a schema."""
    wanted = {fold(column.name) for column in columns if column.is_feature}
    if all(
        map(is_number, wanted)
    ):  # such names can be told from data only in a first row, each once
        first, names = list(map(fold, rows[0][1])), {fold(column.name) for column in columns}
        numbers = [cell for cell in first if is_number(cell)]
        fits = (
            wanted <= set(first)
            and len(set(numbers)) == len(numbers)
            and (set(numbers) <= names or len(wanted) > 4)
        )
        return 0 if wanted and fits and len(rows) > 1 else None
    for index, (_, cells) in enumerate(rows[:MOST_TITLES]):
        if len(cells) >= len(wanted) and wanted <= {*map(fold, cells), fold(uncommented(cells)[0])}:
            return index
    return None


def is_known_data(cells: list[str], columns: Sequence[Column], named: bool) -> bool:
    """Whether a row could be one of a schema's, by position."""
    order = arrangements(columns).get(len(cells))
    if order is None:
        return False
    names = {fold(column.name) for column in columns if named and not is_number(column.name)} - {""}
    for cell, column in zip(cells, (columns[k] for k in order), strict=True):
        if is_number(cell) or is_missing(cell) or fold(cell) in map(fold, column.categories):
            continue
        if (column.role == "number" and fold(cell) not in ("true", "false")) or (
            column.is_feature and fold(cell) in names
        ):
            return False
    return True


def is_header(first: list[str], rest: list[Row]) -> bool:
    """Whether a row that fits a schema is a header all the same, as that of a frame with no names is."""
    return _counts_up(first) or _above_numbers(first, rest)


def names_any(cells: list[str], columns: Sequence[Column]) -> bool:
    names = {fold(column.name) for column in columns}
    return any(fold(cells[i]) in names for i in _words(cells))
