"""`sea.autoscale` with warm-up, a cosine, clipping and weight decay, against tuned AdamW.

Usage: python benchmarks/autoscale_large.py [task ...]

The tasks are those of `large_networks.py`. All six take about half an hour.
"""

import functools
import sys

import jax
import large_networks
import numpy as np
import optax
from jax import random

import sea_jax as sea
from sea_jax.results.table import render

SEEDS = (100, 101, 102)
WEIGHT_DECAY = 0.1
HELD_OUT_BATCHES = 100
STEPS = large_networks.DESIGN | large_networks.APART


def schedule(steps, peak=1.0):
    return optax.warmup_cosine_decay_schedule(0.0, peak, steps // 10, steps)


def matrices(params):
    return jax.tree.map(lambda leaf: leaf.ndim > 1, params)


def adamw(steps, rate):
    return optax.adamw(schedule(steps, rate), weight_decay=WEIGHT_DECAY, mask=matrices)


# Each takes the number of steps. The two rivals have no `mask`.
UNTUNED = {
    "autoscale": lambda steps: sea.autoscale(
        schedule=schedule(steps), weight_decay=WEIGHT_DECAY, mask=matrices
    ),
    "Prodigy": lambda steps: optax.contrib.prodigy(
        schedule(steps), weight_decay=WEIGHT_DECAY, safeguard_warmup=True
    ),
    "schedule-free": lambda steps: optax.contrib.schedule_free_adamw(
        warmup_steps=steps // 10, weight_decay=WEIGHT_DECAY
    ),
    "autoscale, no schedule": lambda steps: sea.autoscale(weight_decay=WEIGHT_DECAY, mask=matrices),
}


def trainer(task, steps):
    """Returns `held_out_losses(optimiser)`, which trains once for each seed, with clipping."""
    batch = jax.jit(task.batch, static_argnums=1)
    gradient = jax.jit(jax.grad(task.loss))
    loss = jax.jit(task.loss)
    test_data = [batch(key, True) for key in random.split(random.key(0), HELD_OUT_BATCHES)]

    def held_out_losses(optimiser, seeds=SEEDS):
        optimiser = optax.chain(optax.clip_by_global_norm(1.0), optimiser)

        @jax.jit
        def step(params, state, gradients):
            updates, state = optimiser.update(gradients, state, params)
            return optax.apply_updates(params, updates), state

        def train(seed):
            init_key, training_key = random.split(random.key(seed))
            params = task.init(init_key)
            state = optimiser.init(params)
            for key in random.split(training_key, steps):
                params, state = step(params, state, gradient(params, batch(key, False)))
            if isinstance(state[-1], optax.contrib.ScheduleFreeState):
                params = optax.contrib.schedule_free_eval_params(state[-1], params)
            return np.mean([loss(params, data) for data in test_data])

        return np.nan_to_num([train(seed) for seed in seeds], nan=np.inf)

    return held_out_losses


def tuned_adamw(held_out_losses, steps):
    """Tune on the held-out loss, to a third of a decade. Return the rate and its losses."""

    @functools.cache
    def losses(thirds, seeds=SEEDS):
        return held_out_losses(adamw(steps, 10 ** (thirds / 3)), seeds)

    # A wide grid comes first, since a walk alone can stop among rates at which nothing is learned.
    current = min(range(-14, -3, 2), key=lambda thirds: losses(thirds, SEEDS[:1]).mean())
    while True:
        for neighbour in (current + 1, current - 1):
            if losses(neighbour).mean() < losses(current).mean():
                current = neighbour
                break
        else:
            return 10 ** (current / 3), losses(current)


def measure(make_task):
    """Return the task's row of the table, and each untuned optimiser's loss over AdamW's."""
    task = make_task()
    steps = STEPS[make_task]
    held_out_losses = trainer(task, steps)
    rate, tuned = tuned_adamw(held_out_losses, steps)
    by_seed = np.array([held_out_losses(make(steps)) for make in UNTUNED.values()])
    ratios = by_seed.mean(axis=1) / tuned.mean()

    size = optax.tree.size(jax.eval_shape(task.init, random.key(0)))
    ours = by_seed[0] / tuned
    row = [make_task.__name__, f"{size:,}", f"{steps:,}", f"{rate:.1e}", f"{tuned.mean():.3f}"]
    row.append(f"{ratios[0]:.3f} ({ours.min():.2f} to {ours.max():.2f})")
    return [*row, *(f"{ratio:.3f}" for ratio in ratios[1:])], ratios


def report(tasks):
    rows, ratios = zip(*map(measure, tasks), strict=True)
    means = np.exp(np.log(ratios).mean(axis=0))
    summary = ["geometric mean", "", "", "", "", *(f"{mean:.3f}" for mean in means)]
    headings = ["task", "parameters", "steps", "AdamW's rate", "AdamW's loss", *UNTUNED]
    print(render(headings, [*rows, summary]), end="\n\n", flush=True)


def main(*names):
    if names:
        report([getattr(large_networks, name) for name in names])
    else:
        report(large_networks.DESIGN)
        report(large_networks.APART)


if __name__ == "__main__":
    main(*sys.argv[1:])
