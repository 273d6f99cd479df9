"""The paper's Table 1, by experiment: expected regret against sigma, Sigma, |u|, T and the rank.

Usage: python benchmarks/table1.py [folder for the figure, by default docs/figures]
"""

import sys
import time
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from timing import hardware

import sea_jax as sea
from sea_jax.results.table import number, render


class Axis(NamedTuple):
    """A quantity that is varied, and the environment in which it is."""

    env: sea.envs.Target
    path: str
    values: list


ROUNDS = 8192
SEEDS = 16
CURVE = "expected_regret"
NOISY = sea.envs.Target(rank=8)
NOISELESS = sea.envs.Target(rank=8, noise=0.0)
AXES = {
    "sigma": Axis(NOISELESS, "env.noise", [0.05, 0.1, 0.2, 0.4, 0.8]),
    "Sigma": Axis(NOISELESS, "env.drift", [0.05, 0.1, 0.2, 0.4, 0.8]),
    "|u|": Axis(NOISY, "env.distance", [1, 3, 9, 27]),
    "T": Axis(NOISY, "rounds", [512, 2048, 8192, 32768]),
    "rank": Axis(NOISY, "env.rank", [1, 2, 4, 8]),
}
HEADINGS = ["learner", "queries", "noise 0.05", "noise 0.5", "and |u| = 27"]
HEADINGS += [f"power of {symbol}" for symbol in AXES]


def learners(horizon):
    """Three groups of learners. Each is told the truth about whatever it needs."""

    def ball(env):
        """A ball that reaches a third beyond the target."""
        return sea.Ball(4 / 3 * env.distance)

    paper = {
        "OONS": lambda env: sea.OONS(ball(env), env.lipschitz),
        "CA-OONS": lambda env: sea.CAOONS(env.lipschitz, horizon),
        "CA-OONS, doubling": lambda env: sea.AnytimeCAOONS(env.lipschitz, "doubling", horizon),
        "CA-OONS, waking": lambda env: sea.AnytimeCAOONS(env.lipschitz, "waking", horizon),
        "CLA-OONS": sea.CLAOONS(),
        "CLA-OONS, keep_decision": sea.CLAOONS(keep_decision=True),
        "CA-OMD": lambda env: sea.CAOMD(env.lipschitz),
        "CLA-OMD": sea.CLAOMD(),
    }
    told = {
        "OFTRL": lambda env: sea.OFTRL(ball(env), env.lipschitz, env.smoothness),
        "SachsOMD": lambda env: sea.SachsOMD(ball(env)),
        "OptimisticOMD": lambda env: sea.OptimisticOMD(ball(env), env.lipschitz, env.smoothness),
        "ImplicitOMD": lambda env: sea.ImplicitOMD(ball(env), env.lipschitz),
        "StronglyConvexOMD": lambda env: sea.StronglyConvexOMD(ball(env), 1.0),
        "Accelerated(SachsOMD)": lambda env: sea.Accelerated(sea.SachsOMD(ball(env))),
        "OGD": lambda env: sea.OGD(ball(env), env.lipschitz),
        "AdaGradNorm": lambda env: sea.AdaGradNorm(ball(env)),
        "ONS": lambda env: sea.ONS(ball(env), env.lipschitz),
    }
    free = {
        "ParameterFreeMD": lambda env: sea.ParameterFreeMD(env.lipschitz),
        "VariationMD": lambda env: sea.VariationMD(env.lipschitz),
        "KT": lambda env: sea.KT(env.lipschitz),
        "FreeGrad": sea.FreeGrad(),
        "Leashed": sea.Leashed(),
        "Auto": sea.Auto(),
        "Guarded(Auto)": sea.Guarded(sea.Auto()),
    }
    return {
        "The paper's, and successors": paper,
        "Told the diameter": told,
        "Not told the diameter": free,
    }


def sweep_group(group_name, axis):
    horizon = max(axis.values) if axis.path == "rounds" else ROUNDS
    group = learners(horizon)[group_name]
    grid = {axis.path: axis.values}
    return sea.sweep(group, axis.env, grid, ROUNDS, SEEDS, comparator="expected", checkpoints=1)


def draw_sweep(ax, swept, title, with_legend):
    sea.plots.sweep(swept, ax, CURVE, log=False)  # the table has the slopes
    ax.set(xscale="log", yscale="log", title=title)
    ax.get_legend().set(visible=with_legend, bbox_to_anchor=(1, 1), loc="upper left")
    (values,) = swept.axes.values()
    ax.set_xticks(values, [f"{value:g}" for value in values])
    ax.set_xticks([], minor=True)


def table_row(name, sweeps):
    """A learner's row, from its group's sweep for each symbol."""
    low_noise = sweeps["sigma"].cells[name, 0.05]
    default = sweeps["|u|"].cells[name, 3]
    far_away = sweeps["|u|"].cells[name, 27]
    queries = low_noise.config["queries"] or "implicit"
    regrets = [number(result.mean(CURVE)[-1], 3) for result in (low_noise, default, far_away)]
    powers = [f"{swept.exponent(name, CURVE).mean:.2f}" for swept in sweeps.values()]
    return [name, str(queries), *regrets, *powers]


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    began = time.perf_counter()
    figure = Figure(figsize=(17, 10), layout="constrained")
    grid = figure.subplots(3, 5, sharey="col")
    rows = []
    for row_of_plots, (group_name, group) in zip(grid, learners(ROUNDS).items(), strict=True):
        sweeps = {symbol: sweep_group(group_name, axis) for symbol, axis in AXES.items()}
        for ax, (symbol, swept) in zip(row_of_plots, sweeps.items(), strict=True):
            draw_sweep(ax, swept, f"{group_name}\n{symbol}", with_legend=ax is row_of_plots[-1])
        rows += [table_row(name, sweeps) for name in group]

    Path(folder).mkdir(exist_ok=True, parents=True)
    figure.savefig(Path(folder) / "table1.png", dpi=75)
    print(hardware())
    print(render(HEADINGS, rows))
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
