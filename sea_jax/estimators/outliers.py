"""Cutting down the outliers in rows that are to be predicted, unless they are likely to be real.

The features here are those that the stream sees. If they are centred, a typical cell has size 1.
"""

import numpy as np

from sea_jax.estimators.stream import Columns, Stream
from sea_jax.learners.feature_sizes import SURPRISE

REAL_LOSS_RATIO = 4
"""Large cells are taken to be real if cutting them down makes the loss so many times larger."""

_ORDINARY_SIZE = 3  # of a centred cell


def target_follows_tails(stream: Stream, features: np.ndarray, targets: np.ndarray) -> bool:
    """Return whether a linear model needs the large cells of these centred rows to fit them."""
    (coefficients,) = stream.weights(slice(stream.width))
    (intercept,) = stream.intercepts()
    if len(features) > 2 * stream.width:  # the learner may be far off after so few rows
        with_ones = np.column_stack([features, np.ones(len(features))])
        solution, *_ = np.linalg.lstsq(with_ones, targets, rcond=None)
        coefficients, intercept = solution[:-1], solution[-1]
    residuals = features @ coefficients + intercept - targets
    cut_off = features - np.clip(features, -_ORDINARY_SIZE, _ORDINARY_SIZE)
    residuals_if_cut = residuals - cut_off @ coefficients
    with np.errstate(over="ignore"):
        loss = np.sum(residuals**2)
        loss_if_cut = np.sum(residuals_if_cut**2)
        return bool(loss_if_cut > REAL_LOSS_RATIO * loss)


def clipped(
    stream: Stream, values: np.ndarray, columns: Columns, has_real_tails: bool = False
) -> tuple[np.ndarray, int]:
    """If the stream is robust, cut down the cells that are far larger than their features were.

    Args:
        stream: It knows how large the features were.
        values: Dense rows, or the entries of sparse ones.
        columns: The feature of each place along the last axis of `values`.
        has_real_tails: From `target_follows_tails`. A feature whose third largest cell is k times
            the typical one may then reach k times that again, if k is above the usual limit.

    Returns:
        The values, and the number that were cut down in features that have had three cells.
    """
    if not stream.robust:
        return values, 0
    sizes = stream.sizes(columns)
    result = sizes.clip(values, np)
    if has_real_tails:
        reach = np.asarray(sizes.third, float)
        is_plausible = (reach > SURPRISE) & (np.abs(values) <= SURPRISE * reach**2)
        result = np.where(is_plausible, values, result)
    return result, int(np.count_nonzero((result != values) & (sizes.third > 0)))
