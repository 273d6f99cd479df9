"""`Bands`, which is what `intervals` returns."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sea_jax.forecasts.inputs import Labels
from sea_jax.losses.supervised import Pinball
from sea_jax.results import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """An interval for each row. Print it for its coverage, width and loss.

    Those three are means over the rows that have a target, with one value for each series.

    Attributes:
        lower, upper: The ends, with the shape and the labels of the predictions. Until an error is
            known, both are the prediction.
        level: The coverage that was asked for.
        status: The bits of `sea.Status`.

    >>> bands = sea.forecasts.intervals([5.0, 5.0, 5.0], [4.0, 7.0, np.nan])
    >>> bool(bands.lower[-1] < 5 < bands.upper[-1])
    True
    """

    lower: Any
    upper: Any
    level: float
    status: Any
    # These are plain arrays of shape (series, rows).
    _lower: np.ndarray
    _upper: np.ndarray
    _predictions: np.ndarray
    _targets: np.ndarray
    _symmetric: bool
    _labels: Labels

    @property
    def coverage(self) -> Any:
        """The share of targets that lie in their intervals, ends included."""
        return self._mean(self._is_covered)

    @property
    def width(self) -> Any:
        """The mean of `upper - lower`."""
        return self._mean(self._upper - self._lower)

    @property
    def loss(self) -> Any:
        """The pinball loss of the half-width against the error's size, at `level`.

        With each side apart, it is the sum of the two ends' pinball losses against the target.
        Lower is better: it charges both for width and for how far a target falls outside.
        """
        if self._symmetric:
            half_widths = (self._upper - self._lower) / 2
            sizes = np.abs(self._targets - self._predictions)
            return self._mean(Pinball(self.level).value(half_widths, sizes, np))
        tail = (1 - self.level) / 2
        lower_losses = Pinball(tail).value(self._lower, self._targets, np)
        upper_losses = Pinball(1 - tail).value(self._upper, self._targets, np)
        return self._mean(lower_losses + upper_losses)

    def plot(
        self, axes: "tuple[Axes, Axes] | None" = None, series: object = 0
    ) -> "tuple[Axes, Axes]":
        """Plot one series' band, and below it the coverage so far. Return the pair of axes.

        Args:
            axes: A pair to draw on. By default, those of a new figure.
            series: Its number or, in a frame, its name.
        """
        from sea_jax.plots import forecasts  # Matplotlib is optional

        chosen = self._labels.position(series, len(self._targets))
        band = forecasts.Band(
            lower=self._lower[chosen],
            upper=self._upper[chosen],
            predictions=self._predictions[chosen],
            targets=self._targets[chosen],
            is_covered=self._is_covered[chosen],
            level=self.level,
        )
        return forecasts.band(self._labels.index, band, axes)

    def __repr__(self) -> str:
        is_scored = ~np.isnan(self._targets).all(axis=1)
        if not is_scored.any():
            return f"Intervals at level {self.level:g}, with no targets to score them on."

        summaries: dict[str, Callable] = {"mean": np.mean, "least": np.min, "most": np.max}
        if self._labels.is_single:
            summaries = {"mean": np.mean}
        rows = []
        for name in ("coverage", "width", "loss"):
            values = np.atleast_1d(getattr(self, name))[is_scored]
            rows.append([name, *(table.number(summary(values)) for summary in summaries.values())])

        text = table.render([f"intervals at level {self.level:g}", *summaries], rows)
        return text if self._labels.is_single else f"{text}\nOver {is_scored.sum():,} series."

    @property
    def _is_covered(self) -> np.ndarray:
        return (self._lower <= self._targets) & (self._targets <= self._upper)

    def _mean(self, by_row: np.ndarray) -> Any:
        has_target = ~np.isnan(self._targets)
        with np.errstate(invalid="ignore"):  # a series with no target has the mean NaN
            means = np.where(has_target, by_row, 0).sum(axis=1) / has_target.sum(axis=1)
        return self._labels.by_series(means)
