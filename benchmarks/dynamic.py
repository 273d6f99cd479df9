"""Expected dynamic regret against the path length, sigma and T; and the worst regret on intervals.

Usage: python benchmarks/dynamic.py [folder for the figure, by default docs/figures]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sea_jax as sea
from sea_jax.results.table import number, render

ROUNDS = 8192
SEEDS = 16
STRETCHES = 8
NOISE = 0.1
PERIODS = [4096, 1024, 256, 64, 16]
NOISES = [0.1, 0.2, 0.4, 0.8, 1.6]
LENGTHS = [512, 2048, 8192, 32768]
CURVE = "expected_regret"


def learners(horizon):
    """Each is told the truth about whatever it needs."""

    def told(cls, *more):
        return lambda env: cls(env.domain, env.lipschitz, *more)

    def covering(cls):
        return lambda env: cls(env.domain, horizon, spread(env))

    def spread(env):
        return env.lipschitz**2 / 2  # the loss is half the squared length of its gradient

    return {
        "For dynamic regret": {
            "Ader": told(sea.Ader, horizon),
            "Ader, N gradients": lambda env: sea.Ader(
                env.domain, env.lipschitz, horizon, spread(env)
            ),
            "Sword++": told(sea.SwordPP, 1.0, horizon),
            "Scream": told(sea.Scream, horizon),
            "Bandit(Ader), two points": lambda env: sea.Bandit(
                sea.Ader(env.domain, env.dim * env.lipschitz, horizon), 2
            ),
        },
        "For intervals": {cls.__name__: covering(cls) for cls in (sea.SAOL, sea.SACS, sea.CBCE)},
        "Others": {
            "OONS": told(sea.OONS),
            "OptimisticOMD": told(sea.OptimisticOMD, 1.0),
            "ExpConcaveOMD": lambda env: sea.ExpConcaveOMD(
                env.domain, env.lipschitz, env.lipschitz**-2
            ),
            "MetaGrad": told(sea.MetaGrad, horizon),
            "UniversalOMD": told(sea.UniversalOMD, horizon),
            "Auto": lambda env: sea.Auto(env.domain),
        },
    }


def sweeps(title):
    """That group's results, against each of the three."""
    group = learners(ROUNDS)[title]
    options = {"comparator": "dynamic", "checkpoints": 1}
    env = sea.envs.MovingTarget(noise=NOISE, period=ROUNDS // STRETCHES)
    by_period = sea.sweep(group, env, {"env.period": PERIODS}, ROUNDS, SEEDS, **options)
    paths = {period: ROUNDS // period - 1 for period in PERIODS}
    cells = {(name, paths[period]): result for (name, period), result in by_period.cells.items()}
    by_length = {}
    for rounds in LENGTHS:  # a horizon is structure, so each length has a run of its own
        stretched = sea.envs.MovingTarget(noise=NOISE, period=rounds // STRETCHES)
        results = sea.compare(learners(rounds)[title], stretched, rounds, SEEDS, **options)
        by_length |= {(name, rounds): result for name, result in results.items()}
    return [
        sea.Sweep({"path length": tuple(paths.values())}, cells),
        sea.sweep(group, env, {"env.noise": NOISES}, ROUNDS, SEEDS, **options),
        sea.Sweep({"rounds": tuple(LENGTHS)}, by_length),
    ]


def on_intervals(ax):
    """Linear losses, for which the measure is exact, whose mean reverses once."""
    env = sea.envs.Switching(noise=NOISE, switches=1, period=2000)
    rounds = 4000
    told = {
        cls.__name__: cls(env.domain, rounds, 2 * env.lipschitz)
        for cls in (sea.SAOL, sea.SACS, sea.CBCE)
    }
    told |= {
        "Ader": sea.Ader(env.domain, env.lipschitz, rounds),
        "OGD": sea.OGD(env.domain, env.lipschitz),
    }
    told |= {"OFTRL": sea.OFTRL(env.domain, env.lipschitz, 0.0)}
    results = sea.compare(told, env, rounds, SEEDS, record="intervals")
    sea.plots.intervals(results, ax).set_title("One reversal of linear losses")
    print(results, end="\n\n")


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    figure = Figure(figsize=(14, 10), layout="constrained")
    rows = {}
    for axes, title in zip(figure.subplots(3, 3, sharey=True), learners(ROUNDS), strict=True):
        for ax, swept in zip(axes, sweeps(title), strict=True):
            ax.set_yscale("log")
            sea.plots.sweep(swept, ax, CURVE).set(xscale="log", title=title)
            ax.get_legend().set(visible=ax is axes[-1], bbox_to_anchor=(1, 1), loc="upper left")
            (values,) = swept.axes.values()
            ax.set_xticks(values, [f"{value:,g}" for value in values])
            ax.set_xticks([], minor=True)
            for name in swept.learners:
                shown = np.mean(swept.final(name, CURVE), axis=0)[
                    [0, -1] if "rounds" not in swept.axes else []
                ]
                rows.setdefault(name, []).extend(
                    [*(number(v, 3) for v in shown), f"{swept.exponent(name, CURVE).mean:.2f}"]
                )
    Path(folder).mkdir(exist_ok=True, parents=True)
    figure.savefig(Path(folder) / "dynamic.png", dpi=75)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    on_intervals(figure.subplots())
    figure.savefig(Path(folder) / "intervals.png", dpi=90)
    header = [
        "learner",
        "P = 1",
        "P = 511",
        "power of P",
        "noise 0.1",
        "noise 1.6",
        "power of sigma",
        "power of T",
    ]
    print(render(header, [[name, *row] for name, row in rows.items()]))


if __name__ == "__main__":
    main(*sys.argv[1:])
