"""Base learners that live for 1, 2, 4, ... rounds and then start again, under a meta learner.

The intervals that the base learners live on make a *cover* of the rounds. At most one interval of
each length holds any one round, so the state has a *slot* for each length, and slot k is reused by
one base learner of 2^k rounds after another. A slot is *live* while the cover has such an interval.

`Cover` keeps the slots, and steps their base learners under `vmap`. Its subclasses, in `meta.py`,
each add a meta learner.
"""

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

MetaT = TypeVar("MetaT")  # the meta learner's state


class Slots(NamedTuple):
    """How the slots stand in one round."""

    t: Array  # (), int32: the round, counted from 1
    lengths: Array  # (slots,), int32: 2^k, the number of rounds that a base learner of slot k lives
    is_live: Array  # (slots,), bool: whether the slot takes part in this round

    @property
    def ages(self) -> Array:
        """The number of rounds that each base learner has played, which is t modulo 2^k."""
        return self.t & (self.lengths - 1)


class CoverState(NamedTuple, Generic[MetaT]):
    """The state of a `Cover` once it has played x."""

    point: Array  # x, (d,): the decision, measured from the start
    points: Array  # y_k, (slots, d): the base learners' decisions, not measured from the start
    weights: Array  # p_k, (slots,): the slots' weights, which sum to 1
    meta: MetaT  # the meta learner's state: each leaf has shape (slots,)
    bases: chex.ArrayTree  # the base learners' states, stacked along a leading axis of slots
    fresh: chex.ArrayTree  # one base learner's state before its first round
    rounds: Array  # (), int32: the number of rounds played


class Feedback(NamedTuple):
    """All that a round needs of the loss f."""

    gains: Array  # (slots,): f(x) - f(y_k), the regret to each base learner in this round
    bases: chex.ArrayTree  # the base learners' states after they have learned from f


