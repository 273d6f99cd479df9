"""Applying a schema to a table's cells, whether they are training rows or new rows.

The entry point is `apply_schema`. It takes a `BoundTable`, which `inference.py` makes for training
rows and `matching.py` for new rows. Each column is encoded as the schema says, whatever its own
cells would suggest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sea_jax.data import numerals
from sea_jax.data.encoding import gaps
from sea_jax.data.encoding.cells import GAP, UNSEEN, Cells, positions, separators_in
from sea_jax.data.notices import counted, listed
from sea_jax.data.options import Rules
from sea_jax.data.raw import Layout, RawTable, kept_weights
from sea_jax.data.schema import Column, Schema, Table

MOST_ENTRIES = 2**28  # that one column's categories may add to the features
_BOOLEANS = {"false": 0.0, "true": 1.0}


class BoundTable(NamedTuple):
    """A schema, with the cells that each of its columns has in one table.

    A position is always that of a column in this table, which need not be its position in training.

    Attributes:
        schema: The schema.
        features: The schema's feature columns, in its order, by position.
        target: The target's position and its column of the schema, or None if the table lacks it.
        cells: The cells of those columns, by position. A column that `stays_sparse` has none.
        eligible: Shape (rows,). False for a row that is dropped even if its features are complete.
        remarks: Notices about single features, by position. The encoder gives each when it comes to
            that column, so that all the notices about one column stand together.
    """

    schema: Schema
    features: dict[int, Column]
    target: tuple[int, Column] | None
    cells: dict[int, Cells]
    eligible: np.ndarray
    remarks: dict[int, str]


def stays_sparse(raw: RawTable, position: int, categories: Sequence[str]) -> bool:
    """Whether a column of `raw.sparse` is already the feature that a schema asks for.

    Args:
        raw: The table.
        position: The column.
        categories: The column's categories in the schema, which are none if it is a number.
    """
    if raw.sparse is None or position not in raw.sparse.usable:
        return False
    declared = raw.layout.nominal.get(position)
    if declared is None:
        return not categories
    declared_order = positions(declared, categories).tolist()
    return len(categories) == 2 and declared_order == [0, 1]


def apply_schema(raw: RawTable, bound: BoundTable, rules: Rules, notices: list[str]) -> Table:
    """Encode the table's features and targets.

    Args:
        raw: The table.
        bound: The schema, and the table's cells for it.
        rules: The user's options, of which `missing` and `decimal` matter here.
        notices: Gains a sentence for each thing that is dropped, filled or not recognised.
    """
    parser = _Parser(bound, raw.layout, rules.decimal, notices)

    values = {}
    for position, column in bound.features.items():
        if position in bound.cells:
            values[position] = parser.feature(column, bound.cells[position])

    keep = _rows_to_keep(bound, values, rules.missing)
    gaps.report_dropped(keep, notices)
    rows = np.flatnonzero(keep)

    parts = [np.empty((len(rows), 0))]  # so that a table without features has its shape too
    for position, column_values in values.items():
        column = bound.features[position]
        if position in bound.remarks:
            notices.append(bound.remarks[position])
        if column.role == "category":
            is_unseen = keep & (column_values == UNSEEN)
            _report_unseen(column, bound.cells[position], is_unseen, notices)
        parts.append(_as_features(column, column_values[keep], rules.missing, notices))

    targets = None
    if bound.target is not None:
        position, column = bound.target
        all_targets = parser.target(column, bound.cells[position])
        targets = gaps.unless_blank(all_targets[keep])

    features = np.column_stack(parts)
    if raw.sparse is not None:
        features = _with_sparse_columns(features, raw.sparse.matrix[rows], bound)
    return Table(features, targets, bound.schema, rows, weights=kept_weights(raw, keep))


class _Parser:
    """Gives each column of one table the values that its schema calls for, of shape (rows,)."""

    def __init__(
        self, bound: BoundTable, layout: Layout, decimal: str | None, notices: list[str]
    ) -> None:
        self.schema = bound.schema
        self.given_decimal = decimal
        self.default_decimal = layout.default_decimal
        self.separators = separators_in(bound.cells.values())
        # A file with another delimiter was written under other settings, so training says nothing
        # about its commas.
        self.is_written_like_training = layout.delimiter in (None, bound.schema.delimiter)
        self.notices = notices

    def feature(self, column: Column, cells: Cells) -> np.ndarray:
        """Return numbers with NaN for a gap, or positions among the categories."""
        if column.role == "number":
            return self._numbers(column, cells)
        return positions(cells.texts, column.categories)[cells.codes]

    def target(self, column: Column, cells: Cells) -> np.ndarray:
        """Return numbers with NaN for a gap, or folded words with "" for a gap."""
        if self.schema.labels:
            return self._labels(cells)
        if self.schema.target is None:
            return self._numbers_or_words(cells)
        return self._numbers(column, cells)

    def _numbers(self, column: Column, cells: Cells) -> np.ndarray:
        """Read a column that held numbers in training."""
        evident = self.separators
        if len(evident) != 1 and column.decimal and self.is_written_like_training:
            evident = {column.decimal}
        cells.parse(self.given_decimal, evident, self.default_decimal)

        if cells.is_date and not cells.texts:
            raise ValueError(f"column {cells.name!r} holds dates, but held numbers in training")
        if cells.numbers is None:
            return _booleans(cells)
        _check_unit(column, cells, self.notices)
        return cells.finite()

    def _labels(self, cells: Cells) -> np.ndarray:
        """Read a target of words, each as training's targets held it."""
        known = [word for word, _ in self.schema.labels]
        labels = []
        for word, position in zip(cells.words(), positions(cells.texts, known), strict=True):
            if position == GAP:
                labels.append("")
            elif position == UNSEEN:
                labels.append(word)
            else:
                labels.append(known[position])
        self._report_doubtful_gaps(cells, labels)
        return np.array(labels, object)[cells.codes]

    def _report_doubtful_gaps(self, cells: Cells, labels: list[str]) -> None:
        """Add a notice if a word such as "None" became a gap, though it could be a new class."""
        has_words = any(label and not numerals.is_number(label) for label in labels)
        doubtful = [
            text
            for text, word, label in zip(cells.texts, cells.words(), labels, strict=True)
            if not label and word in numerals.MISSING_OR_CLASS
        ]
        if doubtful and has_words:
            self.notices.append(
                f"Took {listed(doubtful)} in the target {cells.name!r} for a missing value, "
                "since training had no such class."
            )

    def _numbers_or_words(self, cells: Cells) -> np.ndarray:
        """Read a target of which the schema knows nothing."""
        cells.parse(self.given_decimal, self.separators, default=".")
        if cells.is_date:
            raise ValueError(f"the target column {cells.name!r} holds dates")
        if cells.numbers is None:
            return np.array(cells.words(), object)[cells.codes]
        return cells.finite()


