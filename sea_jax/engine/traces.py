"""Tracing the functions of `single_seed` without running them.

`trace` gives the jaxprs that `forms` inspects and `loops` rewrites. `version` gives the digest of a
user's code, which `programs` keys on. The names of the jitted functions are part of that digest,
and so of `result.config["code"]`: do not rename them.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from sea_jax._core.random_streams import IMPL
from sea_jax._tracing import jaxprs, retrace
from sea_jax._tracing.jaxprs import Jaxpr
from sea_jax.engine import store
from sea_jax.engine.carry import Carry, Mode, Snapshot
from sea_jax.engine.scoring import Game
from sea_jax.engine.single_seed import begin_one_seed, play_round, snapshot, status
from sea_jax.engine.state_types import as_before, require_same_structure, shapes, strong
from sea_jax.envs.base import Environment
from sea_jax.learners.base import Learner
from sea_jax.learners.wrapper import defines_plays, learners_inside, needs_expected_gradient
from sea_jax.losses import Loss

_SEED_TYPE = jax.ShapeDtypeStruct((2,), np.uint32)
_KEY_TYPE = jax.ShapeDtypeStruct((), jax.random.key_dtype(IMPL))
_ROUND_TYPE = jax.ShapeDtypeStruct((), np.int32)

# An expected loss is costly if it handles more numbers than the first of these times those of a
# drawn loss, plus the second.
_COSTLY_WORK_RATIO = 4
_NEGLIGIBLE_WORK = 256


class Traced(NamedTuple):
    """One seed's pass, as jaxprs. They keep the user's code as it was when it was traced.

    Below, *shared* stands for the leaves of the learner and the game.

    Attributes:
        begin: It takes the shared leaves, x0, the seed and the comparator. It returns the leaves of
            the first carry.
        round: It takes the shared leaves, the round t, and the carry's leaves. It returns the new
            carry's leaves.
        snapshot: It takes the same, but for t, and returns the snapshot's leaves.
        status: It takes the leaves of the learner and of the carry, and returns the seed's status.
            It returns nothing in a pass without a learner.
        carry: The structure and shapes of the carry, with no weak types.
        snapshot_shapes: The structure and shapes of the snapshot.
    """

    begin: Jaxpr
    round: Jaxpr
    snapshot: Jaxpr
    status: Jaxpr
    carry: Carry
    snapshot_shapes: Snapshot | None

    # These run the jaxprs on pytrees, and do what their namesakes in `single_seed` do.

    def first_carry(self, shared: object, x0: Array, seed: Array, comparator: Array) -> Carry:
        leaves = _call(self.begin, shared, x0, seed, comparator)
        return jax.tree.unflatten(jax.tree.structure(self.carry), map(strong, leaves))

    def play_round(self, shared: object, t: Array, carry: Carry) -> Carry:
        leaves = _call(self.round, shared, t, carry)
        return jax.tree.unflatten(jax.tree.structure(self.carry), leaves)

    def take_snapshot(self, shared: object, carry: Carry) -> Snapshot | None:
        leaves = _call(self.snapshot, shared, carry)
        return jax.tree.unflatten(jax.tree.structure(self.snapshot_shapes), leaves)

    def status_of(self, learner: Learner | None, carry: Carry) -> Array | None:
        if learner is None:
            return None
        (flags,) = _call(self.status, learner, carry)
        return flags


def _call(jaxpr: Jaxpr, *arguments: object) -> list[Array]:
    return jaxpr_as_fun(jaxpr)(*jax.tree.leaves(arguments))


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
_jitted_status = jax.jit(status)


def trace(learner: Learner | None, game: Game, mode: Mode, x0: jax.ShapeDtypeStruct) -> Traced:
    """Trace one seed's pass, for arguments of these types."""
    learner, game = shapes((learner, game))
    with jax.default_matmul_precision("highest"):
        begin = begin_one_seed.trace(learner, game, mode, x0, _SEED_TYPE, x0)
        carry = jax.tree.map(_strong_type, begin.out_info)
        traced_round = _checked_round.trace(learner, game, mode, _ROUND_TYPE, carry)
        traced_snapshot = _jitted_snapshot.trace(learner, game, mode, carry)
        traced_status = _jitted_status.trace(learner, carry)
    return Traced(
        begin=begin.jaxpr,
        round=traced_round.jaxpr,
        snapshot=traced_snapshot.jaxpr,
        status=traced_status.jaxpr,
        carry=carry,
        snapshot_shapes=shapes(traced_snapshot.out_info),
    )


