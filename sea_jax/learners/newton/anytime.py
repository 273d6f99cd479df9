"""CA-OONS without a horizon, exported as `sea.AnytimeCAOONS`.

The rounds themselves are in `caoons.py`. The state always has room for every base learner that
`max_rounds` rounds could need. "doubling" gives those that an epoch does not need a prior weight of
0, and "waking" holds those that are not yet needed at the start.
"""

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
from sea_jax.learners.experts.master import MIN_HORIZON
from sea_jax.learners.newton.caoons import CAOONSRounds, CAOONSState, Feedback
from sea_jax.learners.newton.oons import OONSState


class AnytimeCAOONS(CAOONSRounds):
    """`CAOONS` for a run of unknown length. Points have shape (d,).

    Its rounds are those of `CAOONS`. The two methods are the ones that Wang, Barik, Zhao and Tan
    (2025) name in their remark on the horizon.

    Args:
        lipschitz: The bound G.
        method: "doubling" starts a new CA-OONS for epochs of 1, 2, 4, ... rounds. "waking" never
            restarts: base learner j rests at the start for the first `2^(j-1)` rounds, which costs
            it at most `G |u|^2` against the comparators that need it.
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

    def initial_state(self, start: Array, hint: Array | None) -> CAOONSState:
        if self.method == "doubling":
            return self._begin_epoch(start, hint, length=jnp.int32(1))
        return super().initial_state(start, hint)

    def next_state(
        self, start: Array, state: CAOONSState, feedback: Feedback, hint: Array | None
    ) -> tuple[CAOONSState, Array]:
        """A round of `CAOONS`. With "doubling", a new epoch then begins if it is due."""
        state, flags = super().next_state(start, state, feedback, hint)
        if self.method == "waking":
            return state, flags

        rounds = state.meta.rounds

        def restart() -> CAOONSState:
            fresh = self._begin_epoch(start, hint, length=rounds + 1)
            # The master counts the rounds of the whole run, not those of the epoch.
            return fresh._replace(meta=fresh.meta._replace(rounds=rounds))

        # An epoch ends when the next round's number is a power of two.
        is_end_of_epoch = (rounds & (rounds + 1)) == 0
        return when(is_end_of_epoch, restart, state), flags

    def _needed_bases(self, horizon: Array) -> Array:
        """Which base learners CA-OONS would have with this horizon, as booleans of shape (N,)."""
        half_radii = 2 ** jnp.arange(self._base_count, dtype=jnp.int32)
        return half_radii < jnp.maximum(horizon, MIN_HORIZON)

    def _begin_epoch(self, start: Array, hint: Array | None, length: Array) -> CAOONSState:
        """The first state of a CA-OONS whose horizon is `length` rounds."""
        prior = self._needed_bases(length).astype(start.dtype)
        horizon = jnp.maximum(length, MIN_HORIZON).astype(start.dtype)
        return self._first_round(start, hint, prior, horizon)

    def _reset_resting_bases(self, start: Array, bases: OONSState, rounds: Array) -> OONSState:
        if self.method == "doubling":
            return bases
        resting = OONSState.zero(start, self.curvature)

        def keep_if_awake(is_awake: Array, base: OONSState) -> OONSState:
            return select(is_awake, base, resting)

        return jax.vmap(keep_if_awake)(self._needed_bases(rounds), bases)
