"""One column of a data frame, as numbers or as words. What is in doubt raises; nothing is guessed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from sea_jax.data.encoding import numerals
from sea_jax.data.names import fold

if TYPE_CHECKING:
    import pandas as pd

GAP, UNSEEN = -1, -2  # in place of a position among the categories


class Cells:
    """A column as its distinct cells, in order of appearance, so that each is parsed once."""

    def __init__(self, series: "pd.Series", decimal: str | None, as_words: bool) -> None:
        self.name, self.labels = str(series.name), series.index
        self.numbers, self.is_date = None, series.dtype.kind in "mM"
        self.cells: list[str] = []
        self.decimal: str | None = None
        self.unit = ""
        if series.dtype.kind == "c":
            raise ValueError(f"column {self.name!r} holds complex numbers: name it in --drop")
        if as_words:
            series, self.is_date = series.astype(object), False
        if series.dtype.kind in "biuf":
            self.numbers = series.to_numpy(float, na_value=np.nan)
        elif not self.is_date:
            self.codes, distinct = (
                series.astype(object).where(series.notna(), "").astype(str).factorize()
            )
            self.cells = [cell.strip() for cell in distinct.tolist()]
        plain = (
            numerals.plain_numbers(self.cells)
            if self.cells and not as_words and decimal != ","
            else None
        )
        if plain is not None:
            self.numbers, self.cells = (
                plain[self.codes],
                self.cells[:20],
            )  # enough to show the decimal mark
        self.read = [] if as_words else [numerals.readings(cell) for cell in self.cells]
        self.marks = numerals.evident_marks(self.read)
        if plain is not None and self.marks:
            self.decimal = "."

    def fail(self, row: int | np.integer, problem: str) -> NoReturn:
        raise ValueError(f"row {self.labels[row]}, column {self.name!r}: {problem}")

    def fail_at(self, cell: int, problem: str) -> NoReturn:
        self.fail(np.argmax(self.codes == cell), f"{self.cells[cell][:40]!r} {problem}")

    def present(self) -> list[int]:
        return [i for i, cell in enumerate(self.cells) if not numerals.is_missing(cell)]

    def parse(self, decimal: str | None, marks: set[str], usual: str | None) -> None:
        """Set `numbers` if the cells are numbers. `marks` are the decimal marks evident in the whole table."""
        if self.numbers is not None or self.is_date:
            return
        present = self.present()
        if not any(self.read[i] for i in present):
            self.is_date = 2 * sum(numerals.is_date(self.cells[i]) for i in present) > len(present)
            return
        evident = self.marks or marks or {usual or "?"}
        mark = decimal or (min(evident) if len(evident) == 1 else "?")
        values, unit = np.full(len(self.cells), np.nan), None
        for i in present:
            if not (read := self.read[i]):
                self.fail_at(
                    i,
                    "is text among numbers. Correct it, or name the column in --categorical or --drop",
                )
            if (
                len(self.marks) > 1
                and len(read) == 1
                and mark not in read
                and (decimal or unit is not None)
            ):
                self.fail_at(
                    i, "is in a column that has both decimal points and decimal commas. Correct one"
                )
            # A comma that no other cell explains may be a decimal mark, whatever is usual.
            doubtful = mark == "?" or (
                not decimal and not self.marks and "," in self.cells[i] and not marks
            )
            if doubtful and len(set(read.values())) > 1:
                self.fail_at(
                    i,
                    f"could be {read['.']:g} or {read[',']:g}. Say which with --decimal . or --decimal ,",
                )
            if mark != "?" and mark not in read:
                self.fail_at(i, f"is not a number with the decimal mark {mark!r}. Check --decimal")
            own = numerals.split_unit(self.cells[i])[1]
            if unit is not None and own != unit:
                self.fail_at(i, "is not in the same unit as the cells above it. Correct it")
            values[i], unit = read.get(mark, next(iter(read.values()))), own
        self.numbers, self.unit = values[self.codes], unit or ""
        self.decimal = mark if mark != "?" and (decimal or self.marks or marks) else None

    def finite(self) -> np.ndarray:
        """The numbers, with NaN for a gap."""
        assert self.numbers is not None
        for row in np.flatnonzero(np.isinf(self.numbers))[:1]:
            self.fail(row, "the value is infinite. Correct it, or name the column in --drop")
        return self.numbers

    def words(self) -> list[str]:
        """Each distinct cell, folded."""
        return [fold(cell) for cell in self.cells]


def typed(values: np.ndarray) -> object:
    """Numbers as a frame's column. Whole ones become integers, so that as categories they read 1 and not 1.0."""
    import pandas as pd

    gaps = np.isnan(values)
    present = np.where(gaps, 0, values)
    if (np.abs(present) < 2**53).all() and (present == np.floor(present)).all():
        return (
            pd.arrays.IntegerArray(present.astype(np.int64), gaps)
            if gaps.any()
            else present.astype(np.int64)
        )
    return values


def spellings(cells: Sequence[str]) -> dict[str, str]:
    """The words among the cells, folded and sorted, each with its first spelling."""
    first = {fold(cell): cell for cell in reversed(cells)}
    return {word: first[word] for word in sorted(first) if word}


def positions(cells: Sequence[str], categories: Sequence[str]) -> np.ndarray:
    """Where each cell is among the categories, or GAP, or UNSEEN. Numbers match however they are written."""
    known = {fold(category): k for k, category in enumerate(categories)}
    found = np.array([known.get(fold(cell), UNSEEN) for cell in cells], int)
    if (found == UNSEEN).any():
        values: dict[object, int] = {}
        for k, category in enumerate(categories):
            value = numerals.exact(category)
            values[value] = (
                UNSEEN if value is None or value in values else k
            )  # 1.1 and 1.10 may be two codes
        for i in np.flatnonzero(found == UNSEEN).tolist():
            found[i] = (
                GAP
                if numerals.is_missing(cells[i])
                else values.get(numerals.exact(cells[i]), UNSEEN)
            )
    return found
