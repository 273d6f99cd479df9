"""The compiled loop over a block's rounds, in each of its forms.

The entry point is `advance`, which `programs` compiles and `schedule/chunks.py` calls again and
again. In every form it is a `scan` over snapshot rounds, around a loop over the rounds between
them. All forms take the same steps, up to rounding.

A form that runs the fast path also keeps one flag for each seed, `is_discarded`. `_round_in_form`
raises it in the first round for which the fast path was not enough, and it stays raised. Nothing
here repairs such a seed: `schedule/reruns.py` reads the flags, and calls a fuller form.
"""

import functools
import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine.carry import Carry, Snapshot
from sea_jax.engine.compiler import fast_path, kernels, lone_seed, operations, seeds_last
from sea_jax.engine.compiler.packing import Packing
from sea_jax.engine.forms import Form
from sea_jax.engine.scoring import Game
from sea_jax.engine.traces import Traced
from sea_jax.learners.base import Learner

T = TypeVar("T")


class Advanced(NamedTuple):
    """What one call of the loop returns. Every leaf has a leading axis of seeds.

    Attributes:
        carry: The carry after the last snapshot round.
        snapshots: They have a second axis of snapshot rounds. None in a pass without a learner.
        status: Each seed's `Status` flags. None in a pass without a learner.
        is_discarded: Whether the seed's other numbers must not be used: either it came in
            discarded, or the fast path was not enough for one of its rounds.
    """

    carry: Carry
    snapshots: Snapshot | None
    status: Array | None
    is_discarded: Array


def begin(
    traced: Traced, learner: Learner | None, game: Game, x0: Array, seeds: Array, comparators: Array
) -> Carry:
    """The carry of a block of seeds before round 1.

    Args:
        traced, learner, game: As for `advance`.
        x0: The start, of shape (d,).
        seeds: Each seed's high and low 32 bits, of shape (seeds, 2).
        comparators: Each seed's comparator, of shape (seeds, d).
    """
    first_carry = functools.partial(traced.first_carry, (learner, game), x0)
    with jax.default_matmul_precision("highest"):
        return jax.vmap(first_carry)(seeds, comparators)


def advance(
    traced: Traced,
    form: Form,
    learner: Learner | None,
    game: Game,
    carry: Carry,
    rounds_done: Array,
    snapshot_rounds: Array,
    is_discarded: Array,
) -> Advanced:
    """Run a block of seeds on to the last of `snapshot_rounds`, with a snapshot after each of them.

    Args:
        traced: One seed's pass. The loop runs these jaxprs, and calls none of the user's code.
        form: How the loop is built. It is static.
        learner, game: What is played. All seeds share them.
        carry: The carry after round `rounds_done`, with a leading axis of seeds.
        rounds_done: How many rounds have been played, as an int32 scalar.
        snapshot_rounds: Rounds in increasing order, perhaps with repeats, of shape (snapshots,).
            They are values, not shapes, so one program serves any number of rounds. In the counted
            form, each is at most `form.rounds_per_snapshot` after the one before.
        is_discarded: The seeds whose numbers will not be used, of shape (seeds,). The loop need
            not run them.
    """
    run = functools.partial(_advance, traced, form)
    arguments = (learner, game, carry, rounds_done, snapshot_rounds, is_discarded)
    with jax.default_matmul_precision("highest"):
        if form.kernel_depth is None:
            return run(*arguments)

        # A sparse round writes a few entries of the learner's largest array. Copying that array
        # would cost far more than the round, so the kernel must update it in place.
        updated_in_place = None
        if carry.pending is not None:
            updated_in_place = max(jax.tree.leaves(carry.learner), key=jnp.size)
        return kernels.call(run, *arguments, depth=form.kernel_depth, written=updated_in_place)


