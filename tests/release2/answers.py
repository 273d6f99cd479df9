"""The release's answers as plain data: how they are written down, found again, and compared with
today's.
"""

import contextlib
import json
import math
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import sea_jax as sea

STORED = Path(__file__).parent / "stored"


def released(topic):
    """What the release answered."""
    return json.loads((STORED / f"{topic}.json").read_text())


def unpacked(topic, tmp_path_factory):
    """A new folder with the topic's files."""
    folder = tmp_path_factory.mktemp(topic)
    with zipfile.ZipFile(STORED / f"{topic}.zip") as archive:
        archive.extractall(folder)
    return folder


def plain(value):
    """As JSON can hold it. An array keeps its dtype, and a sparse matrix its format."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.Series):
        return {"index": value.index.tolist(), "values": value.tolist()}
    if isinstance(value, pd.DataFrame):
        return {"index": value.index.tolist(), "columns": plain(value.to_dict("list"))}
    if sparse.issparse(value):
        return {"sparse": type(value).__name__} | plain(value.toarray())
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "dtype"):
        dtype = "str" if value.dtype.kind == "U" else value.dtype.name
        return {"dtype": dtype, "values": value.tolist()}
    return value


def assert_kept(now, then, rtol=0.0, atol=0.0, path=""):
    """Today's answer says all that the release's did. A dict may have gained keys."""
    if isinstance(then, dict):
        assert isinstance(now, dict), f"{path} was a dict, and is {now!r}"
        for key, item in then.items():
            assert key in now, f"{path}/{key} is gone"
            assert_kept(now[key], item, rtol, atol, f"{path}/{key}")
    elif isinstance(then, list):
        assert isinstance(now, list) and len(now) == len(then), (
            f"{path} was {then!r}, and is {now!r}"
        )
        for index, item in enumerate(then):
            assert_kept(now[index], item, rtol, atol, f"{path}/{index}")
    else:
        assert _is_same(now, then, rtol, atol), f"{path} was {then!r}, and is {now!r}"


def _is_same(now, then, rtol, atol):
    if type(now) is not type(then):
        return False
    if not isinstance(then, float):
        return now == then
    if math.isnan(then):
        return math.isnan(now)
    return math.isclose(now, then, rel_tol=rtol, abs_tol=atol)


@contextlib.contextmanager
def notices():
    """Gives a list, which holds the text of each `DataNotice` once the block ends.

    Other warnings are errors.
    """
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", sea.DataNotice)
        yield texts
    texts.extend(str(warning.message) for warning in caught)


def cells(results):
    """The results in a result, a comparison or a sweep, by name."""
    if isinstance(results, sea.Result):
        return {"result": results}
    if isinstance(results, sea.Sweep):
        return {" ".join(map(str, key)): result for key, result in results.cells.items()}
    return dict(results)


_FIELDS = (
    "rounds",
    "seeds",
    "x0",
    "decision",
    "status",
    "comparator",
    "limited",
    "comparator_gap",
    "idle_loss",
    "rounds_outside",
    "curves",
    "accuracy",
    "recorded",
)


def numbers(results):
    """All that each result holds, but for its notes and its config."""
    return {
        name: {field: plain(getattr(result, field)) for field in _FIELDS}
        for name, result in cells(results).items()
    }
