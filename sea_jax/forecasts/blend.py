"""`Blend`, which is what `combine` returns."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from sea_jax.forecasts import scoring
from sea_jax.forecasts.inputs import Labels
from sea_jax.forecasts.scoring import Scoring
from sea_jax.results import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EXPERTS_PRINTED = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Blend:
    """A combined forecast. Print it for its error beside the experts'.

    A prediction is `intercept` plus the weighted sum of the forecasts of the experts awake. With
    several series, everything has a leading axis for them. A frame's labels are kept.

    Errors are taken over the rows that have a target and a forecast. Each is the RMSE, the MAE, the
    MAPE in per cent, or else the mean loss. Where an expert sleeps, it is charged the plain mean's
    loss.

    Attributes:
        predictions: Shape (rows,).
        weights: Shape (rows, experts). Each row's sum to 1, and a sleeper's is 0.
        intercept: Shape (rows,).
        status: The bits of `sea.Status`.

    >>> blend = sea.forecasts.combine([[1.0, 4.0], [2.0, 5.0]], [1.0, 2.0], sea.MLPoly())
    >>> blend.predictions.tolist(), blend.expert_errors.tolist(), blend.mean_error
    ([2.5, 2.0], [0.0, 3.0], 1.5)
    """

    predictions: Any
    weights: Any
    intercept: Any
    status: Any
    # These are plain arrays, and always have an axis for the series.
    _predictions: np.ndarray
    _weights: np.ndarray
    _forecasts: np.ndarray
    _targets: np.ndarray
    _scoring: Scoring
    _labels: Labels

    @property
    def error(self) -> Any:
        """The error of `predictions`."""
        return self._error_of(self._predictions)

    @property
    def mean_error(self) -> Any:
        """The error of the plain mean of the experts awake."""
        return self._error_of(scoring.plain_mean(self._forecasts))

    @property
    def expert_errors(self) -> Any:
        """Each expert's error."""
        return self._labels.by_expert(self._expert_errors())

    @property
    def best_fixed_weights(self) -> Any:
        """The convex weights that are best in hindsight. If experts sleep, a local optimum."""
        return self._labels.by_expert(self._best_fixed_weights)

    @property
    def best_fixed_error(self) -> Any:
        """The error of `best_fixed_weights`."""
        return self._error_of(scoring.blended(self._forecasts, self._best_fixed_weights[:, None]))

    def plot(self, ax: "Axes | None" = None, series: int = 0) -> "Axes":
        """Plot one series' weights over time, on `ax` or on new axes, and return the axes."""
        from sea_jax.plots import forecasts  # Matplotlib is optional

        weights = self._weights[self._labels.position(series, len(self._weights))]
        names = self._labels.expert_names(weights.shape[1])
        return forecasts.weights(self._labels.index, weights, names, ax)

    def __repr__(self) -> str:
        series_count, _, expert_count = self._forecasts.shape
        is_scored = ~np.isnan(self._targets).all(axis=1)
        if not is_scored.any():
            return f"A blend of {expert_count:,} experts, with no targets to score it on."

        def row(name: str, errors: Any) -> list[str]:
            return [name, table.number(np.atleast_1d(errors)[is_scored].mean())]

        rows = [
            row("combined", self.error),
            row("best fixed blend, in hindsight", self.best_fixed_error),
            row("plain mean", self.mean_error),
        ]
        names = self._labels.expert_names(expert_count)
        expert_errors = self._expert_errors()
        best_first = np.argsort(expert_errors[is_scored].mean(axis=0), kind="stable")
        for expert in best_first[:_MOST_EXPERTS_PRINTED]:
            rows.append(row(names[expert], expert_errors[:, expert]))

        lines = [table.render(["forecast", self._scoring.heading], rows)]
        if expert_count > _MOST_EXPERTS_PRINTED:
            lines.append(f"These are the best {_MOST_EXPERTS_PRINTED} of {expert_count:,} experts.")
        if series_count > 1:
            lines.append(f"Means over {is_scored.sum():,} series.")
        return "\n".join(lines)

    def _error_of(self, predictions: np.ndarray) -> Any:
        return self._labels.by_series(self._scoring.error(predictions, self._targets))

    def _expert_errors(self) -> np.ndarray:
        means = scoring.plain_mean(self._forecasts)[..., None]
        filled = np.where(np.isnan(self._forecasts), means, self._forecasts)
        return self._scoring.error(filled.swapaxes(1, 2), self._targets[:, None])

    @functools.cached_property
    def _best_fixed_weights(self) -> np.ndarray:
        """Found on request, since it takes a search for each series."""
        weights = []
        for forecasts, targets in zip(self._forecasts, self._targets, strict=True):
            weights.append(scoring.best_fixed_weights(self._scoring, forecasts, targets))
        return np.array(weights)
