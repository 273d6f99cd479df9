"""CLA-OONS, exported as `sea.CLAOONS`: OONS with a guessed gradient range and a guessed radius.

It calls `play` and `learn` of `oons.py`, with a `Tuning` that it makes from those two guesses.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.control import CHEAP, amend
from sea_jax._core.numerics import Sum, norm, sqrt
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import State
from sea_jax.learners.newton import oons
from sea_jax.learners.newton.oons import OONSState, Tuning


class CLAOONSState(NamedTuple):
    """The state of `CLAOONS` once it has played x."""

    core: OONSState  # x, x', m, M and V: the state of OONS
    range_hint: Array  # B, (): the largest |g - m| so far, and at least B_0
    first_range: Array  # z_1, (): B as it stood at the last restart
    radius: Array  # D, (): the radius of the ball about the start
    largest: Array  # (): the largest |g| so far, and at least 1
    travel: Sum  # S, (): the sum of |g| / `largest`
    restarts: Array  # (), int32: the number of restarts so far

    @property
    def point(self) -> Array:
        return self.core.point


class CLAOONS(Algorithm[CLAOONSState, Array]):
    """Comparator- and Lipschitz-adaptive OONS, which needs no diameter and no Lipschitz constant.

    Algorithm 4 of Wang, Barik, Zhao and Tan (2025), https://arxiv.org/abs/2510.04685. It clips
    gradients to the range seen so far, and restarts `OONS` in a larger ball about the start as they
    add up. From `B = z_1 = B_0`, `D = 1` and `S = 0`, each round is::

        1.  z = B;  eta = 1 / max(64 D z, sqrt V)
        2.  play the x of OONS, on the points of X within D of the start; receive g
        3.  B_new = max(B, |g - m|);  feed OONS m + (B / B_new)(g - m);  B = B_new
        4.  S += |g| / max(1, the largest |g| so far)
        5.  if D < sqrt S:  D = 2 sqrt S;  x' = 0;  M = 0;  V = 0;  z_1 = B
        6.  m = g, unclipped, or the hint that is given

    ==============  ===============  ==============================================================
    Symbol          In the code      Meaning
    ==============  ===============  ==============================================================
    x, x', m, M, V  `core`           The state of `OONS`; points have shape (d,)
    eta             `step_size`      Its step size
    B_0             `initial_scale`  The first guess at the norm of g - m
    B, z            `range_hint`     The largest norm of g - m so far, or B_0
    z_1             `first_range`    B as it stood at the last restart
    D               `radius`         The radius of the ball about the start
    S               `travel`         The sum of the gradients' norms, each over the largest so far
    ==============  ===============  ==============================================================

    Args:
        initial_scale: B_0.
        domain: X, any domain.
        keep_decision: Keep x' at a restart, so as not to return to the start. This often lowers the
            regret, but the paper's proof does not cover it.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and
            diagonal above.

    >>> learner = sea.CLAOONS()
    >>> state = learner.update(learner.init(jnp.zeros(1)), sea.linear([-1.0]))
    >>> round(float(learner.decide(state)[0]), 3)
    0.491
    """

    initial_scale: Scalar = 1.0
    domain: Domain = WholeSpace()
    keep_decision: bool = static(default=False)
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("initial_scale", self.initial_scale)

    def initial_state(self, start: Array, hint: Array | None) -> CLAOONSState:
        """Lines 1 and 2 of round 1."""
        initial_scale = jnp.asarray(self.initial_scale)
        one = jnp.ones((), start.dtype)
        state = CLAOONSState(
            core=OONSState.zero(start, self.curvature),
            range_hint=initial_scale,
            first_range=initial_scale,
            radius=one,
            largest=one,
            travel=Sum.zero(start.dtype),
            restarts=jnp.int32(0),
        )
        if hint is None:
            return state  # m is 0, so OONS plays the start itself
        core, _ = oons.play(state.core, self._tune(start, state), hint)
        return state._replace(core=core)

    def next_state(
        self, start: Array, state: CLAOONSState, gradient: Array, hint: Array | None
    ) -> tuple[CLAOONSState, Array]:
        """Lines 3 to 6 of the round just played, then lines 1 and 2 of the next."""
        gradient_norm = norm(gradient)

        # Line 3.
        range_hint = jnp.maximum(state.range_hint, norm(gradient - state.core.hint))
        tuning = self._tune(start, state)
        clip = state.range_hint / range_hint
        core, learn_flags = oons.learn(state.core, tuning, gradient, clip)

        # Line 4.
        largest = jnp.maximum(state.largest, gradient_norm)
        travel = state.travel.plus(gradient_norm / largest)

        # Line 5.
        must_restart = state.radius < sqrt(travel.value)
        state = CLAOONSState(
            core=self._restart_if(must_restart, core),
            range_hint=range_hint,
            first_range=jnp.where(must_restart, range_hint, state.first_range),
            radius=jnp.where(must_restart, 2 * sqrt(travel.value), state.radius),
            largest=largest,
            travel=travel,
            restarts=state.restarts + must_restart.astype(jnp.int32),
        )

        # Line 6.
        if hint is None:
            hint = gradient

        # Lines 1 and 2 of the next round.
        core, play_flags = oons.play(state.core, self._tune(start, state), hint)
        return state._replace(core=core), learn_flags | play_flags

    def internals(self, state: State[CLAOONSState]) -> dict[str, Array]:
        memory = state.memory
        return {
            "step_size": self._tune(state.start, memory).step_size,
            "range_hint": memory.range_hint,
            "radius": memory.radius,
            "restarts": memory.restarts,
        }

    def _tune(self, start: Array, state: CLAOONSState) -> Tuning:
        """Line 1: choose the step size of OONS, and the region that it plays in."""
        errors = state.core.errors.value
        step_size = 1 / jnp.maximum(64 * state.radius * state.range_hint, sqrt(errors))
        return Tuning(
            step_size=step_size,
            range_hint=state.range_hint,
            first_range=state.first_range,
            region=Region(self.domain, start, state.radius),
        )

    def _restart_if(self, must_restart: Array, core: OONSState) -> OONSState:
        """If `must_restart` holds, set M and V to 0, and x' too unless `keep_decision` is set."""
        fields: dict[str, Any] = {"matrix": core.matrix, "errors": core.errors}
        if not self.keep_decision:
            fields["anchor"] = core.anchor
        # Unlike a conditional, `amend` does not copy the matrix in the rounds with no restart.
        fields = amend(must_restart, _zeros_like, fields, CHEAP)
        return core._replace(**fields)


def _zeros_like(fields: dict[str, Any]) -> dict[str, Any]:
    return jax.tree.map(jnp.zeros_like, fields)
