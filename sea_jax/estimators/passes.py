"""Going through a whole table: how often, in what order, and whether the weights are averaged."""

import math

import numpy as np

from sea_jax._core import checks
from sea_jax.estimators.model import Model, Totals, Weights
from sea_jax.estimators.rows import Rows
from sea_jax.estimators.sparse import SparseStream

# These were chosen on the first half of the tables of benchmarks/tables.py.
_ENOUGH_ROWS = 16_000
_MOST_PASSES = 8
_RIDGE = 0.5  # scikit-learn's 1 / C

_MOST_SAMPLES = 64  # of the weights, for their average
_MOST_NUMBERS_SAMPLED = 2**25
_LEAST_SAMPLES = 4


class Passes:
    """A plan for going through a table with a model.

    Args:
        count: How many passes, or "auto" for enough on a table of this length. With "auto", a
            classifier has a light ridge penalty after the first pass.
        rng: Shuffles the rows for each pass. With None, they stay in order.
        average: Whether the model is to predict by its mean weights over the second half.
    """

    def __init__(self, count: int | str, rng: np.random.RandomState | None, average: bool) -> None:
        if isinstance(count, str):
            checks.choice("passes", count, ["auto"])
        self._count = None if isinstance(count, str) else checks.count("passes", count)
        self._rng = rng
        self._average = average

    def count_for(self, model: Model, rows: Rows) -> int:
        if self._count is not None:
            return self._count
        if isinstance(model.stream, SparseStream):
            return 1  # a second pass learns rare features by heart, and raises the held-out error
        return min(_MOST_PASSES, math.ceil(_ENOUGH_ROWS / len(rows)))

    def run(self, model: Model, rows: Rows) -> tuple[Totals, Rows]:
        """Learn the rows. Returns the model's totals after the first pass, and the first row."""
        count = self.count_for(model, rows)
        ridge = self._ridge_for(model) if count > 1 else 0.0
        if ridge:
            model.stream.make_room_for_penalty()
        sampled_after = self._sampling_points(model, count * len(rows))
        total = Weights(np.zeros((1, 1)), np.zeros(1))
        repeat = None
        for index in range(count):
            if index == 1:
                repeat = model.prepare_repeat(rows, ridge)
            order = None if self._rng is None else self._rng.permutation(len(rows))
            places = sampled_after - index * len(rows)
            sampled_here = places[(places > 0) & (places <= len(rows))].tolist()
            start = 0
            for end in sorted({*sampled_here, len(rows)}):
                which = slice(start, end) if order is None else order[start:end]
                model.learn(rows[which], repeat)
                if end in sampled_here:
                    total = Weights(*map(np.add, total, model.weights()))
                start = end
            if index == 0:
                after_first_pass = model.totals
                first_row = rows[slice(1) if order is None else order[:1]]

        if self._average:
            model.average = Weights(*(part / len(sampled_after) for part in total))
        return after_first_pass, first_row

    def _ridge_for(self, model: Model) -> float:
        """Where labels can be separated, more passes would make the weights grow for ever."""
        is_auto = self._count is None
        has_labels = not model.stream.loss.predicts_target
        return _RIDGE if is_auto and has_labels and model.freedoms.scale_features else 0.0

    def _sampling_points(self, model: Model, total_rows: int) -> np.ndarray:
        """Return the counts of rows after which the weights are added to their average."""
        if not self._average:
            return np.zeros(0, int)
        affordable = _MOST_NUMBERS_SAMPLED // math.prod(model.stream.shape)
        samples = min(_MOST_SAMPLES, max(_LEAST_SAMPLES, affordable))
        return np.unique(np.ceil(np.linspace(total_rows / 2, total_rows, samples)).astype(int))
