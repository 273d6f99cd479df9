"""Reading a data file of any supported kind. The kind is told by the content, never by the name."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sea_jax import _checks
from sea_jax.data import binary, content, delimited, frames, libsvm


def read_data(
    path: str | os.PathLike[str],
    target: str | int | None = None,
    *,
    missing: str = "error",
    drop: Sequence[str] = (),
    categorical: Sequence[str] = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    skip_footer: int = 0,
) -> "tuple[np.ndarray | scipy.sparse.csr_matrix, Any]":
    """Features of shape (rows, columns) and targets of shape (rows,), for `sea.envs.Dataset`.

    It reads CSV, TSV, Parquet, NumPy and LIBSVM (kept sparse), also compressed. A `DataNotice` tells what was
    encoded or left out. What is ambiguous raises a `ValueError` with the row, the column and the option that
    settles it; `--skip-footer` there is `skip_footer` here.

    Args:
        path: The file.
        target: The column to predict, by name or by position. If there is none, the targets are None.
        missing: "error", "drop" (the row), "mean" or "zero". A row without its target is always dropped.
        drop: Columns to leave out.
        categorical: Columns to encode as categories, whatever they look like.
        decimal: "." or ",".
        delimiter: One character, "tab" or "space".
        encoding: Any of Python's.
        header: Whether the table's first row names its columns.
        skip: Lines to ignore at the top.
        skip_footer: Rows to ignore at the end.

    >>> with open("houses.csv", "w") as file:
    ...     print("Area;Price", "51,5;200", "80;310", sep="\\n", file=file)
    >>> features, targets = sea.read_data("houses.csv", target="price")
    >>> features.tolist(), targets.tolist()
    ([[51.5], [80.0]], [200.0, 310.0])
    """
    drop, categorical = ([names] if isinstance(names, str) else names for names in (drop, categorical))
    rules = frames.Rules(missing, decimal, drop, categorical)
    skip, skip_footer = _checks.count("skip", skip, least=0), _checks.count("skip_footer", skip_footer, least=0)
    try:
        data = content.read_bytes(Path(path))
        if data.startswith(binary.MAGIC):
            frame, target = binary.read_binary(data, target)
        elif libsvm.is_libsvm(text := content.decode(data, encoding)) and delimiter is None:
            if drop or categorical or str(target).lower() not in ("none", "0", "label", "target", "y"):
                raise ValueError(
                    "it is LIBSVM, whose target comes first and whose columns have no names to choose by"
                )
            return libsvm.read_libsvm(text)
        else:
            frame, delimiter = delimited.read_table(text, target, delimiter, header, skip, skip_footer)
            # Semicolons are the sign of a country where 1.234 may be a thousand and more.
            rules = dataclasses.replace(rules, usual_decimal=None if delimiter == ";" else ".")
        return frames.encode(frame, target, rules)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
