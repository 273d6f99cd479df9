"""Auto against tuned optimisers on real streams, and against KT and optimistic OMD in the SEA
environments.

Usage: python benchmarks/auto.py
"""

import warnings

import optax
import streams
from scipy.stats import gmean

import sea_jax as sea
from sea_jax import envs
from sea_jax.results.table import number, render

LEARNERS = {
    "Auto": sea.Auto(),
    "CLA-OONS": sea.CLAOONS(),
    "DoG": sea.from_optax(optax.contrib.dog()),
}
ENVS = {
    "Target, no noise": envs.Target(noise=0.0),
    "Target": envs.Target(),
    "Target, noise 2": envs.Target(noise=2.0),
    "Target, drift 0.5": envs.Target(noise=0.0, drift=0.5),
    "Target, distance 20": envs.Target(distance=20.0),
    "IIDLinear": envs.IIDLinear(),
    "IIDQuadratic": envs.IIDQuadratic(),
    "IIDLogistic": envs.IIDLogistic(),
    "Corrupted": envs.Corrupted(),
}


def on_streams(tables):
    tuned = {name: streams.tuned_loss(table) for name, table in tables.items()}
    ratios = {
        n: [streams.mean_loss(each, t) / tuned[n] for each in LEARNERS.values()]
        for n, t in tables.items()
    }
    columns = list(zip(*ratios.values(), strict=True))
    ratios |= {"geometric mean": list(map(gmean, columns)), "worst": list(map(max, columns))}
    rows = [
        [n, number(tuned[n], 3) if n in tuned else "", *(number(r, 3) for r in row)]
        for n, row in ratios.items()
    ]
    print(
        render(["mean loss over the best tuned one", "tuned", *LEARNERS], rows),
        end="\n\n",
        flush=True,
    )
    return columns[0]


def in_environments():
    rows = []
    ratios = []
    for name, env in ENVS.items():
        ball = (
            sea.Ball(4 / 3 * env.distance) if isinstance(env.domain, sea.WholeSpace) else env.domain
        )
        learners = {
            "Auto": sea.Auto(env.domain),
            "KT": sea.KT(env.lipschitz, domain=env.domain),
            "OptimisticOMD": sea.OptimisticOMD(ball, env.lipschitz, env.smoothness),
        }
        results = sea.compare(learners, env, 8192, 16, comparator="expected", progress=False)
        ours, *theirs = (result.mean("expected_regret")[-1] for result in results.values())
        ratios.append(ours / min(theirs))
        rows.append([name, *(number(value, 3) for value in (ours, *theirs, ratios[-1]))])
    rows.append(["geometric mean", "", "", "", number(gmean(ratios), 3)])
    print(render(["expected regret", *learners, "Auto / the better"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sea.SimulationWarning)  # most of the swept rates diverge
    named = list(streams.tables().items())
    groups = (
        dict(named[:8]),
        dict(named[8:]),
        streams.held_out(),
        streams.drifting(),
        streams.drifting_held_out(),
    )
    ours = [ratio for group in groups for ratio in on_streams(group)]
    print(
        f"Auto on all {len(ours)}: geometric mean {gmean(ours):.3f}, worst {max(ours):.3f}",
        end="\n\n",
        flush=True,
    )
    in_environments()
