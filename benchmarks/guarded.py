"""What `Guarded(Auto())` costs over Auto, on real streams and in the SEA environments; and how it
levels off.

Usage: python benchmarks/guarded.py
"""

import optax
import streams
from auto import ENVS
from scipy.stats import gmean

import sea_jax as sea
from sea_jax.results.table import number, render


def report(title, pairs):
    ratios = [guarded / alone for alone, guarded in pairs.values()]
    rows = [
        [name, *(number(value, 4) for value in (*pair, pair[1] / pair[0]))]
        for name, pair in pairs.items()
    ]
    rows += [
        [name, "", "", number(total(ratios), 4)]
        for name, total in (("geometric mean", gmean), ("worst", max))
    ]
    print(render([title, "Auto", "guarded", "ratio"], rows), end="\n\n", flush=True)


def regrets(env, lipschitz):
    learners = {
        "alone": sea.Auto(env.domain),
        "guarded": sea.Guarded(sea.Auto(env.domain), lipschitz=lipschitz),
    }
    results = sea.compare(learners, env, 8192, 16, comparator="expected", progress=False)
    return [result.mean("expected_regret")[-1] for result in results.values()]


def levelling():
    """Its expected regret over time, as the noise and the drift of `Target` fall together."""
    marks = [1000, 10_000, 100_000]
    rows = []
    for size in (0.5, 0.1, 0.02, 0.0):
        env = sea.envs.Target(noise=size, drift=size)
        learners = {
            "Auto": sea.Auto(),
            "SGD at rate 1,000": sea.from_optax(optax.sgd, learning_rate=1e3),
        }
        guarded = {
            name: sea.Guarded(learner, lipschitz=env.lipschitz)
            for name, learner in learners.items()
        }
        results = sea.compare(
            guarded, env, marks[-1], 16, comparator="expected", checkpoints=marks, progress=False
        )
        rows.append(
            [
                f"{size:g}",
                *(
                    ", ".join(number(v, 3) for v in r.mean("expected_regret"))
                    for r in results.values()
                ),
            ]
        )
    print(render(["noise and drift", *(f"guarded {name}" for name in results)], rows))


if __name__ == "__main__":
    both = (sea.Auto(), sea.Guarded(sea.Auto()))
    tables = streams.tables() | streams.held_out()
    tables |= streams.drifting() | streams.drifting_held_out()
    report(
        "mean loss",
        {name: [streams.mean_loss(each, table) for each in both] for name, table in tables.items()},
    )
    report(
        "expected regret, told nothing", {name: regrets(env, None) for name, env in ENVS.items()}
    )
    report(
        "expected regret, told G", {name: regrets(env, env.lipschitz) for name, env in ENVS.items()}
    )
    levelling()
