"""One block of seeds, from finding its comparators to its last round.

`workers` makes a `Block` on a worker thread. `Block.search` finds its seeds' comparators, and
`Block.run` plays its rounds, saves checkpoint files on the way, and returns an `Outcome`.
"""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from sea_jax._compat.migrations import migrates
from sea_jax.comparators import prefix, tallies
from sea_jax.comparators.search import Best, Prefixes
from sea_jax.engine import forms, kept_losses, programs, sparse_round
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.loops import Advanced
from sea_jax.engine.programs import Pass, Program
from sea_jax.engine.schedule import compiling, devices, replays, reruns, trees
from sea_jax.engine.schedule.chunks import BlockLoop, join_snapshots
from sea_jax.engine.schedule.layout import Layout, call_sizes
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.scoring import Game, scored
from sea_jax.engine.task import Task
from sea_jax.envs.base import Environment, is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.archive import Arrays
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.status import Status


@migrates(added={"idle": np.nan, "outside": -1})
class Outcome(NamedTuple):
    """What a block has found so far, on the host. Every leaf has a leading axis of seeds.

    Attributes:
        best: The comparators.
        played: The last point played, of shape (seeds, d).
        status: The `Status` flags.
        snapshots: Those of the checkpoints so far, which are their second axis.
        idle: The total loss of staying at the start, from `Checks`.
        outside: The number of rounds played outside the domain, from `Checks`.
    """

    best: Best
    played: np.ndarray
    status: np.ndarray
    snapshots: Snapshot
    idle: np.ndarray
    outside: np.ndarray

    @classmethod
    def like(cls, task: Task, layout: Layout, rounds_done: int) -> "Outcome":
        """One of zeros, with the shapes and dtypes that a block's has after so many rounds."""
        dim = len(task.x0)
        checkpoints_done = int(np.sum(task.rounds <= rounds_done))

        def zeros(dtype: DTypeLike, *shape: int) -> np.ndarray:
            return np.broadcast_to(np.zeros((), dtype), (layout.block_size, *shape))

        def zeros_at_checkpoints(leaf: jax.ShapeDtypeStruct) -> np.ndarray:
            return zeros(leaf.dtype, checkpoints_done, *leaf.shape)

        best = Best(points=zeros(float, dim), limited=zeros(bool), gap=zeros(float))
        if task.comparator_kind == "prefix":
            lead = zeros(float, len(task.rounds))
            has_expected = "expected" in layout.program.one_seed.mode.record
            prefixes = Prefixes(
                points=zeros(float, len(task.rounds), dim),
                lead=lead,
                expected_lead=lead if has_expected else None,
            )
            best = best._replace(prefixes=prefixes)
        return cls(
            best=best,
            played=zeros(task.x0.dtype, dim),
            status=zeros(np.int32),
            snapshots=jax.tree.map(zeros_at_checkpoints, layout.snapshot_shapes),
            idle=zeros(float),
            outside=zeros(np.int32),
        )


class Saver:
    """When and where one block saves itself: every so many `seconds`, under its `name`."""

    def __init__(self, store: Checkpoints, name: str, seconds: float) -> None:
        self.store = store
        self.name = name
        self._seconds = seconds
        self._due_at = time.monotonic()  # at once, to keep the comparator

    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def save(self, rounds_done: int, arrays: Arrays) -> None:
        self.store.save(self.name, rounds_done, arrays)
        self._due_at = time.monotonic() + self._seconds


class _Saved(NamedTuple):
    """What a block's checkpoint file holds."""

    rounds_done: int
    outcome: Outcome
    carry: Carry | None  # None once the block has finished


