"""Turning the user's arrays and frames into float64 with a leading axis for the series, and back.

pandas is optional, so it is imported only once the user has passed one of its objects.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from sea_jax._core import checks
from sea_jax.data.notices import listed

_KINDS_OF_DATE = ("datetime64", "datetime", "date", "period")  # as pandas infers them
_LARGEST_VALUE = 1e70  # whose fourth power, which ML-Poly may take, still fits in float64


class Labels(NamedTuple):
    """What the input had besides its numbers. Its methods give an answer the same form."""

    is_single: bool  # whether there was one series, with no axis for it
    index: Any = None  # pandas' index of the rows
    series: Any = None  # the columns of a frame that has one for each series
    experts: Any = None  # the columns of a frame that has one for each expert

    @property
    def has_dates_out_of_order(self) -> bool:
        has_dates = self.index is not None and self.index.inferred_type in _KINDS_OF_DATE
        return has_dates and not self.index.is_monotonic_increasing

    def by_row(self, values: np.ndarray, name: str) -> Any:
        """Label values of shape (series, rows)."""
        if self.index is None:
            return values[0] if self.is_single else values
        if self.is_single:
            return _pandas().Series(values[0], self.index, name=name)
        return _pandas().DataFrame(values.T, self.index, self.series)

    def by_row_and_expert(self, values: np.ndarray) -> Any:
        """Label values of shape (series, rows, experts)."""
        if self.index is None:
            return values[0] if self.is_single else values
        return _pandas().DataFrame(values[0], self.index, self.experts)

    def by_expert(self, values: np.ndarray) -> Any:
        """Label values of shape (series, experts)."""
        if self.index is None:
            return values[0] if self.is_single else values
        return _pandas().Series(values[0], self.experts)

    def by_series(self, values: np.ndarray) -> Any:
        """Label values of shape (series,)."""
        if self.is_single:
            return values[0].item()
        return values if self.index is None else _pandas().Series(values, self.series)

    def expert_names(self, count: int) -> list[str]:
        if self.experts is None:
            return [f"expert {number}" for number in range(count)]
        return [str(name) for name in self.experts]

    def position(self, series: object, count: int) -> int:
        """Find one of `count` series by its number or, in a frame, by its name."""
        if self.series is not None and series in list(self.series):
            return list(self.series).index(series)
        if self.series is not None and isinstance(series, str):
            raise ValueError(checks.unknown("series", series, list(map(str, self.series))))
        return checks.count("series", series, least=0, most=count - 1)


def read_forecasts(forecasts: Any, targets: Any) -> tuple[np.ndarray, np.ndarray, Labels]:
    """Return arrays of shapes (series, rows, experts) and (series, rows), and their labels."""
    if isinstance(targets, str):
        forecasts, targets = _without_column(forecasts, targets)
    targets = _aligned(targets, forecasts, "forecasts")
    values = _numbers("forecasts", forecasts)
    if values.ndim not in (2, 3):
        raise ValueError(
            "forecasts must have shape (rows, experts) or (series, rows, experts), "
            f"got {values.shape}"
        )
    target_values = _numbers("targets", targets)
    _check_shape(target_values, values.shape[:-1], "forecasts", values.shape)

    labels = Labels(is_single=values.ndim == 2, experts=getattr(forecasts, "columns", None))
    if _is_pandas(forecasts):
        labels = labels._replace(index=forecasts.index)
    elif _is_pandas(targets) and labels.is_single:
        labels = labels._replace(index=targets.index)
    if labels.is_single:
        return values[None], target_values[None], labels
    return values, target_values, labels


def read_predictions(predictions: Any, targets: Any) -> tuple[np.ndarray, np.ndarray, Labels]:
    """Return two arrays of shape (series, rows), and their labels."""
    targets = _aligned(targets, predictions, "predictions")
    values = _numbers("predictions", predictions)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"predictions must have shape (rows,) or (series, rows), got {values.shape}"
        )
    is_table = hasattr(predictions, "columns") or hasattr(targets, "columns")
    if values.ndim == 2 and values.shape[1] == 1 and not is_table:
        raise ValueError(
            f"predictions has shape {values.shape}, which would be series of one row each: "
            "for one series, pass predictions.ravel()"
        )
    target_values = _numbers("targets", targets)
    _check_shape(target_values, values.shape, "predictions", values.shape)

    labels = Labels(is_single=values.ndim == 1)
    labelled = predictions if _is_pandas(predictions) else targets
    if _is_pandas(labelled):
        labels = labels._replace(index=labelled.index, series=getattr(labelled, "columns", None))
    if labels.is_single:
        return values[None], target_values[None], labels
    if is_table:  # whose series are its columns
        return values.T, target_values.T, labels
    return values, target_values, labels


def _pandas() -> Any:
    return sys.modules["pandas"]


def _is_pandas(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, _pandas().Series | _pandas().DataFrame)


def _without_column(frame: Any, name: str) -> tuple[Any, Any]:
    """Return the frame less that column, and the column."""
    if not (_is_pandas(frame) and frame.ndim == 2):
        raise TypeError(f"targets is the name {name!r}, so forecasts must be a pandas DataFrame")
    if name not in frame.columns:
        raise ValueError(checks.unknown("targets", name, list(map(str, frame.columns))))
    return frame.drop(columns=name), frame[name]


def _aligned(targets: Any, other: Any, other_name: str) -> Any:
    """Match the targets to the other argument by label, if both have labels.

    A row that the targets lack has no target yet.
    """
    if not (_is_pandas(targets) and _is_pandas(other)):
        return targets
    if other_name == "predictions" and targets.ndim == other.ndim == 2:
        if set(targets.columns) != set(other.columns):
            raise ValueError(
                f"targets has the columns {listed(targets.columns)}, "
                f"but predictions has {listed(other.columns)}"
            )
        if not targets.columns.equals(other.columns):
            targets = targets[other.columns]
    if targets.index.equals(other.index):
        return targets
    if not (targets.index.is_unique and targets.index.isin(other.index).all()):
        raise ValueError(
            f"the index of targets repeats, or has labels that {other_name} lacks: give them the "
            "same index or, to match rows by position, pass targets.to_numpy()"
        )
    return targets.reindex(other.index)


def _numbers(name: str, value: Any) -> np.ndarray:
    """Return a copy in float64, with NaN for whatever is missing."""
    if _is_pandas(value):
        _check_numeric_columns(name, value)
        value = value.to_numpy(float, na_value=np.nan)
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        if np.asarray(value).dtype.kind in "cmMSU":
            raise TypeError(f"its dtype is {np.asarray(value).dtype}")
        array = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None

    if array.size == 0:
        raise ValueError(f"{name} is empty: it has shape {array.shape}")
    is_too_large = np.abs(array) > _LARGEST_VALUE
    if is_too_large.any():
        place = np.argwhere(is_too_large)[0].tolist()
        raise ValueError(
            f"{name}{place} is {array[tuple(place)]}, but values must be at most "
            f"{_LARGEST_VALUE:.0e} in size. For one that is missing, use NaN"
        )
    return array


def _check_numeric_columns(name: str, value: Any) -> None:
    frame = value.to_frame() if value.ndim == 1 else value
    for heading, column in frame.infer_objects().items():
        if column.dtype.kind not in "biuf" and column.notna().any():
            raise ValueError(
                f"the column {heading!r} of {name} holds {column.dtype}, not real numbers: "
                "convert it, drop it, or make it the index"
            )


def _check_shape(
    targets: np.ndarray, wanted: tuple[int, ...], other_name: str, other_shape: tuple[int, ...]
) -> None:
    if targets.shape != wanted:
        raise ValueError(
            f"{other_name} has shape {other_shape}, so targets must have shape {wanted}, but it "
            f"has {targets.shape}. A row with no target yet takes NaN"
        )
