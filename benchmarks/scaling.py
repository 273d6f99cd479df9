"""How time and peak memory grow with the size of a run, each size in a new process.

Usage: python benchmarks/scaling.py [large]    ("large" adds 10,000 seeds x 100,000 rounds)
"""

import sys

from timing import hardware, in_new_process

from sea_jax.results.table import render

RUN = """
learner, env = sea.CLAOONS(curvature="full"), sea.envs.Target(dim={dim})
sea.simulate(learner, env, 2, {seeds})
value = timing.seconds(lambda: sea.simulate(learner, env, {rounds}, {seeds}, progress=False))
"""


def main(large=""):
    print(hardware())
    rows = []
    for base, larger in [
        (
            (8, 2048, 10_000),
            [(8, 2048, 100_000), (8, 20_480, 10_000)] + [(8, 10_000, 100_000)] * bool(large),
        ),
        ((64, 64, 1_000), [(200, 64, 1_000), (640, 64, 1_000)]),
    ]:
        unit = None
        for dim, seeds, rounds in [base, *larger]:
            seconds, megabytes = in_new_process(RUN.format(dim=dim, seeds=seeds, rounds=rounds))
            cost = seconds / (dim**2 * seeds * rounds)
            unit = unit or cost
            rows.append(
                [
                    str(dim),
                    f"{seeds:,}",
                    f"{rounds:,}",
                    f"{seconds:.2f}",
                    f"{cost / unit:.2f}",
                    f"{megabytes:.0f}",
                ]
            )
    print(
        render(
            ["d", "seeds", "rounds", "seconds", "relative cost per d^2 x seed x round", "peak MB"],
            rows,
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
