"""Mean losses on a stream of `streams.py`: a learner's, and that of a rival tuned in hindsight."""

import numpy as np
import optax

import sea_jax as sea

RATES = 10 ** np.arange(-9, 3.1, 0.5)


def only_the_final_loss(env):
    """Options that spare a run the search for a comparator."""
    return {"comparator": np.zeros(env.dim), "checkpoints": 1, "progress": False}


def mean_loss(learner, stream, **options):
    env = sea.envs.Dataset(*stream)
    result = sea.simulate(learner, env, **only_the_final_loss(env), **options)
    return result.loss[0, -1] / result.rounds[-1]


def decaying_sgd(learning_rate):
    return optax.sgd(lambda step: learning_rate / (step + 1) ** 0.5)


def best_loss(stream):
    """The least mean loss of constant or decaying SGD, AdaGrad or Adam, at the best of `RATES`."""
    env = sea.envs.Dataset(*stream)
    learners = {}
    for optimiser in (optax.sgd, decaying_sgd, optax.adagrad, optax.adam):
        learners[optimiser.__name__] = sea.from_optax(optimiser, learning_rate=1.0)
    swept = sea.sweep(learners, env, {"learner.learning_rate": RATES}, **only_the_final_loss(env))
    total_losses = [swept.final(name, "loss") for name in learners]
    return np.nanmin(total_losses) / len(stream.targets)  # many rates diverge


def standardised(features):
    """Each row by the mean and variance of the rows so far, as river's StandardScaler does."""
    features = np.asarray(features, float)
    shifted = features - features[0]  # so that the variance does not cancel
    counts = np.arange(1, len(features) + 1)[:, None]
    means = np.cumsum(shifted, axis=0) / counts
    variances = np.cumsum(shifted**2, axis=0) / counts - means**2
    deviations = np.sqrt(np.maximum(variances, 0))
    return np.divide(shifted - means, deviations, out=np.zeros_like(means), where=deviations > 0)


def tuned_loss(stream):
    """The rival's loss: `best_loss` on raw features or on standardised ones, whichever is less."""
    scaled = stream._replace(features=standardised(stream.features))
    return min(best_loss(stream), best_loss(scaled))
