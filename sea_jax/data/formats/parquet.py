"""Parquet files, read by pyarrow. `registry.py` calls `recognise` and `read`."""

import dataclasses
import io
import re

import pandas as pd

from sea_jax.data.formats import content
from sea_jax.data.formats.source import Source
from sea_jax.data.names import fold
from sea_jax.data.notices import listed, tell
from sea_jax.data.options import Request
from sea_jax.data.raw import FrameTable

_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x19]")
_BYTES_PER_CELL = 8


def recognise(source: Source) -> bool:
    # A header of text may begin with PAR1 too, but no control character follows it.
    head = source.data[:64]
    return head.startswith(b"PAR1") and bool(_CONTROL_CHARACTER.search(head))


def read(source: Source) -> FrameTable:
    frame = _load(source.data)
    frame, source.request = _without_index(frame, source.request)
    return source.stored_table("Parquet", frame)


def _load(data: bytes) -> pd.DataFrame:
    """Return the file's frame, unless its stated size is over the limit."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise ImportError(
            "reading Parquet needs pyarrow: install it, or sea-jax's 'parquet' extra"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        size = _BYTES_PER_CELL * file.metadata.num_rows * file.metadata.num_columns
        if size <= content.MOST_BYTES:
            return file.read(use_threads=False).to_pandas(use_threads=False)
    except (ArrowException, OSError, KeyError, ValueError) as error:
        raise ValueError(f"it is not valid Parquet: {error}") from None
    raise content.too_large(size)


def _without_index(frame: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, Request]:
    """Remove a stored index, which is no feature.

    A level that the target or training's schema names becomes a last column. A level that `drop`
    names is taken out of the request, since the encoder would find no such column.
    """
    column_names = set(map(fold, frame.columns))
    dropped_names = set(map(fold, request.rules.drop))
    wanted_names = set()
    if request.like is not None:
        wanted_names = {fold(column.name) for column in request.like.columns}
    if isinstance(request.target, str):
        wanted_names.add(fold(request.target))

    index = frame.index
    frame = frame.reset_index(drop=True)
    drop = request.rules.drop
    left_out = []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None:
            if values.dtype.kind not in "iu":  # Integers without a name only number the rows.
                left_out.append("(unnamed)")
        elif fold(name) in column_names:
            continue
        elif fold(name) in wanted_names:
            frame = frame.assign(**{str(name): values})
        elif fold(name) in dropped_names:
            drop = [other for other in drop if fold(other) != fold(name)]
        else:
            left_out.append(name)

    if left_out:
        tell(
            f"Left out the index {listed(left_out)}. "
            "To make it a feature, save the frame after reset_index()."
        )
    rules = dataclasses.replace(request.rules, drop=drop)
    return frame, request._replace(rules=rules)
