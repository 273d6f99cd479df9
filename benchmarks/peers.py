"""What users would otherwise pick: optax's SGD, a NumPy loop, and river.

`speed.py` runs this too.
"""

import jax
import jax.numpy as jnp
import optax
import plain
import streams
from river import linear_model, optim
from timing import measure

import sea_jax as sea
from sea_jax.results.table import render


def optax_sgd(dim):
    optimiser = optax.sgd(0.05)

    def step(state, loss):
        updates, inner = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return (state[0] + updates, inner), state[0]

    return (jnp.zeros(dim), optimiser.init(jnp.zeros(dim))), step


def on_target(rounds=5000, seeds=2048):
    env = sea.envs.Target(dim=8)
    sgd = sea.from_optax(optax.sgd(0.05))
    learners = {
        "optax.sgd through simulate": sgd,
        "OONS": sea.OONS(sea.Ball(2.0), 1.5),
        "Auto": sea.Auto(),
    }
    times = {
        "optax.sgd under vmap and scan": measure(
            plain.program(optax_sgd(8), plain.target(8), rounds, seeds)
        )[0]
    }
    for name, learner in learners.items():
        count = seeds // 16 if name == "Auto" else seeds
        run = measure(lambda: sea.simulate(learner, env, rounds, count, progress=False))  # noqa: B023
        times[name] = run[0] * seeds / count
    times["OONS as a NumPy loop"] = measure(lambda: plain.numpy_oons(8, rounds))[0] * seeds
    floor = next(iter(times.values()))
    rows = [
        [name, f"{1e9 * time / rounds / seeds:,.0f}", f"{time / floor:,.1f}x"]
        for name, time in times.items()
    ]
    print("", render(["Target, d = 8", "ns", "time / SGD's"], rows), sep="\n")


def river_newton(rows):
    model = linear_model.LogisticRegression(optim.Newton())
    total = 0.0
    for x, y in rows:
        total += model.loss(2 * y - 1, model._raw_dot_one(x))
        model.learn_one(x, y)
    return total / len(rows)


def on_a_real_stream():
    """River's model keeps its own intercept. Our times include the search for the comparator."""
    features, labels, _ = streams.tables()["Phishing"]
    examples = [
        (dict(enumerate(map(float, x))), bool(y)) for x, y in zip(features, labels, strict=True)
    ]
    env = sea.envs.Dataset(features, labels)
    runs = {"river, optim.Newton": lambda: river_newton(examples)}
    for name, learner in {
        "ONS": sea.ONS(sea.Ball(10.0), env.lipschitz),
        "Auto": sea.Auto(),
    }.items():
        runs[name] = lambda learner=learner: (
            sea.simulate(learner, env, progress=False).loss[0, -1] / len(labels)
        )
    times = {name: measure(run) for name, run in runs.items()}
    rows = [
        [n, f"{1e6 * t / len(labels):.1f}", f"{first:.1f}", f"{runs[n]():.3f}"]
        for n, (t, first) in times.items()
    ]
    print(
        "",
        render(["Phishing, one seed", "microseconds a row", "compile s", "mean loss"], rows),
        sep="\n",
    )


def main():
    on_target()
    on_a_real_stream()


if __name__ == "__main__":
    main()
