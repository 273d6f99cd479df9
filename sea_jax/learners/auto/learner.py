"""The learner itself: its members, and the two layers that mix them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import Sum, cast, dot, matmul, norm, ratio, select
from sea_jax._pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.auto import ladders, scouts
from sea_jax.learners.auto.gauge import Gauge, find_floor
from sea_jax.learners.auto.ladders import Ladders
from sea_jax.learners.auto.mixing import Hedge, Polynomial
from sea_jax.learners.auto.scouts import Scouts
from sea_jax.learners.base import Algorithm, State
from sea_jax.learners.leashed import Leashed
from sea_jax.losses import Linear, Loss, value_and_gradient

_MEMBERS = ladders.SIZE + scouts.SIZE


class Memory(NamedTuple):
    point: Array
    blend: Array  # the members' mixture, which is then hedged against the guard
    gauge: Gauge
    ladders: Ladders
    scouts: Scouts
    guard: Any  # Leashed's memory
    unit: Array  # the norm of the first gradient that was not 0
    length: Array  # how far the floor then seemed, but at most 1
    weights: Polynomial
    hedge: Hedge


class Feedback(NamedTuple):
    """Rows are the members, then the guard, the blend and the start."""

    gradient: Array  # the blend's
    values: Array
    gradients: Array
    floor: Array | None  # None if the loss is known to have none
    has_floor: Array | None


def _points(memory: Memory) -> Array:
    return jnp.concatenate([memory.ladders.points, memory.scouts.points])


def _awake(memory: Memory) -> Array:
    """The ladders sleep until some loss has shown a floor, since until then they have no units."""
    return (jnp.arange(_MEMBERS) >= ladders.SIZE) | (memory.gauge.first_excess > 0)


class Auto(Algorithm):
    """A learner with nothing to tune, and the one to try first. It is this project's own, not the paper's.

    It mixes Newton, AdaGrad and coin-betting members by their losses, in units that it measures from the stream,
    so the scale of the loss, a constant added to it and the scales of the features hardly matter. It then hedges
    that blend against `Leashed`: its regret is at most Leashed's plus `sqrt(ln 2 sum s^2) + 3 max s`, where s is
    the difference between the two's losses in a round.

    It does best when given the loss itself, which it also evaluates away from the point played. Given
    `sea.linear(g)`, only its first-order members run. It ignores hints. Points have shape (d,).

    Args:
        domain: Any domain.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> result = sea.simulate(sea.Auto(), sea.envs.Target(dim=1, noise=0.0, scale=1e4), rounds=100)
    >>> round(float(result.decision[0, 0]), 1)
    3.0
    """

    domain: Domain = WholeSpace()
    curvature: Curvature = static(default="auto")

    @property
    def queries(self) -> int:
        return _MEMBERS + 3

    def _guard(self, start: Array) -> Leashed:
        return cast(Leashed(domain=self.domain), start.dtype)

    def _totals(self, memory: Memory) -> list[Array]:
        return [memory.hedge.lead.value, memory.gauge.excess]

    def _begin(self, start: Array, hint: Array | None) -> Memory:
        zero = jnp.zeros_like(start)
        return Memory(
            point=zero,
            blend=zero,
            gauge=Gauge.zero(start),
            ladders=Ladders.zero(start, self.curvature),
            scouts=Scouts.zero(start),
            guard=self._guard(start)._begin(start, None),
            unit=zero[0],
            length=1 + zero[0],
            weights=Polynomial.zero(_MEMBERS, start.dtype),
            hedge=Hedge.zero(start.dtype),
        )

    def _observe(self, state: State, loss: Loss) -> Feedback:
        start, memory = state.start, state.memory
        others = jnp.stack([memory.guard.point, memory.blend, jnp.zeros_like(start)])
        points = jnp.concatenate([_points(memory), others])
        if isinstance(loss, Linear) and isinstance(self.domain, WholeSpace):
            gradient = value_and_gradient(loss, start)[1]
            return Feedback(gradient, dot(points, gradient), jnp.broadcast_to(gradient, points.shape), None, None)
        values, gradients = jax.vmap(lambda y: value_and_gradient(loss, self.domain.tidy(start + y)))(points)

        def value_at(step: Array) -> Array:
            return value_and_gradient(loss, self.domain.project(start + memory.blend + step))[0]

        return Feedback(
            gradients[-2], values, gradients, *find_floor(value_at, memory.gauge, values[-2], gradients[-2])
        )

    def _step(self, start: Array, memory: Memory, feedback: Feedback, hint: Array | None) -> tuple[Memory, Array]:
        _, values, gradients, floor, has_floor = feedback
        # A loss such as exp can overflow at a bold member's point. That member ranks last and rejoins the blend.
        lost = ~jnp.isfinite(values + dot(gradients, gradients)) & (jnp.arange(len(values)) < _MEMBERS)
        values = jnp.where(lost, jnp.where(lost, -jnp.inf, values).max(), values)
        gradients = jnp.where(lost[:, None], 0, gradients)
        points = jnp.where(lost[:_MEMBERS, None], memory.blend, _points(memory))
        region, gauge = Region(self.domain, start), memory.gauge
        rungs, ahead = (
            memory.ladders._replace(points=points[: ladders.SIZE]),
            memory.scouts._replace(points=points[ladders.SIZE :]),
        )
        if floor is not None and has_floor is not None:
            excesses = jnp.where(has_floor, values - jnp.minimum(floor, values.min()), gauge.excess)
            gauge = select(has_floor, gauge.plus(excesses[-2], excesses[-1], gradients[-1]), gauge)
            rungs = rungs.step(region, gauge, excesses[: ladders.SIZE], gradients[: ladders.SIZE])

        # The scouts and the guard take the size of their first steps from the first gradient.
        first = memory.unit == 0
        unit = jnp.where(first, norm(gradients[-3]), memory.unit)
        length = jnp.where(first & (gauge.excess > 0), jnp.minimum(gauge.excess / unit, 1), memory.length)
        guard = memory.guard._replace(wealth=select(first, Sum(length, 0 * length), memory.guard.wealth))
        guard, _ = self._guard(start)._step(start, guard, ratio(gradients[-3], unit), None)
        memory = memory._replace(
            gauge=gauge,
            ladders=rungs,
            scouts=ahead.step(region, length, ratio(gradients[ladders.SIZE : _MEMBERS], unit)),
            guard=guard,
            unit=unit,
            length=length,
            weights=memory.weights.plus(jnp.where(_awake(memory), values[-2] - values[:_MEMBERS], 0)),
            hedge=memory.hedge.plus(values[-3] - values[-2]),
        )
        blend = matmul(memory.weights.weights(_awake(memory)), _points(memory))
        point = blend + memory.hedge.second_weight() * (guard.point - blend)
        return memory._replace(point=point, blend=blend), jnp.int32(0)

    def internals(self, state: State) -> dict[str, Array]:
        memory = state.memory
        return {
            "member_weights": memory.weights.weights(_awake(memory)),
            "guard_weight": memory.hedge.second_weight(),
            "overhead": 2 * memory.hedge.gap.value,
        }
