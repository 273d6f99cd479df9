"""Running all the blocks of all the runs of one call, over every worker of every process."""

import concurrent.futures
import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from sea_jax.comparators.search import Best
from sea_jax.engine.schedule import devices, trees
from sea_jax.engine.schedule.blocks import Block, Outcome, Saver
from sea_jax.engine.schedule.hosts import Hosts
from sea_jax.engine.schedule.layout import Layout
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.schedule.replays import shared_best
from sea_jax.engine.scoring import Game
from sea_jax.engine.task import Task
from sea_jax.envs.base import is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.checkpoints import Checkpoints


class Run(NamedTuple):
    learner: Learner
    task: Task
    layout: Layout

    def members(self, first: int) -> np.ndarray:
        """A block's places among the seeds. The last block repeats the last seed, so that all share one program."""
        return np.minimum(np.arange(self.layout.size) + first, len(self.task.seeds) - 1)


def _name(index: int, first: int) -> str:
    """A block's, in a checkpoint folder."""
    return f"block-{index}-{first}"


class _Search:
    """The comparators of a task whose seeds each have their own, found once in the blocks of its first run."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.found: dict[int, Best] = {}
        self._locks: dict[int, threading.Lock] = {}

    def best(self, members: np.ndarray, block: Block) -> Best:
        size, parts = self.run.layout.size, []
        firsts = range(members[0] // size * size, members[-1] + 1, size)
        for first in firsts:
            with self._locks.setdefault(first, threading.Lock()):
                if first not in self.found:
                    seeds = self.run.task.seeds[self.run.members(first)]
                    self.found[first] = dataclasses.replace(block, seeds=seeds).search()
            parts.append(self.found[first])
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[members - firsts[0]], *parts)


@dataclasses.dataclass
class Workers:
    """What the runs of one call share. `pool` has a device for each thread."""

    runs: Sequence[Run]
    pool: Sequence[jax.Device]
    cluster: Hosts
    progress: Progress
    store: Checkpoints | None
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        self._shared: dict[Task, Best | None] = {}
        self._searches = {run.task: _Search(run) for run in reversed(self.runs)}
        self._outcomes: list[dict[int, Outcome]] = [{} for _ in self.runs]
        # Blocks start in order, so few runs are under way at once, and the data of the others can go.
        self._placed = functools.lru_cache(2 * len(self.pool))(self._place)

    def run(self) -> list[Outcome]:
        own = [(index, first) for index, run in enumerate(self.runs) for first in self._firsts(run)]
        self.progress.total = sum(
            self._counted(index, first) * self.runs[index].task.last for index, first in own
        )
        compilers = concurrent.futures.ThreadPoolExecutor(
            devices.cores(), thread_name_prefix="sea_jax"
        )
        try:
            # Side by side, and during the search for comparators. A block meets any failure again, and raises it.
            for index in {
                self.runs[i].layout.program: i for i, _ in own if not self._has_begun(i)
            }.values():
                compilers.submit(self._compile, self.runs[index])
            self._shared = {
                task: shared_best(task) for task in dict.fromkeys(run.task for run in self.runs)
            }
            devices.run_all(
                [functools.partial(self._run_block, *job) for job in own], self.pool, self.progress
            )
        finally:
            compilers.shutdown(cancel_futures=True)
            self._placed.cache_clear()
        return [self._gathered(index) for index in range(len(self.runs))]

    def _firsts(self, run: Run) -> range:
        """The place among the seeds at which each of this process's blocks begins."""
        return range(0, len(run.task.seeds), run.layout.size)[
            self.cluster.rank :: self.cluster.count
        ]

    def _counted(self, index: int, first: int) -> int:
        return min(self.runs[index].layout.size, len(self.runs[index].task.seeds) - first)

    def _has_begun(self, index: int) -> bool:
        """If so it may have finished, and then needs no program."""
        return self.store is not None and self.store.holds(
            _name(index, self._firsts(self.runs[index])[0])
        )

    def _compile(self, run: Run) -> None:
        program = run.layout.program
        with run.task.settings():
            program.compiled(program.forms.first, self.pool[0], self.progress)

    def _place(self, index: int, device: jax.Device) -> tuple[Learner, Game]:
        learner, task, _ = self.runs[index]
        return jax.device_put((task.cast(learner), task.game), device)

    def _run_block(self, index: int, first: int, device: jax.Device) -> None:
        run = self.runs[index]
        task, members, search = run.task, run.members(first), self._searches[run.task]
        saver = (
            Saver(self.store, _name(index, first), self.checkpoint_seconds) if self.store else None
        )
        with task.settings():
            block = Block(
                task, *self._placed(index, device), task.seeds[members], device, self.progress
            )
            best: Callable[[], Best] = functools.partial(search.best, members, block)
            if (known := self._shared[task]) is not None:
                best = functools.partial(
                    jax.tree.map, lambda leaf: leaf.repeat(len(members), axis=0), known
                )
            elif is_adaptive(task.env):
                best = block.search
            outcome = self._outcomes[index][first] = block.run(
                run.layout, best, saver, self._counted(index, first)
            )
        if search.run is run:
            search.found.setdefault(first, outcome.best)  # if they came from a checkpoint

    def _gathered(self, index: int) -> Outcome:
        (_, task, layout), outcomes = self.runs[index], self._outcomes[index]
        self._outcomes[index], firsts = {}, range(0, len(task.seeds), layout.size)
        if self.cluster.count > 1:
            sent = {
                name: a
                for first, o in outcomes.items()
                for name, a in trees.to_arrays(str(first), o).items()
            }
            received = {
                name: a
                for _, arrays in self.cluster.exchange({}, sent)
                for name, a in arrays.items()
            }
            like = Outcome.like(task, layout, task.last)
            outcomes = {first: trees.from_arrays(str(first), received, like) for first in firsts}
        parts = (outcomes[first] for first in firsts)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(task.seeds)], *parts)
