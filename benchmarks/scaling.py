"""How time and peak memory grow with the size of a run, each size in a new process.

Usage: python benchmarks/scaling.py [large]    ("large" adds 10,000 seeds x 100,000 rounds)
"""

import sys
from typing import NamedTuple

from timing import hardware, in_new_process

from sea_jax.results.table import render

HEADINGS = ["d", "seeds", "rounds", "seconds", "relative cost per d^2 x seed x round", "peak MB"]
RUN = """
learner = sea.CLAOONS(curvature="full")
env = sea.envs.Target(dim={dim})
sea.simulate(learner, env, 2, {seeds})
value = timing.seconds(lambda: sea.simulate(learner, env, {rounds}, {seeds}, progress=False))
"""


class Size(NamedTuple):
    dim: int
    seeds: int
    rounds: int


def rows_for(sizes):
    """A row for each size, with its cost relative to that of the first."""
    rows = []
    costs = []
    for size in sizes:
        seconds, megabytes = in_new_process(RUN.format(**size._asdict()))
        costs.append(seconds / (size.dim**2 * size.seeds * size.rounds))
        row = [f"{count:,}" for count in size]
        row += [f"{seconds:.2f}", f"{costs[-1] / costs[0]:.2f}", f"{megabytes:.0f}"]
        rows.append(row)
    return rows


def main(large=""):
    print(hardware())
    longer = [Size(8, 2048, 10_000), Size(8, 2048, 100_000), Size(8, 20_480, 10_000)]
    if large:
        longer.append(Size(8, 10_000, 100_000))
    wider = [Size(dim, seeds=64, rounds=1000) for dim in (64, 200, 640)]
    print(render(HEADINGS, rows_for(longer) + rows_for(wider)))


if __name__ == "__main__":
    main(*sys.argv[1:])
