"""Small training tasks, on data that Python and scikit-learn ship or that are drawn from a seed.

Each is a function that returns a `Task`. Inputs are noisy or plentiful, so that no loss can fall to
rounding error, where a ratio of losses would mean nothing. Biases start at zero throughout.
"""

from collections.abc import Callable
from pydoc_data.topics import topics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import random
from sklearn import datasets


class Task(NamedTuple):
    init: Callable  # key -> parameters
    batch: Callable  # (key, held_out) -> data; held-out batches come from rows that training never sees
    loss: Callable  # (parameters, data) -> scalar


def dense(key, inputs, outputs, gain=1.0):
    return {
        "w": gain * random.normal(key, (inputs, outputs)) / inputs**0.5,
        "b": jnp.zeros(outputs),
    }


def affine(layer, x):
    return x @ layer["w"] + layer["b"]


def layers(key, *widths):
    return [
        dense(k, a, b)
        for k, a, b in zip(random.split(key, len(widths) - 1), widths, widths[1:], strict=False)
    ]


def forward(stack, x, activation=jax.nn.relu):
    for layer in stack[:-1]:
        x = activation(affine(layer, x))
    return affine(stack[-1], x)


def normalised(layer, x):
    return layer["gain"] * jax.nn.standardize(x) + layer["shift"]


def norm_layer(width):
    return {"gain": jnp.ones(width), "shift": jnp.zeros(width)}


def entropy(logits, labels):
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()


def rows(key, count, held_out, size=32):
    """Indices from the first four fifths, or from the last."""
    cut = count * 4 // 5
    return random.randint(key, (size,), *((cut, count) if held_out else (0, cut)))


def noisy_digits(noise, scale=1.0):
    images, labels = datasets.load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(labels))
    images = jnp.array(images[order] / 16)
    labels = jnp.array(labels[order])

    def batch(key, held_out):
        first, second = random.split(key)
        index = rows(first, len(labels), held_out)
        return scale * (
            images[index] + noise * random.uniform(second, (32, 64), minval=-1)
        ), labels[index]

    return batch


def text(length, size):
    """Windows of Python's own reference manual, in lower case, with its 40 commonest characters."""
    letters = np.frombuffer(" ".join(" ".join(topics.values()).lower().split()).encode(), np.uint8)
    ranks = np.argsort(np.argsort(-np.bincount(letters, minlength=256), kind="stable"))
    codes = jnp.array(np.minimum(ranks[letters], 39))
    return lambda key, held_out: codes[
        rows(key, len(codes) - length, held_out, size)[:, None] + np.arange(length + 1)
    ]


def mlp():
    return Task(
        lambda key: layers(key, 64, 48, 48, 10),
        noisy_digits(0.7),
        lambda p, d: entropy(forward(p, d[0]), d[1]),
    )


def cnn():
    def convolve(layer, x, stride):
        # As a product with patches, which a CPU does far faster than XLA's convolution at this
        # size.
        end = x.shape[1] - 2
        patches = [
            x[:, i : i + end : stride, j : j + end : stride] for i in range(3) for j in range(3)
        ]
        return jax.nn.relu(affine(layer, jnp.concatenate(patches, axis=-1)))

    def init(key):
        return [
            dense(k, *shape)
            for k, shape in zip(random.split(key, 3), [(9, 8), (72, 16), (64, 10)], strict=True)
        ]

    def loss(p, data):
        x = convolve(p[1], convolve(p[0], data[0].reshape(-1, 8, 8, 1), 1), 2)
        return entropy(affine(p[2], x.reshape(len(x), -1)), data[1])

    return Task(init, noisy_digits(0.5), loss)


def autoencoder():
    grey = datasets.load_sample_image("china.jpg").mean(axis=2)[:426, :636] / 255
    patches = grey.reshape(71, 6, 106, 6).swapaxes(1, 2).reshape(-1, 36)
    patches = jnp.array(np.random.default_rng(0).permutation(patches))
    return Task(
        lambda key: layers(key, 36, 48, 12, 48, 36),
        lambda key, held_out: patches[rows(key, len(patches), held_out)],
        lambda p, x: jnp.mean((forward(p, x, jnp.tanh) - x) ** 2),
    )


def transformer(width=24, length=12):
    def init(key):
        keys = random.split(key, 6)
        return {
            "letters": 0.02 * random.normal(keys[0], (40, width)),
            "places": 0.02 * random.normal(keys[1], (length, width)),
            "norms": [norm_layer(width) for _ in range(3)],
            "attend": dense(keys[2], width, 3 * width),
            "mix": dense(keys[3], width, width),
            "mlp": layers(keys[4], width, 2 * width, width),
            "head": dense(keys[5], width, 40, gain=0.0),
        }

    def loss(p, window):
        x = jax.nn.one_hot(window[:, :-1], 40) @ p["letters"] + p["places"]
        parts = jnp.split(
            affine(p["attend"], normalised(p["norms"][0], x)).reshape(len(x), length, 6, -1),
            3,
            axis=2,
        )
        x += affine(p["mix"], jax.nn.dot_product_attention(*parts, is_causal=True).reshape(x.shape))
        x += forward(p["mlp"], normalised(p["norms"][1], x))
        return entropy(affine(p["head"], normalised(p["norms"][2], x)), window[:, 1:])

    return Task(init, text(length, 8), loss)


