"""One seed's run: its start, its round and its snapshot."""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.numerics import Sum, norm
from sea_jax._core.random_streams import learner_key, round_key
from sea_jax._tracing import retrace
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.comparators import tallies
from sea_jax.engine import sparse_round, store
from sea_jax.engine.carry import Carry, Checks, Mode, Snapshot, added, expected_loss, unavailable
from sea_jax.engine.scoring import Game, Scored, Scores, scored
from sea_jax.envs.base import Environment, error_curve_of
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.learners.wrapper import defines_plays, learners_inside
from sea_jax.losses import Loss
from sea_jax.results import curves
from sea_jax.results.curves import Round
from sea_jax.status import Status

T = TypeVar("T")


@functools.partial(jax.jit, static_argnames="mode")
def _begin(
    learner: Learner | None, game: Game, mode: Mode, x0: Array, seed: Array, comparator: Array
) -> Carry:
    one, scoring = jnp.int32(1), scored(game)
    env = scoring.env
    state = env.init(round_key(seed, jnp.int32(0)), x0)
    tally = None
    if mode.tally:
        loss = (
            expected_loss(env, state, one)
            if mode.tally == "expected"
            else env.sample(state, round_key(seed, one), one)
        )
        tally = tallies.empty(env, loss, x0)
    if learner is None:
        return Carry(seed, comparator, state, tally)
    hint = env.hint(state, one)
    key = learner_key(seed) if learner.needs_key else None
    first = init_learner(learner, x0, hint, key)
    sums = {key: Sum.zero(x0.dtype) for key in curves.summed(mode.record)}
    checks = Checks(x0, Sum.zero(x0.dtype), jnp.int32(0))
    errors = Sum.zero(x0.dtype) if error_curve_of(env) else None
    pending = (
        sparse_round.nothing_pending(learner, env, first)
        if sparse_round.applies(learner, game, mode)
        else None
    )
    return Carry(
        seed,
        comparator,
        state,
        tally,
        first,
        x0,
        sums,
        checks,
        Scores.zero(scoring, x0),
        errors,
        pending,
    )


def play_round(learner: Learner | None, game: Game, mode: Mode, t: Array, carry: Carry) -> Carry:
    key, u, scoring = round_key(carry.seed, t), carry.comparator, scored(game)
    env = scoring.env
    if learner is not None and carry.pending is not None:
        return sparse_round.play(learner, env, mode, t, carry)
    loss = env.sample(carry.env, key, t)
    mean = (
        expected_loss(env, carry.env, t)
        if "expected" in (*mode.record, mode.tally)
        else unavailable
    )
    if carry.tally is not None:
        carry = carry._replace(
            tally=carry.tally.plus(mean if mode.tally == "expected" else loss, u)
        )
    if learner is None:
        return carry._replace(env=env.advance(carry.env, key, t))
    assert carry.played is not None and carry.sums is not None and carry.checks is not None

    x = learner.decide(carry.learner)
    if jnp.shape(x) != u.shape:
        raise ValueError(
            f"the learner's decide returned shape {jnp.shape(x)}, but x0 has shape {u.shape}"
        )
    x = jnp.asarray(x, u.dtype)
    plays = plays_of(learner, carry.learner, x)
    previous = jnp.where(t > 1, carry.played, x)
    charge = functools.partial(_charged, scoring, x, previous, plays)
    value = charge(loss)
    if jnp.shape(value) != ():
        raise ValueError(
            f"the environment's loss must return a scalar, got shape {jnp.shape(value)}"
        )
    assert carry.scores is not None
    u, scores = carry.scores.plus(scoring, t, loss, mean, x, value, u)
    now = Round(t, loss, mean, x, value, previous, u, jnp.where(t > 1, carry.comparator, u), charge)
    sums = added(carry.sums, mode, now)
    start, idle, outside = carry.checks
    outside += (
        _outside(env, x)
        if plays is None
        else jax.vmap(functools.partial(_outside, env))(plays).max()
    )
    checks = Checks(start, idle.plus(jnp.asarray(loss(start), x.dtype)), outside)

    state = env.advance(env.observe(carry.env, x, t), key, t)
    hint = env.hint(state, t + 1)
    updated = update_learner(learner, carry.learner, loss, hint)
    errors = carry.errors
    if errors is not None:
        report = env.data_report()
        assert report is not None and report.error is not None
        errors = errors.plus(jnp.asarray(report.error(loss, x), x.dtype))
    return carry._replace(
        comparator=u,
        env=state,
        learner=updated,
        played=x,
        sums=sums,
        checks=checks,
        scores=scores,
        errors=errors,
    )


