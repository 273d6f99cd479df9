"""CA-OONS: OONS in balls of doubling radius, mixed by the MsMwC master."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import dot, matmul
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import State
from sea_jax.learners.experts import master
from sea_jax.learners.experts.master import MasterState
from sea_jax.learners.newton import oons
from sea_jax.learners.newton.oons import Constants, OONSState
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.status import Status


class CAOONSState(NamedTuple):
    point: Array  # x
    bases: OONSState  # each leaf has a leading axis of N
    meta: MasterState


class Feedback(NamedTuple):
    gradients: Array  # g_j, (N, d)
    values: Array  # f(x_j) - f(start), (N,)


class CAOONSRounds(Algorithm[CAOONSState, Feedback]):
    """The rounds of `CAOONS`, whose docstring has the numbered lines. `AnytimeCAOONS` shares them."""

    if TYPE_CHECKING:

        @property
        def lipschitz(self) -> Scalar: ...

        @property
        def meta_loss(self) -> str: ...

        @property
        def curvature(self) -> Curvature: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        checks.choice("meta_loss", self.meta_loss, ("value", "linearized"))

    @property
    def _horizon(self) -> int:
        """The number of rounds that the state has room for."""
        raise NotImplementedError

    @property
    def queries(self) -> int:
        return (max(self._horizon, 4) - 1).bit_length()

    def initial_state(self, start: Array, hint: Array | None) -> CAOONSState:
        return self._first_round(
            start, hint, jnp.ones(self.queries, start.dtype), float(max(self._horizon, 4))
        )

    def _first_round(
        self, start: Array, hint: Array | None, prior: Array, horizon: Scalar
    ) -> CAOONSState:
        zero = OONSState.zero(start, self.curvature, self.queries)
        bases = jax.vmap(lambda radius: oons.first_round(self._base(start, radius), zero, hint))(
            self._radii(start)
        )
        meta = master.begin(prior, self.lipschitz * self._radii(start), self._capacities(), horizon)
        return self._play(start, bases, meta, 0.0)

    def query(self, state: State[CAOONSState], loss: Loss) -> Feedback:
        """Line 4."""
        points = jax.vmap(self.domain.tidy)(state.start + state.memory.bases.point)
        values, gradients = jax.vmap(lambda x: value_and_gradient(loss, x))(points)
        return Feedback(gradients, values - value_and_gradient(loss, state.start)[0])

    def next_state(
        self, start: Array, state: CAOONSState, feedback: Feedback, hint: Array | None
    ) -> tuple[CAOONSState, Array]:
        # Line 5.
        linearized = dot(feedback.gradients, state.bases.point)
        losses = feedback.values if self.meta_loss == "value" else linearized
        meta = master.learn(state.meta, self._capacities(), losses)

        # Line 6, and line 1 of the next round.
        def base_round(radius: Array, base: OONSState, gradient: Array) -> tuple[OONSState, Array]:
            return oons.next_round(self._base(start, radius), base, gradient, hint)

        bases, base_flags = jax.vmap(base_round)(
            self._radii(start), state.bases, feedback.gradients
        )
        flags = jnp.bitwise_or.reduce(base_flags) | Status.HORIZON.where(
            meta.rounds > self._horizon
        )
        return self._play(start, bases, meta, losses - linearized), flags

    def _play(
        self, start: Array, bases: OONSState, meta: MasterState, linearization_error: Scalar
    ) -> CAOONSState:
        """Lines 2 and 3."""
        bases = self._awake(start, bases, meta.rounds)
        prediction = dot(bases.hint, bases.point)
        if self.meta_loss == "value":
            ranges = self.lipschitz * self._radii(start)
            prediction = jnp.clip(prediction + linearization_error, -ranges, ranges)
        meta = master.play(meta, self._capacities(), prediction)
        return CAOONSState(matmul(meta.point, bases.point), bases, meta)

    def _awake(self, start: Array, bases: OONSState, rounds: Array) -> OONSState:
        """The base learners as they enter the round after `rounds`. Without a horizon, some are held back."""
        return bases

    def _radii(self, start: Array) -> Array:
        return jnp.asarray(2.0 ** np.arange(1, self.queries + 1), start.dtype)

    def _base(self, start: Array, radius: Array) -> Constants:
        return Constants(
            jnp.asarray(self.lipschitz, start.dtype), radius, Region(self.domain, start, radius)
        )

    def _capacities(self) -> Array:
        count = master.count_scales(2 ** (self.queries - 1), max(self._horizon, 4))
        return master.capacities(2 * jnp.asarray(self.lipschitz), count)

    def watched_values(self, state: CAOONSState) -> list[Array]:
        return [state.bases.errors.value.sum()]

    def internals(self, state: State[CAOONSState]) -> dict[str, Array]:
        def step_size(radius: Array, base: OONSState) -> Array:
            return oons.tune(self._base(state.start, radius), base).step_size

        return {
            "step_size": jax.vmap(step_size)(self._radii(state.start), state.memory.bases),
            "meta_weights": state.memory.meta.point,
            "top_weights": jnp.exp(state.memory.meta.top_anchor),
        }


class CAOONS(CAOONSRounds):
    """Comparator-adaptive OONS, which needs no diameter.

    Algorithms 2 and 3 of Wang, Barik, Zhao and Tan (2025), https://arxiv.org/abs/2510.04685, with the meta loss
    repaired. Base learner j = 1..N is `OONS` on the points of X within D_j of the start, with D_j for its D.
    Each round is::

        1.  base learner j proposes x_j, from its hint m_j
        2.  h_j = clip(<m_j, x_j> + the last round's (l_j - <g_j, x_j>), -G D_j, G D_j)
        3.  MsMwCMaster, given the prediction h, chooses w;  play x = sum w_j x_j
        4.  receive g_j = grad f(x_j) and l_j = f(x_j) - f(start)
        5.  MsMwCMaster learns from the losses l
        6.  base learner j learns from g_j

    The printed algorithm has `l_j = <g_j, x_j>` and `h_j = <m_j, x_j>`. On linear losses the two agree. Given
    `sea.linear(g)`, the base learners share that gradient, which keeps the worst-case bound but not the proven
    sigma^2 bound.

    ========  ============  =========================================================
    Symbol    In the code   Meaning
    ========  ============  =========================================================
    G, T      arguments     `lipschitz` and `horizon`
    N         `queries`     The number of base learners, ceil(log2 T), and at least 2
    D_j       `radius`      2^j
    x_j, m_j  `bases`       The base learners' points and hints, each of shape (N, d)
    h         `prediction`  The prediction of l, of shape (N,)
    l         `losses`      The base learners' losses, which lie within G D_j of 0
    w         `meta.point`  Their weights, which `internals` calls "meta_weights"
    x         `point`       The decision, measured from the start; shape (d,)
    ========  ============  =========================================================

    Args:
        lipschitz: G, a bound on every gradient's norm. A longer gradient sets `Status.LIPSCHITZ`.
        horizon: T, the number of rounds. A later round sets `Status.HORIZON`.
        domain: X, any domain.
        meta_loss: "value" ranks the base learners by their losses. "linearized" is the printed algorithm,
            kept for study: its regret can grow linearly.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> learner = sea.CAOONS(lipschitz=1.5, horizon=1000)
    >>> state = learner.update(learner.init(jnp.zeros(2)), lambda x: jnp.abs(x[0] - 1))
    >>> learner.internals(state)["meta_weights"].shape
    (10,)
    """

    lipschitz: Scalar
    horizon: int = static()
    domain: Domain = WholeSpace()
    meta_loss: str = static(default="value")
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(horizon=checks.count("horizon", self.horizon))

    @property
    def _horizon(self) -> int:
        return self.horizon
