"""What the commands print and save."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli import say
from sea_jax.results import archive, caveats, files, statistics, table, weights
from sea_jax.results.caveats import Caveat
from sea_jax.results.curves import summed
from sea_jax.results.result import distinct_runs, means_of, models

if TYPE_CHECKING:  # Matplotlib is slow to import, so only a run that plots does so
    from matplotlib.figure import Figure

_ALSO = ("path_length", "movement")  # the optional curves that JSON reports
_MOST_WEIGHTS = 1000  # features whose weights it reports
TABLES = (".csv", ".tsv", ".json")


def check_paths(plot: str | None, out: str | None = None, source: str | None = None) -> None:
    """Before the run, so that its results are not lost to a typing mistake."""
    for path in map(Path, filter(None, (plot, out))):
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(
                f"cannot write {path}: it must be a file in a folder that exists and is writable"
            )
    paths = [Path(path).resolve() for path in filter(None, (plot, out, source))]
    if len(set(paths)) < len(paths):
        raise ValueError("the data, --out and --plot must be different files")
    if plot is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        checks.choice(
            "the ending of --plot", _format(plot), FigureCanvasBase.get_supported_filetypes()
        )


def check_ending(out: str | None) -> None:
    """Of the result's file."""
    ending = Path(out or "").suffix.lower()
    if ending in files.OTHER_FORMATS and ending != ".json":
        raise ValueError(
            f"--out cannot write {ending}: end the name in .npz (the whole result), .csv or .json"
        )
    if ending not in ("", ".npz", ".csv", ".json"):
        say(f"{out} will be a NumPy .npz archive, whatever its name.")


def save(results: sea.Comparison | sea.Sweep, path: str) -> None:
    if Path(path).suffix.lower() == ".json":
        archive.replace(path, lambda file: file.write(f"{as_json(results)}\n".encode()))
    else:
        sea.save(results, path)


def cells_of(results: sea.Result | sea.Comparison | sea.Sweep) -> dict[tuple, sea.Result]:
    """By the learner's name, and then any swept values."""
    if isinstance(results, sea.Result):
        return {(results.config["learner"]["type"],): results}
    return (
        results.cells
        if isinstance(results, sea.Sweep)
        else {(name,): result for name, result in results.items()}
    )


def doubts(result: sea.Result) -> list[str]:
    """Its notes and problems, less those that are about its regret alone."""
    of_regret = [
        text
        for caveat, text in caveats.find(result).items()
        if caveat in (Caveat.GAP, Caveat.LIMITED)
    ]
    return [line for line in (*result.notes, *result.problems()) if line not in of_regret]


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower() or "png"


def save_figure(figure: "Figure", path: str) -> None:
    archive.replace(path, lambda file: figure.savefig(file, format=_format(path), dpi=120))


def save_plot(results: sea.Comparison | sea.Sweep, title: str, path: str) -> None:
    from matplotlib.figure import Figure

    first = next(iter(cells_of(results).values()))
    extras = [*means_of(first)[-1:], *["interval_regret"] * ("interval_regret" in first.recorded)]
    panels = 1 + len(extras)
    figure = Figure(figsize=(7 * panels, 4.5), layout="constrained")
    ax, *others = figure.subplots(1, panels, squeeze=False)[0]
    for panel, curve in zip([ax, *others], ["regret", *extras], strict=True):
        if curve == "interval_regret":
            sea.plots.intervals(results, panel)
        elif isinstance(results, sea.Sweep):
            sea.plots.sweep(results, panel, curve)
        else:
            sea.plots.regret(results, panel, curve)
    ax.set_title(table.plain(title), parse_math=False)
    save_figure(figure, path)


def as_text(results: sea.Comparison | sea.Sweep, title: str) -> str:
    return printable(f"{table.plain(title)}\n{results}")


def printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _numbers(values: np.ndarray) -> Any:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def _intervals(result: sea.Result, runs: np.ndarray) -> dict[str, Any]:
    regret = _numbers(result.interval_regret[runs].mean(axis=0))
    return {
        "lengths": result.interval_lengths.tolist(),
        "regret": regret,
        "exact": result.interval_exact.tolist(),
    }


def as_json(results: sea.Comparison | sea.Sweep) -> str:
    """Final means over seeds. In a sweep they are nested lists, one level for each axis."""
    cells = cells_of(results)
    shape = (
        [len(values) for values in results.axes.values()] if isinstance(results, sea.Sweep) else []
    )
    learners: dict[str, Any] = {}
    for name in dict.fromkeys(key[0] for key in cells):
        own = [result for key, result in cells.items() if key[0] == name]
        entry = learners.setdefault(name, {})
        runs = distinct_runs(*own)
        for curve in [name for name in summed(_ALSO).values() if name in own[0].curves] + means_of(
            own[0]
        ):
            final = np.stack([result.curve(curve)[runs, -1] for result in own], axis=1).reshape(
                -1, *shape
            )
            mean, low, high = map(_numbers, statistics.interval(final))
            entry |= {curve: mean, f"{curve}_interval": [low, high]}
        if "interval_regret" in own[0].recorded:
            each = np.empty(len(own), object)
            each[:] = [_intervals(result, runs) for result in own]
            entry["intervals"] = each.reshape(shape).tolist()
        for model in models({} if shape else {name: own[0]}).values():
            entry["weights"] = weights.by_name(model, _MOST_WEIGHTS)
        counts = {
            flag.name: sum(int(np.count_nonzero(r.status & int(flag))) for r in own)
            for flag in sea.Status
        }
        entry["status"] = {flag: count for flag, count in counts.items() if count}
        gap = max(result.comparator_gap.max() for result in own)
        entry["comparator_gap"] = float(gap) if np.isfinite(gap) else None
        entry["ranked"] = all(map(caveats.is_ranked, own))
        entry["notes"] = list(dict.fromkeys(note for result in own for note in result.notes))
    first = next(iter(cells.values()))
    notes = list(dict.fromkeys(note for result in cells.values() for note in result.notes))
    report = {
        "learners": learners,
        "rounds": int(first.rounds[-1]),
        "seeds": len(first.seeds),
        "notes": notes,
    }
    if coding := first._coding:
        firsts = [result for key, result in cells.items() if key[0] == next(iter(learners))]
        report["constant"] = {
            name: _numbers(np.reshape([result.curves[curve][0, -1] for result in firsts], shape))
            for name in means_of(first)
            if (curve := f"constant_{name}") in first.curves
        }
        positive = coding.classes[1] if coding.classes and coding.loss != "softmax" else None
        report |= {"loss": coding.loss, "classes": coding.classes, "positive": positive}
    return json.dumps(
        report | ({"sweep": results.axes} if isinstance(results, sea.Sweep) else {}),
        indent=2,
        allow_nan=False,
    )
