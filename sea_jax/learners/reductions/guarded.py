"""`sea.Guarded`, which holds any learner close enough to another to share its guarantee."""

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
    """The state of `Guarded`. The letters are those of its docstring.

    Attributes:
        point: Shape (d,). The decision x itself, not measured from the start.
        learner: The learner's state.
        guard: The guard's state.
        lead: The sum of `f(y) - f(x)` so far.
        largest: The largest gradient norm so far, which is the estimate of G.
        largest_entries: Shape (d,). The largest size of each entry of the gradient, G_i.
        share: How far x lies along the way from y to b.
        failed: Whether the learner has ever proposed a point that is not finite.
        rounds: The number of rounds played.
    """

    point: Array
    learner: chex.ArrayTree
    guard: chex.ArrayTree
    lead: Sum
    largest: Array
    largest_entries: Array
    share: Array
    failed: Array
    rounds: Array


class Feedback(NamedTuple):
    """What `Guarded` takes from a round's loss.

    Attributes:
        gradient: Shape (d,). The gradient at x.
        gain: `f(y) - f(x)`.
        learner: The learner's state after the round.
        guard: The guard's state after the round.
    """

    gradient: Array
    gain: Array
    learner: chex.ArrayTree
    guard: chex.ArrayTree


class Guarded(Algorithm[GuardedState, Feedback]):
    """Any learner, with the regret bound of a guard: by default the paper's CLA-OONS.

    It is this project's own. The learner proposes b and the guard y. Each steps on the loss at its
    own point, and gets any hint. With G `lipschitz`, c `allowance` and `lead = sum f(y) - f(x)`
    over the earlier rounds, round t is::

        budget = max(lead + c G ln(t + 1), 0);  risk = G |b - y|
        share  = min(1, budget / risk), or 0 if b is not finite
        play x = y + share (b - y)

    A round can lose no more than the budget. So for convex losses, in every round of every run, and
    whatever the learner does, `regret <= the guard's regret + c G ln(t + 1)`. Points have shape
    (d,).

    `internals["overhead"]` is `-lead`, the regret above the guard's so far. The status is that of
    the guard. If the learner goes wrong, the result says so in its notes, and
    `internals["learner_status"]` has its flags.

    Args:
        learner: Any learner. For one of optax's, `sea.from_optax(optimiser)`.
        guard: Another. On the whole space, it takes the learner's domain. b is projected onto the
            guard's.
        lipschitz: Without it, G is the largest gradient norm at the points played so far, and the
            risk is at most `sum G_i |b_i - y_i|`, from each coordinate's largest. The inequality is
            then not certain: a round whose gradient is k times those estimates can lose k budgets.
        allowance: c, a length.

    >>> import optax
    >>> wild = sea.from_optax(optax.sgd, learning_rate=1e4)
    >>> learners = {"guarded": sea.Guarded(wild, lipschitz=1.5), "guard": sea.CLAOONS()}
    >>> runs = sea.compare(learners, sea.envs.Target(dim=2), 100)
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
        """Whether the learner has a domain and the guard has none, so that the guard takes it."""
        guard_is_unconstrained = isinstance(domain_of(self.guard), WholeSpace)
        return guard_is_unconstrained and not isinstance(domain_of(self.learner), WholeSpace)

    @property
    def _guard(self) -> Learner:
        """The guard as it runs, in `self.domain`."""
        if not self._lends_domain:
            return self.guard
        domain = domain_of(self.learner)
        return dataclasses.replace(self.guard, domain=domain)  # type: ignore[call-arg]

    @property
    def domain(self) -> Domain:
        if self._lends_domain:
            return domain_of(self.learner)
        return domain_of(self.guard)

    @property
    def queries(self) -> int | None:
        learner_queries = self.learner.queries
        guard_queries = self.guard.queries
        if learner_queries is None or guard_queries is None:
            return None
        return learner_queries + guard_queries + 1

    def played_point(self, start: Array, state: GuardedState) -> Array:
        return state.point

    def watched_values(self, state: GuardedState) -> list[Array]:
        return [state.lead.value]

    def _play(self, state: GuardedState) -> GuardedState:
        """Return `state`, with the point and the share for the coming round."""
        dtype = state.point.dtype
        guard_point = jnp.asarray(self._guard.decide(state.guard), dtype)
        proposal = self.learner.decide(state.learner)
        if jnp.shape(proposal) != guard_point.shape:
            raise ValueError(
                f"the guarded learner's decide returned shape {jnp.shape(proposal)}, but x0 has "
                f"shape {guard_point.shape}"
            )
        proposal = jnp.asarray(proposal, dtype)
        is_finite = jnp.isfinite(dot(proposal, proposal))
        proposal = self.domain.project(jnp.where(is_finite, proposal, guard_point))

        share = self._share(state, proposal, guard_point, is_finite)
        between = self.domain.tidy(guard_point + share * (proposal - guard_point))
        # With the whole share, the learner's own point is played, free of that sum's rounding.
        point = jnp.where(share == 1, proposal, between)
        return state._replace(point=point, share=share, failed=state.failed | ~is_finite)

    def _share(
        self, state: GuardedState, proposal: Array, guard_point: Array, is_finite: Array
    ) -> Array:
        """Return how far towards the proposal the budget allows the play to go, from 0 to 1."""
        lipschitz = state.largest if self.lipschitz is None else self.lipschitz
        risk = lipschitz * norm(proposal - guard_point)
        if self.lipschitz is None:
            risk_by_entries = dot(state.largest_entries, jnp.abs(proposal - guard_point))
            risk = jnp.minimum(risk, risk_by_entries)

        # The coming round t is `rounds + 1`, so this is ln(t + 1).
        log_round = jnp.log(state.rounds.astype(proposal.dtype) + 2)
        budget = jnp.maximum(state.lead.value + self.allowance * lipschitz * log_round, 0)
        share = jnp.where(risk <= budget, 1, ratio(budget, risk))
        return jnp.where(is_finite & (lipschitz > 0), share, 0)

    @property
    def needs_key(self) -> bool:
        return super().needs_key and (self.learner.needs_key or self.guard.needs_key)

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> GuardedState:
        """Begin both learners, each with a key of its own."""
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
        """Update both learners on the loss, and compare the guard's point with the one played."""
        memory = state.memory
        value, gradient = value_and_gradient(loss, memory.point)
        guard_point = jnp.asarray(self._guard.decide(memory.guard), value.dtype)
        return Feedback(
            gradient=gradient,
            gain=value_of(loss, guard_point) - value,
            learner=update_learner(self.learner, memory.learner, loss, hint),
            guard=update_learner(self._guard, memory.guard, loss, hint),
        )

    def next_state(
        self, start: Array, state: GuardedState, feedback: Feedback, hint: Array | None
    ) -> tuple[GuardedState, Array]:
        """Add the round to the lead and to the estimates of G, and choose the next point."""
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
        """Return the learner's flags, and those of any learners inside it or inside the guard."""
        memory = state.memory
        flags = jnp.asarray(self.learner.status(memory.learner), jnp.int32)
        flags |= Status.NON_FINITE.where(memory.failed)

        inside_learner = self.learner.contained_status(memory.learner)
        inside_guard = self.guard.contained_status(memory.guard)
        for deeper_flags in (inside_learner, inside_guard):
            flags |= 0 if deeper_flags is None else deeper_flags
        return flags

    def internals(self, state: State[GuardedState]) -> dict[str, Array]:
        return {
            "share": state.memory.share,
            "overhead": -state.memory.lead.value,
            "learner_status": self.contained_status(state),
        }
