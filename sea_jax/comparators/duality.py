"""Certificates for a linear model, from a tangent to each row's loss."""

import numpy as np

from sea_jax.losses.score import ScoreLoss


def tangents(
    loss: ScoreLoss, scores: np.ndarray, targets: np.ndarray, wanted: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For lines below each row's loss: their slopes, as near `wanted` as can be, and their depths at `scores`.

    Each mixes the tangent at the score with one further on, which is sought from `steps` away.
    """
    shape = scores.shape
    scores, targets, wanted, steps = (
        np.broadcast_to(a, shape).ravel() for a in (scores, targets, wanted, steps)
    )
    first = loss.slope(scores, targets)
    slopes, depths = np.array(first, float), np.zeros(len(scores))
    rows = np.flatnonzero(np.abs(wanted - first) > 1e-14 * np.abs(wanted))
    steps = np.sign(wanted - first)[rows] * (
        2 * np.abs(steps[rows]) + 1e-13 * np.abs(scores[rows]) + 1e-30
    )
    for _ in range(32):
        there = loss.slope(scores[rows] + steps, targets[rows])
        nearer = np.isfinite(there) & ((there - slopes[rows]) * steps > 0)
        moved, step, slope = rows[nearer], steps[nearer], there[nearer]
        share = np.minimum((wanted[moved] - first[moved]) / (slope - first[moved]), 1)
        here, far = (loss.value(scores[moved] + offset, targets[moved], np) for offset in (0, step))
        slopes[moved] = first[moved] + share * (slope - first[moved])
        depths[moved] = share * np.maximum(here - far + slope * step, 0)
        short = (wanted[rows] - there) * steps > 0
        if not short.any():
            break
        rows, steps = rows[short], 16 * steps[short]
    return slopes.reshape(shape), depths.reshape(shape)