def recurrent(width=24):
    def init(key):
        keys = random.split(key, 4)
        return {
            "letters": random.normal(keys[0], (40, width)),
            "gate": dense(keys[1], 2 * width, width),
            "candidate": dense(keys[2], 2 * width, width),
            "head": dense(keys[3], width, 40),
        }

    def loss(p, window):
        def cell(hidden, x):  # a minimal gated unit
            gate = jax.nn.sigmoid(affine(p["gate"], jnp.hstack([hidden, x])))
            hidden += gate * (
                jnp.tanh(affine(p["candidate"], jnp.hstack([gate * hidden, x]))) - hidden
            )
            return hidden, hidden

        inputs = jax.nn.one_hot(window.T[:-1], 40) @ p["letters"]
        return entropy(
            affine(p["head"], jax.lax.scan(cell, jnp.zeros_like(inputs[0]), inputs)[1]),
            window.T[1:],
        )

    return Task(init, text(8, 12), loss)


def large_targets():
    """A teacher network's output, in the thousands."""
    teacher = layers(random.key(1), 10, 16, 1)

    def batch(key, held_out):
        x, noise = jnp.split(random.normal(key, (32, 11)), [10], axis=1)
        return x, 2000 + 1000 * (forward(teacher, 2 * x, jnp.tanh) + 0.05 * noise)

    return Task(
        lambda key: layers(key, 10, 64, 1),
        batch,
        lambda p, d: jnp.mean((forward(p, d[0]) - d[1]) ** 2),
    )


def large_inputs():
    """Linear softmax regression on pixels in the thousands. Every parameter starts at zero."""
    return Task(
        lambda key: dense(key, 64, 10, gain=0.0),
        noisy_digits(0.7, 2000),
        lambda p, d: entropy(affine(p, d[0]), d[1]),
    )


def fine_tuning():
    """A network that starts close to its teacher, with weights of the usual size."""
    teacher = layers(random.key(2), 32, 48, 48, 8)

    def init(key):
        return jax.tree.map(lambda w, nudge: w + 0.01 * nudge, teacher, layers(key, 32, 48, 48, 8))

    def batch(key, held_out):
        x, noise = jnp.split(random.normal(key, (32, 40)), [32], axis=1)
        return x, forward(teacher, x, jnp.tanh) + 0.01 * noise

    return Task(init, batch, lambda p, d: jnp.mean((forward(p, d[0], jnp.tanh) - d[1]) ** 2))


def factorisation(size=150, rank=6):
    """Embeddings for a noisy table of low rank, of which each batch touches a few rows."""
    rng = np.random.default_rng(0)
    table = (
        3
        + rng.normal(size=(size, 4)) @ rng.normal(size=(4, size)) / 2
        + 0.3 * rng.normal(size=(size, size))
    )
    table = jnp.array(table)
    cells = jnp.array(rng.permutation(size * size))

    def init(key):
        left, right = 0.1 * random.normal(key, (2, size, rank))
        return {"left": left, "right": right, "biases": jnp.zeros(size), "mean": jnp.zeros(())}

    def loss(p, index):
        i, j = jnp.divmod(index, size)
        return jnp.mean(
            (
                jnp.sum(p["left"][i] * p["right"][j], axis=1)
                + p["biases"][j]
                + p["mean"]
                - table[i, j]
            )
            ** 2
        )

    return Task(init, lambda key, held_out: cells[rows(key, len(cells), held_out, 64)], loss)


def residual(width=24, depth=6):
    """A deep residual network from a place in a photo to its colour.

    Each block's last layer starts at zero.
    """
    photo = jnp.array(datasets.load_sample_image("flower.jpg")[::4, ::4] / 255)
    places = jnp.array(np.random.default_rng(0).permutation(np.argwhere(np.ones(photo.shape[:2]))))

    def init(key):
        keys = random.split(key, depth + 2)
        blocks = [
            [norm_layer(width), dense(k, width, width), dense(k, width, width, 0.0)]
            for k in keys[2:]
        ]
        return {
            "waves": dense(keys[0], 2, width, 10.0),
            "blocks": blocks,
            "head": dense(keys[1], width, 3),
        }

    def loss(p, place):
        x = jnp.sin(affine(p["waves"], place / 80 - 1))
        for norm, *stack in p["blocks"]:
            x += forward(stack, normalised(norm, x), jax.nn.gelu)
        return jnp.mean((affine(p["head"], x) - photo[place[:, 0], place[:, 1]]) ** 2)

    return Task(init, lambda key, held_out: places[rows(key, len(places), held_out)], loss)


DESIGN = [mlp, cnn, autoencoder, transformer, recurrent, large_targets, large_inputs, fine_tuning]
APART = [factorisation, residual]  # never run while `autoscale` was designed
