"""Results over a grid of settings."""

import dataclasses
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from sea_jax._core import checks
from sea_jax.results import intervals, latex, statistics, summaries, table
from sea_jax.results.result import CONSTANT, Result, distinct_runs, means_of, scoring
from sea_jax.results.statistics import Interval

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns.

    Attributes:
        axes: The values of each swept setting.
        cells: A `Result` for each key `(learner's name, value on the first axis, ...)`.

    >>> swept = sea.sweep({"kt": sea.KT(3.0)}, sea.envs.Target(), {"env.noise": [0.5, 1.0]}, 100, seeds=8)
    >>> swept.final("kt").shape, swept.cells["kt", 0.5].regret.shape[0]
    ((8, 2), 8)
    """

    axes: dict[str, tuple[float, ...]]
    cells: dict[tuple[Any, ...], Result]

    @property
    def learners(self) -> list[str]:
        return list(dict.fromkeys(key[0] for key in self.cells))

    @property
    def baselines(self) -> dict[str, list[str]]:
        """The learners that lack some of the swept settings, with those. One result serves all their values."""
        return {
            key[0]: r.config["baseline"]
            for key, r in self.cells.items()
            if r.config.get("baseline")
        }

    def final(self, learner: str | None = None, curve: str = "regret") -> np.ndarray:
        """The last round's values, of shape `(seeds, *axes)`. A lone learner need not be named."""
        if learner is None and len(self.learners) == 1:
            learner = self.learners[0]
        checks.choice("learner", learner, self.learners)
        last = [
            self.cells[learner, *key].curve(curve)[:, -1]
            for key in itertools.product(*self.axes.values())
        ]
        return np.stack(last, axis=1).reshape(-1, *map(len, self.axes.values()))

    def exponent(
        self, learner: str | None = None, curve: str = "regret", level: float = 0.95
    ) -> Interval:
        """The power of the one swept setting at which the final mean grows."""
        if len(self.axes) != 1:
            raise ValueError(
                f"an exponent needs a sweep over one setting, and this has {len(self.axes)}"
            )
        (values,) = self.axes.values()
        runs = distinct_runs(*self.cells.values())
        return statistics.exponent(np.array(values, float), self.final(learner, curve)[runs], level)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each learner, cell, seed and checkpoint."""
        return summaries.stacked(self.cells, ["learner", *self.axes])

    def summary(self, curve: str = "regret", level: float = 0.95) -> "pd.DataFrame":
        """One row for each learner and cell, with the columns of `Comparison.summary`."""
        import pandas as pd

        columns = ["learner", *self.axes]
        return pd.DataFrame(
            [
                dict(zip(columns, key, strict=True)) | summaries.row(r, curve, level)
                for key, r in self.cells.items()
            ]
        )

    def to_latex(self) -> str:
        """The printed table and its notes, as a `tabular` that needs no package. Names are escaped."""
        title, header, rows, remarks = self._table()
        return latex.render(
            header, [list(map(latex.numbers, row)) for row in rows], [f"{title}.", *remarks]
        )

    def _labelled(self) -> dict[str, Result]:
        return {", ".join(map(str, key)): result for key, result in self.cells.items()}

    def _rows(self, curve: str) -> list[list[str]]:
        return [
            [
                *(f"{value:g}" for value in key),
                *(
                    table.mean_cell(summaries.final(self.cells[name, *key], curve))
                    for name in self.learners
                ),
            ]
            for key in itertools.product(*self.axes.values())
        ]

    def _means(self) -> list[str]:
        """On data, a table of each mean, with the constant predictor's beside the learners'."""
        lines, firsts = (
            [],
            [self.cells[self.learners[0], *key] for key in itertools.product(*self.axes.values())],
        )
        for curve in [
            name
            for name in means_of(firsts[0])
            if all(name in r.curves for r in self.cells.values())
        ]:
            header, rows = [*self.axes, *self.learners], self._rows(curve)
            if (constant := f"constant_{curve}") in firsts[0].curves:
                header.append(CONSTANT)
                rows = [
                    [*row, table.number(r.curves[constant][0, -1])]
                    for row, r in zip(rows, firsts, strict=True)
                ]
            lines += [f"Final {summaries.HEADINGS[curve]}", table.render(header, rows)]
        return lines

    def _table(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        remarks = [
            f"{table.plain(name)} is a baseline: it has no {' or '.join(map(table.plain, paths))}."
            for name, paths in self.baselines.items()
        ]
        remarks += summaries.remarks(self._labelled())
        return (
            f"Final {scoring(next(iter(self.cells.values())))}; {summaries.legend(self.cells.values())}",
            [*self.axes, *self.learners],
            self._rows("regret"),
            remarks,
        )

    def __repr__(self) -> str:
        title, header, rows, remarks = self._table()
        windows = intervals.lines(self._labelled(), distinct_runs(*self.cells.values()))
        return "\n".join([title, table.render(header, rows), *self._means(), *windows, *remarks])
