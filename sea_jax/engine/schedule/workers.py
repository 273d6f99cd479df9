"""Running all the blocks of all the runs of one call, over every worker of every process.

The entry point is `Workers.run`, which `simulation/runner.py` calls once the runs are laid out.
A block is known by its run and by its `offset`, the position of its first seed in `task.seeds`.
"""

import concurrent.futures
import dataclasses
import functools
import threading
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from sea_jax.comparators.search import Best
from sea_jax.engine.forms import Form
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule import blas, compiling, devices, trees
from sea_jax.engine.schedule.blocks import Block, Outcome, Saver
from sea_jax.engine.schedule.hosts import Hosts
from sea_jax.engine.schedule.layout import Layout
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.schedule.replays import shared_best
from sea_jax.engine.scoring import Game
from sea_jax.engine.task import Task
from sea_jax.envs.base import is_adaptive
from sea_jax.learners.base import Learner
from sea_jax.results.archive import Arrays
from sea_jax.results.checkpoints import Checkpoints


class Frozen(NamedTuple):
    """All the numbers that a run needs, in its dtype, as they were at some earlier time."""

    learner: Learner
    game: Game
    best: Best  # of all its seeds


class Run(NamedTuple):
    """One learner on one task. Several runs may share a task.

    Attributes:
        frozen: If it is given, the learner and the environment themselves are not read.
        repeats: For a second pass, the index of the run that it plays again.
        env_states: If given, each seed's first state of the environment, in place of its own.
    """

    learner: Learner
    task: Task
    layout: Layout
    frozen: Frozen | None = None
    repeats: int | None = None
    env_states: np.ndarray | None = None

    def block_offsets(self) -> range:
        """The offsets of all its blocks."""
        return range(0, len(self.task.seeds), self.layout.block_size)

    def seed_positions(self, offset: int) -> np.ndarray:
        """The positions in `task.seeds` of a block's seeds.

        The last block is padded with the last seed, so that all blocks share one program.
        """
        positions = offset + np.arange(self.layout.block_size)
        return np.minimum(positions, len(self.task.seeds) - 1)

    def real_seeds(self, offset: int) -> int:
        """How many of a block's seeds are not padding."""
        return min(self.layout.block_size, len(self.task.seeds) - offset)


class _Search:
    """The comparators of a task whose seeds each have their own, found once for all its runs.

    Runs may differ in their block sizes. The search always goes by the blocks of the first run.

    Attributes:
        run: The task's first run.
        run_index: Its place among all the runs.
        found: The comparators that are known so far, by the offsets of that run's blocks.
    """

    def __init__(self, run: Run, run_index: int) -> None:
        self.run = run
        self.run_index = run_index
        self.found: dict[int, Best] = {}
        self._locks: dict[int, threading.Lock] = {}

    def best(self, positions: np.ndarray, block: Block) -> Best:
        """The comparators of the seeds at these positions. `block` is any of the first run's."""
        block_size = self.run.layout.block_size
        first_offset = positions[0] // block_size * block_size
        offsets = range(first_offset, positions[-1] + 1, block_size)
        parts = [self._search_once(offset, block) for offset in offsets]
        wanted = positions - first_offset
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[wanted], *parts)

    def _search_once(self, offset: int, block: Block) -> Best:
        """The comparators of one of the first run's blocks, found on the device of `block`."""
        with self._locks.setdefault(offset, threading.Lock()):
            if offset not in self.found:
                seeds = self.run.task.seeds[self.run.seed_positions(offset)]
                self.found[offset] = dataclasses.replace(block, seeds=seeds).search()
        return self.found[offset]


