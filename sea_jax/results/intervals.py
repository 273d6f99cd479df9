"""Showing the worst regret on intervals, which a run with `record="intervals"` has.

`Result` takes a `WorstRegrets` from its recorded arrays, and calls `lines` for its printed table
and `columns` for its data frame. Confidence intervals are another matter: see `statistics`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sea_jax.results import table

_MOST_COLUMNS = 8


class WorstRegrets(NamedTuple):
    """One result's worst regret on an interval of each length. Index k is for the length 2**k.

    Attributes:
        values: Shape (seeds, lengths).
        is_exact: Shape (lengths,). Where it is False, the values are bounds from above.
    """

    values: np.ndarray
    is_exact: np.ndarray


def lines(regrets_by_name: Mapping[str, WorstRegrets], runs: np.ndarray) -> list[str]:
    """Return a title and a table with a row for each name, or nothing if there are no names.

    Args:
        regrets_by_name: The worst regrets of each result, by the name of its row.
        runs: The indices of the seeds to take the means over.
    """
    if not regrets_by_name:
        return []
    length_count = max(len(regrets.is_exact) for regrets in regrets_by_name.values())
    shown = _indices_to_show(length_count)
    header = ["length", *(f"{2**index:,}" for index in shown)]
    rows = []
    for name, regrets in regrets_by_name.items():
        cells = [_cell(regrets, index, runs) for index in shown]
        rows.append([name, *cells])

    are_all_exact = all(regrets.is_exact.all() for regrets in regrets_by_name.values())
    accuracy = "exact" if are_all_exact else "<= marks a bound"
    return [f"Worst regret on an interval of each length; {accuracy}", table.render(header, rows)]


def _indices_to_show(length_count: int) -> list[int]:
    """Choose evenly spaced indices that fit in the table and include the longest length."""
    spacing = math.ceil(length_count / _MOST_COLUMNS)
    return sorted(range(length_count - 1, -1, -spacing))


def _cell(regrets: WorstRegrets, index: int, runs: np.ndarray) -> str:
    if index >= len(regrets.is_exact):
        return ""  # this run was shorter than that length
    mean = table.number(regrets.values[runs, index].mean(), digits=3)
    if regrets.is_exact[index]:
        return mean
    return f"<={mean}"


def columns(regrets: WorstRegrets) -> dict[str, np.ndarray]:
    """Return an array of shape (seeds,) for each length, by the name of its column in a frame."""
    named_columns = {}
    for index, is_exact in enumerate(regrets.is_exact):
        kind = "regret" if is_exact else "bound"
        named_columns[f"interval_{kind}_{2**index}"] = regrets.values[:, index]
    return named_columns
