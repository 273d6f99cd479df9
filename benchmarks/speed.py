"""`simulate` with its defaults against the plain JAX program, in nanoseconds per seed and round.

Usage: python benchmarks/speed.py [part of a row's name]

`dimensions.py` has OONS and CLA-OONS at each d.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import peers
import plain
from timing import hardware, measure

import sea_jax as sea
from sea_jax.results.table import render

HEADINGS = ["work", "seeds", "plain ns", "ours ns", "ratio", "plain compile s", "our compile s"]


class Problem(NamedTuple):
    """One learner and one stream, in the library's form and in that of `plain.py`."""

    learner: sea.Learner
    env: sea.envs.Environment
    plain_learner: tuple
    plain_sample: Callable


class Work(NamedTuple):
    """A row of the table."""

    make_problem: Callable[[], Problem]
    seeds: int
    rounds: int
    # The plain program does the same work in every round, so it is timed over fewer.
    plain_rounds: int = 100


def skewed(largest, dim=8):
    """Logistic regression on features whose scales span four decades, up to `largest`."""
    rng = np.random.default_rng(0)
    features = rng.uniform(-1, 1, (5000, dim))
    labels = np.sign(features.sum(axis=1) + rng.normal(size=5000))
    features *= np.geomspace(largest / 1e4, largest, dim)
    env = sea.envs.Dataset(features, labels, order="shuffled", passes=2, intercept=False)

    def sample(key):
        row = jax.random.randint(key, (), 0, len(labels))

        def loss(x):
            score = jnp.array(features)[row] @ x
            return jnp.logaddexp(0, -jnp.array(labels)[row] * score)

        return loss

    learner = sea.OONS(sea.Ball(2.0), env.lipschitz)
    return Problem(learner, env, plain.oons(dim, env.lipschitz, 2.0), sample)


def on_target(name, dim, scale=1.0):
    """One of the paper's three learners on `Target`, with its losses multiplied by `scale`."""
    pairs = {
        "OONS": (sea.OONS(sea.Ball(2.0), 1.5 * scale), plain.oons(dim, 1.5 * scale, 2.0)),
        "CLA-OONS": (sea.CLAOONS(), plain.claoons(dim)),
        "CA-OONS": (sea.CAOONS(1.5, 4096), plain.caoons(dim, 1.5, 4096)),
    }
    learner, plain_learner = pairs[name]
    env = sea.envs.Target(dim=dim, scale=scale)
    return Problem(learner, env, plain_learner, plain.target(dim, scale=scale))


WORK = {
    "CA-OONS, d = 8": Work(lambda: on_target("CA-OONS", 8), seeds=512, rounds=4096),
    "OONS, d = 8, one seed": Work(
        lambda: on_target("OONS", 8), seeds=1, rounds=100_000, plain_rounds=20_000
    ),
    "OONS, loss scale 0.01": Work(lambda: on_target("OONS", 8, 0.01), seeds=2048, rounds=10_000),
    "OONS, feature scales 1 to 1e4": Work(lambda: skewed(1e4), seeds=2048, rounds=10_000),
    "OONS, feature scales 1e-8 to 1e-4": Work(lambda: skewed(1e-4), seeds=512, rounds=2000),
    "the same, d = 64": Work(lambda: skewed(1e-4, 64), seeds=16, rounds=500),
}


def cells(work):
    """Time both programs, and return the cells of the row after its name."""
    learner, env, plain_learner, plain_sample = work.make_problem()
    jax.clear_caches()  # so that every row pays for its own compilation
    ours = measure(lambda: sea.simulate(learner, env, work.rounds, work.seeds, progress=False))
    program = plain.program(plain_learner, plain_sample, work.plain_rounds, work.seeds)
    theirs = measure(program, repeats=2)

    our_nanoseconds = 1e9 * ours.best / work.seeds / work.rounds
    plain_nanoseconds = 1e9 * theirs.best / work.seeds / work.plain_rounds
    return [
        f"{work.seeds:,}",
        f"{plain_nanoseconds:,.0f}",
        f"{our_nanoseconds:,.0f}",
        f"{plain_nanoseconds / our_nanoseconds:.3g}x",
        f"{theirs.compiling:.1f}",
        f"{ours.compiling:.1f}",
    ]


def main(part=""):
    print(hardware())
    rows = [[name, *cells(work)] for name, work in WORK.items() if part in name]
    print(render(HEADINGS, rows))
    if not part:
        peers.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
