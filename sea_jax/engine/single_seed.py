"""One seed's run in ordinary JAX: its first carry, its round, its snapshot and its status.

`play_round` is where the learner meets the environment. `loops` batches it over seeds and repeats
it. The second half of this module traces these functions without running them, for `programs`.

Throughout, `learner` is None in a pass that only tallies the losses, to find a comparator.
"""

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
from sea_jax.engine.carry import (
    Carry,
    Checks,
    Mode,
    Snapshot,
    add_curve_terms,
    expected_loss,
    unrecorded_expected_loss,
)
from sea_jax.engine.scoring import Game, Scored, Scores, scored
from sea_jax.envs.base import Environment, error_curve_of
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.learners.wrapper import defines_plays, learners_inside
from sea_jax.losses import Loss
from sea_jax.results import curves
from sea_jax.results.curves import Round
from sea_jax.status import Status

T = TypeVar("T")

_SEED_TYPE = jax.ShapeDtypeStruct((2,), np.uint32)
_ROUND_TYPE = jax.ShapeDtypeStruct((), np.int32)


# The first carry.


@functools.partial(jax.jit, static_argnames="mode")
def begin(
    learner: Learner | None, game: Game, mode: Mode, x0: Array, seeds: Array, comparators: Array
) -> Carry:
    """The carry of a block of seeds before round 1.

    Args:
        learner, game, mode: What is played, and what is computed of it.
        x0: The start, of shape (d,).
        seeds: Each seed's high and low 32 bits, of shape (seeds, 2).
        comparators: Each seed's comparator, of shape (seeds, d).
    """
    begin_one_seed = functools.partial(_begin, learner, game, mode, x0)
    with jax.default_matmul_precision("highest"):
        carry = jax.vmap(begin_one_seed)(seeds, comparators)
    return jax.tree.map(strong, carry)


@functools.partial(jax.jit, static_argnames="mode")
def _begin(
    learner: Learner | None, game: Game, mode: Mode, x0: Array, seed: Array, comparator: Array
) -> Carry:
    """One seed's carry before round 1."""
    scoring = scored(game)
    env = scoring.env
    first_round = jnp.int32(1)
    env_state = env.init(round_key(seed, jnp.int32(0)), x0)

    tally = None
    if mode.tally:
        # The first loss shows which kind of tally suits the stream.
        if mode.tally == "expected":
            first_loss = expected_loss(env, env_state, first_round)
        else:
            first_loss = env.sample(env_state, round_key(seed, first_round), first_round)
        tally = tallies.empty(env, first_loss, x0)

    carry = Carry(seed=seed, comparator=comparator, env=env_state, tally=tally)
    if learner is None:
        return carry

    hint = env.hint(env_state, first_round)
    key = learner_key(seed) if learner.needs_key else None
    learner_state = init_learner(learner, x0, hint, key)

    sums = {name: Sum.zero(x0.dtype) for name in curves.summed(mode.record)}
    checks = Checks(start=x0, idle=Sum.zero(x0.dtype), outside=jnp.int32(0))
    errors = Sum.zero(x0.dtype) if error_curve_of(env) else None
    pending = None
    if sparse_round.applies(learner, game, mode):
        pending = sparse_round.nothing_pending(learner, env, learner_state)
    return carry._replace(
        learner=learner_state,
        played=x0,
        sums=sums,
        checks=checks,
        scores=Scores.zero(scoring, x0),
        errors=errors,
        pending=pending,
    )


# The round.


def play_round(learner: Learner | None, game: Game, mode: Mode, t: Array, carry: Carry) -> Carry:
    """One seed's carry after round `t`, which counts from 1."""
    scoring = scored(game)
    env = scoring.env
    key = round_key(carry.seed, t)
    if learner is not None and carry.pending is not None:
        return sparse_round.play(learner, env, mode, t, carry)

    loss = env.sample(carry.env, key, t)
    expected: Loss = unrecorded_expected_loss
    if "expected" in mode.record or mode.tally == "expected":
        expected = expected_loss(env, carry.env, t)

    if carry.tally is not None:
        tallied = expected if mode.tally == "expected" else loss
        carry = carry._replace(tally=carry.tally.plus(tallied, carry.comparator))
    if learner is None:
        return carry._replace(env=env.advance(carry.env, key, t))

    decision = _decide(learner, carry)
    plays = plays_of(learner, carry.learner, decision)
    carry = _score_decision(scoring, mode, t, loss, expected, decision, plays, carry)
    checks = _update_checks(env, loss, decision, plays, carry)

    env_state = env.observe(carry.env, decision, t)
    env_state = env.advance(env_state, key, t)
    hint = env.hint(env_state, t + 1)
    learner_state = update_learner(learner, carry.learner, loss, hint)
    return carry._replace(
        env=env_state,
        learner=learner_state,
        played=decision,
        checks=checks,
        errors=_add_error(env, loss, decision, carry.errors),
    )


