"""Base learners that live for 1, 2, 4, ... rounds and then start again, under a meta learner."""

from typing import Generic, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core import checks
from sea_jax._core.numerics import cast, matmul, select
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.learners import pool
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.algorithm import Bounded, exceeds
from sea_jax.learners.base import Learner, State, init_learner, update_learner
from sea_jax.learners.gradient.descent import AdaGradNorm
from sea_jax.losses import Loss, value_of
from sea_jax.status import Status

MetaT = TypeVar("MetaT")


class Slots(NamedTuple):
    """Slot k holds a base learner that lives 2^k rounds. This is how they stand in round t."""

    t: Array
    lengths: Array
    live: Array

    @property
    def ages(self) -> Array:
        """The rounds that each has played; 0 for one that is fresh."""
        return self.t & (self.lengths - 1)


class CoverState(NamedTuple, Generic[MetaT]):
    point: Array  # x
    points: Array  # (slots, d), the y_k themselves, not measured from the start
    weights: Array  # p
    meta: MetaT  # the meta learner's arrays, each (slots,)
    bases: chex.ArrayTree  # the base learners' states, stacked
    fresh: chex.ArrayTree  # a base learner's state before its first round
    rounds: Array


class Feedback(NamedTuple):
    gains: Array  # f(x) - f(y_k)
    bases: chex.ArrayTree  # after this round


class Cover(Bounded[CoverState[MetaT], Feedback]):
    """A subclass says how its meta learner starts, learns from the regrets r_k, and weighs the slots."""

    horizon: int = static()
    loss_range: Scalar
    learner: Learner | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(horizon=checks.count("horizon", self.horizon))
        checks.positive("loss_range", self.loss_range)
        if self.learner is not None:
            self._set(learner=as_learner(self.learner))

    def _live(self, t: Array, lengths: Array) -> Array:
        """The geometric cover."""
        return t >= lengths

    def _fresh_meta(self, lengths: Array) -> MetaT:
        """`lengths` has the run's dtype."""
        raise NotImplementedError

    def _learned(self, meta: MetaT, slots: Slots, regrets: Array) -> MetaT:
        raise NotImplementedError

    def _weights(self, meta: MetaT, slots: Slots) -> Array:
        """Up to a factor, and 0 for a dead slot."""
        raise NotImplementedError

    @property
    def _base(self) -> Learner:
        return AdaGradNorm(self.domain, damping=1.0) if self.learner is None else self.learner

    @property
    def queries(self) -> int | None:
        each = 1 if self.learner is None else self.learner.queries
        return None if each is None else 1 + self.horizon.bit_length() * each

    def _slots(self, t: Array) -> Slots:
        lengths = 1 << jnp.arange(self.horizon.bit_length(), dtype=jnp.int32)
        return Slots(t, lengths, self._live(t, lengths))

    def _play(self, start: Array, state: CoverState[MetaT]) -> CoverState[MetaT]:
        slots = self._slots(state.rounds + 1)
        # A dead slot is held at its fresh state, so nothing can go wrong in it.
        reset = (slots.ages == 0) | ~slots.live
        meta = select(reset, self._fresh_meta(slots.lengths.astype(start.dtype)), state.meta)
        bases = jax.vmap(select, (0, None, 0))(reset, state.fresh, state.bases)
        points = cast(jax.vmap(self._base.decide)(bases), start.dtype)
        if self.learner is not None:
            points = jax.vmap(self.domain.project)(points)
        weights = self._weights(meta, slots)
        weights /= weights.sum()
        return CoverState(
            matmul(weights, points - start), points, weights, meta, bases, state.fresh, state.rounds
        )

    @property
    def needs_key(self) -> bool:
        return super().needs_key and self.learner is not None and self.learner.needs_key

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> CoverState[MetaT]:
        fresh = init_learner(self._base, start, key=key)
        lengths = self._slots(jnp.int32(1)).lengths.astype(start.dtype)
        bases = jax.tree.map(lambda leaf: lax.broadcast(leaf, lengths.shape), fresh)
        return self._play(
            start,
            CoverState(
                start, start, lengths, self._fresh_meta(lengths), bases, fresh, jnp.int32(0)
            ),
        )

    def query_with_hint(
        self, state: State[CoverState[MetaT]], loss: Loss, hint: Array | None
    ) -> Feedback:
        own = state.memory
        x = self.decide(state)
        gains = value_of(loss, x) - jax.vmap(lambda point: value_of(loss, point))(own.points)
        # Two evaluations at one point may round apart, and CBCE would stake everything on the sign of that.
        gains *= (own.points != x).any(axis=1).astype(x.dtype)
        return Feedback(
            gains, jax.vmap(lambda base: update_learner(self._base, base, loss, hint))(own.bases)
        )

    def next_state(
        self, start: Array, state: CoverState[MetaT], feedback: Feedback, hint: Array | None
    ) -> tuple[CoverState[MetaT], Array]:
        slots = self._slots(state.rounds + 1)
        regrets = jnp.where(slots.live, feedback.gains / self.loss_range, 0)
        # Past the promised range, a weight could turn negative.
        meta = self._learned(state.meta, slots, jnp.clip(regrets, -1, 1))
        each = jnp.where(slots.live, jax.vmap(self._base.status)(feedback.bases), 0)
        flags = (
            jnp.bitwise_or.reduce(each)
            | exceeds(regrets[:, None], 1)
            | pool.past(slots.t, self.horizon)
        )
        flags |= Status.NON_FINITE.where(~jnp.isfinite(regrets.sum()))
        return self._play(
            start, state._replace(meta=meta, bases=feedback.bases, rounds=slots.t)
        ), flags

    def watched_values(self, state: CoverState[MetaT]) -> list[Array]:
        return []  # the base learners watch their own numbers

    def contained_status(self, state: State[CoverState[MetaT]]) -> Array | None:
        each = (
            None
            if self.learner is None
            else jax.vmap(self.learner.contained_status)(state.memory.bases)
        )
        return None if each is None else jnp.bitwise_or.reduce(each)

    def internals(self, state: State[CoverState[MetaT]]) -> dict[str, Array]:
        return {"member_weights": state.memory.weights}
