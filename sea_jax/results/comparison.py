"""`Comparison`: several learners' results on the same streams.

`sea.compare` makes one. It is a mapping from each learner's name to its `Result`, which also prints
as a table that ranks the learners.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sea_jax._core import checks
from sea_jax.results import caveats, statistics, summaries, table
from sea_jax.results.result import (
    CONSTANT,
    Result,
    about_data,
    constant_cells,
    distinct_runs,
    interval_lines,
    moves,
    unusual_scoring,
)
from sea_jax.results.statistics import Interval
from sea_jax.results.table import Table

if TYPE_CHECKING:
    import pandas as pd

# The words that can stand in the column "behind (paired)" in place of a number.
_BEST = "best"
_NOT_RANKED = "not ranked"

# With fewer distinct runs than this, the table shows the worst regret and not the 99% quantile.
_RUNS_FOR_QUANTILE = 100


class Comparison(Mapping[str, Result]):
    """What `compare` returns: each learner's `Result`, by name.

    Each result's curves have shape (seeds, checkpoints).

    >>> learners = {"kt": sea.KT(1.5), "free": sea.FreeGrad()}
    >>> both = sea.compare(learners, sea.envs.Target(), 100, seeds=8)
    >>> both["kt"].regret.shape == (8, len(both.difference("kt", "free").mean))
    True
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        if name not in self._results:
            raise KeyError(checks.unknown("the learner", name, self._results))
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def difference(
        self, first: str, second: str, curve: str = "regret", level: float = 0.95
    ) -> Interval:
        """Return the mean of one learner's curve minus another's, with its confidence interval.

        The interval is paired by seed, so noise that the two learners share cancels.

        Args:
            first: A learner's name.
            second: The name of the learner whose curve is subtracted.
            curve: The curve's name.
            level: The confidence level.

        Returns:
            The `mean`, `low` and `high`, each of shape (checkpoints,).
        """
        runs = distinct_runs(self[first], self[second])
        differences = self[first].curve(curve) - self[second].curve(curve)
        return statistics.interval(differences[runs], level)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each learner, seed and checkpoint."""
        results_by_key = {(name,): result for name, result in self.items()}
        return summaries.stacked(results_by_key, ["learner"])

    def summary(self, curve: str = "regret", level: float = 0.95) -> "pd.DataFrame":
        """Return a data frame with one row for each learner.

        A row has the final mean loss, the final mean of `curve` with its interval, and the notes.
        """
        import pandas as pd

        rows = []
        for name, result in self.items():
            rows.append({"learner": name} | summaries.row(result, curve, level))
        return pd.DataFrame(rows)

    def table(self, exponents: bool = False) -> str:
        """Return the table that is printed, with its notes.

        Args:
            exponents: Whether to add each regret's `Result.exponent`.
        """
        title, header, rows = self._table(exponents)
        lines = [title, table.render(header, rows)]
        lines += interval_lines(self, distinct_runs(*self.values()))
        lines += summaries.remarks(self)
        lines += about_data(self)
        return "\n".join(lines)

    def to_latex(self, exponents: bool = False, math: bool = False) -> str:
        """Return the printed table and its notes, as a `tabular` that needs no package.

        Args:
            exponents: As for `table`.
            math: Whether what stands between two `$` in a name is mathematics. By default all of a
                name is escaped.
        """
        remarks = summaries.remarks(self)
        return table.render_latex(self._table(exponents), remarks, name_columns=1, math=math)

    def __repr__(self) -> str:
        return self.table()

    def _table(self, exponents: bool) -> Table:
        return _ranking_table(self, exponents)


def _ranking_table(results: Mapping[str, Result], exponents: bool) -> Table:
    """Build the table of final values, which has a row for each learner."""
    runs = distinct_runs(*results.values())
    columns = {
        "learner": list(results),
        "loss": _final_means(results, "loss", runs),
        "regret": _final_means(results, "regret", runs),
        "behind (paired)": _behind_the_best(results, runs),
    }
    if len(runs) >= _RUNS_FOR_QUANTILE:
        quantiles = [result.quantile(0.99)[-1] for result in results.values()]
        columns["99% of regrets below"] = [table.number(value) for value in quantiles]
    elif len(runs) > 1:
        maxima = [result.regret[runs, -1].max() for result in results.values()]
        columns["worst regret"] = [table.number(value) for value in maxima]

    if exponents:
        cells = [summaries.exponent_cell(result, "regret") for result in results.values()]
        columns[summaries.POWER_OF_T] = cells

    # The learners share the environment and the settings, so any one result can speak for those.
    reference = list(results.values())[-1]
    blanks = [""] * (len(columns) - 1)
    data_curves = summaries.shared_means(results.values())
    for curve in data_curves:
        columns[summaries.HEADINGS[curve]] = _final_means(results, curve, runs)

    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    constants = constant_cells(reference)[: len(data_curves)]
    if constants:
        rows.append([CONSTANT, *blanks, *constants])
    return Table(title=_title(results, reference, runs), header=list(columns), rows=rows)


def _final_means(results: Mapping[str, Result], curve: str, runs: np.ndarray) -> list[str]:
    """Return a cell for each learner, with the mean over `runs` of the curve's last value."""
    return [table.mean_cell(result.curve(curve)[runs, -1]) for result in results.values()]


def _behind_the_best(results: Mapping[str, Result], runs: np.ndarray) -> list[str]:
    """Return a cell for each learner, with how far its final regret is above the best learner's."""
    regrets = {name: result.regret[runs, -1] for name, result in results.items()}
    ranked = [name for name, result in results.items() if caveats.is_ranked(result)]
    best = min(ranked, key=lambda name: regrets[name].mean(), default="")
    cells = []
    for name in results:
        if name not in ranked:
            cells.append(_NOT_RANKED)
        elif name == best:
            cells.append(_BEST)
        else:
            cells.append(table.mean_cell(regrets[name] - regrets[best]))
    return cells


def _title(results: Mapping[str, Result], reference: Result, runs: np.ndarray) -> str:
    title = f"{reference.config['env']['type']}, {reference.rounds[-1]:,} rounds"
    title += unusual_scoring(reference)
    if moves(reference):
        # Against an adaptive adversary, each learner's comparator may take a different path.
        lengths = {table.number(result.path_length[runs, -1].mean()) for result in results.values()}
        if len(lengths) == 1:
            title += f", path length {lengths.pop()}"
    return f"{title}; {summaries.legend(results.values())}"
