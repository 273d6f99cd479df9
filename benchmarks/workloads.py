"""The calls that `versus_release.py` times. They use only what release 9576636 has too.

Usage: python benchmarks/workloads.py NAME

It runs one workload, and prints its seconds by their labels, as JSON.
"""

import functools
import json
import random
import sys
import tempfile
import warnings
from pathlib import Path

import file_sizes
import jax
import numpy as np
import own_classes as own
from timing import seconds

import sea_jax as sea

MOST_REPEATS = 5
ENOUGH_SECONDS = 2  # of repeats


def compiled_time(learner, env, rounds, seeds, **options):
    """The least seconds of `simulate`, once it has compiled."""

    def run():
        return sea.simulate(learner, env, rounds, seeds, progress=False, **options).loss

    run()
    times = []
    while len(times) < MOST_REPEATS and sum(times) < ENOUGH_SECONDS:
        times.append(seconds(run))
    return min(times)


def descent():
    return sea.AdaGradNorm(sea.Ball(4.0))


def shuffled_table():
    times = {}
    for rows, dim in ((1000, 10), (3000, 9)):
        rng = np.random.default_rng(0)
        features = rng.normal(size=(rows, dim))
        labels = np.sign(features.mean(axis=1) + rng.normal(size=rows))
        env = sea.envs.Dataset(features, labels, "logistic", "shuffled")
        times[f"{rows:,} rows"] = compiled_time(descent(), env, rows, 1024)
    return times


def custom():
    return {
        "quadratic": compiled_time(descent(), own.custom_quadratic(10), 2000, 256),
        "logistic": compiled_time(descent(), own.custom_logistic(10), 2000, 256),
    }


def comparators():
    """Each environment with its comparator, and with none. The difference is the search."""
    envs = {
        "a plain function": own.Wandering(10),
        "PiecewiseRegression": sea.envs.PiecewiseRegression(10),
    }
    times = {}
    for name, env in envs.items():
        times[name] = compiled_time(descent(), env, 4000, 256)
        times[f"{name}, no search"] = compiled_time(descent(), env, 4000, 256, comparator="start")
    return times


def softmax():
    from sklearn.datasets import load_digits

    features, labels = load_digits(return_X_y=True)
    env = sea.envs.Dataset(features / 16, labels, "softmax")
    return {"digits": compiled_time(descent(), env, len(labels), 1)}


def simplex():
    times = {}
    for dim, rounds, seeds in ((8, 4000, 256), (30, 2000, 256), (1000, 200, 32)):
        env = sea.envs.IIDLinear(dim, domain=sea.Simplex())
        learners = {"OGD": sea.OGD(env.domain, env.lipschitz)}
        if dim < 1000:
            learners["OONS"] = sea.OONS(env.domain, env.lipschitz)
        else:
            learners["diagonal OONS"] = sea.OONS(env.domain, env.lipschitz, curvature="diagonal")
        for name, learner in learners.items():
            times[f"{name}, d = {dim}"] = compiled_time(learner, env, rounds, seeds)
    return times


def experts():
    returns = np.random.default_rng(0).normal(0, 0.02, (4000, 10))
    portfolio = sea.envs.Portfolio.from_returns(returns)
    advice = sea.envs.ExpertAdvice(10)
    on_portfolio = sea.OGD(portfolio.domain, portfolio.lipschitz)
    return {
        "OGD on Portfolio": compiled_time(on_portfolio, portfolio, 4000, 256),
        "Hedge": compiled_time(sea.Hedge(0.1), advice, 4000, 256),
        "AdaHedge": compiled_time(sea.AdaHedge(), advice, 4000, 256),
    }


def many_dimensions(make_learner, dimensions):
    times = {}
    for dim in dimensions:
        rounds = max(1000, 8_000_000 // dim**2)
        env = sea.envs.Target(dim)
        times[f"d = {dim}"] = compiled_time(make_learner(rounds), env, rounds, 128)
    return times


def first_study():
    """The paper's learners, with nothing compiled."""
    env = sea.envs.Target(dim=8, distance=3.0, noise=0.5)
    learners = {"OONS": sea.OONS(sea.Ball(4.0), env.lipschitz), "CLA-OONS": sea.CLAOONS()}

    def study():
        sea.compare(learners, env, rounds=1000, seeds=100, progress=False)

    return {"100 seeds of 1,000 rounds": seconds(study)}


def after_an_edit():
    """Three of the library's learners, and one whose code is new in each process."""
    edited_number = random.uniform(0.5, 1)

    class Mine(own.Descent):
        def update(self, state, loss, hint=None):
            x, t = state
            return x - edited_number / t**0.5 * jax.grad(loss)(x), t + 1

    env = sea.envs.Target(dim=8)
    learners = {
        "Mine": Mine(),
        "OONS": sea.OONS(sea.Ball(4.0), env.lipschitz),
        "CA-OONS": sea.CAOONS(env.lipschitz, 1000),
        "CLA-OONS": sea.CLAOONS(),
    }

    def study():
        sea.compare(learners, env, rounds=1000, seeds=100, progress=False)

    return {"four learners": seconds(study)}


BALL = sea.Ball(2.0)
EVERY_SIZE = (33, 40, 47, 64, 100, 200)


def from_a_file():
    """The README's command on 20,000 dense rows, when it is repeated. It used to be `run`."""
    command = "fit" if hasattr(sea, "load_model") else "run"
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        for columns, has_classes in ((8, False), (20, True), (50, False)):
            file_sizes.write_table(path, 20_000, columns, has_classes)
            label = f"{columns} columns, {'classes' if has_classes else 'amounts'}"
            times[label] = min(file_sizes.repeated_run(command, path)[0] for _ in range(2))
    return times


AFTER_AN_EDIT = "After an edit"
FIRST_CALLS = {"An empty cache": first_study, AFTER_AN_EDIT: after_an_edit}
WORKLOADS = {
    "A shuffled table": shuffled_table,
    "Custom": custom,
    "Comparators": comparators,
    "Softmax": softmax,
    "Simplex": simplex,
    "Experts": experts,
    "Wide OONS": functools.partial(many_dimensions, lambda _: sea.OONS(BALL, 1.5), EVERY_SIZE),
    "Wide CLA-OONS": functools.partial(many_dimensions, lambda _: sea.CLAOONS(), EVERY_SIZE),
    "Wide Ader": functools.partial(
        many_dimensions, lambda rounds: sea.Ader(BALL, 1.5, rounds), (40, 100)
    ),
    "Wide Sword++": functools.partial(
        many_dimensions, lambda rounds: sea.SwordPP(BALL, 1.5, 1.0, rounds), (40, 100)
    ),
    "A file": from_a_file,
    **FIRST_CALLS,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sea.SimulationWarning)
    print(json.dumps(WORKLOADS[sys.argv[1]]()))
