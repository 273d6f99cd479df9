"""The time of a sparse row as the number of features grows, beside Vowpal Wabbit's on the same
rows.
"""

import tempfile
from pathlib import Path

import rivals
from sparse_streams import made_up
from timing import hardware, measure

import sea_jax as sea
from sea_jax.results.table import render

ROWS = 200_000


def times(table, path):
    """Microseconds a row.

    What a run of ten rows takes is given apart: it makes arrays of every weight.
    """
    env = sea.envs.Dataset(*table)
    whole, fixed = (
        measure(
            lambda n=rounds: sea.simulate(
                sea.CoordinateWise(), env, n, comparator="start", progress=False
            )
        )[0]
        for rounds in (ROWS, 10)
    )
    rivals.write_vw(path, *table)
    theirs = measure(lambda: rivals.run_vw(rivals.vw_options(path, *table)))[0]
    return [
        *(f"{took * 1e6 / ROWS:.1f}" for took in (rivals.ours(*table)[1], theirs, whole - fixed)),
        f"{fixed:.2f}",
    ]


def main():
    print(hardware())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, skew in (("as words do", 1.0), ("evenly", 0.0)):
            for width in (10**5, 10**6, 10**7):
                table = rivals.prepared(*made_up(width, ROWS, skew=skew))
                rows.append([name, f"{width:,}", *times(table, Path(folder) / "rows.vw")])
    print(
        render(
            ["features occur", "features", "estimator", "VW", "simulate", "its fixed seconds"], rows
        )
    )


if __name__ == "__main__":
    main()
