"""Small training tasks, on data that Python and scikit-learn ship or that are drawn from a seed.

Each is a function that returns a `Task`, and `autoscale.py` trains on them. Inputs are noisy or
plentiful, so that no loss can fall to rounding error, where a ratio of losses would mean nothing.
Biases start at zero throughout.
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

BATCH_SIZE = 32
LETTERS = 40  # in the alphabet of the tasks on text


class Task(NamedTuple):
    init: Callable  # key -> parameters
    batch: Callable  # (key, held_out) -> data; training never sees the held-out rows
    loss: Callable  # (parameters, data) -> scalar


# Layers


def dense(key, inputs, outputs, gain=1.0):
    weights = gain * random.normal(key, (inputs, outputs)) / inputs**0.5
    return {"w": weights, "b": jnp.zeros(outputs)}


def affine(layer, x):
    return x @ layer["w"] + layer["b"]


def layers(key, *widths):
    keys = random.split(key, len(widths) - 1)
    return [dense(keys[i], widths[i], widths[i + 1]) for i in range(len(keys))]


def forward(stack, x, activation=jax.nn.relu):
    for layer in stack[:-1]:
        x = activation(affine(layer, x))
    return affine(stack[-1], x)


def norm_layer(width):
    return {"gain": jnp.ones(width), "shift": jnp.zeros(width)}


def normalised(layer, x):
    return layer["gain"] * jax.nn.standardize(x) + layer["shift"]


# Losses


def cross_entropy(logits, labels):
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()


def mean_square(predictions, targets):
    return jnp.mean((predictions - targets) ** 2)


# Data


def random_rows(key, count, held_out, size=BATCH_SIZE):
    """Indices from the first four fifths of `count` rows or, if held out, from the last fifth."""
    boundary = count * 4 // 5
    if held_out:
        return random.randint(key, (size,), boundary, count)
    return random.randint(key, (size,), 0, boundary)


def noisy_digits(noise, scale=1.0):
    """A `batch` of images of digits, with uniform noise on each pixel, and their labels."""
    images, labels = datasets.load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(labels))
    images = jnp.array(images[order] / 16)
    labels = jnp.array(labels[order])

    def batch(key, held_out):
        rows_key, noise_key = random.split(key)
        rows = random_rows(rows_key, len(labels), held_out)
        pixel_noise = noise * random.uniform(noise_key, (BATCH_SIZE, 64), minval=-1)
        return scale * (images[rows] + pixel_noise), labels[rows]

    return batch


def passages(length, size):
    """A `batch` of `size` passages of `length + 1` letters, from Python's own reference manual.

    The text is in lower case. Letters are numbered by frequency, and the rare share a number.
    """
    words = " ".join(topics.values()).lower().split()
    letters = np.frombuffer(" ".join(words).encode(), np.uint8)
    counts = np.bincount(letters, minlength=256)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    codes = jnp.array(np.minimum(ranks[letters], LETTERS - 1))

    def batch(key, held_out):
        starts = random_rows(key, len(codes) - length, held_out, size)
        return codes[starts[:, None] + np.arange(length + 1)]

    return batch


# Tasks


def mlp():
    def loss(params, data):
        images, labels = data
        return cross_entropy(forward(params, images), labels)

    return Task(lambda key: layers(key, 64, 48, 48, 10), noisy_digits(0.7), loss)


def cnn():
    def convolve(layer, x, stride):
        # A CPU multiplies by patches far faster than it runs XLA's convolution, at this size.
        end = x.shape[1] - 2
        patches = []
        for i in range(3):
            for j in range(3):
                patches.append(x[:, i : i + end : stride, j : j + end : stride])
        return jax.nn.relu(affine(layer, jnp.concatenate(patches, axis=-1)))

    def init(key):
        keys = random.split(key, 3)
        return [dense(keys[0], 9, 8), dense(keys[1], 72, 16), dense(keys[2], 64, 10)]

    def loss(params, data):
        images, labels = data
        first, second, head = params
        x = convolve(first, images.reshape(-1, 8, 8, 1), stride=1)
        x = convolve(second, x, stride=2)
        return cross_entropy(affine(head, x.reshape(len(x), -1)), labels)

    return Task(init, noisy_digits(0.5), loss)


def autoencoder():
    """Reconstructing patches of 6 x 6 pixels of a photo."""
    grey = datasets.load_sample_image("china.jpg").mean(axis=2)[:426, :636] / 255
    patches = grey.reshape(71, 6, 106, 6).swapaxes(1, 2).reshape(-1, 36)
    patches = jnp.array(np.random.default_rng(0).permutation(patches))

    def batch(key, held_out):
        return patches[random_rows(key, len(patches), held_out)]

    def loss(params, x):
        return mean_square(forward(params, x, jnp.tanh), x)

    return Task(lambda key: layers(key, 36, 48, 12, 48, 36), batch, loss)


def transformer(width=24, length=12, heads=2):
    """One block, which predicts the next letter."""

    def init(key):
        keys = random.split(key, 6)
        return {
            "letters": 0.02 * random.normal(keys[0], (LETTERS, width)),
            "places": 0.02 * random.normal(keys[1], (length, width)),
            "norms": [norm_layer(width) for _ in range(3)],
            "attend": dense(keys[2], width, 3 * width),
            "mix": dense(keys[3], width, width),
            "mlp": layers(keys[4], width, 2 * width, width),
            "head": dense(keys[5], width, LETTERS, gain=0.0),
        }

    def attention(params, x):
        projected = affine(params["attend"], x).reshape(len(x), length, 3 * heads, -1)
        queries, keys, values = jnp.split(projected, 3, axis=2)
        attended = jax.nn.dot_product_attention(queries, keys, values, is_causal=True)
        return affine(params["mix"], attended.reshape(x.shape))

    def loss(params, passage):
        attention_norm, mlp_norm, head_norm = params["norms"]
        x = jax.nn.one_hot(passage[:, :-1], LETTERS) @ params["letters"] + params["places"]
        x += attention(params, normalised(attention_norm, x))
        x += forward(params["mlp"], normalised(mlp_norm, x))
        logits = affine(params["head"], normalised(head_norm, x))
        return cross_entropy(logits, passage[:, 1:])

    return Task(init, passages(length, size=8), loss)


def recurrent(width=24):
    """A minimal gated unit, which predicts the next letter."""

    def init(key):
        keys = random.split(key, 4)
        return {
            "letters": random.normal(keys[0], (LETTERS, width)),
            "gate": dense(keys[1], 2 * width, width),
            "candidate": dense(keys[2], 2 * width, width),
            "head": dense(keys[3], width, LETTERS),
        }

    def loss(params, passage):
        def cell(hidden, x):
            gate = jax.nn.sigmoid(affine(params["gate"], jnp.hstack([hidden, x])))
            candidate = jnp.tanh(affine(params["candidate"], jnp.hstack([gate * hidden, x])))
            hidden += gate * (candidate - hidden)
            return hidden, hidden

        letters = passage.T  # (time, batch)
        inputs = jax.nn.one_hot(letters[:-1], LETTERS) @ params["letters"]
        _, hiddens = jax.lax.scan(cell, jnp.zeros_like(inputs[0]), inputs)
        return cross_entropy(affine(params["head"], hiddens), letters[1:])

    return Task(init, passages(length=8, size=12), loss)


def large_targets():
    """A teacher network's output, in the thousands."""
    teacher = layers(random.key(1), 10, 16, 1)

    def batch(key, held_out):
        x, noise = jnp.split(random.normal(key, (BATCH_SIZE, 11)), [10], axis=1)
        return x, 2000 + 1000 * (forward(teacher, 2 * x, jnp.tanh) + 0.05 * noise)

    def loss(params, data):
        x, targets = data
        return mean_square(forward(params, x), targets)

    return Task(lambda key: layers(key, 10, 64, 1), batch, loss)


