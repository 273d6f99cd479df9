"""The compiled loop over a block's rounds, in each of its forms. All take the same steps, up to rounding."""

import functools
import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine import single_seed
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.compiler import fast_path, kernels, operations, seeds_last
from sea_jax.engine.compiler.packing import Packing
from sea_jax.engine.scoring import Game
from sea_jax.learners.base import Learner

T = TypeVar("T")


class Form(NamedTuple):
    """How the loop is compiled. The default is plain `vmap`, which works for anything."""

    lanes: int | None = None  # how many seeds go through a round together, on the last axis
    fast_path: bool = (
        False  # whether it runs the usual round, and so may find a seed's rounds too hard
    )
    depth: int | None = (
        None  # for a CPU: see `kernels.call`. The nest of loops is over groups, stops and rounds.
    )
    turns: int | None = (
        None  # for accelerators: it takes this many rounds to each stop, and idles in any left over
    )
    spare: int = 0  # for accelerators: the turns that a marked loop has beyond its usual number
    without_vmap: bool = False  # for a block of one seed

    @property
    def is_rewritten(self) -> bool:
        return self.lanes is not None or self.depth is not None


PLAIN = Form()


class Advanced(NamedTuple):
    carry: Carry
    snapshots: Snapshot | None  # with leading axes of seeds and stops
    status: Array | None
    void: Array  # for each seed, whether the rest means nothing: it came in void, or a round was too hard


def advance(
    mode: Mode,
    form: Form,
    learner: Learner | None,
    env: Game,
    carry: Carry,
    done: Array,
    stops: Array,
    void: Array,
) -> Advanced:
    """Run on from round `done`, with a snapshot at each stop. Seeds that are `void` need not be run.

    The stops are values, not shapes, so one program serves any number of rounds.
    """

    def run(
        learner: Learner | None, env: Game, carry: Carry, done: Array, stops: Array, void: Array
    ) -> Advanced:
        if form.lanes is None:
            result = _plainly(mode, learner, env, done, stops, carry, void, form.without_vmap)
        else:
            one_seed = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), carry
            )
            traced, shared = (
                single_seed.trace(learner, env, mode, one_seed),
                jax.tree.leaves((learner, env)),
            )
            result = _in_groups(traced, form, shared, done, stops, carry, void)
        return result._replace(
            status=jax.vmap(functools.partial(single_seed.status, learner))(result.carry)
        )

    with jax.default_matmul_precision("highest"):
        arguments = learner, env, carry, done, stops, void
        if form.depth is None:
            return run(*arguments)
        table = None if carry.pending is None else max(jax.tree.leaves(carry.learner), key=jnp.size)
        return kernels.call(run, *arguments, depth=form.depth, written=table)


class _Position(NamedTuple):
    done: Array
    carry: Carry


def _plainly(
    mode: Mode,
    learner: Learner | None,
    env: Game,
    done: Array,
    stops: Array,
    carry: Carry,
    void: Array,
    is_lone: bool,
) -> Advanced:
    """A lone seed can do without `vmap`, which turns writes into scatters and takes both sides of a branch."""
    play = functools.partial(single_seed.play_round, learner, env, mode)

    def run_to(old: _Position, stop: Array) -> tuple[_Position, Snapshot | None]:
        carry = lax.fori_loop(
            old.done + 1, stop + 1, play if is_lone else jax.vmap(play, (None, 0)), old.carry
        )
        return _Position(stop, carry), (record if is_lone else jax.vmap(record))(carry)

    record = functools.partial(single_seed.snapshot, learner, env, mode)
    first = jax.tree.map(lambda leaf: leaf[0], carry) if is_lone else carry
    last, snapshots = lax.scan(run_to, _Position(done, first), stops)
    if is_lone:
        last = last._replace(carry=jax.tree.map(lambda leaf: leaf[None], last.carry))
        snapshots = jax.tree.map(lambda leaf: leaf[:, None], snapshots)
    return Advanced(
        last.carry, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), snapshots), None, void
    )


