"""Running rounds again, for the seeds that the fast path was not enough for.

The entry point is `play_rounds`, which `blocks` and `replays` call.

Some work is seldom needed, but slow to compile or to run. The exact proximal solver is the main
case: a few cheap steps nearly always find the minimiser without it. This is how a round that does
need it gets it:

1. The code that asks for the work annotates it, as `geometry/proximal.py` does with
   `when(gives_up, solve_exactly, ..., RARE)`.
2. `compiler/fast_path.py` makes a version of the round without that branch. Where a seed would have
   taken it, this version reports that the seed needs a rerun.
3. The compiled loop of `engine/loops.py` runs that version, and raises the seed's `is_discarded`
   flag on such a report. The seed's numbers are wrong from then on. The other seeds carry on.
4. This module runs the loop one segment of rounds at a time, and holds on to the carry from the
   segment's start. If no flag is raised at its end, which is the common case, it moves on.
5. Otherwise it plays the whole segment again from that carry, in the next form of `Forms.reruns`,
   which on a CPU is compiled only now. A round's random numbers depend on the seed and the round
   alone, so the rerun meets the same stream.
6. The flagged seeds take the rerun's numbers, and the others keep those that they had. The next
   segment starts on the fast path again.

On a CPU there is one rerun, with the full round. An accelerator's fast path also cuts inner loops
short, so there a first rerun gives those more iterations, and steps 5 and 6 are repeated with the
full round for any seed that is still flagged. `engine/forms.py` chooses all these forms.

Two forms may round differently. Yet no bit of a seed's result depends on the clock, on a restart or
on the other seeds, because segments end at fixed rounds, a run is saved only between segments, and
a rerun's numbers go to the flagged seeds alone.
"""

from collections.abc import Iterator

import jax
import numpy as np

from sea_jax._core.numerics import select
from sea_jax.engine.carry import Carry
from sea_jax.engine.forms import Form
from sea_jax.engine.loops import Advanced
from sea_jax.engine.schedule.chunks import BlockLoop, Played, join_snapshots


def play_rounds(
    loop: BlockLoop, carry: Carry, rounds_done: int, last_round: int
) -> Iterator[Played]:
    """Play a block's rounds after `rounds_done`, up to `last_round`, with any reruns.

    Yields:
        Each segment once its numbers are final; or each chunk, if the program has no reruns. The
        run may be saved after any of them, and goes on from there with the same bits.
    """
    forms = loop.program.forms
    if not forms.reruns:
        yield from loop.run(forms.first, carry, rounds_done, last_round, _no_seed(loop))
        return

    while rounds_done < last_round:
        segment_end = min(forms.segment_end(rounds_done), last_round)
        segment = _play_segment(loop, carry, rounds_done, segment_end)
        yield segment
        rounds_done = segment_end
        carry = segment.end.carry


def _no_seed(loop: BlockLoop) -> np.ndarray:
    """A flag for each seed of the block, with none raised."""
    return np.zeros(loop.program.sizes.seeds, bool)


def _play_segment(
    loop: BlockLoop, start_carry: Carry, rounds_done: int, segment_end: int
) -> Played:
    """Play a segment on the fast path, and then in fuller forms while any seed needs a rerun."""

    def attempt(form: Form, is_discarded: np.ndarray) -> Played:
        chunks = loop.run(form, start_carry, rounds_done, segment_end, is_discarded)
        return _join_chunks(chunks)

    forms = loop.program.forms
    segment = attempt(forms.first, is_discarded=_no_seed(loop))
    for fuller_form in forms.reruns:
        needs_rerun = np.asarray(segment.end.is_discarded)
        if not needs_rerun.any():
            break
        # The other seeds already have their numbers, so those of this attempt are discarded.
        rerun = attempt(fuller_form, is_discarded=~needs_rerun)
        segment = _merge(needs_rerun, rerun, segment)
    return segment


def _join_chunks(chunks: Iterator[Played]) -> Played:
    """Play all these chunks, as one. It gives up early if all the seeds are discarded."""
    snapshots = []
    for chunk in chunks:
        snapshots += chunk.snapshots
        if _all_discarded(chunk):
            break
    return chunk._replace(snapshots=snapshots)


def _all_discarded(played: Played) -> bool:
    return bool(np.asarray(played.end.is_discarded).all())


def _merge(needs_rerun: np.ndarray, rerun: Played, earlier: Played) -> Played:
    """The rerun's numbers for the seeds that needed it, and the earlier ones for the others.

    That goes for `is_discarded` too, so a seed stays flagged only if the rerun failed it as well.

    Args:
        needs_rerun: Which seeds needed it, of shape (seeds,).
        rerun, earlier: Two attempts at the same segment.
    """
    # An attempt in which every seed was discarded may have given up halfway, so that its snapshots
    # do not line up with the other's. It has nothing to offer anyway.
    if needs_rerun.all():
        return rerun
    if _all_discarded(rerun):
        return earlier

    rerun_end = rerun.end._replace(snapshots=None)
    earlier_end = earlier.end._replace(snapshots=None)
    end = _select_on_device(needs_rerun, rerun_end, earlier_end)

    def select_on_host(rerun_leaf: np.ndarray, earlier_leaf: np.ndarray) -> np.ndarray:
        other_axes = tuple(range(1, rerun_leaf.ndim))
        return np.where(np.expand_dims(needs_rerun, other_axes), rerun_leaf, earlier_leaf)

    snapshots = []
    if rerun.snapshots:  # a segment may have no checkpoint
        rerun_snapshots = join_snapshots(rerun.snapshots)
        earlier_snapshots = join_snapshots(earlier.snapshots)
        snapshots.append(jax.tree.map(select_on_host, rerun_snapshots, earlier_snapshots))
    return Played(rounds_done=rerun.rounds_done, end=end, snapshots=snapshots)


@jax.jit
def _select_on_device(needs_rerun: jax.Array, rerun: Advanced, earlier: Advanced) -> Advanced:
    return jax.vmap(select)(needs_rerun, rerun, earlier)
