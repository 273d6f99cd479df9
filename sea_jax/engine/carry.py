"""One seed's state between rounds, and what is recorded of it."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._compat.migrations import migrates
from sea_jax._core.numerics import Sum
from sea_jax.comparators import tallies
from sea_jax.comparators.intervals import Worst
from sea_jax.comparators.moving import Certificate
from sea_jax.engine.scoring import Scores
from sea_jax.envs.base import Environment
from sea_jax.learners.base import Reading
from sea_jax.losses import Loss
from sea_jax.results import curves
from sea_jax.results.curves import CURVES, Round


class Mode(NamedTuple):
    """What a pass over the stream computes. Each mode is a program of its own."""

    record: tuple[str, ...] = ()  # as for `simulate`, in the order of `curves.RECORDS`
    tally: str | None = None  # "hindsight" or "expected": add up those losses, to find a comparator
    is_plain: bool = False  # for `engine="plain"`


class Checks(NamedTuple):
    """What shows whether a run's regret can be taken at face value."""

    start: Array
    idle: Sum  # the loss of staying at the start
    outside: (
        Array  # the rounds in which the point played was outside the domain; negative if not known
    )


class Pending(NamedTuple):
    """In a sparse run, the row that was played last. It is learned at the start of the next round.

    So the learner's decision is always the last point played, and `played` need not be copied from it every round.
    """

    row: Array
    reading: Reading


@migrates(added={"checks": Checks(0, np.nan, 0), "errors": np.nan})  # type: ignore[arg-type]
class Carry(NamedTuple):
    """One seed's run. A pass without a learner has only the first four."""

    seed: Array
    comparator: Array
    env: chex.ArrayTree
    tally: tallies.Tally | None
    learner: chex.ArrayTree | None = None
    played: Array | None = None
    sums: dict[str, Sum] | None = None  # under the keys of `curves.summed`
    checks: Checks | None = None
    scores: Scores | None = None
    errors: Sum | None = None  # of `DataReport.error`
    pending: Pending | None = None


@migrates(added={"errors": np.nan})
class Snapshot(NamedTuple):
    """What is recorded of one seed at a checkpoint."""

    sums: dict[str, Sum]
    tracked: chex.ArrayTree  # for the environment's `measures`
    decisions: Array | None
    internals: dict[str, Array] | None
    comparator: Array | None = None  # these two, if it moves
    certificate: Certificate | None = None
    intervals: Worst | None = None
    contained: Array | None = None  # from `Learner.contained_status`
    errors: Sum | None = None


def expected_loss(env: Environment, state: chex.ArrayTree, t: Array) -> Loss:
    if (mean := env.expected(state, t)) is None:
        raise ValueError(
            f"'expected' needs the expected losses, and {type(env).__name__} gives none"
        )
    return mean


def unavailable(x: Array) -> Array:
    raise ValueError("a curve that uses the expected loss must have record='expected'")


def added(sums: dict[str, Sum], mode: Mode, now: Round) -> dict[str, Sum]:
    added = {}
    for key, name in curves.summed(mode.record).items():
        term = CURVES[name].term
        assert term is not None
        value = jnp.asarray(term(now), now.decision.dtype)
        chex.assert_shape(
            value, (), custom_message=f"the term of the curve {name!r} must be a scalar"
        )
        added[key] = sums[key].plus(value)
    return added
