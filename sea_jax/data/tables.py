"""Turning the user's features into checked arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax.data.encoding import frames
from sea_jax.data.schema import Schema, Table
from sea_jax.data.sparse import SparseRows


def as_frame(table: Any) -> Any:
    """A pandas frame from any kind of frame; None from anything else."""
    if isinstance(table, SparseRows) or not hasattr(table, "columns"):
        return None
    import pandas as pd

    return table if isinstance(table, pd.DataFrame) else table.to_pandas()  # Polars and Arrow


def as_examples(
    table: Any, targets: Any, schema: Schema | None
) -> tuple[np.ndarray | SparseRows, Any, Schema]:
    """The features, checked; the targets, which the table may hold itself; and the features' names."""
    if (frame := as_frame(table)) is not None:
        import pandas as pd

        if (
            isinstance(targets, pd.Series)
            and len(targets) == len(frame)
            and not targets.index.equals(frame.index)
        ):
            raise ValueError(
                "features and targets have different indexes: align them, or pass targets.to_numpy()"
            )
        named = isinstance(targets, str)
        table, targets = (
            frames.encode(frame, targets if named else None),
            None if named else targets,
        )
    if isinstance(table, Table):
        table, targets, schema = (
            table.features,
            table.targets if targets is None else targets,
            table.schema,
        )
    if targets is None:
        raise TypeError(
            "targets is required, unless features is a Table that was read with a target"
        )
    if hasattr(table, "tocsr"):
        table = SparseRows.from_scipy("features", table)
    features = table if isinstance(table, SparseRows) else as_matrix("features", table)
    if schema is not None and not isinstance(schema, Schema):
        raise TypeError(
            f"schema must be a sea.Schema, such as sea.Schema.plain(width, names), got {schema!r:.60}"
        )
    if schema is not None and schema.width != features.shape[1]:
        raise ValueError(
            f"schema names {schema.width:,} features, but there are {features.shape[1]:,}"
        )
    return features, targets, schema or Schema.plain(features.shape[1])


def as_matrix(name: str, table: ArrayLike) -> np.ndarray:
    """A private float64 copy with rows and columns, every entry finite."""
    if np.iscomplexobj(table):
        raise TypeError(f"{name} must be real numbers, got complex ones")
    try:
        matrix = np.array(table, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a table of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(
            f"{name} must have shape (rows, columns), neither of them 0, got {matrix.shape}"
        )
    checks.finite_table(name, matrix)
    return matrix