def _decide(learner: Learner, carry: Carry) -> Array:
    """The learner's decision, checked for its shape and cast to the run's dtype."""
    decision = learner.decide(carry.learner)
    wanted_shape = carry.comparator.shape
    if jnp.shape(decision) != wanted_shape:
        raise ValueError(
            f"the learner's decide returned shape {jnp.shape(decision)}, "
            f"but x0 has shape {wanted_shape}"
        )
    return jnp.asarray(decision, carry.comparator.dtype)


def _score_decision(
    scoring: Scored,
    mode: Mode,
    t: Array,
    loss: Loss,
    expected: Loss,
    decision: Array,
    plays: Array | None,
    carry: Carry,
) -> Carry:
    """Charge the learner for this round: update the carry's `comparator`, `scores` and `sums`."""
    assert carry.played is not None and carry.sums is not None and carry.scores is not None
    previous_decision = jnp.where(t > 1, carry.played, decision)
    charge = functools.partial(_charge, scoring, decision, previous_decision, plays)
    charged = charge(loss)
    if jnp.shape(charged) != ():
        raise ValueError(
            f"the environment's loss must return a scalar, got shape {jnp.shape(charged)}"
        )

    comparator, scores = carry.scores.plus(
        scoring, t, loss, expected, decision, charged, carry.comparator
    )
    this_round = Round(
        t=t,
        loss=loss,
        expected=expected,
        decision=decision,
        value=charged,
        previous=previous_decision,
        comparator=comparator,
        previous_comparator=jnp.where(t > 1, carry.comparator, comparator),
        charge=charge,
    )
    sums = add_curve_terms(carry.sums, mode, this_round)
    return carry._replace(comparator=comparator, scores=scores, sums=sums)


def _charge(
    scoring: Scored, decision: Array, previous_decision: Array, plays: Array | None, loss: Loss
) -> Array:
    """What the learner pays under `loss`, with any switching cost.

    A learner that plays other points than its decision, as a bandit does, pays the mean loss of
    those `plays`, which have shape (count, d).
    """
    if plays is None:
        value = loss(decision)
    elif len(plays) <= 2:
        # Written out, as a bandit evaluates them, so that XLA computes each only once.
        value = jnp.stack([loss(point) for point in plays]).mean()
    else:
        value = jax.vmap(loss)(plays).mean(axis=0)

    if scoring.switching_cost is None:
        return value
    return value + scoring.switching_cost * norm(decision - previous_decision)


def _update_checks(
    env: Environment, loss: Loss, decision: Array, plays: Array | None, carry: Carry
) -> Checks:
    """The carry's `checks` after this round."""
    checks = carry.checks
    assert checks is not None
    count_outside = functools.partial(_count_outside, env)
    if plays is None:
        outside = checks.outside + count_outside(decision)
    else:
        outside = checks.outside + jax.vmap(count_outside)(plays).max()
    loss_at_start = jnp.asarray(loss(checks.start), decision.dtype)
    return checks._replace(idle=checks.idle.plus(loss_at_start), outside=outside)


def _count_outside(env: Environment, point: Array) -> Array:
    """1 if the point is outside the domain, 0 if it is inside, and -1 if that cannot be traced."""
    try:
        return jnp.int32(env.domain.excludes(point))
    except jax.errors.JAXTypeError:  # a user's domain may be worked out in NumPy
        return jnp.int32(-1)


def _add_error(env: Environment, loss: Loss, decision: Array, errors: Sum | None) -> Sum | None:
    """The sum of the prediction errors after this round, in a run that keeps one."""
    if errors is None:
        return None
    report = env.data_report()
    assert report is not None and report.error is not None
    error = report.error(loss, decision)
    return errors.plus(jnp.asarray(error, decision.dtype))


