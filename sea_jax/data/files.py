"""`read_data` and `read_table`, which read a data file of any supported format.

`formats` recognises the file by its content, never by its name, and returns its cells. `encoding`
makes numbers of those.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sea_jax._core import checks
from sea_jax.data.encoding import frames, sparse_encoder
from sea_jax.data.formats import registry
from sea_jax.data.formats.source import Source
from sea_jax.data.names import without_training_options
from sea_jax.data.notices import tell
from sea_jax.data.options import Framing, Request, Rules
from sea_jax.data.raw import RawEntries
from sea_jax.data.schema import MISSING_RULES, Schema, Table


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
    quotes: bool | None = None,
    sheet: str | int | None = None,
) -> "tuple[np.ndarray | scipy.sparse.csr_matrix, Any]":
    """Features of shape (rows, columns) and targets of shape (rows,), for `sea.envs.Dataset`.

    It reads CSV, TSV, Excel, Parquet, NumPy, ARFF, LIBSVM and Vowpal Wabbit's text, also
    compressed. A sparse file gives sparse features. A `DataNotice` tells what was encoded or left
    out. What is ambiguous raises a `ValueError` with the row, the column and the option that
    settles it; `--skip-footer` there is `skip_footer` here. A file whose rows have weights is
    refused, since only `read_table` can return those.

    Args:
        path: The file.
        target: The column to predict, by name or by position. If there is none, the targets are
            None.
        missing: "error", "drop" (the row), "mean" or "zero". A row without its target is always
            dropped.
        drop: Columns to leave out.
        categorical: Columns to encode as categories, whatever they look like.
        decimal: "." or ",".
        delimiter: One character, "tab" or "space".
        encoding: Any of Python's.
        header: Whether the table's first row names its columns.
        skip: Lines to ignore at the top, or rows of data in Parquet and NumPy.
        skip_footer: Rows to ignore at the end.
        quotes: Whether quotation marks enclose cells. By default they do, unless they seem to
            swallow rows.
        sheet: A workbook's sheet, by name or by position. By default, the first with the target's
            name.

    >>> with open("houses.csv", "w") as file:
    ...     print("Area;Price", "51,5;200", "80;310", sep="\\n", file=file)
    >>> features, targets = sea.read_data("houses.csv", target="price")
    >>> features.tolist(), targets.tolist()
    ([[51.5], [80.0]], [200.0, 310.0])
    """
    checks.choice("missing", missing, MISSING_RULES)
    table = read_table(
        path,
        target,
        missing=missing,
        drop=drop,
        categorical=categorical,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        skip=skip,
        skip_footer=skip_footer,
        quotes=quotes,
        sheet=sheet,
    )
    if table.weights is not None:
        raise ValueError(
            f"{path}: its rows have weights, which read_data cannot return. Use `sea-jax fit`, "
            "or pass read_table(...).weights to an estimator as sample_weight"
        )
    return table.features, table.targets


def read_table(
    path: str | os.PathLike[str],
    target: str | int | None = None,
    *,
    like: Schema | None = None,
    missing: str | None = None,
    drop: Sequence[str] = (),
    categorical: Sequence[str] = (),
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    skip_footer: int = 0,
    quotes: bool | None = None,
    sheet: str | int | None = None,
) -> Table:
    """What `read_data` reads, as a `Table`, with the features' names and the rows' weights.

    With `like`, the file holds new rows, and they are encoded as the training file's were. Columns
    are matched by name, or by position where there are no names. The target may be absent or blank.

    Args:
        path: The file.
        target: The column to predict. With `like`, it is needed only if the column has another name
            than in training.
        like: The `schema` of the training file's table.
        missing: By default "error", or with `like` the rule of training. "mean" is then training's
            mean.

    The other arguments are those of `read_data`.

    >>> import pathlib, warnings
    >>> _ = pathlib.Path("train.csv").write_text("area,lift,price\\n50,no,200\\n80,yes,310\\n")
    >>> _ = pathlib.Path("new.csv").write_text("Lift;Area\\nyes;64,5\\n")
    >>> with warnings.catch_warnings(action="ignore", category=sea.DataNotice):
    ...     schema = sea.read_table("train.csv", "price").schema
    >>> schema.names, sea.read_table("new.csv", like=schema).features.tolist()
    (('area', 'lift=yes'), [[64.5, 1.0]])
    """
    if not isinstance(like, Schema | None):
        raise TypeError(
            f"like must be a Schema, such as read_table(...).schema, got a {type(like).__name__}"
        )
    if missing is None:
        missing = like.missing if like else "error"
    rules = Rules(
        missing=missing,
        decimal=decimal,
        drop=_as_list(drop),
        categorical=_as_list(categorical),
    )
    framing = Framing(
        skip=checks.count("skip", skip, least=0),
        skip_footer=checks.count("skip_footer", skip_footer, least=0),
        delimiter=delimiter,
        header=_as_flag(header),
        quotes=_as_flag(quotes),
        sheet=sheet,
    )
    request = Request(target=target, like=like, rules=rules, framing=framing, encoding=encoding)
    try:
        return _read(Path(path), request)
    except ValueError as error:
        # The messages of both rooms are worded to follow the path: "data.csv: it holds no rows".
        raise ValueError(f"{path}: {error}") from None


def _read(path: Path, request: Request) -> Table:
    """Read the file's cells, encode them, and tell the user what was noticed."""
    if request.like is not None:
        request = without_training_options(request, request.like)
    source = Source(path, request)
    raw = registry.read(source)

    request = source.request  # The reader may have amended it.
    if isinstance(raw, RawEntries):
        table = sparse_encoder.encode(raw, request.like, request.rules.missing, source.notices)
    else:
        table = frames.encode_table(
            raw, request.target, request.like, request.rules, source.notices
        )
    tell(*source.notices)
    return table


def _as_list(columns: str | int | Sequence[str | int]) -> list[str | int]:
    """Accept one column in place of a list of them."""
    if isinstance(columns, str | int):
        return [columns]
    return list(columns)


def _as_flag(flag: object) -> bool | None:
    return None if flag is None else bool(flag)
