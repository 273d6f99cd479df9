"""One seed's run in ordinary JAX: its first carry, its round, its snapshot and its status.

`play_round` is where the learner meets the environment. `loops` batches it over seeds and repeats
it. `traces` traces these functions without running them.

Throughout, `learner` is None in a pass that only tallies the losses, to find a comparator.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, norm
from sea_jax._core.random_streams import learner_key, round_key
from sea_jax.comparators import tallies
from sea_jax.engine import draws, sparse_round
from sea_jax.engine.carry import (
    Carry,
    Checks,
    Draws,
    Mode,
    Snapshot,
    add_curve_terms,
    expected_loss,
    unrecorded_expected_loss,
)
from sea_jax.engine.scoring import Game, Scored, Scores, scored
from sea_jax.envs.base import Environment, error_curve_of
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.learners.wrapper import needs_expected_gradient
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.results import curves
from sea_jax.results.curves import Round
from sea_jax.status import Status

# The first carry.


@functools.partial(jax.jit, static_argnames="mode")
def _begin(
    learner: Learner | None, game: Game, mode: Mode, x0: Array, seed: Array, comparator: Array
) -> Carry:
    """One seed's carry before round 1. `seed` is its high and low 32 bits, or its key."""
    scoring = scored(game)
    env = scoring.env
    first_round = jnp.int32(1)
    env_state = env.init(round_key(seed, jnp.int32(0)), x0)

    tally: tallies.Tally | Draws | None = None
    if mode.keeps_draws:
        tally = draws.zeros(env, mode, env_state, x0)
    elif mode.tally:
        # The first loss shows which kind of tally suits the stream.
        if mode.tally == "expected":
            first_loss = expected_loss(env, env_state, first_round)
        else:
            first_loss = env.sample(env_state, round_key(seed, first_round), first_round)
        tally = tallies.empty(env, env.averageable(first_loss), x0)

    carry = Carry(seed=seed, comparator=comparator, env=env_state, tally=tally)
    if learner is None:
        return carry

    hint = _hint_for(learner, env, env_state, first_round, x0)
    key = learner_key(seed) if learner.needs_key else None
    learner_state = init_learner(learner, x0, hint, key)
    if "hint_error" in mode.record:
        carry = carry._replace(hint=_hint_or(jnp.zeros_like(x0), hint))

    sums = {name: Sum.zero(x0.dtype) for name in curves.summed(mode.record)}
    checks = Checks(start=x0, idle=Sum.zero(x0.dtype), outside=jnp.int32(0))
    errors = Sum.zero(x0.dtype) if error_curve_of(env) else None
    pending = None
    if sparse_round.applies(learner, game, mode):
        pending = sparse_round.nothing_pending(learner, env, learner_state)
    elif mode.also_tallies:
        tally = tallies.empty_if_small(env, env_state, x0)
    return carry._replace(
        tally=tally,
        learner=learner_state,
        played=x0,
        sums=sums,
        checks=checks,
        scores=Scores.zero(scoring, x0),
        errors=errors,
        pending=pending,
    )


# The function keeps its first name, which is part of the digests that saved runs hold.
begin_one_seed = _begin


# The round.


def play_round(learner: Learner | None, game: Game, mode: Mode, t: Array, carry: Carry) -> Carry:
    """One seed's carry after round `t`, which counts from 1."""
    scoring = scored(game)
    env = scoring.env
    key = round_key(carry.seed, t)
    if learner is not None and carry.pending is not None:
        return sparse_round.play(learner, env, mode, t, carry)

    if mode.keeps_draws:
        drawn = draws.of_round(env, mode, carry.env, key, t, carry.comparator)
        carry = carry._replace(tally=drawn)
        if learner is None:
            return carry._replace(env=env.advance(carry.env, key, t))

    loss = env.sample(carry.env, key, t)
    expected: Loss = unrecorded_expected_loss
    if "expected" in mode.record or mode.tally == "expected":
        expected = expected_loss(env, carry.env, t)

    if isinstance(carry.tally, tallies.Tally):
        tallied = expected if mode.tally == "expected" else loss
        carry = carry._replace(tally=carry.tally.plus(env.averageable(tallied), carry.comparator))
    if learner is None:
        return carry._replace(env=env.advance(carry.env, key, t))

    decision = _decide(learner, carry)
    plays = plays_of(learner, carry.learner, decision)
    hint_error = None
    if carry.hint is not None:
        _, gradient = value_and_gradient(loss, decision)
        hint_error = gradient - _hint_or(carry.hint, learner.hint_in_use(carry.learner))
    carry = _score_decision(scoring, mode, t, loss, expected, decision, plays, hint_error, carry)
    checks = _update_checks(env, loss, decision, plays, carry)

    env_state = env.observe(carry.env, decision, t)
    env_state = env.advance(env_state, key, t)
    hint = _hint_for(learner, env, env_state, t + 1, decision)
    if carry.hint is not None:
        carry = carry._replace(hint=_hint_or(gradient, hint))
    learner_state = update_learner(learner, carry.learner, loss, hint)
    return carry._replace(
        env=env_state,
        learner=learner_state,
        played=decision,
        checks=checks,
        errors=_add_error(env, loss, decision, carry.errors),
    )


def _hint_for(
    learner: Learner, env: Environment, env_state: object, t: Array, last_point: Array
) -> Array | None:
    """The hint that the learner gets for round `t`."""
    if not needs_expected_gradient(learner):
        return env.hint(env_state, t)
    expected = env.expected(env_state, t)
    if expected is None:
        raise ValueError(
            f"sea.hints.Expected needs the expected losses, and {type(env).__name__} gives none"
        )
    _, gradient = value_and_gradient(expected, last_point)
    return gradient


def _hint_or(default: Array, hint: Array | None) -> Array:
    return default if hint is None else jnp.asarray(hint, default.dtype)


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
    hint_error: Array | None,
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
        hint_error=hint_error,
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
    """What is recorded of one seed after a round. A pass that tallies records nothing."""
    if isinstance(carry.tally, Draws):
        return Snapshot(sums={}, tracked=carry.tally.arrays, decisions=None, internals=None)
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
