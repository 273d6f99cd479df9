"""Numbers as people write them: decimal commas, grouped thousands, currency and per cent signs.

A cell such as "1,234" has two readings, one for each decimal separator. `readings` returns them
all, and `encoding/cells.py` chooses between them by looking at the whole column. The readers use
`is_number`, `is_missing` and `is_date` to tell a header from data.
"""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from sea_jax.data import units

# The missing-value markers, in lower case.
MISSING = frozenset(
    {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "#n/a"}
)
# The markers that are also ordinary names for a class.
MISSING_OR_CLASS = frozenset({"na", "n/a", "n.a.", "null", "none"})
# How many cells of a column of bare numbers are searched for the decimal separator.
SEPARATOR_SAMPLE = 20

# Spaces and apostrophes, which group thousands under either decimal separator.
_GROUPERS = " '\u2019\u00a0\u202f\u2009"
_DASHES = ("-", "\u2013", "\u2014")  # Beside a currency, each is an accountant's zero.
_INDIAN_GROUPS = r"[1-9]\d?(?:,\d\d)+,\d{3}"  # 4,12,500

_DIGIT = re.compile(r"\d")
_NOT_BARE = re.compile(r"[^0-9eE+.-]")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I)
_UNGROUPED_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_NON_ASCII_DIGIT = re.compile(r"(?![0-9])\d")
_DATE = re.compile(
    r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{1,4}\b.*"  # 2024-01-05, 5.1.24 or 5-Jan-2024
    r"|\d{1,2}:\d\d\b.*"  # 12:30
    r"|.*\b[a-z]{3,9}\.? (\d{1,2},? )?\d{4}",  # 5 January 2024 or Jan. 5, 2024
    re.I,
)

_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_PLAIN_SIGNS = _FULL_WIDTH_TO_ASCII | {
    0x2212: ord("-"),  # minus sign
    0xFFE1: ord("\u00a3"),  # full-width pound sign
    0xFFE5: ord("\u00a5"),  # full-width yen sign
    0x066B: ord("."),  # Arabic decimal separator
    0x066C: ord("'"),  # Arabic thousands separator
    0x066A: ord("%"),  # Arabic per cent sign
}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    groupings = [r"\d+", rf"[1-9]\d{{0,2}}(?:[{thousands}{_GROUPERS}]\d{{3}})+"]
    if thousands == ",":
        groupings.append(_INDIAN_GROUPS)
    whole_part = f"(?:{'|'.join(groupings)})"
    mantissa = rf"(?:{whole_part}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?{mantissa}(?:[eE][+-]?\d+)?", re.ASCII)


# For each decimal separator: what a number looks like, and how to rewrite it for `float`.
_NUMBER_PATTERNS = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _GROUPERS),
    ",": str.maketrans(",", ".", "." + _GROUPERS),
}


def is_missing(cell: str) -> bool:
    """Whether the cell is a missing-value marker, or a spreadsheet's error such as #DIV/0!."""
    if cell.casefold() in MISSING:
        return True
    return cell.startswith("#") and cell.endswith(("!", "?"))


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date or a time of day."""
    return bool(_DATE.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal separator."""
    return bool(readings(cell))


def _in_ascii(cell: str) -> str:
    """Write the digits of every script as 0 to 9. Superscripts and fractions stay as they are."""
    if cell.isascii():
        return cell
    cell = cell.translate(_TO_PLAIN_SIGNS)
    return _NON_ASCII_DIGIT.sub(lambda digit: str(unicodedata.decimal(digit[0])), cell)


def exact(cell: str) -> Decimal | None:
    """Return a bare number with all its digits, so that long codes stay apart, or else None."""
    cell = _in_ascii(cell)
    if not _UNGROUPED_NUMBER.fullmatch(cell):
        return None
    return Decimal(cell.replace(",", "."))


def split_unit(cell: str) -> tuple[str, str]:
    """Return the cell without its currency or per cent sign, and that unit or "".

    An accountant's forms become plain: "$(5)" and "($5)" give "-5", and "$-" gives "0".
    """
    cell = _with_minus_sign(_in_ascii(cell))

    sign = ""
    unsigned = cell
    if cell.startswith(("+", "-")):
        sign = cell[0]
        unsigned = cell[1:].lstrip()
    if unsigned[:1].isdigit() and unsigned[-1:].isdigit():
        return cell, ""  # This spares most numbers the search for a unit.

    amount, unit = units.split(unsigned)
    if not unit:
        return cell, ""
    amount = sign + _with_minus_sign(amount)
    if amount in _DASHES and unit != "%":
        amount = "0"
    return amount, unit


def _with_minus_sign(text: str) -> str:
    """Write an accountant's negative, which stands in brackets, with a minus sign."""
    if text.startswith("(") and text.endswith(")") and _DIGIT.search(text):
        return "-" + text[1:-1].strip()
    return text


def readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal separator with which it is a number.

    So "1,234" gives {".": 1234.0, ",": 1.234}, "1,5" gives {",": 1.5}, and a word gives {}.
    """
    text, unit = split_unit(cell)
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_NUMBER_PATTERNS, np.inf)

    exponent = ""
    if unit == "%":
        if "e" in text.lower():
            return {}
        exponent = "e-2"  # This rounds once, where a division by 100 would round again.

    values = {}
    for separator, pattern in _NUMBER_PATTERNS.items():
        if pattern.fullmatch(text):
            values[separator] = float(text.translate(_TO_PYTHON[separator]) + exponent)
    return values


def evident_separators(readings_of_cells: Iterable[dict[str, float]]) -> set[str]:
    """Return each decimal separator that is the only one with which some cell is a number."""
    separators: set[str] = set()
    for values in readings_of_cells:
        if len(values) == 1:
            separators.update(values)
    return separators


def plain_numbers(cells: list[str]) -> np.ndarray | None:
    """Convert the cells all at once, which is much faster than `readings`, or return None.

    It needs bare numbers. If any has a point, the first few must show that the point is decimal.
    """
    text = "".join(cells)
    if _NOT_BARE.search(text):
        return None
    if "." in text:
        separators = evident_separators(map(readings, cells[:SEPARATOR_SAMPLE]))
        if "." not in separators:
            return None
    try:
        return np.array(cells, float)
    except ValueError:
        return None
