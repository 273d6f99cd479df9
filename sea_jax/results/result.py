"""`Result`: the outcome of one learner on one environment.

The simulation builds a `Result` when a run ends, and `sea.load` builds one from a file. Each curve
in `curves.CURVES` is attached to the class as an attribute, at the end of this module.

After the class come the functions that it shares with comparisons, sweeps, figures and the command
line: which seeds count as samples, and the parts of a printed table.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sea_jax._core import checks
from sea_jax.data.coding import Coding
from sea_jax.results import caveats, deferred, intervals, statistics, table
from sea_jax.results.caveats import Caveat
from sea_jax.results.config import Config
from sea_jax.results.curves import CURVES
from sea_jax.results.intervals import WorstRegrets
from sea_jax.results.model import LONE_MODEL, LinearModel, weight_lines
from sea_jax.results.statistics import Interval
from sea_jax.status import Status

if TYPE_CHECKING:
    import pandas as pd

LATER = {"comparator_gap": np.inf, "idle_loss": np.nan, "rounds_outside": 0}
"""The fields that the first release lacked. Its results get these values, which claim nothing."""

PER_SEED = ("seeds", "decision", "status", "comparator", "limited", *LATER)
"""The array fields whose first axis is the seeds."""

CONSTANT = "(constant)"
"""What a table calls the best constant prediction."""

# A printed result has a row for the first checkpoint at or after the last round over each of these.
_PRINTED_DIVISORS = (1000, 100, 10, 2, 1)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `simulate` returns, as NumPy arrays.

    In the shapes, S counts the seeds, C counts the checkpoints, and d is the dimension.

    Attributes:
        rounds: (C,), the checkpoints. They end with the last round.
        seeds: (S,), the seeds that were run.
        x0: (d,), the start.
        decision: (S, d), the last point played.
        status: (S,), `Status` flags. 0 means that all is well.
        comparator: (S, d), the point that regret is measured against; the last one, if it moves.
        limited: (S,), True where the losses had no minimiser, so that the comparator was sought
            within a radius.
        curves: The (S, C) arrays by name, each over the rounds so far. The library's own curves are
            also attributes, such as `result.regret`. One that is costly, and was not asked for, is
            worked out when it is first read or saved.
        accuracy: For each SEA quantity, "exact", "bound", "estimate" or "unknown". The curve of an
            unknown one is NaN.
        recorded: What `record=` asked for that is not a curve. See `decisions`, `internals` and
            `interval_regret`.
        notes: What a reader of the curves should know.
        config: The learner, the environment and the settings.
        comparator_gap: (S,), an upper bound on how far the comparator's total loss is above the
            least. It is 0 for a closed form, and infinite if no bound can be given, as for a point
            of your own.
        idle_loss: (S,), the total loss of staying at the start.
        rounds_outside: (S,), in how many rounds the point played was outside the environment's
            domain.

    >>> env = sea.envs.Target(dim=2)
    >>> result = sea.simulate(sea.CLAOONS(), env, rounds=100, seeds=4, checkpoints=[10])
    >>> result.rounds.tolist(), result.regret.shape, result.decision.shape
    ([10, 100], (4, 2), (4, 2))
    """

    rounds: np.ndarray
    seeds: np.ndarray
    x0: np.ndarray
    decision: np.ndarray
    status: np.ndarray
    comparator: np.ndarray
    limited: np.ndarray
    curves: dict[str, np.ndarray]
    accuracy: dict[str, str]
    recorded: dict[str, np.ndarray]
    notes: tuple[str, ...]
    config: Config
    # `__post_init__` replaces None in these three by the values in `LATER`.
    comparator_gap: np.ndarray = None  # type: ignore[assignment]
    idle_loss: np.ndarray = None  # type: ignore[assignment]
    rounds_outside: np.ndarray = None  # type: ignore[assignment]
    _coding: Coding | None = None  # for a run on data, what a point means as a linear model

    def __post_init__(self) -> None:
        for name, value in LATER.items():
            if getattr(self, name) is None:
                self.__dict__[name] = np.full(len(self.seeds), value)  # the class is frozen

    def __setstate__(self, state: dict[str, object]) -> None:
        # Unpickling skips `__post_init__`, which a pickle of the first release needs.
        self.__dict__.update(state)
        self.__post_init__()

    if TYPE_CHECKING:
        # This tells type checkers of the curves, which `_attach_curves` adds as attributes.
        def __getattr__(self, name: str) -> np.ndarray: ...

    @property
    def decisions(self) -> np.ndarray:
        """(S, C, d), the point played in each checkpoint's round."""
        return self._recorded_array("decisions", record_word="decisions")

    @property
    def comparators(self) -> np.ndarray:
        """(S, C, d), the point that each checkpoint's regret is measured against.

        If the comparator moves, this is its place in the checkpoint's round.
        """
        if "comparators" in self.recorded:
            return self.recorded["comparators"]
        shape = (len(self.seeds), len(self.rounds), len(self.x0))
        return np.broadcast_to(self.comparator[:, None], shape)

    @property
    def internals(self) -> dict[str, np.ndarray]:
        """The learner's own quantities after each checkpoint's round, each (S, C, ...)."""
        if "internals" not in self.config["record"]:
            raise _not_recorded("internals", "pass record='internals'")
        prefix = "internals/"
        return {
            name.removeprefix(prefix): values
            for name, values in self.recorded.items()
            if name.startswith(prefix)
        }

    @property
    def interval_regret(self) -> np.ndarray:
        """(S, K), the worst regret on an interval of each of the K `interval_lengths`.

        The regret on an interval is measured against that interval's own best point.
        """
        return self._recorded_array("interval_regret", record_word="intervals")

    @property
    def interval_lengths(self) -> np.ndarray:
        """(K,), the lengths 1, 2, 4, and so on, up to the number of rounds."""
        return 2 ** np.arange(self.interval_regret.shape[1])

    @property
    def interval_exact(self) -> np.ndarray:
        """(K,), True where `interval_regret` is exact, and False where it is a bound from above."""
        return self._recorded_array("interval_exact", record_word="intervals")[0]

    def model(self, seed: int | None = None) -> LinearModel:
        """Return the last point played on a `Dataset`, as a model.

        Args:
            seed: The seed whose weights to take. By default, all seeds' weights are averaged.
        """
        if self._coding is None:
            raise ValueError(
                "the result has no model: it is not of a run on a Dataset, or an earlier release "
                "saved it, which kept no names or encoding"
            )
        if seed is None:
            points = self.decision
        elif seed in self.seeds:
            points = self.decision[self.seeds == seed]
        else:
            raise ValueError(f"seed must be one of the result's seeds, got {seed!r}")
        if not np.isfinite(points).all():
            problems = " ".join(self.problems())
            raise ValueError(
                f"the result has no model, since its weights are not finite. {problems}"
            )
        return LinearModel(self._coding, points.mean(axis=0, dtype=float))

    def curve(self, name: str) -> np.ndarray:
        """Return the (S, C) array of that name."""
        checks.choice("curve", name, dict.fromkeys([*self.curves, *CURVES]))
        if name in self.curves:
            return self.curves[name]

        definition = CURVES[name]
        if definition.otherwise is not None:
            return np.full(self.loss.shape, definition.otherwise)
        if definition.advice:
            raise _not_recorded(name, definition.advice)
        if definition.record:
            raise _not_recorded(name, f"pass record={definition.record!r}")
        raise _not_recorded(name, "an earlier release saved this")

    def mean(self, curve: str = "regret") -> np.ndarray:
        """Return a curve's mean over seeds, of shape (C,)."""
        return self.interval(curve).mean

    def interval(self, curve: str = "regret", level: float = 0.95) -> Interval:
        """Return a curve's `mean`, and its confidence interval from `low` to `high`, each (C,).

        A repeated seed counts once. If all seeds are the same run, there is no interval, and its
        ends are NaN.
        """
        return statistics.interval(self._samples(curve), level)

    def quantile(self, q: float | Sequence[float], curve: str = "regret") -> np.ndarray:
        """Return a curve's quantiles over seeds, of shape (C,), or (len(q), C) for a sequence.

        A quantile is always a value that some seed had, rounding up. So with fewer than
        `1 / (1 - q)` seeds it is just the largest value, and says little of the true quantile.
        """
        return np.quantile(self._samples(curve), q, axis=0, method="higher")

    def exponent(
        self, curve: str = "regret", since: int | None = None, level: float = 0.95
    ) -> Interval:
        """Estimate the p for which a curve's mean grows like `t^p`.

        By default, regret is measured against the comparator of the whole run. To give each length
        its own, run with `comparator="prefix"`.

        Args:
            curve: The curve's name.
            since: The first round of the fit. By default, it is a tenth of the way.
            level: The confidence level.
        """
        first_round = self.rounds[-1] / 10 if since is None else since
        is_fitted = self.rounds >= first_round
        samples = self._samples(curve)
        return statistics.exponent(self.rounds[is_fitted], samples[:, is_fitted], level)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each seed and checkpoint.

        It has a column for each curve, for any interval regret, and for the seed's final status.
        `comparator_gap` and `rounds_outside` are columns too, if the notes mention them.
        """
        return self._frame(caveats.noted(self))

    def problems(self) -> list[str]:
        """Return a sentence for each status flag raised: how many seeds have it, and what to do."""
        sentences = []
        for flag in Status:
            count = np.count_nonzero(self.status & int(flag))
            if count:
                sentences.append(f"{count:,} of {len(self.seeds):,} seeds {flag.advice}.")
        return sentences

    def __repr__(self) -> str:
        runs = distinct_runs(self)
        learner = self.config["learner"]["type"]
        env = self.config["env"]["type"]
        legend = table.legend(seeds=len(self.seeds), runs=len(runs))
        lines = [f"{learner} on {env}{unusual_scoring(self)}; {legend}", self._curve_table(runs)]
        lines += interval_lines({"regret": self}, runs)
        lines += self.notes
        lines += self.problems()
        lines += about_data({LONE_MODEL: self})
        return "\n".join(lines)

    def _recorded_array(self, name: str, record_word: str) -> np.ndarray:
        if name not in self.recorded:
            raise _not_recorded(name, f"pass record={record_word!r}")
        return self.recorded[name]

    def _samples(self, curve: str) -> np.ndarray:
        """Return a curve for the seeds that count as samples, of shape (distinct runs, C)."""
        return self.curve(curve)[distinct_runs(self)]

    def _frame(self, shown_caveats: Collection[Caveat]) -> "pd.DataFrame":
        """Build the frame of `to_frame`, with the extra columns that these caveats call for."""
        import pandas as pd

        per_seed: dict[str, np.ndarray] = {}
        if "interval_regret" in self.recorded:
            per_seed |= intervals.columns(_worst_regrets(self))
        per_seed["status"] = self.status
        if Caveat.GAP in shown_caveats:
            per_seed["comparator_gap"] = self.comparator_gap
        if Caveat.OUTSIDE in shown_caveats:
            per_seed["rounds_outside"] = self.rounds_outside

        checkpoint_count = len(self.rounds)
        columns = {
            "seed": np.repeat(self.seeds, checkpoint_count),
            "round": np.tile(self.rounds, len(self.seeds)),
        }
        for name, curve in self.curves.items():
            columns[name] = curve.ravel()
        for name, values in per_seed.items():
            columns[name] = np.repeat(values, checkpoint_count)
        return pd.DataFrame(columns)

    def _curve_table(self, runs: np.ndarray) -> str:
        """Lay out the curves' means over the seeds at the indices `runs`, at a few checkpoints."""
        # Printing is not asking for a deferred curve, which may cost many times the run.
        known = [name for name in CURVES if deferred.is_known(self.curves, name)]
        names = [name for name in known if CURVES[name].term]
        names += means_of(self)
        wanted_rounds = self.rounds[-1] / np.array(_PRINTED_DIVISORS)
        checkpoints = np.unique(np.searchsorted(self.rounds, wanted_rounds))

        rows = []
        for checkpoint in checkpoints:
            cells = [table.mean_cell(self.curves[name][runs, checkpoint]) for name in names]
            rows.append([f"{self.rounds[checkpoint]:,}", *cells])
        constants = constant_cells(self)
        if constants:
            blanks = [""] * (len(names) - len(constants))
            rows.append([CONSTANT, *blanks, *constants])
        return table.render(["round", *names], rows)


