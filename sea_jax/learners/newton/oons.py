"""The Optimistic Online Newton Step, exported as `sea.OONS`.

The class holds the arguments, and its docstring has the pseudocode. The functions below it carry
out the numbered lines, and the paper's other learners call them too: `CAOONS` calls `first_round`
and `next_round` for each of its base learners, and `CLAOONS` calls `play` and `learn` with a
`Tuning` of its own.
"""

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
    """The state of `OONS` once it has played x, and before it receives g."""

    point: Array  # x, (d,): the decision, measured from the start
    anchor: Array  # x', (d,): the point that both proximal steps set out from
    hint: Array  # m, (d,): the prediction of g that x was played with
    matrix: Matrix  # M, d by d: the sum of eta v v^T
    errors: Sum  # V, (): the sum of |g - m|^2

    @classmethod
    def zero(cls, start: Array, curvature: Curvature, copies: int = 1) -> "OONSState":
        """The state before round 1. Raises if that many `copies` of M cannot fit in memory."""
        origin = jnp.zeros_like(start)
        return cls(
            point=origin,
            anchor=origin,
            hint=origin,
            matrix=zero_matrix(curvature, start, copies),
            errors=Sum.zero(start.dtype),
        )


class Constants(NamedTuple):
    """What OONS is given before the first round."""

    lipschitz: Array  # G, (): a bound on every gradient's norm
    diameter: Array  # D, ()
    region: Region  # X: the domain, measured from the start


class Tuning(NamedTuple):
    """The parameters of one round of OONS."""

    step_size: Array  # eta, ()
    range_hint: Array  # z, (): a bound on |g - m|
    first_range: Array  # z_1, (): the first round's z
    region: Region  # X: the domain, measured from the start


class OONS(Bounded[OONSState, Array]):
    """The Optimistic Online Newton Step, for a known diameter and Lipschitz constant.

    Algorithm 1 and Theorem 3.2 of Wang, Barik, Zhao and Tan (2025),
    https://arxiv.org/abs/2510.04685. Its expected regret is `O~(sqrt(sigma^2) + sqrt(Sigma^2))`.
    From `x' = m = 0`, `M = 0` and `V = 0`, each round is::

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
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and
            diagonal above.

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

    def initial_state(self, start: Array, hint: Array | None) -> OONSState:
        state = OONSState.zero(start, self.curvature)
        return first_round(self._constants(start), state, hint)

    def next_state(
        self, start: Array, state: OONSState, gradient: Array, hint: Array | None
    ) -> tuple[OONSState, Array]:
        return next_round(self._constants(start), state, gradient, hint)

    def internals(self, state: State[OONSState]) -> dict[str, Array]:
        tuning = tune(self._constants(state.start), state.memory)
        return {"step_size": tuning.step_size}

    def with_pathwise_bound(self, dim: int) -> PathwiseBound | None:
        if resolve(self.curvature, dim) != "full":
            return None  # the bound is for the full matrix
        return OONSWithBound(self)

    def _constants(self, start: Array) -> Constants:
        return Constants(
            lipschitz=jnp.asarray(self.lipschitz, start.dtype),
            diameter=self._diameter(start),
            region=Region(self.domain, start),
        )


def first_round(constants: Constants, state: OONSState, hint: Array | None) -> OONSState:
    """Lines 1 to 3 of round 1, from `OONSState.zero`."""
    if hint is None:
        return state  # m is 0, so line 3 gives the start itself
    state, _ = play(state, tune(constants, state), hint)
    return state


def next_round(
    constants: Constants, state: OONSState, gradient: Array, hint: Array | None
) -> tuple[OONSState, Array]:
    """Lines 4 to 6 of the round just played, then lines 1 to 3 of the next.

    Args:
        constants: G, D and X.
        state: The state in which x was played.
        gradient: g, the gradient at x, of shape (d,).
        hint: The prediction of the next gradient, of shape (d,), or None to use g.

    Returns:
        The state in which the next x is played, and the round's status flags.
    """
    error = gradient - state.hint
    tuning = tune(constants, state)
    range_flags = exceeds(gradient, tuning.range_hint / 2) | exceeds(error, tuning.range_hint)

    state, learn_flags = learn(state, tuning, gradient)

    if hint is None:
        hint = gradient
    next_tuning = tune(constants, state)
    state, play_flags = play(state, next_tuning, hint)
    return state, range_flags | learn_flags | play_flags


def tune(constants: Constants, state: OONSState) -> Tuning:
    """Line 1: choose the step size."""
    range_hint = 2 * constants.lipschitz
    step_size = 1 / (constants.diameter * jnp.maximum(64 * range_hint, sqrt(state.errors.value)))
    return Tuning(
        step_size=step_size, range_hint=range_hint, first_range=range_hint, region=constants.region
    )


def play(state: OONSState, tuning: Tuning, hint: Array) -> tuple[OONSState, Array]:
    """Lines 2 and 3: choose x, given the hint m. Returns the new state and status flags."""
    point, flags = _step_from_anchor(state, tuning, cost=hint)
    return state._replace(point=point, hint=hint), flags


def learn(
    state: OONSState, tuning: Tuning, gradient: Array, clip: Scalar = 1.0
) -> tuple[OONSState, Array]:
    """Lines 4 to 6: update x', M and V. The new m is left for `play` to store.

    Args:
        state: The state in which x was played.
        tuning: The tuning that x was played with.
        gradient: g, the gradient at x, of shape (d,).
        clip: A factor that shrinks the error e. CLA-OONS uses it to keep e within its range.

    Returns:
        The new state, and status flags.
    """
    # Line 4.
    error = clip * (gradient - state.hint)
    if isinstance(state.matrix, DiagonalMatrix):
        # The correction pays for the growth of M, so with a diagonal M it is taken coordinate by
        # coordinate.
        alignment = state.point * error
    else:
        alignment = dot(state.point, error)
    corrected = error * (1 + 32 * tuning.step_size * alignment)

    # Line 5.
    anchor, flags = _step_from_anchor(state, tuning, cost=state.hint + corrected)

    # Line 6. The weight is eta, but made to depend on the new anchor. That tells XLA that the old
    # matrix is finished with, so it need not keep a copy.
    weight = jnp.where(jnp.isnan(anchor[0]), jnp.nan, tuning.step_size)
    matrix = state.matrix.plus(weight, corrected)
    squared_error = clip**2 * dot(gradient - state.hint, gradient - state.hint)
    errors = state.errors.plus(squared_error)
    return state._replace(anchor=anchor, matrix=matrix, errors=errors), flags


def _step_from_anchor(state: OONSState, tuning: Tuning, cost: Array) -> tuple[Array, Array]:
    """Minimise `<x, cost> + |x - x'|_A^2 / 2` over X, with the A of line 2.

    Returns:
        The minimiser, of shape (d,), and `Status.INEXACT` if the solver did not reach it.
    """
    shift = 4 * tuning.first_range**2 + 4 * tuning.step_size * tuning.range_hint**2
    problem = Problem(
        matrix=state.matrix, shift=shift, anchor=state.anchor, cost=cost, region=tuning.region
    )
    point, is_solved = proximal_step(problem)
    return point, Status.INEXACT.where(~is_solved)
