"""From what the engine found to a `Result`.

`runner` calls `to_result` for each run. It adds what the compiled loop does not compute: the
environment's measures, the means of a run on data, the learner's bound, and the notes.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from sea_jax.comparators import intervals, tallies
from sea_jax.comparators.search import Best
from sea_jax.engine.carry import Snapshot
from sea_jax.engine.schedule.blocks import Outcome
from sea_jax.envs.base import DeferredMeasure, Measure, error_curve_of
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners import wrapper
from sea_jax.learners.base import Learner
from sea_jax.results import caveats, deferred
from sea_jax.results.config import Config
from sea_jax.results.curves import CURVES, RECORDS, summed
from sea_jax.results.deferred import Curves, Deferred
from sea_jax.results.result import Result
from sea_jax.simulation import bounds, ignored_hints
from sea_jax.simulation.plan import Plan
from sea_jax.status import SimulationWarning, Status


@dataclasses.dataclass
class _Tables:
    """The three dicts of a `Result`, while they are being filled.

    Attributes:
        curves: Arrays of shape (seeds, checkpoints), some of which may be deferred.
        accuracy: Whether a quantity is "exact", a "bound", an "estimate" or "unknown".
        recorded: The other arrays, each with a leading axis of seeds.
    """

    curves: Curves = dataclasses.field(default_factory=Curves)
    accuracy: dict[str, str] = dataclasses.field(default_factory=dict)
    recorded: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


def to_result(
    learner: Learner,
    plan: Plan,
    outcome: Outcome,
    config: Config,
    second_pass: Callable[[], Outcome] | None,
) -> Result:
    """The result of one run, from the outcome of all its seeds.

    `second_pass` gives the outcome with the expected losses, if the run has left them out.
    """
    snapshots = outcome.snapshots
    tables = _Tables()
    _add_summed_curves(tables, snapshots, second_pass)
    _add_measures(tables, plan, snapshots)
    _add_data_curves(tables, plan, snapshots)
    _add_comparators(tables, outcome.best, snapshots)
    _add_interval_regret(tables, plan, snapshots)
    best = _final_comparator(plan, outcome.best, snapshots)
    _add_bound_and_internals(tables, learner, plan, best, snapshots)
    if snapshots.decisions is not None:
        tables.recorded["decisions"] = np.asarray(snapshots.decisions)

    data_report = plan.env.data_report()
    result = Result(
        rounds=plan.rounds,
        seeds=plan.seeds,
        x0=plan.x0,
        decision=outcome.played,
        status=outcome.status,
        comparator=best.points,
        limited=best.limited,
        curves=deferred.as_dict(tables.curves),
        accuracy=tables.accuracy,
        recorded=tables.recorded,
        notes=(),
        config=config | {"queries": learner.queries},
        comparator_gap=best.gap,
        idle_loss=outcome.idle,
        rounds_outside=_rounds_outside(plan, outcome),
        _coding=None if data_report is None else data_report.coding,
    )
    notes = [*caveats.find(result).values(), *_remarks(learner, plan, snapshots)]
    return dataclasses.replace(result, notes=tuple(notes))


def _total(running_sum: Any) -> np.ndarray:
    """The value of a compensated `Sum`, in float64."""
    return tallies.mean(running_sum, 1)


def _add_summed_curves(
    tables: _Tables, snapshots: Snapshot, second_pass: Callable[[], Outcome] | None
) -> None:
    """Add the curves that the compiled loop sums, such as the loss and the regret."""
    for key, name in summed(RECORDS).items():
        if key in snapshots.sums:
            tables.curves[name] = _total(snapshots.sums[key])
        elif second_pass is not None and CURVES[name].record == "expected":
            tables.curves[name] = Deferred(functools.partial(_later_curve, second_pass, key))


def _later_curve(second_pass: Callable[[], Outcome], key: str) -> np.ndarray:
    """A curve of the second pass. It is too late for the status to show a NaN, so this warns."""
    sums = second_pass().snapshots.sums
    curve = _total(sums[key])
    loss = _total(sums["0"])  # that curve's `stored_as`
    is_unflagged = ~np.isfinite(curve[:, -1]) & np.isfinite(loss[:, -1])
    if is_unflagged.any():
        warnings.warn(
            f"The {summed(RECORDS)[key]} of {is_unflagged.sum():,} of {len(curve):,} seeds is not "
            "finite, though their losses are: check the environment's expected loss.",
            SimulationWarning,
            stacklevel=1,
        )
    return curve


def _add_measures(tables: _Tables, plan: Plan, snapshots: Snapshot) -> None:
    """Add the curves that the environment gives, and the accuracy of its expected losses."""
    measures: dict[str, Measure | DeferredMeasure] = {}
    for name, curve in CURVES.items():
        if curve.measured:
            measures[name] = Measure(np.array(np.nan), "unknown")
    measures |= plan.env.deferred_measures(plan.rounds, snapshots.tracked)

    shape = tables.curves["loss"].shape
    for name, measure in measures.items():
        as_curve = functools.partial(_measure_as_curve, measure, shape)
        is_deferred = isinstance(measure, DeferredMeasure)
        tables.curves[name] = Deferred(as_curve) if is_deferred else as_curve()
        tables.accuracy[name] = measure.kind

    for name, curve in CURVES.items():
        if name in tables.curves and curve.record == "expected":
            tables.accuracy[name] = plan.env.expected_accuracy


def _measure_as_curve(measure: Measure | DeferredMeasure, shape: tuple[int, ...]) -> np.ndarray:
    values = measure.work_out() if isinstance(measure, DeferredMeasure) else measure.values
    return np.broadcast_to(np.asarray(values, float), shape)


def _add_data_curves(tables: _Tables, plan: Plan, snapshots: Snapshot) -> None:
    """For a run on data, add the mean loss and error, and those of the best constant prediction."""
    data_report = plan.env.data_report()
    if data_report is None:
        return

    loss = tables.curves["loss"]
    totals = {"mean_loss": Measure(loss)}
    if data_report.error_curve:
        totals[data_report.error_curve] = Measure(_total(snapshots.errors))
    if data_report.constant_predictor is not None:
        # It gives the losses and then the errors, which a run with no error curve leaves out.
        constant_totals = data_report.constant_predictor(plan.rounds)
        for name, constant_total in zip(list(totals), constant_totals, strict=False):
            totals[f"constant_{name}"] = constant_total

    for name, (total, kind) in totals.items():
        mean = total / plan.rounds
        if name.endswith("rmse"):
            mean = mean**0.5
        if mean.ndim == 1:  # the same for all seeds
            mean = np.broadcast_to(mean, loss.shape)
        tables.curves[name] = mean
        if kind != "exact":
            tables.accuracy[name] = kind


def _add_comparators(tables: _Tables, best: Best, snapshots: Snapshot) -> None:
    """Record the comparator of each checkpoint, if they are not all the same."""
    prefixes = best.prefixes
    if prefixes is not None:
        tables.recorded["comparators"] = prefixes.points
        # The loop measured the regret against the last of them.
        tables.curves["regret"] += prefixes.lead
        if prefixes.expected_lead is not None:
            tables.curves["expected_regret"] += prefixes.expected_lead
    if snapshots.comparator is not None:
        tables.recorded["comparators"] = np.asarray(snapshots.comparator, float)


def _final_comparator(plan: Plan, best: Best, snapshots: Snapshot) -> Best:
    """The result's comparator. For one that moves, it is what the loop had at the last round."""
    if snapshots.comparator is not None:
        best = best._replace(points=np.asarray(snapshots.comparator, float)[:, -1])
    certificate = snapshots.certificate
    if certificate is not None and plan.comparator_kind == "dynamic":
        gap = _total(certificate.gap)[:, -1]
        gap = np.where(np.isnan(gap), np.inf, gap)
        best = best._replace(gap=gap, limited=np.asarray(certificate.limited[:, -1]))
    return best


