"""A line below each row's loss, from which `fitting.py` makes a duality gap for a linear model.

Choose for each row a line in the score that lies below its loss. Their weighted sum is a plane in
the model that lies below the whole objective, so it bounds the minimum from below. The lines'
slopes are the dual variables, and their depths are the Fenchel-Young gaps. A `ScoreLoss` gives no
convex conjugate, so `tangents` builds the lines from its values and slopes alone.
"""

import numpy as np

from sea_jax.losses.score import ScoreLoss

_MOST_ATTEMPTS = 32
_STEP_GROWTH = 16


def tangents(
    loss: ScoreLoss, scores: np.ndarray, targets: np.ndarray, wanted: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find a line below each row's loss, with a slope as near the wanted one as can be.

    Each line mixes the tangent at the row's score with a tangent further on. The step to that one
    grows until its slope has passed the wanted slope.

    Args:
        loss: A convex loss.
        scores: The rows' scores under the current models, of shape (B, rows).
        targets: Of shape (rows,).
        wanted: The wanted slopes, of shape (B, rows).
        steps: A guess at how far from its score each row has that slope, of shape (B, rows).

    Returns:
        The lines' slopes, and their depths below the loss at `scores`. Both have shape (B, rows).
    """
    shape = scores.shape
    scores = scores.ravel()
    targets = np.broadcast_to(targets, shape).ravel()
    wanted = np.broadcast_to(wanted, shape).ravel()
    guesses = np.broadcast_to(steps, shape).ravel()

    near_slopes = loss.slope(scores, targets)
    slopes = np.array(near_slopes, float)
    depths = np.zeros(len(scores))

    # `pending` holds the indices of the lines that lack their slope, and `steps` one step for each.
    shortfalls = wanted - near_slopes
    pending = np.flatnonzero(np.abs(shortfalls) > 1e-14 * np.abs(wanted))
    past_the_guess = 2 * np.abs(guesses[pending])
    above_rounding = 1e-13 * np.abs(scores[pending])  # a shorter step might not move the score
    step_sizes = past_the_guess + above_rounding + 1e-30  # never 0, even at a score of 0
    steps = np.sign(shortfalls[pending]) * step_sizes

    for _ in range(_MOST_ATTEMPTS):
        far_slopes = loss.slope(scores[pending] + steps, targets[pending])

        # Update the lines whose far tangent goes beyond the slope that they have so far.
        goes_beyond = (far_slopes - slopes[pending]) * steps > 0
        improves = np.isfinite(far_slopes) & goes_beyond
        rows = pending[improves]
        step = steps[improves]
        far_slope = far_slopes[improves]
        slope_change = far_slope - near_slopes[rows]
        far_share = np.minimum(shortfalls[rows] / slope_change, 1)
        near_value = loss.value(scores[rows], targets[rows], np)
        far_value = loss.value(scores[rows] + step, targets[rows], np)
        far_depth = np.maximum(near_value - far_value + far_slope * step, 0)
        slopes[rows] = near_slopes[rows] + far_share * slope_change
        depths[rows] = far_share * far_depth

        falls_short = (wanted[pending] - far_slopes) * steps > 0
        if not falls_short.any():
            break
        pending = pending[falls_short]
        steps = _STEP_GROWTH * steps[falls_short]
    return slopes.reshape(shape), depths.reshape(shape)
