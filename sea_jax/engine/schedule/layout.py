"""How a run is cut into blocks and compiled calls, before any of it runs.

`simulation/runner.py` calls `lay_out`, which traces one seed's pass and chooses the sizes from its
shapes. On an accelerator, `fitted` then checks those against what the compiler says they need.
"""

import dataclasses
from collections.abc import Sequence

import jax

from sea_jax.engine import forms, programs, traces
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.forms import Form, Sizes
from sea_jax.engine.programs import Pass, Program
from sea_jax.engine.schedule import compiling, devices
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.task import Task, check_size
from sea_jax.geometry.curvature import device_memory
from sea_jax.learners.base import Learner, PathwiseBound
from sea_jax.results.curves import CURVES, RECORDS

# On an accelerator. Each checkpoint idles half as many iterations on average, and a smaller number
# would cost more snapshots.
_ROUNDS_PER_SNAPSHOT = 16
_MANY_CHECKPOINTS = 256  # with more, a CPU takes more snapshots in each call
_MOST_NUMBERS_PER_CALL = 2**22  # in the snapshots of all a block's seeds
_MOST_BRIEF_ROUNDS = 110_000  # of all a run's seeds together


@dataclasses.dataclass(frozen=True)
class Layout:
    """How one run is compiled.

    Attributes:
        program: The program that all its blocks share.
        snapshot_size: How many numbers the result keeps of one seed at one checkpoint.
    """

    program: Program
    snapshot_size: int

    @property
    def block_size(self) -> int:
        return self.program.sizes.seeds

    @property
    def snapshot_shapes(self) -> Snapshot | None:
        """The shapes of what one seed records at one checkpoint."""
        return self.program.one_seed.snapshot_shapes


def lay_out(
    learner: Learner, task: Task, pool: Sequence[jax.Device], block_size: int | None = None
) -> Layout:
    """Trace a run and choose its sizes. It compiles nothing, but raises what tracing can show.

    Args:
        learner, task: The run.
        pool: The workers of all processes.
        block_size: The number of seeds in a block, if that is already settled.
    """
    game = task.game
    cast_learner = task.cast(learner)
    with task.settings():
        one_seed = programs.pass_for(cast_learner, game, _mode(learner, task, pool[0]), task.x0)
        _check_one_seed_fits(learner, task, one_seed.carry)
        snapshot_size = _snapshot_size(one_seed)
        check_size(len(task.seeds), len(task.rounds), snapshot_size)
        if block_size is None:
            block_size = _choose_block_size(one_seed, len(task.seeds), pool)
        sizes = call_sizes(task, block_size, snapshot_size, pool[0])
        return Layout(one_seed.program(sizes), snapshot_size)


def _mode(learner: Learner, task: Task, device: jax.Device) -> Mode:
    """What the loop must compute: what the user asked to record, and what the run implies."""
    # A word that the loop does nothing for is left out, so that it makes no program of its own.
    summed_curves = {curve.record for curve in CURVES.values() if curve.term}
    known_to_the_loop = {"decisions", "internals", *summed_curves}
    wanted = known_to_the_loop & set(task.record)

    if isinstance(learner, PathwiseBound):
        wanted.add("internals")  # they hold the bound's terms
    if task.path:
        wanted.add("path_length")
    if task.switching_cost:
        wanted.add("movement")
    if records_expected(task):
        wanted.add("expected")
    record = tuple(word for word in RECORDS if word in wanted)
    # This holds whatever the comparator, so that all comparators share one program.
    also_tallies = is_brief(task, device) and not task.is_plain
    return Mode(record=record, is_plain=task.is_plain, also_tallies=also_tallies)


def records_expected(task: Task) -> bool:
    """Whether the run computes the expected losses: if it needs them, or if they are cheap.

    Raises:
        ValueError: If it needs them, and the environment gives none.
    """
    with task.settings():
        expected_loss = traces.expected_loss_of(task.cast_env, task.x0)
    has_expected = expected_loss is not traces.ExpectedLoss.UNKNOWN

    for word in ("dynamic", "expected"):
        if word in task.record or word == task.comparator_kind:
            if not has_expected:
                env_name = type(task.env).__name__
                raise ValueError(f"{word!r} needs the expected losses, and {env_name} gives none")
            return True
    return has_expected and task.env.expected_is_cheap


