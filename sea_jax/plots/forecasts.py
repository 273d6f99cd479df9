"""The figures of `sea.forecasts`, which are drawn by `Blend.plot` and `Bands.plot`."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sea_jax.plots import style

_MOST_NAMED_EXPERTS = 7  # Matplotlib's eighth colour is grey
_DARK_GREY = "0.3"
_LIGHT_GREY = "0.7"


class Band(NamedTuple):
    """One series' intervals. Each array has shape (rows,)."""

    lower: np.ndarray
    upper: np.ndarray
    predictions: np.ndarray
    targets: np.ndarray  # NaN where there is none
    is_covered: np.ndarray
    level: float


def weights(index: Any, values: np.ndarray, names: list[str], ax: Axes | None) -> Axes:
    """Plot weights of shape (rows, experts). Beyond the heaviest few, experts are grey."""
    ax = style.axes_or_new(ax)
    times, time_label = _time_axis(ax, index, len(values))
    heaviest_first = np.argsort(-np.abs(values).mean(axis=0), kind="stable")
    named = np.sort(heaviest_first[:_MOST_NAMED_EXPERTS])
    others = heaviest_first[_MOST_NAMED_EXPERTS:]

    lines: dict[str, Artist] = {}
    for expert in named:
        name = names[expert]
        if names.count(name) > 1:
            name += f" (column {expert})"
        (lines[name],) = ax.plot(times, values[:, expert], linewidth=1)
    if len(others):
        grey_lines = ax.plot(times, values[:, others], color=_LIGHT_GREY, linewidth=0.7, zorder=1)
        lines[f"{len(others):,} more"] = grey_lines[0]
    return style.finish(ax, lines, x_label=time_label, y_label="weight")


def band(index: Any, band: Band, axes: tuple[Axes, Axes] | None) -> tuple[Axes, Axes]:
    """Plot the band with its targets on the first axes, and the running coverage on the second."""
    if axes is None:
        from matplotlib import pyplot  # as in `style.axes_or_new`

        _, axes = pyplot.subplots(
            2, sharex=True, height_ratios=(2, 1), figsize=(6.4, 5), layout="constrained"
        )
    band_ax, coverage_ax = axes

    times, time_label = _time_axis(band_ax, index, len(band.targets))
    has_target = ~np.isnan(band.targets)
    is_miss = has_target & ~band.is_covered
    shown: dict[str, Artist] = {}
    shown["interval"] = band_ax.fill_between(times, band.lower, band.upper, alpha=0.3, linewidth=0)
    (shown["prediction"],) = band_ax.plot(times, band.predictions, linewidth=0.7)
    for name, rows, color in (("covered", band.is_covered, _DARK_GREY), ("missed", is_miss, "C3")):
        (shown[name],) = band_ax.plot(times[rows], band.targets[rows], ".", color=color, ms=2.5)
    style.finish(band_ax, shown, x_label="", y_label="target")

    _time_axis(coverage_ax, index, len(band.targets))
    coverage = np.cumsum(band.is_covered[has_target]) / np.arange(1, has_target.sum() + 1)
    lines: dict[str, Artist] = {}
    (lines["so far"],) = coverage_ax.plot(times[has_target], coverage)
    lines[f"level, {band.level:g}"] = coverage_ax.axhline(band.level, color=_DARK_GREY, ls=":")
    # The first rows swing from 0 to 1, which would flatten the rest.
    settled = np.append(coverage[len(coverage) // 20 :], band.level)
    margin = max(0.2 * np.ptp(settled), 0.01)
    coverage_ax.set_ylim(settled.min() - margin, settled.max() + margin)
    style.finish(coverage_ax, lines, x_label=time_label, y_label="coverage")
    return band_ax, coverage_ax


def _time_axis(ax: Axes, index: Any, row_count: int) -> tuple[np.ndarray, str]:
    """Return the rows' positions and the axis's label. A rising index gives them."""
    if hasattr(index, "to_timestamp"):  # periods
        index = index.to_timestamp()
    if index is None or index.dtype.kind not in "iufM" or not index.is_monotonic_increasing:
        return np.arange(row_count), "row"
    if index.dtype.kind == "M":
        index = index.tz_localize(None)
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.to_numpy(), str(index.name or "time")
    return index.to_numpy(float), str(index.name or "row")