def _add_interval_regret(tables: _Tables, plan: Plan, snapshots: Snapshot) -> None:
    if snapshots.intervals is None:
        return
    worst_at_the_end = jax.tree.map(lambda leaf: leaf[:, -1], snapshots.intervals)
    regrets, is_exact = intervals.settled(worst_at_the_end, len(plan.x0))
    tables.recorded["interval_regret"] = regrets
    tables.recorded["interval_exact"] = is_exact
    tables.accuracy["interval_regret"] = "exact" if is_exact.all() else "bound"


def _add_bound_and_internals(
    tables: _Tables, learner: Learner, plan: Plan, best: Best, snapshots: Snapshot
) -> None:
    """The bound comes first, since it removes its own terms from the internals."""
    internals = jax.device_get(snapshots.internals or {})
    if "bound" in plan.record:
        comparators = tables.recorded.get("comparators", best.points[:, None])
        bound = bounds.evaluate(learner, plan, internals, tables.curves, comparators)
        if bound is not None:
            tables.curves["bound"] = bound
    if "internals" in plan.record:
        for name, values in internals.items():
            tables.recorded[f"internals/{name}"] = values


def _rounds_outside(plan: Plan, outcome: Outcome) -> np.ndarray:
    """In how many rounds each seed played outside the domain.

    Where the loop could not check the rounds, the last one stands for them, and this is 0 or 1.
    """
    is_unchecked = outcome.outside < 0
    if not is_unchecked.any():
        return outcome.outside
    is_inside = SearchSpace(plan.env.domain, len(plan.x0)).contains(outcome.played)
    is_finite = np.isfinite(outcome.played).all(axis=1)
    return np.where(is_unchecked, ~is_inside & is_finite, outcome.outside)


def _remarks(learner: Learner, plan: Plan, snapshots: Snapshot) -> Iterator[str]:
    """The notes that a result's arrays do not show.

    They count no seeds, so that they still hold after a merge.
    """
    yield from plan.env.result_notes()
    yield from dict.fromkeys(wrapper.not_forwarded(learner))  # each once, in order
    yield from ignored_hints.notes(learner, plan)

    if "bound" in plan.record and wrapper.borrows_its_bound(learner):
        yield (
            f"Any bound is that of the learner inside {type(learner).__name__}, and need not hold "
            "for the changes that are made to it."
        )
    if _has_unknown_errors(snapshots):
        curve = error_curve_of(plan.env)
        yield f"The {curve} is NaN where it is unknown, as when an earlier release began the run."
    if snapshots.intervals is not None and not plan.space.bounded:
        yield (
            "The domain is unbounded, so the regret on an interval is against the best point "
            f"within radius {plan.space.fallback_radius:g} (set by comparator_radius)."
        )
    if snapshots.contained is not None:
        flags_of_any_seed = np.bitwise_or.reduce(snapshots.contained, axis=None)
        for flag in Status(int(flags_of_any_seed)):
            yield (
                "The guard's bound holds, but for some seeds the learner that it guards "
                f"{flag.advice}."
            )


def _has_unknown_errors(snapshots: Snapshot) -> bool:
    """Whether the summed prediction error is NaN anywhere that the loss is finite."""
    if snapshots.errors is None:
        return False
    loss = snapshots.sums["0"]  # that curve's `stored_as`
    return bool(np.any(np.isnan(snapshots.errors.value) & np.isfinite(loss.value)))
