"""From a data frame, whose columns may hold text, to numbers. What is in doubt raises; nothing is guessed."""

import dataclasses
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from sea_jax import _checks
from sea_jax.data import numerals
from sea_jax.status import DataNotice

if TYPE_CHECKING:
    import pandas as pd

MOST_CATEGORIES = 32
_DATE = re.compile(
    r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{1,4}\b.*|\d{1,2}:\d\d\b.*|.*\b[a-z]{3,9}\.? (\d{1,2},? )?\d{4}", re.I
)


@dataclasses.dataclass(frozen=True)
class Rules:
    """The user's answers to what a table leaves open; see `read_data`."""

    missing: str = "error"
    decimal: str | None = None
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    usual_decimal: str | None = "."  # where nothing in the table shows which mark it uses

    def __post_init__(self) -> None:
        _checks.choice("missing", self.missing, ("error", "drop", "mean", "zero"))
        if self.decimal is not None:
            _checks.choice("decimal", self.decimal, (".", ","))


class Encoded(NamedTuple):
    features: np.ndarray
    targets: np.ndarray | None


def fold(text: object) -> str:
    return unicodedata.normalize("NFC", " ".join(str(text).split())).casefold()


def find_column(names: Sequence[object], wanted: str | int, role: str) -> int:
    """By name, whatever its case and spacing; failing that, by position from 0, or from -1 at the end."""
    for same in (lambda name: str(name) == str(wanted), lambda name: fold(name) == fold(wanted)):
        if len(matches := [i for i, name in enumerate(names) if same(name)]) == 1:
            return matches[0]
        if matches:
            raise ValueError(f"{role} {wanted!r} names the columns at positions {matches}: give one position")
    if re.fullmatch(r"-?\d+", str(wanted)) and -len(names) <= int(wanted) < len(names):
        return int(wanted) % len(names)
    raise ValueError(_checks.unknown(role, wanted, [str(name) for name in names]))


class _Column:
    """A column as its distinct cells, so that each is parsed once."""

    def __init__(self, series: "pd.Series", rules: Rules, forced: bool) -> None:
        self.name, self.labels = str(series.name), series.index
        self.numbers, self.is_date = None, series.dtype.kind in "mM"
        self.cells: list[str] = []
        if forced:
            series, self.is_date = series.astype(object), False
        if series.dtype.kind in "biuf":
            self.numbers = series.to_numpy(float, na_value=np.nan)
        elif not self.is_date:
            self.codes, distinct = series.astype(object).where(series.notna(), "").astype(str).factorize()
            self.cells = [cell.strip() for cell in distinct.tolist()]
        plain = numerals.plain_numbers(self.cells) if self.cells and not forced and rules.decimal != "," else None
        if plain is not None:
            self.numbers, self.cells = plain[self.codes], self.cells[:20]  # enough to show the decimal mark
        self.read = [numerals.readings(cell) for cell in self.cells]
        self.marks = numerals.evident_marks(self.read)

    def fail(self, row: int | np.integer, problem: str) -> NoReturn:
        raise ValueError(f"row {self.labels[row]}, column {self.name!r}: {problem}")

    def _fail_at(self, cell: int, problem: str) -> NoReturn:
        self.fail(np.argmax(self.codes == cell), f"{self.cells[cell][:40]!r} {problem}")

    def parse(self, rules: Rules, marks: set[str]) -> None:
        """Set `numbers` if the cells are numbers. `marks` are the decimal marks evident in the whole table."""
        present = [i for i, cell in enumerate(self.cells) if not numerals.is_missing(cell)]
        if self.numbers is not None or self.is_date:
            return
        if not any(self.read[i] for i in present):
            self.is_date = 2 * sum(bool(_DATE.fullmatch(self.cells[i])) for i in present) > len(present)
            return
        evident = self.marks or marks or {rules.usual_decimal or "?"}
        mark = rules.decimal or (min(evident) if len(evident) == 1 else "?")
        values, unit = np.full(len(self.cells), np.nan), None
        for i in present:
            if not (read := self.read[i]):
                self._fail_at(i, "is text among numbers. Correct it, or name the column in --categorical or --drop")
            if len(self.marks) > 1 and len(read) == 1 and mark not in read and (rules.decimal or unit is not None):
                self._fail_at(i, "is in a column that has both decimal points and decimal commas. Correct one")
            # A comma that no other cell explains may be a decimal mark, whatever is usual.
            doubtful = mark == "?" or (not rules.decimal and not self.marks and "," in self.cells[i] and not marks)
            if doubtful and len(set(read.values())) > 1:
                self._fail_at(
                    i, f"could be {read['.']:g} or {read[',']:g}. Say which with --decimal . or --decimal ,"
                )
            if mark != "?" and mark not in read:
                self._fail_at(i, f"is not a number with the decimal mark {mark!r}. Check --decimal")
            own = numerals.split_unit(self.cells[i])[1]
            if unit is not None and own != unit:
                self._fail_at(i, "is not in the same unit as the cells above it. Correct it")
            values[i], unit = read.get(mark, next(iter(read.values()))), own
        self.numbers = values[self.codes]

    def words(self) -> np.ndarray:
        return np.array([fold(cell) for cell in self.cells], object)[self.codes]


