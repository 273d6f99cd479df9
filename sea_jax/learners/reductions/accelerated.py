"""The accelerated online-to-batch conversion."""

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
    average: Sum  # of the inner decisions less the start, with weights 1, 2, 3, ...
    inner: chex.ArrayTree
    round: Array  # the one about to be played

    @property
    def point(self) -> Array:
        return self.average.value


class Accelerated(Algorithm[AcceleratedState, Array]):
    """Turns an optimistic learner into an accelerated optimiser, by online-to-batch conversion.

    This is the anytime conversion of Cutkosky (2019), with the weights t. If `learner` proposes y_t, round t is::

        x = (sum s y_s) / (sum s),  over s = 1..t        play x, receive g
        feed the learner the gradient t g, and the hint (t + 1) g

    Around `OptimisticOMD`, the gap on a fixed smooth loss falls as `L D^2 / T^2`. Weighted gradients grow with t,
    so under noise use a learner that needs no G, such as `SachsOMD`. Points have shape (d,).

    >>> learner = sea.Accelerated(sea.OptimisticOMD(sea.Ball(5.0), lipschitz=1.0, smoothness=1.0))
    >>> round(float(sea.simulate(learner, sea.envs.Target(dim=1, noise=0.0), rounds=200).decision[0, 0]), 2)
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
        average = Sum.zero(start.dtype, start.shape).plus(self.learner.decide(inner) - start)
        return AcceleratedState(average, inner, jnp.int32(1))

    def contained_status(self, state: State[AcceleratedState]) -> Array | None:
        return self.learner.contained_status(state.memory.inner)

    def next_state(
        self, start: Array, state: AcceleratedState, gradient: Array, hint: Array | None
    ) -> tuple[AcceleratedState, Array]:
        t = state.round.astype(start.dtype)
        inner = self.learner.update(
            state.inner, Linear(t * gradient), (t + 1) * (gradient if hint is None else hint)
        )
        average = state.average.plus(
            2 / (t + 2) * (self.learner.decide(inner) - start - state.average.value)
        )
        flags = self.learner.status(inner)
        if isinstance(self.learner, OptimisticOMD):
            # Its rate survives the weights, so the promise is held against the gradient before them.
            flags &= ~int(Status.LIPSCHITZ)
            flags |= exceeds(gradient, self.learner.lipschitz)
        return AcceleratedState(average, inner, state.round + 1), flags
