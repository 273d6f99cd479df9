"""A small network on scikit-learn's digits: ours beside Adam and optax's parameter-free optimisers.

Usage: python benchmarks/digits.py
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

import sea_jax as sea
from sea_jax.results.table import number, render

TRAINING_ROWS = 1440  # the rest are the test set
OPTIMISERS = {
    "autoscale": sea.autoscale(),
    "Auto": sea.to_optax(sea.Auto()),
    "CLA-OONS": sea.to_optax(sea.CLAOONS()),
    "CLA-OONS, keep_decision": sea.to_optax(sea.CLAOONS(keep_decision=True)),
    "adam(0.001)": optax.adam(1e-3),
    "adam(0.01)": optax.adam(1e-2),
    "dog": optax.contrib.dog(),
    "dowg": optax.contrib.dowg(),
    "cocob": optax.contrib.cocob(),
    "prodigy": optax.contrib.prodigy(),
    "dadapt_adamw": optax.contrib.dadapt_adamw(),
    "mechanize(adam)": optax.contrib.mechanize(optax.adam(1.0)),
}


def train(optimiser, seeds=5, epochs=30, width=32, batch_size=32):
    """Returns the final training loss of each seed, and its test accuracy."""
    images, labels = load_digits(return_X_y=True)
    images = jnp.array(images / 16)
    labels = jnp.array(labels)

    def one_seed(key):
        network = eqx.nn.MLP(in_size=64, out_size=10, width_size=width, depth=1, key=key)
        params, structure = eqx.partition(network, eqx.is_array)

        def logits(params, rows):
            return jax.vmap(eqx.combine(params, structure))(images[rows])

        def loss(params, rows):
            entropy = optax.softmax_cross_entropy_with_integer_labels
            return entropy(logits(params, rows), labels[rows]).mean()

        def step(carry, rows):
            params, state = carry
            gradient = jax.grad(loss)(params, rows)
            updates, state = optimiser.update(gradient, state, params)
            return (optax.apply_updates(params, updates), state), None

        epoch_keys = jax.random.split(key, epochs)
        orders = jax.vmap(lambda key: jax.random.permutation(key, TRAINING_ROWS))(epoch_keys)
        batches = orders.reshape(-1, batch_size)
        (params, _), _ = jax.lax.scan(step, (params, optimiser.init(params)), batches)

        test_rows = jnp.arange(TRAINING_ROWS, len(labels))
        is_right = logits(params, test_rows).argmax(axis=1) == labels[test_rows]
        return loss(params, jnp.arange(TRAINING_ROWS)), is_right.mean()

    return jax.lax.map(one_seed, jax.random.split(jax.random.key(0), seeds))


def main():
    rows = []
    for name, optimiser in OPTIMISERS.items():
        early_loss, _ = train(optimiser, epochs=10)
        late_loss, accuracy = train(optimiser, epochs=30)
        losses = [number(np.median(loss), 2) for loss in (early_loss, late_loss)]
        rows.append([name, *losses, f"{np.median(accuracy):.3f}"])
    print(render(["optimiser", "training loss, 10 epochs", "30 epochs", "test accuracy"], rows))


if __name__ == "__main__":
    main()