class Cover(Bounded[CoverState[MetaT], Feedback]):
    """Base learners on a cover of the rounds. The docstring of `SAOL` describes the arguments.

    A subclass defines its meta learner by `_fresh_meta`, `_update_meta` and `_meta_weights`. It may
    choose another cover by overriding `_is_live`.
    """

    horizon: int = static()
    loss_range: Scalar
    learner: Learner | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(horizon=checks.count("horizon", self.horizon))
        checks.positive("loss_range", self.loss_range)
        if self.learner is not None:
            self._set(learner=as_learner(self.learner))

    def _fresh_meta(self, lengths: Array) -> MetaT:
        """The meta learner's state if every slot were fresh. `lengths` has the run's dtype."""
        raise NotImplementedError

    def _update_meta(self, meta: MetaT, slots: Slots, regrets: Array) -> MetaT:
        """The meta learner's state after a round with the regrets r_k, which lie in [-1, 1]."""
        raise NotImplementedError

    def _meta_weights(self, meta: MetaT, slots: Slots) -> Array:
        """The slots' weights up to a factor, of shape (slots,). A slot that is not live has 0."""
        raise NotImplementedError

    def _is_live(self, t: Array, lengths: Array) -> Array:
        """Which slots are live in round t. In the geometric cover, slot k is from round 2^k on."""
        return t >= lengths

    @property
    def _base_learner(self) -> Learner:
        if self.learner is None:
            return AdaGradNorm(self.domain, damping=1.0)
        return self.learner

    @property
    def _slot_count(self) -> int:
        """One slot for each power of two up to the horizon."""
        return self.horizon.bit_length()

    @property
    def queries(self) -> int | None:
        base_queries = 1 if self.learner is None else self.learner.queries
        if base_queries is None:
            return None
        return 1 + self._slot_count * base_queries

    @property
    def needs_key(self) -> bool:
        return super().needs_key and self.learner is not None and self.learner.needs_key

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> CoverState[MetaT]:
        """Play round 1, with a fresh base learner in every slot."""
        fresh = init_learner(self._base_learner, start, key=key)
        lengths = self._slots(jnp.int32(1)).lengths.astype(start.dtype)
        bases = jax.tree.map(lambda leaf: lax.broadcast(leaf, lengths.shape), fresh)
        # The first three fields are placeholders, which `_play` overwrites.
        state = CoverState(
            point=start,
            points=start,
            weights=lengths,
            meta=self._fresh_meta(lengths),
            bases=bases,
            fresh=fresh,
            rounds=jnp.int32(0),
        )
        return self._play(start, state)

    def query_with_hint(
        self, state: State[CoverState[MetaT]], loss: Loss, hint: Array | None
    ) -> Feedback:
        """Compare the loss at x with that at each y_k, and step each base learner on the loss."""
        memory = state.memory
        decision = self.decide(state)
        own_loss = value_of(loss, decision)
        base_losses = jax.vmap(lambda point: value_of(loss, point))(memory.points)
        gains = own_loss - base_losses
        # Where y_k is x, the gain must be exactly 0. Two evaluations at one point may round apart,
        # and CBCE would bet everything on the sign of that.
        is_elsewhere = (memory.points != decision).any(axis=1)
        gains *= is_elsewhere.astype(decision.dtype)

        def update_base(base: chex.ArrayTree) -> chex.ArrayTree:
            return update_learner(self._base_learner, base, loss, hint)

        return Feedback(gains=gains, bases=jax.vmap(update_base)(memory.bases))

    def next_state(
        self, start: Array, state: CoverState[MetaT], feedback: Feedback, hint: Array | None
    ) -> tuple[CoverState[MetaT], Array]:
        """Update the meta learner, and play the next round. The base learners have stepped."""
        slots = self._slots(state.rounds + 1)
        regrets = jnp.where(slots.is_live, feedback.gains / self.loss_range, 0)
        # Past the promised range, a weight could turn negative.
        meta = self._update_meta(state.meta, slots, jnp.clip(regrets, -1, 1))

        base_flags = jax.vmap(self._base_learner.status)(feedback.bases)
        flags = jnp.bitwise_or.reduce(jnp.where(slots.is_live, base_flags, 0))
        flags |= exceeds(regrets[:, None], 1)
        flags |= pool.past(slots.t, self.horizon)
        flags |= Status.NON_FINITE.where(~jnp.isfinite(regrets.sum()))

        state = state._replace(meta=meta, bases=feedback.bases, rounds=slots.t)
        return self._play(start, state), flags

    def watched_values(self, state: CoverState[MetaT]) -> list[Array]:
        return []  # the base learners watch their own numbers

    def contained_status(self, state: State[CoverState[MetaT]]) -> Array | None:
        if self.learner is None:
            return None
        base_flags = jax.vmap(self.learner.contained_status)(state.memory.bases)
        if base_flags is None:
            return None
        return jnp.bitwise_or.reduce(base_flags)

    def internals(self, state: State[CoverState[MetaT]]) -> dict[str, Array]:
        return {"member_weights": state.memory.weights}

    def _slots(self, t: Array) -> Slots:
        """How the slots stand in round t."""
        lengths = 1 << jnp.arange(self._slot_count, dtype=jnp.int32)
        return Slots(t=t, lengths=lengths, is_live=self._is_live(t, lengths))

    def _play(self, start: Array, state: CoverState[MetaT]) -> CoverState[MetaT]:
        """Restart the slots whose interval begins in the coming round, and choose x."""
        slots = self._slots(state.rounds + 1)

        # A slot that is not live is held at its fresh state too, so nothing can go wrong in it.
        must_reset = (slots.ages == 0) | ~slots.is_live
        fresh_meta = self._fresh_meta(slots.lengths.astype(start.dtype))
        meta = select(must_reset, fresh_meta, state.meta)
        bases = jax.vmap(select, in_axes=(0, None, 0))(must_reset, state.fresh, state.bases)

        points = cast(jax.vmap(self._base_learner.decide)(bases), start.dtype)
        if self.learner is not None:
            # Unlike the default base learner, a user's may play outside the domain.
            points = jax.vmap(self.domain.project)(points)

        weights = self._meta_weights(meta, slots)
        weights /= weights.sum()
        point = matmul(weights, points - start)
        return state._replace(point=point, points=points, weights=weights, meta=meta, bases=bases)
