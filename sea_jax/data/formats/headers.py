"""Guesses about where a table begins among rows of cells, and whether it begins with a header.

`table_finder.py` combines them, and `delimited.py` uses some to choose a delimiter. The first group
has only the cells to go by. The second, whose names have "known" in them, is for new rows, and also
has the columns of training's schema.
"""

import re
from collections.abc import Sequence

from sea_jax.data.formats.splitting import SAMPLE, Row
from sea_jax.data.names import arrangements, columns_of, fold
from sea_jax.data.numerals import is_date, is_missing, is_number
from sea_jax.data.schema import Column, Schema

MOST_TITLES = 30  # how many rows at the top are searched for names that are expected
# Fewer numbers than this may look like a header by chance.
LEAST_CONVINCING_NUMBERS = 5


def wrong_width(
    line: int, count: int, width: int, advice: str = "Check it, or --delimiter"
) -> ValueError:
    """Return the error for a row of `count` cells in a table of `width` columns."""
    return ValueError(f"row {line} has {count} cells, but most have {width}. {advice}")


def uncommented(cells: list[str]) -> list[str]:
    """Remove a leading "#", since NumPy writes a header as a comment."""
    first = cells[0].removeprefix("#").strip()
    return [first or cells[0], *cells[1:]]


def first_row(rows: list[Row], width: int, target: str | int | None) -> int:
    """Return the position of the table's first row, below any title."""
    # A row that names the target is the header, if it comes before the data.
    for position, (_, cells) in enumerate(rows):
        if len(cells) != width:
            continue
        filled_count = sum(map(bool, cells))
        if filled_count >= width - 1 and any(map(is_number, cells)):
            break
        if filled_count > 1 and _names_target(cells, target):
            return position

    # Otherwise the table begins at the first row of full width that is not a padded title.
    for position, (line, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        is_only_first_filled = filled == cells[:1]
        is_title = width > 1 and is_only_first_filled and not is_number(cells[0])
        if len(cells) == width and not is_title:
            return position
        # Data or a header of the wrong width must not be skipped as a title.
        is_data = all(map(is_number, filled))
        is_header = target is not None and fold(target) in map(fold, filled[1:])
        if is_data or is_header:
            raise wrong_width(line, len(cells), width)
    raise ValueError("it holds no table")


def short_header(
    rows: list[Row], width: int, target: str | int | None, is_quoted: bool
) -> int | None:
    """Return the position of a header with no cell above the row names, as R writes it, or None.

    `is_quoted` says whether the first column is written in quotation marks.
    """
    full_rows = (position for position, (_, cells) in enumerate(rows) if len(cells) == width)
    start = next(full_rows, 0)
    if start == 0:
        return None
    _, names = rows[start - 1]
    if len(names) != width - 1 or not all(names):
        return None

    first_column = [cells[0] for _, cells in rows[start:]]
    if not _could_name_rows(first_column, width, is_quoted):
        return None
    _, first = rows[start]
    if _names_target(first, target) or _is_above_numbers(first, rows[start + 1 : start + SAMPLE]):
        return None  # That is the header, and the short row is a title.

    if _names_target(names, target):
        return start - 1
    could_be_title = (
        width <= 2
        or len(first_column) == 1
        or names[0].startswith("#")
        or any(map(is_number, names))
    )
    return None if could_be_title else start - 1


def _could_name_rows(cells: list[str], width: int, is_quoted: bool) -> bool:
    """Whether a first column is distinct words, or distinct row numbers."""
    if len(set(cells)) < len(cells):
        return False
    if all(cell.isdecimal() for cell in cells):
        # Bare digits may as well be what stands before a decimal comma, unless they count up.
        magnitudes = [(len(cell), cell) for cell in cells]
        if is_quoted or (width > 2 and magnitudes == sorted(magnitudes)):
            return True
    return not any(map(is_number, cells))


def is_row_index(name: str, rows: list[Row]) -> bool:
    """Whether the first column, which is called `name`, is the index that pandas and R write."""
    if fold(name) not in ("", "unnamed: 0"):
        return False
    column = [cells[0] for _, cells in rows]
    are_digits = all(re.fullmatch(r"\d+", cell) for cell in column)
    return are_digits and len(set(column)) == len(column)


def has_header(
    line: int, first: list[str], rest: list[Row], target: str | int | None, notices: list[str]
) -> bool:
    """Whether the table's first row names the columns.

    Args:
        line: The first row's line number.
        first: Its cells.
        rest: The rows below it.
        target: The column that the user wants to predict.
        notices: Gains a sentence, unless the row is clearly a header. A wrong guess would cost a
            row of data.
    """
    words = _word_positions(first)
    has_numbers = any(map(is_number, first))
    sample = rest[:SAMPLE]
    if not words and _counts_up(first):
        notices.append(
            f"Took row {line}, which counts up, for the header; --no-header makes it data."
        )
        return True

    # The target's name shows a header, unless it is a value that recurs in a row with numbers.
    for position in words:
        if target is None or fold(first[position]) != fold(target):
            continue
        if not has_numbers or first[position] not in _column(sample, position):
            return True

    is_above_numbers = _is_above_numbers(first, sample)
    is_all_words = bool(words) and not has_numbers
    if is_above_numbers and is_all_words and not _resembles(first, words, sample):
        return True
    if is_above_numbers or (is_all_words and not _resembles(first, words, rest)):
        notices.append(f"Took row {line} for the header; --no-header makes it data.")
        return True
    notices.append(
        f"Row {line} looks like data, so columns are numbered from 0; --header makes it the header."
    )
    return False


def _names_target(cells: list[str], target: str | int | None) -> bool:
    """Whether the target is given by name, and is among the cells."""
    if target is None or is_number(str(target)):
        return False
    return fold(target) in map(fold, uncommented(cells))


def _word_positions(cells: list[str]) -> list[int]:
    """Return the positions of the cells that are neither numbers nor missing."""
    return [
        position
        for position, cell in enumerate(cells)
        if not is_number(cell) and not is_missing(cell)
    ]


def _column(rows: list[Row], position: int) -> list[str]:
    """Return the cell at this position of each row that is long enough."""
    return [cells[position] for _, cells in rows if position < len(cells)]


def _is_above_numbers(first: list[str], rest: list[Row]) -> bool:
    """Whether some word of a row has a number below it."""
    for position in _word_positions(first):
        below = _column(rest, position)
        if any(map(is_number, below)):
            return True
    return False


def _counts_up(cells: list[str]) -> bool:
    """Whether a row is 0, 1, 2 and so on, as pandas writes the header of a frame without names."""
    if len(cells) <= 2:
        return False
    from_zero = [str(number) for number in range(len(cells))]
    after_an_index = ["", *from_zero[:-1]]
    if cells in (from_zero, after_an_index):
        return True
    from_one = [str(number + 1) for number in range(len(cells))]
    return cells == from_one and len(cells) >= LEAST_CONVINCING_NUMBERS


def _resembles(first: list[str], words: list[int], rest: list[Row]) -> bool:
    """Whether a row, which has words at these positions, is like the rows below it.

    It is if a word comes again in its own column, as a name would not, or is a date above a date.
    """
    folded = {position: fold(first[position]) for position in words}
    for _, cells in rest:
        # A copy of the whole row proves nothing, since files that were joined repeat their header.
        if len(cells) != len(first) or (cells == first and len(first) > 1):
            continue
        if any(fold(cells[position]) == word for position, word in folded.items()):
            return True

    if not rest:
        return False
    _, second = rest[0]
    for position in words:
        if position < len(second) and is_date(first[position]) and is_date(second[position]):
            return True
    return False


def known_columns(like: Schema | None, rows: list[Row]) -> Sequence[Column]:
    """Return training's columns, or none if there is no schema that these rows could fit."""
    if like is None or like.kind == "vw" or not rows:
        return ()
    widest = max(len(cells) for _, cells in rows[:SAMPLE])
    if like.kind != "table" and widest < like.width:
        return ()
    return columns_of(like, widest)


def known_header(rows: list[Row], columns: Sequence[Column]) -> int | None:
    """Return the position of the row that has the name of every feature column, or None."""
    wanted = {fold(column.name) for column in columns if column.is_feature}
    if all(map(is_number, wanted)):
        return 0 if _begins_with_known_numbers(rows, wanted, columns) else None
    for position, (_, cells) in enumerate(rows[:MOST_TITLES]):
        if len(cells) < len(wanted):
            continue
        names = set(map(fold, cells))
        names.add(fold(uncommented(cells)[0]))
        if wanted <= names:
            return position
    return None


def _begins_with_known_numbers(
    rows: list[Row], wanted: set[str], columns: Sequence[Column]
) -> bool:
    """Whether the first row is a header whose `wanted` names are all numbers.

    Such names can be told from data only in a first row, which has each of them once.
    """
    _, cells = rows[0]
    first = [fold(cell) for cell in cells]
    if not wanted or len(rows) == 1 or not wanted <= set(first):
        return False
    numbers = [cell for cell in first if is_number(cell)]
    if len(set(numbers)) < len(numbers):
        return False
    all_names = {fold(column.name) for column in columns}
    return set(numbers) <= all_names or len(wanted) >= LEAST_CONVINCING_NUMBERS


def has_known_name(cells: list[str], columns: Sequence[Column]) -> bool:
    """Whether some word among the cells is the name of one of training's columns."""
    names = {fold(column.name) for column in columns}
    return any(fold(cells[position]) in names for position in _word_positions(cells))


def is_known_data(cells: list[str], columns: Sequence[Column], had_header: bool) -> bool:
    """Whether a row could be data for training's columns, taken by position."""
    indices = arrangements(columns).get(len(cells))
    if indices is None:
        return False
    names = set()
    if had_header:
        names = {fold(column.name) for column in columns if not is_number(column.name)}
        names.discard("")

    for cell, index in zip(cells, indices, strict=True):
        column = columns[index]
        if is_number(cell) or is_missing(cell):
            continue
        word = fold(cell)
        if word in map(fold, column.categories):
            continue
        if column.role == "number" and word not in ("true", "false"):
            return False
        if column.is_feature and word in names:
            return False
    return True


def is_header_all_the_same(first: list[str], rest: list[Row]) -> bool:
    """Whether a row that `is_known_data` is a header anyway, as that of an unnamed frame is."""
    return _counts_up(first) or _is_above_numbers(first, rest)
