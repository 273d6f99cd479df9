"""Choosing the vertical scale, so that a learner that diverged does not flatten the others.

A figure collects an `Extent` for each result that it draws, and then calls `rescaled`. A result is
*sound* if it is ranked, and did not do far worse than if it had never moved. A sound curve is left
off the scale only if it dwarfs most others. Any other is left off as soon as it would squeeze them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax.results import caveats
from sea_jax.results.caveats import Caveat
from sea_jax.results.result import Result

# Of an even number of curves, the upper median may itself have diverged. So no curve may be more
# than this many times as tall as the lower median.
_RATIO_TO_LOWER_MEDIAN = 1000
# An unsound curve may be this many times as tall as the tallest sound one that is in scale.
_UNSOUND_RATIO = 3
# The room above and below the curves, as a fraction of their range.
_MARGIN = 0.08


class Extent(NamedTuple):
    """How far the drawing of one result reaches. Values that are not finite do not count.

    Attributes:
        peak: The largest absolute value of its mean.
        low: The lowest point of its mean, its band and its bound.
        high: The highest such point.
        is_sound: Whether the result is sound.
    """

    peak: float
    low: float
    high: float
    is_sound: bool

    @classmethod
    def of(cls, result: Result, mean: np.ndarray, others: Sequence[np.ndarray]) -> "Extent":
        """Measure a result's `mean`, and the `others` of the same shape that are drawn with it."""
        mean_values = _finite(np.ravel(mean))
        all_values = _finite(np.ravel([mean, *others]))
        return cls(
            peak=np.abs(mean_values).max(initial=0),
            low=all_values.min(initial=np.inf),
            high=all_values.max(initial=-np.inf),
            is_sound=caveats.is_ranked(result) and Caveat.WORSE not in caveats.noted(result),
        )


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def rescaled(
    ax: Axes, lines: Mapping[str, Line2D], extents: list[Extent], spread: float
) -> dict[str, Line2D]:
    """Set the vertical limits if some curve is too tall, and show where a line leaves them.

    Args:
        ax: The axes on which the lines have been drawn.
        lines: The lines, by their labels.
        extents: One for each result that was drawn.
        spread: How many times as tall as the median curve a sound one may be.

    Returns:
        The same lines. The label of one that leaves the limits says so.
    """
    if ax.get_yscale() != "linear":
        return dict(lines)  # a logarithmic axis has room for all
    in_scale = _in_scale(extents, spread)
    low = min((extent.low for extent in in_scale), default=0)
    high = max((extent.high for extent in in_scale), default=0)
    has_finite_values = low <= high
    if len(in_scale) == len(extents) or not has_finite_values:
        return dict(lines)

    height = high - low or abs(high) or 1  # a flat curve still needs some room
    margin = _MARGIN * height
    bottom, top = ax.set_ylim(low - margin, high + margin)
    relabelled = {}
    for label, line in lines.items():
        heights = np.asarray(line.get_xydata())[:, 1]
        is_above = heights > top
        is_below = heights < bottom
        _draw_exits(ax, line, is_above, edge=top, marker="^")
        _draw_exits(ax, line, is_below, edge=bottom, marker="v")
        if is_above.any() or is_below.any():
            label = f"{label}, off the scale"
        relabelled[label] = line
    return relabelled


def _in_scale(extents: list[Extent], spread: float) -> list[Extent]:
    """Return the extents that the limits should hold."""
    peaks = sorted(extent.peak for extent in extents if extent.is_sound and extent.peak > 0)
    if not peaks:
        # With no sound curve to go by, the lowest one sets the scale.
        peaks = [min((extent.peak for extent in extents if extent.peak > 0), default=0)]

    upper_median = peaks[len(peaks) // 2]
    lower_median = peaks[(len(peaks) - 1) // 2]
    sound_limit = min(spread * upper_median, _RATIO_TO_LOWER_MEDIAN * lower_median)
    tallest_sound = max(peak for peak in peaks if peak <= sound_limit)
    unsound_limit = _UNSOUND_RATIO * tallest_sound

    in_scale = []
    for extent in extents:
        limit = sound_limit if extent.is_sound else unsound_limit
        if extent.peak <= limit:
            in_scale.append(extent)
    return in_scale


def _draw_exits(ax: Axes, line: Line2D, is_beyond: np.ndarray, edge: float, marker: str) -> None:
    """Put a marker on an edge of the axes wherever the line goes from within it to beyond it."""
    was_beyond = np.concatenate([[False], is_beyond[:-1]])
    is_exit = is_beyond & ~was_beyond
    if not is_exit.any():
        return
    x = np.asarray(line.get_xydata())[is_exit, 0]
    y = np.full(len(x), edge)
    ax.scatter(x, y, marker=marker, color=line.get_color(), clip_on=False, zorder=3)
