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


def ratio(name, dim):
    """The plain program does the same work in every round, so it is timed over fewer."""
    learner, env, baseline, sample = on_target(name, dim)
    seeds = 2048 if dim <= 12 else 512 if dim <= 24 else 128
    rounds = 4000
    few = 20
    ours, _ = measure(lambda: sea.simulate(learner, env, rounds, seeds, progress=False), repeats=2)
    theirs, _ = measure(plain.program(baseline, sample, few, seeds), repeats=2)
    nanoseconds = 1e9 * ours / seeds / rounds
    print(
        f"{name:<9} d = {dim:<3}{nanoseconds:7.0f} ns{theirs / few / (ours / rounds):7.0f}x",
        flush=True,
    )
    return round(theirs / few / (ours / rounds))


def draw(ratios, path):
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax = figure.subplots()
    for style, (version, learners) in zip(("-", "--", ":"), sorted(ratios.items()), strict=False):
        for index, (name, values) in enumerate(learners.items()):
            ax.plot(
                list(map(int, values)),
                list(values.values()),
                f"C{index}.{style}",
                label=f"{name}, jax {version}",
            )
    ax.set(
        xscale="log",
        xlabel="dimension d",
        ylabel="the plain program's time over ours",
        ylim=(0, None),
    )
    ax.set_xticks(ticks := [3, 5, 8, 12, 16, 24, 32, 48, 64], map(str, ticks))
    ax.minorticks_off()
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main(folder=Path(__file__).parent.parent / "docs/figures"):
    print(hardware())
    found = {name: {dim: ratio(name, dim) for dim in DIMENSIONS} for name in ("OONS", "CLA-OONS")}
    kept = Path(folder) / "speed.json"
    ratios = (json.loads(kept.read_text()) if kept.exists() else {}) | {jax.__version__: found}
    kept.write_text(json.dumps(ratios) + "\n")
    draw(ratios, Path(folder) / "speed.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
