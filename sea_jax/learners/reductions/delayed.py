"""`sea.Delayed`: a learner that gets each gradient some rounds late."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import select
from sea_jax._core.pytree import static
from sea_jax._core.types import Vector
from sea_jax._core.varying import alike
from sea_jax.learners import fifo
from sea_jax.learners.algorithm import as_hint, as_start
from sea_jax.learners.fifo import Queue
from sea_jax.learners.wrapper import Wrapper, require_gradient_feedback, require_hint_argument
from sea_jax.losses import Loss, linear, value_and_gradient
from sea_jax.status import Status


class DelayedState(NamedTuple):
    """The state of `Delayed` before a round."""

    inner: Any  # the learner's, after the gradients that have arrived
    hopeful: Any  # the same, but with a hint for all the missing ones; None unless optimistic
    pending: Queue | None  # the missing gradients; None if there is no delay
    guess: Array  # (d,): the prediction of one gradient that the decision was made with


class Delayed(Wrapper[DelayedState]):
    """A learner whose decision in round t has seen only the rounds up to `t - delay - 1`.

    It gets each round's gradient, at the point that was played then. With `optimistic=True` it
    treats delay as optimism (Flaspohler et al., 2021). With D the delay, after round t::

        g = the gradient of round t - D, if there is one; otherwise nothing changes
        the learner gets the loss <g, x>
        if optimistic, its hint is (D + 1) m: a guess at the D missing gradients and the next

    The guess m is g, or the hint that is given. The long hint moves the decision alone. The learner
    tunes itself from a second state with ordinary hints, since it would otherwise compare a guess
    at D + 1 gradients with one of them. So an optimistic round takes two of its updates.

    A learner's steps are not shortened for the delay. In the worst case they should be
    `sqrt(D + 1)` times shorter. With a delay of 0, this is the learner itself.

    Args:
        learner: Any learner of gradients.
        delay: The number of rounds, D.
        optimistic: Whether to hint at the missing gradients. The learner must take hints.

    >>> learner = sea.Delayed(sea.OGD(sea.Ball(1.0), lipschitz=4.0), delay=1)
    >>> first = learner.update(learner.init([0.0]), sea.linear([1.0]))
    >>> second = learner.update(first, sea.linear([0.0]))
    >>> learner.decide(first).tolist(), learner.decide(second).tolist()
    ([0.0], [-0.5])
    """

    delay: int = static()
    optimistic: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(delay=checks.count("delay", self.delay, least=0, most=fifo.LONGEST))
        if self.optimistic not in (True, False):
            raise TypeError(f"optimistic must be True or False, got {self.optimistic!r}")
        if self.optimistic:
            require_hint_argument("Delayed with optimistic=True", self.learner)

    def init(
        self, x0: Vector, hint: Vector | None = None, key: Array | None = None
    ) -> DelayedState:
        start = as_start(x0)
        hint = as_hint(hint, start)
        inner = super().init(start, hint, key)
        require_gradient_feedback("Delayed", self.learner, inner)

        guess = jnp.zeros_like(start) if hint is None else hint
        state = DelayedState(inner=inner, hopeful=None, pending=None, guess=guess)
        if self.delay > 0:
            state = state._replace(pending=Queue.zero(self.delay, start))
        if self.delay > 0 and self.optimistic:
            # A copy, so that the whole state can be donated.
            state = state._replace(hopeful=jax.tree.map(jnp.array, inner))
        return alike(state)

    def inner_state(self, state: DelayedState) -> Any:
        return state.inner if state.hopeful is None else state.hopeful

    def update(self, state: DelayedState, loss: Loss, hint: Vector | None = None) -> DelayedState:
        hint = as_hint(hint, state.guess)
        _, gradient = value_and_gradient(loss, self.decide(state))
        if state.pending is None:
            guess = gradient if hint is None else hint
            return alike(state._replace(inner=super().update(state.inner, loss, hint), guess=guess))

        waiting = state._replace(pending=None)
        informed = self._informed(waiting, state.pending.oldest(), hint)
        has_arrived = state.pending.pushes >= self.delay
        new_state = select(has_arrived, informed, waiting)
        return alike(new_state._replace(pending=state.pending.pushed(gradient)))

    def _informed(self, state: DelayedState, arrived: Array, hint: Array | None) -> DelayedState:
        """Return the state once the learner has had the gradient that has just arrived."""
        loss = linear(arrived)
        guess = arrived if hint is None else hint
        if not self.optimistic:
            return state._replace(inner=super().update(state.inner, loss, hint), guess=guess)
        return state._replace(
            inner=super().update(state.inner, loss, arrived),
            hopeful=super().update(state.inner, loss, (self.delay + 1) * guess),
            guess=guess,
        )

    def status(self, state: DelayedState) -> Array:
        """The long hint breaks no promise of the user's, so only its overflow counts."""
        flags = jnp.asarray(self.learner.status(state.inner), jnp.int32)
        return flags | (super().status(state) & int(Status.NON_FINITE))

    def hint_in_use(self, state: DelayedState) -> Array:
        own_hint = super().hint_in_use(state)
        return state.guess if own_hint is None else own_hint

    @property
    def needs_key(self) -> bool:
        return self.learner.needs_key

    @property
    def makes_hints(self) -> bool:
        return self.optimistic

    @property
    def queries(self) -> int | None:
        return 1 if self.delay > 0 else self.learner.queries

    # The learner's bounds are for feedback that comes at once.

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> None:
        return None

    def with_pathwise_bound(self, dim: int) -> None:
        return None
