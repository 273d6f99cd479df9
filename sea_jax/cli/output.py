"""What the commands print and save: tables, JSON, result files and figures.

A command calls `check_paths` and `check_ending` before it starts, so that its results are not lost
to a typing mistake. Afterwards it prints `as_text` or `as_json`, and calls `save` and `save_plot`.
"""

import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli.messages import say
from sea_jax.results import archive, caveats, files, statistics, table, weights
from sea_jax.results.caveats import Caveat
from sea_jax.results.curves import RECORDS, summed
from sea_jax.results.result import distinct_runs, means_of, models

if TYPE_CHECKING:  # Matplotlib is slow to import, so only a run that plots does so
    from matplotlib.figure import Figure

TABLES = (".csv", ".tsv", ".json")
"""The endings of the files that `predict`, `weights` and `combine` can write."""

MOST_WEIGHTS_IN_JSON = 1000  # features whose weights are reported
_CAVEATS_ABOUT_REGRET = (Caveat.GAP, Caveat.LIMITED)
_PANEL_WIDTH = 7  # inches
_PANEL_HEIGHT = 4.5
_DOTS_PER_INCH = 120


# Checks before a run.


def check_paths(plot: str | None, out: str | None = None, source: str | None = None) -> None:
    """Check that `plot` and `out` can be written, and would overwrite no other of the three.

    Args:
        plot: The figure's file, whose ending must be a format that Matplotlib writes.
        out: The result's file.
        source: A file that the command reads.
    """
    for path in [Path(name) for name in (plot, out) if name]:
        is_folder_writable = path.parent.is_dir() and os.access(path.parent, os.W_OK)
        if path.is_dir() or not is_folder_writable:
            raise ValueError(
                f"cannot write {path}: it must be a file in a folder that exists and is writable"
            )

    resolved = [Path(name).resolve() for name in (plot, out, source) if name]
    if len(set(resolved)) < len(resolved):
        raise ValueError("the data, --out and --plot must be different files")

    if plot is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        formats = FigureCanvasBase.get_supported_filetypes()
        checks.choice("the ending of --plot", _image_format(plot), formats)


def check_ending(out: str | None) -> None:
    """Refuse a result's file name that promises another format, and remark on an unknown one."""
    ending = Path(out or "").suffix.lower()
    if ending in files.OTHER_FORMATS and ending != ".json":
        raise ValueError(
            f"--out cannot write {ending}: end the name in .npz (the whole result), .csv or .json"
        )
    if ending not in ("", ".npz", ".csv", ".json"):
        say(f"{out} will be a NumPy .npz archive, whatever its name.")


def check_table_ending(out: str | None) -> None:
    if out is not None and Path(out).suffix.lower() not in TABLES:
        raise ValueError(f"--out must end in {' or '.join(TABLES)}, got {out}")


# Looking into results.


def cells_of(results: sea.Result | sea.Comparison | sea.Sweep) -> dict[tuple, sea.Result]:
    """Return each single result, by a tuple of the learner's name and any swept values."""
    if isinstance(results, sea.Result):
        learner_name = results.config["learner"]["type"]
        return {(learner_name,): results}
    if isinstance(results, sea.Sweep):
        return results.cells
    return {(name,): result for name, result in results.items()}


def doubts(result: sea.Result) -> list[str]:
    """Return the notes and problems that bear on a result's model, and not only on its regret."""
    found = caveats.find(result)
    about_regret = [text for caveat, text in found.items() if caveat in _CAVEATS_ABOUT_REGRET]
    return [line for line in (*result.notes, *result.problems()) if line not in about_regret]


# Text and files.


def as_text(results: sea.Comparison | sea.Sweep, title: str) -> str:
    """Return the table of results under its title."""
    return printable(f"{table.plain(title)}\n{results}")


