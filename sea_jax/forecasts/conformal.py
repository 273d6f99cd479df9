"""`intervals`: online conformal prediction, with nothing to tune.

A row's *score* is the size of its error or, with each side apart, the error towards one side. The
interval reaches as far as a *threshold*, and the row is a *miss* if its score is above that. The
threshold is made in three steps:

1. `_estimates` gives five estimates of the score's quantile. Three of them rest on `Auto`.
2. `MLPoly` blends them under the pinball loss.
3. `_tracked` widens or narrows the blend by the excess of misses so far. The bound on the coverage
   comes from this step alone.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sea_jax._core import checks
from sea_jax.forecasts import inputs, online, troubles
from sea_jax.forecasts.bands import Bands
from sea_jax.forecasts.history import History
from sea_jax.forecasts.online import Rows, Task
from sea_jax.learners.experts.mlpoly import MLPoly
from sea_jax.losses.supervised import Pinball

_BELOW = -1  # the sides of a prediction
_ABOVE = 1

# These were chosen on the design series of benchmarks/series.py, and on others like them.
_HIGHEST_LEVEL_FOR_AUTO = 0.9  # above it, misses are too rare to fit several weights to
_FAST_RATE = 0.2  # of the fading means
_SLOW_RATE = 0.03
_SLOWEST_RATE = 0.01
_MEAN_IN_SCALE = 0.3  # the share of the mean score that keeps a scale away from 0
_LARGEST_RATIO = 1e3  # of a score to its scale
_TRACKER_RATE = 0.01  # how far one miss too many first moves the threshold, in the tracker's unit

# The bound on the coverage depends on these three.
_REACH = 2  # no threshold is larger in size than so many times the largest score known
_LEAST_UNIT = 1e-6  # of the tracker, as a share of the largest score known
_SLACK = 5  # the tracker stiffens beyond so many standard deviations of one row's miss

_SATURATED = 30  # an exponent that moves the threshold across its reach, and does not overflow


def intervals(
    predictions: Any, targets: Any, level: float = 0.9, delay: int = 0, *, symmetric: bool = True
) -> Bands:
    """Put an interval around each prediction of any model, before its target is seen.

    Nothing needs tuning, and the data's units and origin do not matter. **The promise is about the
    long run,** and not about any one row. On any sequence of T rows with targets::

        |coverage - level| <= (50 (1 + delay) + k + n) / T

    Here k counts the rows whose error is more than twice every error that was known before, and n
    the intervals that have no width. With each side apart, the bound is twice that.

    Args:
        predictions: An array of shape (rows,) or (series, rows), a pandas Series, or a frame with
            a column for each series. Where one is NaN, so is its interval.
        targets: Of the same shape. A row whose target is NaN gets an answer and teaches nothing.
        level: The share of targets that the intervals should hold.
        delay: The target of row t is first used in row `t + delay + 1`.
        symmetric: If False, each side is learned apart, and gets half of the misses. That suits
            errors that are skewed or biased.

    >>> targets = np.random.default_rng(0).normal(size=1000)
    >>> round(sea.forecasts.intervals(np.zeros(1000), targets, level=0.9).coverage, 2)
    0.9
    """
    level = checks.proper_fraction("level", level)
    delay = checks.count("delay", delay, least=0)
    predictions, targets, labels = inputs.read_predictions(predictions, targets)
    has_no_prediction = np.isnan(predictions)
    targets = np.where(has_no_prediction, np.nan, targets)

    if symmetric:
        reaches, status = _thresholds(predictions, targets, (_BELOW, _ABOVE), level, delay)
        below = above = np.maximum(reaches, 0)
    else:
        side_level = (1 + level) / 2
        below, lower_status = _thresholds(predictions, targets, (_BELOW,), side_level, delay)
        above, upper_status = _thresholds(predictions, targets, (_ABOVE,), side_level, delay)
        status = lower_status | upper_status

    lower = predictions - below
    upper = predictions + above
    midpoint = (lower + upper) / 2
    have_crossed = lower > upper
    lower = np.where(have_crossed, midpoint, lower)
    upper = np.where(have_crossed, midpoint, upper)

    status = troubles.report(status, midpoint, has_no_prediction, targets, delay, labels)
    return Bands(
        lower=labels.by_row(lower, "lower"),
        upper=labels.by_row(upper, "upper"),
        level=level,
        status=labels.by_series(status),
        _lower=lower,
        _upper=upper,
        _predictions=predictions,
        _targets=targets,
        _symmetric=bool(symmetric),
        _labels=labels,
    )


def _thresholds(
    predictions: np.ndarray, targets: np.ndarray, sides: tuple[int, ...], level: float, delay: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's threshold for errors towards these sides, and each series' status."""
    has_target = ~np.isnan(targets)
    history = History(has_target, delay)
    errors = np.nan_to_num(targets - predictions)
    scores = np.max([side * errors for side in sides], axis=0)
    blend, status = _blend(scores, _novelty(predictions, targets, history), level, history)

    # A miss is judged on the interval's ends, as the user will judge it. In a tie, comparing the
    # score with the threshold could round the other way.
    def is_miss(t: int, thresholds: np.ndarray) -> np.ndarray:
        beyond = [side * targets[:, t] > side * predictions[:, t] + thresholds for side in sides]
        return np.logical_or.reduce(beyond)

    return _tracked(blend, scores, is_miss, level, history), status


