"""`Game`: the two players' results in a matrix game. `sea.play` makes one."""

import dataclasses

import numpy as np

from sea_jax.results import summaries, table
from sea_jax.results.comparison import Comparison
from sea_jax.results.result import Result, distinct_runs, unusual_scoring
from sea_jax.results.table import Table

_PRINTED_DIVISORS = (1000, 100, 10, 1)  # of the last round, for the rows of the table


class Game(Comparison):
    """What `play` returns: a `Comparison` of the two results "row" and "column".

    Both results also have the curves "gap", "last_gap" and "value", for their statistics and plots.
    Their `decisions` are the plays, and `recorded["mean_decisions"]` the mean plays so far.

    >>> game = sea.play(sea.AdaHedge(), sea.AdaHedge(), sea.envs.MatrixGame(np.eye(2)), 10, 3)
    >>> game.gap.shape, float(game.value[0, -1])
    ((3, 10), 0.5)
    """

    @property
    def row(self) -> Result:
        """The result of the player who pays `x^T A y`."""
        return self["row"]

    @property
    def column(self) -> Result:
        """The result of the player who receives it. Its loss is minus the row player's."""
        return self["column"]

    @property
    def gap(self) -> np.ndarray:
        """(seeds, checkpoints), the duality gap of the mean plays, for the matrix without noise.

        It is how much the two players together could gain by each changing their own play.
        """
        return self.row.curves["gap"]

    @property
    def last_gap(self) -> np.ndarray:
        """(seeds, checkpoints), the duality gap of the plays in the checkpoint's own round."""
        return self.row.curves["last_gap"]

    @property
    def value(self) -> np.ndarray:
        """(seeds, checkpoints), the payoff of the mean plays. The game's value is within `gap`."""
        return self.row.curves["value"]

    def row_with_both_flags(self) -> Result:
        """Return the row player's result, with the column player's status and notes added to it.

        The gap rests on both players, so a result that stands alone must show the trouble of both.
        """
        notes = [f"The column player: {note}" for note in self.column.notes]
        return dataclasses.replace(
            self.row, status=self.row.status | self.column.status, notes=(*self.row.notes, *notes)
        )

    def _table(self, exponents: bool) -> Table:
        columns = {
            "row's regret": (self.row, "regret"),
            "column's regret": (self.column, "regret"),
            "gap": (self.row, "gap"),
            "last gap": (self.row, "last_gap"),
            "value": (self.row, "value"),
        }
        runs = distinct_runs(self.row, self.column)
        rounds = self.row.rounds
        checkpoints = np.searchsorted(rounds, rounds[-1] / np.array(_PRINTED_DIVISORS))

        rows = []
        for checkpoint in np.unique(checkpoints):
            samples = [result.curves[curve][runs, checkpoint] for result, curve in columns.values()]
            rows.append([f"{rounds[checkpoint]:,}", *map(table.mean_cell, samples)])
        if exponents:
            cells = [summaries.exponent_cell(result, curve) for result, curve in columns.values()]
            rows.append([summaries.POWER_OF_T, *cells[:-1], ""])

        players = " against ".join(result.config["learner"]["type"] for result in self.values())
        title = f"{players}{unusual_scoring(self.row)}; {summaries.legend(self.values())}"
        return Table(title=title, header=["round", *columns], rows=rows)
