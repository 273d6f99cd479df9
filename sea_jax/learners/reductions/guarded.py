"""Any learner, held close enough to another to share its guarantee."""

import dataclasses
from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot, norm, ratio
from sea_jax._core.random_streams import other_key
from sea_jax._core.types import Scalar
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.adapter import as_learner, domain_of
from sea_jax.learners.algorithm import Algorithm, exceeds
from sea_jax.learners.base import Learner, State, init_learner, update_learner
from sea_jax.learners.newton.claoons import CLAOONS
from sea_jax.losses import Loss, value_and_gradient, value_of
from sea_jax.status import Status


class GuardedState(NamedTuple):
    point: Array  # x itself, not measured from the start
    learner: chex.ArrayTree
    guard: chex.ArrayTree
    lead: Sum
    largest: Array  # G, as estimated
    largest_entries: Array  # the G_i
    share: Array
    failed: Array  # whether the learner has ever proposed a point that is not finite
    rounds: Array


class Feedback(NamedTuple):
    gradient: Array  # at x
    gain: Array  # f(y) - f(x)
    learner: chex.ArrayTree  # these two are the states after this round
    guard: chex.ArrayTree


class Guarded(Algorithm[GuardedState, Feedback]):
    """Any learner, with the regret bound of a guard: by default the paper's CLA-OONS. It is this project's own.

    The learner proposes b and the guard y. Each steps on the loss at its own point, and gets any hint. With G
    `lipschitz`, c `allowance` and `lead = sum f(y) - f(x)` over the earlier rounds, round t is::

        budget = max(lead + c G ln(t + 1), 0);  risk = G |b - y|
        share  = min(1, budget / risk), or 0 if b is not finite
        play x = y + share (b - y)

    A round can lose no more than the budget. So for convex losses, in every round of every run, and whatever the
    learner does, `regret <= the guard's regret + c G ln(t + 1)`. Points have shape (d,).

    `internals["overhead"]` is `-lead`, the regret above the guard's so far. The status is that of the guard. If the
    learner goes wrong, the result says so in its notes, and `internals["learner_status"]` has its flags.

    Args:
        learner: Any learner. For one of optax's, `sea.from_optax(optimiser)`.
        guard: Another. On the whole space, it takes the learner's domain. b is projected onto the guard's.
        lipschitz: Without it, G is the largest gradient norm at the points played so far, and the risk is at
            most `sum G_i |b_i - y_i|`, from each coordinate's largest. The inequality is then not certain: a round
            whose gradient is k times those estimates can lose k budgets.
        allowance: c, a length.

    >>> import optax
    >>> env, wild = sea.envs.Target(dim=2), sea.from_optax(optax.sgd, learning_rate=1e4)
    >>> runs = sea.compare({"guarded": sea.Guarded(wild, lipschitz=1.5), "guard": sea.CLAOONS()}, env, 100)
    >>> bool(runs.difference("guarded", "guard").mean[-1] <= 1.5 * np.log(101))
    True
    """

    learner: Learner
    guard: Learner = CLAOONS()
    lipschitz: Scalar | None = None
    allowance: Scalar = 1.0

    def __post_init__(self) -> None:
        self._set(learner=as_learner(self.learner), guard=as_learner(self.guard, "guard"))
        if self.lipschitz is not None:
            checks.positive("lipschitz", self.lipschitz)
        checks.non_negative("allowance", self.allowance)
        if self._lends_domain and "domain" not in vars(self.guard):
            raise ValueError(
                f"the guard {type(self.guard).__name__} cannot keep to the learner's domain, "
                f"{domain_of(self.learner)}: use one that takes a domain, such as sea.CLAOONS()"
            )

    @property
    def _lends_domain(self) -> bool:
        return isinstance(domain_of(self.guard), WholeSpace) and not isinstance(
            domain_of(self.learner), WholeSpace
        )

    @property
    def _guard(self) -> Learner:
        return (
            dataclasses.replace(self.guard, domain=domain_of(self.learner))
            if self._lends_domain
            else self.guard
        )  # type: ignore[call-arg]

    @property
    def domain(self) -> Domain:
        return domain_of(self.learner if self._lends_domain else self.guard)

    @property
    def queries(self) -> int | None:
        own, guard = self.learner.queries, self.guard.queries
        return None if own is None or guard is None else own + guard + 1

    def played_point(self, start: Array, state: GuardedState) -> Array:
        return state.point

    def watched_values(self, state: GuardedState) -> list[Array]:
        return [state.lead.value]

    def _play(self, state: GuardedState) -> GuardedState:
        dtype = state.point.dtype
        safe, proposed = (
            jnp.asarray(self._guard.decide(state.guard), dtype),
            self.learner.decide(state.learner),
        )
        if jnp.shape(proposed) != safe.shape:
            raise ValueError(
                f"the guarded learner's decide returned shape {jnp.shape(proposed)}, but x0 has shape {safe.shape}"
            )
        proposed = jnp.asarray(proposed, dtype)
        usable = jnp.isfinite(dot(proposed, proposed))
        proposed = self.domain.project(jnp.where(usable, proposed, safe))
        bound = state.largest if self.lipschitz is None else self.lipschitz
        risk = bound * norm(proposed - safe)
        if self.lipschitz is None:
            risk = jnp.minimum(risk, dot(state.largest_entries, jnp.abs(proposed - safe)))
        budget = jnp.maximum(
            state.lead.value + self.allowance * bound * jnp.log(state.rounds.astype(dtype) + 2), 0
        )
        share = jnp.where(
            usable & (bound > 0), jnp.where(risk <= budget, 1, ratio(budget, risk)), 0
        )
        point = jnp.where(share == 1, proposed, self.domain.tidy(safe + share * (proposed - safe)))
        return state._replace(point=point, share=share, failed=state.failed | ~usable)

    @property
    def needs_key(self) -> bool:
        return super().needs_key and (self.learner.needs_key or self.guard.needs_key)

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> GuardedState:
        guard_key = None if key is None else other_key(key)
        zero = jnp.zeros((), start.dtype)
        state = GuardedState(
            point=start,
            learner=init_learner(self.learner, start, hint, key),
            guard=init_learner(self._guard, start, hint, guard_key),
            lead=Sum.zero(start.dtype),
            largest=zero,
            largest_entries=jnp.zeros_like(start),
            share=zero,
            failed=jnp.bool_(False),
            rounds=jnp.int32(0),
        )
        return self._play(state)

    def query_with_hint(
        self, state: State[GuardedState], loss: Loss, hint: Array | None
    ) -> Feedback:
        own = state.memory
        value, gradient = value_and_gradient(loss, own.point)
        safe = jnp.asarray(self._guard.decide(own.guard), value.dtype)
        return Feedback(
            gradient=gradient,
            gain=value_of(loss, safe) - value,
            learner=update_learner(self.learner, own.learner, loss, hint),
            guard=update_learner(self._guard, own.guard, loss, hint),
        )

    def next_state(
        self, start: Array, state: GuardedState, feedback: Feedback, hint: Array | None
    ) -> tuple[GuardedState, Array]:
        state = state._replace(
            learner=feedback.learner,
            guard=feedback.guard,
            lead=state.lead.plus(feedback.gain),
            largest=jnp.maximum(state.largest, norm(feedback.gradient)),
            largest_entries=jnp.maximum(state.largest_entries, jnp.abs(feedback.gradient)),
            rounds=state.rounds + 1,
        )
        flags = jnp.asarray(self.guard.status(state.guard), jnp.int32)
        if self.lipschitz is not None:
            flags |= exceeds(feedback.gradient, self.lipschitz)
        return self._play(state), flags

    def contained_status(self, state: State[GuardedState]) -> Array:
        own = state.memory
        flags = jnp.asarray(self.learner.status(own.learner), jnp.int32) | Status.NON_FINITE.where(
            own.failed
        )
        for deeper in (
            self.learner.contained_status(own.learner),
            self.guard.contained_status(own.guard),
        ):
            flags |= 0 if deeper is None else deeper
        return flags

    def internals(self, state: State[GuardedState]) -> dict[str, Array]:
        own = state.memory
        return {
            "share": own.share,
            "overhead": -own.lead.value,
            "learner_status": self.contained_status(state),
        }
