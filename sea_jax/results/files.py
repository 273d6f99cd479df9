"""Saving and loading results. docs/results.md describes the format."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sea_jax.data.coding import Coding
from sea_jax.results import archive, table
from sea_jax.results.archive import Source
from sea_jax.results.comparison import Comparison
from sea_jax.results.result import LATER, Result
from sea_jax.results.sweep import Sweep
from sea_jax.status import SimulationWarning

_ARRAYS = ("rounds", "seeds", "x0", "decision", "status", "comparator", "limited")
_ENDINGS = """
.json .jsonl .yaml .yml .toml .xml .html .htm .md .txt .tex .tsv .tab .xlsx .xls .ods .parquet .feather .arrow
.arff .npy .pkl .pickle .joblib .h5 .hdf5 .nc .mat .rds .db .sqlite .onnx .pt .gz .bz2 .xz .zst .tar .png .jpg
.jpeg .svg .pdf
"""
OTHER_FORMATS = frozenset(_ENDINGS.split())
"""Endings that would promise a format that `save` does not write."""


def save(results: Result | Comparison | Sweep, path: Source) -> None:
    """Save what `simulate`, `compare` or `sweep` returned, with every array and all that is needed to repeat it.

    An existing file is replaced only once the new one is whole. A name ending in ".csv" exports the tidy
    frame instead, one row for each seed and checkpoint, which `load` does not read.

    >>> sea.save(sea.simulate(sea.KT(1.5), sea.envs.Target(), rounds=100, seeds=8), "run.npz")
    """
    header: archive.Header
    if isinstance(results, Result):
        header, cells = {"kind": "result"}, {(): results}
    elif isinstance(results, Comparison):
        header, cells = (
            {"kind": "comparison"},
            {(name,): result for name, result in results.items()},
        )  # type: ignore[misc]
    elif isinstance(results, Sweep):
        header, cells = {"kind": "sweep", "axes": results.axes}, results.cells
    else:
        raise TypeError(
            f"results must be a Result, a Comparison or a Sweep, got {type(results).__name__}"
        )
    if Path(path).suffix.lower() == ".csv":
        return _export(results, path)
    if Path(path).suffix.lower() in OTHER_FORMATS:
        text = f"{path} is saved as a NumPy .npz archive, whatever its name. To export a table, end it in .csv."
        warnings.warn(text, SimulationWarning, stacklevel=2)
    arrays: dict[str, np.ndarray] = {}
    codings = list(dict.fromkeys(result._coding for result in cells.values() if result._coding))
    header |= {"results": [], "codings": [coding.to_json() for coding in codings]}
    for index, (key, result) in enumerate(cells.items()):
        # A curve that all seeds share is stored once.
        curves = {
            name: curve[0] if curve.strides[0] == 0 else curve
            for name, curve in result.curves.items()
        }
        groups = {
            "": {name: getattr(result, name) for name in (*_ARRAYS, *LATER)},
            "curves/": curves,
            "recorded/": result.recorded,
        }
        arrays |= {
            f"{index}/{group}{name}": array
            for group, named in groups.items()
            for name, array in named.items()
        }
        header["results"].append(
            {
                "key": key,
                "config": result.config,
                "accuracy": result.accuracy,
                "notes": result.notes,
            }
            | ({"coding": codings.index(result._coding)} if result._coding else {})
        )
    archive.write(path, header, arrays)


def load(path: Source) -> Any:
    """The `Result`, `Comparison` or `Sweep` that `save` wrote, with the same shapes and bits. It runs no code.

    >>> sea.save(sea.simulate(sea.KT(1.5), sea.envs.Target(), rounds=100, seeds=8), "run.npz")
    >>> sea.load("run.npz").config["learner"]["lipschitz"]
    1.5
    """
    header, arrays = archive.read(path)
    if header.get("kind") not in ("result", "comparison", "sweep"):
        raise ValueError(f"{path} holds a {header.get('kind')}, not a result")
    groups: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for name, array in arrays.items():
        index, group, member = (name + "//").split("/", 2)
        groups.setdefault((index, group), {})[member.removesuffix("//")] = array
    cells = {}
    try:
        codings = [Coding.from_json(saved) for saved in header.get("codings", ())]
        for number, entry in enumerate(header["results"]):
            fields = {name: arrays[f"{number}/{name}"] for name in _ARRAYS}
            fields |= {name: arrays[key] for name in LATER if (key := f"{number}/{name}") in arrays}
            shape = len(fields["seeds"]), len(fields["rounds"])
            curves = groups[str(number), "curves"]
            cells[tuple(entry["key"])] = Result(
                **fields,
                curves={
                    name: c if c.ndim == 2 else np.broadcast_to(c, shape)
                    for name, c in curves.items()
                },
                recorded=groups.get((str(number), "recorded"), {}),
                accuracy=entry["accuracy"],
                notes=tuple(entry["notes"]),
                config=entry["config"],
                _coding=codings[entry["coding"]] if "coding" in entry else None,
            )
    except KeyError as error:
        raise archive.Damaged(f"{path} is damaged: it lacks {error}") from None
    if header["kind"] == "sweep":
        return Sweep({name: tuple(values) for name, values in header["axes"].items()}, cells)
    return (
        cells[()]
        if header["kind"] == "result"
        else Comparison({name: r for (name,), r in cells.items()})
    )


def _export(results: Result | Comparison | Sweep, path: Source) -> None:
    def text(name: str) -> str:
        """A spreadsheet would run a cell that starts like a formula."""
        return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + table.plain(name)

    frame = results.to_frame().rename(columns=text)
    if "learner" in frame:
        frame["learner"] = frame["learner"].map(
            {name: text(name) for name in frame["learner"].unique()}
        )
    archive.replace(path, lambda file: frame.to_csv(file, index=False, na_rep="NaN"))
