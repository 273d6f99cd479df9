"""Showing the worst regret on intervals."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.results import table

if TYPE_CHECKING:
    from sea_jax.results.result import Result

_MOST_COLUMNS = 8


def recorded(results: Mapping[str, "Result"]) -> dict[str, "Result"]:
    return {
        name: result for name, result in results.items() if "interval_regret" in result.recorded
    }


def lines(results: Mapping[str, "Result"], runs: np.ndarray) -> list[str]:
    """A table of the means over `runs`, with a row for each result; nothing if they did not record it."""
    if not (kept := recorded(results)):
        return []
    count = max(len(result.interval_lengths) for result in kept.values())
    shown = range(count - 1, -1, -math.ceil(count / _MOST_COLUMNS))[::-1]

    def cell(result: "Result", index: int) -> str:
        if index >= len(result.interval_lengths):
            return ""
        return "<=" * (not result.interval_exact[index]) + table.number(
            result.interval_regret[runs, index].mean(), 3
        )

    rows = [[name, *(cell(result, index) for index in shown)] for name, result in kept.items()]
    exact = all(result.interval_exact.all() for result in kept.values())
    title = (
        f"Worst regret on an interval of each length; {'exact' if exact else '<= marks a bound'}"
    )
    return [title, table.render(["length", *(f"{2**index:,}" for index in shown)], rows)]


def columns(result: "Result") -> dict[str, np.ndarray]:
    """For a frame: each seed's value at each length."""
    if not recorded({"": result}):
        return {}
    each = zip(
        result.interval_lengths, result.interval_exact, result.interval_regret.T, strict=True
    )
    return {
        f"interval_{'regret' if exact else 'bound'}_{length}": values
        for length, exact, values in each
    }
