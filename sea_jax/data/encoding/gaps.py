"""The rule for gaps, which are missing values: `missing` is "error", "drop", "mean" or "zero".

The encoders call these functions to choose the rows that they keep, and to fill the gaps in those.
A mask called `keep` has shape (rows,), and is true for the rows that are kept.
"""

import numpy as np

from sea_jax.data.encoding.cells import GAP, Cells
from sea_jax.data.notices import counted
from sea_jax.data.schema import Column


def find(values: np.ndarray) -> np.ndarray:
    """Return a mask of the gaps among numbers, or among positions of categories."""
    if values.dtype.kind == "f":
        return np.isnan(values)
    return values == GAP


def refuse(cells: Cells, is_gap: np.ndarray) -> None:
    """Raise a `ValueError` about a column's first gap, if it has one."""
    if is_gap.any():
        problem = "the value is missing (empty or NaN). Choose --missing drop, mean or zero"
        cells.fail(is_gap.argmax(), problem)


def require_rows(keep: np.ndarray) -> None:
    if not keep.any():
        raise ValueError("no complete rows are left")


def report_dropped(keep: np.ndarray, notices: list[str]) -> None:
    """Add a notice if some rows are dropped, and raise if all are."""
    require_rows(keep)
    if not keep.all():
        notices.append(f"Dropped {np.sum(~keep):,} of {len(keep):,} rows for missing values.")


def fill_value(column: Column, gap_count: int, missing: str, notices: list[str]) -> float:
    """Return what stands for a gap in each of the column's features, and add a notice of it."""
    is_number = column.role == "number"
    is_binary = len(column.categories) == 2

    value = 0.0
    if missing == "mean" and (is_number or is_binary):
        if column.mean is None:
            raise ValueError(
                f"column {column.name!r} has a gap, and no mean from training: "
                "use --missing drop or zero"
            )
        value = column.mean

    if is_number:
        filling = f"{value:g}"
    elif is_binary:
        first, second = column.categories
        filling = f"{value:g}, where {first!r} is 0 and {second!r} is 1"
    else:
        filling = "0 for every category"
    gaps = counted(gap_count, "missing value")
    notices.append(f"Filled {gaps} in {column.name!r} with {filling}.")
    return value


def unless_blank(targets: np.ndarray) -> np.ndarray | None:
    """Return the targets, or None if all are gaps: "" among words, and NaN among numbers."""
    is_gap = targets == "" if targets.dtype == object else np.isnan(targets)
    if is_gap.all():
        return None
    return targets