def printable(text: str) -> str:
    """Escape the characters that standard output cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def save(results: sea.Comparison | sea.Sweep, path: str) -> None:
    """Write the JSON report to a .json file. Any other name is left to `sea.save`."""
    if Path(path).suffix.lower() == ".json":
        text = as_json(results) + "\n"
        archive.replace(path, lambda file: file.write(text.encode()))
    else:
        sea.save(results, path)


# Figures.


def save_plot(results: sea.Comparison | sea.Sweep, title: str, path: str) -> None:
    """Plot the regret, and beside it the error on data and the interval regret, if recorded."""
    from matplotlib.figure import Figure

    first_result = next(iter(cells_of(results).values()))
    # The last of the means is the error rate or the RMSE, or else the mean loss.
    curves = ["regret", *means_of(first_result)[-1:]]
    if "interval_regret" in first_result.recorded:
        curves.append("interval_regret")

    figure = Figure(figsize=(_PANEL_WIDTH * len(curves), _PANEL_HEIGHT), layout="constrained")
    axes = figure.subplots(1, len(curves), squeeze=False)[0]
    for ax, curve in zip(axes, curves, strict=True):
        if curve == "interval_regret":
            sea.plots.intervals(results, ax)
        elif isinstance(results, sea.Sweep):
            sea.plots.sweep(results, ax, curve)
        else:
            sea.plots.regret(results, ax, curve)
    axes[0].set_title(table.plain(title), parse_math=False)
    save_figure(figure, path)


def save_figure(figure: "Figure", path: str) -> None:
    image_format = _image_format(path)
    archive.replace(
        path, lambda file: figure.savefig(file, format=image_format, dpi=_DOTS_PER_INCH)
    )


def _image_format(path: str) -> str:
    ending = Path(path).suffix.removeprefix(".")
    return ending.lower() or "png"


# JSON.


def as_json(results: sea.Comparison | sea.Sweep) -> str:
    """Return the report that `--json` prints, which holds the final means over the seeds.

    In a sweep, each mean is a nested list with one level for each swept setting. A number that is
    not finite is null.
    """
    cells = cells_of(results)
    first_result = next(iter(cells.values()))
    sweep_shape = []
    if isinstance(results, sea.Sweep):
        sweep_shape = [len(values) for values in results.axes.values()]

    by_learner: dict[str, list[sea.Result]] = {}
    for key, result in cells.items():
        by_learner.setdefault(key[0], []).append(result)

    learner_reports = {}
    for name, learner_results in by_learner.items():
        learner_reports[name] = _learner_report(name, learner_results, sweep_shape)

    report = {
        "learners": learner_reports,
        "rounds": int(first_result.rounds[-1]),
        "seeds": len(first_result.seeds),
        "notes": _distinct_notes(cells.values()),
    }
    first_learners_results = next(iter(by_learner.values()))
    report |= _data_report(first_learners_results, sweep_shape)
    if isinstance(results, sea.Sweep):
        report["sweep"] = results.axes
    return json.dumps(report, indent=2, allow_nan=False)


def _learner_report(name: str, results: list[sea.Result], sweep_shape: list[int]) -> dict[str, Any]:
    """Return one learner's part of the JSON report.

    Args:
        name: The learner's label.
        results: Its result in each cell of the sweep, in row-major order; or its only one.
        sweep_shape: The number of values of each swept setting. It is empty if there is no sweep.
    """
    first_result = results[0]
    seed_indices = distinct_runs(*results)
    report: dict[str, Any] = {}

    curves = []
    for curve in summed(RECORDS).values():
        if all(curve in result.curves for result in results):
            curves.append(curve)
    for curve in curves + means_of(first_result):
        by_cell = [result.curve(curve)[seed_indices, -1] for result in results]
        final_values = np.stack(by_cell, axis=1).reshape(-1, *sweep_shape)  # seeds first
        mean, low, high = statistics.interval(final_values)
        report[curve] = _json_numbers(mean)
        report[f"{curve}_interval"] = [_json_numbers(low), _json_numbers(high)]

    if "interval_regret" in first_result.recorded:
        # An array of objects, so that NumPy can nest them in the shape of the sweep.
        intervals = np.empty(len(results), object)
        intervals[:] = [_intervals_report(result, seed_indices) for result in results]
        report["intervals"] = intervals.reshape(sweep_shape).tolist()

    if not sweep_shape:
        model = models({name: first_result}).get(name)
        if model is not None:
            report["weights"] = weights.by_name(model, MOST_WEIGHTS_IN_JSON)

    largest_gap = max(result.comparator_gap.max() for result in results)
    report["status"] = _status_counts(results)
    report["comparator_gap"] = float(largest_gap) if np.isfinite(largest_gap) else None
    report["ranked"] = all(caveats.is_ranked(result) for result in results)
    report["notes"] = _distinct_notes(results)
    return report


def _intervals_report(result: sea.Result, seed_indices: np.ndarray) -> dict[str, Any]:
    mean_regret = result.interval_regret[seed_indices].mean(axis=0)
    return {
        "lengths": result.interval_lengths.tolist(),
        "regret": _json_numbers(mean_regret),
        "exact": result.interval_exact.tolist(),
    }


def _status_counts(results: list[sea.Result]) -> dict[str | None, int]:
    """Return how many seeds raised each flag, over all the results, for the flags that any did."""
    counts = {}
    for flag in sea.Status:
        count = sum(np.count_nonzero(result.status & int(flag)) for result in results)
        if count:
            counts[flag.name] = int(count)
    return counts


def _data_report(results: list[sea.Result], sweep_shape: list[int]) -> dict[str, Any]:
    """For a run on data, return the loss, the classes and how well a constant predictor does.

    None of those depends on the learner, so `results` are those of any one learner.
    """
    first_result = results[0]
    coding = first_result._coding
    if not coding:
        return {}

    constant = {}
    for name in means_of(first_result):
        curve = f"constant_{name}"
        if curve in first_result.curves:
            final_values = [result.curves[curve][0, -1] for result in results]
            constant[name] = _json_numbers(np.reshape(final_values, sweep_shape))

    positive = None
    if coding.classes and coding.loss != "softmax":
        positive = coding.classes[1]
    return {
        "constant": constant,
        "loss": coding.loss,
        "classes": coding.classes,
        "positive": positive,
    }


def _distinct_notes(results: Iterable[sea.Result]) -> list[str]:
    notes = [note for result in results for note in result.notes]
    return list(dict.fromkeys(notes))


def _json_numbers(values: np.ndarray) -> Any:
    """Return a number or nested lists of them, with None for those that are not finite."""
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
