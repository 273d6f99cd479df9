"""Summaries over seeds, which are always the first axis."""

from typing import NamedTuple

import numpy as np
import scipy


class Interval(NamedTuple):
    """An estimate with its confidence interval. With one distinct run, `low` and `high` are NaN."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def interval(samples: np.ndarray, level: float = 0.95) -> Interval:
    """The mean, with Student's t interval. A non-finite seed is never left out."""
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, got {level!r}")
    count = len(samples)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = samples.mean(axis=0)
        half = mean * np.nan
        if count > 1:
            half = scipy.special.stdtrit(count - 1, (1 + level) / 2) * (
                samples.std(axis=0, ddof=1) / np.sqrt(count)
            )
        return Interval(mean, mean - half, mean + half)


def exponent(sizes: np.ndarray, samples: np.ndarray, level: float = 0.95) -> Interval:
    """The least-squares slope of the log of the mean against the log of `sizes`.

    The interval covers the noise between seeds, by the delta method; not a curve that is no power law.
    """
    mean = samples.mean(axis=0)
    if len(sizes) < 2 or not np.all((sizes > 0) & (mean > 0)):
        raise ValueError(
            f"an exponent needs two or more positive sizes with positive means, got {mean} at {sizes}"
        )
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = centred / (centred @ centred)
    return interval(weights @ np.log(mean) + (samples / mean) @ weights, level)
