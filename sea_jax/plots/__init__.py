"""Figures of results. Each function draws on the axes `ax`, or on new ones, and returns them."""

# `style` has the lines, labels and legend that the figures share. `scale` chooses their limits.
# `sweeps` and `trajectories` have further figures.

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax._core import checks
from sea_jax.plots import power_laws, style
from sea_jax.plots.scale import Extent, rescaled
from sea_jax.plots.sweeps import sweep
from sea_jax.plots.trajectories import plays, worst_case
from sea_jax.results import statistics
from sea_jax.results.result import Result, distinct_runs
from sea_jax.results.statistics import Interval
from sea_jax.results.sweep import Sweep

__all__ = ["intervals", "meta_weights", "plays", "radius", "regret", "sweep", "worst_case"]

# How many times taller than the median curve a sound one may be, before it runs off the scale.
_REGRET_HEIGHT_RATIO = 30

_LEAST_VISIBLE_WEIGHT = 0.01  # an expert whose weight never exceeds this is left out of the legend

_DARK_GREY = "0.3"
_LIGHT_GREY = "0.7"


def regret(
    results: Result | Mapping[str, Result],
    ax: Axes | None = None,
    curve: str = "regret",
    band: str = "interval",
    log: bool = False,
    math: bool = False,
) -> Axes:
    """Plot a curve's mean over seeds against the round, with any recorded bound as a dotted line.

    For a curve of a run on data, such as "error_rate", the dotted line is the constant predictor's.
    A curve that would flatten the others runs off the scale, and a triangle shows where.

    Args:
        results: One result, or several by name, such as a `Comparison`.
        ax: The axes to draw on. By default, those of a new figure.
        curve: The name of a curve of shape (seeds, checkpoints).
        band: What to shade. "interval" is the mean's 95% confidence interval. "quantiles" is the
            middle 90% of the seeds, or all of them if there are fewer than 20.
        log: Whether to use log-log axes, and to fit each curve's slope as `Result.exponent` does.
        math: Whether what stands between two `$` in a name is mathematics.

    >>> sea.plots.regret(sea.simulate(sea.KT(1.5), sea.envs.Target(), 100, seeds=8)).get_ylabel()
    'regret'
    """
    checks.choice("band", band, ("interval", "quantiles"))
    results_by_name = _by_name(results)
    all_results = list(results_by_name.values())
    ax = style.axes_or_new(ax)

    lines: dict[str, Line2D] = {}
    extents = []
    for index, (name, result) in enumerate(results_by_name.items()):
        estimate = _mean_and_band(result, curve, band)
        line = style.draw_band(ax, result.rounds, estimate, index, len(all_results))
        slope = power_laws.draw_fit(ax, line, since=result.rounds[-1] / 10) if log else ""
        lines[style.legend_label(name, [result]) + slope] = line
        also_drawn = [estimate.low, estimate.high]
        if "bound" in result.curves and "regret" in curve:
            bound = result.mean("bound")
            (lines[f"{name}, bound"],) = ax.plot(result.rounds, bound, ":", color=line.get_color())
            also_drawn.append(bound)
        extents.append(Extent.of(result, estimate.mean, also_drawn))

    # The constant predictor does not depend on the learner, so any one result's serves.
    reference = all_results[-1]
    if f"constant_{curve}" in reference.curves:
        constant = reference.mean(f"constant_{curve}")
        (lines["constant"],) = ax.plot(reference.rounds, constant, ":", color=_DARK_GREY)

    if log:
        power_laws.use_log_axes(ax)
    lines = rescaled(ax, lines, extents, _REGRET_HEIGHT_RATIO)
    return style.finish(
        ax,
        lines,
        x_label="round",
        y_label=style.curve_label(curve, all_results),
        legend_title=style.band_label(band, all_results),
        math=math,
    )


def _mean_and_band(result: Result, curve: str, band: str) -> Interval:
    """Return a curve's mean with the edges of its shaded band, each of shape (checkpoints,)."""
    estimate = result.interval(curve)
    if band == "interval":
        return estimate
    if len(distinct_runs(result)) >= style.RUNS_FOR_QUANTILES:
        low, high = result.quantile([0.05, 0.95], curve)
    else:
        low, high = result.quantile([0, 1], curve)
    return Interval(mean=estimate.mean, low=low, high=high)


