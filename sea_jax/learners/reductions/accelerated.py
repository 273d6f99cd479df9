"""`sea.Accelerated`, the online-to-batch conversion that gives an accelerated optimiser."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.algorithm import Algorithm, exceeds
from sea_jax.learners.base import Learner, State, init_learner
from sea_jax.learners.gradient.omd import OptimisticOMD
from sea_jax.losses import Linear
from sea_jax.status import Status


class AcceleratedState(NamedTuple):
    """The state of `Accelerated`.

    Attributes:
        average: Shape (d,). The mean of the inner decisions less the start, weighted 1, 2, 3, ...
        inner: The inner learner's state.
        round: The number of the round that is about to be played.
    """

    average: Sum
    inner: chex.ArrayTree
    round: Array

    @property
    def point(self) -> Array:
        return self.average.value


class Accelerated(Algorithm[AcceleratedState, Array]):
    """Turns an optimistic learner into an accelerated optimiser, by online-to-batch conversion.

    This is the anytime conversion of Cutkosky (2019), with the weights t. If `learner` proposes
    y_t, round t is::

        x = (sum s y_s) / (sum s),  over s = 1..t        play x, receive g
        feed the learner the gradient t g, and the hint (t + 1) g

    Around `OptimisticOMD`, the gap on a fixed smooth loss falls as `L D^2 / T^2`. Weighted
    gradients grow with t, so under noise use a learner that needs no G, such as `SachsOMD`. Points
    have shape (d,).

    >>> learner = sea.Accelerated(sea.OptimisticOMD(sea.Ball(5.0), lipschitz=1.0, smoothness=1.0))
    >>> result = sea.simulate(learner, sea.envs.Target(dim=1, noise=0.0), rounds=200)
    >>> round(float(result.decision[0, 0]), 2)
    3.0
    """

    learner: Learner

    def __post_init__(self) -> None:
        if not isinstance(self.learner, Learner):
            raise TypeError(f"learner must be a sea.Learner, got {self.learner!r}")

    @property
    def domain(self) -> Domain:
        return getattr(self.learner, "domain", WholeSpace())

    @property
    def needs_key(self) -> bool:
        return super().needs_key and self.learner.needs_key

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> AcceleratedState:
        inner = init_learner(self.learner, start, hint, key)
        proposal = self.learner.decide(inner) - start
        average = Sum.zero(start.dtype, start.shape).plus(proposal)
        return AcceleratedState(average=average, inner=inner, round=jnp.int32(1))

    def contained_status(self, state: State[AcceleratedState]) -> Array | None:
        return self.learner.contained_status(state.memory.inner)

    def next_state(
        self, start: Array, state: AcceleratedState, gradient: Array, hint: Array | None
    ) -> tuple[AcceleratedState, Array]:
        """Feed the inner learner the weighted gradient, and average in its next proposal."""
        t = state.round.astype(start.dtype)
        if hint is None:
            hint = gradient
        inner = self.learner.update(state.inner, Linear(t * gradient), (t + 1) * hint)

        # The proposal's weight, t + 1, is this share of all the weights so far.
        share = 2 / (t + 2)
        proposal = self.learner.decide(inner) - start
        average = state.average.plus(share * (proposal - state.average.value))

        flags = self.learner.status(inner)
        if isinstance(self.learner, OptimisticOMD):
            # Its rate survives the weights, so its G is checked against the unweighted gradient.
            flags &= ~int(Status.LIPSCHITZ)
            flags |= exceeds(gradient, self.learner.lipschitz)
        return AcceleratedState(average=average, inner=inner, round=state.round + 1), flags
