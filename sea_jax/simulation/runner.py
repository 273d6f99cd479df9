"""Running learners under a plan, and gathering the blocks into results."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from sea_jax.envs.base import is_adaptive
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.base import Algorithm, Learner
from sea_jax.results.result import Result
from sea_jax.simulation import bounds, driver
from sea_jax.simulation.blocks import Block, Outcome, shared_best
from sea_jax.simulation.comparators import Best
from sea_jax.simulation.devices import Progress, block_size, progress_bar, run_all, workers
from sea_jax.simulation.driver import Mode
from sea_jax.simulation.plan import Plan, check_size
from sea_jax.simulation.report import to_result
from sea_jax.simulation.search import Space

Key = TypeVar("Key")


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
    env, player = plan.cast(plan.env), plan.cast(bounds.audited(learner, plan))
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
        "internals" in plan.record or isinstance(player, bounds.Audited),
    )

    carry = driver.begin.eval_shape(player, env, mode, plan.x0, np.zeros((1, 2), np.uint32), plan.x0[None])
    recorded = driver.snapshot.eval_shape(player, env, mode, carry)
    each = sum(leaf.size for leaf in jax.tree.leaves(recorded)) - len(carry.sums)
    check_size(len(plan.seeds), len(plan.rounds), each)
    size = block_size(len(plan.seeds), _bytes((carry.learner, carry.played)), _bytes(carry), pool)
    width = 32 if len(plan.rounds) <= 256 else 512
    return Layout(mode, size, max(1, min(width, 2**22 // (size * each))))


def run(
    runs: Mapping[Key, tuple[Learner, Plan]], devices: Any = None, progress: bool | None = None
) -> dict[Key, Result]:
    """Run each learner under its plan. Those that share a plan share the search for its comparators."""
    pool = workers(devices)
    layouts, total = {}, 0
    for key, (learner, plan) in runs.items():
        with jax.enable_x64(plan.x64):
            layouts[key] = layout = _layout(learner, plan, pool)
        total += math.ceil(len(plan.seeds) / layout.size) * layout.size * plan.last
    known: dict[Plan, Best | None] = {}
    results = {}
    with progress_bar(total, progress) as bar:
        for key, (learner, plan) in runs.items():
            if plan not in known:
                known[plan] = shared_best(plan)
            outcome = _run_one(bounds.audited(learner, plan), plan, layouts[key], known[plan], pool, bar)
            if not is_adaptive(plan.env):
                known[plan] = outcome.best
            results[key] = to_result(learner, plan, outcome)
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

    outcomes = run_all(work, range(0, count, layout.size), pool, progress)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outcomes)
