"""Millions of parameters: one optax step against Adam's, and a sparse data set's memory.

Usage: python benchmarks/large.py [steps]    ("steps" leaves out the sparse run, which takes minutes)
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
from timing import hardware, in_new_process, seconds

import sea_jax as sea
from sea_jax.results.table import render

STEPS = 16
TURNS = 7
SPARSE = """
import numpy as np, scipy.sparse
rng = np.random.default_rng(0)
entries = rng.normal(size=10**6), rng.integers(10**6, size=10**6), np.arange(0, 10**6 + 1, 50)
table = scipy.sparse.csr_array(entries, (20_000, 10**6))
env = sea.envs.Dataset(table, table @ rng.normal(size=10**6) > 0)
value = timing.seconds(lambda: print(sea.simulate(sea.CLAOONS(), env, progress=False).notes))
"""


def stepper(optimiser, size, leaves):
    """A function that takes some steps, with the parameters in equal leaves, and the bytes of the
    state.
    """
    keys = jax.random.split(jax.random.key(0), (2, leaves))
    gradients = [
        [jax.random.normal(key, (size // leaves,)) / size**0.5 for key in row] for row in keys
    ]
    params = [jnp.zeros(size // leaves) for _ in range(leaves)]
    carry = [params, optimiser.init(params)]

    def step(params, state, gradient):
        updates, state = optimiser.update(gradient, state, params)
        return optax.apply_updates(params, updates), state

    def run(step=jax.jit(step, donate_argnums=(0, 1))):  # noqa: B008
        for t in range(STEPS):
            carry[:] = step(*carry, gradients[t % 2])
        return carry

    return run, sum(leaf.nbytes for leaf in jax.tree.leaves(carry[1]))


def cost(optimiser, size, leaves):
    """Seconds for a step, and its time and state over Adam's.

    The two take turns, so that noise falls on both.
    """
    (ours, our_bytes), (adam, adam_bytes) = (
        stepper(each, size, leaves) for each in (optimiser, optax.adam(1e-3))
    )
    times = np.array([[seconds(ours), seconds(adam)] for _ in range(TURNS + 1)])[1:] / STEPS
    return np.median(times[:, 0]), np.median(times[:, 0] / times[:, 1]), our_bytes / adam_bytes


def main(only=""):
    print(hardware())
    optimisers = {
        "autoscale()": (sea.autoscale(), [(10**6, 4), (10**7, 4), (10**7, 200)]),
        "to_optax(CLAOONS())": (sea.to_optax(sea.CLAOONS()), [(10**6, 4)]),
        "the same, with Sketch(8)": (
            sea.to_optax(sea.CLAOONS(curvature=sea.Sketch(8))),
            [(10**6, 4)],
        ),
        "to_optax(Auto())": (sea.to_optax(sea.Auto()), [(10**6, 4)]),
    }
    rows = []
    for name, (optimiser, shapes) in optimisers.items():
        for size, leaves in shapes:
            step, *ratios = cost(optimiser, size, leaves)
            rows.append(
                [
                    name,
                    f"{size:,}",
                    str(leaves),
                    f"{1e3 * step:.1f}",
                    *(f"{each:.1f}x" for each in ratios),
                ]
            )
    print(
        render(
            ["optimiser", "parameters", "leaves", "ms a step", "time / Adam's", "state / Adam's"],
            rows,
        )
    )
    if not only:
        print(
            "Sparse, 20,000 x 1,000,000: {:.0f} s, peak {:.0f} MB".format(*in_new_process(SPARSE))
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
