"""Finding a block's comparators, by passes over its streams."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from sea_jax.comparators import best as comparators
from sea_jax.comparators import prefix
from sea_jax.comparators.search import Best
from sea_jax.comparators.tallies import Tally
from sea_jax.engine.carry import Carry
from sea_jax.engine.schedule.chunks import Stretches
from sea_jax.engine.schedule.layout import records_expected
from sea_jax.engine.task import Task


class Replay:
    """The tally of a block's first rounds. It goes on from where it last stopped, if it can."""

    def __init__(self, stretches: Stretches, begin: Callable[[np.ndarray], Carry]) -> None:
        self._stretches, self._begin, self._done = stretches, begin, 0
        self._shapes = stretches.program.carry
        self._points: np.ndarray | None = None

    def __call__(self, points: np.ndarray | None, rounds: int) -> Tally:
        points = np.zeros(self._shapes.comparator.shape) if points is None else points
        if self._points is None or rounds < self._done or not np.array_equal(points, self._points):
            self._points, self._carry, self._done = points.copy(), self._begin(points), 0
        for stretch in self._stretches.run(self._carry, self._done, rounds):
            self._carry, self._done = stretch.end.carry, stretch.done
        return jax.tree.map(np.array, self._carry.tally)

    def stream(self, task: Task) -> prefix.Stream:
        assert self._shapes.tally is not None
        return functools.partial(
            comparators.drawn, task.env, self._shapes.tally, self, self._stretches.progress.check
        )


def _shared(task: Task, expected: bool) -> prefix.Stream | None:
    marks = task.rounds.tolist() if task.against == "prefix" else [task.last]
    if any(task.env.average(t, expected) is None for t in marks):
        return None
    return functools.partial(comparators.shared, task.env, expected)  # type: ignore[return-value]


def search(task: Task, replay: Callable[[bool], Replay]) -> Best:
    """Each seed's comparator. `replay` tallies the expected losses, or the drawn ones."""
    return _best(task, lambda expected: replay(expected).stream(task))


def shared_best(task: Task) -> Best | None:
    """The comparator, with a leading axis of 1, if it is the same for all seeds and needs no drawing."""
    if task.path:  # the loop finds it, from here
        return comparators.given(task.space.center()[None])
    if isinstance(task.comparator, np.ndarray):
        return comparators.given(task.comparator[None])
    if task.against == "start":
        return comparators.given(task.x0[None].astype(float))
    kinds = [task.against == "expected"] + [True] * (
        task.against == "prefix" and records_expected(task)
    )
    streams = {expected: stream for expected in kinds if (stream := _shared(task, expected))}
    return _best(task, streams.__getitem__) if len(streams) == len(kinds) else None


def _best(task: Task, stream: Callable[[bool], prefix.Stream]) -> Best:
    if task.against != "prefix":
        return comparators.best_of(
            stream(task.against == "expected")(task.last), task.last, task.space
        )
    expected = (_shared(task, True) or stream(True)) if records_expected(task) else None
    return prefix.best(stream(False), expected, task.rounds, task.space, task.x0.dtype)
