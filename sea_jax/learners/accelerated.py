"""The accelerated online-to-batch conversion."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import Sum
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.base import Algorithm, Learner
from sea_jax.learners.omd import OptimisticOMD
from sea_jax.losses import Linear
from sea_jax.status import Status


class Memory(NamedTuple):
    average: Sum  # of the inner decisions less the start, with weights 1, 2, 3, ...
    inner: Any
    round: Array  # the one about to be played


class Accelerated(Algorithm):
    """Turns an optimistic learner into an accelerated optimiser, by online-to-batch conversion.

    It plays the average of the learner's decisions under the weights t, and feeds it `t g_t` with the hint
    `t g_{t-1}`. Around `OptimisticOMD`, the gap on a fixed smooth loss falls as `L D^2 / T^2`. Weighted
    gradients grow with t, so under noise use a learner that needs no G, such as `SachsOMD`. Points have
    shape (d,).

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

    def _offset(self, memory: Memory) -> Array:
        return memory.average.value

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        inner = self.learner.init(start, hint)
        return Memory(
            Sum.zero(start.dtype, start.shape).plus(self.learner.decide(inner) - start), inner, jnp.int32(1)
        )

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        t = memory.round.astype(start.dtype)
        inner = self.learner.update(
            memory.inner, Linear(t * feedback), (t + 1) * (feedback if hint is None else hint)
        )
        average = memory.average.plus(2 / (t + 2) * (self.learner.decide(inner) - start - memory.average.value))
        flags = self.learner.status(inner)
        if isinstance(self.learner, OptimisticOMD):
            flags &= ~int(Status.LIPSCHITZ)  # its accelerated rate rests on L, and asks nothing of G
        return Memory(average, inner, memory.round + 1), flags
