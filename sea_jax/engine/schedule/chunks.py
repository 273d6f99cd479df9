"""Calling a block's compiled loop again and again, a chunk of rounds at a time.

The host waits for the device once in each chunk, and can then move the progress bar, save the run,
or notice Ctrl-C. Each chunk is sized by the clock, from the speed of the one before. That changes
no number, since one form of the loop plays a round alike wherever its calls begin and end.

`reruns` decides which form runs which rounds, and calls `BlockLoop.run`.
"""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from sea_jax.engine.carry import Carry, Snapshot
from sea_jax.engine.forms import Form
from sea_jax.engine.loops import Advanced
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule import compiling
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.scoring import Game
from sea_jax.learners.base import Learner

_CHUNK_SECONDS = 0.2  # how often the host should hear from the device
_FIRST_CHUNK_LENGTH = 16  # rounds, before anything is known of a form's speed
_MOST_GROWTH = 64  # a chunk is at most this many times as long as the one before
_MOST_CALLS = 32  # in an accelerator's chunk, which limits the snapshots that wait on the device


class Played(NamedTuple):
    """Some consecutive rounds that have been played: a chunk, or a segment.

    Attributes:
        rounds_done: The last of those rounds.
        end: What the last call of the loop returned. Its own snapshots are not to be used.
        snapshots: Those of the checkpoints among the rounds, on the host, in pieces. Each leaf has
            shape (seeds, checkpoints of that piece, ...).
    """

    rounds_done: int
    end: Advanced
    snapshots: list[Snapshot]


def join_snapshots(pieces: list[Snapshot]) -> Snapshot:
    """Join pieces along their axis of checkpoints."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *pieces)


@dataclasses.dataclass
class BlockLoop:
    """A block's compiled loop, with the arguments that stay the same from call to call.

    Attributes:
        program: The loop, in each of its forms.
        learner, game: What is played. They are already on the device.
        device: Where the block runs.
        checkpoints: The rounds whose snapshots are kept, in increasing order.
        progress: Shows any compiling, and says when to stop.
    """

    program: Program
    learner: Learner | None
    game: Game
    device: jax.Device
    checkpoints: np.ndarray
    progress: Progress

    def __post_init__(self) -> None:
        self._chunk_lengths: dict[Form, int] = {}  # the rounds that should fill the next chunk

    def run(
        self, form: Form, carry: Carry, rounds_done: int, last_round: int, is_discarded: np.ndarray
    ) -> Iterator[Played]:
        """Play the rounds after `rounds_done`, up to `last_round`, and yield each chunk.

        Args:
            form: The form of the loop that plays them all.
            carry: The block's carry after round `rounds_done`. A program with no reruns reuses its
                memory, so neither it nor a chunk's carry can be read once the next chunk has begun.
            rounds_done, last_round: Which rounds.
            is_discarded: The seeds that need not be run, of shape (seeds,).
        """
        advance = compiling.compiled(self.program, form, self.device, self.progress)
        while rounds_done < last_round:
            chunk_length = self._chunk_length(form)
            chunk_end = min(rounds_done + chunk_length, last_round)
            calls = self._plan_calls(rounds_done, chunk_end)

            start_time = time.perf_counter()
            start_round = rounds_done
            on_device = []
            # JAX returns from each call at once, so the calls queue up on the device.
            for snapshot_rounds in calls:
                first = np.int32(rounds_done)
                end = advance(self.learner, self.game, carry, first, snapshot_rounds, is_discarded)
                is_kept = self._are_new_checkpoints(snapshot_rounds, rounds_done)
                # The run's first piece is kept even if it is empty, so that there is always one.
                if end.snapshots is not None and (is_kept.any() or rounds_done == 0):
                    on_device.append((end.snapshots, is_kept))
                carry = end.carry
                is_discarded = end.is_discarded
                rounds_done = int(snapshot_rounds[-1])
            end.is_discarded.block_until_ready()

            seconds = time.perf_counter() - start_time
            fitting_length = int((rounds_done - start_round) * _CHUNK_SECONDS / seconds)
            self._chunk_lengths[form] = max(1, min(_MOST_GROWTH * chunk_length, fitting_length))

            on_host = [_to_host(snapshots, is_kept) for snapshots, is_kept in on_device]
            yield Played(rounds_done=rounds_done, end=end, snapshots=on_host)
            self.progress.check()

    def _chunk_length(self, form: Form) -> int:
        """How many rounds the next chunk should have."""
        length = self._chunk_lengths.get(form, _FIRST_CHUNK_LENGTH)
        sizes = self.program.sizes
        if sizes.rounds_per_snapshot is None:
            return length
        # An accelerator's call takes as long however many of its iterations idle, so fill it.
        rounds_per_call = sizes.rounds_per_snapshot * sizes.snapshots_per_call
        calls = min(_MOST_CALLS, math.ceil(length / rounds_per_call))
        return calls * rounds_per_call

    def _plan_calls(self, rounds_done: int, chunk_end: int) -> np.ndarray:
        """The snapshot rounds of each call of a chunk, of shape (calls, snapshots_per_call).

        They are the checkpoints on the way, the chunk's end, and on an accelerator enough others to
        leave no gap longer than `rounds_per_snapshot`. If that is more than the chunk's calls can
        take, the chunk ends sooner. The last round is repeated to fill the last call.
        """
        per_call = self.program.sizes.snapshots_per_call
        longest_gap = self.program.sizes.rounds_per_snapshot
        most_calls = 1 if longest_gap is None else _MOST_CALLS
        most_snapshots = most_calls * per_call

        first, last = np.searchsorted(self.checkpoints, [rounds_done, chunk_end], "right")
        checkpoints_on_the_way = self.checkpoints[first:last]
        rounds = np.union1d(checkpoints_on_the_way[:most_snapshots], [chunk_end])
        if longest_gap is not None:
            evenly_spaced = np.arange(rounds_done + longest_gap, chunk_end, longest_gap)
            rounds = np.union1d(rounds, evenly_spaced)
        rounds = rounds[:most_snapshots]

        repeats = np.full(-len(rounds) % per_call, rounds[-1])
        rounds = np.concatenate([rounds, repeats]).astype(np.int32)
        return rounds.reshape(-1, per_call)

    def _are_new_checkpoints(self, snapshot_rounds: np.ndarray, rounds_done: int) -> np.ndarray:
        """For each snapshot round of a call, whether it is a checkpoint and not a repeat."""
        is_new = np.diff(snapshot_rounds, prepend=rounds_done) > 0
        next_checkpoints = self.checkpoints[np.searchsorted(self.checkpoints, snapshot_rounds)]
        return is_new & (next_checkpoints == snapshot_rounds)


def _to_host(snapshots: Snapshot, is_kept: np.ndarray) -> Snapshot:
    """Copy a call's snapshots from the device, and keep those of the checkpoints."""
    if is_kept.all():
        return jax.tree.map(np.asarray, snapshots)  # on a CPU, this copies nothing
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:, is_kept], snapshots)