@dataclasses.dataclass
class Workers:
    """What the runs of one call share.

    Attributes:
        runs: The runs.
        pool: A device for each of this process's worker threads.
        cluster: The processes that share the blocks.
        progress: The count of rounds, and the signal to stop.
        store: The checkpoint folder, or None.
        checkpoint_seconds: How often each block is saved there.
    """

    runs: Sequence[Run]
    pool: Sequence[jax.Device]
    cluster: Hosts
    progress: Progress
    store: Checkpoints | None = None
    checkpoint_seconds: float = 0

    def __post_init__(self) -> None:
        self._searches: dict[Task, _Search] = {}
        for run_index, run in enumerate(self.runs):
            if run.frozen is None:
                self._searches.setdefault(run.task, _Search(run, run_index))
        self._shared_best: dict[Task, Best | None] = {}
        # For each run, the outcomes of this process's blocks, by their offsets.
        self._outcomes: list[dict[int, Outcome]] = [{} for _ in self.runs]
        # Blocks start in order, so few runs are under way at once, and the others' data can go.
        self._on_device = functools.lru_cache(2 * len(self.pool))(self._put_on_device)

    def run(self) -> list[Outcome]:
        """Run this process's blocks. Returns each run's outcome, for the seeds of all processes."""
        jobs = []
        total_rounds = 0
        for run_index, run in enumerate(self.runs):
            for offset in self._own_offsets(run):
                jobs.append(functools.partial(self._run_block, run_index, offset))
                total_rounds += run.real_seeds(offset) * run.task.last_round
        self.progress.total = total_rounds

        compilers = concurrent.futures.ThreadPoolExecutor(
            devices.cores(), thread_name_prefix="sea_jax"
        )
        try:
            # The programs compile side by side, and during the search for comparators. Nothing
            # waits for these futures: a block meets any failure again, and raises it.
            for run in self._runs_to_compile():
                compilers.submit(self._compile, run, run.layout.program.forms.first)
                compilers.submit(self._compile, run, None)
            with blas.one_thread():  # its threads would wait for those that compile
                self._shared_best = {task: shared_best(task) for task in self._searches}
            devices.run_all(jobs, self.pool, self.progress)
        finally:
            compilers.shutdown(cancel_futures=True)
            self._on_device.cache_clear()
        return [self._join_blocks(run_index) for run_index in range(len(self.runs))]

    def _own_offsets(self, run: Run) -> range:
        """The offsets of this process's blocks. Blocks are dealt out to the processes by rank."""
        return run.block_offsets()[self.cluster.rank :: self.cluster.count]

    def _runs_to_compile(self) -> list[Run]:
        """One run for each program that this process is sure to need."""
        by_program: dict[Program, Run] = {}
        for run_index, run in enumerate(self.runs):
            offsets = self._own_offsets(run)
            if not offsets:
                continue
            # A run that has been saved may have finished, and then needs no program.
            first_block = self._block_name(run_index, offsets[0])
            if self.store is None or not self.store.holds(first_block):
                by_program[run.layout.program] = run
        return list(by_program.values())

    def _block_name(self, run_index: int, offset: int) -> str:
        """A block's name in a checkpoint folder."""
        first_pass = self.runs[run_index].repeats
        if first_pass is None:
            return f"block-{run_index}-{offset}"
        return f"block-{first_pass}-{offset}-expected"

    def _compile(self, run: Run, form: Form | None) -> None:
        with run.task.settings():
            compiling.compiled(run.layout.program, form, self.pool[0], self.progress)

    def _put_on_device(self, run_index: int, device: jax.Device) -> tuple[Learner, Game]:
        run = self.runs[run_index]
        if run.frozen is not None:
            return jax.device_put((run.frozen.learner, run.frozen.game), device)
        return jax.device_put((run.task.cast(run.learner), run.task.game), device)

    def _run_block(self, run_index: int, offset: int, device: jax.Device) -> None:
        """One job of a worker thread: run a block to its end, and keep its outcome."""
        run = self.runs[run_index]
        task = run.task
        positions = run.seed_positions(offset)
        saver = None
        if self.store is not None:
            saver = Saver(self.store, self._block_name(run_index, offset), self.checkpoint_seconds)

        with task.settings():
            learner, game = self._on_device(run_index, device)
            block = Block(
                task=task,
                layout=run.layout,
                learner=learner,
                game=game,
                seeds=task.seeds[positions],
                device=device,
                progress=self.progress,
                env_states=None if run.env_states is None else run.env_states[positions],
            )
            find_best = functools.partial(self._find_best, run, block, positions)
            outcome = block.run(find_best, saver, run.real_seeds(offset))
        self._outcomes[run_index][offset] = outcome

        # Comparators that came from a checkpoint file can serve the task's other runs too.
        search = self._searches.get(task)
        if search is not None and search.run is run:
            search.found.setdefault(offset, outcome.best)

    def _find_best(self, run: Run, block: Block, positions: np.ndarray) -> Best:
        """The comparators of a block, whose seeds are at these positions in `task.seeds`."""
        if run.frozen is not None:
            return jax.tree.map(lambda leaf: leaf[positions], run.frozen.best)
        shared = self._shared_best[block.task]
        if shared is not None:
            return jax.tree.map(lambda leaf: leaf.repeat(len(positions), axis=0), shared)
        if is_adaptive(block.task.env):
            return block.search()  # the stream depends on the learner, so runs cannot share it
        search = self._searches[block.task]
        learner, game = self._on_device(search.run_index, block.device)
        of_first_run = dataclasses.replace(
            block, layout=search.run.layout, learner=learner, game=game
        )
        return search.best(positions, of_first_run)

    def _join_blocks(self, run_index: int) -> Outcome:
        """One run's outcome for all its seeds, without the padding."""
        run = self.runs[run_index]
        outcomes = self._outcomes[run_index]
        self._outcomes[run_index] = {}  # so that the blocks' arrays are freed once they are joined
        if self.cluster.count > 1:
            outcomes = self._exchange(run, outcomes)

        seeds = len(run.task.seeds)
        in_order = [outcomes[offset] for offset in run.block_offsets()]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:seeds], *in_order)

    def _exchange(self, run: Run, own_outcomes: dict[int, Outcome]) -> dict[int, Outcome]:
        """Send this process's outcomes of a run to the others, and return those of all blocks."""
        sent: Arrays = {}
        for offset, outcome in own_outcomes.items():
            sent |= trees.to_arrays(str(offset), outcome)

        received: Arrays = {}
        for _, arrays in self.cluster.exchange({}, sent):
            received |= arrays

        like = Outcome.like(run.task, run.layout, run.task.last_round)
        return {
            offset: trees.from_arrays(str(offset), received, like) for offset in run.block_offsets()
        }