def intervals(
    results: Result | Mapping[str, Result] | Sweep, ax: Axes | None = None, math: bool = False
) -> Axes:
    """Plot the worst regret on an interval against the interval's length.

    The run needs `record="intervals"`. Each point is a mean over the seeds of `interval_regret`,
    which has shape (seeds, lengths). A filled marker is exact, and a hollow one is a bound from
    above. `math` is as for `regret`.

    >>> learner = sea.AdaGradNorm(sea.Ball(1.0))
    >>> result = sea.simulate(learner, sea.envs.Switching(), 100, record="intervals")
    >>> sea.plots.intervals(result).get_xlabel()
    'length of the interval'
    """
    results_by_name = results._labelled() if isinstance(results, Sweep) else _by_name(results)
    all_results = list(results_by_name.values())
    ax = style.axes_or_new(ax)

    lines: dict[str, Line2D] = {}
    for index, (name, result) in enumerate(results_by_name.items()):
        lengths = result.interval_lengths
        estimate = statistics.interval(result.interval_regret[distinct_runs(result)])
        line = style.draw_band(ax, lengths, estimate, index, len(all_results))
        color = line.get_color()
        fill_colors = np.where(result.interval_exact, color, "white")
        ax.scatter(lengths, estimate.mean, s=18, c=fill_colors, edgecolors=color, zorder=3)
        lines[style.legend_label(name, [result])] = line

    ax.set_xscale("log", base=2)
    heights = np.concatenate([np.asarray(line.get_ydata()) for line in lines.values()])
    _use_log_scale(ax, heights)
    y_label = "worst regret"
    if not all(result.interval_exact.all() for result in all_results):
        y_label += " (hollow: a bound)"
    return style.finish(
        ax,
        lines,
        x_label="length of the interval",
        y_label=y_label,
        legend_title=style.band_label("interval", all_results),
        math=math,
    )


def _use_log_scale(ax: Axes, heights: np.ndarray) -> None:
    """Make the vertical axis logarithmic, as far as the signs of the heights allow."""
    is_positive = heights > 0
    if is_positive.all():
        ax.set_yscale("log")
    elif is_positive.any():
        # Over a long interval a learner can beat every fixed point, so the axis must cross 0.
        smallest_decade = np.floor(np.log10(heights[is_positive].min()))
        ax.set_yscale("symlog", linthresh=10**smallest_decade)
        ax.autoscale()


def meta_weights(result: Result, ax: Axes | None = None) -> Axes:
    """Plot CA-OONS's weights on its N experts, as stacked means over the seeds.

    The run needs `record="internals"`, which has the weights with shape (seeds, checkpoints, N).

    >>> result = sea.simulate(sea.CAOONS(1.5, 8), sea.envs.Target(), 8, record="internals")
    >>> len(sea.plots.meta_weights(result).collections)
    3
    """
    weights = _internal(result, "meta_weights").mean(axis=0)
    is_visible = weights.max(axis=0) > _LEAST_VISIBLE_WEIGHT
    ax = style.axes_or_new(ax)

    # The first layers get as many colours as there are visible experts. Any others are grey.
    color_count = max(2, int(is_visible.sum()))
    colors = colormaps["viridis"](np.linspace(0, 1, color_count))
    greys = [_LIGHT_GREY] * len(is_visible)
    layers = ax.stackplot(result.rounds, weights.T, colors=[*colors, *greys])
    ax.set_ylim(0, 1)

    visible_layers = {}
    for expert, layer in enumerate(layers):
        if is_visible[expert]:
            visible_layers[f"radius {2 ** (expert + 1)}"] = layer
    return style.finish(ax, visible_layers, x_label="round", y_label="weight")


def radius(result: Result, ax: Axes | None = None, index: int = 0) -> Axes:
    """Plot the radius and the restarts of one seed, the one at `index` in `result.seeds`.

    The run needs `record="internals"`, which has both with shape (seeds, checkpoints). A restart is
    shown at the first checkpoint after it, so `checkpoints="all"` makes its place exact.

    >>> result = sea.simulate(sea.CLAOONS(), sea.envs.Target(), 100, record="internals")
    >>> sea.plots.radius(result).get_ylabel()
    'radius'
    """
    radii = _internal(result, "radius")[index]
    ax = style.axes_or_new(ax)
    lines: dict[str, Line2D] = {}
    (lines["radius"],) = ax.step(result.rounds, radii, where="post")
    if "restarts" in result.internals:
        restart_counts = result.internals["restarts"][index]
        has_restarted = np.diff(restart_counts, prepend=0) > 0
        (lines["restart"],) = ax.plot(result.rounds[has_restarted], radii[has_restarted], "v")
    return style.finish(ax, lines, x_label="round", y_label="radius")


def _by_name(results: Result | Mapping[str, Result]) -> Mapping[str, Result]:
    """Name a lone result after its learner's class."""
    if isinstance(results, Result):
        return {results.config["learner"]["type"]: results}
    return results


def _internal(result: Result, name: str) -> np.ndarray:
    if name not in result.internals:
        raise ValueError(f"{result.config['learner']['type']} has no {name} among its internals")
    return result.internals[name]
