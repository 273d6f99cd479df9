"""A round that costs only its row's non-zeros, for a learner and a data set that allow it."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import round_key
from sea_jax._tracing import retrace
from sea_jax.engine.carry import Carry, Mode, Pending, added, expected_loss, unavailable
from sea_jax.engine.scoring import Game
from sea_jax.envs.base import Environment, RowSource, is_adaptive
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.base import Learner
from sea_jax.losses import Loss
from sea_jax.results.curves import Round


def applies(learner: Learner, game: Game, mode: Mode) -> bool:
    """Whether a round can cost only its row's non-zeros. Nothing may then need the whole point every round."""
    if mode.is_plain or mode.tally is not None or not set(mode.record) <= {"expected"}:
        return False
    if not learner.reads_rows or not isinstance(game, Environment) or game.row_source() is None:
        return False
    gives_hints = type(game).hint is not Environment.hint
    return isinstance(game.domain, WholeSpace) and not is_adaptive(game) and not gives_hints


def _rows_of(env: Environment) -> RowSource:
    rows = env.row_source()
    assert rows is not None
    return rows


def nothing_pending(learner: Learner, env: Environment, state: chex.ArrayTree) -> Pending:
    """For round 1: a reading of zeros, from which a learner learns nothing."""
    reading = jax.eval_shape(lambda: learner.read_row(state, _rows_of(env).row(jnp.int32(0))))
    return Pending(jnp.int32(0), jax.tree.map(jnp.zeros_like, reading))


def play(learner: Learner, env: Environment, mode: Mode, t: Array, carry: Carry) -> Carry:
    assert carry.pending is not None and carry.sums is not None and carry.checks is not None
    key, u = round_key(carry.seed, t), carry.comparator
    rows = _rows_of(env)
    updated = learner.learn_row(carry.learner, rows.row(carry.pending.row), carry.pending.reading)
    index = rows.row_number(carry.env, key, t)
    loss = rows.row(index)
    reading = learner.read_row(updated, loss)
    x, value = (
        learner.decide(updated),
        loss.at(reading.scores),
    )  # XLA computes x only if a curve uses it
    at_comparator, at_start = loss.values_at(u, carry.checks.start)

    def known(point: Array) -> Array:
        return at_comparator if point is u else loss(point)

    def charge(other: Loss) -> Array:
        return value if other is known else other(x)

    mean = (
        known
        if rows.is_noiseless
        else expected_loss(env, carry.env, t)
        if mode.record
        else unavailable
    )
    return carry._replace(
        env=env.advance(carry.env, key, t),
        learner=updated,
        sums=added(carry.sums, mode, Round(t, known, mean, x, value, jnp.nan * x, u, u, charge)),
        checks=carry.checks._replace(idle=carry.checks.idle.plus(at_start)),
        errors=carry.errors and carry.errors.plus(loss.error(reading.scores)),
        pending=Pending(index, reading),
    )


@retrace.auxiliary_jit
def _decisions(learner: Learner, states: chex.ArrayTree) -> Array:
    return jax.vmap(learner.decide)(states)


def last_played(learner: Learner, carry: Carry) -> np.ndarray:
    """For a block of seeds, whichever kind of round they ran."""
    return np.array(carry.played if carry.pending is None else _decisions(learner, carry.learner))
