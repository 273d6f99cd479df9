"""Ader and Sword++ against a NumPy loop; and the time and memory of other learners and measures.

Usage: python benchmarks/dynamic_speed.py
"""

import functools

import numpy as np
import numpy_learners
from timing import hardware, in_new_process, measure, seconds

import sea_jax as sea
from sea_jax.results.table import number, render

SEEDS = 64
NUMPY_SEEDS = 2  # the loop's time is proportional to its seeds, so a few stand for all
RADIUS = 2.0  # of the domain of `MovingTarget`
SIZES = [(3, 20_000), (8, 5000), (8, 20_000), (21, 20_000), (64, 5000)]  # d and rounds
HEADINGS = [
    "learner",
    "d",
    "rounds",
    "NumPy, s",
    "ours, s",
    "ratio",
    "compiling, s",
    "NumPy's regret",
    "ours",
]
RUN_WITH_INTERVALS = """
env = sea.envs.MovingTarget()
learner = sea.OGD(env.domain, 3.5)
result = sea.simulate(learner, env, {rounds}, {seeds}, comparator="dynamic", record="intervals")
value = result.mean()[-1]
"""


def moving_targets(env, rounds, rng):
    """The target of each round: a unit vector that turns by 60 degrees after every period."""
    target = np.full(env.dim, env.dim**-0.5)
    targets = []
    for _ in range(0, rounds, env.period):
        targets.append(target)
        across = rng.normal(size=env.dim)
        across -= across @ target * target
        target = target / 2 + 0.75**0.5 * across / np.linalg.norm(across)
    return np.repeat(targets, env.period, axis=0)[:rounds]


def numpy_regret(env, learner, constants, rounds, seed):
    """The dynamic regret of one run. The stream is drawn, and the losses summed, in bulk."""
    rng = np.random.default_rng(seed)
    targets = moving_targets(env, rounds, rng)
    centres = targets + env.noise / env.dim**0.5 * rng.choice([-1, 1], targets.shape)

    def gradient(t, x):
        return x - centres[t]

    decisions = np.array(list(learner(gradient, np.zeros(env.dim), RADIUS, *constants)))
    return np.sum((decisions - centres) ** 2 - (targets - centres) ** 2) / 2


def run(learner, env, rounds, record=()):
    return sea.simulate(
        learner, env, rounds, SEEDS, comparator="dynamic", record=record, progress=False
    )


def against_numpy(name, dim, rounds):
    """A row of the first table."""
    env = sea.envs.MovingTarget(dim=dim)
    if name == "Ader":
        constants = (env.lipschitz, rounds)
        learner = sea.Ader(env.domain, *constants)
        numpy_learner = numpy_learners.ader
    else:
        constants = (env.lipschitz, env.smoothness, rounds)
        learner = sea.SwordPP(env.domain, *constants)
        numpy_learner = numpy_learners.sword
    numpy_regrets = np.empty(NUMPY_SEEDS)

    def numpy_loop():
        for seed in range(NUMPY_SEEDS):
            numpy_regrets[seed] = numpy_regret(env, numpy_learner, constants, rounds, seed)

    numpy_time = min(seconds(numpy_loop) for _ in range(2)) * SEEDS / NUMPY_SEEDS
    ours = measure(lambda: run(learner, env, rounds), repeats=5)
    our_regret = run(learner, env, rounds).mean()[-1]

    figures = [numpy_time, ours.best, numpy_time / ours.best, ours.compiling]
    figures += [numpy_regrets.mean(), our_regret]
    return [name, str(dim), f"{rounds:,}", *(number(figure, 3) for figure in figures)]


def costs(rounds=8192):
    """The rows of the second table: each learner's time over OGD's."""
    env = sea.envs.MovingTarget()
    ball = env.domain
    bound = env.lipschitz
    loss_range = 4 * bound

    def time(learner, env=env, record=()):
        return measure(functools.partial(run, learner, env, rounds, record), repeats=2).best

    times = {
        "OGD": time(sea.OGD(ball, bound)),
        "OGD, with intervals": time(sea.OGD(ball, bound), record="intervals"),
        "Ader": time(sea.Ader(ball, bound, rounds)),
        "Ader, with loss_range": time(sea.Ader(ball, bound, rounds, loss_range)),
        "SwordPP": time(sea.SwordPP(ball, bound, 1.0, rounds)),
        "Scream": time(sea.Scream(ball, bound, rounds)),
        "SAOL": time(sea.SAOL(ball, rounds, loss_range)),
        "SACS": time(sea.SACS(ball, rounds, loss_range)),
        "CBCE": time(sea.CBCE(ball, rounds, loss_range)),
        "ExpConcaveOMD": time(sea.ExpConcaveOMD(ball, bound)),
        "MetaGrad": time(sea.MetaGrad(ball, bound, rounds)),
        "UniversalOMD": time(sea.UniversalOMD(ball, bound, rounds)),
        "CAOMD": time(sea.CAOMD(bound)),
        "CLAOMD": time(sea.CLAOMD()),
        "AdaHedge": time(sea.AdaHedge(), env=sea.envs.ExpertAdvice()),
        "Bandit(AdaGradNorm), two points": time(sea.Bandit(sea.AdaGradNorm(ball), 2)),
        "Guarded(OGD)": time(sea.Guarded(sea.OGD(ball, bound))),
    }
    return [[name, number(took / times["OGD"], 2)] for name, took in times.items()]


def peak_megabytes(rounds):
    _, megabytes = in_new_process(RUN_WITH_INTERVALS.format(rounds=rounds, seeds=SEEDS))
    return round(megabytes)


def main():
    print(hardware())
    rows = []
    for name in ("Ader", "Sword++"):
        for dim, rounds in SIZES:
            rows.append(against_numpy(name, dim, rounds))
    print(render(HEADINGS, rows), flush=True)
    print(render(["learner", "time over OGD's"], costs()), flush=True)
    peaks = {rounds: peak_megabytes(rounds) for rounds in (10**4, 10**5, 10**6)}
    print("Peak MB with interval regret:", peaks)


if __name__ == "__main__":
    main()
