"""One seed's state between rounds (`Carry`), and what is recorded of it (`Snapshot`).

`single_seed` makes and updates these. The shapes given here are one seed's, and a block adds a
leading axis of seeds. Checkpoint files store them under their fields' names, so a change of a field
needs a `migrates` declaration.

The functions at the end are the steps that the ordinary round and the sparse round share.
"""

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
    """What a pass over the stream computes. Each mode is a program of its own.

    Attributes:
        record: As for `simulate`, in the order of `curves.RECORDS`.
        tally: Set in a pass that searches for a comparator. "hindsight" adds up the drawn losses,
            and "expected" the expected ones.
        is_plain: Whether the user asked for `engine="plain"`.
        keeps_draws: Whether such a search records each round's `Draws`, and adds up nothing.
        also_tallies: Whether the learner's own pass adds up the drawn losses, if they are small
            `Averageable` ones. The search then needs no program of its own.
    """

    record: tuple[str, ...] = ()
    tally: str | None = None
    is_plain: bool = False
    keeps_draws: bool = False
    also_tallies: bool = False


class Draws(NamedTuple):
    """The arrays that the last round's loss is made of, from `engine/draws.py`."""

    arrays: list[Array]


class Checks(NamedTuple):
    """What shows whether a run's regret can be taken at face value.

    Attributes:
        start: The starting point x0, of shape (d,).
        idle: The summed loss of staying at the start.
        outside: The number of rounds in which the point played was outside the domain. It is
            negative if the domain cannot be asked inside a compiled program.
    """

    start: Array
    idle: Sum
    outside: Array


class Pending(NamedTuple):
    """In a sparse run, the row that was played last. It is learned at the start of the next round.

    So the learner's decision is always the last point played, and `Carry.played` need not be copied
    from it in every round.

    Attributes:
        row: The row's index in the data set.
        reading: What `Learner.read_row` returned for it.
    """

    row: Array
    reading: Reading


@migrates(added={"checks": Checks(0, np.nan, 0), "errors": np.nan})  # type: ignore[arg-type]
class Carry(NamedTuple):
    """All that one seed keeps between rounds. A pass without a learner has only the first four.

    Attributes:
        seed: The seed's high and low 32 bits, of shape (2,).
        comparator: The point u, of shape (d,). If it moves, that of the last round.
        env: The environment's state.
        tally: The running sums from which a comparator is found; otherwise None.
        learner: The learner's state.
        played: The last point played, of shape (d,). A sparse run leaves it at the start.
        sums: The running sum of each curve, under the keys of `curves.summed`.
        checks: See `Checks`.
        scores: The state of a moving comparator and of the interval regret.
        errors: The running sum of `DataReport.error`, if the environment has one.
        pending: In a sparse run, the row that has yet to be learned; otherwise None.
        hint: With `record="hint_error"`, the hint that the learner was given for the coming round,
            or else the last gradient; otherwise None.
    """

    seed: Array
    comparator: Array
    env: chex.ArrayTree
    tally: tallies.Tally | Draws | None
    learner: chex.ArrayTree | None = None
    played: Array | None = None
    sums: dict[str, Sum] | None = None
    checks: Checks | None = None
    scores: Scores | None = None
    errors: Sum | None = None
    pending: Pending | None = None
    hint: Array | None = None


@migrates(added={"errors": np.nan})
class Snapshot(NamedTuple):
    """What is recorded of one seed after a round. A field is None if the run does not record it.

    Attributes:
        sums: As in `Carry`.
        tracked: From `Environment.track`, for the environment's `measures`. In a pass that keeps
            draws, it is those.
        decisions: The point played in that round, of shape (d,).
        internals: From `Learner.internals`.
        comparator: That round's comparator, of shape (d,), if it moves.
        certificate: How near the best a moving comparator has been so far.
        intervals: The worst regret so far on the intervals of each length.
        contained: From `Learner.contained_status`.
        errors: As in `Carry`.
    """

    sums: dict[str, Sum]
    tracked: chex.ArrayTree
    decisions: Array | None
    internals: dict[str, Array] | None
    comparator: Array | None = None
    certificate: Certificate | None = None
    intervals: Worst | None = None
    contained: Array | None = None
    errors: Sum | None = None


def expected_loss(env: Environment, state: chex.ArrayTree, t: Array) -> Loss:
    """The expected loss F_t of round `t`. Raises a ValueError if the environment gives none."""
    expected = env.expected(state, t)
    if expected is None:
        raise ValueError(
            f"'expected' needs the expected losses, and {type(env).__name__} gives none"
        )
    return expected


def unrecorded_expected_loss(x: Array) -> Array:
    """Stands for F_t in a pass that does not compute it, so that a curve that calls it fails."""
    raise ValueError("a curve that uses the expected loss must have record='expected'")


def add_curve_terms(sums: dict[str, Sum], mode: Mode, this_round: Round) -> dict[str, Sum]:
    """The curves' running sums, with this round's term added to each."""
    new_sums = {}
    for key, name in curves.summed(mode.record).items():
        term = CURVES[name].term
        assert term is not None
        value = jnp.asarray(term(this_round), this_round.decision.dtype)
        message = f"the term of the curve {name!r} must be a scalar"
        chex.assert_shape(value, (), custom_message=message)
        new_sums[key] = sums[key].plus(value)
    return new_sums
