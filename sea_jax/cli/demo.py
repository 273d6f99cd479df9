"""`sea-jax demo`: the paper's learners as the noise and the drift fall, and a real data set.

It prints two tables and saves a figure of four panels: one for each of the paper's learners, with
a line for each level of noise and drift, and one for the data set, with a line for each learner.
"""

import argparse
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import sea_jax as sea
from sea_jax.cli import output
from sea_jax.results import summaries, table
from sea_jax.simulation import runner
from sea_jax.simulation.plan import Plan, make_plan
from sea_jax.simulation.simulate import warn_once

_LEVELS = (0.6, 0.3, 0.1, 0.0)  # of both the noise and the drift
_ROUNDS = 12_000
_SEEDS = 32
_SYNTHETIC_PANELS = ("OONS", "CA-OONS", "CLA-OONS")
_REAL_PANEL = "Diabetes (Efron et al.), Huber loss"

Runs: TypeAlias = dict[tuple[str, str], tuple[sea.Learner, Plan]]
"""A learner and its plan, by the title of the panel and the label of the line within it."""


def main(options: argparse.Namespace) -> None:
    output.check_paths(options.plot)

    # In one call, so that the learners compile side by side.
    results = runner.run(_real_runs() | _synthetic_runs())
    warn_once({", ".join(key): result for key, result in results.items()})

    panels = {}
    for title in (*_SYNTHETIC_PANELS, _REAL_PANEL):
        lines = {label: result for (panel, label), result in results.items() if panel == title}
        panels[title] = sea.Comparison(lines)

    _print_tables(panels)
    output.save_figure(_draw(panels), options.plot)
    print(f"Saved the plot to {options.plot}")


def _synthetic_runs() -> Runs:
    runs: Runs = {}
    for level in _LEVELS:
        env = sea.envs.Target(dim=2, distance=0.5, noise=level, drift=level, scale=0.1)
        plan = make_plan(env, _ROUNDS, _SEEDS, comparator="expected")
        label = f"noise and drift {level:g}"
        runs["CA-OONS", label] = (sea.CAOONS(lipschitz=env.lipschitz, horizon=_ROUNDS), plan)
        runs["CLA-OONS", label] = (sea.CLAOONS(initial_scale=env.lipschitz), plan)
        runs["OONS", label] = (sea.OONS(domain=sea.Ball(1.0), lipschitz=env.lipschitz), plan)
    return runs


def _real_runs() -> Runs:
    features, targets = load_diabetes(return_X_y=True)
    # The paper's learners need rows and targets of a size of about 1.
    features = features / features.std(axis=0) / np.sqrt(features.shape[1])
    targets = (targets - targets.mean()) / targets.std()
    plan = make_plan(sea.envs.Dataset(features, targets, loss="huber", passes=5))
    return {
        (_REAL_PANEL, "Auto"): (sea.Auto(), plan),
        (_REAL_PANEL, "CLA-OONS"): (sea.CLAOONS(), plan),
    }


def _print_tables(panels: dict[str, sea.Comparison]) -> None:
    """Print the final regrets on the synthetic streams, and then the summary of the data set."""
    rows = []
    for label in panels["OONS"]:
        row = [label]
        for title in _SYNTHETIC_PANELS:
            final_regrets = panels[title][label].expected_regret[:, -1]
            row.append(table.mean_cell(final_regrets))
        rows.append(row)

    legend = summaries.legend(panels["OONS"].values())
    print(f"Expected regret after {_ROUNDS:,} rounds of Target; {legend}")
    print(table.render(["stream", *_SYNTHETIC_PANELS], rows))
    print(f"\n{_REAL_PANEL}")
    print(panels[_REAL_PANEL], end="\n\n", flush=True)


def _draw(panels: dict[str, sea.Comparison]) -> Figure:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    axes = figure.subplots(2, 2).flat
    for ax, (title, lines) in zip(axes, panels.items(), strict=True):
        curve = "regret" if title == _REAL_PANEL else "expected_regret"
        sea.plots.regret(lines, ax, curve).set_title(title)
    return figure
