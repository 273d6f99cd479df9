"""The time of our compiled loop over that of the same steps written in C, at each dimension.

Usage: python benchmarks/in_c.py [dimension ...]

The work is OONS on `Target`, and the C is `oons.c`. It is built in each of its layouts, and the
quickest counts. Both sides are timed in CPU seconds, in turns. Without a C compiler, it says so.
"""

import ctypes
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import hardware

import sea_jax as sea

DIMENSIONS = (3, 8, 13, 16, 24, 31, 33, 47, 64, 100, 200)
SEEDS = 128
REPEATS = 5
SOURCE = Path(__file__).with_name("oons.c")
FLAGS = ("-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC", "-Wno-psabi")
# This is -ffast-math, but for the part that would change how the whole process treats tiny floats.
MATH_FLAGS = (
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-ffinite-math-only",
    "-fassociative-math",
    "-freciprocal-math",
)


def compiler():
    return shutil.which("gcc") or shutil.which("clang")


def build(dim, lanes, folder):
    """Compile the C. Returns a function from `(rounds, seeds)` to each seed's total loss."""
    path = Path(folder) / f"oons-{dim}-{lanes}.so"
    sizes = (f"-DDIM={dim}", f"-DLANES={lanes}")
    subprocess.run([compiler(), *FLAGS, *MATH_FLAGS, *sizes, SOURCE, "-o", path], check=True)
    library = ctypes.CDLL(str(path))

    def total_losses(rounds, seeds):
        totals = np.zeros(seeds, np.float32)
        library.run(seeds, rounds, totals.ctypes.data_as(ctypes.c_void_p))
        return totals

    return total_losses


def ours(dim):
    """The same function as `build` returns, by the library."""
    learner = sea.OONS(sea.Ball(2.0), lipschitz=1.5)
    env = sea.envs.Target(dim=dim)

    def total_losses(rounds, seeds):
        result = sea.simulate(learner, env, rounds, seeds, comparator="start", progress=False)
        return result.loss[:, -1]

    return total_losses


def nanoseconds(program, rounds):
    """The CPU time of one seed's round."""
    began = time.process_time()
    program(rounds, SEEDS)
    return 1e9 * (time.process_time() - began) / rounds / SEEDS


def measure(dim, folder):
    rounds = max(2000, 4_000_000 // (dim * dim + 64))
    layouts = [build(dim, lanes, folder) for lanes in (1, 8, 16)]
    in_c = min(layouts, key=lambda layout: min(nanoseconds(layout, rounds // 8) for _ in range(2)))
    library = ours(dim)
    np.testing.assert_allclose(in_c(rounds, SEEDS), library(rounds, SEEDS), rtol=5e-3)

    times = [(nanoseconds(library, rounds), nanoseconds(in_c, rounds)) for _ in range(REPEATS)]
    our_time, c_time = np.min(times, axis=0)
    ratio = our_time / c_time
    print(f"d = {dim:<4} ours {our_time:6.0f} ns   C {c_time:6.0f} ns   {ratio:.1f}x", flush=True)


def main(*dimensions):
    if compiler() is None:
        print("Skipped, since neither gcc nor clang is installed.")
        return
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        for dim in dimensions or DIMENSIONS:
            measure(dim, folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