def _charged(scoring: Scored, x: Array, previous: Array, plays: Array | None, loss: Loss) -> Array:
    if plays is None:
        value = loss(x)
    elif (
        len(plays) <= 2
    ):  # written out, as a bandit evaluates them, so that XLA computes each only once
        value = jnp.stack([loss(point) for point in plays]).mean()
    else:
        value = jax.vmap(loss)(plays).mean(axis=0)
    return (
        value
        if scoring.switching_cost is None
        else value + scoring.switching_cost * norm(x - previous)
    )


def _outside(env: Environment, x: Array) -> Array:
    try:
        return jnp.int32(env.domain.excludes(x))
    except jax.errors.JAXTypeError:  # a user's domain may be worked out in NumPy
        return jnp.int32(-1)


def snapshot(learner: Learner | None, env: Game, mode: Mode, carry: Carry) -> Snapshot | None:
    if learner is None or carry.sums is None or carry.scores is None:
        return None
    certificate, windows = carry.scores
    return Snapshot(
        sums=carry.sums,
        tracked=scored(env).env.track(carry.env),
        decisions=carry.played if "decisions" in mode.record else None,
        internals=learner.internals(carry.learner) if "internals" in mode.record else None,
        comparator=None if certificate is None else carry.comparator,
        certificate=certificate,
        intervals=None if windows is None else windows.worst,
        contained=learner.contained_status(carry.learner),
        errors=carry.errors,
    )


def status(learner: Learner | None, carry: Carry) -> Array | None:
    if learner is None or carry.sums is None:
        return None
    finite = jnp.isfinite(sum(total.value for total in carry.sums.values()))
    return jnp.asarray(learner.status(carry.learner), jnp.int32) | Status.NON_FINITE.where(~finite)


@functools.partial(jax.jit, static_argnames="mode")
def begin(
    learner: Learner | None, env: Game, mode: Mode, x0: Array, seeds: Array, comparators: Array
) -> Carry:
    """The carry of a block of seeds before round 1."""
    with jax.default_matmul_precision("highest"):
        carry = jax.vmap(functools.partial(_begin, learner, env, mode, x0))(seeds, comparators)
    return jax.tree.map(strong, carry)


def shapes(tree: object, sharding: jax.sharding.Sharding | None = None) -> Any:
    """The type of each leaf, without its numbers."""

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        if isinstance(leaf, int):
            leaf = jax.typeof(leaf)
        # An `int` field is weakly typed, as in Python, so that it widens nothing that it meets.
        is_weak = getattr(leaf, "weak_type", False)
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding, weak_type=is_weak)

    return jax.tree.map(shape_of, tree)


def trace_begin(
    learner: Learner | None, env: Game, mode: Mode, x0: jax.ShapeDtypeStruct
) -> jax.stages.Traced:
    """What makes one seed's first carry. Its last three inputs are x0, the seed and the comparator."""
    seed = jax.ShapeDtypeStruct((2,), np.uint32)
    with jax.default_matmul_precision("highest"):
        return _begin.trace(learner, env, mode, x0, seed, x0)


def first_carry(learner: Learner | None, env: Game, mode: Mode, x0: jax.ShapeDtypeStruct) -> Carry:
    """The shapes of one seed's carry."""
    carry = trace_begin(learner, env, mode, x0).out_info
    # Without weak types, as `begin` returns it.
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), carry)


class Traced(NamedTuple):
    """One seed's round and snapshot as jaxprs. Both take the leaves of the learner and the environment first."""

    round: Jaxpr  # then t and the carry's leaves
    snapshot: Jaxpr  # then the carry's leaves
    recorded: Snapshot | None  # the shapes of what that returns


