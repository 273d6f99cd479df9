"""CLA-OONS: OONS with a guessed gradient range and a guessed radius."""

from typing import NamedTuple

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
    core: OONSState
    range_hint: Array  # B
    first_range: Array  # z_1
    radius: Array  # D
    largest: Array  # max(1, the largest |g| so far)
    travel: Sum  # S
    restarts: Array

    @property
    def point(self) -> Array:
        return self.core.point


class CLAOONS(Algorithm[CLAOONSState, Array]):
    """Comparator- and Lipschitz-adaptive OONS, which needs neither a diameter nor a Lipschitz constant.

    Algorithm 4 of Wang, Barik, Zhao and Tan (2025), https://arxiv.org/abs/2510.04685. It clips gradients to the
    range seen so far, and restarts `OONS` in a larger ball about the start as they add up. From `B = z_1 = B_0`,
    `D = 1` and `S = 0`, each round is::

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
        keep_decision: Keep x' at a restart, so as not to return to the start. This often lowers the regret,
            but the paper's proof does not cover it.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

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
        scale, one = jnp.asarray(self.initial_scale), jnp.ones((), start.dtype)
        core = OONSState.zero(start, self.curvature)
        state = CLAOONSState(core, scale, scale, one, one, Sum.zero(start.dtype), jnp.int32(0))
        return (
            state
            if hint is None
            else state._replace(core=oons.play(core, self._tune(start, state), hint)[0])
        )

    def next_state(
        self, start: Array, state: CLAOONSState, gradient: Array, hint: Array | None
    ) -> tuple[CLAOONSState, Array]:
        # Line 3.
        size, range_hint = (
            norm(gradient),
            jnp.maximum(state.range_hint, norm(gradient - state.core.hint)),
        )
        core, learn_flags = oons.learn(
            state.core, self._tune(start, state), gradient, state.range_hint / range_hint
        )

        # Line 4.
        largest = jnp.maximum(state.largest, size)
        travel = state.travel.plus(size / largest)

        # Line 5.
        restart = state.radius < sqrt(travel.value)
        state = CLAOONSState(
            core=self._restarted(core, restart),
            range_hint=range_hint,
            first_range=jnp.where(restart, range_hint, state.first_range),
            radius=jnp.where(restart, 2 * sqrt(travel.value), state.radius),
            largest=largest,
            travel=travel,
            restarts=state.restarts + restart.astype(jnp.int32),
        )

        # Line 6, then lines 1 and 2 of the next round.
        core, play_flags = oons.play(
            state.core, self._tune(start, state), gradient if hint is None else hint
        )
        return state._replace(core=core), learn_flags | play_flags

    def _tune(self, start: Array, state: CLAOONSState) -> Tuning:
        """Line 1."""
        step_size = 1 / jnp.maximum(
            64 * state.radius * state.range_hint, sqrt(state.core.errors.value)
        )
        return Tuning(
            step_size, state.range_hint, state.first_range, Region(self.domain, start, state.radius)
        )

    def _restarted(self, core: OONSState, restart: Array) -> OONSState:
        """`core`, with M, V and x' set to 0 if `restart` holds."""
        names = ("matrix", "errors") if self.keep_decision else ("matrix", "errors", "anchor")
        old = {name: getattr(core, name) for name in names}
        return core._replace(
            **amend(restart, lambda tree: jax.tree.map(jnp.zeros_like, tree), old, CHEAP)
        )

    def internals(self, state: State[CLAOONSState]) -> dict[str, Array]:
        memory = state.memory
        return {
            "step_size": self._tune(state.start, memory).step_size,
            "range_hint": memory.range_hint,
            "radius": memory.radius,
            "restarts": memory.restarts,
        }
