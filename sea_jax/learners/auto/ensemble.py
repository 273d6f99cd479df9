"""The class `Auto`, which joins the rest of this package to the learner protocol.

`query` is in `feedback.py`, and `next_state` is in `update.py`. Released pickles look for
`AutoState` in this module, so it must stay importable from here.
"""

import jax.numpy as jnp
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.auto import stored_layout, update
from sea_jax.learners.auto.feedback import POINT_COUNT, Feedback, evaluate
from sea_jax.learners.auto.stored_layout import AutoState
from sea_jax.learners.base import State
from sea_jax.learners.parameter_free.leashed import Leashed
from sea_jax.losses import Loss


class Auto(Algorithm[AutoState, Feedback]):
    """A learner with nothing to tune, and the one to try first. It is this project's own.

    It is not in the paper. It works in units that it estimates from the stream, so the scale of
    the loss, a constant added to it and the scales of the features hardly matter. Each round is::

        1.  b = sum w_i x_i, the blend of the members' points x_i
        2.  play x = b + p (y - b), where y is the point of the guard, which is Leashed
        3.  search the line downhill of b for the loss's floor, and update the units
        4.  each member, and the guard, steps on the loss at its own point
        5.  ML-Poly updates w from the members' losses, or under drift from the gradient at b
        6.  AdaHedge updates p from the losses of b and y

    The members are Newton, AdaGrad and coin-betting learners, and Kalman filters that follow drift.
    ML-Poly is due to Gaillard, Stoltz and van Erven (2014), and AdaHedge to de Rooij, van Erven,
    Grunwald and Koolen (2014). The regret is at most the guard's plus
    `sqrt(ln 2 sum s^2) + 3 max s`, where s is the difference between the losses of b and y in a
    round.

    It does best when given the loss itself, which it also evaluates away from the point played.
    Given `sea.linear(g)`, only its first-order members run, and a trust region holds them near a
    minimum. It ignores hints. Points have shape (d,).

    Args:
        domain: Any domain.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and
            diagonal above.

    >>> result = sea.simulate(sea.Auto(), sea.envs.Target(dim=1, noise=0.0, scale=1e4), rounds=100)
    >>> round(float(result.decision[0, 0]), 1)
    3.0
    """

    domain: Domain = WholeSpace()
    curvature: Curvature = static(default="auto")

    no_derivative_reason = "its searches and its units move in jumps"

    @property
    def queries(self) -> int:
        return POINT_COUNT

    def _guard(self, start: Array) -> Leashed:
        """Return the guard, with its numbers in the dtype of `start`."""
        return field_types.traced(Leashed(domain=self.domain), start.dtype)

    def initial_state(self, start: Array, hint: Array | None) -> AutoState:
        guard_state = self._guard(start).initial_state(start, None)
        return AutoState.initial(start, self.curvature, guard_state)

    def query(self, state: State[AutoState], loss: Loss) -> Feedback:
        return evaluate(loss, self.domain, state.start, state.memory)

    def next_state(
        self, start: Array, state: AutoState, feedback: Feedback, hint: Array | None
    ) -> tuple[AutoState, Array]:
        region = Region(self.domain, start)
        working = stored_layout.unpack(state)
        working = update.next_state(working, feedback, region, self._guard(start))

        no_flags = jnp.int32(0)
        if feedback.floor is None:
            return stored_layout.pack_without_search(working, before=state), no_flags
        return stored_layout.pack_after_search(working), no_flags

    def watched_values(self, state: AutoState) -> list[Array]:
        return [state.hedge.lead.value, state.excess_or_radius()]

    def internals(self, state: State[AutoState]) -> dict[str, Array]:
        memory = state.memory
        return {
            "member_weights": memory.weights.weights(memory.awake()),
            "guard_weight": memory.hedge.second_weight(),
            "overhead": 2 * memory.hedge.gap.value,
        }