def _advance(
    traced: Traced,
    form: Form,
    learner: Learner | None,
    game: Game,
    carry: Carry,
    rounds_done: Array,
    snapshot_rounds: Array,
    is_discarded: Array,
) -> Advanced:
    """`advance`, before it is cut into kernels."""
    shared = jax.tree.leaves((learner, game))
    if form.group_size is None:
        carry, snapshots = _run_plainly(traced, form, shared, carry, rounds_done, snapshot_rounds)
    else:
        carry, snapshots, is_discarded = _run_in_groups(
            traced, form, shared, carry, rounds_done, snapshot_rounds, is_discarded
        )
    status = jax.vmap(functools.partial(traced.status_of, learner))(carry)
    return Advanced(carry=carry, snapshots=snapshots, status=status, is_discarded=is_discarded)


# The plain form.


class _PlainState(NamedTuple):
    rounds_done: Array
    carry: Carry


def _run_plainly(
    traced: Traced,
    form: Form,
    shared: list[Array],
    carry: Carry,
    rounds_done: Array,
    snapshot_rounds: Array,
) -> tuple[Carry, Snapshot | None]:
    """Run the full round for every seed. Returns the carry and the snapshots, as in `Advanced`."""
    play_round = functools.partial(traced.play_round, shared)
    take_snapshot = functools.partial(traced.take_snapshot, shared)
    if form.without_vmap:
        # A single seed can do without `vmap`, which makes scatters of writes and takes both sides
        # of a branch.
        carry = jax.tree.map(lambda leaf: leaf[0], carry)
    else:
        play_round = jax.vmap(play_round, in_axes=(None, 0))  # type: ignore[assignment]
        take_snapshot = jax.vmap(take_snapshot)  # type: ignore[assignment]

    def run_to(state: _PlainState, snapshot_round: Array) -> tuple[_PlainState, Snapshot | None]:
        new_carry = lax.fori_loop(
            state.rounds_done + 1, snapshot_round + 1, play_round, state.carry
        )
        return _PlainState(snapshot_round, new_carry), take_snapshot(new_carry)

    last, snapshots = lax.scan(run_to, _PlainState(rounds_done, carry), snapshot_rounds)
    carry = last.carry
    if form.without_vmap:
        carry = jax.tree.map(lambda leaf: leaf[None], carry)
        snapshots = jax.tree.map(lambda leaf: leaf[:, None], snapshots)
    # `scan` put the snapshot rounds before the seeds.
    snapshots = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), snapshots)
    return carry, snapshots


# The forms with seed groups. They work on jaxprs, and so on flat lists of leaves.


def _run_in_groups(
    traced: Traced,
    form: Form,
    shared: list[Array],
    carry: Carry,
    rounds_done: Array,
    snapshot_rounds: Array,
    is_discarded: Array,
) -> tuple[Carry, Snapshot | None, Array]:
    """Run the block's seed groups one after another.

    Args:
        shared: The leaves of the learner and the game. The rest are as for `advance`.

    Returns:
        The carry, the snapshots and `is_discarded`, as in `Advanced`.
    """
    assert form.group_size is not None
    grouping = _Grouping(len(is_discarded), form.group_size, form.is_seed_by_seed)

    def run_group(group: _Seeds) -> tuple[_Seeds, list[Array]]:
        return _GroupLoop(traced, form, shared).run(group, rounds_done, snapshot_rounds)

    block = _Seeds(carry_leaves=jax.tree.leaves(carry), is_discarded=is_discarded)
    groups = jax.tree.map(grouping.split, block)
    groups, snapshot_leaves = lax.map(run_group, groups)

    snapshots = grouping.join_tree(snapshot_leaves, traced.snapshot, like=traced.snapshot_shapes)
    carry = grouping.join_tree(groups.carry_leaves, traced.round, like=carry)
    is_discarded = grouping.join(groups.is_discarded, seed_shape=())
    return carry, snapshots, is_discarded


class _Seeds(NamedTuple):
    """The state of some seeds, with their carry flattened."""

    carry_leaves: list[Array]
    is_discarded: Array

    def as_list(self) -> list[Array]:
        """In the order in which `_round_in_form` takes and returns them."""
        return [*self.carry_leaves, self.is_discarded]

    @classmethod
    def from_list(cls, arrays: list[Array]) -> "_Seeds":
        return cls(carry_leaves=arrays[:-1], is_discarded=arrays[-1])


