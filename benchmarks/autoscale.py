"""`sea.autoscale()` and optax's parameter-free optimisers, against Adam tuned in hindsight, on
small networks.

Usage: python benchmarks/autoscale.py [task ...]    (all ten take about ten minutes)
"""

import functools
import sys

import jax
import jax.numpy as jnp
import networks
import numpy as np
import optax
from jax import random

import sea_jax as sea
from sea_jax.results.table import render

LENGTHS = (600, 6000)
SEEDS = (100, 101, 102, 103)
CHUNK = 120
OPTIMISERS = {
    "autoscale": lambda schedule: sea.autoscale(schedule=schedule),
    "Prodigy": optax.contrib.prodigy,
    "Mechanic": lambda schedule: optax.contrib.mechanize(optax.adam(schedule)),
    "DoG": optax.contrib.dog,
}


def trainer(task, make):
    """A function from a rate, a length and a choice of schedule to the late loss and the held-out
    loss.

    The late loss is the mean over the last fifth of the steps. Both are means over the seeds.
    """

    def optimiser(rate, steps, cosine):
        return make(lambda t: rate * jnp.where(cosine, (1 + jnp.cos(jnp.pi * t / steps)) / 2, 1))

    def batches(key, held_out):
        return jax.vmap(lambda key: task.batch(key, held_out))(random.split(key, CHUNK))

    @jax.jit
    def run(seed, *setting):
        tx, (first, data, test) = optimiser(*setting), random.split(random.key(seed), 3)

        def step(carry, batch):
            loss, gradients = jax.value_and_grad(task.loss)(carry[0], batch)
            updates, state = tx.update(gradients, carry[1], carry[0])
            return (optax.apply_updates(carry[0], updates), state), loss

        def chunk(index, carry):
            trained, losses = jax.lax.scan(
                step, carry[0], batches(random.fold_in(data, index), False)
            )
            return trained, carry[1] + jnp.where(
                5 * index >= 4 * chunks, 5 * losses.mean() / chunks, 0
            )

        params = task.init(first)
        chunks = setting[1] // CHUNK
        (params, _), late = jax.lax.fori_loop(0, chunks, chunk, ((params, tx.init(params)), 0.0))
        return jnp.stack(
            [late, jax.lax.map(functools.partial(task.loss, params), batches(test, True)).mean()]
        )

    @functools.cache
    def losses(*setting):
        return np.nan_to_num(np.mean([run(seed, *setting) for seed in SEEDS], axis=0), nan=np.inf)

    return losses


def best_rate(loss):
    """In half-decades: the best of a wide grid for a short run, and then downhill for the run in
    question.
    """
    power = min(range(-14, 3), key=lambda k: loss(10 ** (k / 2), short=True))
    while (
        best := min((power, power - 1, power + 1), key=lambda k: loss(10 ** (k / 2), short=False))
    ) != power:
        power = best
    return 10 ** (power / 2)


def ratios(task):
    """Losses over Adam's, of shape (schedules, lengths, optimisers, 2), and Adam's best constant
    rates.
    """
    adam = trainer(task, optax.adam)
    others = [trainer(task, make) for make in OPTIMISERS.values()]

    def tuned(steps, cosine, measure):
        rate = best_rate(
            lambda rate, short: adam(rate, LENGTHS[0] if short else steps, cosine)[measure]
        )
        return rate, adam(rate, steps, cosine)[measure]

    def cell(steps, cosine):
        # Adam is tuned apart for each of the two losses.
        return [
            other(1.0, steps, cosine) / [tuned(steps, cosine, i)[1] for i in (0, 1)]
            for other in others
        ]

    table = [[cell(steps, cosine) for steps in LENGTHS] for cosine in (False, True)]
    return np.array(table), [tuned(steps, False, 0)[0] for steps in LENGTHS]


def pair(values):
    return " / ".join(f"{value:.2f}" if value < 100 else f"{value:.0e}" for value in values)


def report(tasks):
    found = {task.__name__.replace("_", " "): ratios(task()) for task in tasks}
    tables = np.array([table for table, _ in found.values()])
    columns = {"constant": (0, 0), "cosine": (1, 0), "held out": (0, 1), "cosine, held out": (1, 1)}

    def row(name, rates, table, optimiser=0):
        return [
            name,
            rates,
            *(
                pair(table[schedule, :, optimiser, measure])
                for schedule, measure in columns.values()
            ),
        ]

    rows = [
        row(name, " / ".join(f"{r:.0e}" for r in rates), table)
        for name, (table, rates) in found.items()
    ]
    mean = np.exp(np.log(tables).mean(axis=0))
    rows += [row("geometric mean", "", mean), row("worst", "", tables.max(axis=0))]
    rows += [
        row(f"{name}, geometric mean", "", mean, index)
        for index, name in enumerate(OPTIMISERS)
        if index
    ]
    print(render(["600 / 6,000 steps", "Adam's best rate", *columns], rows), end="\n\n", flush=True)


def main(*names):
    for tasks in (
        [[getattr(networks, name) for name in names]]
        if names
        else [networks.DESIGN, networks.APART]
    ):
        report(tasks)


if __name__ == "__main__":
    main(*sys.argv[1:])
