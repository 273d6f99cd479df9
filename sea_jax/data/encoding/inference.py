"""Inferring a schema from training rows: each column's role, categories and mean.

The entry point is `infer_schema`. It makes no features. It hands the schema to `encoder.py` along
with the cells that it has parsed, so that they are not parsed again.
"""

import dataclasses
from collections.abc import Container, Sequence

import numpy as np

from sea_jax.data import numerals
from sea_jax.data.encoding import gaps, mixtures
from sea_jax.data.encoding.cells import Cells, positions, separators_in, spellings
from sea_jax.data.encoding.encoder import BoundTable, stays_sparse
from sea_jax.data.encoding.mixtures import MOST_CATEGORIES
from sea_jax.data.names import Chosen, Names
from sea_jax.data.notices import counted, listed
from sea_jax.data.options import Rules
from sea_jax.data.raw import Layout, RawTable
from sea_jax.data.schema import Column, Schema

# The types by which a frame declares its target to be categorical.
_NOMINAL_DTYPES = ("bool", "boolean", "bool[pyarrow]", "category")


def infer_schema(
    raw: RawTable, target: str | int | None, rules: Rules, notices: list[str]
) -> BoundTable:
    """Decide how each column of a training table is encoded.

    Categories and means come from the rows that the rule for gaps keeps, and from no others.

    Args:
        raw: The table.
        target: The column to predict, by name or by position, or None.
        rules: The user's options.
        notices: Gains a sentence for each column that is left out though the user did not drop it,
            and one for classes that could be gaps.
    """
    chosen = _choose_columns(raw, target, rules)
    sparse_categories = _find_sparse_columns(raw, chosen)
    used, reasons = _parse_columns(raw, chosen, rules.decimal, not_loaded=sparse_categories.keys())
    notices.extend(reasons)

    is_gap = {}
    for position, cells in used.items():
        is_gap[position] = _find_gaps(cells, position, raw.layout, chosen)
    keep = _rows_to_keep(used, is_gap, chosen.target, rules.missing, raw.row_count)

    columns = [Column(name, "left out") for name in raw.names]
    if _has_row_names(raw.layout, chosen):
        columns[0] = Column(raw.names[0], "row names")
    for position, cells in used.items():
        if position == chosen.target:
            columns[position] = Column(cells.name, "target", decimal=cells.decimal, unit=cells.unit)
        else:
            has_value = keep & ~is_gap[position]
            declared = raw.layout.nominal.get(position)
            columns[position] = _describe_feature(cells, has_value, declared)
    for position, column in _describe_sparse_features(raw, sparse_categories, keep).items():
        columns[position] = column

    schema = Schema(
        width=sum(column.width for column in columns),
        kind="table",
        columns=tuple(columns),
        header=raw.layout.header,
        missing=rules.missing,
        delimiter=raw.layout.delimiter,
    )
    if not schema.width and reasons:
        raise ValueError(
            f"no feature is left. {' '.join(reasons)} "
            "--categorical encodes a column whatever it holds"
        )

    bound_target = None
    if chosen.target is not None:
        is_declared = _is_declared_categorical(chosen.target, raw.layout, chosen)
        schema = _with_target(schema, used[chosen.target], keep, is_declared)
        bound_target = (chosen.target, columns[chosen.target])
        if chosen.target not in raw.layout.nominal:
            _report_doubtful_classes(schema, notices)

    features = {position: column for position, column in enumerate(columns) if column.is_feature}
    return BoundTable(
        schema=schema,
        features=features,
        target=bound_target,
        cells=used,
        eligible=keep,
        remarks=_remarks_on_text_columns(features, raw.layout),
    )


def _choose_columns(raw: RawTable, target: str | int | None, rules: Rules) -> Chosen:
    """Find the columns that the user named, and add the format's own target and row names."""
    chosen = Names(raw.names).chosen(target, rules)
    if chosen.target is None:
        chosen = chosen._replace(target=raw.layout.default_target)
    if raw.layout.row_names and chosen.target == 0:
        raise ValueError(
            "the target, column 0, only names the rows. Positions count it, so the next column is 1"
        )
    if _has_row_names(raw.layout, chosen):
        chosen = chosen._replace(dropped=chosen.dropped | {0})
    return chosen


