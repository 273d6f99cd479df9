"""Weka's ARFF, whose features are sparse if any of its rows is.

`registry.py` calls `recognise` and `read`, and `arff_syntax.py` does the parsing. A column's cells
are checked only when the encoder loads it, so a column that is dropped may hold anything.

A sparse file also offers its columns as a sparse matrix. Those that are features as they stand then
never become dense. The encoder loads the others, such as the target and any with gaps.
"""

import abc
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from sea_jax.data.formats import arff_syntax
from sea_jax.data.formats.arff_syntax import Attribute, Relation, unquoted
from sea_jax.data.formats.lines import first_lines
from sea_jax.data.formats.source import Source
from sea_jax.data.formats.tokens import as_float
from sea_jax.data.names import Names
from sea_jax.data.notices import listed
from sea_jax.data.options import Request
from sea_jax.data.raw import Layout, RawTable, SparseColumns, number_column

_MOST_DENSE_ENTRIES = 2**27  # that the columns which are loaded from a sparse file may become
_MOST_INDEX_DIGITS = 9


def recognise(source: Source) -> bool:
    lines = first_lines(source.text, source.request.framing.skip, comment="%", count=1)
    return bool(lines and re.match(r"@(relation|attribute)(\s|$)", lines[0], re.I))


def read(source: Source) -> RawTable:
    source.check_options(
        "ARFF",
        refused=["delimiter", "quotes", "header", "decimal", "sheet"],
        implied={"delimiter": ",", "quotes": True, "header": True, "decimal": "."},
    )
    relation = arff_syntax.parse(source.text, source.request.framing, source.notices)
    table = _SparseTable(relation) if any(relation.is_sparse) else _DenseTable(relation)
    _check_target_is_not_dropped(table.names, source.request)
    return table


def _check_target_is_not_dropped(names: list[str], request: Request) -> None:
    """Training's target is the last attribute, unless the user names another."""
    if request.like is not None or request.target is not None or not request.rules.drop:
        return
    chosen = Names(names).chosen(None, request.rules)
    if len(names) - 1 in chosen.dropped:
        raise ValueError(
            f"--drop names {names[-1]!r}, ARFF's last attribute and so its target: give --target"
        )


class _Table(RawTable):
    """What dense and sparse files share: checking a column's cells against its declaration."""

    def __init__(self, relation: Relation) -> None:
        self.attributes = relation.attributes
        self.line_numbers = relation.line_numbers
        self.names = [attribute.name for attribute in relation.attributes]
        self.row_count = len(relation.rows)
        self.layout = _layout(relation.attributes)
        self.weights = np.array(relation.weights, float)

    @abc.abstractmethod
    def _cells(self, position: int) -> list[str]:
        """Return a column's cell in every row, as the file writes it."""

    def load(self, positions: Sequence[int]) -> list[pd.Series]:
        arrays = {}
        for position in positions:
            attribute = self.attributes[position]
            cells = self._cells(position)
            if attribute.kind == "numeric":
                arrays[position] = self._as_numbers(attribute, cells)
            else:
                arrays[position] = self._as_words(attribute, cells)
        frame = pd.DataFrame(arrays, index=self.line_numbers)
        frame = frame.set_axis([self.names[position] for position in positions], axis=1)
        return [series for _, series in frame.items()]

    def _as_numbers(self, attribute: Attribute, cells: list[str]) -> object:
        values, bad_row = _parse_numbers(cells)
        if bad_row is not None:
            raise self._refusal(attribute, cells[bad_row], bad_row, expected="a number")
        return number_column(values)

    def _as_words(self, attribute: Attribute, cells: list[str]) -> np.ndarray:
        """Return the cells without their quotation marks, and with "" for a missing value."""
        declared = set(attribute.values)
        word_of = {"?": ""}
        for cell in dict.fromkeys(cells):
            if cell == "?":
                continue
            word_of[cell] = unquoted(cell)
            if attribute.kind == "nominal" and word_of[cell] not in declared:
                values = listed(attribute.values)
                expected = f"among the values that ARFF's header declares, {values}"
                raise self._refusal(attribute, cell, cells.index(cell), expected)
        return np.array([word_of[cell] for cell in cells], object)

    def _refusal(self, attribute: Attribute, cell: str, row: int, expected: str) -> ValueError:
        return ValueError(
            f"row {self.line_numbers[row]}, column {attribute.name!r}: "
            f"{unquoted(cell)[:40]!r} is not {expected}. Correct it"
        )


class _DenseTable(_Table):
    """A file in which every row has every cell."""

    def __init__(self, relation: Relation) -> None:
        super().__init__(relation)
        self._columns = np.array(relation.rows, object).T

    def _cells(self, position: int) -> list[str]:
        return self._columns[position].tolist()


