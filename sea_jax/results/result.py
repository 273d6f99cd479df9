"""The outcome of one learner on one environment."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sea_jax._core import checks
from sea_jax.data.coding import Coding
from sea_jax.results import caveats, intervals, statistics, table, weights
from sea_jax.results.caveats import Caveat
from sea_jax.results.config import Config
from sea_jax.results.curves import CURVES, Curve
from sea_jax.results.model import LinearModel
from sea_jax.results.statistics import Interval
from sea_jax.status import Status

if TYPE_CHECKING:
    import pandas as pd

# The first release lacked these three. Its results have these values, which say that nothing is known.
LATER = {"comparator_gap": np.inf, "idle_loss": np.nan, "rounds_outside": 0}
PER_SEED = ("seeds", "decision", "status", "comparator", "limited", *LATER)
CONSTANT = "(constant)"  # in a table, the best constant prediction


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `simulate` returns, as NumPy arrays. S counts seeds, C checkpoints, and d is the dimension.

    Attributes:
        rounds: (C,), ending with the last round.
        seeds: (S,).
        x0: (d,), the start.
        decision: (S, d), the last point played.
        status: (S,), `Status` flags; 0 is all well.
        comparator: (S, d), the point that regret is measured against; the last one, if it moves.
        limited: (S,), True where the losses had no minimiser, so the comparator was sought within a radius.
        curves: The (S, C) arrays by name, each over the rounds so far. The usual ones are also attributes.
        accuracy: For each SEA quantity, "exact", "bound", "estimate" or "unknown" (its curve is then NaN).
        recorded: What `record=` asked for; see `decisions`, `internals` and `interval_regret`.
        notes: What a reader of the curves should know.
        config: The learner, the environment and the settings.
        comparator_gap: (S,), an upper bound on how far the comparator's total loss is above the least. It is 0
            for a closed form, and infinite if none can be given, as for a point of your own.
        idle_loss: (S,), the total loss of staying at the start.
        rounds_outside: (S,), in how many rounds the point played was outside the environment's domain.

    >>> result = sea.simulate(sea.CLAOONS(), sea.envs.Target(dim=2), rounds=100, seeds=4, checkpoints=[10])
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
    comparator_gap: np.ndarray = None  # type: ignore[assignment]
    idle_loss: np.ndarray = None  # type: ignore[assignment]
    rounds_outside: np.ndarray = None  # type: ignore[assignment]
    _coding: Coding | None = None

    def __post_init__(self) -> None:
        self.__dict__.update(
            {k: np.full(len(self.seeds), v) for k, v in LATER.items() if getattr(self, k) is None}
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray: ...  # the curves, which are attached below

    @property
    def decisions(self) -> np.ndarray:
        """(S, C, d), the point played in each checkpoint's round."""
        return _fetch(self.recorded, "decisions")

    @property
    def comparators(self) -> np.ndarray:
        """(S, C, d), the point that each checkpoint's regret is measured against; if it moves, that round's."""
        shape = len(self.seeds), len(self.rounds), len(self.x0)
        return self.recorded.get("comparators", np.broadcast_to(self.comparator[:, None], shape))

    @property
    def internals(self) -> dict[str, np.ndarray]:
        """The learner's own quantities after each checkpoint's round, each (S, C, ...)."""
        if "internals" not in self.config["record"]:
            _fetch({}, "internals")
        prefix = "internals/"
        return {
            name.removeprefix(prefix): v
            for name, v in self.recorded.items()
            if name.startswith(prefix)
        }

    @property
    def interval_regret(self) -> np.ndarray:
        """(S, K), the worst regret on an interval of each of `interval_lengths`, against its own best point."""
        return _fetch(self.recorded, "interval_regret", "intervals")

    @property
    def interval_lengths(self) -> np.ndarray:
        """(K,): 1, 2, 4, ..., up to the number of rounds."""
        return 2 ** np.arange(self.interval_regret.shape[1])

    @property
    def interval_exact(self) -> np.ndarray:
        """(K,), True where `interval_regret` is exact, and False where it is a bound from above."""
        return _fetch(self.recorded, "interval_exact", "intervals")[0]

    def model(self, seed: int | None = None) -> LinearModel:
        """The last point played on a `Dataset`, as a model. By default, the mean of all seeds' weights."""
        if self._coding is None:
            raise ValueError(
                "the result has no model: it is not of a run on a Dataset, or an earlier release saved it, which "
                "kept no names or encoding"
            )
        if seed is not None and seed not in self.seeds:
            raise ValueError(f"seed must be one of the result's seeds, got {seed!r}")
        chosen = slice(None) if seed is None else self.seeds == seed
        if not np.isfinite(self.decision[chosen]).all():
            raise ValueError(
                f"the result has no model, since its weights are not finite. {' '.join(self.problems())}"
            )
        return LinearModel(self._coding, self.decision[chosen].mean(axis=0, dtype=float))

    def curve(self, name: str) -> np.ndarray:
        """The (S, C) array of that name."""
        checks.choice("curve", name, {**self.curves, **CURVES})
        if name not in self.curves and (known := CURVES[name].otherwise) is not None:
            return np.full(self.loss.shape, known)
        return _fetch(self.curves, name)

    def mean(self, curve: str = "regret") -> np.ndarray:
        """(C,), over seeds."""
        return self.interval(curve).mean

    def interval(self, curve: str = "regret", level: float = 0.95) -> Interval:
        """The `mean` and its confidence interval from `low` to `high`, each (C,).

        A repeated seed counts once. If all seeds are the same run, there is no interval, and its ends are NaN.
        """
        return statistics.interval(self.curve(curve)[distinct_runs(self)], level)

    def quantile(self, q: float | Sequence[float], curve: str = "regret") -> np.ndarray:
        """(C,), or (len(q), C). It is always a value that some seed had, rounding up.

        So with fewer than `1 / (1 - q)` seeds it is just the largest, and says little of that quantile.
        """
        return np.quantile(self.curve(curve)[distinct_runs(self)], q, axis=0, method="higher")

    def exponent(
        self, curve: str = "regret", since: int | None = None, level: float = 0.95
    ) -> Interval:
        """The p for which the mean grows like `t^p`, fitted from round `since`; by default, a tenth of the way.

        By default the comparator is that of the whole run. To give each length its own, use `comparator="prefix"`.
        """
        late = self.rounds >= (self.rounds[-1] / 10 if since is None else since)
        return statistics.exponent(
            self.rounds[late], self.curve(curve)[distinct_runs(self)][:, late], level
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row for each seed and checkpoint, with a column for each curve and the seed's final status.

        `comparator_gap` and `rounds_outside` are columns too, if they are noted, and so is any interval regret.
        """
        return self._frame(caveats.noted(self))

    def _frame(self, shown: Collection[Caveat]) -> "pd.DataFrame":
        import pandas as pd

        count = len(self.rounds)
        keys = {
            "seed": np.repeat(self.seeds, count),
            "round": np.tile(self.rounds, len(self.seeds)),
        }
        curves = {name: values.ravel() for name, values in self.curves.items()}
        last = [
            "status",
            *["comparator_gap"] * (Caveat.GAP in shown),
            *["rounds_outside"] * (Caveat.OUTSIDE in shown),
        ]
        final = intervals.columns(self) | {name: getattr(self, name) for name in last}
        return pd.DataFrame(
            keys | curves | {name: np.repeat(values, count) for name, values in final.items()}
        )

    def problems(self) -> list[str]:
        """For each status flag that was raised, how many seeds raised it and what to do."""
        counts = {flag: np.count_nonzero(self.status & int(flag)) for flag in Status}
        return [
            f"{n:,} of {len(self.seeds):,} seeds {flag.advice}." for flag, n in counts.items() if n
        ]

    def __repr__(self) -> str:
        shown = np.unique(
            np.searchsorted(self.rounds, self.rounds[-1] / np.array([1000, 100, 10, 2, 1]))
        )
        names = [
            name for name, curve in CURVES.items() if curve.term and name in self.curves
        ] + means_of(self)
        runs = distinct_runs(self)
        rows = [
            [f"{self.rounds[i]:,}"] + [table.mean_cell(self.curves[n][runs, i]) for n in names]
            for i in shown
        ]
        if constant := constant_cells(self):
            rows.append([CONSTANT, *[""] * (len(names) - len(constant)), *constant])
        legend = table.legend(len(self.seeds), len(runs))
        title = f"{self.config['learner']['type']} on {self.config['env']['type']}{unusual_scoring(self)}; {legend}"
        windows = intervals.lines({"regret": self}, runs)
        notes = [*self.notes, *self.problems(), *about_data({"weight": self})]
        return "\n".join([title, table.render(["round", *names], rows), *windows, *notes])


def means_of(result: Result) -> list[str]:
    """The curves that a run on data reports."""
    return [name for name in ("mean_loss", "error_rate", "rmse") if name in result.curves]


def constant_cells(result: Result) -> list[str]:
    """The constant predictor's final value of each."""
    names = [f"constant_{name}" for name in means_of(result)]
    return [table.number(result.curves[name][0, -1]) for name in names if name in result.curves]


def models(results: Mapping[str, Result]) -> dict[str, LinearModel]:
    """Of those that have one."""
    return {
        name: r.model()
        for name, r in results.items()
        if r._coding and np.isfinite(r.decision).all()
    }


def about_data(results: Mapping[str, Result]) -> list[str]:
    """The lines below the table of a run on data: what limits its errors, and its weights if they have names."""
    first = next(iter(results.values()))
    if first._coding is None or any(result._coding != first._coding for result in results.values()):
        return []
    env = first.config["env"]
    repeats = env.get("passes", 1) != 1 or env.get("order") == "iid"
    lines = ["Rows come more than once, so the means flatter what new rows would get."] * repeats
    return lines + (weights.lines(models(results)) if first._coding.schema.kind != "array" else [])


def moves(result: Result) -> bool:
    """Whether its regret is dynamic."""
    return "comparators" in result.recorded and result.config["comparator"] != "prefix"


def scoring(result: Result) -> str:
    """What its regret is, for a title."""
    price = result.config.get("switching_cost")
    against = " against the start" * (result.config["comparator"] == "start")
    return (
        "dynamic " * moves(result)
        + "regret"
        + against
        + (f" with switching cost {price:g}" if price else "")
    )


def unusual_scoring(result: Result) -> str:
    """The same as a further clause, if it is not the usual regret."""
    return "" if scoring(result) == "regret" else f", {scoring(result)}"


def distinct_runs(*results: Result) -> np.ndarray:
    """The places of the seeds that count as samples: each seed once, or the first alone if all ran alike."""
    arrays = (
        array for result in results for array in (result.loss, result.regret, result.decision)
    )
    if all(np.array_equal(array[1:], array[:-1], equal_nan=True) for array in arrays):
        return np.arange(1)
    return np.sort(np.unique(results[0].seeds, return_index=True)[1])


def _fetch(arrays: dict[str, np.ndarray], name: str, word: str | None = None) -> np.ndarray:
    if name not in arrays:
        curve = CURVES.get(name, Curve("", record=word or name))
        advice = curve.advice or (
            f"pass record={curve.record!r}" if curve.record else "an earlier release saved this"
        )
        raise AttributeError(f"{name} was not recorded: {advice}")
    return arrays[name]


def _attach_curves() -> None:
    def attribute(name: str) -> property:
        return property(lambda result: result.curve(name), doc=CURVES[name].meaning)

    for name in CURVES:
        setattr(Result, name, attribute(name))


_attach_curves()
