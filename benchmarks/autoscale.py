"""`sea.autoscale()` and optax's parameter-free optimisers, against Adam tuned in hindsight.

Usage: python benchmarks/autoscale.py [task ...]

The tasks are the small networks of `networks.py`. All ten take about ten minutes.
"""

import functools
import sys
from typing import NamedTuple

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
CHUNK = 120  # steps whose batches are drawn together
# Each takes a schedule.
OPTIMISERS = {
    "autoscale": lambda schedule: sea.autoscale(schedule=schedule),
    "Prodigy": optax.contrib.prodigy,
    "Mechanic": lambda schedule: optax.contrib.mechanize(optax.adam(schedule)),
    "DoG": optax.contrib.dog,
}


class Column(NamedTuple):
    cosine: bool  # whether the rate follows a cosine schedule
    loss: str  # "late" or "held out"


COLUMNS = {
    "constant": Column(cosine=False, loss="late"),
    "cosine": Column(cosine=True, loss="late"),
    "held out": Column(cosine=False, loss="held out"),
    "cosine, held out": Column(cosine=True, loss="held out"),
}


def trainer(task, make_optimiser):
    """Returns `loss(rate, steps, column)`, which trains on the task and averages over the seeds.

    The late loss is the mean over the last fifth of the steps. A run that diverges has loss `inf`.
    """

    def batches(key, held_out):
        return jax.vmap(lambda key: task.batch(key, held_out))(random.split(key, CHUNK))

    @jax.jit
    def train(seed, rate, steps, cosine):
        def schedule(t):
            decay = (1 + jnp.cos(jnp.pi * t / steps)) / 2
            return rate * jnp.where(cosine, decay, 1)

        optimiser = make_optimiser(schedule)
        init_key, training_key, test_key = random.split(random.key(seed), 3)
        chunks = steps // CHUNK

        def step(training, batch):
            params, state = training
            loss, gradients = jax.value_and_grad(task.loss)(params, batch)
            updates, state = optimiser.update(gradients, state, params)
            return (optax.apply_updates(params, updates), state), loss

        def chunk(index, carry):
            training, late_loss = carry
            data = batches(random.fold_in(training_key, index), held_out=False)
            training, losses = jax.lax.scan(step, training, data)
            is_late = 5 * index >= 4 * chunks
            return training, late_loss + jnp.where(is_late, 5 * losses.mean() / chunks, 0)

        params = task.init(init_key)
        training = (params, optimiser.init(params))
        (params, _), late_loss = jax.lax.fori_loop(0, chunks, chunk, (training, 0.0))

        test_data = batches(test_key, held_out=True)
        test_losses = jax.lax.map(functools.partial(task.loss, params), test_data)
        return {"late": late_loss, "held out": test_losses.mean()}

    @functools.cache
    def all_seeds(rate, steps, cosine):
        return [train(seed, rate, steps, cosine) for seed in SEEDS]

    def loss(rate, steps, column):
        runs = all_seeds(rate, steps, column.cosine)
        mean = np.mean([run[column.loss] for run in runs])
        return mean if np.isfinite(mean) else np.inf

    return loss


def best_rate(loss, steps, column):
    """The best of a wide grid of half-decades in a short run, then downhill in a run of `steps`."""

    def rate(half_decades):
        return 10 ** (half_decades / 2)

    current = min(range(-14, 3), key=lambda k: loss(rate(k), LENGTHS[0], column))
    while True:
        neighbours = (current, current - 1, current + 1)
        best = min(neighbours, key=lambda k: loss(rate(k), steps, column))
        if best == current:
            return rate(current)
        current = best


def against_adam(task):
    """Compare the optimisers with Adam, which is tuned apart for each column and length.

    Returns:
        Their losses over Adam's, of shape (optimisers, columns, lengths), and Adam's best constant
        rate for each length.
    """
    adam_loss = trainer(task, optax.adam)
    losses = [trainer(task, make_optimiser) for make_optimiser in OPTIMISERS.values()]
    ratios = np.empty((len(OPTIMISERS), len(COLUMNS), len(LENGTHS)))
    for i, column in enumerate(COLUMNS.values()):
        for j, steps in enumerate(LENGTHS):
            tuned = adam_loss(best_rate(adam_loss, steps, column), steps, column)
            ratios[:, i, j] = [loss(1.0, steps, column) / tuned for loss in losses]
    rates = [best_rate(adam_loss, steps, COLUMNS["constant"]) for steps in LENGTHS]
    return ratios, rates


def ratio_text(ratio):
    return f"{ratio:.2f}" if ratio < 100 else f"{ratio:.0e}"


def cells(ratios):
    """A cell for each column, from one optimiser's ratios of shape (columns, lengths)."""
    return [" / ".join(map(ratio_text, by_length)) for by_length in ratios]


def report(tasks):
    """Print a row for autoscale on each task, then the summaries, with the rivals' last."""
    rows = []
    all_ratios = []
    for make_task in tasks:
        ratios, rates = against_adam(make_task())
        all_ratios.append(ratios)
        name = make_task.__name__.replace("_", " ")
        rates_text = " / ".join(f"{rate:.0e}" for rate in rates)
        rows.append([name, rates_text, *cells(ratios[0])])

    means = dict(zip(OPTIMISERS, np.exp(np.log(all_ratios).mean(axis=0)), strict=True))
    worst = np.max(all_ratios, axis=0)
    rows.append(["geometric mean", "", *cells(means.pop("autoscale"))])
    rows.append(["worst", "", *cells(worst[0])])
    for rival, mean in means.items():
        rows.append([f"{rival}, geometric mean", "", *cells(mean)])
    print(render(["600 / 6,000 steps", "Adam's best rate", *COLUMNS], rows), end="\n\n", flush=True)


def main(*names):
    if names:
        report([getattr(networks, name) for name in names])
    else:
        report(networks.DESIGN)
        report(networks.APART)


if __name__ == "__main__":
    main(*sys.argv[1:])
