"""The SEA quantities of a stream of rows, in each of the orders of `orders.ORDERS`.

`linear_measures` is for linear losses, whose gradients are the same at every point. For other
losses only the norm of each row's largest gradient is known, and `bounded_measures` gives bounds.
`Dataset`, `FixedSequence` and `RandomOrder` call these from `measures`, on the host.
"""

import numpy as np

from sea_jax.envs.base import SEA_QUANTITIES, Measure
from sea_jax.envs.orders import cycled
from sea_jax.losses.score import Design


def bounded_measures(largest: np.ndarray, order: str, rounds: np.ndarray) -> dict[str, Measure]:
    """Return bounds on the SEA quantities.

    Args:
        largest: The norm of each row's largest gradient over the domain, of shape (rows,).
        order: The name of the order.
        rounds: The checkpoints.
    """
    if not np.isfinite(largest).all():
        measures = {name: Measure(np.full(len(rounds), np.inf), "bound") for name in SEA_QUANTITIES}
    elif order == "given":
        measures = _bounds_in_given_order(largest, rounds)
    else:
        measures = _bounds_in_random_order(largest, order, rounds)
    if order == "given":
        measures |= _noiseless(rounds)
    return measures


def _bounds_in_given_order(largest: np.ndarray, rounds: np.ndarray) -> dict[str, Measure]:
    previous_largest = np.roll(largest, 1)
    squared_changes = (largest + previous_largest) ** 2
    return {
        "variation": Measure(cycled(squared_changes, rounds, first=largest[0] ** 2), "bound"),
        "gradient_sum": Measure(cycled(largest, rounds), "bound"),
    }


def _bounds_in_random_order(
    largest: np.ndarray, order: str, rounds: np.ndarray
) -> dict[str, Measure]:
    """Return the bounds of `bounded_measures` for the orders "shuffled" and "iid"."""
    mean_norm = largest.mean()
    mean_square = np.mean(largest**2)
    if order == "shuffled":
        # Without replacement, a draw that leaves k rows moves their mean by 1 / k of a difference
        # between gradients. At the start of a pass, the mean moves by a whole difference.
        rows_left = np.arange(len(largest) - 1, 0, -1)
        divisors = np.concatenate([[1], rows_left])
        squared_changes = 4 * mean_square / divisors**2
        variation = cycled(squared_changes, rounds, first=mean_norm**2)
    else:
        variation = np.full(len(rounds), mean_norm**2)  # F_t changes only in round 1
    return {
        "variance": Measure(rounds * mean_square, "bound"),
        "variation": Measure(variation, "bound"),
        "deviation": Measure(rounds * np.sqrt(mean_square), "bound"),
        "gradient_sum": Measure(rounds * mean_norm, "bound"),
    }


def linear_measures(gradients: Design, order: str, rounds: np.ndarray) -> dict[str, Measure]:
    """Return the SEA quantities of linear losses. They are exact wherever that is possible.

    Args:
        gradients: A dense or sparse matrix of shape (rows, dim), with each loss's gradient.
        order: The name of the order.
        rounds: The checkpoints.
    """
    if order == "given":
        return _linear_in_given_order(gradients, rounds)

    mean = gradients.mean(axis=0)
    squared_mean = mean @ mean
    # This is |gradient - mean|^2, expanded so that a sparse matrix stays sparse.
    squared_distances = _squared_norms(gradients) - 2 * (gradients @ mean) + squared_mean
    squared_distances = np.maximum(squared_distances, 0)
    if order == "iid":
        return _linear_with_replacement(squared_mean, squared_distances, rounds)
    return _linear_shuffled(squared_mean, squared_distances, rounds)


def _linear_in_given_order(gradients: Design, rounds: np.ndarray) -> dict[str, Measure]:
    squared_norms = _squared_norms(gradients)
    previous_rows = np.roll(np.arange(gradients.shape[0]), 1)
    squared_changes = _squared_norms(gradients - gradients[previous_rows])
    return _noiseless(rounds) | {
        "variation": Measure(cycled(squared_changes, rounds, first=squared_norms[0])),
        "gradient_sum": Measure(cycled(np.sqrt(squared_norms), rounds)),
    }


def _linear_with_replacement(
    squared_mean: float, squared_distances: np.ndarray, rounds: np.ndarray
) -> dict[str, Measure]:
    return {
        "variance": Measure(rounds * squared_distances.mean()),
        "variation": Measure(np.full(len(rounds), squared_mean)),
        "deviation": Measure(rounds * np.sqrt(squared_distances).mean()),
        "gradient_sum": Measure(rounds * np.sqrt(squared_mean)),
    }


def _linear_shuffled(
    squared_mean: float, squared_distances: np.ndarray, rounds: np.ndarray
) -> dict[str, Measure]:
    """Return the quantities as means over the shuffle, in which F_t is the mean of the rows left.

    Args:
        squared_mean: The squared norm of the mean gradient.
        squared_distances: Each gradient's squared distance from the mean, of shape (rows,).
        rounds: The checkpoints.
    """
    row_count = len(squared_distances)
    population_variance = squared_distances.mean()
    sample_variance = population_variance * row_count / max(row_count - 1, 1)

    # The arrays from here on have an entry for each round of a pass.
    rows_left = np.arange(row_count, 0, -1.0)
    variances = sample_variance * (rows_left - 1) / rows_left
    changes_within_pass = sample_variance / (rows_left[1:] * (rows_left[1:] + 1))
    # A new pass moves F_t from the last row of the pass before to the mean of all rows.
    squared_changes = np.concatenate([[population_variance], changes_within_pass])
    squared_gradients = np.maximum(squared_mean + population_variance - variances, 0)

    # The root of a mean square only bounds the mean of the roots.
    return {
        "variance": Measure(cycled(variances, rounds)),
        "variation": Measure(cycled(squared_changes, rounds, first=squared_mean)),
        "deviation": Measure(cycled(np.sqrt(variances), rounds), "bound"),
        "gradient_sum": Measure(cycled(np.sqrt(squared_gradients), rounds), "bound"),
    }


def _squared_norms(matrix: Design) -> np.ndarray:
    return (matrix * matrix).sum(axis=1)


def _noiseless(rounds: np.ndarray) -> dict[str, Measure]:
    return {name: Measure(np.zeros(len(rounds))) for name in ("variance", "deviation")}
