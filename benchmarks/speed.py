"""`simulate` with its defaults against the plain JAX program, in nanoseconds per seed and round.

Usage: python benchmarks/speed.py [part of a row's name]

`dimensions.py` has OONS and CLA-OONS at each d.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import peers
import plain
from timing import hardware, measure

import sea_jax as sea
from sea_jax.results.table import render

ROUNDS = 10_000


def skewed(largest, dim=8):
    """Logistic regression on features whose scales span four decades, up to `largest`."""
    rng = np.random.default_rng(0)
    features = rng.uniform(-1, 1, (5000, dim))
    labels = np.sign(features.sum(axis=1) + rng.normal(size=5000))
    features *= np.geomspace(largest / 1e4, largest, dim)
    env = sea.envs.Dataset(features, labels, order="shuffled", passes=2, intercept=False)

    def sample(key):
        row = jax.random.randint(key, (), 0, len(labels))
        return lambda x: jnp.logaddexp(0, -jnp.array(labels)[row] * (jnp.array(features)[row] @ x))

    return sea.OONS(sea.Ball(2.0), env.lipschitz), env, plain.oons(dim, env.lipschitz, 2.0), sample


def on_target(name, dim, scale=1.0):
    learner, baseline = {
        "OONS": (sea.OONS(sea.Ball(2.0), 1.5 * scale), plain.oons(dim, 1.5 * scale, 2.0)),
        "CLA-OONS": (sea.CLAOONS(), plain.claoons(dim)),
        "CA-OONS": (sea.CAOONS(1.5, 4096), plain.caoons(dim, 1.5, 4096)),
    }[name]
    return learner, sea.envs.Target(dim=dim, scale=scale), baseline, plain.target(dim, scale=scale)


# The plain program does the same work in every round, so it is timed over fewer.
ROWS = [
    ("CA-OONS, d = 8", lambda: on_target("CA-OONS", 8), 512, 4096, 100),
    ("OONS, d = 8, one seed", lambda: on_target("OONS", 8), 1, 100_000, 20_000),
    ("OONS, loss scale 0.01", lambda: on_target("OONS", 8, 0.01), 2048, ROUNDS, 100),
    ("OONS, feature scales 1 to 1e4", lambda: skewed(1e4), 2048, ROUNDS, 100),
    ("OONS, feature scales 1e-8 to 1e-4", lambda: skewed(1e-4), 512, 2000, 100),
    ("the same, d = 64", lambda: skewed(1e-4, 64), 16, 500, 100),
]


def main(part=""):
    print(hardware())
    rows = []
    for name, build, seeds, rounds, plain_rounds in ROWS:
        if part in name:
            learner, env, baseline, sample = build()
            jax.clear_caches()  # so that every row pays for its own compilation
            ours, compiling = measure(
                lambda: sea.simulate(learner, env, rounds, seeds, progress=False)
            )  # noqa: B023
            theirs, plain_compiling = measure(
                plain.program(baseline, sample, plain_rounds, seeds), repeats=2
            )
            ours = 1e9 * ours / seeds / rounds
            theirs = 1e9 * theirs / seeds / plain_rounds
            cells = [seeds, round(theirs), round(ours)]
            rows.append(
                [
                    name,
                    *(f"{c:,}" for c in cells),
                    f"{theirs / ours:.3g}x",
                    f"{plain_compiling:.1f}",
                    f"{compiling:.1f}",
                ]
            )
    print(
        render(
            ["work", "seeds", "plain ns", "ours ns", "ratio", "plain compile s", "our compile s"],
            rows,
        )
    )
    if not part:
        peers.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
