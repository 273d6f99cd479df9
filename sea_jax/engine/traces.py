"""Tracing the functions of `single_seed` without running them.

`trace` gives the jaxprs that `forms` inspects and `loops` rewrites. `version` gives the digest of a
user's code, which `programs` keys on. The names of the jitted functions are part of that digest,
and so of `result.config["code"]`: do not rename them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import round_key
from sea_jax._tracing import retrace
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine import store
from sea_jax.engine.carry import (
    Carry,
    Mode,
    Snapshot,
)
from sea_jax.engine.scoring import Game
from sea_jax.engine.single_seed import begin_one_seed, play_round, snapshot, status
from sea_jax.engine.state_types import as_before, require_same_structure, shapes, strong
from sea_jax.envs.base import Environment
from sea_jax.learners.base import Learner
from sea_jax.learners.wrapper import defines_plays, learners_inside
from sea_jax.losses import Loss

_SEED_TYPE = jax.ShapeDtypeStruct((2,), np.uint32)
_ROUND_TYPE = jax.ShapeDtypeStruct((), np.int32)


def trace_begin(
    learner: Learner | None, game: Game, mode: Mode, x0: jax.ShapeDtypeStruct
) -> jax.stages.Traced:
    """Trace what makes one seed's first carry. Its last inputs are x0, the seed, the comparator."""
    with jax.default_matmul_precision("highest"):
        return begin_one_seed.trace(learner, game, mode, x0, _SEED_TYPE, x0)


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
    require_same_structure("the learner's state", new_carry.learner, carry.learner)
    require_same_structure("the environment's state", new_carry.env, carry.env)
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
    carry = begin_one_seed(learner, game, mode, x0, seed, x0)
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
