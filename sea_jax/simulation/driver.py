"""The one compiled loop: `vmap` over a block of seeds, `scan` over checkpoints, rounds in between."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._numerics import Sum
from sea_jax._random import round_key
from sea_jax.envs.base import Environment
from sea_jax.learners.base import Learner
from sea_jax.simulation import compiler, tallies
from sea_jax.status import Status


class Mode(NamedTuple):
    """What a pass over the stream computes. Each mode is a program of its own."""

    expected: bool = False
    decisions: bool = False
    internals: bool = False
    tally: str | None = None  # "hindsight" or "expected": add up those losses, to find a comparator


class Carry(NamedTuple):
    """One seed's run. A pass without a learner has only the first four."""

    seed: Array
    comparator: Array
    env: Any
    tally: Any
    learner: Any = None
    played: Any = None
    sums: Any = None  # the loss, the regret and perhaps the expected regret


def _begin(
    learner: Learner | None, env: Environment, mode: Mode, x0: Array, seed: Array, comparator: Array
) -> Carry:
    one = jnp.int32(1)
    state = env.init(round_key(seed, jnp.int32(0)), x0)
    tally = None
    if mode.tally:
        loss = (
            env.expected(state, one) if mode.tally == "expected" else env.sample(state, round_key(seed, one), one)
        )
        tally = tallies.empty(env, loss, x0)
    if learner is None:
        return Carry(seed, comparator, state, tally)
    hint = env.hint(state, one)
    first = learner.init(x0) if hint is None else learner.init(x0, hint=hint)
    sums = tuple(Sum.zero(x0.dtype) for _ in range(2 + mode.expected))
    return Carry(seed, comparator, state, tally, first, x0, sums)


def _round(learner: Learner | None, env: Environment, mode: Mode, t: Array, carry: Carry) -> Carry:
    key = round_key(carry.seed, t)
    loss = env.sample(carry.env, key, t)
    mean: Any = env.expected(carry.env, t) if mode.expected or mode.tally == "expected" else None
    if mode.tally:
        carry = carry._replace(tally=carry.tally.plus(mean if mode.tally == "expected" else loss, carry.comparator))
    if learner is None:
        return carry._replace(env=env.advance(carry.env, key, t))

    x, u = learner.decide(carry.learner), carry.comparator
    if jnp.shape(x) != u.shape:
        raise ValueError(f"the learner's decide returned shape {jnp.shape(x)}, but x0 has shape {u.shape}")
    x, value = jnp.asarray(x, u.dtype), loss(x)
    if jnp.shape(value) != ():
        raise ValueError(f"the environment's loss must return a scalar, got shape {jnp.shape(value)}")
    terms = [value, value - loss(u)] + ([mean(x) - mean(u)] if mode.expected else [])
    sums = tuple(total.plus(jnp.asarray(term, u.dtype)) for total, term in zip(carry.sums, terms, strict=True))

    state = env.advance(env.observe(carry.env, x, t), key, t)
    hint = env.hint(state, t + 1)
    updated = (
        learner.update(carry.learner, loss) if hint is None else learner.update(carry.learner, loss, hint=hint)
    )
    return carry._replace(env=state, learner=updated, played=x, sums=sums)


def _snapshot(learner: Learner | None, env: Environment, mode: Mode, carry: Carry) -> dict[str, Any]:
    if learner is None:
        return {}
    seen = {"sums": carry.sums, "tracked": env.track(carry.env)}
    if mode.decisions:
        seen["decisions"] = carry.played
    if mode.internals:
        seen["internals"] = learner.internals(carry.learner)
    return seen


def _status(learner: Learner | None, carry: Carry) -> Array | None:
    if learner is None:
        return None
    finite = jnp.isfinite(sum(total.value for total in carry.sums)) & jnp.isfinite(carry.played).all()
    return jnp.asarray(learner.status(carry.learner), jnp.int32) | Status.NON_FINITE.where(~finite)


@functools.partial(jax.jit, static_argnames="mode")
def begin(
    learner: Learner | None, env: Environment, mode: Mode, x0: Array, seeds: Array, comparators: Array
) -> Carry:
    """The carry of a block of seeds before round 1."""
    with jax.default_matmul_precision("highest"):
        carry = jax.vmap(functools.partial(_begin, learner, env, mode, x0))(seeds, comparators)
    return jax.tree.map(_strong, carry)


@functools.partial(jax.jit, static_argnames="mode")
def snapshot(learner: Learner | None, env: Environment, mode: Mode, carry: Carry) -> dict[str, Any]:
    """What is recorded of a block at a checkpoint."""
    return jax.vmap(functools.partial(_snapshot, learner, env, mode))(carry)


@jax.jit
def _expected_or_none(env: Environment, x0: Array) -> Array | None:
    one = jnp.int32(1)
    mean = env.expected(env.init(round_key(jnp.zeros(2, jnp.uint32), one), x0), one)
    return None if mean is None else mean(x0)


def has_expected(env: Environment, x0: Any) -> bool:
    return _expected_or_none.eval_shape(env, x0) is not None


def _strong(leaf: Array) -> Array:
    """A weak type would change in the first round, and so compile the loop twice."""
    return lax.convert_element_type(leaf, leaf.dtype) if getattr(leaf, "weak_type", False) else leaf


def advance(
    learner: Learner | None, env: Environment, mode: Mode, carry: Carry, done: Array, stops: Array
) -> tuple[Carry, dict[str, Any], Array | None]:
    """Run on from round `done`. Returns the carry, a snapshot at each stop, and the status.

    The stops are values, not shapes, so one program serves any number of rounds.
    """
    step = jax.vmap(functools.partial(_round, learner, env, mode), (None, 0))

    def stretch(state: tuple[Array, Carry], stop: Array) -> tuple[tuple[Array, Carry], dict[str, Any]]:
        carry = lax.fori_loop(state[0] + 1, stop + 1, step, state[1])
        return (stop, carry), snapshot(learner, env, mode, carry)

    with jax.default_matmul_precision("highest"):
        (_, carry), snapshots = lax.scan(stretch, (done, carry), stops)
        return carry, snapshots, jax.vmap(functools.partial(_status, learner))(carry)


@functools.cache
def compiled_advance() -> Any:
    """Made on first use, because choosing its options starts a backend."""
    return jax.jit(advance, static_argnames="mode", donate_argnames="carry", compiler_options=compiler.options())
