"""From a data frame, whose columns may hold text, to numbers and the schema that says how."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.data.encoding import blocks, new_rows, numerals
from sea_jax.data.encoding.cells import GAP, Cells, spellings
from sea_jax.data.names import Chosen, Names
from sea_jax.data.options import Layout, Rules, counted, tell
from sea_jax.data.schema import Column, Schema, Table

if TYPE_CHECKING:
    import pandas as pd

MOST_CATEGORIES = 32
_USUAL = Rules()


def layout_of(frame: "pd.DataFrame") -> Layout:
    """A frame made from an array has the integers from 0 for names, which are none."""
    return Layout(header=list(frame.columns) != list(range(frame.shape[1])))


def encode_like(frame: "pd.DataFrame", schema: Schema, missing: str | None = None) -> Table:
    """New rows, encoded as those of `schema` were."""
    rules = Rules(schema.missing if missing is None else missing)
    return new_rows.encode(frame, schema, None, rules, layout_of(frame))


def encode(
    frame: "pd.DataFrame",
    target: str | int | None = None,
    rules: Rules = _USUAL,
    layout: Layout | None = None,
) -> Table:
    """The features, and the column `target` if one is named. Warns with a `DataNotice` of what it changed."""
    chosen, notices = Names(frame.columns).chosen(target, rules), list[str]()
    table, reasons = encode_chosen(frame, chosen, rules, layout or layout_of(frame), notices)
    if not table.schema.width:
        notices.append(blocks.no_features(table.schema.columns, reasons))
    tell(*notices)
    return table


def encode_chosen(
    frame: "pd.DataFrame", chosen: Chosen, rules: Rules, layout: Layout, notices: list[str]
) -> tuple[Table, list[str]]:
    """The table, and why each column was left out that the user did not drop."""
    aim, columns = chosen.target, [Column(str(name), "left out") for name in frame.columns]
    if layout.row_names and aim == 0:
        raise ValueError(
            "the target, column 0, only names the rows. Positions count it, so the next column is 1"
        )
    if layout.row_names and 0 not in chosen.forced:
        columns[0], chosen = (
            Column(columns[0].name, "row names"),
            chosen._replace(dropped=chosen.dropped | {0}),
        )
    used, reasons = _usable(frame, chosen, rules, layout)
    notices += reasons
    keep = blocks.complete_rows(
        ((*pair, i == aim) for i, pair in used.items()), rules.missing, len(frame), notices
    )
    parts, targets, labels = [np.empty((keep.sum(), 0))], None, dict[str, str]()
    for i, (cells, values) in used.items():
        if i == aim:
            columns[i] = Column(cells.name, "target", decimal=cells.decimal, unit=cells.unit)
            targets, labels = _targets(cells, values[keep])
            continue
        columns[i], values = _feature(cells, values[keep], layout.nominal.get(i))
        if columns[i].role == "category" and i not in layout.nominal:
            notices.append(
                f"Encoded the text column {cells.name!r} as {counted(columns[i].width, 'column')} of 0 and 1."
            )
        parts.append(blocks.block(columns[i], values, rules.missing, notices))
    features = np.column_stack(parts)
    declared = aim is not None and frame.dtypes.iloc[aim].name in (
        "bool",
        "boolean",
        "bool[pyarrow]",
        "category",
    )
    schema = Schema(
        features.shape[1],
        "table",
        tuple(columns),
        layout.header,
        target=None if aim is None else columns[aim].name,
        labels=tuple(labels.items()),
        nominal_target=declared or aim in chosen.forced or aim in layout.nominal,
        missing=rules.missing,
        delimiter=layout.delimiter,
    )
    return Table(features, targets, schema, np.flatnonzero(keep)), reasons


def _usable(
    frame: "pd.DataFrame", chosen: Chosen, rules: Rules, layout: Layout
) -> tuple[dict[int, tuple[Cells, np.ndarray]], list[str]]:
    """The columns to use, with their numbers or their cells' codes, and why the others are left out."""
    forced = chosen.forced | set(layout.nominal)
    as_words = forced | layout.texts | layout.dates
    columns = {
        i: Cells(series, rules.decimal, i in as_words)
        for i, (_, series) in enumerate(frame.items())
        if i not in chosen.dropped
    }
    marks = set().union(*(cells.marks for cells in columns.values()))
    used, reasons = {}, []
    for i, cells in columns.items():
        if i not in as_words:
            cells.parse(rules.decimal, marks, layout.usual_decimal)
        if cells.is_date or (i in layout.dates and i not in forced):
            if i == chosen.target:
                raise ValueError(f"the target column {cells.name!r} holds dates")
            reasons.append(f"Left out the date column {cells.name!r}.")
            continue
        if cells.numbers is not None:
            used[i] = cells, cells.finite()
            continue
        words = cells.words()
        kinds = len(set(words) - {""})
        if (
            (kinds > MOST_CATEGORIES or kinds in (0, max(3, len(frame))))
            and i != chosen.target
            and i not in forced
        ):
            what = f"text column {cells.name!r}, which has {kinds:,} different values"
            reasons.append(f"Left out the {what if kinds else f'empty column {cells.name!r}'}.")
            continue
        # Among two labels a third such as "NA" is a gap; among categories it may be one of them.
        strict = i == chosen.target and kinds > 2 and i not in layout.nominal
        absent = np.array(
            [numerals.is_missing(word) if strict else not word for word in words], bool
        )
        used[i] = cells, np.where(absent[cells.codes], GAP, cells.codes)
    return used, reasons


def _spellings(cells: Cells, codes: np.ndarray) -> dict[str, str]:
    return spellings([cells.cells[code] for code in np.unique(codes[codes != GAP])])


def _targets(cells: Cells, values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    if cells.numbers is not None:
        return values, {}
    return np.array(cells.words(), object)[values], _spellings(cells, values)


def _feature(
    cells: Cells, values: np.ndarray, declared: Sequence[str] | None
) -> tuple[Column, np.ndarray]:
    """The column's description, and its numbers or each row's position among its categories."""
    present = ~blocks.gaps_of(values)
    if cells.numbers is not None:
        mean = blocks.mean(values[present], int(present.sum()))
        return Column(cells.name, "number", (), cells.decimal, cells.unit, mean), values
    kinds = _spellings(cells, values) if declared is None else spellings(declared)
    order = {word: k for k, word in enumerate(kinds)}
    values = np.where(
        present, np.array([order.get(word, GAP) for word in cells.words()], int)[values], GAP
    )
    share = blocks.mean(values[present], int(present.sum())) if len(kinds) == 2 else None
    return Column(cells.name, "category", tuple(kinds.values()), mean=share), values