def _strong_type(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype)


def ignores_its_seed(traced: Traced) -> bool:
    """Whether no part of the carry, but the seed itself, is ever computed from the seed."""
    *shared_and_x0, _, _ = traced.begin.in_avals
    seed_alone = [False] * len(shared_and_x0) + [True, False]  # the comparator comes last
    first_carry = jaxprs.outputs_reached(traced.begin, seed_alone)

    shared_and_round = [False] * (len(traced.round.in_avals) - len(first_carry))
    next_carry = jaxprs.outputs_reached(traced.round, shared_and_round + first_carry)
    return sum(first_carry) == sum(next_carry) == 1


def version(learner: Learner | None, game: Game, mode: Mode, x0: Any) -> retrace.Version | None:
    """A digest of the user's code that this pass runs, as it is now. None if it runs none.

    Every call takes it. So the seed is a key here, whose rounds' keys are quick to trace.
    """
    return _version(learner, game, mode, x0, _KEY_TYPE)


def stored_version(
    learner: Learner | None, game: Game, mode: Mode, x0: Any
) -> retrace.Version | None:
    """Like `version`, but the digest that results and checkpoints keep in `config["code"]`."""
    return _version(learner, game, mode, x0, _SEED_TYPE)


def _version(
    learner: Learner | None, game: Game, mode: Mode, x0: Any, seed: jax.ShapeDtypeStruct
) -> retrace.Version | None:
    if learner is not None and _probe_stands_for(learner):
        learner = _GradientProbe()
    arguments = shapes((learner, game, x0, seed, _ROUND_TYPE))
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
    return not (_may_use_values_alone(learner) or needs_expected_gradient(learner))


def _may_use_values_alone(learner: Learner) -> bool:
    """Whether it is or holds a bandit, whose loss may lack the derivative that the probe takes."""
    if defines_plays(learner):
        return True
    return any(_may_use_values_alone(inner) for inner in learners_inside(learner))


class ExpectedLoss(enum.Enum):
    """What an environment's expected loss takes to evaluate, beside its drawn loss."""

    UNKNOWN = enum.auto()
    CHEAP = enum.auto()
    COSTLY = enum.auto()


def expected_loss_of(env: Environment, x0: np.ndarray) -> ExpectedLoss:
    """Whether the environment gives expected losses, and how costly. It is traced, and not run."""
    arguments = shapes((env, x0, _KEY_TYPE, _ROUND_TYPE))

    def find_out() -> ExpectedLoss:
        env, x0, key, t = arguments
        state = _first_state.eval_shape(env, key, x0)
        expected = _expected_value.trace(env, state, t, x0)
        if expected.out_info is None:
            return ExpectedLoss.UNKNOWN
        drawn = _drawn_value.trace(env, state, key, t, x0)
        most_work = _COSTLY_WORK_RATIO * jaxprs.work(drawn.jaxpr) + _NEGLIGIBLE_WORK
        if jaxprs.work(expected.jaxpr) > most_work:
            return ExpectedLoss.COSTLY
        return ExpectedLoss.CHEAP

    with retrace.at(retrace.version(_both_values, arguments)):
        return store.recall("expected", arguments, find_out)


@jax.jit
def _first_state(env: Environment, key: Array, x0: Array) -> object:
    return env.init(key, x0)


@jax.jit
def _drawn_value(env: Environment, state: object, key: Array, t: Array, x: Array) -> Array:
    return env.sample(state, key, t)(x)


@jax.jit
def _expected_value(env: Environment, state: object, t: Array, x: Array) -> Array | None:
    expected = env.expected(state, t)
    return None if expected is None else expected(x)


def _both_values(env: Environment, x0: Array, key: Array, t: Array) -> object:
    state = _first_state(env, key, x0)
    expected = _expected_value(env, state, t, x0)
    if expected is None:
        return None
    return expected, _drawn_value(env, state, key, t, x0)
