"""`save` and `load`, for results, comparisons, sweeps, games and worst cases.

Each is saved as one archive that holds a list of results. The header has an entry for each
result, with its key, configuration and notes. The arrays of result number i are named:

    i/<field>           A field of `Result`, such as "0/seeds".
    i/curves/<name>     A curve.
    i/recorded/<name>   An array that `record=` asked for.

docs/results.md describes the format for users.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sea_jax.data.coding import Coding
from sea_jax.results import archive, table, worst_case
from sea_jax.results.archive import Arrays, Header, Source
from sea_jax.results.comparison import Comparison
from sea_jax.results.game import Game
from sea_jax.results.result import LATER, Result
from sea_jax.results.sweep import Sweep
from sea_jax.results.worst_case import WorstCase
from sea_jax.status import SimulationWarning

# The array fields of `Result` that every file has. Only the first release's lack those of `LATER`.
_REQUIRED_FIELDS = ("rounds", "seeds", "x0", "decision", "status", "comparator", "limited")

_OTHER_ENDINGS = """
.json .jsonl .yaml .yml .toml .xml .html .htm .md .txt .tex .tsv .tab .xlsx .xls .ods .parquet
.feather .arrow .arff .npy .pkl .pickle .joblib .h5 .hdf5 .nc .mat .rds .db .sqlite .onnx .pt .gz
.bz2 .xz .zst .tar .png .jpg .jpeg .svg .pdf
"""
OTHER_FORMATS = frozenset(_OTHER_ENDINGS.split())
"""The endings of file names that would promise a format that `save` does not write."""

# The key is () for a lone result, (learner,) in a comparison, and (learner, *values) in a sweep.
_ResultsByKey = dict[tuple[Any, ...], Result]


def save(results: Result | Comparison | Sweep | WorstCase, path: Source) -> None:
    """Save what `simulate`, `compare`, `sweep`, `play` or `worst_case` returned.

    The file has every array, and all that is needed to repeat the run. An existing file is replaced
    only once the new one is whole.

    A name ending in ".csv" exports the tidy frame instead, with one row for each seed and
    checkpoint. `load` does not read that.

    >>> sea.save(sea.simulate(sea.KT(1.5), sea.envs.Target(), rounds=100, seeds=8), "run.npz")
    """
    header, results_by_key = _take_apart(results)
    ending = Path(path).suffix.lower()
    if ending == ".csv":
        _export_csv(results, path)
        return
    if ending in OTHER_FORMATS:
        message = (
            f"{path} is saved as a NumPy .npz archive, whatever its name. To export a table, end "
            "it in .csv."
        )
        warnings.warn(message, SimulationWarning, stacklevel=2)

    codings = _distinct_codings(results_by_key)
    header["results"] = []
    header["codings"] = [coding.to_json() for coding in codings]
    arrays: Arrays = {}
    if isinstance(results, WorstCase):
        header["search"], arrays = worst_case.to_saved(results)
    for index, (key, result) in enumerate(results_by_key.items()):
        header["results"].append(_header_entry(key, result, codings))
        arrays |= _arrays_to_save(result, prefix=f"{index}/")
    archive.write(path, header, arrays)


def _take_apart(results: Result | Comparison | Sweep | WorstCase) -> tuple[Header, _ResultsByKey]:
    """Return the header entries that say what kind of object this is, and the results in it."""
    if isinstance(results, Result):
        return {"kind": "result"}, {(): results}
    if isinstance(results, Comparison):
        kind = "game" if isinstance(results, Game) else "comparison"
        return {"kind": kind}, {(name,): result for name, result in results.items()}
    if isinstance(results, WorstCase):
        return {"kind": "worst case"}, {(): results.result}
    if isinstance(results, Sweep):
        return {"kind": "sweep", "axes": results.axes}, results.cells
    raise TypeError(
        f"results must be a Result, a Comparison, a Sweep, a Game or a WorstCase, got "
        f"{type(results).__name__}"
    )


def _distinct_codings(results_by_key: _ResultsByKey) -> list[Coding]:
    """Return each coding once. Results on the same data share theirs, so it is stored once."""
    codings = [result._coding for result in results_by_key.values() if result._coding]
    return list(dict.fromkeys(codings))


def _header_entry(key: tuple[Any, ...], result: Result, codings: list[Coding]) -> Header:
    entry: Header = {
        "key": key,
        "config": result.config,
        "accuracy": result.accuracy,
        "notes": result.notes,
    }
    if result._coding:
        entry["coding"] = codings.index(result._coding)
    return entry


def _arrays_to_save(result: Result, prefix: str) -> Arrays:
    arrays = {}
    for name in (*_REQUIRED_FIELDS, *LATER):
        arrays[f"{prefix}{name}"] = getattr(result, name)
    for name, curve in result.curves.items():
        # A curve that all seeds share is one row that has been broadcast, and is stored as that.
        is_shared = curve.strides[0] == 0
        arrays[f"{prefix}curves/{name}"] = curve[0] if is_shared else curve
    for name, array in result.recorded.items():
        arrays[f"{prefix}recorded/{name}"] = array
    return arrays


def load(path: Source) -> Any:
    """Return the `Result`, `Comparison`, `Sweep`, `Game` or `WorstCase` that `save` wrote.

    Its arrays have the same shapes and bits as before. Loading runs no code from the file.

    >>> sea.save(sea.simulate(sea.KT(1.5), sea.envs.Target(), rounds=100, seeds=8), "run.npz")
    >>> sea.load("run.npz").config["learner"]["lipschitz"]
    1.5
    """
    header, arrays = archive.read(path)
    kind = header.get("kind")
    if kind == "model":
        raise ValueError(f"{path} holds a model that `sea-jax fit` saved: use sea.load_model")
    if kind not in ("result", "comparison", "sweep", "game", "worst case"):
        raise ValueError(f"{path} holds a {kind}, not a result")
    try:
        results_by_key = _load_results(header, arrays)
        if kind == "worst case":
            return worst_case.from_saved(header["search"], arrays, results_by_key[()])
    except KeyError as error:
        raise archive.Damaged(f"{path} is damaged: it lacks {error}") from None

    if kind == "result":
        return results_by_key[()]
    if kind in ("comparison", "game"):
        cls = Game if kind == "game" else Comparison
        return cls({name: result for (name,), result in results_by_key.items()})
    axes = {name: tuple(values) for name, values in header["axes"].items()}
    return Sweep(axes, results_by_key)


def _load_results(header: Header, arrays: Arrays) -> _ResultsByKey:
    """Build every result of an archive. Raise `KeyError` if a part is missing."""
    codings = [Coding.from_json(saved) for saved in header.get("codings", ())]
    groups = _grouped(arrays)
    results_by_key = {}
    for index, entry in enumerate(header["results"]):
        fields = _load_fields(arrays, prefix=f"{index}/")
        curve_shape = (len(fields["seeds"]), len(fields["rounds"]))
        curves = {}
        for name, curve in groups[str(index), "curves"].items():
            curves[name] = curve if curve.ndim == 2 else np.broadcast_to(curve, curve_shape)
        results_by_key[tuple(entry["key"])] = Result(
            **fields,
            curves=curves,
            recorded=groups.get((str(index), "recorded"), {}),
            accuracy=entry["accuracy"],
            notes=tuple(entry["notes"]),
            config=entry["config"],
            _coding=codings[entry["coding"]] if "coding" in entry else None,
        )
    return results_by_key


def _grouped(arrays: Arrays) -> dict[tuple[str, str], Arrays]:
    """Collect the arrays named "<index>/<group>/<name>" into a dict for each index and group."""
    groups: dict[tuple[str, str], Arrays] = {}
    for full_name, array in arrays.items():
        parts = full_name.split("/", maxsplit=2)  # the last part may have slashes of its own
        if len(parts) == 3:
            index, group, name = parts
            groups.setdefault((index, group), {})[name] = array
    return groups


def _load_fields(arrays: Arrays, prefix: str) -> Arrays:
    fields = {name: arrays[prefix + name] for name in _REQUIRED_FIELDS}
    for name in LATER:
        if prefix + name in arrays:
            fields[name] = arrays[prefix + name]
    return fields


def _export_csv(results: Result | Comparison | Sweep | WorstCase, path: Source) -> None:
    frame = table.safe_for_spreadsheets(results.to_frame())
    archive.replace(path, lambda file: frame.to_csv(file, index=False, na_rep="NaN"))
