"""Calling a compiled loop again and again, and rerunning the windows that were too hard for it."""

import dataclasses
import time
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from sea_jax._core.numerics import select
from sea_jax.engine.carry import Carry, Snapshot
from sea_jax.engine.loops import Advanced, Form
from sea_jax.engine.programs import Program
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.scoring import Game
from sea_jax.learners.base import Learner

_SECONDS = 0.2  # the host should hear from the device this often, for the progress bar and Ctrl-C
_MOST_CALLS = 32  # between two such times, which limits the snapshots that wait on the device


class Stretch(NamedTuple):
    """Some rounds that have been run."""

    done: int  # the last of them
    end: Advanced
    snapshots: list[Snapshot]  # of the checkpoints among them, on the host


def joined(snapshots: list[Snapshot]) -> Snapshot:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *snapshots)


@jax.jit
def _chosen(flags: jax.Array, yes: Advanced, no: Advanced) -> Advanced:
    return jax.vmap(select)(flags, yes, no)


@dataclasses.dataclass
class Stretches:
    """One block's pass over the stream. `marks` are the checkpoints. The learner and `env` are on the device."""

    program: Program
    learner: Learner | None
    env: Game
    device: jax.Device
    marks: np.ndarray
    progress: Progress

    def __post_init__(self) -> None:
        self._paces: dict[Form, int] = {}

    def run(self, carry: Carry, done: int, last: int) -> Iterator[Stretch]:
        """To round `last`. The run may be saved after any stretch, and goes on from there with the same bits."""
        forms, none = self.program.forms, np.zeros(self.program.sizes.seeds, bool)
        if not forms.reruns:
            yield from self._paced(forms.first, carry, done, last, none)
            return
        while done < last:
            until = min(forms.window_end(done), last)
            stretch = self._window(forms.first, carry, done, until, none)
            for fuller in forms.reruns:
                if (hard := np.asarray(stretch.end.void)).any():
                    stretch = _merged(
                        hard, self._window(fuller, carry, done, until, ~hard), stretch
                    )
            yield stretch
            done, carry = until, stretch.end.carry

    def _window(self, form: Form, carry: Carry, done: int, until: int, void: np.ndarray) -> Stretch:
        snapshots = []
        for stretch in self._paced(form, carry, done, until, void):
            snapshots += stretch.snapshots
            if np.asarray(stretch.end.void).all():
                break
        return stretch._replace(snapshots=snapshots)

    def _paced(
        self, form: Form, carry: Carry, done: int, until: int, void: np.ndarray
    ) -> Iterator[Stretch]:
        """In stretches of about `_SECONDS`. The host waits for the device once in each."""
        advance, (_, width, turns) = (
            self.program.compiled(form, self.device, self.progress),
            self.program.sizes,
        )
        while done < until:
            pace = self._paces.get(form, 16)
            if turns:
                pace = turns * width * min(_MOST_CALLS, -(-pace // (turns * width)))
            stops = self._stops(done, min(done + pace, until))
            began, start, parts = time.perf_counter(), done, []
            for row in stops.reshape(-1, width):
                end = advance(self.learner, self.env, carry, np.int32(done), row, void)
                passed = (np.diff(row, prepend=done) > 0) & (
                    self.marks[np.searchsorted(self.marks, row)] == row
                )
                if end.snapshots is not None and (passed.any() or not done):
                    parts.append((end.snapshots, passed))
                carry, done, void = end.carry, int(row[-1]), end.void
            end.void.block_until_ready()
            suited = int((done - start) * _SECONDS / (time.perf_counter() - began))
            self._paces[form] = max(1, min(64 * pace, suited))
            yield Stretch(done, end, [_on_host(*part) for part in parts])
            self.progress.check()

    def _stops(self, done: int, until: int) -> np.ndarray:
        """The marks on the way, and whatever else the program needs, to fill whole calls. They may end sooner."""
        _, width, turns = self.program.sizes
        first, last = np.searchsorted(self.marks, [done, until], "right")
        most = width * (_MOST_CALLS if turns else 1)
        stops = np.union1d(self.marks[first:last][:most], [until])
        if turns:
            stops = np.union1d(stops, np.arange(done + turns, until, turns))
        stops = stops[:most]
        return np.r_[stops, np.full(-len(stops) % width, stops[-1])].astype(np.int32)


def _on_host(snapshots: Snapshot, passed: np.ndarray) -> Snapshot:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:, passed], snapshots)


def _merged(hard: np.ndarray, rerun: Stretch, first: Stretch) -> Stretch:
    """The rerun's numbers for the hard seeds alone, so that no seed's bits depend on another's luck."""
    if hard.all():
        return rerun
    if np.asarray(rerun.end.void).all():
        return first  # it may have given up halfway

    def pick(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(hard.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    end = _chosen(hard, rerun.end._replace(snapshots=None), first.end._replace(snapshots=None))
    snapshots = (
        [jax.tree.map(pick, joined(rerun.snapshots), joined(first.snapshots))]
        if rerun.snapshots
        else []
    )
    return Stretch(rerun.done, end, snapshots)
