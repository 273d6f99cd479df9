"""From what the blocks found to a `Result`."""

from typing import Any

import numpy as np

from sea_jax.envs.base import Measure
from sea_jax.learners.base import Learner
from sea_jax.results.result import Result
from sea_jax.simulation import bounds, tallies
from sea_jax.simulation.blocks import Outcome
from sea_jax.simulation.plan import Plan

MEASURES = ("variance", "variation", "deviation", "gradient_sum")


def to_result(learner: Learner, plan: Plan, outcome: Outcome, config: dict[str, Any]) -> Result:
    seen, best = outcome.snapshots, outcome.best
    curves = dict(zip(("loss", "regret", "expected_regret"), tallies.mean(seen["sums"], 1), strict=False))
    measures = dict.fromkeys(MEASURES, Measure(np.array(np.nan), "unknown"))
    measures |= plan.env.measures(plan.rounds, seen["tracked"])
    curves |= {
        name: np.broadcast_to(np.asarray(m.values, float), curves["loss"].shape) for name, m in measures.items()
    }
    accuracy = {name: measure.kind for name, measure in measures.items()}
    if "expected_regret" in curves:
        accuracy["expected_regret"] = plan.env.expected_accuracy
    internals, notes = seen.get("internals", {}), []
    if (
        "bound" in plan.record
        and (bound := bounds.evaluate(learner, plan, internals, curves, best.points)) is not None
    ):
        curves["bound"] = bound
        if np.isnan(bound).any():
            notes.append(
                "A bound is NaN where the comparator is outside its learner's domain, or a variance is unknown."
            )
    recorded = {f"internals/{name}": values for name, values in internals.items() if "internals" in plan.record}
    if "decisions" in seen:
        recorded["decisions"] = seen["decisions"]
    if best.limited.any():
        notes.append(
            f"The losses have no minimiser for {best.limited.sum():,} of {len(plan.seeds):,} seeds: their "
            f"comparator is the best point within radius {plan.radius:g} (set by comparator_radius)."
        )
    if not best.converged.all():
        notes.append(
            f"The search for the comparator stopped early for {(~best.converged).sum():,} of "
            f"{len(plan.seeds):,} seeds: their regret may be understated."
        )
    return Result(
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
        notes=tuple(notes),
        config=config | {"queries": learner.queries},
    )