def encode(frame: "pd.DataFrame", target: str | int | None = None, rules: Rules = Rules()) -> Encoded:
    """The features, and the column `target` if one is named. Warns with a `DataNotice` of what it changed."""
    names, notices = list(frame.columns), []
    aim = None if target is None else find_column(names, target, "the target column")
    dropped, forced = (
        {find_column(names, n, role) for n in wanted}
        for role, wanted in (("--drop", rules.drop), ("--categorical", rules.categorical))
    )
    columns = {
        i: _Column(frame.iloc[:, i], rules, i in forced) for i in range(len(names)) if i == aim or i not in dropped
    }
    marks = set().union(*(column.marks for i, column in columns.items() if i not in forced))
    used, absent = {}, {}
    for i, column in columns.items():
        if i not in forced:
            column.parse(rules, marks)
        if column.is_date and i == aim:
            raise ValueError(f"the target column {column.name!r} holds dates")
        if column.is_date:
            notices.append(f"Left out the date column {column.name!r}.")
            continue
        values = column.words() if column.numbers is None else column.numbers
        if column.numbers is None:
            kinds = set(values) - {""}
            is_label = len(kinds) > MOST_CATEGORIES or len(kinds) in (0, max(3, len(values)))
            if is_label and i != aim and i not in forced:
                notices.append(
                    f"Left out the text column {column.name!r}, which has {len(kinds):,} different values."
                )
                continue
            # Among two labels a third such as "NA" is a gap; among categories it may be one of them.
            absent[i] = np.array(
                [numerals.is_missing(v) if i == aim and len(kinds) > 2 else not v for v in values], bool
            )
        else:
            absent[i] = np.isnan(values)
            for row in np.flatnonzero(np.isinf(values))[:1]:
                column.fail(row, "the value is infinite. Correct it, or name the column in --drop")
        used[i] = values

    keep = _complete_rows(columns, absent, aim, rules.missing, len(frame), notices)
    blocks = [np.empty((keep.sum(), 0))]
    for i, values in used.items():
        if i != aim:
            blocks.append(_block(columns[i].name, values[keep], absent[i][keep], rules.missing, notices))
    if notices:
        warnings.warn(" ".join(notices), DataNotice, stacklevel=2)
    return Encoded(np.column_stack(blocks), None if aim is None else used[aim][keep])


def _complete_rows(
    columns: dict[int, _Column],
    absent: dict[int, np.ndarray],
    aim: int | None,
    missing: str,
    rows: int,
    notices: list[str],
) -> np.ndarray:
    keep = np.ones(rows, bool)
    for i, gaps in absent.items():
        if gaps.any() and missing == "error":
            columns[i].fail(
                gaps.argmax(), "the value is missing (empty or NaN). Choose --missing drop, mean or zero"
            )
        if missing == "drop" or i == aim:  # a target is never made up
            keep &= ~gaps
    if not keep.any():
        raise ValueError("no complete rows are left")
    if not keep.all():
        notices.append(f"Dropped {np.sum(~keep):,} of {rows:,} rows for missing values.")
    return keep


def _block(name: str, values: np.ndarray, gaps: np.ndarray, missing: str, notices: list[str]) -> np.ndarray:
    if values.dtype == object:
        kinds = sorted(set(values) - {""})
        if len(kinds) * len(values) > 2**28:
            raise ValueError(
                f"column {name!r} has {len(kinds):,} categories, too many to encode: name it in --drop"
            )
        kinds = kinds[1:] if len(kinds) == 2 else kinds  # yes and no need one column, like 1 and 0
        notices.append(
            f"Encoded the text column {name!r} as {len(kinds)} column{'s' * (len(kinds) != 1)} of 0 and 1."
        )
        return (values[:, None] == np.array(kinds, object)).astype(float)
    if not gaps.any():
        return values
    filling = values[~gaps].mean() if missing == "mean" and not gaps.all() else 0.0
    notices.append(f"Filled {gaps.sum():,} missing values in {name!r} with {filling:g}.")
    return np.where(gaps, filling, values)
