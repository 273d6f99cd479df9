"""One block of seeds, from finding its comparators to its last round."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from sea_jax.comparators import best as comparators
from sea_jax.comparators.best import Best
from sea_jax.comparators.tallies import Tally
from sea_jax.engine import programs, trees
from sea_jax.engine.driver import Carry, Mode, Snapshot
from sea_jax.engine.layout import Layout, call_sizes
from sea_jax.engine.loops import Advanced
from sea_jax.engine.programs import Program
from sea_jax.engine.progress import Progress
from sea_jax.engine.stretches import Stretches, joined
from sea_jax.engine.task import Task
from sea_jax.envs.base import Environment, is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.archive import Arrays
from sea_jax.results.checkpoints import Checkpoints


class Outcome(NamedTuple):
    """What a block found. Every leaf has a leading axis of seeds; snapshots have checkpoints next."""

    best: Best
    played: np.ndarray
    status: np.ndarray
    snapshots: Snapshot

    @classmethod
    def like(cls, task: Task, layout: Layout, done: int) -> "Outcome":
        """One with the shapes and dtypes that it has after `done` rounds."""

        def zeros(dtype: DTypeLike, *shape: int) -> np.ndarray:
            return np.broadcast_to(np.zeros((), dtype), (layout.size, *shape))

        passed, dim = int(np.sum(task.rounds <= done)), len(task.x0)
        snapshots = jax.tree.map(lambda leaf: zeros(leaf.dtype, passed, *leaf.shape), layout.snapshot)
        return cls(comparators.given(zeros(float, dim)), zeros(task.x0.dtype, dim), zeros(np.int32), snapshots)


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
    env: Environment
    seeds: np.ndarray
    device: jax.Device
    progress: Progress

    def _begin(self, program: Program, learner: Learner | None, points: np.ndarray) -> Carry:
        words = np.stack([self.seeds >> 32, self.seeds & 0xFFFFFFFF], axis=1).astype(np.uint32)
        begin = program.compiled(None, self.device, self.progress)
        return begin(learner, self.env, self.task.x0, words, points.astype(self.task.x0.dtype))

    def search(self) -> Best:
        """Each seed's comparator. Only an adaptive adversary needs the learner to replay its stream."""
        task, marks = self.task, self.task.rounds[-1:]
        player = self.learner if is_adaptive(task.env) else None
        sizes = call_sizes(marks, len(self.seeds), 0, self.device)
        program = programs.pass_for(player, self.env, Mode(tally=str(task.comparator)), task.x0).program(sizes)
        stretches = Stretches(program, player, self.env, self.device, marks, self.progress)

        def replay(points: np.ndarray) -> Tally:
            for stretch in stretches.run(self._begin(program, player, points), 0):
                tally = stretch.end.carry.tally
            assert tally is not None
            return tally

        return comparators.drawn(task.env, task.last, task.space, len(self.seeds), replay, self.progress.check)

    def _restore(self, layout: Layout, done: int, arrays: Arrays) -> _Resumed:
        outcome = trees.from_arrays("outcome", arrays, Outcome.like(self.task, layout, done))
        if done == self.task.last:
            return _Resumed(done, outcome, None)
        carry = trees.from_arrays("carry", arrays, layout.program.carry)
        return _Resumed(done, outcome, jax.device_put(carry, self.device))

    def run(self, layout: Layout, find: Callable[[], Best], saver: Saver | None, counted: int) -> Outcome:
        """Run to the end, from the latest checkpoint if there is one. `counted` of the seeds are not padding."""
        task, program = self.task, layout.program
        resumed = saver.store.latest(saver.name, functools.partial(self._restore, layout)) if saver else None
        if resumed is None:
            best = find()
            done, carry, seen = 0, self._begin(program, self.learner, best.points), []
        else:
            self.progress.add(resumed=resumed.done * counted)
            if resumed.carry is None:
                return resumed.outcome
            done, carry, seen, best = resumed.done, resumed.carry, [resumed.outcome.snapshots], resumed.outcome.best

        def outcome(latest: Advanced) -> Outcome:
            seen[:] = [joined(seen)]
            return Outcome(best, np.array(latest.carry.played), np.array(latest.status), seen[0])

        stretches = Stretches(program, self.learner, self.env, self.device, task.rounds, self.progress)
        for stretch in stretches.run(carry, done):
            self.progress.add((stretch.done - done) * counted)
            done = stretch.done
            seen += stretch.snapshots
            if saver and (done == task.last or saver.is_due()):
                # A finished block needs no state, so a later release can open it whatever has changed.
                state = trees.to_arrays("carry", stretch.end.carry) if done < task.last else {}
                saver.save(done, trees.to_arrays("outcome", outcome(stretch.end)) | state)
        return outcome(stretch.end)


def shared_best(task: Task) -> Best | None:
    """The comparator, with a leading axis of 1, if it is the same for all seeds and needs no drawing."""
    if not isinstance(task.comparator, str):
        return comparators.given(task.comparator[None])
    return comparators.shared(task.env, task.last, task.against_expected, task.space)
