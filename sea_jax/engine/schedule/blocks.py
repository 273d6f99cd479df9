"""One block of seeds, from finding its comparators to its last round."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from sea_jax._compat.migrations import migrates
from sea_jax.comparators import tallies
from sea_jax.comparators.search import Best, Prefixes
from sea_jax.engine import programs, sparse_round
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.loops import Advanced
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule import replays, trees
from sea_jax.engine.schedule.chunks import Stretches, joined
from sea_jax.engine.schedule.layout import Layout, call_sizes
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.scoring import Game, scored
from sea_jax.engine.task import Task
from sea_jax.envs.base import is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.archive import Arrays
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.status import Status


@migrates(added={"idle": np.nan, "outside": -1})
class Outcome(NamedTuple):
    """What a block found. Every leaf has a leading axis of seeds; snapshots have checkpoints next."""

    best: Best
    played: np.ndarray
    status: np.ndarray
    snapshots: Snapshot
    idle: np.ndarray  # these two are from `Checks`
    outside: np.ndarray

    @classmethod
    def like(cls, task: Task, layout: Layout, done: int) -> "Outcome":
        """One with the shapes and dtypes that it has after `done` rounds."""

        def zeros(dtype: DTypeLike, *shape: int) -> np.ndarray:
            return np.broadcast_to(np.zeros((), dtype), (layout.size, *shape))

        passed, dim = int(np.sum(task.rounds <= done)), len(task.x0)
        snapshots = jax.tree.map(
            lambda leaf: zeros(leaf.dtype, passed, *leaf.shape), layout.snapshot
        )
        best = Best(zeros(float, dim), zeros(bool), zeros(float))
        if task.against == "prefix":
            lead, with_expected = (
                zeros(float, len(task.rounds)),
                "expected" in layout.program.one.mode.record,
            )
            points = zeros(float, len(task.rounds), dim)
            best = best._replace(prefixes=Prefixes(points, lead, lead if with_expected else None))
        return cls(
            best,
            zeros(task.x0.dtype, dim),
            zeros(np.int32),
            snapshots,
            zeros(float),
            zeros(np.int32),
        )


class Saver:
    """When and where one block saves itself."""

    def __init__(self, store: Checkpoints, name: str, seconds: float) -> None:
        self.store, self.name, self._seconds = store, name, seconds
        self._due = time.monotonic()  # at once, to keep the comparator

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, done: int, arrays: Arrays) -> None:
        self.store.save(self.name, done, arrays)
        self._due = time.monotonic() + self._seconds


class _Resumed(NamedTuple):
    done: int
    outcome: Outcome
    carry: Carry | None  # None once the block has finished


@dataclasses.dataclass
class Block:
    """Seeds that run together on one device. The learner and `env` are already on that device."""

    task: Task
    learner: Learner
    env: Game
    seeds: np.ndarray
    device: jax.Device
    progress: Progress

    def _begin(
        self, program: Program, learner: Learner | None, env: Game, points: np.ndarray
    ) -> Carry:
        words = np.stack([self.seeds >> 32, self.seeds & 0xFFFFFFFF], axis=1).astype(np.uint32)
        begin = program.compiled(None, self.device, self.progress)
        return begin(learner, env, self.task.x0, words, points.astype(self.task.x0.dtype))

    def search(self) -> Best:
        """Each seed's comparator. Only an adaptive adversary needs the learner to replay its stream."""
        task, marks = self.task, self.task.rounds[-1:]
        player, env = self.learner if is_adaptive(task.env) else None, scored(self.env).env
        sizes = call_sizes(marks, len(self.seeds), 0, self.device)

        def replay(expected: bool) -> replays.Replay:
            mode = Mode(tally="expected" if expected else "hindsight", is_plain=task.is_plain)
            program = programs.pass_for(player, env, mode, task.x0).program(sizes)
            stretches = Stretches(program, player, env, self.device, marks, self.progress)
            return replays.Replay(stretches, functools.partial(self._begin, program, player, env))

        return replays.search(task, replay)

    def _restore(self, layout: Layout, done: int, arrays: Arrays) -> _Resumed:
        outcome = trees.from_arrays("outcome", arrays, Outcome.like(self.task, layout, done))
        if done == self.task.last:
            return _Resumed(done, outcome, None)
        carry = trees.from_arrays("carry", arrays, layout.program.carry)
        return _Resumed(done, outcome, jax.device_put(carry, self.device))

    def run(
        self, layout: Layout, find: Callable[[], Best], saver: Saver | None, counted: int
    ) -> Outcome:
        """Run to the end, from the latest checkpoint if there is one. `counted` of the seeds are not padding."""
        task, program = self.task, layout.program
        resumed = (
            saver.store.latest(saver.name, functools.partial(self._restore, layout))
            if saver
            else None
        )
        if resumed is None:
            best = find()
            done, carry, seen = 0, self._begin(program, self.learner, self.env, best.points), []
        else:
            self.progress.add(resumed=resumed.done * counted)
            best = _with_gap(resumed.outcome.best, find)
            if resumed.carry is None:
                return resumed.outcome._replace(best=best)
            done, carry, seen = resumed.done, resumed.carry, [resumed.outcome.snapshots]

        def outcome(latest: Advanced) -> Outcome:
            seen[:] = [joined(seen)]
            checks = latest.carry.checks
            assert checks is not None
            idle, outside = tallies.mean(checks.idle, 1), np.array(checks.outside)
            played = sparse_round.last_played(self.learner, latest.carry)
            status = np.array(latest.status) | Status.NON_FINITE.where(
                ~np.isfinite(played).all(axis=1)
            )  # type: ignore[arg-type]
            return Outcome(best, played, status, seen[0], idle, outside)

        stretches = Stretches(
            program, self.learner, self.env, self.device, task.rounds, self.progress
        )
        for stretch in stretches.run(carry, done, task.last):
            self.progress.add((stretch.done - done) * counted)
            done = stretch.done
            seen += stretch.snapshots
            if saver and (done == task.last or saver.is_due()):
                # A finished block needs no state, so a later release can open it whatever has changed.
                state = trees.to_arrays("carry", stretch.end.carry) if done < task.last else {}
                saver.save(done, trees.to_arrays("outcome", outcome(stretch.end)) | state)
        return outcome(stretch.end)


def _with_gap(saved: Best, find: Callable[[], Best]) -> Best:
    """The first release saved no gap. Today's holds for its point if today's search ends there too."""
    if not np.isnan(saved.gap).any():
        return saved
    found = find()
    same = np.isclose(found.points, saved.points, rtol=1e-5, atol=0).all(axis=1)
    return saved._replace(gap=np.where(same, found.gap, np.inf))
