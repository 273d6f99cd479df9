"""One column of a table, as numbers or as words. What is in doubt raises; nothing is guessed.

`inference.py` and `matching.py` make a `Cells` for each column that is used, and `encoder.py` takes
the column's values from it. `spellings` and `positions` turn words into categories.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from sea_jax.data import numerals
from sea_jax.data.names import fold

if TYPE_CHECKING:
    import pandas as pd

# These stand in place of a position among the categories.
GAP = -1  # a missing value
UNSEEN = -2  # a value that is none of the categories


class Cells:
    """A column. Text is held as its distinct cells, so that each is parsed only once.

    Attributes:
        name: The column's name.
        dtype: The column's type in the frame.
        texts: The distinct cells, stripped, in order of appearance. It is empty if the frame holds
            the column as numbers or dates, and has only the first few if all are bare numbers.
        codes: Shape (rows,). Each row's position among the distinct cells, if the column is text.
        numbers: Shape (rows,), with NaN for a gap. None if the column is not numbers, or if that
            takes `parse` to find out.
        is_date: Whether the column holds dates. For text, `parse` finds that out.
        separators: The decimal separators that the column's own cells leave no doubt about.
        decimal: The decimal separator that `numbers` was read with, if it was given or evident.
        unit: The currency or per cent sign that the numbers carry, or "".
    """

    def __init__(self, series: "pd.Series", decimal: str | None, as_words: bool) -> None:
        """Take in a column, and convert it at once if that needs no look at other columns.

        Args:
            series: The column. Errors name a row by its index.
            decimal: The decimal separator that the user gave, or None.
            as_words: Whether to treat the cells as words, whatever they look like.
        """
        self.name = str(series.name)
        self.dtype = series.dtype
        self.texts: list[str] = []
        self.codes = np.empty(0, int)
        self.numbers: np.ndarray | None = None
        self.is_date = False
        self.separators: set[str] = set()
        self.decimal: str | None = None
        self.unit = ""
        self._row_names = series.index
        self._readings: list[dict[str, float]] = []  # `numerals.readings` of each of `texts`
        self._words: list[str] | None = None

        kind = series.dtype.kind
        if kind == "c":
            raise ValueError(f"column {self.name!r} holds complex numbers: name it in --drop")
        if as_words:
            self._find_distinct_cells(series)
        elif kind in "biuf":
            self.numbers = series.to_numpy(float, na_value=np.nan)
        elif kind in "mM":
            self.is_date = True
        else:
            self._find_distinct_cells(series)
            self._find_readings(decimal)

    def _find_distinct_cells(self, series: "pd.Series") -> None:
        objects = series.astype(object)
        as_text = objects.where(objects.notna(), "").astype(str)
        self.codes, distinct = as_text.factorize()
        self.texts = [cell.strip() for cell in distinct.tolist()]

    def _find_readings(self, decimal: str | None) -> None:
        """Find what numbers the cells could be. Bare numbers are converted at once."""
        if self.texts and decimal != ",":
            values = numerals.plain_numbers(self.texts)
            if values is not None:
                self.numbers = values[self.codes]
                self.texts = self.texts[: numerals.SEPARATOR_SAMPLE]  # enough to show the separator
        self._readings = [numerals.readings(text) for text in self.texts]
        self.separators = numerals.evident_separators(self._readings)
        if self.numbers is not None and self.separators:
            self.decimal = "."

    def fail(self, row: int | np.integer, problem: str) -> NoReturn:
        """Raise a `ValueError` about the row at this position."""
        raise ValueError(f"row {self._row_names[row]}, column {self.name!r}: {problem}")

    def fail_at(self, code: int, problem: str) -> NoReturn:
        """Raise a `ValueError` that quotes one of `texts`, and names the first row that has it."""
        first_row = np.argmax(self.codes == code)
        self.fail(first_row, f"{self.texts[code][:40]!r} {problem}")

    def present(self) -> list[int]:
        """Return the positions of the `texts` that are not missing-value markers."""
        return [code for code, text in enumerate(self.texts) if not numerals.is_missing(text)]

    def numbers_and_words(self) -> tuple[list[int], list[int]]:
        """Split `present` into the cells that could be numbers, and the others.

        Both are empty if the column needs no `parse`, or has no number at all.
        """
        if self.numbers is not None or not any(self._readings):
            return [], []
        present = self.present()
        numbers = [code for code in present if self._readings[code]]
        words = [code for code in present if not self._readings[code]]
        return numbers, words

    def words(self) -> list[str]:
        """Return each of `texts`, folded."""
        if self._words is None:
            self._words = [fold(text) for text in self.texts]
        return self._words

    def texts_in(self, rows: np.ndarray) -> list[str]:
        """Return the `texts` that occur in some rows, which are given as a mask."""
        return [self.texts[code] for code in np.unique(self.codes[rows])]

    def finite(self) -> np.ndarray:
        """Return `numbers`, or raise if one is infinite."""
        assert self.numbers is not None
        is_infinite = np.isinf(self.numbers)
        if is_infinite.any():
            problem = "the value is infinite. Correct it, or name the column in --drop"
            self.fail(is_infinite.argmax(), problem)
        return self.numbers

    def parse(self, given: str | None, evident: set[str], default: str | None) -> None:
        """Set `numbers` if any cell is a number, or `is_date` if most are dates.

        It does nothing if the column is already known to be either. The decimal separator is the
        first of these: `given`, the column's own, `evident`, `default`.

        Args:
            given: The decimal separator that the user gave, or None.
            evident: The separators that are evident elsewhere, as in the rest of the table.
            default: The separator to assume if none is evident, or None to assume none.
        """
        if self.numbers is not None or self.is_date:
            return
        present = self.present()
        if not any(self._readings[code] for code in present):
            date_count = sum(numerals.is_date(self.texts[code]) for code in present)
            self.is_date = 2 * date_count > len(present)
            return

        candidates = self.separators or evident
        if given:
            separator: str | None = given
        elif not candidates:
            separator = default
        elif len(candidates) == 1:
            (separator,) = candidates
        else:
            separator = None
        is_assumed = not given and not candidates

        values = np.full(len(self.texts), np.nan)
        unit = None
        bracketed = []  # the negatives that have no unit, such as "(5)"
        for code in present:
            is_first = code == present[0]
            if len(self.separators) > 1 and (given or not is_first):
                self._check_not_mixed(code, separator)
            values[code] = self._value(code, separator, is_assumed)
            _, own_unit = numerals.split_unit(self.texts[code])
            if not own_unit and self.texts[code].startswith("("):
                bracketed.append(code)  # An accountant may leave out the currency there.
                continue
            if unit is not None and own_unit != unit:
                self.fail_at(code, "is not in the same unit as the cells above it. Correct it")
            unit = own_unit
        if bracketed and unit == "%":
            self.fail_at(bracketed[0], "has no per cent sign, as the other cells do. Correct it")

        self.numbers = values[self.codes]
        self.unit = unit or ""
        if not is_assumed:
            self.decimal = separator

    def _check_not_mixed(self, code: int, separator: str | None) -> None:
        """In a column that shows both separators, refuse a cell that needs another than this."""
        readings = self._readings[code]
        if len(readings) == 1 and separator not in readings:
            problem = "is in a column that has both decimal points and decimal commas. Correct one"
            self.fail_at(code, problem)

    def _value(self, code: int, separator: str | None, is_assumed: bool) -> float:
        """Return one cell's number, or raise if it has none or is ambiguous.

        Args:
            code: The cell's position in `texts`.
            separator: The column's decimal separator, or None if it is unknown.
            is_assumed: Whether nothing but a default speaks for that separator.
        """
        readings = self._readings[code]
        if not readings:
            self.fail_at(
                code,
                "is text among numbers. Correct it, or name the column in --categorical or --drop",
            )
        # A comma that no other cell explains may be a decimal separator, whatever the default is.
        is_in_doubt = separator is None or (is_assumed and "," in self.texts[code])
        if is_in_doubt and len(set(readings.values())) > 1:
            self.fail_at(
                code,
                f"could be {readings['.']:g} or {readings[',']:g}. "
                "Say which with --decimal . or --decimal ,",
            )
        if separator is None:
            return next(iter(readings.values()))  # They are all the same.
        if separator not in readings:
            problem = f"is not a number with the decimal mark {separator!r}. Check --decimal"
            self.fail_at(code, problem)
        return readings[separator]


def separators_in(columns: Iterable[Cells]) -> set[str]:
    """Return the decimal separators that are evident in any of the columns."""
    separators: set[str] = set()
    for cells in columns:
        separators |= cells.separators
    return separators


def spellings(texts: Sequence[str]) -> dict[str, str]:
    """Map each folded word among the texts, in sorted order, to its first spelling."""
    first_spelling = {fold(text): text for text in reversed(texts)}
    return {word: first_spelling[word] for word in sorted(first_spelling) if word}


def positions(texts: Sequence[str], categories: Sequence[str]) -> np.ndarray:
    """Return each text's position among the categories, or `GAP`, or `UNSEEN`.

    Words match whatever their case and spacing, and numbers however they are written. A
    missing-value marker is a gap only if it is not itself a category.
    """
    by_word = {fold(category): position for position, category in enumerate(categories)}
    found = np.array([by_word.get(fold(text), UNSEEN) for text in texts], int)
    unmatched = np.flatnonzero(found == UNSEEN).tolist()
    if not unmatched:
        return found

    by_value = _positions_by_value(categories)
    for index in unmatched:
        if numerals.is_missing(texts[index]):
            found[index] = GAP
        else:
            found[index] = by_value.get(numerals.exact(texts[index]), UNSEEN)
    return found


def _positions_by_value(categories: Sequence[str]) -> dict[Decimal | None, int]:
    """Map the value of each category that is a number to its position."""
    by_value: dict[Decimal | None, int] = {}
    for position, category in enumerate(categories):
        value = numerals.exact(category)
        if value in by_value:
            by_value[value] = UNSEEN  # 1.1 and 1.10 may be two codes, so the value means neither.
        elif value is not None:
            by_value[value] = position
    return by_value