def _has_row_names(layout: Layout, chosen: Chosen) -> bool:
    """Whether the first column names the rows. The user can make it a category instead."""
    return layout.row_names and 0 not in chosen.categorical


def _is_declared_categorical(position: int, layout: Layout, chosen: Chosen) -> bool:
    return position in chosen.categorical or position in layout.nominal


def _find_sparse_columns(raw: RawTable, chosen: Chosen) -> dict[int, tuple[str, ...]]:
    """Return the categories of each feature that can stay sparse, by position."""
    if raw.sparse is None:
        return {}
    sparse_categories = {}
    for position in range(len(raw.names)):
        if position == chosen.target or position in chosen.dropped:
            continue
        declared = raw.layout.nominal.get(position, ())
        categories = tuple(spellings(declared).values())
        if position not in chosen.categorical and stays_sparse(raw, position, categories):
            sparse_categories[position] = categories
    return sparse_categories


def _parse_columns(
    raw: RawTable, chosen: Chosen, decimal: str | None, not_loaded: Container[int]
) -> tuple[dict[int, Cells], list[str]]:
    """Load and parse the columns that are neither dropped nor in `not_loaded`.

    Returns:
        Those that are used, by position, and a notice for each of the others.
    """
    layout = raw.layout
    to_load = [
        position
        for position in range(len(raw.names))
        if position not in chosen.dropped and position not in not_loaded
    ]
    as_words = chosen.categorical | set(layout.nominal) | layout.texts | layout.dates
    loaded = {}
    for position, series in zip(to_load, raw.load(to_load), strict=True):
        loaded[position] = Cells(series, decimal, as_words=position in as_words)

    mixed = {
        position
        for position, cells in loaded.items()
        if position != chosen.target and mixtures.is_text_or_codes(cells)
    }
    # A number within text or among codes says nothing about the table's decimal separator.
    separators = separators_in(cells for position, cells in loaded.items() if position not in mixed)
    used = {}
    reasons = []
    for position, cells in loaded.items():
        if position in mixed:
            reasons.append(_text_column_notice(cells))
            continue
        if position not in as_words and not mixtures.only_resembles_amounts(cells):
            cells.parse(decimal, separators, layout.default_decimal)
        reason = _reason_to_leave_out(cells, position, raw, chosen)
        if reason is None:
            used[position] = cells
        else:
            reasons.append(reason)
    return used, reasons


def _reason_to_leave_out(cells: Cells, position: int, raw: RawTable, chosen: Chosen) -> str | None:
    """Return why a parsed column is left out, as a notice, or None if it is used.

    It raises for a target of dates, and for an infinite number.
    """
    is_target = position == chosen.target
    is_categorical = _is_declared_categorical(position, raw.layout, chosen)

    if cells.is_date or (position in raw.layout.dates and not is_categorical):
        if is_target:
            raise ValueError(f"the target column {cells.name!r} holds dates")
        return f"Left out the date column {cells.name!r}."
    if cells.numbers is not None:
        cells.finite()
        return None
    if is_target or is_categorical:
        return None

    word_count = _count_words(cells)
    if word_count == 0:
        return f"Left out the empty column {cells.name!r}."
    is_identifier = word_count == raw.row_count and word_count >= 3
    if is_identifier or word_count > MOST_CATEGORIES:
        return _text_column_notice(cells)
    return None


def _text_column_notice(cells: Cells) -> str:
    word_count = _count_words(cells)
    return f"Left out the text column {cells.name!r}, which has {word_count:,} different values."


def _count_words(cells: Cells) -> int:
    return len(set(cells.words()) - {""})


def _find_gaps(cells: Cells, position: int, layout: Layout, chosen: Chosen) -> np.ndarray:
    """Return a mask of the rows in which the column has no value."""
    if cells.numbers is not None:
        return np.isnan(cells.numbers)
    markers = {""}  # In a feature, any other marker may be one of the categories.
    is_undeclared_target = position == chosen.target and position not in layout.nominal
    if is_undeclared_target and _count_words(cells) > 2:
        markers |= _gaps_among_labels(set(cells.words()))
    is_gap = [word in markers for word in cells.words()]
    return np.array(is_gap, bool)[cells.codes]


