"""NumPy's .npy and .npz files. `registry.py` calls `recognise` and `read`.

The arrays of an .npz file stand side by side in one table. A vector is a column with the array's
name, and the columns of a matrix "X" are called "X_0", "X_1" and so on.
"""

import io
import math
import tokenize

import numpy as np
import pandas as pd

from sea_jax.data.formats import content
from sea_jax.data.formats.source import Source
from sea_jax.data.names import fold
from sea_jax.data.notices import listed
from sea_jax.data.raw import FrameTable

_NPY_SIGNATURE = b"\x93NUMPY"


def recognise(source: Source) -> bool:
    return source.data.startswith((_NPY_SIGNATURE, content.ZIP_SIGNATURE))


def read(source: Source) -> FrameTable:
    if source.data.startswith(_NPY_SIGNATURE):
        frame = _as_frame(_load_array(source.data))
    else:
        arrays = _load_archive(source.data)
        frame = _side_by_side(arrays)
        _suggest_target(source, _evident_target(arrays))
    return source.stored_table("NumPy data", frame)


def _load_array(data: bytes) -> np.ndarray:
    """Check an .npy file's header, and return its array in the machine's byte order."""
    stream = io.BytesIO(data)
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("it is NumPy data with a damaged header") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded: save plain numbers")
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError(f"it is cut short: it should hold an array of shape {shape}")
    array = np.load(io.BytesIO(data), allow_pickle=False)
    return array.astype(dtype.newbyteorder("="))


def _load_archive(data: bytes) -> dict[str, np.ndarray]:
    """Return an .npz file's arrays by name, and refuse any other zip archive."""
    arrays = {}
    with content.opened_zip(data) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise ValueError(
                f"it is a zip archive, of {listed(members, 3)}. That is not read: unpack it first"
            )
        for member in members:
            arrays[member.removesuffix(".npy")] = _load_array(archive.read(member))
    if "format" in arrays and ("indptr" in arrays or "row" in arrays):
        raise ValueError(
            "it is a sparse matrix saved by SciPy. That is not read: save it as LIBSVM"
        )
    return arrays


def _as_frame(array: np.ndarray) -> pd.DataFrame:
    if array.ndim not in (1, 2):
        raise ValueError(f"an array must have shape (rows, columns), got {array.shape}")
    return pd.DataFrame(array)


def _is_one_column(array: np.ndarray) -> bool:
    return array.shape[1:] in ((), (1,))


def _side_by_side(arrays: dict[str, np.ndarray]) -> pd.DataFrame:
    """Join the arrays into one frame. A single array gives its columns no names."""
    if len(arrays) == 1:
        (array,) = arrays.values()
        return _as_frame(array)

    shapes = {name: array.shape for name, array in arrays.items()}
    row_counts = {shape[:1] for shape in shapes.values()}
    if len(row_counts) != 1:
        raise ValueError(f"its arrays must have a row for each example, got {shapes}")

    parts = []
    for name, array in arrays.items():
        part = _as_frame(array)
        if _is_one_column(array):
            parts.append(part.set_axis([name], axis=1))
        else:
            parts.append(part.add_prefix(f"{name}_"))
    return pd.concat(parts, axis=1)


def _evident_target(arrays: dict[str, np.ndarray]) -> str | None:
    """Return the name of the array that holds the targets, if the file settles that by itself."""
    if len(arrays) == 1:
        return None
    candidates = [name for name, array in arrays.items() if _is_one_column(array)]
    if len(arrays) == 2 and len(candidates) == 2:
        # One feature has the shape (rows, 1). If the targets do too, only names tell them apart.
        flat = [name for name in candidates if arrays[name].ndim == 1]
        candidates = flat or [name for name in candidates if name.lower() == "y"]
    return candidates[0] if len(candidates) == 1 else None


def _suggest_target(source: Source, name: str | None) -> None:
    """Make `name` the target, unless the user chose one or training's had another name."""
    request = source.request
    if name is None or request.target is not None:
        return
    if request.like is None or fold(name) == fold(request.like.target):
        source.request = request._replace(target=name)
