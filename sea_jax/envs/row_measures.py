"""The SEA quantities of a stream of rows, each of whose gradients is a multiple of the row."""

import numpy as np

from sea_jax.envs.base import Measure
from sea_jax.envs.orders import cycled
from sea_jax.losses.score import Design


def bounded_measures(largest: np.ndarray, order: str, rounds: np.ndarray) -> dict[str, Measure]:
    """Bounds, from the norm of each row's largest gradient."""
    if not np.isfinite(largest).all():
        measures = {name: Measure(np.full(len(rounds), np.inf), "bound") for name in _NAMES}
    elif order == "given":
        steps = (largest + np.roll(largest, 1)) ** 2
        measures = {
            "variation": Measure(cycled(steps, rounds, largest[0] ** 2), "bound"),
            "gradient_sum": Measure(cycled(largest, rounds), "bound"),
        }
    else:
        mean, square = largest.mean(), np.mean(largest**2)
        # Without replacement, each draw moves the mean of the n - s rows left by 1 / (n - s) of a difference.
        steps = 4 * square / np.r_[1, np.arange(len(largest) - 1, 0, -1)] ** 2
        variation = (
            cycled(steps, rounds, mean**2) if order == "shuffled" else np.full(len(rounds), mean**2)
        )
        measures = {
            "variance": Measure(rounds * square, "bound"),
            "variation": Measure(variation, "bound"),
            "deviation": Measure(rounds * np.sqrt(square), "bound"),
            "gradient_sum": Measure(rounds * mean, "bound"),
        }
    return measures | (_noiseless(rounds) if order == "given" else {})


def linear_measures(gradients: Design, order: str, rounds: np.ndarray) -> dict[str, Measure]:
    """Exact where it can be, for linear losses whose gradients are the rows of a dense or sparse matrix."""
    rows = gradients.shape[0]
    squares = (gradients * gradients).sum(axis=1)
    if order == "given":
        change = gradients - gradients[np.roll(np.arange(rows), 1)]
        return _noiseless(rounds) | {
            "variation": Measure(cycled((change * change).sum(axis=1), rounds, squares[0])),
            "gradient_sum": Measure(cycled(np.sqrt(squares), rounds)),
        }
    mean = gradients.mean(axis=0)
    bias = mean @ mean
    distances = np.maximum(squares - 2 * (gradients @ mean) + bias, 0)
    spread = distances.mean()
    if order == "iid":
        return {
            "variance": Measure(rounds * spread),
            "variation": Measure(np.full(len(rounds), bias)),
            "deviation": Measure(rounds * np.sqrt(distances).mean()),
            "gradient_sum": Measure(rounds * np.sqrt(bias)),
        }
    # Means over the shuffle, with `left` rows still to come.
    left = np.arange(rows, 0, -1.0)
    unbiased = spread * rows / max(rows - 1, 1)
    variance = unbiased * (left - 1) / left
    steps = np.r_[spread, unbiased / (left[1:] * (left[1:] + 1))]
    return {
        "variance": Measure(cycled(variance, rounds)),
        "variation": Measure(cycled(steps, rounds, bias)),
        "deviation": Measure(cycled(np.sqrt(variance), rounds), "bound"),
        "gradient_sum": Measure(
            cycled(np.sqrt(np.maximum(bias + spread - variance, 0)), rounds), "bound"
        ),
    }


_NAMES = ("variance", "variation", "deviation", "gradient_sum")


def _noiseless(rounds: np.ndarray) -> dict[str, Measure]:
    return {name: Measure(np.zeros(len(rounds))) for name in ("variance", "deviation")}