def _gaps_among_labels(labels: set[str]) -> set[str]:
    """Return the folded labels that are gaps. "None" is one among numbers, but not among words."""
    markers = set(filter(numerals.is_missing, labels))
    others = labels - markers
    if others and all(map(numerals.is_number, others)):
        return markers
    return markers - numerals.MISSING_OR_CLASS


def _report_doubtful_classes(schema: Schema, notices: list[str]) -> None:
    """Add a notice if some class has a name that may as well mark a gap."""
    doubtful = [spelling for word, spelling in schema.labels if word in numerals.MISSING_OR_CLASS]
    if doubtful:
        notices.append(
            f"Took {listed(doubtful)} in the target {schema.target!r} for a class; "
            "if it marks a missing value, leave those cells blank."
        )


def _rows_to_keep(
    used: dict[int, Cells],
    is_gap: dict[int, np.ndarray],
    target: int | None,
    missing: str,
    row_count: int,
) -> np.ndarray:
    """Return a mask of the rows that training learns from, given each column's mask of gaps."""
    keep = np.ones(row_count, bool)
    for position, cells in used.items():
        if missing == "error":
            gaps.refuse(cells, is_gap[position])
        elif missing == "drop" or position == target:  # A target is never made up.
            keep &= ~is_gap[position]
    gaps.require_rows(keep)
    return keep


def _describe_feature(
    cells: Cells, has_value: np.ndarray, declared: Sequence[str] | None
) -> Column:
    """Describe a column of numbers or of categories.

    Args:
        cells: The column, parsed.
        has_value: A mask of the rows that are kept, and have no gap in this column.
        declared: The categories that the file declares for it, or None.
    """
    if cells.numbers is not None:
        mean = _mean(cells.numbers[has_value])
        return Column(cells.name, "number", decimal=cells.decimal, unit=cells.unit, mean=mean)

    texts = cells.texts_in(has_value) if declared is None else declared
    categories = tuple(spellings(texts).values())
    share_of_second = None
    if len(categories) == 2:
        zeros_and_ones = positions(cells.texts, categories)[cells.codes[has_value]]
        share_of_second = _mean(zeros_and_ones)
    return Column(cells.name, "category", categories, mean=share_of_second)


def _mean(values: np.ndarray) -> float:
    """Return the mean, even if the sum overflows. That of no values is 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = values.sum()
    if np.isfinite(total):
        return float(total / max(len(values), 1))
    return float((values / len(values)).sum())


def _describe_sparse_features(
    raw: RawTable, sparse_categories: dict[int, tuple[str, ...]], keep: np.ndarray
) -> dict[int, Column]:
    """Describe the columns that `_find_sparse_columns` found, by position."""
    if raw.sparse is None:
        return {}
    rows = np.flatnonzero(keep)
    shares = raw.sparse.matrix[rows] / len(rows)
    means = np.asarray(shares.sum(axis=0))[0].tolist()
    columns = {}
    for position, categories in sparse_categories.items():
        role = "category" if categories else "number"
        columns[position] = Column(raw.names[position], role, categories, mean=means[position])
    return columns


def _with_target(schema: Schema, cells: Cells, keep: np.ndarray, is_declared: bool) -> Schema:
    """Add the target's name and labels. `is_declared` says that it was declared categorical."""
    labels = {}
    if cells.numbers is None:
        labels = spellings(cells.texts_in(keep))
    return dataclasses.replace(
        schema,
        target=cells.name,
        labels=tuple(labels.items()),
        nominal_target=is_declared or cells.dtype.name in _NOMINAL_DTYPES,
    )


def _remarks_on_text_columns(features: dict[int, Column], layout: Layout) -> dict[int, str]:
    """Word a notice for each column of categories that the file did not declare to be one."""
    remarks = {}
    for position, column in features.items():
        if column.role == "category" and position not in layout.nominal:
            size = counted(column.width, "column")
            remarks[position] = f"Encoded the text column {column.name!r} as {size} of 0 and 1."
    return remarks
