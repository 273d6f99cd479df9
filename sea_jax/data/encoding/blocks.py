"""From a column's numbers or categories to its features, with the rule for gaps."""

from collections.abc import Iterable

import numpy as np

from sea_jax.data.encoding.cells import GAP, Cells
from sea_jax.data.options import counted, listed
from sea_jax.data.schema import Column

MOST_ENTRIES = 2**28  # that categories may add
IS_MISSING = "the value is missing (empty or NaN). Choose --missing drop, mean or zero"


def gaps_of(values: np.ndarray) -> np.ndarray:
    """`values` are numbers, or positions among the categories."""
    return np.isnan(values) if values.dtype.kind == "f" else values == GAP


def complete_rows(
    columns: Iterable[tuple[Cells, np.ndarray, bool]], missing: str, rows: int, notices: list[str]
) -> np.ndarray:
    """Which rows to keep, given each column with its values and whether it is the target."""
    keep = np.ones(rows, bool)
    for cells, values, is_target in columns:
        gaps = gaps_of(values)
        if gaps.any() and missing == "error":
            cells.fail(gaps.argmax(), IS_MISSING)
        if missing == "drop" or is_target:  # a target is never made up
            keep &= ~gaps
    return kept(keep, notices)


def kept(keep: np.ndarray, notices: list[str]) -> np.ndarray:
    if not keep.any():
        raise ValueError("no complete rows are left")
    if not keep.all():
        notices.append(f"Dropped {np.sum(~keep):,} of {len(keep):,} rows for missing values.")
    return keep


def mean(values: np.ndarray, count: int) -> float:
    """That of `values` and as many zeros as make `count`."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = values.sum()
    return float(total / max(count, 1) if np.isfinite(total) else (values / count).sum())


def filling(column: Column, gaps: int, missing: str, notices: list[str]) -> float:
    """What stands for a gap in each of the column's features."""
    said, value = f"Filled {counted(gaps, 'missing value')} in {column.name!r} with", 0.0
    if missing == "mean" and (column.role == "number" or len(column.categories) == 2):
        if column.mean is None:
            raise ValueError(
                f"column {column.name!r} has a gap, and no mean from training: use --missing drop or zero"
            )
        value = column.mean
    if column.role == "number":
        notices.append(f"{said} {value:g}.")
    elif len(column.categories) == 2:
        notices.append(
            f"{said} {value:g}, where {column.categories[0]!r} is 0 and {column.categories[1]!r} is 1."
        )
    else:
        notices.append(f"{said} 0 for every category.")
    return value


def unseen(column: Column, values: Iterable[str], rows: int) -> str:
    effect = "0 for every category, so the column adds nothing there"
    if len(column.categories) == 2:
        effect = f"0, and so is treated as {column.categories[0]!r}, the first of the two values"
    return (
        f"Column {column.name!r} has {listed(values)} in {counted(rows, 'row')}, which training never saw. "
        f"That becomes {effect}."
    )


def block(column: Column, values: np.ndarray, missing: str, notices: list[str]) -> np.ndarray:
    """The column's features, of shape (rows, column.width)."""
    if column.role == "number":
        features = values[:, None]
    elif len(column.categories) * len(values) > MOST_ENTRIES:
        count = len(column.categories)
        raise ValueError(
            f"column {column.name!r} has {count:,} categories, too many to encode: name it in --drop"
        )
    else:
        features = (values[:, None] == np.arange(len(column.categories))[-column.width :]).astype(
            float
        )
    if (gaps := gaps_of(values)).any():
        features = np.where(
            gaps[:, None], filling(column, int(gaps.sum()), missing, notices), features
        )
    return features


def no_features(columns: Iterable[Column], reasons: list[str]) -> str:
    """Why no feature is left. It raises unless the user asked for that, since a file may hold targets alone."""
    if reasons:
        raise ValueError(
            f"no feature is left. {' '.join(reasons)} --categorical encodes a column whatever it holds"
        )
    if any(column.role == "left out" for column in columns):
        return "No feature is left, since --drop names them all."
    return "No feature is left, since the target is the only column. If there are more, check --delimiter."
