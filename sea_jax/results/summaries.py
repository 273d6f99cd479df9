"""What comparisons and sweeps share in showing several results."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.results import caveats, statistics, table
from sea_jax.results.curves import MEANS
from sea_jax.results.result import Result, distinct_runs

if TYPE_CHECKING:
    import pandas as pd

HEADINGS = {"mean_loss": "mean loss", "error_rate": "error rate", "rmse": "RMSE"}


def final(result: Result, curve: str = "regret") -> np.ndarray:
    """The last round's value, for each distinct run."""
    return result.curve(curve)[distinct_runs(result), -1]


def legend(results: Iterable[Result]) -> str:
    results = list(results)
    return table.legend(len(results[0].seeds), len(distinct_runs(*results)))


def remarks(results: Mapping[str, Result]) -> list[str]:
    """The notes, each once and with its learners unless all have it, and the problems of each result."""
    owners: dict[str, list[str]] = {}
    for name, result in results.items():
        for note in result.notes:
            owners.setdefault(note, []).append(table.plain(name))
    notes = [
        note if len(names) == len(results) else f"{'; '.join(names)}: {note}"
        for note, names in owners.items()
    ]
    return [
        *notes,
        *(f"{table.plain(name)}: {line}" for name, r in results.items() for line in r.problems()),
    ]


def row(result: Result, curve: str, level: float) -> dict[str, object]:
    """One line of a summary frame."""
    mean, low, high = map(float, statistics.interval(final(result, curve), level))
    return {
        "seeds": len(result.seeds),
        "loss": float(statistics.interval(final(result, "loss")).mean),
        curve: mean,
        "low": low,
        "high": high,
        "comparator_gap": result.comparator_gap.max(),
        "ranked": caveats.is_ranked(result),
        "notes": " ".join([*result.notes, *result.problems()]),
    } | {name: float(final(result, name).mean()) for name in MEANS if name in result.curves}


def stacked(results: Mapping[tuple, Result], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    shown = {caveat for result in results.values() for caveat in caveats.noted(result)}
    frames = {key: result._frame(shown) for key, result in results.items()}
    return pd.concat(frames, names=[*columns, None]).reset_index(columns).reset_index(drop=True)
