"""The Optimistic Online Newton Step, for a known diameter and Lipschitz constant."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import cast
from sea_jax._pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.region import Region
from sea_jax.learners import core
from sea_jax.learners.base import Bounded, State, exceeds
from sea_jax.learners.core import Core, Tuning


def tune(memory: Core, lipschitz: Array, diameter: Array, region: Region) -> Tuning:
    """`z = 2 G` and `eta = 1 / (D max(64 z, sqrt V))`."""
    bound = 2 * lipschitz
    return Tuning(1 / (diameter * jnp.maximum(64 * bound, jnp.sqrt(memory.errors.value))), bound, bound, region)


def first_round(memory: Core, hint: Array | None, *setting: Any) -> Core:
    """`setting` is that of `tune`."""
    return memory if hint is None else core.play(memory, tune(memory, *setting), hint)[0]


def next_round(memory: Core, gradient: Array, hint: Array | None, *setting: Any) -> tuple[Core, Array]:
    error = gradient - memory.hint
    tuning = tune(memory, *setting)
    broken = exceeds(gradient, tuning.range_hint / 2) | exceeds(error, tuning.range_hint)
    memory, learned = core.learn(memory, tuning, gradient)
    memory, played = core.play(memory, tune(memory, *setting), gradient if hint is None else hint)
    return memory, broken | learned | played


class OONS(Bounded):
    """The Optimistic Online Newton Step (Wang, Barik, Zhao and Tan, 2025, Algorithm 1 and Theorem 3.2).

    Its expected regret is `O~(sqrt(sigma^2) + sqrt(Sigma^2))`. Points have shape (d,).

    Args:
        domain: A bounded domain. Its diameter is the paper's D.
        lipschitz: G, a bound on every gradient's norm. A longer gradient sets `Status.LIPSCHITZ`.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> learner = sea.OONS(domain=sea.Ball(2.0), lipschitz=1.5)
    >>> state = learner.update(learner.init(jnp.zeros(1)), lambda x: jnp.abs(x[0] - 1))
    >>> round(float(learner.decide(state)[0]), 4)
    0.0555
    """

    lipschitz: Any
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("lipschitz", self.lipschitz)

    def _setting(self, start: Array) -> tuple[Array, Array, Region]:
        return cast(self.lipschitz, start.dtype), self._diameter(start), Region(self.domain, start)

    def _begin(self, start: Array, hint: Array | None) -> Core:
        return first_round(core.empty(start, self.curvature), hint, *self._setting(start))

    def _step(self, start: Array, memory: Core, feedback: Array, hint: Array | None) -> tuple[Core, Array]:
        return next_round(memory, feedback, hint, *self._setting(start))

    def internals(self, state: State) -> dict[str, Array]:
        return {"step_size": tune(state.memory, *self._setting(state.start)).step_size}
