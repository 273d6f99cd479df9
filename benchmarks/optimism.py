"""What optimism gains: with better hints, under delay, and in a game.

Usage: python benchmarks/optimism.py [folder for the figure, by default docs/figures]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from timing import hardware

import sea_jax as sea

BALL = sea.Ball(1.0)
SIMPLEX = sea.Simplex()


def hints():
    """The oracle's noise is the only error, and is within what OONS allows."""
    env = sea.envs.Seasonal(dim=4, noise=0.0)
    learners = {"OONS": sea.Hinted(sea.OONS(BALL, env.lipschitz), sea.hints.Expected())}
    over = {"learner.rule.noise": [0.0, 0.2, 0.4, 0.6, 0.8, 0.95]}
    return sea.sweep(learners, env, over, rounds=7000, seeds=256, record="hint_error")


def delay():
    env = sea.envs.SlowDrift(dim=4, speed=0.002)
    learners = {
        "plain": lambda env: sea.Delayed(sea.OONS(BALL, env.lipschitz), 0),
        "optimistic": lambda env: sea.Delayed(sea.OONS(BALL, env.lipschitz), 0, optimistic=True),
    }
    over = {"learner.delay": [0, 3, 10, 40], "env.noise": [0.02, 0.2]}
    return sea.sweep(learners, env, over, rounds=7000, seeds=64, comparator="dynamic")


def game():
    matrix = np.random.default_rng(0).uniform(-1, 1, (5, 7))
    learners = {
        "Hedge": lambda game, rounds: sea.Hedge(rounds**-0.5),
        "OGD": lambda game: sea.OGD(SIMPLEX, game.lipschitz),
        "OptimisticHedge": sea.OptimisticHedge(0.25),
        "OONS": lambda game: sea.OONS(SIMPLEX, game.lipschitz),
        "CA-OONS": lambda game: sea.CAOONS(game.lipschitz, 100_000, domain=SIMPLEX),
        "CLA-OONS": sea.CLAOONS(domain=SIMPLEX),
    }
    over = {"rounds": [1000, 3000, 10_000, 30_000, 100_000]}
    return sea.sweep(learners, sea.envs.MatrixGame(matrix), over)


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    print(hardware())
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)

    by_hint = hints()
    print(by_hint)
    sea.plots.sweep(by_hint, left, against="hint_error").set_title("Hints")
    by_delay = delay()
    print(by_delay)
    sea.plots.sweep(by_delay, middle).set_title("Delay")
    by_length = game()
    print(by_length.table("gap", exponents=True))
    sea.plots.sweep(by_length, right, "gap", log=True).set_title("A game")
    figure.savefig(Path(folder) / "optimism.png", dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