@functools.partial(jax.jit, static_argnames="mode")
def _checked_round(learner: Learner | None, env: Game, mode: Mode, t: Array, carry: Carry) -> Carry:
    played = play_round(learner, env, mode, t, carry)
    # These first, so that an error shows the user's own state and not the whole carry.
    _require_same_structure("the learner's state", played.learner, carry.learner)
    _require_same_structure("the environment's state", played.env, carry.env)
    return as_before(played, carry)


def _require_same_structure(name: str, new: object, old: object) -> None:
    before: object = jax.tree.structure(old)
    after: object = jax.tree.structure(new)
    if before != after:
        advice = ": is a `return` missing?" if new is None else ""
        raise TypeError(
            f"{name} must keep its structure from round to round, but {before} became {after}{advice}"
        )


def as_before(new: T, old: T) -> T:
    """`new`, which must have the structure and the types of `old`."""
    _require_same_structure("the state", new, old)

    def check(path: jax.tree_util.KeyPath, old: Array, new: Array) -> Array:
        new = jnp.asarray(new, jnp.result_type(new, old) if jax.typeof(new).weak_type else None)
        if (new.shape, new.dtype) != (old.shape, old.dtype):
            before, after = (f"{leaf.dtype}{list(leaf.shape)}" for leaf in (old, new))
            name = jax.tree_util.keystr(path)[1:]
            raise TypeError(
                f"a state must keep its types, but {name} went from {before} to {after}"
            )
        return new

    return jax.tree.map_with_path(check, old, new)


_snapshot = jax.jit(snapshot, static_argnames="mode")


def trace(learner: Learner | None, env: Game, mode: Mode, carry: Carry) -> Traced:
    """From the shapes of one seed's carry. JAX keeps the jaxprs, so the same types give the same objects."""
    learner, env = shapes((learner, env))
    with jax.default_matmul_precision("highest"):
        one_round = _checked_round.trace(
            learner, env, mode, jax.ShapeDtypeStruct((), np.int32), carry
        )
        recording = _snapshot.trace(learner, env, mode, carry)
    return Traced(one_round.jaxpr, recording.jaxpr, recording.out_info)


class _GradientProbe(Learner[Array]):
    """It asks all that the library's explicit learners ask of an environment, and is much quicker to trace."""

    def init(self, x0: Any, hint: Any = None) -> Array:
        return x0

    def decide(self, state: Array) -> Array:
        return state

    def update(self, state: Array, loss: Loss, hint: Any = None) -> Array:
        return jax.grad(lambda x: jnp.asarray(loss(x), x.dtype))(state)


def _once_through(
    mode: Mode, learner: Learner | None, env: Game, x0: Array, seed: Array, t: Array
) -> object:
    carry = _checked_round(
        learner, env, mode, t, jax.tree.map(strong, _begin(learner, env, mode, x0, seed, x0))
    )
    return carry, snapshot(learner, env, mode, carry), status(learner, carry)


def _probe_stands_for(learner: Learner) -> bool:
    if retrace.has_user_code(learner) or learner.queries is None:
        return False
    return not _may_use_values_alone(learner)


def _may_use_values_alone(learner: Learner) -> bool:
    """A bandit runs on a loss that has no derivative, where the probe would fail."""
    return defines_plays(learner) or any(map(_may_use_values_alone, learners_inside(learner)))


def version(learner: Learner | None, env: Game, mode: Mode, x0: Any) -> retrace.Version | None:
    """Of any code of the user's that this pass runs."""
    if learner is not None and _probe_stands_for(learner):
        learner = _GradientProbe()
    return retrace.version(
        _once_through, shapes((learner, env, x0, np.zeros(2, np.uint32), np.int32(0))), mode
    )


@jax.jit
def _expected_or_none(env: Environment, x0: Array) -> Array | None:
    one = jnp.int32(1)
    mean = env.expected(env.init(round_key(jnp.zeros(2, jnp.uint32), one), x0), one)
    return None if mean is None else mean(x0)


def has_expected(env: Environment, x0: np.ndarray) -> bool:
    with retrace.at(retrace.version(_expected_or_none, key := shapes((env, x0)))):
        return store.recall("expected", key, lambda: _expected_or_none.eval_shape(*key) is not None)


def strong(leaf: Array) -> Array:
    """A weak type would change in the first round, and so compile the loop twice."""
    return lax.convert_element_type(leaf, leaf.dtype) if getattr(leaf, "weak_type", False) else leaf
