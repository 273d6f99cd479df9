"""Several learners' results on the same streams."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sea_jax import _checks
from sea_jax.results import statistics, table
from sea_jax.results.result import Result
from sea_jax.results.statistics import Interval

if TYPE_CHECKING:
    import pandas as pd


class Comparison(Mapping[str, Result]):
    """What `compare` returns: each learner's `Result` by name, with arrays of shape (seeds, checkpoints).

    >>> both = sea.compare({"kt": sea.KT(1.5), "free": sea.FreeGrad()}, sea.envs.Target(), 100, seeds=8)
    >>> both["kt"].regret.shape == (8, len(both.difference("kt", "free").mean))
    True
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        if name not in self._results:
            raise KeyError(_checks.unknown("the learner", name, self._results))
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def difference(self, first: str, second: str, curve: str = "regret", level: float = 0.95) -> Interval:
        """`first` less `second` at each checkpoint. The interval is paired by seed, so shared noise cancels."""
        return statistics.interval(self[first].curve(curve) - self[second].curve(curve), level)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each learner, seed and checkpoint."""
        return stacked({(name,): result for name, result in self.items()}, ["learner"])

    def __repr__(self) -> str:
        final = {name: result.regret[:, -1] for name, result in self.items()}
        best = min(final, key=lambda name: np.nan_to_num(statistics.interval(final[name]).mean, nan=np.inf))
        rows = []
        for name, result in self.items():
            with np.errstate(invalid="ignore"):
                behind = "best" if name == best else table.mean_cell(final[name] - final[best])
            cells = [table.mean_cell(result.loss[:, -1]), table.mean_cell(final[name]), behind]
            rows.append([name, *cells, table.number(result.quantile(0.99)[-1])])
        any_one = self[best]
        title = f"{any_one.config['env']['type']}, {any_one.rounds[-1]:,} rounds; {table.legend(any_one.seeds)}"
        header = ["learner", "loss", "regret", "behind (paired)", "99% of regrets below"]
        shown = 5 if len(any_one.seeds) > 1 else 4
        return "\n".join([title, table.render(header[:shown], [row[:shown] for row in rows]), *remarks(self)])


def remarks(results: Mapping[str, Result]) -> list[str]:
    """The notes, each once, and the problems of each result."""
    notes = dict.fromkeys(note for result in results.values() for note in result.notes)
    return [*notes, *(f"{table.plain(name)}: {line}" for name, r in results.items() for line in r.problems())]


def stacked(results: Mapping[tuple, Result], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    frames = {key: result.to_frame() for key, result in results.items()}
    return pd.concat(frames, names=[*columns, None]).reset_index(columns).reset_index(drop=True)
