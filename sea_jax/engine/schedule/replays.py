"""Finding a task's comparators, by passes over its streams if need be.

`workers` first tries `shared_best`, which needs no pass. If the seeds have different comparators,
each block calls `search`. The minimising itself is done by `comparators/`, on the host. It sees the
losses as a `prefix.Stream`: a function from a number of rounds to the mean loss of those rounds.
That comes from a `Replay`, or from `kept_stream`.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from sea_jax.comparators import best as comparators
from sea_jax.comparators import prefix
from sea_jax.comparators.search import Best
from sea_jax.comparators.tallies import Tally
from sea_jax.engine.carry import Carry
from sea_jax.engine.kept_losses import Evaluator, KeptLosses
from sea_jax.engine.schedule import reruns
from sea_jax.engine.schedule.chunks import BlockLoop
from sea_jax.engine.schedule.layout import records_expected
from sea_jax.engine.task import Task


class Replay:
    """Tallies a block's first rounds. It goes on from where it last ended, if it can.

    Args:
        loop: The block's loop, in a mode that keeps a tally.
        first_carry: Makes the carry before round 1, from a point for each seed.
    """

    def __init__(self, loop: BlockLoop, first_carry: Callable[[np.ndarray], Carry]) -> None:
        self._loop = loop
        self._first_carry = first_carry
        self._carry_shapes = loop.program.carry
        # Where the last pass ended.
        self._points: np.ndarray | None = None
        self._carry: Carry
        self._rounds_done = 0

    def __call__(self, points: np.ndarray | None, rounds: int) -> Tally:
        """Each seed's tally of its first `rounds` rounds, on the host.

        `points` has shape (seeds, d), for a tally that evaluates the losses at a point.
        """
        if points is None:
            points = np.zeros(self._carry_shapes.comparator.shape)
        has_same_points = self._points is not None and np.array_equal(points, self._points)
        if not has_same_points or rounds < self._rounds_done:
            self._carry = self._first_carry(points)
            self._points = points.copy()
            self._rounds_done = 0

        for played in reruns.play_rounds(self._loop, self._carry, self._rounds_done, rounds):
            self._carry = played.end.carry
            self._rounds_done = played.rounds_done
        return jax.tree.map(np.array, self._carry.tally)

    def stream(self, task: Task) -> prefix.Stream:
        """The seeds' mean losses, from this replay."""
        tally_shapes = self._carry_shapes.tally
        assert isinstance(tally_shapes, Tally)
        check_for_stop = self._loop.progress.check
        return functools.partial(comparators.drawn, task.env, tally_shapes, self, check_for_stop)


def kept_stream(
    evaluator: Evaluator, loop: BlockLoop, first_carry: Callable[[np.ndarray], Carry]
) -> prefix.Stream:
    """The seeds' mean losses, from one pass that keeps every round's draws.

    Args:
        evaluator: What evaluates those draws.
        loop: The block's loop for `evaluator.keeping_pass`, with every round as a checkpoint.
        first_carry: As for `Replay`.
    """
    sizes = loop.program.sizes
    kept = KeptLosses(
        evaluator, loop.game, sizes.snapshots_per_call, loop.device, loop.progress.check
    )
    carry = first_carry(np.zeros(loop.program.carry.comparator.shape))
    for played in reruns.play_rounds(loop, carry, 0, int(loop.checkpoints[-1])):
        for piece in played.snapshots:
            kept.extend(jax.tree.leaves(piece.tracked))
    kept.close_tile()
    return lambda rounds: comparators.for_function(kept.function(rounds), sizes.seeds)


def shared_best(task: Task) -> Best | None:
    """The comparator, with a leading axis of 1, if all seeds share it and it needs no pass."""
    if task.path:  # the loop finds a moving comparator, starting from this point
        return comparators.given(task.space.center()[None])
    if isinstance(task.comparator, np.ndarray):
        return comparators.given(task.comparator[None])
    if task.comparator_kind == "start":
        return comparators.given(task.x0[None].astype(float))

    # Which losses `search` will ask for: True for the expected ones, and False for the drawn ones.
    needed = [task.comparator_kind == "expected"]
    if task.comparator_kind == "prefix" and records_expected(task):
        needed.append(True)

    streams = {}
    for expected in needed:
        stream = _shared_stream(task, expected)
        if stream is None:
            return None
        streams[expected] = stream
    return search(task, lambda expected: streams[expected])


def _shared_stream(task: Task, expected: bool) -> prefix.Stream | None:
    """The mean losses, if the environment knows them without drawing, at every round needed."""
    rounds = task.rounds.tolist() if task.comparator_kind == "prefix" else [task.last_round]
    if any(task.env.average(t, expected) is None for t in rounds):
        return None
    return functools.partial(comparators.shared, task.env, expected)  # type: ignore[return-value]


def search(task: Task, stream_of: Callable[[bool], prefix.Stream]) -> Best:
    """Minimise. `stream_of(True)` is the expected losses, and `stream_of(False)` the drawn ones."""
    if task.comparator_kind != "prefix":
        stream = stream_of(task.comparator_kind == "expected")
        objective = stream(task.last_round)
        return comparators.best_of(objective, task.last_round, task.space)

    expected_stream = None
    if records_expected(task):
        expected_stream = _shared_stream(task, expected=True) or stream_of(True)
    return prefix.best(stream_of(False), expected_stream, task.rounds, task.space, task.x0.dtype)
