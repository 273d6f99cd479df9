"""How well the best constant prediction does on a data set.

A learner must beat that to have learned anything. `Dataset` calls `row_scores`, on the host, for
the curves "constant_mean_loss", "constant_error_rate" and "constant_rmse".
"""

from collections.abc import Callable

import numpy as np

from sea_jax.losses.score import ScoreLoss

_TINY_SHARE = 1e-300  # keeps the logarithm finite for a class that never occurs
_MOST_DOUBLINGS = 40  # of the range in which the best score is sought
_BISECTIONS = 45  # which leave 1e-13 of that range


@np.errstate(all="ignore")
def row_scores(
    loss: ScoreLoss, targets: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's loss and error under the best constant prediction.

    The loss and the error each have their own best constant. For the error, it is the commonest
    class or the mean.

    Args:
        loss: The loss of a score against a target.
        targets: Shape (rows,).
        shares: Shape (rows,): each row's share of the rounds. They add up to 1.

    Returns:
        The losses and the errors, each of shape (rows,). A loss is NaN if no constant is best.
    """
    # Rows with the same target fare alike, so the work is done once for each distinct target.
    distinct_targets, index_of_row = np.unique(targets, return_inverse=True)
    target_shares = np.bincount(index_of_row, weights=shares)

    best_score = _best_score(loss, distinct_targets, target_shares)
    scores = np.broadcast_to(best_score, (len(distinct_targets), *best_score.shape))
    losses = loss.value(scores, distinct_targets, np)

    if loss.error_curve == "rmse":
        mean_target = target_shares @ distinct_targets
        errors = (distinct_targets - mean_target) ** 2
    else:
        commonest_target = distinct_targets[target_shares.argmax()]
        errors = distinct_targets != commonest_target
    return losses[index_of_row], errors[index_of_row].astype(float)


def _best_score(loss: ScoreLoss, targets: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the score whose mean loss is least: a scalar, or shape (classes,) for softmax."""
    if loss.score_count > 1:
        class_shares = np.bincount(targets.astype(int), weights=shares, minlength=loss.score_count)
        return np.log(class_shares + _TINY_SHARE)

    def mean_slope(score: float) -> float:
        slopes = loss.slope(np.full(len(targets), score), targets)
        return float(shares @ slopes)

    # The loss is convex, so widen the range until the slope changes sign in it, and then bisect.
    limit = 2 * np.abs(targets).max() or 1.0
    for _ in range(_MOST_DOUBLINGS):
        if mean_slope(-limit) <= 0 <= mean_slope(limit):
            return np.array(_root(mean_slope, -limit, limit))
        limit *= 2
    return np.array(np.nan)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Bisection. SciPy's takes half a second to import, which every command would wait for."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        value = rising(middle)
        if value == 0:
            break
        low, high = (middle, high) if value < 0 else (low, middle)
    return middle