def _bytes(tree: object) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _check_one_seed_fits(learner: Learner, task: Task, carry: Carry) -> None:
    carry_bytes = _bytes(carry)
    if 3 * carry_bytes > device_memory():
        raise ValueError(
            f"one seed of {type(learner).__name__} holds {carry_bytes / 1e9:,.0f} GB at d = "
            f"{len(task.x0):,}, and a step needs three times that: lower the dimension, or use a "
            "lighter learner"
        )


def _snapshot_size(one_seed: Pass) -> int:
    """How many numbers the result keeps of one seed at one checkpoint."""
    numbers = sum(leaf.size for leaf in jax.tree.leaves(one_seed.snapshot_shapes))
    # A curve's `Sum` is two numbers in the snapshot, and one in the result.
    curve_sums = one_seed.carry.sums or {}
    return numbers - len(curve_sums)


def _choose_block_size(one_seed: Pass, seeds: int, pool: Sequence[jax.Device]) -> int:
    if one_seed.has_callbacks:
        return 1  # so that no seed is padding, and each takes only its own side of a branch
    carry = one_seed.carry
    hot_bytes = _bytes((carry.learner, carry.played))
    return devices.block_size(seeds, hot_bytes, _bytes(carry), pool)


def is_brief(task: Task, device: jax.Device) -> bool:
    """Whether it is a run on a CPU that takes far longer to compile than to play, in any form."""
    is_small = len(task.seeds) * task.longest_run <= _MOST_BRIEF_ROUNDS
    return is_small and not forms.is_accelerator(device)


def call_sizes(task: Task, block_size: int, snapshot_size: int, device: jax.Device) -> Sizes:
    """The sizes of one call of a block's loop.

    Args:
        task: The run's task.
        block_size: The number of seeds in the block.
        snapshot_size: As in `Layout`. It is 0 in the search for comparators.
        device: A device of the kind that the block runs on.
    """
    checkpoints = task.rounds if snapshot_size else task.rounds[-1:]
    rounds_per_snapshot = None
    if forms.is_accelerator(device):
        idle_iterations = len(checkpoints) * (_ROUNDS_PER_SNAPSHOT // 2)
        if idle_iterations <= checkpoints[-1]:
            rounds_per_snapshot = _ROUNDS_PER_SNAPSHOT
            snapshots_per_call = 8
        else:  # the loop would idle more than it played
            rounds_per_snapshot = 1
            snapshots_per_call = 32
    elif snapshot_size == 0:
        snapshots_per_call = 1
    elif len(checkpoints) <= _MANY_CHECKPOINTS:
        snapshots_per_call = 32
    else:
        snapshots_per_call = 512

    snapshots_that_fit = _MOST_NUMBERS_PER_CALL // (block_size * max(snapshot_size, 1))
    return Sizes(
        seeds=block_size,
        snapshots_per_call=max(1, min(snapshots_per_call, snapshots_that_fit)),
        rounds_per_snapshot=rounds_per_snapshot,
        is_brief=is_brief(task, device),
    )


def fitted(
    learner: Learner, task: Task, layout: Layout, pool: Sequence[jax.Device], progress: Progress
) -> Layout:
    """Cut the blocks down until the compiler says that they fit in half an accelerator's memory.

    A CPU's layout is returned as it is.
    """
    device = pool[0]
    if not forms.is_accelerator(device):
        return layout

    available = devices.memory(device) / 2
    while True:
        needed = _bytes_needed(layout.program, task, device, available, progress)
        if needed <= available or layout.block_size == 1:
            return layout
        smaller_size = devices.power_of_two_at_most(layout.block_size * available / needed)
        layout = lay_out(learner, task, pool, smaller_size)


def _bytes_needed(
    program: Program, task: Task, device: jax.Device, available: float, progress: Progress
) -> int:
    """The peak memory of the program's first form, or of any of its forms if that may matter."""

    def peak_bytes(form: Form) -> int:
        with task.settings():
            analysis = compiling.compiled(program, form, device, progress).memory_analysis()
        return programs.peak_bytes(analysis)

    needed = peak_bytes(program.forms.first)
    # The exact solver's scratch space can be a matrix for each vector of the state, so d times as
    # much. The reruns are compiled only if that would not fit.
    if needed * len(task.x0) > available:
        for form in program.forms.reruns:
            needed = max(needed, peak_bytes(form))
    return needed
