"""Leaving a costly expected loss out of a run, and getting it from a second pass.

The expected loss of a small table is a sum over all its rows, and that of `Custom` takes 16 more
draws. Either costs many times the run. So unless the user has asked for it, `shortcuts` plays the
run `without_expected`. The run as it was laid out then becomes the second pass, which plays the
same seeds against the same comparators when `expected_regret` is first read.

That may be long after the call. So the second pass runs the jaxprs that were traced during the
call, on a copy of the numbers that the learner and the environment had then.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax

from sea_jax._tracing import retrace
from sea_jax.comparators.search import Best
from sea_jax.engine import traces
from sea_jax.engine.schedule.blocks import Outcome
from sea_jax.engine.schedule.hosts import Hosts
from sea_jax.engine.schedule.layout import Layout
from sea_jax.engine.schedule.progress import progress_bar
from sea_jax.engine.schedule.workers import Frozen, Run, Workers

_MOST_BYTES = 2**22  # of the learner and the environment, since each result keeps a copy


def is_worthwhile(run: Run) -> bool:
    """Whether the run has a costly expected loss that nothing needs yet, and can be repeated."""
    task = run.task
    one_seed = run.layout.program.one_seed
    if "expected" not in one_seed.mode.record or task.is_plain:
        return False
    if {"expected", "dynamic"} & set(task.record):
        return False
    if task.comparator_kind in ("dynamic", "prefix"):
        return False
    if not one_seed.is_self_contained:
        return False

    leaves = jax.tree.leaves((one_seed.learner, one_seed.game))
    if sum(leaf.size * leaf.dtype.itemsize for leaf in leaves) > _MOST_BYTES:
        return False
    with task.settings():
        return traces.expected_loss_of(task.cast_env, task.x0) is traces.ExpectedLoss.COSTLY


def without_expected(run: Run) -> Run:
    """The same run, in the same blocks, but for the expected losses."""
    program = run.layout.program
    mode = program.one_seed.mode
    record = tuple(word for word in mode.record if word != "expected")
    with run.task.settings():
        one_seed = program.one_seed.in_mode(mode._replace(record=record))
        layout = Layout(one_seed.program(program.sizes), run.layout.snapshot_size)
    return run._replace(layout=layout)


def for_later(
    run: Run, best: Best, pool: Sequence[jax.Device], shows_progress: bool | None
) -> Callable[[], Outcome]:
    """A function that plays the run as it is now, the first time that it is called.

    Args:
        run: The run, with its expected losses.
        best: The comparators of all its seeds.
        pool: The workers.
        shows_progress: As `progress` for `simulate`.
    """
    task = run.task
    frozen = Frozen(learner=task.cast(run.learner), game=task.game, best=best)
    frozen = retrace.with_arrays_copied(frozen)
    # The result hands these three arrays to the user, who may write to them.
    task = dataclasses.replace(
        task, rounds=task.rounds.copy(), seeds=task.seeds.copy(), x0=task.x0.copy()
    )
    frozen_run = run._replace(task=task, frozen=frozen)

    @functools.cache
    def play() -> Outcome:
        with progress_bar(shows_progress) as progress:
            workers = Workers([frozen_run], pool, cluster=Hosts(), progress=progress)
            (outcome,) = workers.run()
        return outcome

    return play
