"""`sea-jax demo`: the paper's learners as the noise and the drift fall, and then a real data set."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import sea_jax as sea
from sea_jax.cli import output
from sea_jax.results import summaries, table
from sea_jax.simulation import runner
from sea_jax.simulation.plan import Plan, make_plan
from sea_jax.simulation.simulate import warn_once

_LEVELS, _ROUNDS, _SEEDS = (0.6, 0.3, 0.1, 0.0), 12_000, 32
_PAPER = ("OONS", "CA-OONS", "CLA-OONS")
_REAL = "Diabetes (Efron et al.), Huber loss"

Runs = dict[tuple[str, str], tuple[sea.Learner, Plan]]
"""By the panel, and the line within it."""


def _synthetic() -> Runs:
    runs: Runs = {}
    for level in _LEVELS:
        env = sea.envs.Target(dim=2, distance=0.5, noise=level, drift=level, scale=0.1)
        plan, line = (
            make_plan(env, _ROUNDS, _SEEDS, comparator="expected"),
            f"noise and drift {level:g}",
        )
        runs["CA-OONS", line] = sea.CAOONS(lipschitz=env.lipschitz, horizon=_ROUNDS), plan
        runs["CLA-OONS", line] = sea.CLAOONS(initial_scale=env.lipschitz), plan
        runs["OONS", line] = sea.OONS(domain=sea.Ball(1.0), lipschitz=env.lipschitz), plan
    return runs


def _real() -> Runs:
    """Rows and targets are scaled to a size of about 1, which the paper's learners need."""
    features, targets = load_diabetes(return_X_y=True)
    features = features / features.std(axis=0) / np.sqrt(features.shape[1])
    env = sea.envs.Dataset(
        features, (targets - targets.mean()) / targets.std(), loss="huber", passes=5
    )
    plan = make_plan(env)
    return {(_REAL, "Auto"): (sea.Auto(), plan), (_REAL, "CLA-OONS"): (sea.CLAOONS(), plan)}


def main(options: argparse.Namespace) -> None:
    output.check_paths(options.plot)
    results = runner.run(
        _real() | _synthetic()
    )  # in one call, so that the learners compile side by side
    warn_once({", ".join(key): result for key, result in results.items()})
    panels = {
        title: sea.Comparison(
            {line: result for (panel, line), result in results.items() if panel == title}
        )
        for title in (*_PAPER, _REAL)
    }
    rows = [
        [line, *(table.mean_cell(panels[name][line].expected_regret[:, -1]) for name in _PAPER)]
        for line in panels["OONS"]
    ]
    print(
        f"Expected regret after {_ROUNDS:,} rounds of Target; {summaries.legend(panels['OONS'].values())}"
    )
    print(
        table.render(["stream", *_PAPER], rows), "", _REAL, panels[_REAL], "", sep="\n", flush=True
    )

    figure = Figure(figsize=(10, 6.4), layout="constrained")
    for ax, (title, lines) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        sea.plots.regret(lines, ax, "regret" if title == _REAL else "expected_regret").set_title(
            title
        )
    output.save_figure(figure, options.plot)
    print(f"Saved the plot to {options.plot}")
