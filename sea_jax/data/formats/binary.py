"""Parquet and NumPy files."""

import io
import math
import re
import tokenize

import numpy as np
import pandas as pd

from sea_jax.data.formats import content
from sea_jax.data.options import listed


def is_parquet(data: bytes) -> bool:
    """A header of text may begin with PAR1 too, but no control character follows it."""
    return data.startswith(b"PAR1") and bool(re.search(rb"[\0-\x08\x0e-\x19]", data[:64]))


def is_numpy(data: bytes) -> bool:
    return data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def read_numpy(data: bytes) -> tuple[pd.DataFrame, str | None]:
    """The table, and its target column if an .npz settles that by itself."""
    if data.startswith(b"\x93NUMPY"):
        return _frame(_array(data)), None
    with content.opened_zip(data) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError(
                f"it is a zip archive, of {listed(archive.namelist(), 3)}. That is not read: unpack it first"
            )
        arrays = {
            name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()
        }
    if {"indptr", "format"} <= arrays.keys() or {"row", "format"} <= arrays.keys():
        raise ValueError(
            "it is a sparse matrix saved by SciPy. That is not read: save it as LIBSVM"
        )
    if len(arrays) == 1:
        return _frame(*arrays.values()), None
    if len({array.shape[:1] for array in arrays.values()}) != 1:
        raise ValueError(
            f"its arrays must have a row for each example, got { ({n: a.shape for n, a in arrays.items()}) }"
        )
    vectors = [name for name, array in arrays.items() if array.shape[1:] in ((), (1,))]
    parts = [
        _frame(a).set_axis([n], axis=1) if n in vectors else _frame(a).add_prefix(f"{n}_")
        for n, a in arrays.items()
    ]
    # One feature has the shape (rows, 1), and so may the targets; then only their names tell them apart.
    flat = [name for name in vectors if len(arrays) == 2 and arrays[name].ndim == 1]
    named = (
        [name for name in vectors if name.lower() == "y"] if len(arrays) == 2 and not flat else []
    )
    return pd.concat(parts, axis=1), next(
        (found[0] for found in (vectors, flat, named) if len(found) == 1), None
    )


def _array(data: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        read_header = (
            npy.read_array_header_1_0
            if npy.read_magic(stream) == (1, 0)
            else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("it is NumPy data with a damaged header") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded: save plain numbers")
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError(f"it is cut short: it should hold an array of shape {shape}")
    return np.load(io.BytesIO(data), allow_pickle=False).astype(dtype.newbyteorder("="))


def _frame(array: np.ndarray) -> pd.DataFrame:
    if array.ndim not in (1, 2):
        raise ValueError(f"an array must have shape (rows, columns), got {array.shape}")
    return pd.DataFrame(array)


def read_parquet(data: bytes) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise ImportError(
            "reading Parquet needs pyarrow: install it, or sea-jax's 'parquet' extra"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        if (size := 8 * file.metadata.num_rows * file.metadata.num_columns) <= content.MOST_BYTES:
            return file.read(use_threads=False).to_pandas(use_threads=False)
    except (ArrowException, OSError, KeyError, ValueError) as error:
        raise ValueError(f"it is not valid Parquet: {error}") from None
    raise content.too_large(size)
