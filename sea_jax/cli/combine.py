"""`sea-jax combine`: one forecast from a file's forecasts, and an interval around it.

It writes a table with a line for each row, and reports how good the answers were. The report goes
to standard error if the table has taken standard output.
"""

import argparse
import dataclasses
import sys

import numpy as np
import pandas as pd

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli import experiment, output, recipes, saved
from sea_jax.cli.arguments import Settings
from sea_jax.data.forecast_files import ForecastFile, read_forecasts
from sea_jax.data.options import Framing, Request, Rules

_FIGURE_WIDTH = 9  # inches
_PANEL_HEIGHT = 3


def main(namespace: argparse.Namespace) -> None:
    options = vars(namespace)
    _check(options)
    contents = read_forecasts(options["file"], _request(options), options.get("index"))
    index = _time_index(contents)
    forecasts = contents.forecasts.set_axis(index)
    targets = contents.targets.set_axis(index)

    learner = _learner(options, forecasts.shape)
    blend = sea.forecasts.combine(
        forecasts, targets, learner, **_given(options, "loss", "quantile", "delay")
    )
    bands = None
    if "interval" in options:
        bands = sea.forecasts.intervals(
            blend.predictions, targets, options["interval"], **_given(options, "delay", "symmetric")
        )

    saved.write(_table(contents, blend, bands), options.get("out"))
    reports = [str(result) for result in (blend, bands) if result is not None]
    if "plot" in options:
        _save_plot(blend, bands, options["plot"])
    report_file = sys.stdout if "out" in options else sys.stderr
    print(output.printable("\n\n".join(reports)), file=report_file)


def _given(options: Settings, *names: str) -> Settings:
    return {name: options[name] for name in names if name in options}


def _check(options: Settings) -> None:
    """Refuse what would otherwise fail, or be ignored, after the work is done."""
    output.check_paths(options.get("plot"), options.get("out"), options["file"])
    output.check_table_ending(options.get("out"))
    if "interval" in options:
        checks.proper_fraction("--interval", options["interval"])
    elif "symmetric" in options:
        raise ValueError("--symmetric and --no-symmetric need --interval")
    for name in ("skip", "skip_footer"):
        checks.count(name, options.get(name, 0), least=0)


def _request(options: Settings) -> Request:
    framing_names = [field.name for field in dataclasses.fields(Framing)]
    return Request(
        target=options["target"],
        like=None,
        rules=Rules(**_given(options, "decimal", "drop")),
        framing=Framing(**_given(options, *framing_names)),
        encoding=options.get("encoding"),
    )


def _time_index(contents: ForecastFile) -> pd.Index:
    """Return the first labels that are numbers or ISO dates, or else the rows' numbers."""
    for labels in contents.labels:
        if labels.dtype.kind in "iufM":
            return pd.Index(labels)
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        if dates.notna().all():
            return pd.Index(dates)
    return pd.RangeIndex(1, len(contents.targets) + 1)


def _learner(options: Settings, shape: tuple[int, int]) -> object:
    if "learner" not in options:
        return None
    row_count, expert_count = shape
    entry = experiment.parse_entry(options["learner"], "a learner")
    build = recipes.recipe(entry.name, entry.settings, rounds=lambda env: row_count)
    # A recipe reads only an environment's domain and constants. This one has no known constants, so
    # the user is asked for any that the learner needs.
    stand_in = sea.envs.Custom(
        loss=lambda weights, losses: weights @ losses,
        sampler=lambda key, t: np.zeros(expert_count),
        dim=expert_count,
        domain=sea.Simplex(),
    )
    return build(stand_in)


def _table(
    contents: ForecastFile, blend: sea.forecasts.Blend, bands: sea.forecasts.Bands | None
) -> pd.DataFrame:
    answers = {"prediction": blend.predictions}
    if bands is not None:
        answers |= {"lower": bands.lower, "upper": bands.upper}
    answers["intercept"] = blend.intercept

    row_numbers = pd.Series(range(1, len(contents.targets) + 1), name="row")
    table = pd.concat(
        [
            *(contents.labels or [row_numbers]),
            contents.targets,
            pd.DataFrame({name: answer.to_numpy() for name, answer in answers.items()}),
            blend.weights.reset_index(drop=True).rename(columns=lambda name: f"weight({name})"),
        ],
        axis=1,
    )
    return table.set_axis(_distinct(table.columns), axis=1)


def _distinct(names: pd.Index) -> list[str]:
    """Mark a name that an earlier column has, as in "prediction (2)"."""
    distinct: list[str] = []
    for name in map(str, names):
        candidate = name
        count = 1
        while candidate in distinct:
            count += 1
            candidate = f"{name} ({count})"
        distinct.append(candidate)
    return distinct


def _save_plot(blend: sea.forecasts.Blend, bands: sea.forecasts.Bands | None, path: str) -> None:
    from matplotlib.figure import Figure

    heights = [1.4] if bands is None else [1, 1.2, 0.6]
    figure = Figure(figsize=(_FIGURE_WIDTH, _PANEL_HEIGHT * sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    blend.plot(axes[0])
    if bands is not None:
        axes[0].set_xlabel("")
        bands.plot((axes[1], axes[2]))
    output.save_figure(figure, path)