def distinct_runs(*results: Result) -> np.ndarray:
    """Return the indices of the seeds that count as independent samples.

    A seed that is repeated counts once. If all seeds ran alike in every one of the results, as on
    a stream with nothing random, only the first counts. The results must have the same seeds.
    """
    if all(_seeds_ran_alike(result) for result in results):
        return np.arange(1)
    _, first_occurrences = np.unique(results[0].seeds, return_index=True)
    return np.sort(first_occurrences)


def _seeds_ran_alike(result: Result) -> bool:
    arrays = (result.loss, result.regret, result.decision)
    return all(np.array_equal(array[1:], array[:-1], equal_nan=True) for array in arrays)


def moves(result: Result) -> bool:
    """Return whether the comparator moves from round to round, so that the regret is dynamic."""
    return "comparators" in result.recorded and result.config["comparator"] != "prefix"


def scoring(result: Result) -> str:
    """Name the result's kind of regret for a title, as in "regret against the start"."""
    words = "dynamic regret" if moves(result) else "regret"
    if result.config["comparator"] == "start":
        words += " against the start"
    switching_cost = result.config.get("switching_cost")
    if switching_cost:
        words += f" with switching cost {switching_cost:g}"
    return words


def unusual_scoring(result: Result) -> str:
    """Return `scoring` as a further clause of a title, or "" if it is just "regret"."""
    words = scoring(result)
    if words == "regret":
        return ""
    return f", {words}"


