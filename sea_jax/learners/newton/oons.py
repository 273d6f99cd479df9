"""The Optimistic Online Newton Step. CA-OONS and CLA-OONS are built on its `play` and `learn`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, sqrt
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature, resolve, zero_matrix
from sea_jax.geometry.matrices import DiagonalMatrix, Matrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, exceeds
from sea_jax.learners.base import PathwiseBound, State
from sea_jax.learners.newton.oons_bound import OONSWithBound
from sea_jax.status import Status


class OONSState(NamedTuple):
    point: Array  # x
    anchor: Array  # x'
    hint: Array  # m
    matrix: Matrix  # M
    errors: Sum  # V

    @classmethod
    def zero(cls, start: Array, curvature: Curvature, copies: int = 1) -> "OONSState":
        zero = jnp.zeros_like(start)
        return cls(zero, zero, zero, zero_matrix(curvature, start, copies), Sum.zero(start.dtype))


class OONS(Bounded[OONSState, Array]):
    """The Optimistic Online Newton Step, for a known diameter and Lipschitz constant.

    Algorithm 1 and Theorem 3.2 of Wang, Barik, Zhao and Tan (2025), https://arxiv.org/abs/2510.04685. Its expected
    regret is `O~(sqrt(sigma^2) + sqrt(Sigma^2))`. From `x' = m = 0`, `M = 0` and `V = 0`, each round is::

        1.  eta = 1 / (D max(64 z, sqrt V))
        2.  A   = (4 z_1^2 + 4 eta z^2) I + M
        3.  x   = argmin_X <x, m> + |x - x'|_A^2 / 2            play x, receive g
        4.  v   = e + 32 eta <x, e> e,  where e = g - m
        5.  x'  = argmin_X <x, m + v> + |x - x'|_A^2 / 2        with the same A
        6.  M  += eta v v^T;  V += |e|^2;  m = g, or the hint that is given

    ======  =============  ==========================================================
    Symbol  In the code    Meaning
    ======  =============  ==========================================================
    X, D    `domain`       The domain, and its diameter
    G       `lipschitz`    A bound on every gradient's norm
    x       `point`        The decision, measured from the start; shape (d,)
    x'      `anchor`       The point that both steps set out from
    m       `hint`         The prediction of the gradient g
    z       `range_hint`   A bound on the norm of e; here 2 G
    z_1     `first_range`  The first z; here also 2 G
    eta     `step_size`    The step size
    v       `corrected`    The prediction's error e, with the paper's correction
    M       `matrix`       The sum of eta v v^T
    V       `errors`       The sum of the squared norms of e
    ======  =============  ==========================================================

    Args:
        domain: A bounded domain.
        lipschitz: The bound G. A longer gradient sets `Status.LIPSCHITZ`.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> learner = sea.OONS(domain=sea.Ball(2.0), lipschitz=1.5)
    >>> state = learner.update(learner.init(jnp.zeros(1)), lambda x: jnp.abs(x[0] - 1))
    >>> round(float(learner.decide(state)[0]), 4)
    0.0555
    """

    lipschitz: Scalar
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)

    def _constants(self, start: Array) -> "Constants":
        return Constants(
            jnp.asarray(self.lipschitz, start.dtype),
            self._diameter(start),
            Region(self.domain, start),
        )

    def initial_state(self, start: Array, hint: Array | None) -> OONSState:
        return first_round(self._constants(start), OONSState.zero(start, self.curvature), hint)

    def next_state(
        self, start: Array, state: OONSState, gradient: Array, hint: Array | None
    ) -> tuple[OONSState, Array]:
        return next_round(self._constants(start), state, gradient, hint)

    def internals(self, state: State[OONSState]) -> dict[str, Array]:
        return {"step_size": tune(self._constants(state.start), state.memory).step_size}

    def with_pathwise_bound(self, dim: int) -> PathwiseBound | None:
        return OONSWithBound(self) if resolve(self.curvature, dim) == "full" else None


class Constants(NamedTuple):
    """What OONS is told before the first round."""

    lipschitz: Array  # G
    diameter: Array  # D
    region: Region  # X


class Tuning(NamedTuple):
    """What Algorithm 1 is given in each round."""

    step_size: Array  # eta
    range_hint: Array  # z
    first_range: Array  # z_1
    region: Region  # X


def first_round(constants: Constants, state: OONSState, hint: Array | None) -> OONSState:
    """With no hint, m is 0 and line 3 gives the start itself."""
    return state if hint is None else play(state, tune(constants, state), hint)[0]


def next_round(
    constants: Constants, state: OONSState, gradient: Array, hint: Array | None
) -> tuple[OONSState, Array]:
    """Lines 4 to 6 of the round just played, then lines 1 to 3 of the next. Also returns status flags."""
    error, tuning = gradient - state.hint, tune(constants, state)
    broken = exceeds(gradient, tuning.range_hint / 2) | exceeds(error, tuning.range_hint)
    state, learn_flags = learn(state, tuning, gradient)
    state, play_flags = play(state, tune(constants, state), gradient if hint is None else hint)
    return state, broken | learn_flags | play_flags


def tune(constants: Constants, state: OONSState) -> Tuning:
    """Line 1."""
    range_hint = 2 * constants.lipschitz
    step_size = 1 / (constants.diameter * jnp.maximum(64 * range_hint, sqrt(state.errors.value)))
    return Tuning(step_size, range_hint, range_hint, constants.region)


def _argmin(state: OONSState, tuning: Tuning, cost: Array) -> tuple[Array, Array]:
    """Line 2, and the minimiser of `<x, cost> + |x - x'|_A^2 / 2` over X. Also returns status flags."""
    shift = 4 * tuning.first_range**2 + 4 * tuning.step_size * tuning.range_hint**2
    point, solved = proximal_step(Problem(state.matrix, shift, state.anchor, cost, tuning.region))
    return point, Status.INEXACT.where(~solved)


def play(state: OONSState, tuning: Tuning, hint: Array) -> tuple[OONSState, Array]:
    """Line 3."""
    point, flags = _argmin(state, tuning, hint)
    return state._replace(point=point, hint=hint), flags


def learn(
    state: OONSState, tuning: Tuning, gradient: Array, clip: Scalar = 1.0
) -> tuple[OONSState, Array]:
    """Lines 4 to 6, under the tuning that the round was played with. CLA-OONS shrinks e by the factor `clip`."""
    error = clip * (gradient - state.hint)
    # The correction pays for the growth of M, so with a diagonal M it is taken coordinate by coordinate.
    along = (
        state.point * error if isinstance(state.matrix, DiagonalMatrix) else dot(state.point, error)
    )
    corrected = error * (1 + 32 * tuning.step_size * along)
    anchor, flags = _argmin(state, tuning, state.hint + corrected)
    # Waiting on the anchor tells XLA that the old matrix is finished with, so it need not keep a copy.
    matrix = state.matrix.plus(
        jnp.where(jnp.isnan(anchor[0]), jnp.nan, tuning.step_size), corrected
    )
    errors = state.errors.plus(clip**2 * dot(gradient - state.hint, gradient - state.hint))
    return state._replace(anchor=anchor, matrix=matrix, errors=errors), flags
