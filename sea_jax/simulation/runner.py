"""Running learners under a plan, and gathering the blocks into results."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from sea_jax.envs.base import Measure, is_adaptive
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.base import Algorithm, Learner
from sea_jax.results.result import Result
from sea_jax.simulation import devices, driver
from sea_jax.simulation.blocks import Block, Outcome, shared_best
from sea_jax.simulation.comparators import Best
from sea_jax.simulation.devices import Progress
from sea_jax.simulation.driver import Mode
from sea_jax.simulation.plan import Plan, check_size
from sea_jax.simulation.search import Space

MEASURES = ("variance", "variation", "deviation", "gradient_sum")


@dataclasses.dataclass(frozen=True)
class Layout:
    """How one learner's run is cut up."""

    mode: Mode
    size: int  # seeds to a block
    width: int  # checkpoints to a compiled call


def _bytes(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _layout(learner: Learner, plan: Plan, pool: Sequence[Any]) -> Layout:
    """Also raises the mistakes that tracing or the start can show, before anything runs."""
    env, player = plan.cast(plan.env), plan.cast(learner)
    if isinstance(learner, Algorithm) and not isinstance(learner.domain, WholeSpace):
        learner.domain.check(len(plan.x0))
        if not Space(learner.domain, len(plan.x0)).contains(plan.x0):
            raise ValueError(f"x0 must be in the learner's domain {learner.domain}, got {plan.x0}: pass x0=")
    known = driver.has_expected(env, plan.x0)
    asked = "expected" in plan.record or (isinstance(plan.comparator, str) and plan.comparator == "expected")
    if asked and not known:
        raise ValueError(f"'expected' needs the expected losses, and {type(plan.env).__name__} gives none")
    mode = Mode(
        known and (asked or plan.env.expected_is_cheap),
        "decisions" in plan.record,
        "internals" in plan.record,
    )

    carry = driver.begin.eval_shape(player, env, mode, plan.x0, np.zeros((1, 2), np.uint32), plan.x0[None])
    recorded = driver.snapshot.eval_shape(player, env, mode, carry)
    each = sum(leaf.size for leaf in jax.tree.leaves(recorded)) - len(carry.sums)
    check_size(len(plan.seeds), len(plan.rounds), each)
    size = devices.block_size(len(plan.seeds), _bytes((carry.learner, carry.played)), _bytes(carry), pool)
    width = 32 if len(plan.rounds) <= 256 else 512
    return Layout(mode, size, max(1, min(width, 2**22 // (size * each))))


def run(runs: Sequence[tuple[Learner, Plan]], where: Any = None, show: bool | None = None) -> list[Result]:
    """Run each learner under its plan. Those that share a plan share the search for its comparators."""
    pool = devices.workers(where)
    layouts = []
    for learner, plan in runs:
        with jax.enable_x64(plan.x64):
            layouts.append(_layout(learner, plan, pool))
    total = sum(
        math.ceil(len(p.seeds) / n.size) * n.size * p.last for (_, p), n in zip(runs, layouts, strict=True)
    )
    known: dict[Plan, Best | None] = {}
    results = []
    with devices.progress_bar(total, show) as progress:
        for (learner, plan), layout in zip(runs, layouts, strict=True):
            if plan not in known:
                known[plan] = shared_best(plan)
            outcome = _run_one(learner, plan, layout, known[plan], pool, progress)
            if not is_adaptive(plan.env):
                known[plan] = outcome.best
            results.append(_result(learner, plan, outcome))
    return results


def _run_one(
    learner: Learner, plan: Plan, layout: Layout, known: Best | None, pool: Sequence[Any], progress: Progress
) -> Outcome:
    count = len(plan.seeds)
    with jax.enable_x64(plan.x64):
        placed = {device: jax.device_put(plan.cast((learner, plan.env)), device) for device in set(pool)}

    def work(first: int, device: Any) -> Outcome:
        # The last block repeats the last seed, so that all blocks share one program.
        index = np.minimum(np.arange(first, first + layout.size), count - 1)
        player, env = placed[device]
        block = Block(plan, env, plan.seeds[index], device, progress)
        with jax.enable_x64(plan.x64):
            best = block.best(player) if known is None else Best(*(leaf[index % len(leaf)] for leaf in known))
            return block.run(player, layout.mode, layout.width, best)

    outcomes = devices.run_all(work, range(0, count, layout.size), pool, progress)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outcomes)


def _result(learner: Learner, plan: Plan, outcome: Outcome) -> Result:
    seen, best = outcome.snapshots, outcome.best
    curves = dict(zip(("loss", "regret", "expected_regret"), seen["sums"], strict=False))
    measures = dict.fromkeys(MEASURES, Measure(np.array(np.nan), "unknown"))
    measures |= plan.env.measures(plan.rounds, seen["tracked"])
    curves |= {
        name: np.broadcast_to(np.asarray(m.values, float), curves["loss"].shape)
        for name, m in measures.items()
    }
    recorded = {f"internals/{name}": values for name, values in seen.get("internals", {}).items()}
    if "decisions" in seen:
        recorded["decisions"] = seen["decisions"]
    notes = []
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
        decision=outcome.played,
        status=outcome.status,
        comparator=best.points,
        limited=best.limited,
        curves=curves,
        accuracy={name: measure.kind for name, measure in measures.items()},
        recorded=recorded,
        notes=tuple(notes),
        config=plan.describe(learner) | {"queries": learner.queries},
    )