def _booleans(cells: Cells) -> np.ndarray:
    """Read "true" and "false" as 1 and 0, since a column of Booleans is written to text so."""
    words = cells.words()
    for code in cells.present():
        if words[code] not in _BOOLEANS:
            cells.fail_at(
                code,
                "is text, but the column held numbers in training. Correct it, or check --header",
            )
    values = np.array([_BOOLEANS.get(word, np.nan) for word in words])
    return values[cells.codes]


def _check_unit(column: Column, cells: Cells, notices: list[str]) -> None:
    """Refuse another unit than training's. Only a currency sign may come or go."""
    if cells.unit == column.unit:
        return
    if not cells.texts:  # The frame holds plain numbers, which cannot carry a sign.
        if column.unit == "%":
            notices.append(
                f"Column {cells.name!r} had per cent signs in training; "
                "its numbers are taken as 0.12 for 12%."
            )
        return
    units = {cells.unit, column.unit}
    if "%" in units or "" not in units:
        in_training = f"was in {column.unit}" if column.unit else "had no unit"
        problem = f"is not written as in training, where the column {in_training}. Correct it"
        cells.fail_at(cells.present()[0], problem)


def _rows_to_keep(bound: BoundTable, values: dict[int, np.ndarray], missing: str) -> np.ndarray:
    """Apply the rules "error" and "drop" to the features' values, and return a mask of rows."""
    keep = bound.eligible.copy()
    for position, column_values in values.items():
        if missing == "error":
            gaps.refuse(bound.cells[position], gaps.find(column_values))
        elif missing == "drop":
            keep &= ~gaps.find(column_values)
    return keep


def _report_unseen(column: Column, cells: Cells, is_unseen: np.ndarray, notices: list[str]) -> None:
    """Add a notice if any rows, given as a mask, hold none of the column's categories."""
    if not is_unseen.any():
        return
    if len(column.categories) == 2:
        effect = f"0, and so is treated as {column.categories[0]!r}, the first of the two values"
    else:
        effect = "0 for every category, so the column adds nothing there"
    texts = listed(cells.texts_in(is_unseen))
    rows = counted(int(is_unseen.sum()), "row")
    notices.append(
        f"Column {column.name!r} has {texts} in {rows}, which training never saw. "
        f"That becomes {effect}."
    )


def _as_features(
    column: Column, values: np.ndarray, missing: str, notices: list[str]
) -> np.ndarray:
    """Turn a column's values into features of shape (rows, column.width), with gaps filled."""
    features = values[:, None] if column.role == "number" else _one_hot(column, values)
    is_gap = gaps.find(values)
    if not is_gap.any():
        return features
    filling = gaps.fill_value(column, int(is_gap.sum()), missing, notices)
    return np.where(is_gap[:, None], filling, features)


def _one_hot(column: Column, values: np.ndarray) -> np.ndarray:
    count = len(column.categories)
    if count * len(values) > MOST_ENTRIES:
        raise ValueError(
            f"column {column.name!r} has {count:,} categories, too many to encode: "
            "name it in --drop"
        )
    encoded = np.arange(count - column.width, count)  # Of two, only the second has a feature.
    return (values[:, None] == encoded).astype(float)


def _with_sparse_columns(
    dense: np.ndarray, sparse: "scipy.sparse.csc_matrix", bound: BoundTable
) -> "scipy.sparse.csr_matrix":
    """Join the features that were encoded with those that stayed sparse, in the schema's order.

    Args:
        dense: Shape (rows, features that were encoded).
        sparse: Shape (rows, all the table's columns).
        bound: It says which columns are features, and which of them stayed sparse.
    """
    side_by_side = scipy.sparse.hstack([sparse, scipy.sparse.csc_matrix(dense)], "csc")
    order = []
    next_dense = sparse.shape[1]
    for position, column in bound.features.items():
        for _ in range(column.width):
            if position in bound.cells:
                order.append(next_dense)
                next_dense += 1
            else:
                order.append(position)
    return side_by_side[:, order].tocsr()
