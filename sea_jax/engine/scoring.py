"""What a run measures beyond the regret against one fixed point.

That is a moving comparator, the regret on intervals, and a switching cost. `Task.game` wraps their
settings around the environment as a `Scored`, so that they reach the compiled loop with it.
`Scores` is the state that each seed keeps for them.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.types import Scalar
from sea_jax.comparators.intervals import Windows
from sea_jax.comparators.moving import Certificate, Path
from sea_jax.envs.base import Environment
from sea_jax.geometry.region import Region
from sea_jax.losses import Loss


class Scored(Pytree):
    """An environment, with the settings of what else is measured in it.

    Attributes:
        env: The environment.
        region: Where comparators lie, cut to a ball if it is unbounded.
        path: The comparator, if it moves.
        switching_cost: The price of moving a unit of length; None if moving is free.
        lengths: How many lengths of interval (1, 2, 4, ...) have their worst regret measured.
    """

    env: Environment
    region: Region | None = None
    path: Path | None = None
    switching_cost: Scalar | None = None
    lengths: int = static(default=0)


Game: TypeAlias = Environment | Scored
"""What the compiled loop plays in.

A run that measures nothing more has the bare environment, and so shares its programs.
"""


def scored(game: Game) -> Scored:
    """Either kind of game as a `Scored`."""
    if isinstance(game, Scored):
        return game
    return Scored(game)


class Scores(NamedTuple):
    """One seed's state for what a `Scored` measures.

    Attributes:
        certificate: How near the best the comparators have been; None if the comparator is fixed.
        windows: The running sums of the interval regret; None if that is not measured. Checkpoint
            files store it under this name.
    """

    certificate: Certificate | None
    windows: Windows | None

    @classmethod
    def zero(cls, scoring: Scored, x0: Array) -> "Scores":
        """The state before round 1."""
        certificate = None
        if scoring.path is not None:
            certificate = Certificate(Sum.zero(x0.dtype), jnp.bool_(False))

        interval_sums = None
        if scoring.lengths:
            interval_sums = Windows.zero(scoring.lengths, x0)
        return cls(certificate, interval_sums)

    def plus(
        self,
        scoring: Scored,
        t: Array,
        loss: Loss,
        expected: Loss,
        decision: Array,
        charged: Array,
        comparator: Array,
    ) -> tuple[Array, "Scores"]:
        """Take one round into account.

        Args:
            scoring: What is measured.
            t: The round, counting from 1.
            loss: The drawn loss f_t.
            expected: The expected loss F_t.
            decision: The point played, of shape (d,).
            charged: What the round cost the learner, with any switching cost.
            comparator: The last round's comparator, of shape (d,).

        Returns:
            This round's comparator, and the state after the round.
        """
        region = scoring.region
        if region is None:
            return comparator, self

        certificate, interval_sums = self
        if certificate is not None and scoring.path is not None:
            located = scoring.path.locate(t, expected, comparator, region)
            comparator = located.point
            certificate = certificate.plus(located)
        if interval_sums is not None:
            charged = jnp.asarray(charged, decision.dtype)
            interval_sums = interval_sums.plus(t, loss, decision, charged, region)
        return comparator, Scores(certificate, interval_sums)
