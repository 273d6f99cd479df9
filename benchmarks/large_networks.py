"""Training tasks of 100,000 parameters or more, for `autoscale_large.py`. Each fits two cores.

Each function returns a `Task` of `networks.py`. `minilm` downloads its weights from Hugging Face.
"""

from pydoc_data.topics import topics

import jax
import jax.numpy as jnp
import numpy as np
from jax import random
from networks import Task, affine, cross_entropy, dense, norm_layer, normalised, random_rows
from sklearn import datasets

ASCII = 128


# Data


def manual_passages(length=64, size=16):
    """A `batch` of passages of `length + 1` characters from Python's reference manual.

    Repeated paragraphs are removed, and no two passages overlap, so none that is held out is seen.
    """
    paragraphs = (" ".join(p.split()) for topic in topics.values() for p in topic.split("\n\n"))
    text = "\n".join(dict.fromkeys(paragraphs)).encode("ascii", "replace")
    codes = np.frombuffer(text, np.uint8).astype(np.int32)
    passages = codes[: len(codes) // (length + 1) * (length + 1)].reshape(-1, length + 1)
    passages = jnp.array(np.random.default_rng(0).permutation(passages))
    return lambda key, held_out: passages[random_rows(key, len(passages), held_out, size)]


def placed_digits(size=32):
    """A `batch` of noisy 16 x 16 images, each with a digit at a random place, and their labels."""
    images, labels = datasets.load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(labels))
    images = jnp.array(images[order].reshape(-1, 8, 8) / 16)
    labels = jnp.array(labels[order])

    def place(image, corner):
        return jax.lax.dynamic_update_slice(jnp.zeros((16, 16)), image, corner)

    def batch(key, held_out):
        rows_key, place_key, noise_key = random.split(key, 3)
        rows = random_rows(rows_key, len(labels), held_out, size)
        canvases = jax.vmap(place)(images[rows], random.randint(place_key, (size, 2), 0, 9))
        return canvases + 0.3 * random.normal(noise_key, canvases.shape), labels[rows]

    return batch


# Layers


