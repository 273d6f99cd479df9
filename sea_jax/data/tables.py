"""Turning the features that a user passes into checked arrays.

`envs.Dataset` calls `as_examples`, which takes an array, a sparse matrix, a data frame or a
`Table`. Other environments and models call `as_matrix` and `as_frame`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax.data.encoding import frames
from sea_jax.data.schema import Schema, Table
from sea_jax.data.sparse import SparseRows


def as_frame(table: Any) -> Any:
    """Return any kind of data frame as a pandas frame, and None for anything else."""
    if isinstance(table, SparseRows) or not hasattr(table, "columns"):
        return None
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    return table.to_pandas()  # Polars and Arrow


def as_examples(
    table: Any, targets: Any, schema: Schema | None
) -> tuple[np.ndarray | SparseRows, Any, Schema]:
    """Check a data set's features, and find its targets and its schema.

    Args:
        table: An array, a SciPy sparse matrix, `SparseRows`, a data frame or a `Table`.
        targets: The targets. With a frame it may be a column's name, and with a `Table` None.
        schema: The features' names, or None. A frame or a `Table` replaces it with its own.

    Returns:
        The features, of shape (rows, columns); the targets, not yet checked; and the schema.
    """
    frame = as_frame(table)
    if frame is not None:
        _check_same_index(frame, targets)
        if isinstance(targets, str):
            table = frames.encode(frame, target=targets)
            targets = None
        else:
            table = frames.encode(frame)

    if isinstance(table, Table):
        if table.weights is not None:
            raise ValueError(
                "the table's rows have weights, which a Dataset cannot use. Use `sea-jax fit`, "
                "or pass table.weights to an estimator as sample_weight"
            )
        if targets is None:
            targets = table.targets
        schema = table.schema
        table = table.features
    if targets is None:
        raise TypeError(
            "targets is required, unless features is a Table that was read with a target"
        )

    features = _as_features(table)
    return features, targets, _checked_schema(schema, width=features.shape[1])


def _check_same_index(frame: Any, targets: Any) -> None:
    """Rows are paired by position, which would be wrong for a series in another order."""
    import pandas as pd

    if not isinstance(targets, pd.Series) or len(targets) != len(frame):
        return
    if not targets.index.equals(frame.index):
        raise ValueError(
            "features and targets have different indexes: align them, or pass targets.to_numpy()"
        )


def _as_features(table: Any) -> np.ndarray | SparseRows:
    if hasattr(table, "tocsr"):
        return SparseRows.from_scipy("features", table)
    if isinstance(table, SparseRows):
        return table
    return as_matrix("features", table)


def _checked_schema(schema: Schema | None, width: int) -> Schema:
    if schema is None:
        return Schema.plain(width)
    if not isinstance(schema, Schema):
        raise TypeError(
            "schema must be a sea.Schema, such as sea.Schema.plain(width, names), "
            f"got {schema!r:.60}"
        )
    if schema.width != width:
        raise ValueError(f"schema names {schema.width:,} features, but there are {width:,}")
    return schema


def as_matrix(name: str, table: ArrayLike) -> np.ndarray:
    """Return a finite float64 copy of shape (rows, columns). Errors call the table `name`."""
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
