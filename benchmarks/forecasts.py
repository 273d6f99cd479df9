"""`sea.forecasts`, untuned, against the usual methods on the real series of `series.py`.

Usage: python benchmarks/forecasts.py [folder for the figure, by default docs/figures]

It takes about three minutes.
"""

import sys
import time
from pathlib import Path

import conformal_rivals
import numpy as np
import pandas as pd
import series
from matplotlib.figure import Figure

import sea_jax as sea
from sea_jax.results.table import render

LEVELS = (0.8, 0.9, 0.99)
WARM_UP = 100  # rows that no interval's loss counts, since the rivals start from arbitrary values
SETTLED = 1000  # the coverage is watched from this row on


def blend_ratios(data):
    """The RMSE of the default and of BOA, over ML-Poly's."""
    default, boa, ml_poly = (
        sea.forecasts.combine(*data, learner).error for learner in (None, sea.BOA(), sea.MLPoly())
    )
    return [default / ml_poly, boa / ml_poly]


def interval_figures(data, level):
    """Return our loss over each tuned rival's and over the best, and our widest gap in coverage.

    The intervals go around the last expert, which is a regression in all series but the polls.
    """
    predictions = data.forecasts.iloc[:, -1].to_numpy()
    targets = data.targets.to_numpy()
    scores = np.abs(targets - predictions)

    def least_loss(thresholds):
        losses = sea.losses.Pinball(level).value(np.maximum(thresholds, 0), scores[:, None], np)
        return losses[WARM_UP:].mean(axis=0).min()

    bands = sea.forecasts.intervals(predictions, targets, level)
    ours = least_loss((bands.upper - predictions)[:, None])
    rivals = conformal_rivals.all_rivals(scores, level)
    ratios = [ours / least_loss(thresholds) for thresholds in rivals.values()]

    is_covered = (bands.lower <= targets) & (targets <= bands.upper)
    coverage = np.cumsum(is_covered) / np.arange(1, len(targets) + 1)
    return [*ratios, max(ratios), np.abs(coverage[SETTLED - 1 :] - level).max()]


def cells(values):
    return [f"{value:.3f}" for value in values]


def geometric_mean(values):
    return np.exp(np.log(values).mean(axis=0))


def report(group):
    blends = np.array([blend_ratios(data) for data in group.values()])
    figures = np.array(
        [[interval_figures(data, level) for level in LEVELS] for data in group.values()]
    )
    over_best = figures[:, :, 3]
    gaps = figures[:, :, 4].max(axis=1)

    ratios = np.hstack([blends, over_best])
    rows = [
        [name, f"{len(data.targets):,}", *cells([*ratios[i], gaps[i]])]
        for i, (name, data) in enumerate(group.items())
    ]
    rows.append(["geometric mean", "", *cells(geometric_mean(ratios)), ""])
    rows.append(["worst", "", *cells([*ratios.max(axis=0), gaps.max()])])
    for i, rival in enumerate(("the scalar tracker", "the linear tracker", "ACI")):
        rows.append([f"over {rival}", "", "", "", *cells(geometric_mean(figures[:, :, i])), ""])
    headings = ["series", "rows", "combine", "BOA", *(f"level {level}" for level in LEVELS), "gap"]
    print(render(headings, rows), end="\n\n", flush=True)


def report_speed(series_count=2048, row_count=1000, expert_count=5):
    """Time many series in one call against one series in a call, once both are compiled."""
    rng = np.random.default_rng(0)
    targets = rng.normal(size=(series_count, row_count)).cumsum(axis=1)
    forecasts = targets[..., None] + rng.normal(size=(*targets.shape, expert_count))
    calls = {
        "combine": lambda chosen: sea.forecasts.combine(forecasts[chosen], targets[chosen]),
        "intervals": lambda chosen: sea.forecasts.intervals(
            forecasts[chosen, :, 0], targets[chosen]
        ),
    }

    def seconds(call, chosen):
        start = time.perf_counter()
        call(chosen)
        return time.perf_counter() - start

    for name, call in calls.items():
        call(0)
        call(slice(16))
        alone = min(seconds(call, number) for number in range(5))
        together = seconds(call, slice(None))
        gain = series_count * alone / together
        print(f"{name}: {series_count:,} series take {together:.0f} s, {gain:.1f} times faster")


def draw(path):
    """The guide's picture, of the first 200 days of the approval polls."""
    forecasts, targets = (part[:200] for part in series.design()["approval polls"])
    days = pd.RangeIndex(len(targets), name="day")
    blend = sea.forecasts.combine(forecasts.set_axis(days), targets.set_axis(days))
    bands = sea.forecasts.intervals(blend.predictions, targets.set_axis(days))

    figure = Figure(figsize=(8, 7.5), layout="constrained")
    weights_ax, *band_axes = figure.subplots(3, sharex=True, height_ratios=(3, 4, 2))
    blend.plot(weights_ax).set_xlabel("")
    bands.plot(band_axes)
    figure.savefig(path, dpi=90)


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    draw(Path(folder) / "forecasts.png")
    report(series.design())
    report(series.apart())
    report_speed()


if __name__ == "__main__":
    main(*sys.argv[1:])