@dataclasses.dataclass
class Block:
    """Seeds that run together on one device. The learner and the game are already on it."""

    task: Task
    layout: Layout
    learner: Learner
    game: Game
    seeds: np.ndarray
    device: jax.Device
    progress: Progress
    env_states: np.ndarray | None = None  # as in `workers.Run`

    def search(self) -> Best:
        """Find each seed's comparator, by passes over its stream."""
        expected = self.task.comparator_kind == "expected"
        evaluator = None
        if not self._has_own_tally(expected):
            evaluator = self._evaluator(self._tally_pass(expected))
        seeds_that_fit = evaluator.seeds_that_fit(self.task.last_round) if evaluator else 0
        if 0 < seeds_that_fit < len(self.seeds):
            return self._search_in_batches(devices.power_of_two_at_most(seeds_that_fit))
        return replays.search(self.task, self._stream)

    def _search_in_batches(self, batch_size: int) -> Best:
        """Search for so many seeds at a time, whose draws can all be kept."""
        parts = []
        for first in range(0, len(self.seeds), batch_size):
            positions = np.minimum(first + np.arange(batch_size), len(self.seeds) - 1)
            parts.append(dataclasses.replace(self, seeds=self.seeds[positions]).search())
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(self.seeds)], *parts)

    def _has_own_tally(self, expected: bool) -> bool:
        """Whether the learner's own program gives the tally of the expected or the drawn losses."""
        return not expected and self.layout.program.one_seed.can_stand_for_a_tally

    @property
    def _replayed(self) -> tuple[Learner | None, Environment]:
        """What a search plays. Only an adaptive adversary's stream needs the learner."""
        learner = self.learner if is_adaptive(self.task.env) else None
        return learner, scored(self.game).env

    def _tally_pass(self, expected: bool) -> Pass:
        """The pass that tallies the expected losses, or the drawn ones."""
        mode = Mode(tally="expected" if expected else "hindsight", is_plain=self.task.is_plain)
        return programs.pass_for(*self._replayed, mode, self.task.x0)

    def _evaluator(self, one_seed: Pass) -> kept_losses.Evaluator | None:
        if forms.is_accelerator(self.device):
            return None  # the draws would go through the host
        return kept_losses.evaluator_for(one_seed)

    def _stream(self, expected: bool) -> prefix.Stream:
        """The seeds' mean losses: from draws that are kept if they fit, or else from replays."""
        task = self.task
        if self._has_own_tally(expected):
            played = (self.learner, self.game)
            loop, first_carry = self._search_loop(self.layout.program, played, task.rounds[-1:])
            return replays.Replay(loop, first_carry).stream(task)

        seeds = len(self.seeds)
        one_seed = self._tally_pass(expected)
        sizes = call_sizes(task, seeds, snapshot_size=0, device=self.device)
        evaluator = self._evaluator(one_seed)
        if evaluator is None or evaluator.seeds_that_fit(task.last_round) < seeds:
            program = one_seed.program(sizes)
            loop, first_carry = self._search_loop(program, self._replayed, task.rounds[-1:])
            return replays.Replay(loop, first_carry).stream(task)

        sizes = sizes._replace(snapshots_per_call=evaluator.tile_length(seeds, task.last_round))
        every_round = np.arange(1, task.last_round + 1)
        program = evaluator.keeping_pass.program(sizes)
        loop, first_carry = self._search_loop(program, self._replayed, every_round)
        return replays.kept_stream(evaluator, loop, first_carry)

    def _search_loop(
        self, program: Program, played: tuple[Learner | None, Game], checkpoints: np.ndarray
    ) -> tuple[BlockLoop, Callable[[np.ndarray], Carry]]:
        """A search's loop, and the function that makes its first carry."""
        loop = BlockLoop(program, *played, self.device, checkpoints, self.progress)
        return loop, functools.partial(self._first_carry, program, *played)

    def _first_carry(
        self, program: Program, learner: Learner | None, game: Game, comparators: np.ndarray
    ) -> Carry:
        """The block's carry before round 1. `comparators` has shape (seeds, d)."""
        high_bits = self.seeds >> 32
        low_bits = self.seeds & 0xFFFFFFFF
        seeds = np.stack([high_bits, low_bits], axis=1).astype(np.uint32)
        x0 = self.task.x0
        begin = compiling.compiled(program, None, self.device, self.progress)
        carry = begin(learner, game, x0, seeds, comparators.astype(x0.dtype))
        if self.env_states is None:
            return carry
        return carry._replace(env=jax.device_put(self.env_states, self.device))

    def run(self, find_best: Callable[[], Best], saver: Saver | None, real_seeds: int) -> Outcome:
        """Play to the last round, from the latest checkpoint file if there is one.

        Args:
            find_best: Gives the seeds' comparators. A resumed block has them saved.
            saver: None if the run is not saved.
            real_seeds: How many of the seeds are not padding, for the progress bar.
        """
        task = self.task
        program = self.layout.program
        saved = None
        if saver is not None:
            saved = saver.store.latest(saver.name, self._restore)

        if saved is None:
            best = find_best()
            rounds_done = 0
            carry = self._first_carry(program, self.learner, self.game, best.points)
            snapshots = []
        else:
            self.progress.add(resumed=saved.rounds_done * real_seeds)
            best = _with_gap(saved.outcome.best, find_best)
            if saved.carry is None:
                return saved.outcome._replace(best=best)
            rounds_done = saved.rounds_done
            carry = saved.carry
            snapshots = [saved.outcome.snapshots]

        loop = BlockLoop(program, self.learner, self.game, self.device, task.rounds, self.progress)
        for played in reruns.play_rounds(loop, carry, rounds_done, task.last_round):
            self.progress.add((played.rounds_done - rounds_done) * real_seeds)
            rounds_done = played.rounds_done
            snapshots += played.snapshots
            if saver is not None and (rounds_done == task.last_round or saver.is_due()):
                outcome = self._outcome(best, played.end, snapshots)
                snapshots = [outcome.snapshots]  # so that the pieces are joined only once
                self._save(saver, rounds_done, outcome, played.end.carry)
        return self._outcome(best, played.end, snapshots)

    def _outcome(self, best: Best, end: Advanced, snapshots: list[Snapshot]) -> Outcome:
        """The outcome so far, from the loop's last call and all the pieces of the snapshots."""
        checks = end.carry.checks
        assert checks is not None
        played = sparse_round.last_played(self.learner, end.carry)
        is_finite = np.isfinite(played).all(axis=1)
        non_finite = Status.NON_FINITE.where(~is_finite)  # type: ignore[arg-type]
        return Outcome(
            best=best,
            played=played,
            status=np.array(end.status) | non_finite,
            snapshots=join_snapshots(snapshots),
            idle=tallies.mean(checks.idle, 1),  # the sum itself, in float64
            outside=np.array(checks.outside),
        )

    def _save(self, saver: Saver, rounds_done: int, outcome: Outcome, carry: Carry) -> None:
        arrays = trees.to_arrays("outcome", outcome)
        # A finished block saves no carry, so a later release can open it whatever has changed.
        if rounds_done < self.task.last_round:
            arrays |= trees.to_arrays("carry", carry._replace(tally=None))
        saver.save(rounds_done, arrays)

    def _restore(self, rounds_done: int, arrays: Arrays) -> _Saved:
        """Undo `_save`."""
        like = Outcome.like(self.task, self.layout, rounds_done)
        outcome = trees.from_arrays("outcome", arrays, like)
        if rounds_done == self.task.last_round:
            return _Saved(rounds_done, outcome, carry=None)
        # Any tally has served its purpose by now, so it is not saved, and starts again from 0.
        shapes = self.layout.program.carry
        carry = trees.from_arrays("carry", arrays, shapes._replace(tally=None))
        tally = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes.tally)
        carry = carry._replace(tally=tally)
        return _Saved(rounds_done, outcome, carry=jax.device_put(carry, self.device))


def _with_gap(saved: Best, find_best: Callable[[], Best]) -> Best:
    """Fill in the gap of comparators from the first release, which saved none.

    A new search's gap holds for a saved point if the search ends at that point too.
    """
    if not np.isnan(saved.gap).any():
        return saved
    found = find_best()
    is_same_point = np.isclose(found.points, saved.points, rtol=1e-5, atol=0).all(axis=1)
    return saved._replace(gap=np.where(is_same_point, found.gap, np.inf))
