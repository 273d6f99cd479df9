"""Expected dynamic regret against the path length, sigma and T; and the worst regret on intervals.

Usage: python benchmarks/dynamic.py [folder for the figures, by default docs/figures]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import sea_jax as sea
from sea_jax.results.table import number, render

ROUNDS = 8192
SEEDS = 16
PERIODS_IN_A_RUN = 8  # unless the period is what varies
NOISE = 0.1
PERIODS = [4096, 1024, 256, 64, 16]
NOISES = [0.1, 0.2, 0.4, 0.8, 1.6]
LENGTHS = [512, 2048, 8192, 32768]
CURVE = "expected_regret"
OPTIONS = {"comparator": "dynamic", "checkpoints": 1}
HEADINGS = [
    "learner",
    "P = 1",
    "P = 511",
    "power of P",
    "noise 0.1",
    "noise 1.6",
    "power of sigma",
    "power of T",
]


def loss_range(env):
    return env.lipschitz**2 / 2  # the loss is half the squared length of its gradient


def learners(horizon):
    """Three groups, as functions of the environment. Each is told the truth about what it needs."""

    def bandit(env):
        inner = sea.Ader(env.domain, env.dim * env.lipschitz, horizon)
        return sea.Bandit(inner, 2)

    dynamic = {
        "Ader": lambda env: sea.Ader(env.domain, env.lipschitz, horizon),
        "Ader, N gradients": lambda env: sea.Ader(
            env.domain, env.lipschitz, horizon, loss_range(env)
        ),
        "Sword++": lambda env: sea.SwordPP(env.domain, env.lipschitz, 1.0, horizon),
        "Scream": lambda env: sea.Scream(env.domain, env.lipschitz, horizon),
        "Bandit(Ader), two points": bandit,
    }
    intervals = {
        "SAOL": lambda env: sea.SAOL(env.domain, horizon, loss_range(env)),
        "SACS": lambda env: sea.SACS(env.domain, horizon, loss_range(env)),
        "CBCE": lambda env: sea.CBCE(env.domain, horizon, loss_range(env)),
    }
    others = {
        "OONS": lambda env: sea.OONS(env.domain, env.lipschitz),
        "OptimisticOMD": lambda env: sea.OptimisticOMD(env.domain, env.lipschitz, 1.0),
        "ExpConcaveOMD": lambda env: sea.ExpConcaveOMD(
            env.domain, env.lipschitz, env.lipschitz**-2
        ),
        "MetaGrad": lambda env: sea.MetaGrad(env.domain, env.lipschitz, horizon),
        "UniversalOMD": lambda env: sea.UniversalOMD(env.domain, env.lipschitz, horizon),
        "Auto": lambda env: sea.Auto(env.domain),
    }
    return {"For dynamic regret": dynamic, "For intervals": intervals, "Others": others}


def moving_target(rounds):
    return sea.envs.MovingTarget(noise=NOISE, period=rounds // PERIODS_IN_A_RUN)


def sweep_env(group_name, path, values):
    group = learners(ROUNDS)[group_name]
    return sea.sweep(group, moving_target(ROUNDS), {path: values}, ROUNDS, SEEDS, **OPTIONS)


def against_path_length(group_name):
    by_period = sweep_env(group_name, "env.period", PERIODS)
    path_lengths = {period: ROUNDS // period - 1 for period in PERIODS}  # each move has length 1
    cells = {}
    for (name, period), result in by_period.cells.items():
        cells[name, path_lengths[period]] = result
    return sea.Sweep({"path length": tuple(path_lengths.values())}, cells)


def against_rounds(group_name):
    """A horizon is part of a learner's structure, so each length has a run of its own."""
    cells = {}
    for rounds in LENGTHS:
        group = learners(rounds)[group_name]
        results = sea.compare(group, moving_target(rounds), rounds, SEEDS, **OPTIONS)
        for name, result in results.items():
            cells[name, rounds] = result
    return sea.Sweep({"rounds": tuple(LENGTHS)}, cells)


def draw_sweep(ax, swept, title, with_legend):
    ax.set_yscale("log")
    sea.plots.sweep(swept, ax, CURVE, log=False)  # the table has the slopes
    ax.set(xscale="log", title=title)
    ax.get_legend().set(visible=with_legend, bbox_to_anchor=(1, 1), loc="upper left")
    (values,) = swept.axes.values()
    ax.set_xticks(values, [f"{value:,g}" for value in values])
    ax.set_xticks([], minor=True)


def at_both_ends(swept, name):
    """Cells for a learner's mean regret at the first value of a sweep and at the last."""
    means = swept.final(name, CURVE).mean(axis=0)
    return [number(means[0], 3), number(means[-1], 3)]


def power(swept, name):
    return f"{swept.exponent(name, CURVE).mean:.2f}"


def dynamic_regret(path):
    """Draw each group against each of three quantities. Returns the rows of the table."""
    figure = Figure(figsize=(14, 10), layout="constrained")
    grid = figure.subplots(3, 3, sharey=True)
    rows = []
    for axes, group_name in zip(grid, learners(ROUNDS), strict=True):
        by_path = against_path_length(group_name)
        by_noise = sweep_env(group_name, "env.noise", NOISES)
        by_rounds = against_rounds(group_name)
        for ax, swept in zip(axes, [by_path, by_noise, by_rounds], strict=True):
            draw_sweep(ax, swept, group_name, with_legend=swept is by_rounds)
        for name in by_path.learners:
            row = [name]
            row += [*at_both_ends(by_path, name), power(by_path, name)]
            row += [*at_both_ends(by_noise, name), power(by_noise, name)]
            row.append(power(by_rounds, name))
            rows.append(row)
    figure.savefig(path, dpi=75)
    return rows


def interval_regret(path, rounds=4000):
    """Draw it for linear losses, for which the measure is exact. Their mean reverses once."""
    env = sea.envs.Switching(noise=NOISE, switches=1, period=rounds // 2)
    group = {
        "SAOL": sea.SAOL(env.domain, rounds, 2 * env.lipschitz),
        "SACS": sea.SACS(env.domain, rounds, 2 * env.lipschitz),
        "CBCE": sea.CBCE(env.domain, rounds, 2 * env.lipschitz),
        "Ader": sea.Ader(env.domain, env.lipschitz, rounds),
        "OGD": sea.OGD(env.domain, env.lipschitz),
        "OFTRL": sea.OFTRL(env.domain, env.lipschitz, 0.0),
    }
    results = sea.compare(group, env, rounds, SEEDS, record="intervals")
    print(results, end="\n\n")

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = sea.plots.intervals(results, figure.subplots())
    ax.set_title("One reversal of linear losses")
    figure.savefig(path, dpi=90)


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    folder = Path(folder)
    folder.mkdir(exist_ok=True, parents=True)
    rows = dynamic_regret(folder / "dynamic.png")
    interval_regret(folder / "intervals.png")
    print(render(HEADINGS, rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
