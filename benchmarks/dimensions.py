"""How many times as fast as the plain JAX program OONS and CLA-OONS are, at each dimension.

Usage: python benchmarks/dimensions.py [folder, by default docs/figures]

It replaces this jax version's ratios in the folder's `speed.json`, and draws all versions in
`speed.png`.
"""

import json
import sys
from pathlib import Path

import jax
import plain
from matplotlib.figure import Figure
from speed import on_target
from timing import hardware, measure

import sea_jax as sea

DIMENSIONS = (3, 5, 8, 9, 16, 24, 47, 49, 64)
ROUNDS = 4000
PLAIN_ROUNDS = 20  # fewer, as the plain program does the same work in every round


def seeds_for(dim):
    if dim <= 12:
        return 2048
    if dim <= 24:
        return 512
    return 128


def speedup(name, dim):
    """The plain program's time for a round over ours."""
    learner, env, plain_learner, plain_sample = on_target(name, dim)
    seeds = seeds_for(dim)
    ours = measure(lambda: sea.simulate(learner, env, ROUNDS, seeds, progress=False), repeats=2)
    theirs = measure(plain.program(plain_learner, plain_sample, PLAIN_ROUNDS, seeds), repeats=2)

    ratio = (theirs.best / PLAIN_ROUNDS) / (ours.best / ROUNDS)
    nanoseconds = 1e9 * ours.best / seeds / ROUNDS
    print(f"{name:<9} d = {dim:<3}{nanoseconds:7.0f} ns{ratio:7.0f}x", flush=True)
    return round(ratio)


def draw(speedups, path):
    """Draw `speedups[jax version][learner][dimension]`."""
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax = figure.subplots()
    for version, line_style in zip(sorted(speedups), ("-", "--", ":"), strict=False):
        for colour, (name, by_dimension) in enumerate(speedups[version].items()):
            dimensions = [int(dim) for dim in by_dimension]
            ratios = list(by_dimension.values())
            ax.plot(dimensions, ratios, f"C{colour}.{line_style}", label=f"{name}, jax {version}")
    ax.set(xscale="log", xlabel="dimension d")
    ax.set(ylabel="the plain program's time over ours", ylim=(0, None))
    ticks = [3, 5, 8, 12, 16, 24, 32, 48, 64]
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.minorticks_off()
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main(folder=Path(__file__).parent.parent / "docs" / "figures"):
    print(hardware())
    measured = {}
    for name in ("OONS", "CLA-OONS"):
        measured[name] = {dim: speedup(name, dim) for dim in DIMENSIONS}

    record = Path(folder) / "speed.json"
    speedups = json.loads(record.read_text()) if record.exists() else {}
    speedups[jax.__version__] = measured
    record.write_text(json.dumps(speedups) + "\n")
    draw(speedups, Path(folder) / "speed.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
