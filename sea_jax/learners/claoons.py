"""CLA-OONS: the core with a guessed gradient range and a guessed radius."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import Sum, amend, cast, norm
from sea_jax._pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners import core
from sea_jax.learners.base import Algorithm, State
from sea_jax.learners.core import Core, Tuning


class Memory(NamedTuple):
    core: Core
    range_hint: Array  # B, the largest |g - m| so far
    first_range: Array  # z_1, which is B as it stood at the last restart
    radius: Array  # D
    largest: Array  # max(1, the largest |g| so far)
    travel: Sum  # S
    restarts: Array


class CLAOONS(Algorithm):
    """Comparator- and Lipschitz-adaptive OONS (Wang, Barik, Zhao and Tan, 2025, Algorithm 4).

    It needs neither a diameter nor a Lipschitz constant. It clips gradients to the range seen so far, and
    restarts in a larger ball about the start as they add up. Points have shape (d,).

    Args:
        initial_scale: B_0, the first guess at the range of gradient less hint.
        domain: Any domain.
        keep_decision: Stay put at a restart rather than return to the start. This often lowers the regret,
            but the paper's proof does not cover it.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> learner = sea.CLAOONS()
    >>> state = learner.update(learner.init(jnp.zeros(1)), sea.linear([-1.0]))
    >>> round(float(learner.decide(state)[0]), 3)
    0.491
    """

    initial_scale: Any = 1.0
    domain: Domain = WholeSpace()
    keep_decision: bool = static(default=False)
    curvature: Curvature = static(default="auto")

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.positive("initial_scale", self.initial_scale)

    def _tune(self, start: Array, memory: Memory) -> Tuning:
        step_size = 1 / jnp.maximum(64 * memory.radius * memory.range_hint, jnp.sqrt(memory.core.errors.value))
        region = Region(self.domain, start, memory.radius)
        return Tuning(step_size, memory.range_hint, memory.first_range, region)

    def _play(self, start: Array, memory: Memory, hint: Array) -> tuple[Memory, Array]:
        played, flags = core.play(memory.core, self._tune(start, memory), hint)
        return memory._replace(core=played), flags

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        scale, one = self.initial_scale, cast(1.0, start.dtype)
        memory = Memory(
            core.empty(start, self.curvature), scale, scale, one, one, Sum.zero(start.dtype), jnp.int32(0)
        )
        return memory if hint is None else self._play(start, memory, hint)[0]

    def _step(self, start: Array, memory: Memory, feedback: Array, hint: Array | None) -> tuple[Memory, Array]:
        size, surprise = norm(feedback), norm(feedback - memory.core.hint)
        widened = jnp.maximum(memory.range_hint, surprise)
        taught, learned = core.learn(memory.core, self._tune(start, memory), feedback, memory.range_hint / widened)

        largest = jnp.maximum(memory.largest, size)
        travel = memory.travel.plus(size / largest)
        restart = memory.radius < jnp.sqrt(travel.value)
        memory = Memory(
            core=self._forget(taught, restart),
            range_hint=widened,
            first_range=jnp.where(restart, widened, memory.first_range),
            radius=jnp.where(restart, 2 * jnp.sqrt(travel.value), memory.radius),
            largest=largest,
            travel=travel,
            restarts=memory.restarts + restart.astype(jnp.int32),
        )
        memory, played = self._play(start, memory, feedback if hint is None else hint)
        return memory, learned | played

    def _forget(self, old: Core, restart: Array) -> Core:
        new = core.empty(old.anchor, self.curvature)
        names = ("matrix", "errors") if self.keep_decision else ("matrix", "errors", "anchor")
        kept = amend(restart, lambda _: {n: getattr(new, n) for n in names}, {n: getattr(old, n) for n in names})
        return old._replace(**kept)

    def _offset(self, memory: Memory) -> Array:
        return memory.core.point

    def internals(self, state: State) -> dict[str, Array]:
        memory = state.memory
        return {
            "step_size": self._tune(state.start, memory).step_size,
            "range_hint": memory.range_hint,
            "radius": memory.radius,
            "restarts": memory.restarts,
        }
