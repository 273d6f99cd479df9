"""`Sweep`: results over a grid of settings.

`sea.sweep` makes one. Each swept setting is an *axis* of the grid, and one learner at one point of
the grid is a *cell*. A sweep prints as a table with a row for each point and a column for each
learner.
"""

import dataclasses
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from sea_jax._core import checks
from sea_jax.results import statistics, summaries, table
from sea_jax.results.result import CONSTANT, Result, distinct_runs, interval_lines, scoring
from sea_jax.results.statistics import Interval
from sea_jax.results.table import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns.

    Attributes:
        axes: The values of each swept setting.
        cells: A `Result` for each key `(learner's name, value on the first axis, ...)`.

    >>> over = {"env.noise": [0.5, 1.0]}
    >>> swept = sea.sweep({"kt": sea.KT(3.0)}, sea.envs.Target(), over, 100, seeds=8)
    >>> swept.final("kt").shape, swept.cells["kt", 0.5].regret.shape[0]
    ((8, 2), 8)
    """

    axes: dict[str, tuple[float, ...]]
    cells: dict[tuple[Any, ...], Result]

    @property
    def learners(self) -> list[str]:
        """The learners' names, in order."""
        return list(dict.fromkeys(key[0] for key in self.cells))

    @property
    def baselines(self) -> dict[str, list[str]]:
        """For each learner that lacks some of the swept settings, the settings that it lacks.

        One result of such a learner serves for all the values of those settings.
        """
        lacked_settings = {}
        for (learner, *_), result in self.cells.items():
            if result.config.get("baseline"):
                lacked_settings[learner] = result.config["baseline"]
        return lacked_settings

    def final(self, learner: str | None = None, curve: str = "regret") -> np.ndarray:
        """Return a curve's values after the last round, of shape `(seeds, *axes)`.

        The learner need not be named if there is only one.
        """
        if learner is None and len(self.learners) == 1:
            learner = self.learners[0]
        checks.choice("learner", learner, self.learners)
        results = [self.cells[learner, *point] for point in self._grid_points()]
        finals = [result.curve(curve)[:, -1] for result in results]
        grid_shape = [len(values) for values in self.axes.values()]
        return np.stack(finals, axis=1).reshape(-1, *grid_shape)

    def exponent(
        self,
        learner: str | None = None,
        curve: str = "regret",
        level: float = 0.95,
        along: str | None = None,
    ) -> Interval:
        """Estimate the power of a swept setting at which the curve's final mean grows.

        Args:
            learner: Its name, which may be left out if there is only one.
            curve: The curve's name.
            level: The confidence level.
            along: The setting, which may be left out if there is only one.

        Returns:
            The `mean`, `low` and `high`, each with an axis for each of the other settings.
        """
        if along is None and len(self.axes) != 1:
            raise ValueError(
                f"an exponent is along one setting, and this sweep has {len(self.axes)}: pass "
                f"along={' or '.join(map(repr, self.axes))}"
            )
        if along is None:
            (along,) = self.axes
        lines = self._lines_along(along, learner, curve)
        sizes = np.array(self.axes[along], float)
        estimates = [statistics.exponent(sizes, samples, level) for samples in lines]
        other_lengths = [len(values) for name, values in self.axes.items() if name != along]
        parts = np.transpose(estimates).reshape(3, *other_lengths)
        return Interval(*parts)

    def _lines_along(self, along: str, learner: str | None, curve: str) -> np.ndarray:
        """Return final values of shape (combinations of the other settings, runs, values)."""
        checks.choice("along", along, self.axes)
        runs = distinct_runs(*self.cells.values())
        finals = self.final(learner, curve)[runs]
        finals = np.moveaxis(finals, [0, 1 + list(self.axes).index(along)], [-2, -1])
        return finals.reshape(-1, *finals.shape[-2:])

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each learner, setting, seed and checkpoint."""
        return summaries.stacked(self.cells, self._key_columns())

    def summary(self, curve: str = "regret", level: float = 0.95) -> "pd.DataFrame":
        """Return a data frame with one row for each cell, and `Comparison.summary`'s columns."""
        import pandas as pd

        rows = []
        for key, result in self.cells.items():
            key_cells = dict(zip(self._key_columns(), key, strict=True))
            rows.append(key_cells | summaries.row(result, curve, level))
        return pd.DataFrame(rows)

    def table(self, curve: str = "regret", exponents: bool | str = False) -> str:
        """Return a table of a curve's final means, with the notes.

        Args:
            curve: The curve's name.
            exponents: The setting along which to add each `exponent`, or True for all settings.
        """
        title, header, rows = self._curve_table(curve, exponents)
        return "\n".join([title, table.render(header, rows), *self._remarks()])

    def to_latex(
        self, curve: str = "regret", exponents: bool | str = False, math: bool = False
    ) -> str:
        """Return the same as `table`, as a `tabular` that needs no package.

        Args:
            curve, exponents: As for `table`.
            math: Whether what stands between two `$` in a name is mathematics. By default all of a
                name is escaped.
        """
        cells = self._curve_table(curve, exponents)
        return table.render_latex(cells, self._remarks(), name_columns=0, math=math)

    def __repr__(self) -> str:
        tables = [self._curve_table("regret")]
        for curve in ("gap", "hint_error"):
            if all(curve in result.curves for result in self.cells.values()):
                tables.append(self._curve_table(curve))
        for curve in summaries.shared_means(self.cells.values()):
            tables.append(self._data_table(curve))

        lines = []
        for title, header, rows in tables:
            lines += [title, table.render(header, rows)]
        lines += interval_lines(self._labelled(), distinct_runs(*self.cells.values()))
        lines += self._remarks()
        return "\n".join(lines)

    def _grid_points(self) -> list[tuple[float, ...]]:
        """Return every combination of the swept values. The last axis varies fastest."""
        return list(itertools.product(*self.axes.values()))

    def _key_columns(self) -> list[str]:
        return ["learner", *self.axes]

    def _labelled(self) -> dict[str, Result]:
        """Return each cell's result by a label such as "kt, 0.5"."""
        return {", ".join(map(str, key)): result for key, result in self.cells.items()}

    def _curve_table(self, curve: str, exponents: bool | str = False) -> Table:
        first = next(iter(self.cells.values()))
        name = scoring(first) if curve == "regret" else summaries.HEADINGS.get(curve, curve)
        rows = self._rows(curve)
        if isinstance(exponents, str):
            rows += self._exponent_rows(exponents, curve)
        elif exponents:
            for along in self.axes:
                rows += self._exponent_rows(along, curve)
        return Table(
            title=f"Final {name}; {summaries.legend(self.cells.values())}",
            header=[*self.axes, *self.learners],
            rows=rows,
        )

    def _exponent_rows(self, along: str, curve: str) -> list[list[str]]:
        """Return a row for each combination of the other settings, with "power" for this one."""
        lines_by_learner = [self._lines_along(along, name, curve) for name in self.learners]
        sizes = np.array(self.axes[along], float)
        labels = {name: [f"{value:g}" for value in values] for name, values in self.axes.items()}
        labels[along] = ["power"]

        rows = [list(row) for row in itertools.product(*labels.values())]
        for lines in lines_by_learner:
            for row, samples in zip(rows, lines, strict=True):
                try:
                    row.append(table.estimate_cell(statistics.exponent(sizes, samples)))
                except ValueError:
                    row.append(summaries.NO_POWER)
        return rows

    def _data_table(self, curve: str) -> Table:
        """Build the table of a curve of a run on data, with the constant predictor's beside it."""
        header = [*self.axes, *self.learners]
        rows = self._rows(curve)

        # The constant predictor does not depend on the learner, so the first learner's serves.
        results = [self.cells[self.learners[0], *point] for point in self._grid_points()]
        constant_curve = f"constant_{curve}"
        if constant_curve in results[0].curves:
            header.append(CONSTANT)
            for row, result in zip(rows, results, strict=True):
                row.append(table.number(result.curves[constant_curve][0, -1]))
        return Table(title=f"Final {summaries.HEADINGS[curve]}", header=header, rows=rows)

    def _rows(self, curve: str) -> list[list[str]]:
        """Return a row for each point of the grid: its values, then each learner's final mean."""
        learners = self.learners
        rows = []
        for point in self._grid_points():
            row = [f"{value:g}" for value in point]
            for learner in learners:
                finals = summaries.final(self.cells[learner, *point], curve)
                row.append(table.mean_cell(finals))
            rows.append(row)
        return rows

    def _remarks(self) -> list[str]:
        remarks = []
        for learner, lacked_settings in self.baselines.items():
            settings = " or ".join(map(table.plain, lacked_settings))
            remarks.append(f"{table.plain(learner)} is a baseline: it has no {settings}.")
        return remarks + summaries.remarks(self._labelled())