def _in_groups(
    traced: single_seed.Traced,
    form: Form,
    shared: list[Array],
    done: Array,
    stops: Array,
    carry: Carry,
    void: Array,
) -> Advanced:
    """Run `form.lanes` seeds at a time. The last group is filled up with the last seed."""
    assert form.lanes is not None
    count, lanes = len(void), form.lanes
    groups = math.ceil(count / lanes)

    def grouped(leaf: Array) -> Array:
        if spare := groups * lanes - count:
            leaf = jnp.concatenate([leaf, jnp.broadcast_to(leaf[-1], (spare, *leaf.shape[1:]))])
        return jnp.moveaxis(
            leaf.reshape(groups, lanes, *leaf.shape[1:]),
            1,
            seeds_last.axis_for(leaf.shape[1:]) or 1,
        )

    def joined(leaf: Array, shape: tuple[int, ...]) -> Array:
        """`shape` is one seed's, in one round."""
        leaf = jnp.moveaxis(leaf, seeds_last.axis_for(shape) or -1 - len(shape), 1)
        return leaf.reshape(groups * lanes, *leaf.shape[2:])[:count]

    def restored(tree: T, leaves: list[Array], jaxpr: Jaxpr) -> T:
        arrays = [
            joined(leaf, kind.shape) for leaf, kind in zip(leaves, jaxpr.out_avals, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(tree), arrays)

    run = functools.partial(_in_lanes, traced, form, shared, done, stops)
    (*leaves, void), recorded = lax.map(run, list(map(grouped, [*jax.tree.leaves(carry), void])))
    snapshots = restored(traced.recorded, recorded, traced.snapshot)
    return Advanced(restored(carry, leaves, traced.round), snapshots, None, joined(void, ()))


def _step(one_round: Jaxpr, form: Form) -> Jaxpr:
    """One seed's round in this form. It first takes whether it is due, and last whether the seed is void."""

    def step(due: Array, *rest: Array) -> list[Array]:
        *inputs, void = rest
        if form.fast_path:
            new, hard = fast_path.attempt(one_round, form.spare if form.turns else None, *inputs)
        else:
            new, hard = jaxprs.evaluate(one_round, *inputs), jnp.bool_(False)
        if form.turns is None:
            return [*new, void | hard]
        pairs = zip(new, inputs[-len(new) :], strict=True)
        return [*(a if a is b else jnp.where(due, a, b) for a, b in pairs), void | (hard & due)]

    flag = jax.ShapeDtypeStruct((), bool)
    return jax.make_jaxpr(step)(flag, *one_round.in_avals, flag)


class _Lanes(NamedTuple):
    done: Array
    leaves: list[Array]  # the carry's, as `seeds_last` lays them out
    void: Array


def _in_lanes(
    traced: single_seed.Traced,
    form: Form,
    shared: list[Array],
    done: Array,
    stops: Array,
    group: list[Array],
) -> tuple[list[Array], list[Array]]:
    """`group` is the carry's leaves and then `void`. Returns those at the end, and the snapshots' leaves."""
    one_step, lanes = (
        _step(traced.round, form),
        operations.SeedGroup(len(group[-1]), form.depth is not None),
    )

    def step(due: Array, t: Array, state: list[Array]) -> list[Array]:
        return seeds_last.run(one_step, lanes, [due, *shared, t], state)

    def open_ended(now: _Lanes, stop: Array) -> _Lanes:
        def turn(old: _Lanes) -> _Lanes:
            *leaves, void = step(jnp.bool_(True), old.done + 1, [*old.leaves, old.void])
            return _Lanes(old.done + 1, leaves, void)

        return lax.while_loop(lambda now: (now.done < stop) & ~now.void.all(), turn, now)

    def counted(now: _Lanes, stop: Array) -> _Lanes:
        state = [*now.leaves, now.void]
        packing = Packing(
            state, [seeds_last.axis_for(kind.shape) == -1 for kind in one_step.out_avals]
        )

        def turn(index: Array, packed: list[Array]) -> list[Array]:
            t = now.done + jnp.minimum(jnp.asarray(index, stop.dtype) + 1, stop - now.done)
            return packing.pack(step(index < stop - now.done, t, packing.unpack(packed)))

        *leaves, void = packing.unpack(lax.fori_loop(0, form.turns, turn, packing.pack(state)))
        return _Lanes(stop, leaves, void)

    def run_to(now: _Lanes, stop: Array) -> tuple[_Lanes, list[Array]]:
        now = (counted if form.turns else open_ended)(now, stop)
        return now, seeds_last.run(traced.snapshot, lanes, shared, now.leaves)

    last, recorded = lax.scan(run_to, _Lanes(done, group[:-1], group[-1]), stops)
    return [*last.leaves, last.void], recorded
