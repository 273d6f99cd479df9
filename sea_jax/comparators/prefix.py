"""The best point for the rounds up to each checkpoint, for `comparator="prefix"`.

A run measures its regret against one point: the best for all its rounds. At an earlier checkpoint,
the best point so far has a total loss that is lower by some lead. `engine/schedule/replays.py`
calls `best` for those points and leads, and `simulation/report.py` adds the leads to the regret.
"""

from collections.abc import Callable

import numpy as np

from sea_jax.comparators.best import Objective, best_of
from sea_jax.comparators.search import Best, Prefixes
from sea_jax.geometry.space import SearchSpace

Stream = Callable[[int], Objective]
"""Gives the mean loss of the first so many rounds. It is quickest when asked for them in order."""


def best(
    drawn: Stream, expected: Stream | None, rounds: np.ndarray, space: SearchSpace, dtype: np.dtype
) -> Best:
    """Find the best point up to each checkpoint.

    Args:
        drawn: The drawn losses, which the points minimise.
        expected: The expected losses, if the expected regret is recorded too.
        rounds: The checkpoints, in ascending order.
        space: Where the points may lie.
        dtype: The run's precision, to which the compiled loop rounds its comparator.

    Returns:
        The last checkpoint's points, with all of them in `prefixes`. Its `limited` and `gap` are
        the worst over the checkpoints.
    """
    bests = [best_of(drawn(t), t, space) for t in rounds.tolist()]
    points = [found.points for found in bests]
    run_comparator = points[-1].astype(dtype).astype(float)

    with np.errstate(all="ignore"):
        lead = _leads(drawn, rounds, points, run_comparator)
        expected_lead = None
        if expected is not None:
            expected_lead = _leads(expected, rounds, points, run_comparator)

    return Best(
        points=points[-1],
        limited=np.any([found.limited for found in bests], axis=0),
        gap=np.max([found.gap for found in bests], axis=0),
        prefixes=Prefixes(points=np.stack(points, axis=1), lead=lead, expected_lead=expected_lead),
    )


def _leads(
    stream: Stream, rounds: np.ndarray, points: list[np.ndarray], run_comparator: np.ndarray
) -> np.ndarray:
    """Return the total loss of `run_comparator` less that of each checkpoint's own points.

    The result has shape (seeds, checkpoints), and is 0 at the last checkpoint.
    """
    earlier_rounds = rounds.tolist()[:-1]
    # One loop for the run's comparator alone lets a replay go on from checkpoint to checkpoint.
    comparator_means = [stream(t).values(run_comparator) for t in earlier_rounds]

    mean_leads = np.zeros((len(run_comparator), len(rounds)))
    for index, t in enumerate(earlier_rounds):
        own_means = stream(t).values(points[index])
        mean_leads[:, index] = comparator_means[index] - own_means
    return rounds * mean_leads
