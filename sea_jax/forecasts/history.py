"""Statistics of the rows whose targets have arrived.

The methods of `History` give each row a summary of earlier rows alone, so nothing that is built
from them can look ahead. All arrays have shape (series, rows).
"""

import bisect

import numpy as np
import scipy

QUANTILE_WINDOW = 5000  # the rows that a running quantile remembers


class History:
    """Row t knows the rows that have a target, up to row `t - delay - 1`.

    While a row knows none, each of its statistics is 0.
    """

    def __init__(self, has_target: np.ndarray, delay: int) -> None:
        self.has_target = has_target
        self.delay = delay
        self._targets_first = np.argsort(~has_target, axis=1, kind="stable")
        self._known_counts = _shifted(np.cumsum(has_target, axis=1), delay + 1)

    @property
    def knows_any(self) -> np.ndarray:
        return self._known_counts > 0

    def lag(self, values: np.ndarray, steps: int) -> np.ndarray:
        """The latest value known if `steps` is 1, the one before it if 2, and so on."""
        return self._by_row(_shifted(self._packed(values), steps - 1))

    def largest(self, values: np.ndarray) -> np.ndarray:
        return self._by_row(np.maximum.accumulate(self._packed(values), axis=1))

    def total(self, values: np.ndarray) -> np.ndarray:
        return self._by_row(np.cumsum(self._packed(values), axis=1))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values) / np.maximum(self._known_counts, 1)

    def fading_mean(self, values: np.ndarray, rate: float) -> np.ndarray:
        """The mean in which each value weighs `1 - rate` times as much as the next."""
        fading = [1, rate - 1]
        sums = scipy.signal.lfilter([1], fading, self._packed(values), axis=1)
        total_weights = scipy.signal.lfilter([1], fading, np.ones(values.shape[1]))
        return self._by_row(sums / total_weights)

    def quantile(self, values: np.ndarray, level: float) -> np.ndarray:
        """The quantile, rounded up, of the last `QUANTILE_WINDOW` values known."""
        sizes = np.minimum(np.arange(1, values.shape[1] + 1), QUANTILE_WINDOW)
        ranks = np.ceil(level * (sizes - 1)).astype(int).tolist()
        quantiles = [_running_ranks(series.tolist(), ranks) for series in self._packed(values)]
        return self._by_row(np.array(quantiles))

    def _packed(self, values: np.ndarray) -> np.ndarray:
        """Move the rows that have a target to the front, and put zeros after them."""
        values = np.where(self.has_target, values, 0.0)
        return np.take_along_axis(values, self._targets_first, axis=1)

    def _by_row(self, after_each: np.ndarray) -> np.ndarray:
        """Give each row the statistic as it stood after the last packed row that it knows."""
        from_the_start = np.pad(after_each, ((0, 0), (1, 0)))
        return np.take_along_axis(from_the_start, self._known_counts, axis=1)


def _shifted(values: np.ndarray, steps: int) -> np.ndarray:
    """Move the values so many rows later, with zeros before them."""
    row_count = values.shape[1]
    return np.pad(values, ((0, 0), (min(steps, row_count), 0)))[:, :row_count]


def _running_ranks(values: list[float], ranks: list[int]) -> list[float]:
    """After each value, pick from the window the one that has that row's rank."""
    window: list[float] = []  # kept in order of size
    quantiles = []
    for index, value in enumerate(values):
        if index >= QUANTILE_WINDOW:
            del window[bisect.bisect_left(window, values[index - QUANTILE_WINDOW])]
        bisect.insort(window, value)
        quantiles.append(window[ranks[index]])
    return quantiles
