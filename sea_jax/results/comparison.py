"""Several learners' results on the same streams."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from sea_jax._core import checks
from sea_jax.results import caveats, intervals, latex, statistics, summaries, table
from sea_jax.results.result import (
    CONSTANT,
    Result,
    about_data,
    constant_cells,
    distinct_runs,
    means_of,
    moves,
    unusual_scoring,
)
from sea_jax.results.statistics import Interval

if TYPE_CHECKING:
    import pandas as pd

_BEST, _NOT_RANKED = _WORDS = "best", "not ranked"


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
            raise KeyError(checks.unknown("the learner", name, self._results))
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def difference(
        self, first: str, second: str, curve: str = "regret", level: float = 0.95
    ) -> Interval:
        """`first` less `second` at each checkpoint. The interval is paired by seed, so shared noise cancels."""
        runs = distinct_runs(self[first], self[second])
        return statistics.interval(
            (self[first].curve(curve) - self[second].curve(curve))[runs], level
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row for each learner, seed and checkpoint."""
        return summaries.stacked({(name,): result for name, result in self.items()}, ["learner"])

    def summary(self, curve: str = "regret", level: float = 0.95) -> "pd.DataFrame":
        """One row for each learner: its final mean loss, that of `curve` with its interval, and its notes."""
        import pandas as pd

        return pd.DataFrame(
            [
                {"learner": name} | summaries.row(result, curve, level)
                for name, result in self.items()
            ]
        )

    def to_latex(self) -> str:
        """The printed table and its notes, as a `tabular` that needs no package. Names are escaped."""
        title, header, rows = self._table()
        cells = [
            [
                latex.text(name),
                *(cell if cell in (*_WORDS, "") else latex.numbers(cell) for cell in rest),
            ]
            for name, *rest in rows
        ]
        return latex.render(header, cells, [f"{title}.", *summaries.remarks(self)])

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        runs = distinct_runs(*self.values())
        final = {name: result.regret[runs, -1] for name, result in self.items()}
        ranked = [name for name, result in self.items() if caveats.is_ranked(result)]
        best = min(ranked, key=lambda name: final[name].mean(), default="")
        rows = []
        for name, result in self.items():
            behind = _NOT_RANKED if name not in ranked else _BEST if name == best else None
            cells = [table.mean_cell(result.loss[runs, -1]), table.mean_cell(final[name])]
            worst = result.quantile(0.99)[-1] if len(runs) >= 100 else final[name].max()
            rows.append(
                [
                    name,
                    *cells,
                    behind or table.mean_cell(final[name] - final[best]),
                    table.number(worst),
                ]
            )
        header = ["learner", "loss", "regret", "behind (paired)"]
        header += ["99% of regrets below" if len(runs) >= 100 else "worst regret"] * (len(runs) > 1)
        paths = {table.number(each.path_length[runs, -1].mean()) for each in self.values()}
        path = (
            f", path length {paths.pop()}" if moves(result) and len(paths) == 1 else ""
        )  # an adversary's may differ
        title = f"{result.config['env']['type']}, {result.rounds[-1]:,} rounds{unusual_scoring(result)}{path}"
        title += f"; {summaries.legend(self.values())}"
        rows = [row[: len(header)] for row in rows]
        if means := [
            name for name in means_of(result) if all(name in each.curves for each in self.values())
        ]:
            for row, each in zip(rows, self.values(), strict=True):
                row += [table.mean_cell(each.curves[name][runs, -1]) for name in means]
            if constant := constant_cells(result)[: len(means)]:
                rows.append([CONSTANT, *[""] * (len(header) - 1), *constant])
        return title, header + [summaries.HEADINGS[name] for name in means], rows

    def __repr__(self) -> str:
        title, header, rows = self._table()
        windows = intervals.lines(self, distinct_runs(*self.values()))
        return "\n".join(
            [
                title,
                table.render(header, rows),
                *windows,
                *summaries.remarks(self),
                *about_data(self),
            ]
        )
