"""The usual online conformal methods, in NumPy, for `forecasts.py`.

Each takes the scores, which are the sizes of a forecast's errors, and runs a whole grid of its
settings at once. It returns the threshold before each row, of shape (rows, settings).
"""

import bisect
import itertools

import numpy as np

RATES = 10 ** np.arange(-4, 1.1, 0.25)
DECAYS = (0.0, 0.6)  # the rate of row t is divided by t to this power


def linear_tracker(scores, level, lags):
    """The tracker of Areces et al. (2025). With no lags it is the scalar quantile tracker.

    It works in units of the mean score, which it is told in hindsight.
    """
    biases = (0.1, 0.3, 1.0, 3.0) if lags else (1.0,)
    rates, decays, biases = np.array(list(itertools.product(RATES, DECAYS, biases))).T
    unit = scores.mean()
    history = np.concatenate([np.zeros(lags), scores / unit])

    weights = np.full((len(rates), lags + 1), 1 / max(lags, 1))
    features = np.empty_like(weights)
    features[:, -1] = biases
    thresholds = np.empty((len(scores), len(rates)))
    for t in range(len(scores)):
        features[:, :-1] = history[t : t + lags]
        thresholds[t] = (weights * features).sum(axis=1)
        excess = (history[t + lags] > thresholds[t]) - (1 - level)
        weights += (rates * (t + 1) ** -decays * excess)[:, None] * features
    return unit * thresholds


def aci(scores, level):
    """Adaptive conformal inference (Gibbs and Candes, 2021).

    Where its interval would be infinite, it is given the largest score so far.
    """
    rates = RATES[RATES < 0.5]
    levels = np.full(len(rates), level)
    past = [0.0]
    thresholds = np.empty((len(scores), len(rates)))
    for t, score in enumerate(scores):
        ranks = np.ceil(levels * t).astype(int).clip(0, t)
        thresholds[t] = [past[rank] for rank in ranks]
        levels += rates * ((score > thresholds[t]) - (1 - level))
        bisect.insort(past, score)
    return thresholds


def all_rivals(scores, level):
    return {
        "scalar": linear_tracker(scores, level, lags=0),
        "linear": np.hstack([linear_tracker(scores, level, lags) for lags in (1, 2, 4)]),
        "ACI": aci(scores, level),
    }
