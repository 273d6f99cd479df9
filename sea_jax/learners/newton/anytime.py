"""CA-OONS without a horizon, in the two ways that the paper's remark on the horizon names."""

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.control import when
from sea_jax._core.numerics import select
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.newton.caoons import CAOONSRounds, CAOONSState, Feedback
from sea_jax.learners.newton.oons import OONSState


class AnytimeCAOONS(CAOONSRounds):
    """`CAOONS` for a run of unknown length. Points have shape (d,).

    Its rounds are those of `CAOONS`. The two methods are the ones that Wang, Barik, Zhao and Tan (2025) name in
    their remark on the horizon.

    Args:
        lipschitz: The bound G.
        method: "doubling" starts a new CA-OONS for epochs of 1, 2, 4, ... rounds. "waking" never restarts:
            base learner j rests at the start for the first `2^(j-1)` rounds, which costs it at most `G |u|^2`
            against the comparators that need it.
        max_rounds: Shapes are fixed, so the state has room for this many rounds, and a round costs
            `log2 max_rounds` gradients. A later round sets `Status.HORIZON`.
        domain: Any domain.
        meta_loss, curvature: As for `CAOONS`.

    >>> sea.AnytimeCAOONS(lipschitz=1.0, method="doubling").queries
    20
    """

    lipschitz: Scalar
    method: str = static(default="waking")
    max_rounds: int = static(default=2**20)
    domain: Domain = WholeSpace()
    meta_loss: str = static(default="value")
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("method", self.method, ("waking", "doubling"))
        self._set(max_rounds=checks.count("max_rounds", self.max_rounds))

    @property
    def _horizon(self) -> int:
        return self.max_rounds

    def _needed(self, rounds: Array) -> Array:
        """Which base learners CA-OONS would have with this horizon."""
        return 2 ** jnp.arange(self.queries, dtype=jnp.int32) < jnp.maximum(rounds, 4)

    def _epoch(self, start: Array, hint: Array | None, length: Array) -> CAOONSState:
        prior = self._needed(length).astype(start.dtype)
        return self._first_round(start, hint, prior, jnp.maximum(length, 4).astype(start.dtype))

    def initial_state(self, start: Array, hint: Array | None) -> CAOONSState:
        return (
            self._epoch(start, hint, jnp.int32(1))
            if self.method == "doubling"
            else super().initial_state(start, hint)
        )

    def _awake(self, start: Array, bases: OONSState, rounds: Array) -> OONSState:
        if self.method == "doubling":
            return bases
        rested = OONSState.zero(start, self.curvature)
        return jax.vmap(lambda awake, base: select(awake, base, rested))(
            self._needed(rounds), bases
        )

    def next_state(
        self, start: Array, state: CAOONSState, feedback: Feedback, hint: Array | None
    ) -> tuple[CAOONSState, Array]:
        state, flags = super().next_state(start, state, feedback, hint)
        if self.method == "waking":
            return state, flags
        played = state.meta.rounds

        def restart() -> CAOONSState:
            fresh = self._epoch(start, hint, played + 1)
            return fresh._replace(meta=fresh.meta._replace(rounds=played))

        # An epoch ends when the next round's number is a power of two.
        return when(played & (played + 1) == 0, restart, state), flags
