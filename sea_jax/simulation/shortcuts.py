"""Playing runs without the work that their results do not need.

`runner` calls `play`, which takes two shortcuts:

- A run with nothing random in it is played for its first seed alone, which stands for them all.
- A costly expected loss is left to a second pass, as `second_pass.py` describes.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax

from sea_jax.engine.schedule.blocks import Outcome
from sea_jax.engine.schedule.layout import lay_out
from sea_jax.engine.schedule.workers import Run, Workers
from sea_jax.engine.task import Task
from sea_jax.simulation import second_pass


class Played(NamedTuple):
    """What one run gave, for all its seeds.

    Attributes:
        outcome: That of its first pass.
        second_pass: Gives the outcome with the expected losses, if the first pass left them out.
    """

    outcome: Outcome
    second_pass: Callable[[], Outcome] | None = None


def play(
    runs: Sequence[Run],
    workers_for: Callable[[Sequence[Run]], Workers],
    pool: Sequence[jax.Device],
    can_wait: bool,
    shows_progress: bool | None,
) -> list[Played]:
    """Play the runs.

    Args:
        runs: As they were laid out.
        workers_for: Makes the workers that play some runs.
        pool: This process's workers.
        can_wait: Whether a second pass may be left until it is needed.
        shows_progress: As `progress` for `simulate`.
    """
    one_seed_tasks: dict[Task, Task] = {}
    reduced = [_without_equal_seeds(run, one_seed_tasks, pool) for run in runs]

    # Each run's first pass is played now, with those second passes that cannot wait.
    split_runs = [index for index, run in enumerate(reduced) if second_pass.is_worthwhile(run)]
    passes = list(reduced)
    for index in split_runs:
        passes[index] = second_pass.without_expected(reduced[index])
        if not can_wait:
            passes.append(reduced[index]._replace(repeats=index))
    outcomes = workers_for(passes).run()

    played = [Played(outcome) for outcome in outcomes[: len(reduced)]]
    for position, index in enumerate(split_runs, start=len(reduced)):
        if can_wait:
            again = second_pass.for_later(
                reduced[index], outcomes[index].best, pool, shows_progress
            )
        else:
            again = functools.partial(outcomes.__getitem__, position)
        played[index] = Played(outcomes[index], again)
    return [_for_every_seed(each, run.task) for each, run in zip(played, runs, strict=True)]


def _without_equal_seeds(
    run: Run, one_seed_tasks: dict[Task, Task], pool: Sequence[jax.Device]
) -> Run:
    """The run itself, or that of its first seed if all its seeds would play alike.

    `one_seed_tasks` is filled in, so that runs that shared a task still share one.
    """
    task = run.task
    if len(task.seeds) == 1 or task.is_plain:
        return run
    with task.settings():
        if not run.layout.program.one_seed.ignores_its_seed:
            return run
    task = one_seed_tasks.setdefault(task, dataclasses.replace(task, seeds=task.seeds[:1]))
    return run._replace(task=task, layout=lay_out(run.learner, task, pool))


def _for_every_seed(played: Played, task: Task) -> Played:
    """Repeat the numbers of a seed that stands for all those of the task."""
    seeds = len(task.seeds)
    if len(played.outcome.status) == seeds:
        return played

    def repeated(outcome: Outcome) -> Outcome:
        return jax.tree.map(lambda leaf: leaf.repeat(seeds, axis=0), outcome)

    again = played.second_pass
    if again is None:
        return Played(repeated(played.outcome))
    return Played(repeated(played.outcome), lambda: repeated(again()))
