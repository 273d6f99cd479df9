"""Figures. Each function draws on the axes `ax`, or on new ones, and returns them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sea_jax._core import checks
from sea_jax.plots.scale import Extent, rescaled
from sea_jax.results import caveats, statistics, summaries, table
from sea_jax.results.caveats import Caveat
from sea_jax.results.result import Result, distinct_runs, moves
from sea_jax.results.sweep import Sweep

__all__ = ["intervals", "meta_weights", "radius", "regret", "sweep"]

# After the ten of Matplotlib's cycle, or the user's.
_MORE_COLORS = ("black", "gold", "navy", "lime", "magenta", "teal")
_DASHES = ("-", "--", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))


def regret(
    results: Result | Mapping[str, Result],
    ax: Axes | None = None,
    curve: str = "regret",
    band: str = "interval",
) -> Axes:
    """The mean of a (seeds, checkpoints) curve against the round, and any recorded bound, dotted.

    With a curve of a run on data, such as "error_rate", the dotted line is the constant predictor's.

    `band` is "interval", the mean's 95% confidence interval, or "quantiles", the middle 90% of the seeds, or all
    of them if there are fewer than 20. A curve that would flatten the others runs off the scale, and is marked.

    >>> sea.plots.regret(sea.simulate(sea.KT(1.5), sea.envs.Target(), 100, seeds=8)).get_ylabel()
    'regret'
    """
    checks.choice("band", band, ("interval", "quantiles"))
    named = _named(results)
    ax, lines, extents = _axes(ax), {}, []
    for index, (name, result) in enumerate(named.items()):
        mean, low, high = result.interval(curve)
        if band == "quantiles":
            low, high = result.quantile(
                [0.05, 0.95] if len(distinct_runs(result)) >= 20 else [0, 1], curve
            )
        line = _banded(ax, index, len(named), result.rounds, mean, low, high)
        lines[_flagged(name, [result])], drawn = line, [low, high]
        if "bound" in result.curves and "regret" in curve:
            (lines[f"{name}, bound"],) = ax.plot(
                result.rounds, result.mean("bound"), ":", color=line.get_color()
            )
            drawn.append(result.mean("bound"))
        extents.append(Extent.of(result, mean, drawn))
    if (constant := f"constant_{curve}") in result.curves:
        (lines["constant"],) = ax.plot(result.rounds, result.mean(constant), ":", color="0.3")
    return _finish(
        ax,
        rescaled(ax, lines, extents, 30),
        "round",
        _label(curve, named.values()),
        _band(band, list(named.values())),
    )


def sweep(swept: Sweep, ax: Axes | None = None, curve: str = "regret") -> Axes:
    """The final means, with 95% intervals, against the first swept setting. Others get a line for each value.

    >>> swept = sea.sweep(sea.KT(3.0), sea.envs.Target(), {"env.noise": [0.5, 1.0]}, 100, seeds=8)
    >>> sea.plots.sweep(swept).get_xlabel()
    'env.noise'
    """
    ax = _axes(ax)
    lines: dict[str, Line2D] = {}
    (first, values), *others = swept.axes.items()
    order, extents = np.argsort(values), []
    count = len(swept.learners) * int(np.prod([len(options) for _, options in others]))
    for learner in swept.learners:
        lacked = swept.baselines.get(learner, [])
        for rest in itertools.product(
            *(options[:1] if name in lacked else options for name, options in others)
        ):
            settings = [
                f"{name} = {v:g}"
                for (name, _), v in zip(others, rest, strict=True)
                if name not in lacked
            ]
            results = [swept.cells[learner, values[i], *rest] for i in order]
            label = _flagged(
                ", ".join([learner, *settings, *["baseline"] * (first in lacked)]), results
            )
            each = [statistics.interval(summaries.final(result, curve)) for result in results]
            means, low, high = np.transpose(each)
            lines[label] = _banded(
                ax, len(lines), count, np.array(values)[order], means, low, high, "."
            )
            extents += [
                Extent.of(result, mean, ends)
                for result, (mean, *ends) in zip(results, each, strict=True)
            ]
    if min(values) > 0 and max(values) >= 20 * min(values):
        ax.set_xscale("log")
    return _finish(
        ax,
        rescaled(ax, lines, extents, 1000),
        first,
        _label(curve, swept.cells.values()),
        _band("interval", list(swept.cells.values())),
    )


def intervals(results: Result | Mapping[str, Result] | Sweep, ax: Axes | None = None) -> Axes:
    """The mean of the (seeds, lengths) worst regrets against the intervals' length. Needs `record="intervals"`.

    A filled marker is exact, and a hollow one is a bound from above.

    >>> result = sea.simulate(sea.AdaGradNorm(sea.Ball(1.0)), sea.envs.Switching(), 100, record="intervals")
    >>> sea.plots.intervals(result).get_xlabel()
    'length of the interval'
    """
    named, lines = _named(results._labelled() if isinstance(results, Sweep) else results), {}
    ax = _axes(ax)
    for index, (name, result) in enumerate(named.items()):
        lengths, exact = result.interval_lengths, result.interval_exact
        mean, low, high = statistics.interval(result.interval_regret[distinct_runs(result)])
        line = _banded(ax, index, len(named), lengths, mean, low, high)
        ax.scatter(
            lengths,
            mean,
            18,
            np.where(exact, line.get_color(), "white"),
            edgecolors=line.get_color(),
            zorder=3,
        )
        lines[_flagged(name, [result])] = line
    ax.set_xscale("log", base=2)
    sizes = np.concatenate([np.asarray(line.get_ydata()) for line in lines.values()])
    if (sizes > 0).all():
        ax.set_yscale("log")
    elif (sizes > 0).any():  # over a long interval, a learner can beat every fixed point
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes[sizes > 0].min())))
        ax.autoscale()
    label = "worst regret" + " (hollow: a bound)" * any(
        not r.interval_exact.all() for r in named.values()
    )
    return _finish(
        ax, lines, "length of the interval", label, _band("interval", list(named.values()))
    )


def meta_weights(result: Result, ax: Axes | None = None) -> Axes:
    """CA-OONS's weights, of shape (seeds, checkpoints, N), as stacked means. Needs `record="internals"`.

    >>> result = sea.simulate(sea.CAOONS(1.5, 8), sea.envs.Target(), 8, record="internals")
    >>> len(sea.plots.meta_weights(result).collections)
    3
    """
    weights = _internal(result, "meta_weights").mean(axis=0)
    ax, colors = (
        _axes(ax),
        colormaps["viridis"](np.linspace(0, 1, max(2, np.sum(weights.max(axis=0) > 0.01)))),
    )
    layers = ax.stackplot(result.rounds, weights.T, colors=[*colors, *["0.7"] * weights.shape[1]])
    ax.set_ylim(0, 1)
    seen = {
        f"radius {2 ** (j + 1)}": layer
        for j, layer in enumerate(layers)
        if weights[:, j].max() > 0.01
    }
    return _finish(ax, seen, "round", "weight")


def radius(result: Result, ax: Axes | None = None, index: int = 0) -> Axes:
    """One seed's radius and restarts, from (seeds, checkpoints) internals. Needs `record="internals"`.

    A restart is marked at the first checkpoint after it; `checkpoints="all"` makes that exact.

    >>> result = sea.simulate(sea.CLAOONS(), sea.envs.Target(), 100, record="internals")
    >>> sea.plots.radius(result).get_ylabel()
    'radius'
    """
    radii, ax = _internal(result, "radius")[index], _axes(ax)
    lines: dict[str, Line2D] = {"radius": ax.step(result.rounds, radii, where="post")[0]}
    if "restarts" in result.internals:
        restarted = np.diff(result.internals["restarts"][index], prepend=0) > 0
        (lines["restart"],) = ax.plot(result.rounds[restarted], radii[restarted], "v")
    return _finish(ax, lines, "round", "radius")


def _named(results: Result | Mapping[str, Result]) -> Mapping[str, Result]:
    return {results.config["learner"]["type"]: results} if isinstance(results, Result) else results


def _label(curve: str, results: Iterable[Result]) -> str:
    results = list(results)
    if all(map(moves, results)):
        curve = curve.replace("regret", "dynamic regret")
    if all(result.config["comparator"] == "start" for result in results):
        curve = curve.replace("regret", "regret against the start")
    curve = summaries.HEADINGS.get(curve, curve)
    is_charged = curve.endswith(("regret", "loss")) and all(
        r.config.get("switching_cost") for r in results
    )
    return curve + " with switching cost" * is_charged


def _internal(result: Result, name: str) -> np.ndarray:
    if name not in result.internals:
        raise ValueError(f"{result.config['learner']['type']} has no {name} among its internals")
    return result.internals[name]


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]


def _flagged(name: str, results: list[Result]) -> str:
    """A line with a gap, a void guarantee or a doubtful regret must not pass for a sound one."""
    noted = {caveat for result in results for caveat in caveats.noted(result)}
    flags = ["see status"] * any(result.status.any() for result in results)
    flags += [caveat for caveat in (Caveat.OUTSIDE, Caveat.GAP) if caveat in noted]
    return f"{name} ({', '.join(flags)})" if flags else name


def _band(band: str, results: list[Result]) -> str | None:
    """What the shading shows, if there is any."""
    if (runs := len(distinct_runs(*results))) == 1:
        return None
    shown = "95% interval" if band == "interval" else "middle 90%" if runs >= 20 else "range"
    return f"shaded: {shown}, {runs:,} seeds"


def _banded(
    ax: Axes,
    index: int,
    count: int,
    x: np.ndarray,
    mean: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    marker: str = "",
) -> Line2D:
    """Line `index` of `count`. Beyond six, colour alone is too little to tell them apart."""
    colors = [*(f"C{i}" for i in range(10)), *_MORE_COLORS]
    dashes = _DASHES[index % len(_DASHES) if count > 6 else 0]
    (line,) = ax.plot(x, mean, linestyle=dashes, color=colors[index % len(colors)], marker=marker)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    return line


def _finish(
    ax: Axes, lines: Mapping[str, Artist], x: str, y: str, title: str | None = None
) -> Axes:
    # Names are the user's text: never mathematics, and never hidden for a leading underscore.
    ax.set_xlabel(table.plain(x), parse_math=False)
    ax.set_ylabel(y.replace("_", " "), parse_math=False)
    # A long list would hide the curves, so it goes beside them.
    place: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 3.5}
        if len(lines) > 6
        else {}
    )
    style: dict[str, Any] = {
        "fontsize": "small",
        "title_fontsize": "small",
        "framealpha": 0.9,
        "edgecolor": "none",
    }
    legend = ax.legend(list(lines.values()), ["-"] * len(lines), title=title, **style, **place)
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=table.plain(name), parse_math=False)
    ax.grid(alpha=0.25)
    return ax