def _blend(
    scores: np.ndarray, novelty: list[np.ndarray], level: float, history: History
) -> tuple[np.ndarray, np.ndarray]:
    """Take steps 1 and 2. Return an estimate of each score's quantile, and each series' status."""
    row_weights = 1.0 * history.has_target
    largest = history.largest(np.abs(scores))

    def rows_of(features: list[np.ndarray]) -> Rows:
        return Rows(np.stack(features, axis=-1), scores, row_weights, np.zeros_like(scores))

    def forecast(rows: Rows, points: np.ndarray) -> np.ndarray:
        values = (online.delayed(points, history.delay) * rows.features).sum(axis=-1)
        return _within_reach(values, largest)

    rows = rows_of([*_recent_scores(scores, history), *novelty])
    auto_loss = Pinball(min(level, _HIGHEST_LEVEL_FOR_AUTO))
    auto = online.decisions_of_auto(auto_loss, online.without_units(rows))
    estimates = _estimates(scores, forecast(rows, auto.points), level, history)

    rows = rows_of([_within_reach(estimate, largest) for estimate in estimates])
    equal_weights = np.full(len(estimates), 1 / len(estimates))
    blender = online.decisions(Task(MLPoly(), equal_weights, Pinball(level)), rows)
    return forecast(rows, blender.points), auto.status | blender.status


def _novelty(predictions: np.ndarray, targets: np.ndarray, history: History) -> list[np.ndarray]:
    """Measure each prediction against the recent targets. An unusual one often errs by more."""
    distances = [
        np.abs(predictions - history.lag(targets, 1)),
        np.abs(predictions - history.fading_mean(targets, _SLOW_RATE)),
        predictions - history.fading_mean(targets, _SLOWEST_RATE),
    ]
    can_be_measured = history.knows_any & ~np.isnan(predictions)
    return [np.where(can_be_measured, distance, 0) for distance in distances]


def _recent_scores(scores: np.ndarray, history: History) -> list[np.ndarray]:
    """Return summaries of the scores. Auto learns from these and the novelty."""
    return [
        history.mean(np.abs(scores)),
        history.lag(scores, 1),
        history.lag(scores, 2),
        history.fading_mean(np.abs(scores), _FAST_RATE),
        history.fading_mean(np.abs(scores), _SLOW_RATE),
    ]


def _estimates(
    scores: np.ndarray, auto: np.ndarray, level: float, history: History
) -> list[np.ndarray]:
    """Return several estimates of each score's quantile, given Auto's."""

    def shifted(centre: np.ndarray) -> np.ndarray:
        return centre + history.quantile(scores - centre, level)

    scale = np.abs(auto) + _MEAN_IN_SCALE * history.fading_mean(np.abs(scores), _SLOWEST_RATE)
    ratios = np.divide(scores, scale, out=np.zeros_like(scale), where=scale > 0)
    ratios = np.clip(ratios, -_LARGEST_RATIO, _LARGEST_RATIO)
    return [
        auto,
        shifted(auto),
        scale * history.quantile(ratios, level),
        history.quantile(scores, level),  # for errors that are independent
        shifted(history.lag(scores, 1)),  # for errors that wander
    ]


def _within_reach(thresholds: np.ndarray, largest: np.ndarray) -> np.ndarray:
    return np.clip(thresholds, -_REACH * largest, _REACH * largest)


def _tracked(
    blend: np.ndarray,
    scores: np.ndarray,
    is_miss: Callable[[int, np.ndarray], np.ndarray],
    level: float,
    history: History,
) -> np.ndarray:
    """Move the blend by a function of E, the misses so far less those that the level allows.

    The move is `unit rate c sinh(E / (c (1 + delay)))`, with c at most 2.5. It is gentle while E
    is within chance, and then grows exponentially. By `E = 49 (1 + delay)` it has carried the
    threshold across its whole reach, whatever the blend, and then only a score beyond that reach
    can be a miss. The same holds downwards, which proves the bound of `intervals`.
    """
    largest = history.largest(np.abs(scores))
    steps = np.abs(scores - history.lag(scores, 1))
    units = np.maximum(history.fading_mean(steps, _SLOW_RATE), _LEAST_UNIT * largest)
    delay = history.delay
    slack = max(_SLACK * math.sqrt(level * (1 - level)), 1)
    series_count, row_count = scores.shape
    # Until it knows of an error, the tracker has no unit, and could not act on an excess.
    is_counted = history.has_target & (largest > 0)

    thresholds = np.empty_like(scores)
    excess_before = np.zeros((row_count + 1, series_count))
    for t in range(row_count):
        known_excess = excess_before[max(t - delay, 0)]
        exponent = np.clip(known_excess / (slack * (1 + delay)), -_SATURATED, _SATURATED)
        move = units[:, t] * _TRACKER_RATE * slack * np.sinh(exponent)
        thresholds[:, t] = _within_reach(blend[:, t] + move, largest[:, t])

        excess = is_miss(t, thresholds[:, t]) - (1 - level)
        excess_before[t + 1] = excess_before[t] + is_counted[:, t] * excess
    return thresholds