def interval_lines(results: Mapping[str, Result], runs: np.ndarray) -> list[str]:
    """Return the table of the worst regret on intervals, for those results that recorded it."""
    regrets_by_name = {
        name: _worst_regrets(result)
        for name, result in results.items()
        if "interval_regret" in result.recorded
    }
    return intervals.lines(regrets_by_name, runs)


def _worst_regrets(result: Result) -> WorstRegrets:
    return WorstRegrets(values=result.interval_regret, is_exact=result.interval_exact)


def means_of(result: Result) -> list[str]:
    """Return the names of the learner's mean loss and error curves, which a run on data has."""
    return [name for name in ("mean_loss", "error_rate", "rmse") if name in result.curves]


def constant_cells(result: Result) -> list[str]:
    """Return a cell with the constant predictor's final value for each curve of `means_of`."""
    names = [f"constant_{name}" for name in means_of(result)]
    return [table.number(result.curves[name][0, -1]) for name in names if name in result.curves]


def models(results: Mapping[str, Result]) -> dict[str, LinearModel]:
    """Return the model of each result that has one, by the result's name."""
    return {
        name: result.model()
        for name, result in results.items()
        if result._coding and np.isfinite(result.decision).all()
    }


def about_data(results: Mapping[str, Result]) -> list[str]:
    """Return the lines below the table of runs on one data set, or none for any other runs.

    They warn if rows are repeated, and show the weights if the features have names.
    """
    first = next(iter(results.values()))
    coding = first._coding
    if coding is None or any(result._coding != coding for result in results.values()):
        return []

    lines = []
    env = first.config["env"]
    if env.get("passes", 1) != 1 or env.get("order") == "iid":
        lines.append("Rows come more than once, so the means flatter what new rows would get.")
    if coding.schema.kind != "array":
        lines += weight_lines(models(results))
    return lines


def _not_recorded(name: str, advice: str) -> AttributeError:
    return AttributeError(f"{name} was not recorded: {advice}")


def _attach_curves() -> None:
    """Give `Result` a property for each curve, so that `result.loss` is `result.curve("loss")`."""

    def curve_property(name: str) -> property:
        return property(lambda result: result.curve(name), doc=CURVES[name].meaning)

    for name in CURVES:
        setattr(Result, name, curve_property(name))


_attach_curves()
