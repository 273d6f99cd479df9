"""CA-OONS, exported as `sea.CAOONS`: OONS in balls of doubling radius, mixed by the MsMwC master.

The pseudocode is in the docstring of `CAOONS`, at the end of this file. Its base class
`CAOONSRounds` carries it out, for `AnytimeCAOONS` too. The base learners' steps come from `oons.py`
and run under `vmap`, and the master's come from `experts/master.py`.
"""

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
from sea_jax.learners.experts.master import MIN_HORIZON, MasterState
from sea_jax.learners.newton import oons
from sea_jax.learners.newton.oons import Constants, OONSState
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.status import Status


class CAOONSState(NamedTuple):
    """The state of CA-OONS once it has played x."""

    point: Array  # x, (d,): the decision, measured from the start
    bases: OONSState  # the base learners' states, stacked: each leaf has a leading axis of N
    meta: MasterState  # the master's state, whose `point` holds the weights w, (N,)


class Feedback(NamedTuple):
    """The loss at each base learner's point x_j."""

    gradients: Array  # g_j, (N, d)
    values: Array  # l_j, (N,): f(x_j) - f(start)


class CAOONSRounds(Algorithm[CAOONSState, Feedback]):
    """The rounds that `CAOONS` and `AnytimeCAOONS` share.

    "Line 1" to "line 6" refer to the docstring of `CAOONS`. A subclass declares the fields
    `lipschitz`, `domain`, `meta_loss` and `curvature`, and defines `_horizon`.
    """

    # Only for the type checker. Fields declared here would fix the order of a subclass's arguments.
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
    def _tuned_horizon(self) -> int:
        """T, the horizon that the base learners and the master are set up for."""
        return max(self._horizon, MIN_HORIZON)

    @property
    def _base_count(self) -> int:
        """N, which is ceil(log2 T)."""
        return (self._tuned_horizon - 1).bit_length()

    @property
    def queries(self) -> int:
        return self._base_count

    def initial_state(self, start: Array, hint: Array | None) -> CAOONSState:
        prior = jnp.ones(self._base_count, start.dtype)
        return self._first_round(start, hint, prior, float(self._tuned_horizon))

    def query(self, state: State[CAOONSState], loss: Loss) -> Feedback:
        """Line 4: evaluate the loss at each base learner's point."""
        points = jax.vmap(self.domain.tidy)(state.start + state.memory.bases.point)
        values, gradients = jax.vmap(lambda point: value_and_gradient(loss, point))(points)
        value_at_start, _ = value_and_gradient(loss, state.start)
        return Feedback(gradients=gradients, values=values - value_at_start)

    def next_state(
        self, start: Array, state: CAOONSState, feedback: Feedback, hint: Array | None
    ) -> tuple[CAOONSState, Array]:
        """Lines 5 and 6 of the round just played, then lines 1 to 3 of the next."""
        # Line 5.
        linearized = dot(feedback.gradients, state.bases.point)
        losses = feedback.values if self.meta_loss == "value" else linearized
        meta = master.learn(state.meta, self._capacities(), losses)

        # Line 6, and line 1 of the next round.
        def base_round(radius: Array, base: OONSState, gradient: Array) -> tuple[OONSState, Array]:
            return oons.next_round(self._base_constants(start, radius), base, gradient, hint)

        radii = self._radii(start)
        bases, base_flags = jax.vmap(base_round)(radii, state.bases, feedback.gradients)
        flags = jnp.bitwise_or.reduce(base_flags)
        flags |= Status.HORIZON.where(meta.rounds > self._horizon)

        # Lines 2 and 3.
        return self._play(start, bases, meta, linearization_error=losses - linearized), flags

    def watched_values(self, state: CAOONSState) -> list[Array]:
        return [state.bases.errors.value.sum()]

    def internals(self, state: State[CAOONSState]) -> dict[str, Array]:
        def step_size(radius: Array, base: OONSState) -> Array:
            return oons.tune(self._base_constants(state.start, radius), base).step_size

        return {
            "step_size": jax.vmap(step_size)(self._radii(state.start), state.memory.bases),
            "meta_weights": state.memory.meta.point,
            "top_weights": jnp.exp(state.memory.meta.top_anchor),
        }

    def _first_round(
        self, start: Array, hint: Array | None, prior: Array, horizon: Scalar
    ) -> CAOONSState:
        """Lines 1 to 3 of round 1.

        Args:
            start: The starting point, of shape (d,).
            hint: The prediction of the first gradient, of shape (d,), if there is one.
            prior: The base learners' prior weights up to a factor, of shape (N,). One with the
                weight 0 takes no part.
            horizon: The T that the master is tuned for.
        """
        zero = OONSState.zero(start, self.curvature, copies=self._base_count)

        def first_base_round(radius: Array) -> OONSState:
            return oons.first_round(self._base_constants(start, radius), zero, hint)

        bases = jax.vmap(first_base_round)(self._radii(start))
        meta = master.begin(prior, self._loss_ranges(start), self._capacities(), horizon)
        return self._play(start, bases, meta, linearization_error=0.0)

    def _play(
        self, start: Array, bases: OONSState, meta: MasterState, linearization_error: Scalar
    ) -> CAOONSState:
        """Lines 2 and 3: predict the base learners' losses, and mix their points.

        `linearization_error` is the last round's `l_j - <g_j, x_j>`, of shape (N,), or 0.
        """
        bases = self._reset_resting_bases(start, bases, meta.rounds)

        # Line 2.
        prediction = dot(bases.hint, bases.point)
        if self.meta_loss == "value":
            ranges = self._loss_ranges(start)
            prediction = jnp.clip(prediction + linearization_error, -ranges, ranges)

        # Line 3.
        meta = master.play(meta, self._capacities(), prediction)
        return CAOONSState(point=matmul(meta.point, bases.point), bases=bases, meta=meta)

    def _reset_resting_bases(self, start: Array, bases: OONSState, rounds: Array) -> OONSState:
        """Put back at the start the base learners that still rest after `rounds` rounds.

        Only `AnytimeCAOONS` lets any rest.
        """
        return bases

    def _radii(self, start: Array) -> Array:
        """The base learners' radii `D_j = 2^j`, of shape (N,)."""
        return jnp.asarray(2.0 ** np.arange(1, self._base_count + 1), start.dtype)

    def _loss_ranges(self, start: Array) -> Array:
        """The bounds `G D_j` on the base learners' losses, of shape (N,)."""
        return self.lipschitz * self._radii(start)

    def _base_constants(self, start: Array, radius: Array) -> Constants:
        """The constants of the base learner that stays within `radius` of the start."""
        return Constants(
            lipschitz=jnp.asarray(self.lipschitz, start.dtype),
            diameter=radius,
            region=Region(self.domain, start, radius),
        )

    def _capacities(self) -> Array:
        """The capacities of the master's middle learners, for the ranges from 2 G to 2^N G."""
        span = 2 ** (self._base_count - 1)
        count = master.count_scales(span, self._tuned_horizon)
        smallest_range = 2 * jnp.asarray(self.lipschitz)
        return master.capacities(smallest_range, count)


class CAOONS(CAOONSRounds):
    """Comparator-adaptive OONS, which needs no diameter.

    Algorithms 2 and 3 of Wang, Barik, Zhao and Tan (2025), https://arxiv.org/abs/2510.04685, with
    the meta loss repaired. Base learner j = 1..N is `OONS` on the points of X within D_j of the
    start, with D_j for its D. Each round is::

        1.  base learner j proposes x_j, from its hint m_j
        2.  h_j = clip(<m_j, x_j> + the last round's (l_j - <g_j, x_j>), -G D_j, G D_j)
        3.  MsMwCMaster, given the prediction h, chooses w;  play x = sum w_j x_j
        4.  receive g_j = grad f(x_j) and l_j = f(x_j) - f(start)
        5.  MsMwCMaster learns from the losses l
        6.  base learner j learns from g_j

    The printed algorithm has `l_j = <g_j, x_j>` and `h_j = <m_j, x_j>`. On linear losses the two
    agree. Given `sea.linear(g)`, the base learners share that gradient, which keeps the worst-case
    bound but not the proven sigma^2 bound.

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
        meta_loss: "value" ranks the base learners by their losses. "linearized" is the printed
            algorithm, kept for study: its regret can grow linearly.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and
            diagonal above.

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
