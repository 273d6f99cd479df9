"""Recognising a power law, and drawing it on log-log axes with its fitted slope."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter

# All three are in natural logarithms.
_LEAST_RANGE = np.log(4)  # of the horizontal positions
_LEAST_RISE = np.log(2)  # of the steepest line
_ALLOWED_ERROR = 0.1  # of a fit at any point, beside a share of its rise
_ALLOWED_SHARE_OF_RISE = 0.08

_MOST_OWN_TICKS = 8


def are_positive(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.all((x > 0) & (y > 0) & np.isfinite(x + y)))


def look_like_power_laws(curves: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Return whether all these curves (x, y) are nearly straight on log-log axes, and not flat."""
    rises = []
    for x, y in curves:
        if len(x) < 3 or not are_positive(x, y) or np.ptp(np.log(x)) < _LEAST_RANGE:
            return False
        _, fitted = _fit(x, y)
        rise = np.ptp(np.log(fitted))
        if np.abs(np.log(y / fitted)).max() > _ALLOWED_ERROR + _ALLOWED_SHARE_OF_RISE * rise:
            return False
        rises.append(rise)
    return max(rises) >= _LEAST_RISE


def _fit(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least-squares slope of ln y against ln x, and the fitted y."""
    slope, intercept = np.polyfit(np.log(x), np.log(y), deg=1)
    return float(slope), np.exp(intercept + slope * np.log(x))


def draw_fit(ax: Axes, line: Line2D, since: float = 0) -> str:
    """Draw the power law that fits the line from `since` on. Return the words for its label."""
    x, y = np.asarray(line.get_xydata()).T
    y = y[x >= since]
    x = x[x >= since]
    if not are_positive(x, y):
        return ", not all positive"
    if len(np.unique(x)) < 2:
        return ""
    slope, fitted = _fit(x, y)
    ax.plot(x, fitted, color=line.get_color(), linestyle=(0, (4, 3)), linewidth=0.8)
    return f", slope {round(slope, 2) + 0:.2f}"


def use_log_axes(ax: Axes, ticks: Sequence[float] = ()) -> None:
    """Make both axes logarithmic. If there are a few `ticks`, they mark the horizontal one."""
    ax.set_xscale("log")
    ax.set_yscale("log", nonpositive="mask")
    ax.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0.4)))
    if 0 < len(ticks) <= _MOST_OWN_TICKS:
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.xaxis.set_minor_formatter(NullFormatter())
