"""A legend that hides nothing: inside the axes if there is room, and otherwise beside or below."""

import warnings
from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation

from sea_jax.results import table

_LONGEST_INSIDE = 6  # entries
_WIDEST_BESIDE = 0.45  # as a share of the axes' width
_MOST_ROOM_GIVEN_UP = 0.6  # as a share of the axes' width or height


def add(ax: Axes, lines: Mapping[str, Artist], title: str | None, math: bool) -> None:
    """Add a legend of `lines` by their names. With `math`, a name may hold `$...$`."""
    is_long = len(lines) > _LONGEST_INSIDE
    # A long legend needs long handles, to show its dashes.
    options: dict[str, Any] = {"title": title, "handlelength": 3.5 if is_long else None}
    legend = _make(ax, lines, math, loc="best", **options)
    legend.set_in_layout(False)  # or one that is too large would squeeze the axes
    _lay_out(ax)
    box = legend.get_window_extent()
    axes_box = ax.get_window_extent()
    fits_inside = box.width < axes_box.width and box.height < axes_box.height
    if fits_inside and not is_long and not _covers_something(ax, box):
        return

    if box.width <= _WIDEST_BESIDE * axes_box.width:
        _make(ax, lines, math, loc="upper left", bbox_to_anchor=(1, 1), **options)
        _make_room(ax, right=box.width / axes_box.width)
        return

    labels_box = ax.xaxis.get_tightbbox()
    labels_depth = 0 if labels_box is None else axes_box.y0 - labels_box.y0
    figure = ax.figure
    below_labels = ScaledTranslation(0, -labels_depth / figure.dpi, figure.dpi_scale_trans)
    legend = _make(
        ax,
        lines,
        math,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below_labels,
        borderaxespad=0.2,
        ncols=max(1, int(axes_box.width // box.width)),
        **options,
    )
    # The labels may already reach past the bottom of the figure.
    overhang = -legend.get_window_extent().y0
    _make_room(ax, below=max(legend.get_window_extent().height, overhang) / axes_box.height)


def _make(ax: Axes, lines: Mapping[str, Artist], math: bool, **options: Any) -> Legend:
    """Make the legend. It has no background, so it covers nothing if the figure changes."""
    # Matplotlib hides a label that starts with an underscore, so the names are filled in after.
    placeholders = ["-"] * len(lines)
    legend = ax.legend(
        list(lines.values()),
        placeholders,
        fontsize="small",
        title_fontsize="small",
        frameon=False,
        **options,
    )
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=table.plain(name), parse_math=math)
    return legend


def _lay_out(ax: Axes) -> None:
    """Give everything in the figure its size and place."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # any warning comes again when the figure is drawn
        ax.figure.figure.draw_without_rendering()


def _covers_something(ax: Axes, box: Bbox) -> bool:
    """Return whether a line, a band or a marker passes through the box."""
    for line in ax.get_lines():
        path = line.get_transform().transform_path(line.get_path())
        if path.intersects_bbox(box, filled=False) or box.count_contains(path.vertices):
            return True
    for collection in ax.collections:
        if isinstance(collection, PathCollection):
            if box.count_contains(ax.transData.transform(collection.get_offsets())):
                return True
            continue
        for path in collection.get_paths():
            if ax.transData.transform_path(path).intersects_bbox(box, filled=True):
                return True
    return False


def _make_room(ax: Axes, right: float = 0, below: float = 0) -> None:
    """Give up these shares of the axes' size, unless the figure's layout engine sees to that."""
    if ax.figure.figure.get_layout_engine() is not None:
        return
    left, bottom, width, height = ax.get_position().bounds
    right = min(right, _MOST_ROOM_GIVEN_UP)
    below = min(below, _MOST_ROOM_GIVEN_UP)
    lost_width = right * width
    lost_height = below * height
    ax.set_position((left, bottom + lost_height, width - lost_width, height - lost_height))
    ax.set_in_layout(True)  # which `set_position` turned off
