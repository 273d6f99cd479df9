"""The look and the words that all figures share.

A figure starts with `axes_or_new`, draws each mean with `draw_band`, and ends with `finish`. The
functions whose names end in `_label` word its axes and its legend.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax.plots import legend
from sea_jax.results import caveats, summaries, table
from sea_jax.results.caveats import Caveat
from sea_jax.results.result import Result, distinct_runs, moves
from sea_jax.results.statistics import Interval

RUNS_FOR_QUANTILES = 20
"""With fewer distinct runs than this, a band of quantiles shows their whole range."""

# "C0" to "C9" are the ten colours of Matplotlib's cycle, or of the user's.
_COLORS = (*(f"C{i}" for i in range(10)), "black", "gold", "navy", "lime", "magenta", "teal")
_DASHES = ("-", "--", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))

_MOST_SOLID_LINES = 6  # with more, colour alone is too little to tell them apart


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    # pyplot keeps global state, which a caller who brings axes does not need.
    from matplotlib import pyplot

    _, new_axes = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    return new_axes


def draw_band(
    ax: Axes, x: np.ndarray, estimate: Interval, index: int, count: int, marker: str = ""
) -> Line2D:
    """Draw a mean as a line, with its band shaded around it, and return the line.

    Args:
        ax: The axes to draw on.
        x: The horizontal positions, of shape (points,).
        estimate: The mean and the edges of the band, each of shape (points,).
        index: Which of the figure's lines this is. It decides the colour and the dashes.
        count: How many lines the figure has.
        marker: Matplotlib's marker for the points. By default there is none.
    """
    color = _COLORS[index % len(_COLORS)]
    dashes = _DASHES[index % len(_DASHES)] if count > _MOST_SOLID_LINES else "-"
    (line,) = ax.plot(x, estimate.mean, linestyle=dashes, color=color, marker=marker)
    ax.fill_between(x, estimate.low, estimate.high, color=color, alpha=0.2, linewidth=0)
    return line


def finish(
    ax: Axes,
    lines: Mapping[str, Artist],
    x_label: str,
    y_label: str,
    legend_title: str | None = None,
    math: bool = False,
) -> Axes:
    """Label the axes, add a grid and a legend of `lines` by their names, and return the axes."""
    # Names are the user's text, so a "$" in one must not start mathematics unless asked to.
    ax.set_xlabel(table.plain(x_label), parse_math=False)
    ax.set_ylabel(y_label.replace("_", " "), parse_math=False)

    ax.grid(alpha=0.25)
    legend.add(ax, lines, legend_title, math)
    return ax


def curve_label(curve: str, results: Sequence[Result]) -> str:
    """Return the vertical axis's label. It names a kind of regret only if all results share it."""
    label = curve
    if all(moves(result) for result in results):
        label = label.replace("regret", "dynamic regret")
    if all(result.config["comparator"] == "start" for result in results):
        label = label.replace("regret", "regret against the start")
    label = summaries.HEADINGS.get(label, label)
    have_switching_cost = all(result.config.get("switching_cost") for result in results)
    if have_switching_cost and label.endswith(("regret", "loss")):
        label += " with switching cost"
    return label


def legend_label(name: str, results: Sequence[Result]) -> str:
    """Return a line's name, with a warning in brackets if any of its results is in doubt.

    A line with a gap, a lost guarantee or a doubtful regret must not pass for a sound one.
    """
    warnings = []
    if any(result.status.any() for result in results):
        warnings.append("see status")
    noted = {caveat for result in results for caveat in caveats.noted(result)}
    warnings += [caveat for caveat in (Caveat.OUTSIDE, Caveat.GAP) if caveat in noted]
    if not warnings:
        return name
    return f"{name} ({', '.join(warnings)})"


def band_label(band: str, results: Sequence[Result]) -> str | None:
    """Return the legend's title, which says what is shaded, or None if there is only one run."""
    run_count = len(distinct_runs(*results))
    if run_count == 1:
        return None
    if band == "interval":
        shaded = "95% interval"
    elif run_count >= RUNS_FOR_QUANTILES:
        shaded = "middle 90%"
    else:
        shaded = "range"
    return f"shaded: {shaded}, {run_count:,} seeds"
