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

RIVALS = {
    name: getattr(optax.contrib, name)()
    for name in ("dog", "dowg", "cocob", "prodigy", "dadapt_adamw")
}
RIVALS["mechanize(adam)"] = optax.contrib.mechanize(optax.adam(1.0))


def train(optimiser, seeds=5, epochs=30, width=32, batch=32):
    """The final training loss and test accuracy of each seed."""
    images, labels = load_digits(return_X_y=True)
    images = jnp.array(images / 16)
    labels = jnp.array(labels)
    rows = 1440

    def one(key):
        params, structure = eqx.partition(eqx.nn.MLP(64, 10, width, 1, key=key), eqx.is_array)

        def loss(params, index):
            logits = jax.vmap(eqx.combine(params, structure))(images[index])
            return optax.softmax_cross_entropy_with_integer_labels(logits, labels[index]).mean()

        def step(carry, index):
            updates, state = optimiser.update(jax.grad(loss)(carry[0], index), carry[1], carry[0])
            return (optax.apply_updates(carry[0], updates), state), None

        order = jax.vmap(lambda key: jax.random.permutation(key, rows))(
            jax.random.split(key, epochs)
        )
        (params, _), _ = jax.lax.scan(
            step, (params, optimiser.init(params)), order.reshape(-1, batch)
        )
        guesses = jax.vmap(eqx.combine(params, structure))(images[rows:]).argmax(axis=1)
        return loss(params, jnp.arange(rows)), jnp.mean(guesses == labels[rows:])

    return jax.lax.map(one, jax.random.split(jax.random.key(0), seeds))


def main():
    ours = {
        "Auto": sea.Auto(),
        "CLA-OONS": sea.CLAOONS(),
        "CLA-OONS, keep_decision": sea.CLAOONS(keep_decision=True),
    }
    optimisers = {"autoscale": sea.autoscale()} | {
        name: sea.to_optax(learner) for name, learner in ours.items()
    }
    optimisers |= {f"adam({rate})": optax.adam(rate) for rate in (1e-3, 1e-2)} | RIVALS
    rows = []
    for name, optimiser in optimisers.items():
        (early, _), (late, accuracy) = train(optimiser, epochs=10), train(optimiser)
        rows.append(
            [
                name,
                number(np.median(early), 2),
                number(np.median(late), 2),
                f"{np.median(accuracy):.3f}",
            ]
        )
    print(render(["optimiser", "training loss, 10 epochs", "30 epochs", "test accuracy"], rows))


if __name__ == "__main__":
    main()
