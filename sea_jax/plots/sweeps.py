"""The figure of a sweep: final means against a swept setting, or against another curve."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax.plots import power_laws, style
from sea_jax.plots.scale import Extent, rescaled
from sea_jax.results import statistics, summaries
from sea_jax.results.result import Result
from sea_jax.results.statistics import Interval
from sea_jax.results.sweep import Sweep

# How many times taller than the median curve a sound one may be, before it runs off the scale.
_HEIGHT_RATIO = 1000
_RATIO_FOR_LOG_AXIS = 20  # of the largest swept value to the smallest


class _Line(NamedTuple):
    """One learner along one setting, in the order of `x`."""

    name: str
    results: list[Result]
    x: np.ndarray
    estimate: Interval


def sweep(
    swept: Sweep,
    ax: Axes | None = None,
    curve: str = "regret",
    against: str | None = None,
    log: bool | None = None,
    math: bool = False,
) -> Axes:
    """Plot a curve's final means, with 95% intervals, against a swept setting.

    There is a line for each learner and each combination of the other settings' values.

    Args:
        swept: What `sea.sweep` returned.
        ax: The axes to draw on. By default, those of a new figure.
        curve: The name of a curve.
        against: A swept setting, by default the first. Or another curve, such as "hint_error",
            whose final means then take the place of the first setting's values.
        log: Whether to use log-log axes, and to fit each line's slope. By default that is done if
            all the lines are close to power laws, over three points or more.
        math: Whether what stands between two `$` in a name is mathematics.

    >>> swept = sea.sweep(sea.KT(3.0), sea.envs.Target(), {"env.noise": [0.5, 1.0]}, 100, seeds=8)
    >>> sea.plots.sweep(swept).get_xlabel()
    'env.noise'
    """
    if against is None:
        against = next(iter(swept.axes))
    all_lines = list(_lines(swept, curve, against))
    all_x = np.concatenate([line.x for line in all_lines])
    if log is None:
        log = power_laws.look_like_power_laws([(line.x, line.estimate.mean) for line in all_lines])
    if log and not np.all(all_x > 0):
        raise ValueError(f"log=True needs positive values of {against}, got {all_x.min():g}")

    ax = style.axes_or_new(ax)
    drawn: dict[str, Line2D] = {}
    extents = []
    for index, line in enumerate(all_lines):
        artist = style.draw_band(ax, line.x, line.estimate, index, len(all_lines), marker=".")
        is_baseline = np.ptp(line.estimate.mean) == 0
        slope = power_laws.draw_fit(ax, artist) if log and not is_baseline else ""
        drawn[style.legend_label(line.name, line.results) + slope] = artist
        for result, mean, low, high in zip(line.results, *line.estimate, strict=True):
            extents.append(Extent.of(result, mean, [low, high]))

    if log:
        power_laws.use_log_axes(ax, ticks=swept.axes.get(against, ()))
    elif all_x.min() > 0 and all_x.max() >= _RATIO_FOR_LOG_AXIS * all_x.min():
        ax.set_xscale("log")
    drawn = rescaled(ax, drawn, extents, _HEIGHT_RATIO)
    all_results = list(swept.cells.values())
    return style.finish(
        ax,
        drawn,
        x_label=against if against in swept.axes else against.replace("_", " "),
        y_label=style.curve_label(curve, all_results),
        legend_title=style.band_label("interval", all_results),
        math=math,
    )


def _lines(swept: Sweep, curve: str, against: str) -> Iterator[_Line]:
    along = against if against in swept.axes else next(iter(swept.axes))
    for name, learner, fixed in _learners_and_settings(swept, along):
        results = []
        for value in swept.axes[along]:
            cell = fixed | {along: value}
            results.append(swept.cells[learner, *(cell[setting] for setting in swept.axes)])

        x = np.array(swept.axes[along])
        if against != along:
            x = np.array([summaries.final(result, against).mean() for result in results])
        order = np.argsort(x)
        results = [results[index] for index in order]
        points = [statistics.interval(summaries.final(result, curve)) for result in results]
        yield _Line(name, results, x[order], Interval(*np.transpose(points)))


def _learners_and_settings(swept: Sweep, along: str) -> Iterator[tuple[str, str, dict[str, float]]]:
    """Yield each line's name, its learner, and its values of all the settings but `along`.

    A learner that lacks a setting has the same result for all its values, so only the first of
    those gets a line, and the line's name leaves that setting out.
    """
    other_settings = [setting for setting in swept.axes if setting != along]
    for learner in swept.learners:
        lacked_settings = swept.baselines.get(learner, [])
        choices = []
        for setting in other_settings:
            values = swept.axes[setting]
            choices.append(values[:1] if setting in lacked_settings else values)

        for other_values in itertools.product(*choices):
            fixed = dict(zip(other_settings, other_values, strict=True))
            name_parts = [learner]
            for setting, value in fixed.items():
                if setting not in lacked_settings:
                    name_parts.append(f"{setting} = {value:g}")
            if along in lacked_settings:
                name_parts.append("baseline")
            yield ", ".join(name_parts), learner, fixed
