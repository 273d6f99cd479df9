"""Reading a file of forecasts for `sea-jax combine`.

Unlike `read_table`, it keeps every row and every gap, and the columns that label the rows.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sea_jax.data.encoding.cells import Cells, separators_in
from sea_jax.data.formats import registry
from sea_jax.data.formats.source import Source
from sea_jax.data.names import Names
from sea_jax.data.notices import listed, tell
from sea_jax.data.options import Request
from sea_jax.data.raw import RawTable


class ForecastFile(NamedTuple):
    """A file's columns, by their roles. Rows are numbered from 0, and a gap is NaN."""

    labels: list[pd.Series]  # dates and text, as the file has them
    forecasts: pd.DataFrame
    targets: pd.Series


def read_forecasts(path: str, request: Request, index: str | None) -> ForecastFile:
    """Read the file. `index` names a column that labels the rows, whatever it holds."""
    try:
        source = Source(Path(path), request)
        raw = registry.read(source)
        if not isinstance(raw, RawTable):
            raise ValueError("it has no columns, but forecasts must come as a table")
        contents = _split(raw, source.request, index, source.notices)
    except ValueError as error:
        # The advice is worded for `read_table`, which has another way to keep a column of text.
        message = str(error).replace("--categorical", "--index")
        raise ValueError(f"{path}: {message}") from None
    tell(*source.notices)
    return contents


def _split(raw: RawTable, request: Request, index: str | None, notices: list[str]) -> ForecastFile:
    names = Names(raw.names)
    target, dropped, _ = names.chosen(request.target, request.rules)
    assert target is not None
    labelling = set()
    if index is not None:
        labelling.add(names.find(index, "--index"))
    if target in labelling:
        raise ValueError("--index and --target name the same column")
    if raw.layout.row_names and target != 0:
        labelling.add(0)

    kept = [position for position in range(len(raw.names)) if position not in dropped]
    columns = dict(zip(kept, raw.load(kept), strict=True))
    unlabelled = {key: column for key, column in columns.items() if key not in labelling}
    numbers = _numbers(unlabelled, request.rules.decimal, raw.layout.default_decimal)
    if target not in numbers:
        raise ValueError(f"the target column {raw.names[target]!r} holds no numbers")
    targets = pd.Series(numbers.pop(target), name=raw.names[target])

    if index is None and 0 in numbers and _counts_rows(numbers[0]):
        del numbers[0]
    others = [key for key in unlabelled if key not in numbers and key != target]
    if others:
        notices.append(
            f"Kept as labels, not forecasts: {listed(raw.names[key] for key in others)}."
        )
    if not numbers:
        raise ValueError("no column of forecasts is left. If there is one, check --delimiter")

    forecasts = np.column_stack(list(numbers.values()))
    return ForecastFile(
        labels=[
            columns[key].reset_index(drop=True) for key in kept if key in {*labelling, *others}
        ],
        forecasts=pd.DataFrame(forecasts, columns=[raw.names[key] for key in numbers]),
        targets=targets,
    )


def _numbers(
    columns: dict[int, pd.Series], decimal: str | None, default_decimal: str | None
) -> dict[int, np.ndarray]:
    """Return the values of the columns that hold numbers."""
    cells = {key: Cells(column, decimal, as_words=False) for key, column in columns.items()}
    separators = separators_in(cells.values())
    for column in cells.values():
        column.parse(decimal, separators, default_decimal)
    return {key: column.finite() for key, column in cells.items() if column.numbers is not None}


def _counts_rows(values: np.ndarray) -> bool:
    """Whether the values are whole numbers that rise by 1, as years and row numbers do."""
    return len(values) > 2 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())
