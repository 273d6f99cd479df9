"""A round's draws: the arrays that its loss function is made of.

A loss that is a plain function has no fields to keep. But its jaxpr shows which arrays it computes
before it reads the point, and those stand for it. A pass with `Mode.keeps_draws` records them in
every round, and `kept_losses` then evaluates the losses without going through the stream again.
"""

import functools

import chex
import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.random_streams import IMPL
from sea_jax._tracing.splitting import Split
from sea_jax.engine.carry import Draws, Mode, expected_loss
from sea_jax.engine.state_types import shapes, strong
from sea_jax.envs.base import Environment
from sea_jax.losses import value_of

_KEY_TYPE = jax.ShapeDtypeStruct((), jax.random.key_dtype(IMPL))
_ROUND_TYPE = jax.ShapeDtypeStruct((), jnp.int32)


def zeros(env: Environment, mode: Mode, state: chex.ArrayTree, x0: Array) -> Draws:
    """Zeros with the types of a round's draws."""
    split = split_loss(env, mode, jax.tree.map(strong, state), x0)
    return Draws([jnp.zeros(array.shape, array.dtype) for array in split.passed])


def of_round(
    env: Environment, mode: Mode, state: chex.ArrayTree, key: Array, t: Array, x: Array
) -> Draws:
    """The draws of round `t`. Only the type of `x` matters."""
    split = split_loss(env, mode, state, x)
    return Draws(split.first(jax.tree.leaves(env), jax.tree.leaves((state, key, t))))


@functools.partial(jax.jit, static_argnames="is_expected")
def _value(
    env: Environment, state: chex.ArrayTree, key: Array, t: Array, x: Array, is_expected: bool
) -> Array:
    loss = expected_loss(env, state, t) if is_expected else env.sample(state, key, t)
    return value_of(loss, x)


def split_loss(env: Environment, mode: Mode, state: object, x: object) -> Split:
    """Split the loss that the mode tallies. Only the types of the other arguments matter.

    The first part takes the leaves of the environment, and those of `(state, key, t)`.
    """
    env, state, x = shapes((env, state, x))
    with jax.default_matmul_precision("highest"):
        traced = _value.trace(env, state, _KEY_TYPE, _ROUND_TYPE, x, mode.tally == "expected")
    return Split(traced.jaxpr, shared_count=len(jax.tree.leaves(env)))
