"""The paper's Table 1, by experiment: expected regret against sigma, Sigma, |u|, T and the
gradients' rank.

Usage: python benchmarks/table1.py [folder for the figure, by default docs/figures]
"""

import sys
import time
from pathlib import Path

from matplotlib.figure import Figure
from timing import hardware

import sea_jax as sea
from sea_jax.results.table import number, render

ROUNDS = 8192
SEEDS = 16
SWEEPS = {
    "sigma": ({"noise": 0.0}, "env.noise", [0.05, 0.1, 0.2, 0.4, 0.8]),
    "Sigma": ({"noise": 0.0}, "env.drift", [0.05, 0.1, 0.2, 0.4, 0.8]),
    "|u|": ({}, "env.distance", [1, 3, 9, 27]),
    "T": ({}, "rounds", [512, 2048, 8192, 32768]),
    "rank": ({}, "env.rank", [1, 2, 4, 8]),
}


def learners(horizon):
    """Each is told the truth about whatever it needs.

    The ball reaches a third beyond the target.
    """

    def ball(env):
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


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    began = time.perf_counter()
    figure = Figure(figsize=(17, 10), layout="constrained")
    grid = figure.subplots(3, 5, sharey="col")
    exponents = {}
    finals = {}
    for column, (symbol, (settings, path, values)) in zip(grid.T, SWEEPS.items(), strict=True):
        env = sea.envs.Target(**{"rank": 8} | settings)
        groups = learners(max(values) if path == "rounds" else ROUNDS)
        for ax, (title, group) in zip(column, groups.items(), strict=True):
            swept = sea.sweep(
                group, env, {path: values}, ROUNDS, SEEDS, comparator="expected", checkpoints=1
            )
            sea.plots.sweep(swept, ax, "expected_regret")
            ax.set(xscale="log", yscale="log", title=f"{title}\n{symbol}")
            ax.get_legend().set_visible(symbol == "rank")
            ax.get_legend().set(bbox_to_anchor=(1, 1), loc="upper left")
            ax.set_xticks(values, [f"{value:g}" for value in values])
            ax.set_xticks([], minor=True)
            for name in group:
                exponents.setdefault(name, []).append(
                    f"{swept.exponent(name, 'expected_regret').mean:.2f}"
                )
                means = swept.final(name, "expected_regret").mean(axis=0)
                queries = swept.cells[name, values[0]].config["queries"]
                shown = {
                    "sigma": [queries or "implicit", number(means[0], 3)],
                    "|u|": [number(means[i], 3) for i in (1, 3)],
                }
                finals.setdefault(name, []).extend(map(str, shown.get(symbol, [])))
    Path(folder).mkdir(exist_ok=True, parents=True)
    figure.savefig(Path(folder) / "table1.png", dpi=75)
    header = [
        "learner",
        "queries",
        "noise 0.05",
        "noise 0.5",
        "and |u| = 27",
        *(f"power of {s}" for s in SWEEPS),
    ]
    print(
        hardware(),
        render(header, [[name, *finals[name], *exponents[name]] for name in finals]),
        sep="\n",
    )
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
