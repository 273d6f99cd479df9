"""From what the blocks found to a `Result`."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from sea_jax.comparators import intervals, tallies
from sea_jax.engine.carry import Snapshot
from sea_jax.engine.schedule.blocks import Outcome
from sea_jax.envs.base import Measure, error_curve_of
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners import wrapper
from sea_jax.learners.base import Learner
from sea_jax.results import caveats
from sea_jax.results.config import Config
from sea_jax.results.curves import CURVES, RECORDS, summed
from sea_jax.results.result import Result
from sea_jax.simulation import bounds
from sea_jax.simulation.plan import Plan
from sea_jax.status import Status


def to_result(learner: Learner, plan: Plan, outcome: Outcome, config: Config) -> Result:
    seen, best = outcome.snapshots, outcome.best
    curves = {
        name: tallies.mean(seen.sums[key], 1)
        for key, name in summed(RECORDS).items()
        if key in seen.sums
    }
    measures = {
        name: Measure(np.array(np.nan), "unknown")
        for name, curve in CURVES.items()
        if curve.measured
    }
    measures |= plan.env.measures(plan.rounds, seen.tracked)
    curves |= {
        name: np.broadcast_to(np.asarray(m.values, float), curves["loss"].shape)
        for name, m in measures.items()
    }
    accuracy = {name: measure.kind for name, measure in measures.items()}
    accuracy |= {
        n: plan.env.expected_accuracy
        for n, c in CURVES.items()
        if n in curves and c.record == "expected"
    }
    for name, (values, kind) in _means(plan, curves["loss"], seen).items():
        curves[name] = np.broadcast_to(values, curves["loss"].shape) if values.ndim == 1 else values
        accuracy |= {name: kind} if kind != "exact" else {}
    internals, recorded = jax.device_get(seen.internals or {}), {}
    if best.prefixes is not None:
        recorded["comparators"] = best.prefixes.points
        curves["regret"] += best.prefixes.lead
        if best.prefixes.expected_lead is not None:
            curves["expected_regret"] += best.prefixes.expected_lead
    if seen.comparator is not None:
        recorded["comparators"] = np.asarray(seen.comparator, float)
        best = best._replace(points=recorded["comparators"][:, -1])
    if seen.certificate is not None and plan.against == "dynamic":
        gap = tallies.mean(seen.certificate.gap, 1)[:, -1]
        best = best._replace(
            gap=np.where(np.isnan(gap), np.inf, gap),
            limited=np.asarray(seen.certificate.limited[:, -1]),
        )
    if seen.intervals is not None:
        regrets, exact = intervals.settled(
            jax.tree.map(lambda leaf: leaf[:, -1], seen.intervals), len(plan.x0)
        )
        recorded |= {"interval_regret": regrets, "interval_exact": exact}
        accuracy["interval_regret"] = "exact" if exact.all() else "bound"
    points = recorded.get("comparators", best.points[:, None])
    if (
        "bound" in plan.record
        and (bound := bounds.evaluate(learner, plan, internals, curves, points)) is not None
    ):
        curves["bound"] = bound
    recorded |= {
        f"internals/{name}": values
        for name, values in internals.items()
        if "internals" in plan.record
    }
    if seen.decisions is not None:
        recorded["decisions"] = np.asarray(seen.decisions)
    if (
        (outside := outcome.outside) < 0
    ).any():  # the rounds were not checked, so the last stands for them
        left = ~SearchSpace(plan.env.domain, len(plan.x0)).contains(outcome.played)
        outside = np.where(outside < 0, left & np.isfinite(outcome.played).all(axis=1), outside)
    report = plan.env.data_report()
    result = Result(
        rounds=plan.rounds,
        seeds=plan.seeds,
        x0=plan.x0,
        decision=outcome.played,
        status=outcome.status,
        comparator=best.points,
        limited=best.limited,
        curves=curves,
        accuracy=accuracy,
        recorded=recorded,
        notes=(),
        config=config | {"queries": learner.queries},
        comparator_gap=best.gap,
        idle_loss=outcome.idle,
        rounds_outside=outside,
        _coding=None if report is None else report.coding,
    )
    notes = [*caveats.find(result).values(), *_remarks(learner, plan, seen)]
    return dataclasses.replace(result, notes=tuple(notes))


def _means(plan: Plan, loss: np.ndarray, seen: Snapshot) -> dict[str, Measure]:
    """The curves of a run on data."""
    report = plan.env.data_report()
    if report is None:
        return {}
    sums = {"mean_loss": Measure(loss)}
    if report.error_curve:
        sums[report.error_curve] = Measure(tallies.mean(seen.errors, 1))
    if report.constant_predictor is not None:
        constant = report.constant_predictor(plan.rounds)
        sums |= {f"constant_{name}": measure for name, measure in zip(sums, constant, strict=False)}
    return {
        name: Measure((total / plan.rounds) ** (0.5 if name.endswith("rmse") else 1), kind)
        for name, (total, kind) in sums.items()
    }


def _remarks(learner: Learner, plan: Plan, seen: Snapshot) -> Iterator[str]:
    """The notes that a result's arrays do not show. They count no seeds, so that they still hold after a merge."""
    yield from plan.env.result_notes()
    yield from dict.fromkeys(wrapper.not_forwarded(learner))
    if "bound" in plan.record and wrapper.borrows_its_bound(learner):
        yield (
            f"Any bound is that of the learner inside {type(learner).__name__}, and need not hold for the "
            "changes that are made to it."
        )
    if seen.errors is not None and np.any(
        np.isnan(seen.errors.value) & np.isfinite(seen.sums["0"].value)
    ):
        curve = error_curve_of(plan.env)
        yield f"The {curve} is NaN where it is unknown, as when an earlier release began the run."
    if seen.intervals is not None and not plan.space.bounded:
        yield (
            "The domain is unbounded, so the regret on an interval is against the best point within radius "
            f"{plan.space.fallback_radius:g} (set by comparator_radius)."
        )
    if seen.contained is not None:
        for flag in Status(int(np.bitwise_or.reduce(seen.contained, axis=None))):
            yield f"The guard's bound holds, but for some seeds the learner that it guards {flag.advice}."
