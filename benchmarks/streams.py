"""Real streams that river and scikit-learn ship: raw features, the given order, and at most 8,000 rows."""

import functools
import itertools

import numpy as np
import optax
from river import datasets
from sklearn import datasets as shipped

import sea_jax as sea

RATES = 10 ** np.arange(-9, 3.1, 0.5)


def from_river(dataset):
    rows = list(itertools.islice(dataset, 8000))
    return np.array([list(x.values()) for x, _ in rows], float), np.array([y for _, y in rows], float)


def one_hot(features, bins):
    """Each column cut at its quantiles, with a 0/1 feature for each piece."""
    codes = [np.digitize(c, np.unique(np.quantile(c, np.linspace(0, 1, bins + 1)[1:-1]))) for c in features.T]
    return np.hstack([code[:, None] == np.unique(code) for code in codes]).astype(float)


def rescaled(features, seed=0):
    return features * 10 ** np.random.default_rng(seed).uniform(-3, 3, features.shape[1])


def separated(features):
    """Labels from a random linear rule."""
    scores = (features / (features.std(axis=0) + 1e-9)) @ np.random.default_rng(0).normal(size=features.shape[1])
    return scores > np.median(scores)


@functools.cache
def tables():
    digits, digit = shipped.load_digits(return_X_y=True)
    raw = {
        "Phishing": (*from_river(datasets.Phishing()), "logistic"),
        "Bananas": (*from_river(datasets.Bananas()), "logistic"),
        "Shuttle": (*from_river(datasets.Shuttle()), "logistic"),
        "TrumpApproval": (*from_river(datasets.TrumpApproval()), "absolute"),
        "ChickWeights": (*from_river(datasets.ChickWeights()), "squared"),
        "breast cancer": (*shipped.load_breast_cancer(return_X_y=True), "logistic"),
        "odd digits": (digits, digit % 2, "logistic"),
        "diabetes": (*shipped.load_diabetes(return_X_y=True, scaled=False), "absolute"),
    }
    changed = {
        f"{n}, rescaled": (rescaled(raw[n][0]), *raw[n][1:]) for n in ("Phishing", "ChickWeights", "diabetes")
    }
    changed |= {
        f"{n}, sparse": (one_hot(raw[n][0], 8), *raw[n][1:]) for n in ("Bananas", "Shuttle", "breast cancer")
    }
    changed |= {f"{n}, separable": (raw[n][0], separated(raw[n][0]), "logistic") for n in ("Phishing", "Bananas")}
    return raw | changed


def held_out():
    """Streams that played no part in choosing Auto's constants."""
    rng = np.random.default_rng(0)
    heavy = rng.standard_t(2, (4000, 10))
    words = rng.uniform(size=(4000, 200)) < 0.5 / np.arange(1, 201) ** 0.8
    days = list(datasets.SP500Stocks())
    segments = list(datasets.ImageSegments())
    wine, grape = shipped.load_wine(return_X_y=True)
    mixed = rng.permutation(len(wine))
    flares = list(datasets.SolarFlare())
    codes = [np.unique([str(x[name]) for x, _ in flares], return_inverse=True)[1] for name in flares[0][0]]
    return {
        "ImageSegments, foliage": (
            np.array([list(x.values()) for x, _ in segments]),
            [y == "foliage" for _, y in segments],
            "logistic",
        ),
        "SP500Stocks": (*from_river(days), "squared"),
        "SolarFlare": (
            np.hstack([np.eye(c.max() + 1)[c] for c in codes]),
            [y["c-class-flares"] for _, y in flares],
            "huber",
        ),
        "wine, shuffled": (wine[mixed], grape[mixed] == 1, "hinge"),
        "heavy tails (synthetic)": (heavy, heavy @ rng.normal(size=10) + rng.standard_t(2, 4000), "absolute"),
        "words (synthetic)": (1.0 * words, words @ rng.normal(0, 2, 200) + rng.logistic(size=4000) > 0, "logistic"),
    }


def mean_loss(learner, table, **options):
    env = sea.envs.Dataset(*table)
    result = sea.simulate(learner, env, comparator=np.zeros(env.dim), checkpoints=1, progress=False, **options)
    return result.loss[0, -1] / result.rounds[-1]


def decaying_sgd(learning_rate):
    return optax.sgd(lambda step: learning_rate / (step + 1) ** 0.5)


def tuned_loss(table):
    """The least mean loss of SGD, AdaGrad or Adam, at the best of `RATES` in hindsight. Many rates diverge."""
    env = sea.envs.Dataset(*table)
    learners = {f.__name__: sea.from_optax(f, learning_rate=1.0) for f in (decaying_sgd, optax.adagrad, optax.adam)}
    options = {"comparator": np.zeros(env.dim), "checkpoints": 1, "progress": False}
    swept = sea.sweep(learners, env, {"learner.learning_rate": RATES}, **options)
    return np.nanmin([swept.final(name, "loss") for name in learners]) / len(table[1])
