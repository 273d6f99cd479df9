"""How the best constant does on a data set, which a learner must beat to have learned anything."""

import numpy as np
import scipy

from sea_jax.losses.score import ScoreLoss


def _best_score(loss: ScoreLoss, targets: np.ndarray, shares: np.ndarray) -> np.ndarray:
    if loss.score_count > 1:
        return np.log(np.bincount(targets.astype(int), shares, loss.score_count) + 1e-300)

    def slope(score: float) -> float:
        return float(shares @ loss.slope(np.full(len(targets), score), targets))

    reach = 2 * np.abs(targets).max() or 1.0
    for _ in range(40):
        if slope(-reach) <= 0 <= slope(reach):
            return np.array(scipy.optimize.bisect(slope, -reach, reach, xtol=1e-13 * reach))
        reach *= 2
    return np.array(np.nan)


@np.errstate(all="ignore")
def row_scores(
    loss: ScoreLoss, targets: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's loss and error, under the constant that is best for each when the rows have those shares.

    For the error, that is the commonest class or the mean. The loss is NaN if no constant is best.
    """
    distinct, places = np.unique(targets, return_inverse=True)
    shares = np.bincount(places, shares)
    score = _best_score(loss, distinct, shares)
    losses = loss.value(np.broadcast_to(score, (len(distinct), *score.shape)), distinct, np)
    errors = (
        (distinct - shares @ distinct) ** 2
        if loss.error_curve == "rmse"
        else distinct != distinct[shares.argmax()]
    )
    return losses[places], errors[places].astype(float)
