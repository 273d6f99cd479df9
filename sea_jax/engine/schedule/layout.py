"""How a run is cut into blocks and compiled calls, before any of it runs."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from sea_jax.engine import forms, programs, single_seed
from sea_jax.engine.carry import Mode, Snapshot
from sea_jax.engine.loops import Form
from sea_jax.engine.programs import Program, Sizes
from sea_jax.engine.schedule import devices
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.task import Task, check_size
from sea_jax.geometry.curvature import device_memory
from sea_jax.learners.base import Learner, PathwiseBound
from sea_jax.results.curves import CURVES, RECORDS

_TURNS = 16  # rounds to a stop on an accelerator. A checkpoint idles half as many, and each stop costs a snapshot.


@dataclasses.dataclass(frozen=True)
class Layout:
    program: Program
    numbers: int  # how many the result keeps of one seed at one checkpoint

    @property
    def size(self) -> int:
        """Seeds to a block."""
        return self.program.sizes.seeds

    @property
    def snapshot(self) -> Snapshot | None:
        """The shapes of what one seed records at one checkpoint."""
        return self.program.one.recorded


def call_sizes(marks: np.ndarray, seeds: int, numbers: int, device: jax.Device) -> Sizes:
    """`numbers` is how many are kept of a seed at a stop: none, in the search for comparators."""
    stops, turns = 32 if len(marks) <= 256 else 512, None
    if forms.is_accelerator(device):
        stops, turns = (8, _TURNS) if marks[-1] >= _TURNS // 2 * len(marks) else (32, 1)
    elif not numbers:
        stops = 1
    return Sizes(seeds, max(1, min(stops, 2**22 // (seeds * max(numbers, 1)))), turns)


def _bytes(tree: object) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def records_expected(task: Task) -> bool:
    with task.settings():
        known = single_seed.has_expected(task.cast_env, task.x0)
    asked = next(
        (word for word in ("dynamic", "expected") if word in (*task.record, task.against)), None
    )
    if asked and not known:
        raise ValueError(
            f"{asked!r} needs the expected losses, and {type(task.env).__name__} gives none"
        )
    return known and (bool(asked) or task.env.expected_is_cheap)


def _mode(learner: Learner, task: Task) -> Mode:
    # A word that the loop does nothing for is left out, so that it makes no program of its own.
    words = {
        "decisions",
        "internals",
        *(curve.record for curve in CURVES.values() if curve.term),
    } & {*task.record}
    if isinstance(learner, PathwiseBound):
        words.add("internals")
    if task.path:
        words.add("path_length")
    if task.switching_cost:
        words.add("movement")
    if records_expected(task):
        words.add("expected")
    return Mode(tuple(word for word in RECORDS if word in words), is_plain=task.is_plain)


def lay_out(
    learner: Learner, task: Task, pool: Sequence[jax.Device], size: int | None = None
) -> Layout:
    """With blocks of `size` seeds, if given. Also raises the mistakes that tracing can show."""
    env, player = task.game, task.cast(learner)
    with task.settings():
        one = programs.pass_for(player, env, _mode(learner, task), task.x0)
        carry = one.carry
        if 3 * _bytes(carry) > device_memory():
            raise ValueError(
                f"one seed of {type(learner).__name__} holds {_bytes(carry) / 1e9:,.0f} GB at d = "
                f"{len(task.x0):,}, and a step needs three times that: lower the dimension, or use a lighter "
                "learner"
            )
        numbers = sum(leaf.size for leaf in jax.tree.leaves(one.recorded)) - len(carry.sums or ())
        check_size(len(task.seeds), len(task.rounds), numbers)
        if size is None and one.has_callbacks:
            size = 1  # so that no seed is padding, and each takes only its own side of a branch
        size = size or devices.block_size(
            len(task.seeds), _bytes((carry.learner, carry.played)), _bytes(carry), pool
        )
        sizes = call_sizes(task.rounds, size, numbers, pool[0])
        return Layout(one.program(sizes), numbers)


def fitted(
    learner: Learner, task: Task, layout: Layout, pool: Sequence[jax.Device], progress: Progress
) -> Layout:
    """With blocks cut down until the compiler says that they fit in half an accelerator's memory."""
    room = devices.memory(pool[0]) / 2

    def needed(form: Form) -> int:
        with task.settings():
            figures = layout.program.compiled(form, pool[0], progress).memory_analysis()
        return programs.peak_bytes(figures)

    while forms.is_accelerator(pool[0]):
        first, reruns, _ = layout.program.forms
        most = needed(first)
        # The exact solver's scratch can be a matrix for each vector of state. Compile it only if that may matter.
        if reruns and most * len(task.x0) > room:
            most = max(most, *map(needed, reruns))
        if most <= room or layout.size == 1:
            break
        layout = lay_out(
            learner, task, pool, 2 ** int(math.log2(max(layout.size * room / most, 1)))
        )
    return layout
