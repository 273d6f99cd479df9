"""Auto against tuned optimisers on real streams, and against KT and OMD in the SEA environments.

Usage: python benchmarks/auto.py
"""

import warnings

import numpy as np
import optax
import streams
import tuning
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


def cells(values):
    return [number(value, 3) for value in values]


def on_streams(group):
    """Print each learner's loss over the tuned rival's. Returns Auto's ratio on each stream."""
    rows = []
    all_ratios = []
    for name, stream in group.items():
        tuned = tuning.tuned_loss(stream)
        ratios = [tuning.mean_loss(learner, stream) / tuned for learner in LEARNERS.values()]
        all_ratios.append(ratios)
        rows.append([name, *cells([tuned, *ratios])])
    rows.append(["geometric mean", "", *cells(gmean(all_ratios, axis=0))])
    rows.append(["worst", "", *cells(np.max(all_ratios, axis=0))])

    headings = ["mean loss over the best tuned one", "tuned", *LEARNERS]
    print(render(headings, rows), end="\n\n", flush=True)
    return [ratios[0] for ratios in all_ratios]


def in_environments():
    """Print the regret of Auto, and of two learners that are told the environment's constants."""
    rows = []
    ratios = []
    for name, env in ENVS.items():
        bounded = env.domain
        if isinstance(env.domain, sea.WholeSpace):
            bounded = sea.Ball(4 / 3 * env.distance)
        learners = {
            "Auto": sea.Auto(env.domain),
            "KT": sea.KT(env.lipschitz, domain=env.domain),
            "OptimisticOMD": sea.OptimisticOMD(bounded, env.lipschitz, env.smoothness),
        }
        results = sea.compare(learners, env, 8192, 16, comparator="expected", progress=False)
        regrets = {each: result.mean("expected_regret")[-1] for each, result in results.items()}
        ratio = regrets["Auto"] / min(regrets["KT"], regrets["OptimisticOMD"])
        ratios.append(ratio)
        rows.append([name, *cells([*regrets.values(), ratio])])
    rows.append(["geometric mean", "", "", "", number(gmean(ratios), 3)])
    print(render(["expected regret", *learners, "Auto / the better"], rows))


def main():
    warnings.simplefilter("ignore", sea.SimulationWarning)  # most of the swept rates diverge
    groups = [
        streams.unchanged(),
        streams.derived(),
        streams.held_out(),
        streams.drifting(),
        streams.drifting_held_out(),
    ]
    ratios = []
    for group in groups:
        ratios += on_streams(group)
    summary = f"geometric mean {gmean(ratios):.3f}, worst {max(ratios):.3f}"
    print(f"Auto on all {len(ratios)}: {summary}", end="\n\n", flush=True)
    in_environments()


if __name__ == "__main__":
    main()
