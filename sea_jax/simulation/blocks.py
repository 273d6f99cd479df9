"""One block of seeds, from finding its comparators to its last round."""

import dataclasses
import functools
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from sea_jax.envs.base import is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.simulation import comparators, driver, tallies, trees
from sea_jax.simulation.comparators import Best
from sea_jax.simulation.devices import Progress
from sea_jax.simulation.driver import Carry, Mode
from sea_jax.simulation.layout import Layout
from sea_jax.simulation.plan import Plan
from sea_jax.supervised import Examples

_SECONDS = 0.2  # a compiled call should return this often, for the progress bar and Ctrl-C


@functools.cache
def _lock(program: str) -> threading.Lock:
    return threading.Lock()


class Outcome(NamedTuple):
    """What a block found. Every leaf has a leading axis of seeds; snapshots have checkpoints next."""

    best: Best
    played: np.ndarray
    status: np.ndarray
    snapshots: dict[str, Any]

    @classmethod
    def like(cls, plan: Plan, layout: Layout) -> "Outcome":
        """One with the right structure and dtypes."""
        return cls(comparators.given(np.zeros((0, 0))), plan.x0, np.zeros(0, np.int32), layout.snapshot)


class Saver:
    """When and where one block saves itself."""

    def __init__(self, store: Checkpoints, name: str, seconds: float) -> None:
        self.store, self.name, self._seconds = store, name, seconds
        self._due = time.monotonic()  # at once, to keep the comparator

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, done: int, arrays: dict[str, Any]) -> None:
        self.store.save(self.name, done, arrays)
        self._due = time.monotonic() + self._seconds


class Stretch(NamedTuple):
    """Where a pass stands after one compiled call, and the snapshots that it added."""

    done: int
    carry: Carry
    snapshots: dict[str, Any]
    status: Any


@dataclasses.dataclass
class Block:
    """Seeds that run together on one device. `env` is the plan's, already on that device."""

    plan: Plan
    env: Any
    seeds: np.ndarray
    device: Any
    progress: Progress

    def _compiling(self, learner: Learner | None, mode: Mode) -> threading.Lock:
        """Held so that threads share the compilation of a program, and do not each repeat it."""
        return _lock(f"{type(learner)} {type(self.env)} {mode}")

    def begin(self, learner: Learner | None, mode: Mode, points: np.ndarray) -> Carry:
        words = np.stack([self.seeds >> 32, self.seeds & 0xFFFFFFFF], axis=1).astype(np.uint32)
        inputs = jax.device_put((self.plan.x0, words, points.astype(self.plan.x0.dtype)), self.device)
        with self._compiling(learner, mode):
            return driver.begin(learner, self.env, mode, *inputs)

    def stretches(
        self, learner: Learner | None, mode: Mode, carry: Carry, marks: np.ndarray, width: int, done: int = 0
    ) -> Iterator[Stretch]:
        """Run to the last of `marks`, in calls of about `_SECONDS` that pass at most `width` of them."""
        with self._compiling(learner, mode):
            advance = functools.partial(driver.compiled_advance(), learner, self.env, mode)
            carry = advance(carry, np.int32(done), np.full(width, done, np.int32))[0]
        pace = 4
        while done < marks[-1]:
            ahead = marks[np.searchsorted(marks, done, "right") :][:width]
            until = min(done + pace, int(ahead[-1]))
            ahead = ahead[ahead <= until]
            stops = np.r_[ahead, np.full(width - len(ahead), until)].astype(np.int32)
            began = time.perf_counter()
            carry, seen, status = jax.block_until_ready(advance(carry, np.int32(done), stops))
            spent = time.perf_counter() - began
            pace = max(1, min(64 * pace, int((until - done) * _SECONDS / spent)))
            done = until
            yield Stretch(done, carry, _first(seen, len(ahead)), status)
            self.progress.add(0)

    def warm(self, learner: Learner, layout: Layout) -> None:
        """Compile the run, with no rounds."""
        carry = self.begin(learner, layout.mode, np.zeros((len(self.seeds), self.plan.env.dim)))
        next(self.stretches(learner, layout.mode, carry, np.zeros(1), layout.width(self.plan)), None)

    def _tally(self, learner: Learner | None, points: np.ndarray) -> Any:
        mode = Mode(tally=str(self.plan.comparator))
        carry = self.begin(learner, mode, points)
        for stretch in self.stretches(learner, mode, carry, self.plan.rounds[-1:], 1):
            carry = stretch.carry
        return carry.tally

    def best(self, learner: Learner) -> Best:
        """Each seed's comparator. Only an adaptive adversary needs the learner to replay its stream."""
        plan = self.plan
        player = learner if is_adaptive(plan.env) else None
        tally = self._tally(player, np.zeros((len(self.seeds), plan.env.dim)))

        def replay(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return tallies.mean(self._tally(player, points), plan.last)

        with np.errstate(all="ignore"):  # a NaN comparator shows in the status
            if isinstance(tally, tallies.Coefficients):
                return comparators.for_average(tallies.mean(tally.sums, plan.last), plan.space, plan.radius)
            if isinstance(tally, tallies.Counts):
                shares = tally.shares(plan.last)
                return comparators.for_rows(plan.env, shares, plan.space, plan.radius, lambda: self.progress.add(0))
            eps = float(np.finfo(plan.x0.dtype).eps)
            return comparators.by_oracle(replay, len(self.seeds), eps, plan.space, plan.radius)

    def run(self, learner: Learner, layout: Layout, best: Best | None, saver: Saver | None) -> Outcome:
        """Run to the end, from the latest checkpoint if there is one."""
        plan, saved = self.plan, saver and saver.store.latest(saver.name)
        done, seen, status = 0, [], np.zeros(len(self.seeds), np.int32)
        if saved:
            done, old = saved[0]["done"], trees.from_arrays("outcome", saved[1], Outcome.like(plan, layout))
            self.progress.add(done * len(self.seeds))
            if done == plan.last:
                return old
            best, seen = old.best, [old.snapshots]
        best = best or self.best(learner)
        carry = self.begin(learner, layout.mode, best.points)
        if saved:
            carry = jax.device_put(trees.from_arrays("carry", saved[1], carry), self.device)

        def outcome() -> Outcome:
            seen[:] = [jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *seen)]
            return Outcome(best, np.array(carry.played), np.array(status), seen[0])

        for stretch in self.stretches(learner, layout.mode, carry, plan.rounds, layout.width(plan), done):
            self.progress.add((stretch.done - done) * len(self.seeds))
            if not seen or stretch.snapshots["sums"][0].value.size:
                seen.append(stretch.snapshots)
            done, carry, _, status = stretch
            if saver and (done == plan.last or saver.is_due()):
                # A finished block needs no state, so a later release can open it whatever has changed.
                state = trees.to_arrays("carry", carry) if done < plan.last else {}
                saver.save(done, trees.to_arrays("outcome", outcome()) | state)
        return outcome()


def _first(snapshots: Any, count: int) -> Any:
    return jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[:count].swapaxes(0, 1)), snapshots)


def shared_best(plan: Plan) -> Best | None:
    """The comparator, with a leading axis of 1, if it is the same for all seeds and needs no drawing."""
    if not isinstance(plan.comparator, str):
        return comparators.given(plan.comparator[None])
    average: Any = plan.env.average(plan.last, plan.comparator == "expected")
    if average is None:
        return None
    with np.errstate(all="ignore"):
        if isinstance(average, Examples):
            return comparators.for_rows(plan.env, np.asarray(average.weights)[None], plan.space, plan.radius)
        batch = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], average)
        return comparators.for_average(batch, plan.space, plan.radius)
