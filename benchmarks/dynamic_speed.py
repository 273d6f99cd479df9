"""Ader and Sword++ against a NumPy loop, on 64 seeds; and what each of the newer learners and
measures costs.

Usage: python benchmarks/dynamic_speed.py
"""

import numpy as np
import numpy_learners
from timing import hardware, in_new_process, measure, seconds

import sea_jax as sea
from sea_jax.results.table import number, render

SEEDS = 64
LOOPED_SEEDS = 2


def numpy_regret(env, learner, rounds, seed):
    """The dynamic regret of one run on `MovingTarget`.

    The stream is drawn, and the losses summed, in bulk.
    """
    rng = np.random.default_rng(seed)
    target = np.full(env.dim, env.dim**-0.5)
    targets = []
    for _ in range(0, rounds, env.period):
        targets.append(target)
        across = rng.normal(size=env.dim)
        across -= across @ target * target
        target = target / 2 + 0.75**0.5 * across / np.linalg.norm(across)
    targets = np.repeat(targets, env.period, axis=0)[:rounds]
    centres = targets + env.noise / env.dim**0.5 * rng.choice([-1, 1], targets.shape)
    x = np.array(list(learner(lambda t, x: x - centres[t], np.zeros(env.dim))))
    return np.sum((x - centres) ** 2 - (targets - centres) ** 2) / 2


def run(learner, env, rounds, **options):
    return sea.simulate(
        learner, env, rounds, SEEDS, **{"comparator": "dynamic", "progress": False} | options
    )


def against_numpy(name, dim, rounds):
    env = sea.envs.MovingTarget(dim=dim)
    told = (env.lipschitz, rounds) if name == "Ader" else (env.lipschitz, env.smoothness, rounds)
    ours, theirs = (
        (sea.Ader, numpy_learners.ader) if name == "Ader" else (sea.SwordPP, numpy_learners.sword)
    )
    regrets = []

    def loop():
        regrets[:] = [
            numpy_regret(env, lambda *a: theirs(*a, 2.0, *told), rounds, s)
            for s in range(LOOPED_SEEDS)
        ]

    # The loop's time is proportional to its seeds, so a few stand for all.
    looped = min(seconds(loop) for _ in range(2)) * SEEDS / LOOPED_SEEDS
    time, compiling = measure(lambda: run(ours(env.domain, *told), env, rounds).regret, 5)
    regret = run(ours(env.domain, *told), env, rounds).mean()[-1]
    figures = looped, time, looped / time, compiling, np.mean(regrets), regret
    return [name, str(dim), f"{rounds:,}", *(number(each, 3) for each in figures)]


def costs(rounds=8192):
    env = sea.envs.MovingTarget()
    experts = sea.envs.ExpertAdvice()
    ball = env.domain
    bound = env.lipschitz
    cases = {
        "OGD": (sea.OGD(ball, bound), {}),
        "OGD, with intervals": (sea.OGD(ball, bound), {"record": "intervals"}),
        "Ader": (sea.Ader(ball, bound, rounds), {}),
        "Ader, with loss_range": (sea.Ader(ball, bound, rounds, 4 * bound), {}),
        "SwordPP": (sea.SwordPP(ball, bound, 1.0, rounds), {}),
        "Scream": (sea.Scream(ball, bound, rounds), {}),
        **{
            cls.__name__: (cls(ball, rounds, 4 * bound), {})
            for cls in (sea.SAOL, sea.SACS, sea.CBCE)
        },
        "ExpConcaveOMD": (sea.ExpConcaveOMD(ball, bound), {}),
        "MetaGrad": (sea.MetaGrad(ball, bound, rounds), {}),
        "UniversalOMD": (sea.UniversalOMD(ball, bound, rounds), {}),
        "CAOMD": (sea.CAOMD(bound), {}),
        "CLAOMD": (sea.CLAOMD(), {}),
        "AdaHedge": (sea.AdaHedge(), {"env": experts}),
        "Bandit(AdaGradNorm), two points": (sea.Bandit(sea.AdaGradNorm(ball), 2), {}),
        "Guarded(OGD)": (sea.Guarded(sea.OGD(ball, bound)), {}),
    }
    times = {
        name: measure(
            lambda case=case, more=more: run(case, rounds=rounds, **{"env": env} | more).regret, 2
        )[0]
        for name, (case, more) in cases.items()
    }
    return [[name, number(time / times["OGD"], 2)] for name, time in times.items()]


def memory(rounds):
    call = f"sea.simulate(sea.OGD(env.domain, 3.5), env, {rounds}, {SEEDS}, comparator='dynamic', record='intervals')"
    return in_new_process(f"env = sea.envs.MovingTarget(); value = {call}.mean()[-1]")[1]


if __name__ == "__main__":
    sizes = [(3, 20_000), (8, 5000), (8, 20_000), (21, 20_000), (64, 5000)]
    header = [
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
    rows = [against_numpy(name, *size) for name in ("Ader", "Sword++") for size in sizes]
    print(hardware(), render(header, rows), sep="\n", flush=True)
    print(render(["learner", "time over OGD's"], costs()), flush=True)
    print(
        "Peak MB with interval regret:",
        {rounds: round(memory(rounds)) for rounds in (10**4, 10**5, 10**6)},
    )
