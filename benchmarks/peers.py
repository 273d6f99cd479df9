"""Our speed beside what users would otherwise pick: optax's SGD, a NumPy loop, and river.

Usage: python benchmarks/peers.py    (`speed.py` runs this too)
"""

import functools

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
    """SGD as a learner of `plain.py`."""
    optimiser = optax.sgd(0.05)

    def step(state, loss):
        x, optimiser_state = state
        updates, optimiser_state = optimiser.update(jax.grad(loss)(x), optimiser_state)
        return (x + updates, optimiser_state), x

    start = jnp.zeros(dim)
    return (start, optimiser.init(start)), step


def on_target(rounds=5000, seeds=2048):
    env = sea.envs.Target(dim=8)

    def simulated(learner, timed_seeds=seeds):
        """Seconds for all the seeds, from a run of `timed_seeds`."""
        timing = measure(lambda: sea.simulate(learner, env, rounds, timed_seeds, progress=False))
        return timing.best * seeds / timed_seeds

    sgd_time = measure(plain.program(optax_sgd(8), plain.target(8), rounds, seeds)).best
    times = {
        "optax.sgd under vmap and scan": sgd_time,
        "optax.sgd through simulate": simulated(sea.from_optax(optax.sgd(0.05))),
        "OONS": simulated(sea.OONS(sea.Ball(2.0), 1.5)),
        "Auto": simulated(sea.Auto(), timed_seeds=seeds // 16),
        "OONS as a NumPy loop": measure(lambda: plain.numpy_oons(8, rounds)).best * seeds,
    }
    rows = []
    for name, time in times.items():
        nanoseconds = 1e9 * time / rounds / seeds
        rows.append([name, f"{nanoseconds:,.0f}", f"{time / sgd_time:,.1f}x"])
    print()
    print(render(["Target, d = 8", "ns", "time / SGD's"], rows))


def river_newton(examples):
    """The mean loss of river's online Newton step."""
    model = linear_model.LogisticRegression(optim.Newton())
    total = 0.0
    for x, y in examples:
        total += model.loss(2 * y - 1, model._raw_dot_one(x))
        model.learn_one(x, y)
    return total / len(examples)


def on_a_real_stream():
    """River's model keeps its own intercept. Our times include the search for the comparator."""
    features, labels, _ = streams.tables()["Phishing"]
    examples = []
    for row, label in zip(features.tolist(), labels, strict=True):
        examples.append((dict(enumerate(row)), bool(label)))
    env = sea.envs.Dataset(features, labels)

    def mean_loss(learner):
        return sea.simulate(learner, env, progress=False).loss[0, -1] / len(labels)

    runs = {
        "river, optim.Newton": functools.partial(river_newton, examples),
        "ONS": functools.partial(mean_loss, sea.ONS(sea.Ball(10.0), env.lipschitz)),
        "Auto": functools.partial(mean_loss, sea.Auto()),
    }
    rows = []
    for name, run in runs.items():
        timing = measure(run)
        microseconds = 1e6 * timing.best / len(labels)
        rows.append([name, f"{microseconds:.1f}", f"{timing.compiling:.1f}", f"{run():.3f}"])
    print()
    print(render(["Phishing, one seed", "microseconds a row", "compile s", "mean loss"], rows))


def main():
    on_target()
    on_a_real_stream()


if __name__ == "__main__":
    main()
