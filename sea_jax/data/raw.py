"""A file's cells before they are encoded: what `formats` returns and `encoding` takes.

A reader returns one of two things:

- A `RawTable`, if the file has columns. Most readers wrap a data frame in a `FrameTable`.
- `RawEntries`, if each row is a label and a list of (feature, value) pairs, as in LIBSVM.
"""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

if TYPE_CHECKING:
    import pandas as pd

EXACT_INTEGER_LIMIT = 2**53  # float64 holds every integer below this exactly


@dataclasses.dataclass(frozen=True)
class Layout:
    """What a reader learnt about its table, besides the cells. Columns are given by position.

    Attributes:
        header: Whether the file names its columns.
        delimiter: The delimiter, if the file is delimited text.
        row_names: Whether the first column only names or numbers the rows.
        nominal: The categories that the file declares, for each column that has them.
        texts: The columns that the file declares to be text, whatever they look like.
        dates: The columns that the file declares to be dates.
        default_target: The column that is training's target if the user names none.
    """

    header: bool = True
    delimiter: str | None = None
    row_names: bool = False
    nominal: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)
    texts: frozenset[int] = frozenset()
    dates: frozenset[int] = frozenset()
    default_target: int | None = None

    @property
    def default_decimal(self) -> str | None:
        """The decimal separator to assume if no cell shows it, or None if none is safe."""
        if self.delimiter == ";":
            return None  # Semicolons are the sign of a country where 1.234 may be over 1,000.
        return "."


class SparseColumns(NamedTuple):
    """The columns of a sparse table that may become features without ever being dense.

    Attributes:
        matrix: Shape (rows, all the table's columns). A column of numbers holds them, and a nominal
            column of two values holds 0 for the first that is declared and 1 for the second.
        usable: The positions of the columns of those two kinds that have a finite value in every
            row. The matrix's other columns mean nothing.
    """

    matrix: "scipy.sparse.csc_matrix"
    usable: set[int]


class RawTable(abc.ABC):
    """A table whose columns hold numbers, text or dates.

    The encoder loads only the columns that it needs. So a format can put off converting a column,
    and complaining about it, until it is known to be used.

    Attributes:
        names: Each column's name.
        row_count: The number of rows.
        layout: What else the reader learnt.
        sparse: The columns in sparse form, if the features are to be sparse.
        weights: Shape (rows,). Each row's weight, or None if the format has none.
    """

    names: list[str]
    row_count: int
    layout: Layout
    sparse: SparseColumns | None = None
    weights: np.ndarray | None = None

    @abc.abstractmethod
    def load(self, positions: Sequence[int]) -> "list[pd.Series]":
        """Return these columns. Each has its name, and an index by which errors name its rows."""


class FrameTable(RawTable):
    """A table that is held in a data frame."""

    def __init__(self, frame: "pd.DataFrame", layout: Layout | None = None) -> None:
        self.frame = frame
        self.names = [str(name) for name in frame.columns]
        self.row_count = len(frame)
        self.layout = layout or layout_of(frame)

    def load(self, positions: Sequence[int]) -> "list[pd.Series]":
        columns = [series for _, series in self.frame.items()]
        return [columns[position] for position in positions]


class RawEntries(NamedTuple):
    """Rows of a label and (feature, value) pairs, laid out as in a CSR matrix.

    Attributes:
        values: Shape (entries,). NaN is a missing value.
        indices: Shape (entries,). Each value's feature: its position in `vocabulary` if there is
            one, and otherwise its index as the file writes it, counting from 0 or from 1.
        row_starts: Shape (rows + 1,). Where each row's entries begin, and where the last row's end.
        labels: Shape (rows,). NaN for a row without a label.
        line_numbers: Each row's line in the file, for errors.
        vocabulary: The features' names, or None if the file only numbers them. For new rows it must
            begin with training's vocabulary, in the same order.
        weights: Shape (rows,). Each row's weight, or None if the format has none.
    """

    values: np.ndarray
    indices: np.ndarray
    row_starts: np.ndarray
    labels: np.ndarray
    line_numbers: Sequence[int] | np.ndarray
    vocabulary: tuple[str, ...] | None = None
    weights: np.ndarray | None = None


def kept_weights(raw: RawTable | RawEntries, keep: np.ndarray) -> np.ndarray | None:
    """Return the weights of the rows in a mask, or None if all of those are 1."""
    if raw.weights is None:
        return None
    weights = raw.weights[keep]
    return None if (weights == 1).all() else weights


def layout_of(frame: "pd.DataFrame") -> Layout:
    """Return the layout of a bare frame. Columns called 0, 1, 2 and so on count as unnamed."""
    default_names = list(range(frame.shape[1]))
    return Layout(header=list(frame.columns) != default_names)


def number_column(values: np.ndarray) -> object:
    """Return floats, with NaN for a gap, as an array for a frame's column.

    If all are whole they become integers, so that as categories they read 1 and not 1.0.
    """
    import pandas as pd

    is_gap = np.isnan(values)
    filled = np.where(is_gap, 0, values)
    are_exact = (np.abs(filled) < EXACT_INTEGER_LIMIT).all()
    if not are_exact or (filled != np.floor(filled)).any():
        return values
    integers = filled.astype(np.int64)
    if is_gap.any():
        return pd.arrays.IntegerArray(integers, is_gap)
    return integers