def large_inputs():
    """Linear softmax regression on pixels in the thousands. Every parameter starts at zero."""

    def loss(params, data):
        images, labels = data
        return cross_entropy(affine(params, images), labels)

    return Task(lambda key: dense(key, 64, 10, gain=0.0), noisy_digits(0.7, scale=2000), loss)


def fine_tuning():
    """A network that starts close to its teacher, with weights of an ordinary size."""
    widths = (32, 48, 48, 8)
    teacher = layers(random.key(2), *widths)

    def init(key):
        return jax.tree.map(lambda w, nudge: w + 0.01 * nudge, teacher, layers(key, *widths))

    def batch(key, held_out):
        x, noise = jnp.split(random.normal(key, (BATCH_SIZE, 40)), [32], axis=1)
        return x, forward(teacher, x, jnp.tanh) + 0.01 * noise

    def loss(params, data):
        x, targets = data
        return mean_square(forward(params, x, jnp.tanh), targets)

    return Task(init, batch, loss)


def factorisation(size=150, rank=6):
    """Embeddings for a noisy table of low rank, of which each batch touches a few rows."""
    rng = np.random.default_rng(0)
    low_rank = rng.normal(size=(size, 4)) @ rng.normal(size=(4, size)) / 2
    table = jnp.array(3 + low_rank + 0.3 * rng.normal(size=(size, size)))
    cells = jnp.array(rng.permutation(size * size))

    def init(key):
        left, right = 0.1 * random.normal(key, (2, size, rank))
        return {"left": left, "right": right, "biases": jnp.zeros(size), "mean": jnp.zeros(())}

    def batch(key, held_out):
        return cells[random_rows(key, len(cells), held_out, size=64)]

    def loss(params, chosen_cells):
        i, j = jnp.divmod(chosen_cells, size)
        products = jnp.sum(params["left"][i] * params["right"][j], axis=1)
        return mean_square(products + params["biases"][j] + params["mean"], table[i, j])

    return Task(init, batch, loss)


def residual(width=24, depth=6):
    """A deep residual network from a place in a photo to its colour.

    Each block's last layer starts at zero.
    """
    photo = jnp.array(datasets.load_sample_image("flower.jpg")[::4, ::4] / 255)
    all_places = np.argwhere(np.ones(photo.shape[:2]))
    places = jnp.array(np.random.default_rng(0).permutation(all_places))

    def block(key):
        return [norm_layer(width), dense(key, width, width), dense(key, width, width, gain=0.0)]

    def init(key):
        keys = random.split(key, depth + 2)
        return {
            "waves": dense(keys[0], 2, width, gain=10.0),
            "blocks": [block(block_key) for block_key in keys[2:]],
            "head": dense(keys[1], width, 3),
        }

    def batch(key, held_out):
        return places[random_rows(key, len(places), held_out)]

    def loss(params, place):
        x = jnp.sin(affine(params["waves"], place / 80 - 1))
        for norm, *stack in params["blocks"]:
            x += forward(stack, normalised(norm, x), jax.nn.gelu)
        return mean_square(affine(params["head"], x), photo[place[:, 0], place[:, 1]])

    return Task(init, batch, loss)


DESIGN = [mlp, cnn, autoencoder, transformer, recurrent, large_targets, large_inputs, fine_tuning]
APART = [factorisation, residual]  # never run while `autoscale` was designed
