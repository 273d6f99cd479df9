"""What a run measures beyond the regret against one point. It travels to the compiled loop with the environment."""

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
    env: Environment
    region: Region | None = None  # where comparators lie, cut to a ball if it is unbounded
    path: Path | None = None
    switching_cost: Scalar | None = None
    lengths: int = static(default=0)  # how many lengths of interval are watched


Game: TypeAlias = Environment | Scored
"""A run that needs none of that has the bare environment, and so shares its programs."""


def scored(game: Game) -> Scored:
    return game if isinstance(game, Scored) else Scored(game)


class Scores(NamedTuple):
    """One seed's state for it."""

    certificate: Certificate | None
    windows: Windows | None

    @classmethod
    def zero(cls, scoring: Scored, x0: Array) -> "Scores":
        return cls(
            None if scoring.path is None else Certificate(Sum.zero(x0.dtype), jnp.bool_(False)),
            Windows.zero(scoring.lengths, x0) if scoring.lengths else None,
        )

    def plus(
        self,
        scoring: Scored,
        t: Array,
        loss: Loss,
        expected: Loss,
        x: Array,
        charged: Array,
        u: Array,
    ) -> tuple[Array, "Scores"]:
        """The round's comparator, given the last one as `u`; and the state after the round."""
        (certificate, windows), region = self, scoring.region
        if region and certificate and scoring.path:
            found = scoring.path.locate(t, expected, u, region)
            u, certificate = found.point, certificate.plus(found)
        if region and windows:
            windows = windows.plus(t, loss, x, jnp.asarray(charged, x.dtype), region)
        return u, Scores(certificate, windows)