# What is read from a carry.


def snapshot(learner: Learner | None, game: Game, mode: Mode, carry: Carry) -> Snapshot | None:
    """What is recorded of one seed after a round. A pass without a learner records nothing."""
    if learner is None or carry.sums is None or carry.scores is None:
        return None
    certificate, interval_sums = carry.scores
    comparator_moves = certificate is not None
    return Snapshot(
        sums=carry.sums,
        tracked=scored(game).env.track(carry.env),
        decisions=carry.played if "decisions" in mode.record else None,
        internals=learner.internals(carry.learner) if "internals" in mode.record else None,
        comparator=carry.comparator if comparator_moves else None,
        certificate=certificate,
        intervals=None if interval_sums is None else interval_sums.worst,
        contained=learner.contained_status(carry.learner),
        errors=carry.errors,
    )


def status(learner: Learner | None, carry: Carry) -> Array | None:
    """One seed's `Status` flags: the learner's own, and `NON_FINITE` if a curve is not finite."""
    if learner is None or carry.sums is None:
        return None
    total = sum(curve_sum.value for curve_sum in carry.sums.values())
    is_finite = jnp.isfinite(total)
    learner_status = jnp.asarray(learner.status(carry.learner), jnp.int32)
    return learner_status | Status.NON_FINITE.where(~is_finite)


# The types of a state. A compiled loop needs them to be the same in every round.


def shapes(tree: object, sharding: jax.sharding.Sharding | None = None) -> Any:
    """The tree with each leaf replaced by its type, as a `jax.ShapeDtypeStruct`."""

    def type_of(leaf: Any) -> jax.ShapeDtypeStruct:
        if isinstance(leaf, int):
            leaf = jax.typeof(leaf)
        # An `int` field is weakly typed, as in Python, so that it widens nothing that it meets.
        is_weak = getattr(leaf, "weak_type", False)
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding, weak_type=is_weak)

    return jax.tree.map(type_of, tree)


def strong(leaf: Array) -> Array:
    """The array without a weak type, which would change in round 1 and compile the loop twice."""
    if getattr(leaf, "weak_type", False):
        return lax.convert_element_type(leaf, leaf.dtype)
    return leaf


def as_before(new: T, old: T) -> T:
    """Check that a state has kept its structure, shapes and dtypes through a round.

    Returns:
        `new`, with each weakly typed leaf promoted against its counterpart in `old`.

    Raises:
        TypeError: If anything else has changed. The message names the leaf.
    """
    _require_same_structure("the state", new, old)
    return jax.tree.map_with_path(_leaf_as_before, old, new)


def _leaf_as_before(path: jax.tree_util.KeyPath, old: Array, new: Array) -> Array:
    dtype = jnp.result_type(new, old) if jax.typeof(new).weak_type else None
    new = jnp.asarray(new, dtype)
    if new.shape != old.shape or new.dtype != old.dtype:
        name = jax.tree_util.keystr(path)[1:]  # without its leading dot
        before = f"{old.dtype}{list(old.shape)}"
        after = f"{new.dtype}{list(new.shape)}"
        raise TypeError(f"a state must keep its types, but {name} went from {before} to {after}")
    return new


def _require_same_structure(name: str, new: object, old: object) -> None:
    before: object = jax.tree.structure(old)
    after: object = jax.tree.structure(new)
    if before != after:
        advice = ": is a `return` missing?" if new is None else ""
        raise TypeError(
            f"{name} must keep its structure from round to round, "
            f"but {before} became {after}{advice}"
        )


# Tracing. The names of the jitted functions are part of the digest in `result.config["code"]`.


def trace_begin(
    learner: Learner | None, game: Game, mode: Mode, x0: jax.ShapeDtypeStruct
) -> jax.stages.Traced:
    """Trace what makes one seed's first carry. Its last inputs are x0, the seed, the comparator."""
    with jax.default_matmul_precision("highest"):
        return _begin.trace(learner, game, mode, x0, _SEED_TYPE, x0)


def first_carry(learner: Learner | None, game: Game, mode: Mode, x0: jax.ShapeDtypeStruct) -> Carry:
    """The shapes of one seed's carry. Like what `begin` returns, it has no weak types."""
    carry = trace_begin(learner, game, mode, x0).out_info
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), carry)


