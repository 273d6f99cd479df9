"""Encoding a new table as the training table was, whatever its own cells would suggest."""

from typing import TYPE_CHECKING

import numpy as np

from sea_jax.data.encoding import blocks
from sea_jax.data.encoding.cells import GAP, UNSEEN, Cells, positions
from sea_jax.data.names import Names, fold, match
from sea_jax.data.options import Layout, Rules, tell
from sea_jax.data.schema import Column, Schema, Table

if TYPE_CHECKING:
    import pandas as pd

_TRUTH = {"false": 0.0, "true": 1.0}


def encode(
    frame: "pd.DataFrame", schema: Schema, target: str | int | None, rules: Rules, layout: Layout
) -> Table:
    if not len(frame):
        raise ValueError("it holds no rows")
    notices: list[str] = []
    features, aim = match(Names(frame.columns), schema, target, rules, layout, notices)
    table = encode_matched(frame, schema, features, aim, rules, layout, notices)
    tell(*notices)
    return table


def encode_matched(
    frame: "pd.DataFrame",
    schema: Schema,
    features: list[tuple[Column, int]],
    aim: tuple[Column, int] | None,
    rules: Rules,
    layout: Layout,
    notices: list[str],
) -> Table:
    """`features` and `aim` are the schema's columns, each with its position in the frame."""
    cells = {
        i: Cells(frame.iloc[:, i], rules.decimal, column.role == "category")
        for column, i in features
    }
    if aim is not None:
        cells[aim[1]] = Cells(frame.iloc[:, aim[1]], rules.decimal, bool(schema.labels))
    marks = set().union(*(each.marks for each in cells.values()))
    # A file with another delimiter was written under other settings, so training says nothing about its commas.
    alike = layout.delimiter in (None, schema.delimiter)

    def numbers(column: Column, i: int) -> np.ndarray:
        trained = {column.decimal} if column.decimal and alike else set()
        cells[i].parse(
            rules.decimal, marks if len(marks) == 1 else trained or marks, layout.usual_decimal
        )
        return _numbers(column, cells[i], notices)

    values = {
        i: numbers(column, i)
        if column.role == "number"
        else positions(cells[i].cells, column.categories)[cells[i].codes]
        for column, i in features
    }
    keep = blocks.complete_rows(
        ((cells[i], v, False) for i, v in values.items()), rules.missing, len(frame), notices
    )
    parts = [np.empty((keep.sum(), 0))]
    for column, i in features:
        if column.role == "category" and (new := keep & (values[i] == UNSEEN)).any():
            words = [cells[i].cells[code] for code in np.unique(cells[i].codes[new])]
            notices.append(blocks.unseen(column, words, int(new.sum())))
        parts.append(blocks.block(column, values[i][keep], rules.missing, notices))
    targets = None
    if aim is not None and schema.labels:
        targets = _labels(cells[aim[1]].cells, schema)[cells[aim[1]].codes]
    elif aim is not None:
        targets = (
            _any_target(cells[aim[1]], rules, marks) if schema.target is None else numbers(*aim)
        )
    return Table(np.column_stack(parts), unless_blank(targets, keep), schema, np.flatnonzero(keep))


def _numbers(column: Column, cells: Cells, notices: list[str]) -> np.ndarray:
    if cells.is_date and not cells.cells:
        raise ValueError(f"column {cells.name!r} holds dates, but held numbers in training")
    if cells.numbers is None:
        words = cells.words()
        for i in cells.present():
            if words[i] not in _TRUTH:  # as a column of Booleans is written to text
                cells.fail_at(
                    i,
                    "is text, but the column held numbers in training. Correct it, or check --header",
                )
        return np.array([_TRUTH.get(word, np.nan) for word in words])[cells.codes]
    units = {cells.unit, column.unit}
    if len(units) == 2 and not cells.cells and column.unit == "%":
        notices.append(
            f"Column {cells.name!r} had per cent signs in training; its numbers are taken as 0.12 for 12%."
        )
    elif len(units) == 2 and cells.cells and ("%" in units or "" not in units):
        was = f"was in {column.unit}" if column.unit else "had no unit"
        cells.fail_at(
            cells.present()[0], f"is not written as in training, where the column {was}. Correct it"
        )
    return cells.finite()


def _any_target(cells: Cells, rules: Rules, marks: set[str]) -> np.ndarray:
    """A target of which the schema knows nothing, so it may be numbers or words."""
    cells.parse(rules.decimal, marks, ".")
    if cells.is_date:
        raise ValueError(f"the target column {cells.name!r} holds dates")
    return np.array(cells.words(), object)[cells.codes] if cells.numbers is None else cells.finite()


def _labels(cells: list[str], schema: Schema) -> np.ndarray:
    """Each cell as training's targets held it, and "" for a gap."""
    words = [word for word, _ in schema.labels]
    found = zip(cells, positions(cells, words), strict=True)
    return np.array(
        ["" if k == GAP else fold(cell) if k == UNSEEN else words[k] for cell, k in found], object
    )


def unless_blank(targets: np.ndarray | None, keep: np.ndarray) -> np.ndarray | None:
    if targets is None:
        return None
    targets = targets[keep]
    return (
        None if (targets == "" if targets.dtype == object else np.isnan(targets)).all() else targets
    )
