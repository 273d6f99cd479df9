"""A round that costs only its row's non-zeros, for a learner and a data set that allow it.

Where `applies` says so, `single_seed` gives the carry a `pending` row and calls `play` in place of
its own round. Nothing here touches all d numbers of a point.
"""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import round_key
from sea_jax._tracing import retrace
from sea_jax.engine.carry import (
    Carry,
    Mode,
    Pending,
    add_curve_terms,
    expected_loss,
    unrecorded_expected_loss,
)
from sea_jax.engine.scoring import Game
from sea_jax.envs.base import Environment, RowSource, is_adaptive
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.base import Learner
from sea_jax.losses import Loss
from sea_jax.results.curves import Round


def applies(learner: Learner, game: Game, mode: Mode) -> bool:
    """Whether a pass can use the sparse round. Nothing may need the whole point in every round."""
    if mode.is_plain or mode.tally is not None:
        return False
    if any(word != "expected" for word in mode.record):
        return False
    if not learner.reads_rows:
        return False
    if not isinstance(game, Environment) or game.row_source() is None:
        return False
    gives_hints = type(game).hint is not Environment.hint
    return isinstance(game.domain, WholeSpace) and not is_adaptive(game) and not gives_hints


def _rows_of(env: Environment) -> RowSource:
    rows = env.row_source()
    assert rows is not None
    return rows


def nothing_pending(learner: Learner, env: Environment, state: chex.ArrayTree) -> Pending:
    """What is pending before round 1: a reading of zeros, from which a learner learns nothing."""

    def read_first_row() -> chex.ArrayTree:
        first_row = _rows_of(env).row(jnp.int32(0))
        return learner.read_row(state, first_row)

    reading_shapes = jax.eval_shape(read_first_row)
    return Pending(row=jnp.int32(0), reading=jax.tree.map(jnp.zeros_like, reading_shapes))


def play(learner: Learner, env: Environment, mode: Mode, t: Array, carry: Carry) -> Carry:
    """One seed's carry after round `t`: learn the last round's row, and then play this round's."""
    assert carry.pending is not None and carry.sums is not None and carry.checks is not None
    key = round_key(carry.seed, t)
    comparator = carry.comparator
    rows = _rows_of(env)

    last_row = rows.row(carry.pending.row)
    learner_state = learner.learn_row(carry.learner, last_row, carry.pending.reading)

    row_index = rows.row_number(carry.env, key, t)
    row = rows.row(row_index)
    reading = learner.read_row(learner_state, row)
    decision = learner.decide(learner_state)  # XLA computes it only if a curve uses it
    charged = row.at(reading.scores)
    loss_at_comparator, loss_at_start = row.values_at(comparator, carry.checks.start)

    # The curves see the loss through these two, which reuse the values above while tracing.
    def loss(point: Array) -> Array:
        return loss_at_comparator if point is comparator else row(point)

    def charge(other_loss: Loss) -> Array:
        return charged if other_loss is loss else other_loss(decision)

    expected: Loss
    if rows.is_noiseless:
        expected = loss
    elif "expected" in mode.record:
        expected = expected_loss(env, carry.env, t)
    else:
        expected = unrecorded_expected_loss

    env_state = env.advance(carry.env, key, t)
    this_round = Round(
        t=t,
        loss=loss,
        expected=expected,
        decision=decision,
        value=charged,
        previous=jnp.nan * decision,  # not kept: `applies` rules out the curves that read it
        comparator=comparator,
        previous_comparator=comparator,
        charge=charge,
    )
    sums = add_curve_terms(carry.sums, mode, this_round)
    checks = carry.checks._replace(idle=carry.checks.idle.plus(loss_at_start))
    errors = carry.errors
    if errors is not None:
        errors = errors.plus(row.error(reading.scores))
    return carry._replace(
        env=env_state,
        learner=learner_state,
        sums=sums,
        checks=checks,
        errors=errors,
        pending=Pending(row=row_index, reading=reading),
    )


@retrace.auxiliary_jit
def _decisions(learner: Learner, states: chex.ArrayTree) -> Array:
    return jax.vmap(learner.decide)(states)


def last_played(learner: Learner, carry: Carry) -> np.ndarray:
    """The last point of each seed of a block, of shape (seeds, d), whichever round they ran."""
    if carry.pending is None:
        return np.array(carry.played)
    return np.array(_decisions(learner, carry.learner))