def attend(queries, keys, values, heads, mask=True):
    """Attention on arrays of shape (batch, length, width)."""

    def split(x):
        return x.reshape(*x.shape[:2], heads, -1).swapaxes(1, 2)

    scores = split(queries) @ split(keys).mT / (queries.shape[-1] // heads) ** 0.5
    shares = jax.nn.softmax(jnp.where(mask, scores, -1e9))
    return (shares @ split(values)).swapaxes(1, 2).reshape(values.shape)


def self_attention(block, x, heads, mask=True):
    queries, keys, values = (affine(block[name], x) for name in ("query", "key", "value"))
    return affine(block["mix"], attend(queries, keys, values, heads, mask))


def mlp(block, x):
    return affine(block["down"], jax.nn.gelu(affine(block["up"], x)))


def transformer_block(key, width, hidden, make_dense):
    keys = random.split(key, 6)
    names = ("query", "key", "value", "mix")
    return {
        **{name: make_dense(keys[i], width, width) for i, name in enumerate(names)},
        "up": make_dense(keys[4], width, hidden),
        "down": make_dense(keys[5], hidden, width),
        "attention norm": norm_layer(width),
        "mlp norm": norm_layer(width),
    }


def post_norm_block(block, x, heads, mask=True):
    x = normalised(block["attention norm"], x + self_attention(block, x, heads, mask))
    return normalised(block["mlp norm"], x + mlp(block, x))


# Tasks


def gpt(width=64, depth=2, length=64):
    """A character model in GPT-2's style: layer norms first, biases, and weights of size 0.02."""

    def small_dense(key, inputs, outputs):
        return dense(key, inputs, outputs, gain=0.02 * inputs**0.5)

    def init(key):
        keys = random.split(key, depth + 3)
        return {
            "letters": 0.02 * random.normal(keys[0], (ASCII, width)),
            "places": 0.02 * random.normal(keys[1], (length, width)),
            "blocks": [transformer_block(k, width, 4 * width, small_dense) for k in keys[3:]],
            "last norm": norm_layer(width),
            "head": small_dense(keys[2], width, ASCII),
        }

    def loss(params, passage):
        x = params["letters"][passage[:, :-1]] + params["places"]
        earlier = np.tri(length, dtype=bool)
        for block in params["blocks"]:
            x += self_attention(block, normalised(block["attention norm"], x), 4, earlier)
            x += mlp(block, normalised(block["mlp norm"], x))
        logits = affine(params["head"], normalised(params["last norm"], x))
        return cross_entropy(logits, passage[:, 1:])

    return Task(init, manual_passages(length), loss)


def llama(width=48, depth=3, length=48, heads=4):
    """A character model in LLaMA's style: RMS norms, gated MLPs, rotary places and no biases."""
    head_width = width // heads
    angles = np.arange(length)[:, None, None] * 1e4 ** -np.linspace(0, 1, head_width // 2, False)

    def rotated(x):
        first, second = jnp.split(x.reshape(*x.shape[:2], heads, head_width), 2, axis=-1)
        cos, sin = np.cos(angles), np.sin(angles)
        halves = [first * cos - second * sin, first * sin + second * cos]
        return jnp.concatenate(halves, axis=-1).reshape(x.shape)

    def rms_norm(gain, x):
        return gain * x * jax.lax.rsqrt(jnp.mean(x**2, axis=-1, keepdims=True) + 1e-6)

    def new_block(key):
        square, wide = (width, width), (width, 3 * width)
        shapes = {"query": square, "key": square, "value": square, "mix": square}
        shapes |= {"gate": wide, "up": wide, "down": wide[::-1]}
        block = {"attention norm": jnp.ones(width), "mlp norm": jnp.ones(width)}
        for name, leaf_key in zip(shapes, random.split(key, len(shapes)), strict=True):
            block[name] = dense(leaf_key, *shapes[name])["w"]
        return block

    def init(key):
        keys = random.split(key, depth + 2)
        return {
            "letters": random.normal(keys[0], (ASCII, width)) / width**0.5,
            "blocks": [new_block(block_key) for block_key in keys[2:]],
            "last norm": jnp.ones(width),
            "head": dense(keys[1], width, ASCII)["w"],
        }

    def loss(params, passage):
        x = params["letters"][passage[:, :-1]]
        earlier = np.tri(length, dtype=bool)
        for block in params["blocks"]:
            h = rms_norm(block["attention norm"], x)
            queries, keys = rotated(h @ block["query"]), rotated(h @ block["key"])
            x += attend(queries, keys, h @ block["value"], heads, earlier) @ block["mix"]
            h = rms_norm(block["mlp norm"], x)
            x += (jax.nn.silu(h @ block["gate"]) * (h @ block["up"])) @ block["down"]
        return cross_entropy(rms_norm(params["last norm"], x) @ params["head"], passage[:, 1:])

    return Task(init, manual_passages(length, size=12), loss)


def minilm(length=24, size=16):
    """Fine-tuning the last two layers of all-MiniLM-L6-v2, to tell if a food review has five stars.

    The reviews are modeldata's sample of those of McAuley and Leskovec (2013).
    """
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file
    from streams import from_r
    from tokenizers import Tokenizer

    model = "sentence-transformers/all-MiniLM-L6-v2"
    weights = load_file(hf_hub_download(model, "model.safetensors"))
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.enable_truncation(length)
    tokenizer.enable_padding(length=length)

    def stored_norm(name):
        return {"gain": weights[f"{name}.weight"], "shift": weights[f"{name}.bias"]}

    def stored_block(number):
        prefix = f"encoder.layer.{number}"
        names = {name: f"attention.self.{name}" for name in ("query", "key", "value")}
        names |= {"mix": "attention.output.dense", "up": "intermediate.dense"}
        names |= {"down": "output.dense"}
        block = {
            ours: {"w": weights[f"{prefix}.{name}.weight"].T, "b": weights[f"{prefix}.{name}.bias"]}
            for ours, name in names.items()
        }
        block["attention norm"] = stored_norm(f"{prefix}.attention.output.LayerNorm")
        block["mlp norm"] = stored_norm(f"{prefix}.output.LayerNorm")
        return jax.tree.map(jnp.array, block)

    @jax.jit
    def encode(blocks, x, is_word):
        for block in blocks:
            x = post_norm_block(block, x, 12, is_word[:, None, None])
        return x

    reviews = from_r("modeldata", "training_data").sample(frac=1, random_state=0)
    encodings = tokenizer.encode_batch(reviews.review.tolist())
    is_word = jnp.array([encoding.attention_mask for encoding in encodings], bool)
    labels = jnp.array((reviews.score == "great").to_numpy(int))

    # The first four layers are frozen, so their output is computed once.
    x = weights["embeddings.word_embeddings.weight"][[encoding.ids for encoding in encodings]]
    x += weights["embeddings.position_embeddings.weight"][:length]
    x += weights["embeddings.token_type_embeddings.weight"][0]
    x = normalised(stored_norm("embeddings.LayerNorm"), x)
    frozen = [stored_block(number) for number in range(4)]
    parts = zip(jnp.split(x, 20), jnp.split(is_word, 20), strict=True)
    hidden = jnp.concatenate([encode(frozen, *part) for part in parts])

    def init(key):
        return {"blocks": [stored_block(4), stored_block(5)], "head": dense(key, 384, 2, gain=0.4)}

    def batch(key, held_out):
        rows = random_rows(key, len(labels), held_out, size)
        return hidden[rows], is_word[rows], labels[rows]

    def loss(params, data):
        x, is_word, labels = data
        pooled = encode(params["blocks"], x, is_word).mean(axis=1, where=is_word[..., None])
        return cross_entropy(affine(params["head"], pooled), labels)

    return Task(init, batch, loss)


def resnet(widths=(16, 32, 64)):
    """A residual convolutional network with group norms, which reads digits."""

    def convolve(layer, x, stride=1):
        # A CPU multiplies by patches far faster than it runs XLA's convolution, at this size.
        side = x.shape[1]
        x = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
        patches = [
            x[:, i : i + side : stride, j : j + side : stride] for i in range(3) for j in range(3)
        ]
        x = jnp.concatenate(patches, axis=-1) @ layer["kernel"]
        groups = jax.nn.standardize(x.reshape(len(x), -1, 4, x.shape[-1] // 4), axis=(1, 3))
        return layer["gain"] * groups.reshape(x.shape) + layer["shift"]

    def new_layer(key, inputs, outputs):
        return {"kernel": dense(key, 9 * inputs, outputs, gain=2**0.5)["w"], **norm_layer(outputs)}

    def new_stage(key, inputs, outputs):
        keys = random.split(key, 3)
        return [
            new_layer(keys[0], inputs, outputs),
            *(new_layer(k, outputs, outputs) for k in keys[1:]),
        ]

    def init(key):
        keys = random.split(key, len(widths) + 1)
        stages = list(map(new_stage, keys[1:], (1, *widths), widths))
        return {"stages": stages, "head": dense(keys[0], widths[-1], 10)}

    def loss(params, data):
        images, labels = data
        x = images[..., None]
        for shrink, first, second in params["stages"]:
            x = jax.nn.relu(convolve(shrink, x, stride=2))
            x = jax.nn.relu(x + convolve(second, jax.nn.relu(convolve(first, x))))
        return cross_entropy(affine(params["head"], x.mean(axis=(1, 2))), labels)

    return Task(init, placed_digits(), loss)


def vit(width=64, depth=3):
    """A vision transformer with its layer norms last, as in BERT, which reads digits."""

    def init(key):
        keys = random.split(key, depth + 3)
        return {
            "patches": dense(keys[0], 16, width),
            "places": 0.5 * random.normal(keys[1], (16, width)),
            "blocks": [transformer_block(k, width, 2 * width, dense) for k in keys[3:]],
            "head": dense(keys[2], width, 10),
        }

    def loss(params, data):
        images, labels = data
        patches = images.reshape(-1, 4, 4, 4, 4).swapaxes(2, 3).reshape(-1, 16, 16)
        x = affine(params["patches"], patches) + params["places"]
        for block in params["blocks"]:
            x = post_norm_block(block, x, heads=4)
        return cross_entropy(affine(params["head"], x.mean(axis=1)), labels)

    return Task(init, placed_digits(), loss)


def lstm(width=128, length=32):
    """A recurrent character model."""

    def init(key):
        keys = random.split(key, 4)
        return {
            "letters": random.normal(keys[0], (ASCII, width // 2)),
            "from input": dense(keys[1], width // 2, 4 * width),
            "from hidden": dense(keys[2], width, 4 * width)["w"],
            "head": dense(keys[3], width, ASCII),
        }

    def loss(params, passage):
        def cell(carry, from_input):
            hidden, memory = carry
            gates = from_input + hidden @ params["from hidden"]
            keep, write, read, candidate = jnp.split(gates, 4, axis=-1)
            memory *= jax.nn.sigmoid(keep + 1)
            memory += jax.nn.sigmoid(write) * jnp.tanh(candidate)
            hidden = jax.nn.sigmoid(read) * jnp.tanh(memory)
            return (hidden, memory), hidden

        letters = passage.T  # (time, batch)
        from_inputs = affine(params["from input"], params["letters"][letters[:-1]])
        zeros = jnp.zeros((len(passage), width))
        _, hiddens = jax.lax.scan(cell, (zeros, zeros), from_inputs)
        return cross_entropy(affine(params["head"], hiddens), letters[1:])

    return Task(init, manual_passages(length), loss)


# Each task with its number of steps.
DESIGN = {gpt: 1000, llama: 1000, minilm: 150, resnet: 1000}
APART = {vit: 1000, lstm: 1000}  # never run while `autoscale` was designed