class _SparseTable(_Table):
    """A file with sparse rows. The cells that are written are held by column, as in CSC."""

    def __init__(self, relation: Relation) -> None:
        """Sort the cells by column, check their indices, and make the sparse matrix."""
        super().__init__(relation)
        width = len(self.attributes)
        cells, rows, columns = _written_cells(relation)

        by_column = np.argsort(columns, kind="stable")
        sorted_columns = columns[by_column]
        self._entry_rows = rows[by_column]
        self._entry_cells = np.array(cells, object)[by_column]
        self._column_starts = np.searchsorted(sorted_columns, np.arange(width + 1))
        self._dense_entries = 0  # that the columns loaded so far may become
        self._check_no_index_is_repeated(sorted_columns)

        # An entry is NaN unless it is a number, or one of an attribute's two values.
        is_numeric = np.array([attribute.kind == "numeric" for attribute in self.attributes])
        is_binary = np.array([len(attribute.values) == 2 for attribute in self.attributes])
        values = _numbers_where(cells, is_numeric[columns])[by_column]
        for position in np.flatnonzero(is_binary).tolist():
            values[self._entries_of(position)] = self._zeros_and_ones(position)

        is_usable = is_numeric | is_binary
        is_usable[sorted_columns[~np.isfinite(values)]] = False
        matrix = scipy.sparse.csc_matrix(
            (values, self._entry_rows, self._column_starts), (self.row_count, width)
        )
        self.sparse = SparseColumns(matrix, usable=set(np.flatnonzero(is_usable).tolist()))

    def _entries_of(self, position: int) -> slice:
        return slice(self._column_starts[position], self._column_starts[position + 1])

    def _check_no_index_is_repeated(self, sorted_columns: np.ndarray) -> None:
        is_same_column = np.diff(sorted_columns) == 0
        is_same_row = np.diff(self._entry_rows) == 0
        repeated = np.flatnonzero(is_same_column & is_same_row)
        if len(repeated):
            entry = repeated[0]
            line = self.line_numbers[self._entry_rows[entry]]
            raise ValueError(f"row {line} has the index {sorted_columns[entry]} twice. Correct it")

    def _zeros_and_ones(self, position: int) -> list[float]:
        """Return the entries of an attribute of two values: 0, 1, or NaN for anything else."""
        first, second = self.attributes[position].values
        code_of = {first: 0.0, second: 1.0}
        cells = self._entry_cells[self._entries_of(position)]
        return [np.nan if cell == "?" else code_of.get(unquoted(cell), np.nan) for cell in cells]

    def _cells(self, position: int) -> list[str]:
        attribute = self.attributes[position]
        self._dense_entries += self.row_count * max(len(attribute.values), 1)
        if self._dense_entries > _MOST_DENSE_ENTRIES:
            raise ValueError(
                "too many of its attributes cannot stay sparse: those with gaps, and nominal ones "
                "unless they have two values and declare the earlier in the alphabet first. "
                "Name some in --drop"
            )
        entries = self._entries_of(position)
        cells = np.full(self.row_count, _implied_cell(attribute), object)
        cells[self._entry_rows[entries]] = self._entry_cells[entries]
        return cells.tolist()


def _layout(attributes: list[Attribute]) -> Layout:
    """Return what the header declares. By convention the last attribute is the target."""
    nominal = {}
    texts = set()
    dates = set()
    for position, attribute in enumerate(attributes):
        if attribute.kind == "nominal":
            nominal[position] = attribute.values
        elif attribute.kind == "string":
            texts.add(position)
        elif attribute.kind == "date":
            dates.add(position)
    return Layout(
        nominal=nominal,
        texts=frozenset(texts),
        dates=frozenset(dates),
        default_target=len(attributes) - 1,
    )


def _written_cells(relation: Relation) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return every cell that the rows write, in the file's order, with its row and its column."""
    width = len(relation.attributes)
    every_index = [str(position) for position in range(width)]
    cells: list[str] = []
    indices: list[str] = []
    row_sizes = []
    for row, is_sparse in zip(relation.rows, relation.is_sparse, strict=True):
        if is_sparse:
            indices += row[::2]
            cells += row[1::2]
            row_sizes.append(len(row) // 2)
        else:
            indices += every_index
            cells += row
            row_sizes.append(width)
    rows = np.repeat(np.arange(len(row_sizes)), row_sizes)

    # Each index is converted once, however many rows have it. One that is no number gets `width`.
    column_of = {}
    for index in set(indices):
        is_integer = index.isdecimal() and len(index) <= _MOST_INDEX_DIGITS
        column_of[index] = int(index) if is_integer else width
    columns = np.fromiter(map(column_of.__getitem__, indices), int, len(indices))

    out_of_range = np.flatnonzero(columns >= width)
    if len(out_of_range):
        entry = out_of_range[0]
        raise ValueError(
            f"row {relation.line_numbers[rows[entry]]} has the index {indices[entry][:40]!r}, "
            f"but ARFF's attributes are numbered from 0 to {width - 1:,}"
        )
    return cells, rows, columns


def _implied_cell(attribute: Attribute) -> str:
    """Return what a sparse row leaves out: 0, which for a nominal attribute is its first value."""
    if attribute.kind == "numeric":
        return "0"
    if not attribute.values:
        return "?"
    escaped = attribute.values[0].replace("\\", "\\\\")
    return f"'{escaped}'"


def _numbers_where(cells: list[str], is_wanted: np.ndarray) -> np.ndarray:
    """Return the number in each wanted cell, and NaN for all other cells."""
    wanted_cells = list(itertools.compress(cells, is_wanted.tolist()))
    numbers, _ = _parse_numbers(wanted_cells)
    values = np.full(len(cells), np.nan)
    values[is_wanted] = numbers
    return values


def _parse_numbers(cells: list[str]) -> tuple[np.ndarray, int | None]:
    """Return the cells' values, and the position of the first that is no number, if any.

    The value is NaN for such a cell, and for a question mark.
    """
    if "?" in cells:
        cells = ["nan" if cell == "?" else cell for cell in cells]
    if "_" not in "".join(cells):  # `float` would allow an underscore.
        try:
            return np.fromiter(map(float, cells), float, len(cells)), None
        except ValueError:
            pass  # Some cell is quoted, or is no number.
    values = [as_float(unquoted(cell)) for cell in cells]
    first_bad = values.index(None) if None in values else None
    return np.array(values, float), first_bad