class Traced(NamedTuple):
    """One seed's round and snapshot, as jaxprs.

    Attributes:
        round: It takes the leaves of the learner and the game, the round t, and the carry's
            leaves. It returns the new carry's leaves.
        snapshot: It takes the same, but for t, and returns the snapshot's leaves.
        snapshot_shapes: The structure and shapes of that snapshot.
    """

    round: Jaxpr
    snapshot: Jaxpr
    snapshot_shapes: Snapshot | None


@functools.partial(jax.jit, static_argnames="mode")
def _checked_round(
    learner: Learner | None, game: Game, mode: Mode, t: Array, carry: Carry
) -> Carry:
    new_carry = play_round(learner, game, mode, t, carry)
    # These first, so that an error shows the user's own state and not the whole carry.
    _require_same_structure("the learner's state", new_carry.learner, carry.learner)
    _require_same_structure("the environment's state", new_carry.env, carry.env)
    return as_before(new_carry, carry)


_jitted_snapshot = jax.jit(snapshot, static_argnames="mode")


def trace(learner: Learner | None, game: Game, mode: Mode, carry: Carry) -> Traced:
    """Trace the round and the snapshot, given the shapes of one seed's carry.

    JAX keeps the jaxprs, so the same types give the same objects.
    """
    learner, game = shapes((learner, game))
    with jax.default_matmul_precision("highest"):
        traced_round = _checked_round.trace(learner, game, mode, _ROUND_TYPE, carry)
        traced_snapshot = _jitted_snapshot.trace(learner, game, mode, carry)
    return Traced(
        round=traced_round.jaxpr,
        snapshot=traced_snapshot.jaxpr,
        snapshot_shapes=traced_snapshot.out_info,
    )


def version(learner: Learner | None, game: Game, mode: Mode, x0: Any) -> retrace.Version | None:
    """A digest of the user's code that this pass runs, as it is now. None if it runs none."""
    if learner is not None and _probe_stands_for(learner):
        learner = _GradientProbe()
    arguments = shapes((learner, game, x0, _SEED_TYPE, _ROUND_TYPE))
    return retrace.version(_run_every_step_once, arguments, mode)


def _run_every_step_once(
    mode: Mode, learner: Learner | None, game: Game, x0: Array, seed: Array, t: Array
) -> object:
    """Call all that a pass calls, so that one trace holds all of the user's code."""
    carry = _begin(learner, game, mode, x0, seed, x0)
    carry = jax.tree.map(strong, carry)
    carry = _checked_round(learner, game, mode, t, carry)
    return carry, snapshot(learner, game, mode, carry), status(learner, carry)


class _GradientProbe(Learner[Array]):
    """A stand-in for the library's learners, when only the environment's code is to be digested.

    It asks all that the library's explicit learners ask of an environment, and is much quicker to
    trace.
    """

    def init(self, x0: Any, hint: Any = None) -> Array:
        return x0

    def decide(self, state: Array) -> Array:
        return state

    def update(self, state: Array, loss: Loss, hint: Any = None) -> Array:
        return jax.grad(lambda x: jnp.asarray(loss(x), x.dtype))(state)


def _probe_stands_for(learner: Learner) -> bool:
    if retrace.has_user_code(learner) or learner.queries is None:
        return False
    return not _may_use_values_alone(learner)


def _may_use_values_alone(learner: Learner) -> bool:
    """Whether it is or holds a bandit, whose loss may lack the derivative that the probe takes."""
    if defines_plays(learner):
        return True
    return any(_may_use_values_alone(inner) for inner in learners_inside(learner))


def has_expected(env: Environment, x0: np.ndarray) -> bool:
    """Whether the environment gives expected losses. It is traced to find out, and not run."""
    arguments = shapes((env, x0))

    def find_out() -> bool:
        return _expected_or_none.eval_shape(*arguments) is not None

    with retrace.at(retrace.version(_expected_or_none, arguments)):
        return store.recall("expected", arguments, find_out)


@jax.jit
def _expected_or_none(env: Environment, x0: Array) -> Array | None:
    first_round = jnp.int32(1)
    key = round_key(jnp.zeros(2, jnp.uint32), first_round)
    expected = env.expected(env.init(key, x0), first_round)
    if expected is None:
        return None
    return expected(x0)
