"""What `Guarded(Auto())` costs over Auto, and how its regret levels off.

Usage: python benchmarks/guarded.py
"""

import optax
import streams
import tuning
from auto import ENVS
from scipy.stats import gmean

import sea_jax as sea
from sea_jax.results.table import number, render

SEEDS = 16


def report(title, pairs):
    """Print a table from names to two figures: Auto's alone, and Auto's when guarded."""
    rows = []
    ratios = []
    for name, (alone, guarded) in pairs.items():
        ratio = guarded / alone
        ratios.append(ratio)
        rows.append([name, number(alone, 4), number(guarded, 4), number(ratio, 4)])
    rows.append(["geometric mean", "", "", number(gmean(ratios), 4)])
    rows.append(["worst", "", "", number(max(ratios), 4)])
    print(render([title, "Auto", "guarded", "ratio"], rows), end="\n\n", flush=True)


def mean_losses(stream):
    alone = tuning.mean_loss(sea.Auto(), stream)
    guarded = tuning.mean_loss(sea.Guarded(sea.Auto()), stream)
    return alone, guarded


def regrets(env, lipschitz):
    learners = {
        "alone": sea.Auto(env.domain),
        "guarded": sea.Guarded(sea.Auto(env.domain), lipschitz=lipschitz),
    }
    results = sea.compare(learners, env, 8192, SEEDS, comparator="expected", progress=False)
    return [result.mean("expected_regret")[-1] for result in results.values()]


def levelling():
    """Print the expected regret over time, as the noise and the drift of `Target` fall together."""
    checkpoints = [1000, 10_000, 100_000]
    options = {"comparator": "expected", "checkpoints": checkpoints, "progress": False}
    learners = {
        "guarded Auto": sea.Auto(),
        "guarded SGD at rate 1,000": sea.from_optax(optax.sgd, learning_rate=1e3),
    }
    rows = []
    for size in (0.5, 0.1, 0.02, 0.0):
        env = sea.envs.Target(noise=size, drift=size)
        row = [f"{size:g}"]
        for learner in learners.values():
            guarded = sea.Guarded(learner, lipschitz=env.lipschitz)
            result = sea.simulate(guarded, env, checkpoints[-1], SEEDS, **options)
            row.append(", ".join(number(regret, 3) for regret in result.mean("expected_regret")))
        rows.append(row)
    print(render(["noise and drift", *learners], rows))


def main():
    every = streams.for_auto()
    report("mean loss", {name: mean_losses(stream) for name, stream in every.items()})

    told_nothing = {name: regrets(env, lipschitz=None) for name, env in ENVS.items()}
    report("expected regret, told nothing", told_nothing)

    told_the_bound = {name: regrets(env, env.lipschitz) for name, env in ENVS.items()}
    report("expected regret, told G", told_the_bound)

    levelling()


if __name__ == "__main__":
    main()
