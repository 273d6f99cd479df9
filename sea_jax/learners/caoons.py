"""CA-OONS: OONS in balls of doubling radius, mixed by the MsMwC master."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import cast, dot, matmul
from sea_jax._pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners import core, master, oons
from sea_jax.learners.base import Algorithm, State
from sea_jax.learners.core import Core
from sea_jax.learners.master import Master
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.status import Status


class Memory(NamedTuple):
    point: Array
    bases: Core  # each leaf has a leading axis of N
    meta: Master


class Feedback(NamedTuple):
    gradients: Array  # (N, d), each at its base learner's point
    gains: Array  # (N,), f(x_j) - f(start)


class Layered(Algorithm):
    """The three layers, sized for `_limit` rounds."""

    if TYPE_CHECKING:

        @property
        def lipschitz(self) -> Any: ...

        @property
        def meta_loss(self) -> str: ...

        @property
        def curvature(self) -> Curvature: ...

    @property
    def _limit(self) -> int:
        raise NotImplementedError

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)
        _checks.choice("meta_loss", self.meta_loss, ("value", "linearized"))

    @property
    def queries(self) -> int:
        return (max(self._limit, 4) - 1).bit_length()

    def _radii(self, start: Array) -> Array:
        return jnp.asarray(2.0 ** np.arange(1, self.queries + 1), start.dtype)

    def _capacities(self) -> Array:
        return master.capacities(
            2 * self.lipschitz, master.count_scales(2 ** (self.queries - 1), max(self._limit, 4))
        )

    def _each_base(self, function: Any, start: Array, *batched: Any, shared: tuple[Any, ...] = ()) -> Any:
        """Call a function of `oons` for every base learner."""
        lipschitz = cast(self.lipschitz, start.dtype)

        def call(radius: Array, *own: Any) -> Any:
            return function(*own, *shared, lipschitz, radius, Region(self.domain, start, radius))

        return jax.vmap(call)(self._radii(start), *batched)

    def _mix(self, start: Array, bases: Core, meta: Master, curvature_gap: Array | float) -> Memory:
        prediction = dot(bases.hint, bases.point)
        if self.meta_loss == "value":
            ranges = self.lipschitz * self._radii(start)
            prediction = jnp.clip(prediction + curvature_gap, -ranges, ranges)
        meta = master.play(meta, self._capacities(), prediction)
        return Memory(matmul(meta.point, bases.point), bases, meta)

    def _awake(self, start: Array, bases: Core, played: Array) -> Core:
        """A hook for holding base learners back."""
        return bases

    def _fresh(self, start: Array, hint: Array | None, prior: Array, horizon: Any) -> Memory:
        bases = self._each_base(
            oons.first_round, start, shared=(core.empty(start, self.curvature, self.queries), hint)
        )
        meta = master.begin(prior, self.lipschitz * self._radii(start), self._capacities(), horizon)
        return self._mix(start, self._awake(start, bases, meta.rounds), meta, 0.0)

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        return self._fresh(start, hint, jnp.ones(self.queries, start.dtype), float(max(self._limit, 4)))

    def _totals(self, memory: Memory) -> list[Array]:
        return [memory.bases.errors.value.sum()]

    def _observe(self, state: State, loss: Loss) -> Feedback:
        points = jax.vmap(self.domain.tidy)(state.start + state.memory.bases.point)
        values, gradients = jax.vmap(lambda x: value_and_gradient(loss, x))(points)
        return Feedback(gradients, values - value_and_gradient(loss, state.start)[0])

    def _step(self, start: Array, memory: Memory, feedback: Feedback, hint: Array | None) -> tuple[Memory, Array]:
        linearized = dot(feedback.gradients, memory.bases.point)
        losses = feedback.gains if self.meta_loss == "value" else linearized
        meta = master.learn(memory.meta, self._capacities(), losses)
        bases, each = self._each_base(oons.next_round, start, memory.bases, feedback.gradients, shared=(hint,))
        flags = jnp.bitwise_or.reduce(each) | Status.HORIZON.where(meta.rounds > self._limit)
        return self._mix(start, self._awake(start, bases, meta.rounds), meta, losses - linearized), flags

    def internals(self, state: State) -> dict[str, Array]:
        memory = state.memory
        return {
            "step_size": self._each_base(lambda *args: oons.tune(*args).step_size, state.start, memory.bases),
            "meta_weights": memory.meta.point,
            "top_weights": jnp.exp(memory.meta.top_anchor),
        }


class CAOONS(Layered):
    """Comparator-adaptive OONS (Wang, Barik, Zhao and Tan, 2025, Algorithms 2 and 3).

    It needs no diameter. `N = ceil(log2 horizon)` base learners run within 2, 4, 8, ... of the start, and
    each takes its own gradient. Given `sea.linear(g)` they share that one, which keeps the worst-case bound
    but not the proven sigma^2 bound. Points have shape (d,).

    Args:
        lipschitz: G, a bound on every gradient's norm. A longer gradient sets `Status.LIPSCHITZ`.
        horizon: T, the number of rounds. A later round sets `Status.HORIZON`.
        domain: Any domain.
        meta_loss: "value" ranks the base learners by their losses. "linearized" is the printed algorithm,
            kept for study: its regret can grow linearly.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> learner = sea.CAOONS(lipschitz=1.5, horizon=1000)
    >>> state = learner.update(learner.init(jnp.zeros(2)), lambda x: jnp.abs(x[0] - 1))
    >>> learner.internals(state)["meta_weights"].shape
    (10,)
    """

    lipschitz: Any
    horizon: int = static()
    domain: Domain = WholeSpace()
    meta_loss: str = static(default="value")
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(horizon=_checks.count("horizon", self.horizon))

    @property
    def _limit(self) -> int:
        return self.horizon
