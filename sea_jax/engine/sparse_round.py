"""A round that costs only its row's non-zeros, for a learner and a data set that allow it."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax import _retrace
from sea_jax._random import round_key
from sea_jax.engine.carry import Carry, Mode, Pending, added, expected_loss, unavailable
from sea_jax.engine.scoring import Game
from sea_jax.envs.base import Environment
from sea_jax.geometry.domains import WholeSpace
from sea_jax.learners.base import Learner
from sea_jax.losses import Loss
from sea_jax.results.curves import Round


def applies(learner: Learner, game: Game, mode: Mode) -> bool:
    """Whether a round can cost only its row's non-zeros. Nothing may then need the whole point every round."""
    if mode.is_plain:
        return False
    is_plain = isinstance(game, Environment) and game._has_rows and isinstance(game.domain, WholeSpace)
    return learner._reads_rows and is_plain and mode.tally is None and set(mode.record) <= {"expected"}


def play(learner: Learner, env: Environment, mode: Mode, t: Array, carry: Carry) -> Carry:
    assert carry.pending is not None and carry.sums is not None and carry.checks is not None
    key, u = round_key(carry.seed, t), carry.comparator
    updated = learner._learn_row(carry.learner, env._row(carry.pending.row), carry.pending.reading)
    loss = env._row(index := env._row_index(carry.env, key, t))
    reading = learner._read_row(updated, loss)
    x, value = learner.decide(updated), loss.at(reading.scores)  # XLA computes x only if a curve uses it
    at_comparator, at_start = loss.values_at(u, carry.checks.start)

    def known(point: Array) -> Array:
        return at_comparator if point is u else loss(point)

    def charge(other: Loss) -> Array:
        return value if other is known else other(x)

    mean = known if env._is_noiseless else expected_loss(env, carry.env, t) if mode.record else unavailable
    return carry._replace(
        env=env.advance(carry.env, key, t),
        learner=updated,
        sums=added(carry.sums, mode, Round(t, known, mean, x, value, jnp.nan * x, u, u, charge)),
        checks=carry.checks._replace(idle=carry.checks.idle.plus(at_start)),
        errors=carry.errors and carry.errors.plus(loss.error(reading.scores)),
        pending=Pending(index, reading),
    )


@_retrace.auxiliary_jit
def _decisions(learner: Learner, states: chex.ArrayTree) -> Array:
    return jax.vmap(learner.decide)(states)


def last_played(learner: Learner, carry: Carry) -> np.ndarray:
    """For a block of seeds, whichever kind of round they ran."""
    return np.array(carry.played if carry.pending is None else _decisions(learner, carry.learner))
