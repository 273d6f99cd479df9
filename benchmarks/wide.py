"""The time of a sparse row as the number of features grows, beside Vowpal Wabbit's.

Usage: python benchmarks/wide.py
"""

import tempfile
from pathlib import Path

import rivals
from sparse_streams import made_up
from timing import hardware, measure

import sea_jax as sea
from sea_jax.results.table import render

ROWS = 200_000
SKEWS = {"as words do": 1.0, "evenly": 0.0}
HEADINGS = ["features occur", "features", "estimator", "VW", "simulate", "its fixed seconds"]


def cells(stream, path):
    """Microseconds a row for the estimator, VW and `simulate`, and the last one's fixed seconds.

    The fixed cost is that of a run of ten rows, which still makes arrays of every weight.
    """
    env = sea.envs.Dataset(*stream)

    def simulate(rounds):
        return sea.simulate(sea.CoordinateWise(), env, rounds, comparator="start", progress=False)

    whole = measure(lambda: simulate(ROWS)).best
    fixed = measure(lambda: simulate(10)).best
    rivals.write_vw(path, stream)
    vw = measure(lambda: rivals.run_vw(rivals.vw_options(path, stream))).best
    estimator = rivals.ours(stream).seconds

    per_row = [f"{1e6 * seconds / ROWS:.1f}" for seconds in (estimator, vw, whole - fixed)]
    return [*per_row, f"{fixed:.2f}"]


def main():
    print(hardware())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, skew in SKEWS.items():
            for width in (10**5, 10**6, 10**7):
                stream = rivals.prepared(made_up(width, ROWS, skew=skew))
                rows.append([name, f"{width:,}", *cells(stream, Path(folder) / "rows.vw")])
    print(render(HEADINGS, rows))


if __name__ == "__main__":
    main()
