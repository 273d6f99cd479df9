"""Algorithm 1 of the paper, which OONS, CA-OONS and CLA-OONS share. Points are offsets from the start."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import Sum, dot
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import DiagonalMatrix, Matrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.status import Status


class Core(NamedTuple):
    point: Array  # x
    anchor: Array  # x'
    hint: Array  # m
    matrix: Matrix  # M
    errors: Sum  # V, the summed squares of gradient less hint


class Tuning(NamedTuple):
    """What Algorithm 1 is given each round."""

    step_size: Array  # eta
    range_hint: Array  # z
    first_range: Array  # z_1
    region: Region

    def problem(self, core: Core, cost: Array) -> Problem:
        shift = 4 * self.first_range**2 + 4 * self.step_size * self.range_hint**2
        return Problem(core.matrix, shift, core.anchor, cost, self.region)


def empty(start: Array, curvature: Curvature, copies: int = 1) -> Core:
    zero = jnp.zeros_like(start)
    return Core(zero, zero, zero, zero_matrix(curvature, start, copies), Sum.zero(start.dtype))


def play(core: Core, tuning: Tuning, hint: Array) -> tuple[Core, Array]:
    """Choose the round's point. Also returns status flags."""
    point, solved = proximal_step(tuning.problem(core, hint))
    return core._replace(point=point, hint=hint), Status.INEXACT.where(~solved)


def learn(core: Core, tuning: Tuning, gradient: Array, clip: Array | float = 1.0) -> tuple[Core, Array]:
    """Take in the round's gradient, under the tuning that it was played with. `clip` shrinks its error."""
    error = clip * (gradient - core.hint)
    # The correction pays for the growth of M, so with a diagonal M it is taken coordinate by coordinate.
    along = core.point * error if isinstance(core.matrix, DiagonalMatrix) else dot(core.point, error)
    corrected = error * (1 + 32 * tuning.step_size * along)
    anchor, solved = proximal_step(tuning.problem(core, core.hint + corrected))
    # Waiting on the anchor tells XLA that the old matrix is finished with, so it need not keep a copy.
    matrix = core.matrix.plus(jnp.where(jnp.isnan(anchor[0]), jnp.nan, tuning.step_size), corrected)
    errors = core.errors.plus(clip**2 * dot(gradient - core.hint, gradient - core.hint))
    flags = Status.INEXACT.where(~solved)
    return core._replace(anchor=anchor, matrix=matrix, errors=errors), flags
