"""Estimates over seeds, with their confidence intervals.

These functions take plain arrays whose first axis is the seeds. Callers first choose the seeds that
count as independent samples, with `result.distinct_runs`.
"""

from typing import NamedTuple

import numpy as np
import scipy


class Interval(NamedTuple):
    """An estimate with its confidence interval. With one distinct run, `low` and `high` are NaN."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def interval(samples: np.ndarray, level: float = 0.95) -> Interval:
    """Return the mean over seeds, with Student's t interval.

    A seed whose value is NaN or infinite is never left out.

    Args:
        samples: Shape (seeds, ...).
        level: The confidence level.

    Returns:
        The `mean`, `low` and `high`, each of shape (...).
    """
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, got {level!r}")
    count = len(samples)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = samples.mean(axis=0)
        if count > 1:
            t_quantile = scipy.special.stdtrit(count - 1, (1 + level) / 2)
            standard_error = samples.std(axis=0, ddof=1) / np.sqrt(count)
            half_width = t_quantile * standard_error
        else:
            half_width = mean * np.nan
        return Interval(mean=mean, low=mean - half_width, high=mean + half_width)


def exponent(sizes: np.ndarray, samples: np.ndarray, level: float = 0.95) -> Interval:
    """Estimate the power p for which the mean over seeds grows like `sizes ** p`.

    The estimate is the least-squares slope of the log of the mean against the log of `sizes`. Its
    interval covers the noise between seeds. It does not cover a curve that is no power law.

    Args:
        sizes: Shape (points,), such as numbers of rounds.
        samples: Shape (seeds, points).
        level: The confidence level.

    Returns:
        The slope as `mean`, with `low` and `high`. All three are scalars.
    """
    mean = samples.mean(axis=0)
    if len(sizes) < 2 or not np.all((sizes > 0) & (mean > 0)):
        raise ValueError(
            "an exponent needs two or more positive sizes with positive means, "
            f"got {mean} at {sizes}"
        )
    log_sizes = np.log(sizes)
    centred = log_sizes - log_sizes.mean()
    slope_weights = centred / (centred @ centred)
    slope = slope_weights @ np.log(mean)
    # The delta method: this is each seed's effect on the slope, to first order. Their mean is 0.
    seed_effects = (samples / mean) @ slope_weights
    return interval(slope + seed_effects, level)
