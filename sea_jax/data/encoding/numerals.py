"""Numbers as people write them: decimal commas, grouped thousands, currency and per cent signs."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

MISSING = frozenset(
    {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "#n/a"}
)
_GAPS = " '\u2019\u00a0\u202f\u2009"
_UNITS = "$\u20ac\u00a3\u00a5%"
_NOT_BARE = re.compile(r"[^0-9eE+.-]")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I)
_DATE = re.compile(
    r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{1,4}\b.*|\d{1,2}:\d\d\b.*|.*\b[a-z]{3,9}\.? (\d{1,2},? )?\d{4}",
    re.I,
)
_SIMPLE = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
# Full-width forms, the minus sign, and Arabic's decimal mark, thousands mark and per cent sign.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\uffe1\uffe5\u066b\u066c\u066a", "-\u00a3\u00a5.'%"
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or (
        cell.startswith("#") and cell.endswith(("!", "?"))
    )  # such as #DIV/0!


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def _in_ascii(cell: str) -> str:
    """With the digits of every script as 0 to 9. Superscripts and fractions are not digits, and stay."""
    if cell.isascii():
        return cell
    return re.sub(
        r"(?![0-9])\d", lambda digit: str(unicodedata.decimal(digit[0])), cell.translate(_NARROW)
    )


def exact(cell: str) -> Decimal | None:
    """A bare number's value with all its digits, so that long codes stay apart."""
    return Decimal(cell.replace(",", ".")) if _SIMPLE.fullmatch(cell := _in_ascii(cell)) else None


def split_unit(cell: str) -> tuple[str, str]:
    """The cell without its currency or per cent sign, and that sign."""
    cell = _in_ascii(cell)
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]  # an accountant's negative
    sign, rest = (cell[0], cell[1:]) if cell.startswith(("+", "-")) else ("", cell)
    unit = next((end for end in (rest[:1], rest[-1:]) if end and end in _UNITS), "")
    return sign + (rest.replace(unit, "", 1).strip() if unit else rest), unit


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it can be read with."""
    text, unit = split_unit(cell)
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, np.inf)
    power = "e-2" if unit == "%" and "e" not in text.lower() else ""
    return {
        mark: float(text.translate(_PLAIN[mark]) + power)
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text) and (unit != "%" or power)
    }


def evident_marks(read: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks that some of these readings leave no doubt about."""
    return {mark for each in read if len(each) == 1 for mark in each}


def plain_numbers(cells: list[str]) -> np.ndarray | None:
    """The values, all at once, if the cells are bare numbers whose first few settle that a point is decimal."""
    text = "".join(cells)
    if _NOT_BARE.search(text) or (
        "." in text and "." not in evident_marks(map(readings, cells[:20]))
    ):
        return None
    try:
        return np.array(cells, float)
    except ValueError:
        return None
