"""Millions of parameters: one optax step against Adam's, and a sparse data set's memory.

Usage: python benchmarks/large.py [steps]

With "steps", the sparse run is left out. It takes minutes.
"""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
from timing import hardware, in_new_process, seconds

import sea_jax as sea
from sea_jax.results.table import render

STEPS = 16  # in one timing
TIMINGS = 7
HEADINGS = ["optimiser", "parameters", "leaves", "ms a step", "time / Adam's", "state / Adam's"]
SPARSE_RUN = """
import numpy as np, scipy.sparse
rng = np.random.default_rng(0)
entries = rng.normal(size=10**6), rng.integers(10**6, size=10**6), np.arange(0, 10**6 + 1, 50)
table = scipy.sparse.csr_array(entries, (20_000, 10**6))
env = sea.envs.Dataset(table, table @ rng.normal(size=10**6) > 0)
value = timing.seconds(lambda: print(sea.simulate(sea.CLAOONS(), env, progress=False).notes))
"""


class Training:
    """An optimiser at work on `size` parameters in equal leaves, with two gradients in turn."""

    def __init__(self, optimiser, size, leaves):
        shape = (size // leaves,)
        self.gradients = []
        for keys in jax.random.split(jax.random.key(0), (2, leaves)):
            self.gradients.append([jax.random.normal(key, shape) / size**0.5 for key in keys])
        self.params = [jnp.zeros(shape) for _ in range(leaves)]
        self.state = optimiser.init(self.params)

        @functools.partial(jax.jit, donate_argnums=(0, 1))
        def step(params, state, gradient):
            updates, state = optimiser.update(gradient, state, params)
            return optax.apply_updates(params, updates), state

        self.step = step

    def take_steps(self):
        for t in range(STEPS):
            self.params, self.state = self.step(self.params, self.state, self.gradients[t % 2])
        return self.params, self.state

    def state_bytes(self):
        return sum(leaf.nbytes for leaf in jax.tree.leaves(self.state))


def cells(optimiser, size, leaves):
    """Time an optimiser and Adam, and return the cells of the row after its name."""
    ours = Training(optimiser, size, leaves)
    adam = Training(optax.adam(1e-3), size, leaves)
    seconds(ours.take_steps)  # compiles
    seconds(adam.take_steps)

    # The two alternate, so that noise falls on both.
    our_times = np.empty(TIMINGS)
    adam_times = np.empty(TIMINGS)
    for index in range(TIMINGS):
        our_times[index] = seconds(ours.take_steps)
        adam_times[index] = seconds(adam.take_steps)

    return [
        f"{size:,}",
        str(leaves),
        f"{1e3 * np.median(our_times) / STEPS:.1f}",
        f"{np.median(our_times / adam_times):.1f}x",
        f"{ours.state_bytes() / adam.state_bytes():.1f}x",
    ]


def main(only_steps=""):
    print(hardware())
    rows = []
    for size, leaves in [(10**6, 4), (10**7, 4), (10**7, 200)]:
        rows.append(["autoscale()", *cells(sea.autoscale(), size, leaves)])
    learners = {
        "to_optax(CLAOONS())": sea.CLAOONS(),
        "the same, with Sketch(8)": sea.CLAOONS(curvature=sea.Sketch(8)),
        "to_optax(Auto())": sea.Auto(),
    }
    for name, learner in learners.items():
        rows.append([name, *cells(sea.to_optax(learner), size=10**6, leaves=4)])
    print(render(HEADINGS, rows))

    if not only_steps:
        time, megabytes = in_new_process(SPARSE_RUN)
        print(f"Sparse, 20,000 x 1,000,000: {time:.0f} s, peak {megabytes:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
