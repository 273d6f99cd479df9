"""Choosing the vertical scale, so that a learner that diverged does not flatten the others."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax.results import caveats
from sea_jax.results.result import Result


class Extent(NamedTuple):
    """Of what is drawn for one result."""

    peak: float  # the largest size of its mean
    low: float  # these two include its band and its bound
    high: float
    is_sound: bool

    @classmethod
    def of(cls, result: Result, mean: np.ndarray, others: Sequence[np.ndarray]) -> "Extent":
        own, every = (
            values[np.isfinite(values)] for values in (np.ravel(mean), np.ravel([mean, *others]))
        )
        is_sound = caveats.is_ranked(result) and caveats.Caveat.WORSE not in caveats.noted(result)
        return cls(
            np.abs(own).max(initial=0),
            every.min(initial=np.inf),
            every.max(initial=-np.inf),
            is_sound,
        )


def _in_scale(extents: list[Extent], spread: float) -> list[Extent]:
    """A sound curve is left out only if it dwarfs most others, and any other as soon as it would squeeze them."""
    peaks = sorted(e.peak for e in extents if e.is_sound and e.peak) or [
        min((e.peak for e in extents if e.peak), default=0)
    ]
    most = min(spread * peaks[len(peaks) // 2], 1000 * peaks[(len(peaks) - 1) // 2])
    tallest = max(peak for peak in peaks if peak <= most)
    return [e for e in extents if e.peak <= (most if e.is_sound else 3 * tallest)]


def rescaled(
    ax: Axes, lines: Mapping[str, Line2D], extents: list[Extent], spread: float
) -> dict[str, Line2D]:
    """Set the limits if need be, and mark where a line leaves them. Returns the lines, with labels that say so.

    A sound curve may be `spread` times as tall as the median one. A logarithmic axis has room for all.
    """
    kept = _in_scale(extents, spread) if ax.get_yscale() == "linear" else extents
    low, high = min((e.low for e in kept), default=0), max((e.high for e in kept), default=0)
    if len(kept) == len(extents) or not low <= high:
        return dict(lines)
    margin = 0.08 * (high - low or abs(high) or 1)
    low, high = ax.set_ylim(low - margin, high + margin)
    labelled = {}
    for label, line in lines.items():
        x, y = np.asarray(line.get_xydata()).T
        for beyond, edge, marker in ((y > high, high, "^"), (y < low, low, "v")):
            if (leaves := beyond & ~np.r_[False, beyond[:-1]]).any():
                ax.scatter(
                    x[leaves],
                    np.full(leaves.sum(), edge),
                    marker=marker,
                    color=line.get_color(),
                    clip_on=False,
                    zorder=3,
                )
        labelled[f"{label}, off the scale" if np.any((y > high) | (y < low)) else label] = line
    return labelled
