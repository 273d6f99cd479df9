"""The worst regret that `sea.worst_case` finds for our own learners, beside their explicit bounds.

Usage: python benchmarks/worst_cases.py [dimension] [rounds] [pattern for the learners' names]

The gradients have norm at most 1, and the comparator lies in the unit ball, so G = 1 and D = 2.
"""

import math
import re
import sys
import time
import warnings

import numpy as np
from timing import hardware

import sea_jax as sea
from sea_jax.results.table import number

BALL = sea.Ball(1.0)
RANDOM_STREAMS = 32


def recorded_bound(learner, found):
    """The bound of `record="bound"`. With no noise, the expected regret is the regret."""
    return sea.simulate(learner, found.env, record="bound").bound[0, -1]


def squared_norms(found):
    return np.sum(found.gradients**2)


def guards_regret_and_allowance(learner, found):
    guards_regret = sea.simulate(learner.guard, found.env).regret[0, -1]
    return guards_regret + learner.allowance * math.log(len(found.gradients) + 1)


def kt_bound(learner, found):
    """Orabona and Pal (2016), Corollary 5, for a wealth and a comparator's norm of 1."""
    rounds = len(found.gradients)
    return math.sqrt(rounds * math.log(1 + 24 * rounds**2)) + 1


# Each learner as a function of the rounds, and its bound on the sequence that was found.
WITH_BOUNDS = {
    "OONS": (lambda rounds: sea.OONS(BALL, 1.0), recorded_bound),
    "OptimisticOMD": (lambda rounds: sea.OptimisticOMD(BALL, 1.0, 0.0), recorded_bound),
    "OFTRL": (lambda rounds: sea.OFTRL(BALL, 1.0, 0.0), recorded_bound),
    "OGD": (lambda rounds: sea.OGD(BALL, 1.0), lambda _, found: 3 * len(found.gradients) ** 0.5),
    "AdaGradNorm": (
        lambda rounds: sea.AdaGradNorm(BALL),
        lambda _, found: 2 * math.sqrt(2 * squared_norms(found)),
    ),
    "KT": (lambda rounds: sea.KT(1.0), kt_bound),
}
OTHERS = {
    "CA-OONS": (lambda rounds: sea.CAOONS(1.0, rounds), None),
    "CA-OONS as printed": (lambda rounds: sea.CAOONS(1.0, rounds, meta_loss="linearized"), None),
    "CLA-OONS": (lambda rounds: sea.CLAOONS(), None),
    "Auto": (lambda rounds: sea.Auto(), None),
    "Auto on the ball": (lambda rounds: sea.Auto(domain=BALL), None),
    "Guarded(Auto)": (
        lambda rounds: sea.Guarded(sea.Auto(), lipschitz=1.0),
        guards_regret_and_allowance,
    ),
}


def attack(name, dim, rounds, **options):
    """Return the worst case that is found, and the learner's bound there or None."""
    make, bound_of = (WITH_BOUNDS | OTHERS)[name]
    learner = make(rounds)
    found = sea.worst_case(learner, dim, rounds, **options)
    return found, None if bound_of is None else bound_of(learner, found)


def main(dim=3, rounds=100, wanted=""):
    warnings.simplefilter("ignore", sea.SimulationWarning)
    print(hardware())
    print(f"d = {dim}, {rounds} rounds")
    print(f"{'':<20}{'random':>10}{'found':>10}{'bound':>10}{'seconds':>9}")
    for name, (make, _) in (WITH_BOUNDS | OTHERS).items():
        if not re.search(wanted, name):
            continue
        began = time.perf_counter()
        found, bound = attack(name, dim, rounds)
        seconds = time.perf_counter() - began
        random = sea.simulate(make(rounds), sea.envs.RandomSigns(dim), rounds, RANDOM_STREAMS)
        figures = [random.regret[:, -1].max(), found.regret, bound]
        cells = "".join(f"{'' if each is None else number(each, 3):>10}" for each in figures)
        print(f"{name:<20}{cells}{seconds:9.0f}", *found.notes, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
