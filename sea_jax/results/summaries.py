"""The parts of tables and data frames that cover several results.

`Comparison` and `Sweep` both build their output from these. The figures use some of them too.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.results import caveats, statistics, table
from sea_jax.results.curves import MEANS
from sea_jax.results.result import Result, distinct_runs, means_of

if TYPE_CHECKING:
    import pandas as pd

HEADINGS = {"mean_loss": "mean loss", "error_rate": "error rate", "rmse": "RMSE"}
"""What tables and figures call the curves of a run on data."""

POWER_OF_T = "power of t"
NO_POWER = "none"
"""What a table has in place of an exponent, where the means are not all positive."""


def exponent_cell(result: Result, curve: str) -> str:
    """Return the cell for `result.exponent(curve)`."""
    try:
        return table.estimate_cell(result.exponent(curve))
    except ValueError:
        return NO_POWER


def final(result: Result, curve: str = "regret") -> np.ndarray:
    """Return a curve's value after the last round, of shape (distinct runs,)."""
    return result.curve(curve)[distinct_runs(result), -1]


def shared_means(results: Collection[Result]) -> list[str]:
    """Return the names of the curves of a run on data that all of these results have."""
    first = next(iter(results))
    return [name for name in means_of(first) if all(name in result.curves for result in results)]


def legend(results: Iterable[Result]) -> str:
    """Return the words that say how many seeds a table of these results averages over."""
    results = list(results)
    runs = distinct_runs(*results)
    return table.legend(seeds=len(results[0].seeds), runs=len(runs))


def remarks(results: Mapping[str, Result]) -> list[str]:
    """Return the lines below a table: the results' notes, and then their problems.

    Each note comes once. It begins with the names of the results that have it, unless all do.
    """
    names_by_note: dict[str, list[str]] = {}
    for name, result in results.items():
        for note in result.notes:
            names_by_note.setdefault(note, []).append(table.plain(name))

    lines = []
    for note, names in names_by_note.items():
        if len(names) == len(results):
            lines.append(note)
        else:
            lines.append(f"{'; '.join(names)}: {note}")
    for name, result in results.items():
        for problem in result.problems():
            lines.append(f"{table.plain(name)}: {problem}")
    return lines


def row(result: Result, curve: str, level: float) -> dict[str, object]:
    """Return one result's row of a summary frame, by column.

    The columns "low" and "high" are the confidence interval of `curve`, at that `level`.
    """
    curve_interval = statistics.interval(final(result, curve), level)
    loss_interval = statistics.interval(final(result, "loss"))
    cells: dict[str, object] = {
        "seeds": len(result.seeds),
        "loss": float(loss_interval.mean),
        curve: float(curve_interval.mean),
        "low": float(curve_interval.low),
        "high": float(curve_interval.high),
        "comparator_gap": result.comparator_gap.max(),
        "ranked": caveats.is_ranked(result),
        "notes": " ".join([*result.notes, *result.problems()]),
    }
    for name in MEANS:
        if name in result.curves:
            cells[name] = float(final(result, name).mean())
    return cells


def stacked(results: Mapping[tuple, Result], columns: list[str]) -> "pd.DataFrame":
    """Stack the results' data frames into one.

    Args:
        results: Each result by its key, which is a tuple.
        columns: The names of the first columns of the frame, which hold the parts of the key.
    """
    import pandas as pd

    # A caveat of one result gives every frame its column, so that the stack has no holes there.
    shown_caveats = set()
    for result in results.values():
        shown_caveats.update(caveats.noted(result))
    frames = {key: result._frame(shown_caveats) for key, result in results.items()}
    indexed_by_key = pd.concat(frames, names=[*columns, None])
    return indexed_by_key.reset_index(columns).reset_index(drop=True)