class _Grouping(NamedTuple):
    """Splits a block's arrays into seed groups, and joins them again.

    Within a group, the seeds are on the axis that `seeds_last.axis_for` chooses. That is the last,
    unless the array has a long axis of its own. Seed by seed, a group has no such axis.
    """

    seeds: int
    group_size: int
    is_seed_by_seed: bool

    @property
    def groups(self) -> int:
        return math.ceil(self.seeds / self.group_size)

    def split(self, leaf: Array) -> Array:
        """From (seeds, *shape) to (groups, *shape, group_size) or (groups, group_size, *shape).

        The last group is filled up with copies of the last seed.
        """
        if self.is_seed_by_seed:
            return leaf
        seed_shape = leaf.shape[1:]
        missing_seeds = self.groups * self.group_size - self.seeds
        if missing_seeds:
            padding = jnp.broadcast_to(leaf[-1], (missing_seeds, *seed_shape))
            leaf = jnp.concatenate([leaf, padding])
        leaf = leaf.reshape(self.groups, self.group_size, *seed_shape)
        seed_axis = -1 if _has_seeds_last(seed_shape) else 1
        return jnp.moveaxis(leaf, 1, seed_axis)

    def join(self, leaf: Array, seed_shape: tuple[int, ...]) -> Array:
        """Undo `split`. An axis of snapshot rounds, after the groups, ends up after the seeds.

        `seed_shape` is the shape of one seed's array in one round.
        """
        if self.is_seed_by_seed:
            return leaf
        seed_axis = -1
        if not _has_seeds_last(seed_shape):
            seed_axis -= len(seed_shape)
        leaf = jnp.moveaxis(leaf, seed_axis, 1)
        leaf = leaf.reshape(self.groups * self.group_size, *leaf.shape[2:])
        return leaf[: self.seeds]

    def join_tree(self, leaves: list[Array], jaxpr: Jaxpr, like: T) -> T:
        """Join the outputs of one seed's `jaxpr`, into a tree with the structure of `like`."""
        joined = [
            self.join(leaf, output.shape)
            for leaf, output in zip(leaves, jaxpr.out_avals, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(like), joined)


def _has_seeds_last(seed_shape: tuple[int, ...]) -> bool:
    return seeds_last.axis_for(seed_shape) == -1


def _round_in_form(full_round: Jaxpr, form: Form) -> Jaxpr:
    """One seed's round as this form runs it.

    Returns:
        A jaxpr from `(is_active, *inputs, is_discarded)` to `(*new_carry_leaves, is_discarded)`,
        where `inputs` are those of `full_round`. `is_active` is false in the idle iterations of
        the counted form, which must change nothing. The other forms ignore it.
    """
    is_counted = form.rounds_per_snapshot is not None
    # With None, the fast path keeps inner loops as they are, which suits a CPU.
    spare_iterations = form.spare_iterations if is_counted else None

    def step(is_active: Array, *arguments: Array) -> list[Array]:
        *inputs, is_discarded = arguments
        if form.fast_path:
            new_leaves, needs_rerun = fast_path.attempt(full_round, spare_iterations, *inputs)
        else:
            new_leaves = jaxprs.evaluate(full_round, *inputs)
            needs_rerun = jnp.bool_(False)

        if is_counted:
            old_leaves = inputs[-len(new_leaves) :]
            new_leaves = _new_if_active(is_active, new_leaves, old_leaves)
            needs_rerun = needs_rerun & is_active
        return [*new_leaves, is_discarded | needs_rerun]

    flag = jax.ShapeDtypeStruct((), bool)
    return jax.make_jaxpr(step)(flag, *full_round.in_avals, flag)


def _new_if_active(
    is_active: Array, new_leaves: list[Array], old_leaves: list[Array]
) -> list[Array]:
    leaves = []
    for new, old in zip(new_leaves, old_leaves, strict=True):
        if new is old:  # the round does not touch it, so there is nothing to select
            leaves.append(old)
        else:
            leaves.append(jnp.where(is_active, new, old))
    return leaves


class _GroupState(NamedTuple):
    rounds_done: Array
    seeds: _Seeds


class _GroupLoop:
    """The loop of one seed group. `shared` is the leaves of the learner and the game."""

    def __init__(self, traced: Traced, form: Form, shared: list[Array]) -> None:
        assert form.group_size is not None
        self._round = _round_in_form(traced.round, form)
        self._snapshot = traced.snapshot
        self._shared = shared
        self._rounds_per_snapshot = form.rounds_per_snapshot
        self._is_seed_by_seed = form.is_seed_by_seed
        is_in_kernels = form.kernel_depth is not None
        self._group = operations.SeedGroup(form.group_size, is_in_kernels)

    def run(
        self, seeds: _Seeds, rounds_done: Array, snapshot_rounds: Array
    ) -> tuple[_Seeds, list[Array]]:
        """The group at the end, and its snapshots' leaves, with snapshot rounds first."""

        def run_to(state: _GroupState, snapshot_round: Array) -> tuple[_GroupState, list[Array]]:
            if self._rounds_per_snapshot is None:
                state = self._while_loop_to(state, snapshot_round)
            else:
                state = self._counted_loop_to(state, snapshot_round)
            snapshot = self._run(self._snapshot, self._shared, state.seeds.carry_leaves)
            return state, snapshot

        last, snapshots = lax.scan(run_to, _GroupState(rounds_done, seeds), snapshot_rounds)
        return last.seeds, snapshots

    def _play_round(self, is_active: Array, t: Array, arrays: list[Array]) -> list[Array]:
        """Round `t` for the whole group. It takes and returns `_Seeds.as_list()`."""
        shared_inputs = [is_active, *self._shared, t]
        return self._run(self._round, shared_inputs, arrays)

    def _run(self, jaxpr: Jaxpr, shared: list[Array], own: list[Array]) -> list[Array]:
        """Run one seed's jaxpr for the group. The arguments are as for `seeds_last.run`."""
        if self._is_seed_by_seed:
            return lone_seed.run(jaxpr, *shared, *own)
        return seeds_last.run(jaxpr, self._group, shared, own)

    def _while_loop_to(self, start: _GroupState, snapshot_round: Array) -> _GroupState:
        """A CPU's loop. It gives up as soon as all of the group's seeds are discarded."""

        def goes_on(state: _GroupState) -> Array:
            return (state.rounds_done < snapshot_round) & ~state.seeds.is_discarded.all()

        def play_next_round(state: _GroupState) -> _GroupState:
            is_active = jnp.bool_(True)
            arrays = self._play_round(is_active, state.rounds_done + 1, state.seeds.as_list())
            return _GroupState(state.rounds_done + 1, _Seeds.from_list(arrays))

        return lax.while_loop(goes_on, play_next_round, start)

    def _counted_loop_to(self, start: _GroupState, snapshot_round: Array) -> _GroupState:
        """An accelerator's loop. It has a fixed length, and idles once it is at the snapshot round.

        The test of a loop of unknown length would wait for the host in every round.
        """
        arrays = start.seeds.as_list()
        have_seeds_last = [_has_seeds_last(output.shape) for output in self._round.out_avals]
        packing = Packing(arrays, have_seeds_last)

        def iteration(index: Array, packed: list[Array]) -> list[Array]:
            # An idle iteration repeats the snapshot round, so `t` never passes the end of the run.
            offset = jnp.asarray(index, snapshot_round.dtype) + 1
            t = start.rounds_done + jnp.minimum(offset, snapshot_round - start.rounds_done)
            is_active = index < snapshot_round - start.rounds_done
            new_arrays = self._play_round(is_active, t, packing.unpack(packed))
            return packing.pack(new_arrays)

        packed = lax.fori_loop(0, self._rounds_per_snapshot, iteration, packing.pack(arrays))
        return _GroupState(snapshot_round, _Seeds.from_list(packing.unpack(packed)))
