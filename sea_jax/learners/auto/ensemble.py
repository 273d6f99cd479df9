"""Auto itself: its members, and the two layers that mix them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax._core.numerics import Sum, dot, matmul, norm, ratio, select
from sea_jax._core.pytree import static
from sea_jax.geometry.curvature import Curvature
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.auto import constants, first_order, preconditioned, trackers
from sea_jax.learners.auto.aggregation import AdaHedge, MLPoly
from sea_jax.learners.auto.first_order import FirstOrderMembers
from sea_jax.learners.auto.preconditioned import PreconditionedMembers
from sea_jax.learners.auto.scales import Floor, ScaleEstimates, find_floor
from sea_jax.learners.auto.trackers import Trackers
from sea_jax.learners.auto.trust_region import TrustRegion
from sea_jax.learners.base import State
from sea_jax.learners.parameter_free.leashed import Leashed, LeashedState
from sea_jax.losses import Linear, Linearised, Loss, value_and_gradient

_MEMBERS = preconditioned.SIZE + first_order.SIZE
_PRECONDITIONED, _FIRST_ORDER = slice(preconditioned.SIZE), slice(preconditioned.SIZE, _MEMBERS)
_GUARD, _BLEND, _START = range(_MEMBERS, _MEMBERS + 3)
_IS_TRACKER = np.isin(np.arange(_MEMBERS), trackers.PLACES)


class AutoState(NamedTuple):
    """Users' saved optax states hold these fields' names, so read the three obscure ones by their types."""

    point: Array
    blend: Array  # the members' mixture, which is then hedged against the guard
    gauge: ScaleEstimates  # or, until a round has had a floor, perhaps a `TrustRegion`
    ladders: PreconditionedMembers
    scouts: FirstOrderMembers
    guard: LeashedState
    unit: Array  # the norm of the first gradient that was not 0
    length: Array  # how far away the floor then seemed, but at most 1
    weights: MLPoly
    hedge: AdaHedge

    def member_points(self) -> Array:
        return jnp.concatenate([self.ladders.points, self.scouts.points])

    def scales(self) -> ScaleEstimates:
        return select(self.gauge.rounds > 0, self.gauge, ScaleEstimates.zero(self.point))

    def awake(self) -> Array:
        """The preconditioned members have no units, and so sleep, until some loss has shown a floor."""
        return (jnp.arange(_MEMBERS) >= preconditioned.SIZE) | (self.gauge.first_excess > 0)


class Evaluation(NamedTuple):
    value: Array
    gradient: Array


class Feedback(NamedTuple):
    """The loss at the members' points, and then at the guard's, the blend and the start."""

    values: Array
    gradients: Array
    floor: Floor | None  # None if the loss is known to have none, or is known only by its gradient

    def at(self, place: int | slice) -> Evaluation:
        return Evaluation(self.values[place], self.gradients[place])

    @property
    def gradient(self) -> Array:
        """The one that must be finite for the status to stay OK."""
        return self.at(_BLEND).gradient


class Flat(Feedback):
    """Feedback from a loss that is known to be linear, which starts no trackers: they need curvature."""


class SharedGradient(Flat):
    """Feedback that was all worked out from the gradient at the played point."""


class Auto(Algorithm[AutoState, Feedback]):
    """A learner with nothing to tune, and the one to try first. It is this project's own, not the paper's.

    It works in units that it estimates from the stream, so the scale of the loss, a constant added to it and the
    scales of the features hardly matter. Each round is::

        1.  b = sum w_i x_i, the blend of the members' points x_i
        2.  play x = b + p (y - b), where y is the point of the guard, which is Leashed
        3.  search the line downhill of b for the loss's floor, and update the units
        4.  each member, and the guard, steps on the loss at its own point
        5.  ML-Poly updates w from the members' losses, or under drift from the gradient at b
        6.  AdaHedge updates p from the losses of b and y

    The members are Newton, AdaGrad and coin-betting learners, and Kalman filters that follow drift. ML-Poly is due
    to Gaillard, Stoltz and van Erven (2014), and AdaHedge to de Rooij, van Erven, Grunwald and Koolen (2014). The
    regret is at most the guard's plus `sqrt(ln 2 sum s^2) + 3 max s`, where s is the difference between the losses
    of b and y in a round.

    It does best when given the loss itself, which it also evaluates away from the point played. Given
    `sea.linear(g)`, only its first-order members run, and a trust region holds them near a minimum. It ignores
    hints. Points have shape (d,).

    Args:
        domain: Any domain.
        curvature: "full", "diagonal" or a `Sketch`. "auto" is full up to 256 dimensions and diagonal above.

    >>> result = sea.simulate(sea.Auto(), sea.envs.Target(dim=1, noise=0.0, scale=1e4), rounds=100)
    >>> round(float(result.decision[0, 0]), 1)
    3.0
    """

    domain: Domain = WholeSpace()
    curvature: Curvature = static(default="auto")

    no_derivative_reason = "its searches and its units move in jumps"

    @property
    def queries(self) -> int:
        return _MEMBERS + 3  # the guard, the blend and the start

    def _guard(self, start: Array) -> Leashed:
        return field_types.traced(Leashed(domain=self.domain), start.dtype)

    def watched_values(self, state: AutoState) -> list[Array]:
        return [state.hedge.lead.value, state.gauge.excess]

    def initial_state(self, start: Array, hint: Array | None) -> AutoState:
        zero = jnp.zeros_like(start)
        return AutoState(
            point=zero,
            blend=zero,
            gauge=ScaleEstimates.zero(start),
            ladders=PreconditionedMembers.zero(start, self.curvature),
            scouts=FirstOrderMembers.zero(start),
            guard=self._guard(start).initial_state(start, None),
            unit=zero[0],
            length=1 + zero[0],
            weights=MLPoly.zero(_MEMBERS, start.dtype),
            hedge=AdaHedge.zero(start.dtype),
        )

    def query(self, state: State[AutoState], loss: Loss) -> Feedback:
        start, own = state.start, state.memory
        others = jnp.stack([own.guard.point, own.blend, jnp.zeros_like(start)])
        points = jnp.concatenate([own.member_points(), others])
        is_linear = isinstance(loss, Linear if isinstance(self.domain, WholeSpace) else Linearised)
        if is_linear:
            gradient = value_and_gradient(loss, start)[1]
            values, gradients = dot(points, gradient), jnp.broadcast_to(gradient, points.shape)
        else:
            values, gradients = jax.vmap(
                lambda y: value_and_gradient(loss, self.domain.tidy(start + y))
            )(points)

        def value_at(step: Array) -> Array:
            return value_and_gradient(loss, self.domain.project(start + own.blend + step))[0]

        floor = (
            None
            if is_linear
            else find_floor(value_at, own.scales(), values[_BLEND], gradients[_BLEND])
        )
        kind = (
            SharedGradient
            if isinstance(loss, Linearised)
            else Flat
            if isinstance(loss, Linear)
            else Feedback
        )
        return kind(values, gradients, floor)

    def next_state(
        self, start: Array, state: AutoState, feedback: Feedback, hint: Array | None
    ) -> tuple[AutoState, Array]:
        state, feedback = _without_overflows(state, feedback)
        members, at_guard, at_blend = (
            feedback.at(slice(_MEMBERS)),
            feedback.at(_GUARD),
            feedback.at(_BLEND),
        )
        region, scales, second_order = Region(self.domain, start), state.gauge, state.ladders

        # Line 3, and line 4 for the members that need it.
        if (floor := feedback.floor) is not None:
            scales = state.scales()
            lowest = jnp.minimum(floor.value, feedback.values.min())
            excesses = jnp.where(floor.found, feedback.values - lowest, scales.excess)
            updated = scales.plus(excesses[_BLEND], excesses[_START], feedback.at(_START).gradient)
            scales = select(floor.found, updated, scales)
            second_order = second_order.step(
                region, scales, excesses[_PRECONDITIONED], members.gradient[_PRECONDITIONED]
            )
            seen = slice(_BLEND + 1)
            tracking = trackers.take_over(
                state.ladders,
                second_order,
                region,
                scales,
                state.blend,
                excesses[seen],
                feedback.gradients[seen],
            )
            if isinstance(feedback, Flat):
                tracking = select(Trackers.have_begun(state.ladders), tracking, second_order)
            second_order = tracking

        # The rest of line 4. These learners take the size of their first steps from the first gradient.
        first = state.unit == 0
        unit = jnp.where(first, norm(at_guard.gradient), state.unit)
        length = jnp.where(
            first & (scales.excess > 0), jnp.minimum(scales.excess / unit, 1), state.length
        )
        guard = state.guard._replace(
            wealth=select(first, Sum(length, 0 * length), state.guard.wealth)
        )
        guard, _ = self._guard(start).next_state(start, guard, ratio(at_guard.gradient, unit), None)

        state = state._replace(
            gauge=scales,
            ladders=second_order,
            scouts=state.scouts.step(region, length, ratio(members.gradient[_FIRST_ORDER], unit)),
            guard=guard,
            unit=unit,
            length=length,
            weights=_reweighted(state, second_order, feedback),  # line 5
            hedge=state.hedge.plus(at_guard.value - at_blend.value),  # line 6
        )

        # Lines 1 and 2 of the next round.
        mixed = _played(state, _mixture(state, state.member_points()))
        if isinstance(feedback, SharedGradient):
            mixed = select(scales.rounds > 0, mixed, _restrained(region, state, at_blend.gradient))
        return mixed, jnp.int32(0)

    def internals(self, state: State[AutoState]) -> dict[str, Array]:
        own = state.memory
        return {
            "member_weights": own.weights.weights(own.awake()),
            "guard_weight": own.hedge.second_weight(),
            "overhead": 2 * own.hedge.gap.value,
        }


def _reweighted(state: AutoState, stepped: PreconditionedMembers, feedback: Feedback) -> MLPoly:
    """Line 5. The more weight the trackers have, the more the blend goes by its gradient, not by the losses.

    The gradient finds the best mixture, such as a gain between two trackers', where the losses find only the best
    member. But it also favours overconfident members, which costs a stationary stream with rare events.
    """
    at_blend = feedback.at(_BLEND)
    regrets = jnp.where(state.awake(), at_blend.value - feedback.values[:_MEMBERS], 0)
    if feedback.floor is None:
        return state.weights.plus(regrets)
    weights, begun = state.weights.weights(state.awake()), Trackers.have_begun(state.ladders)
    drift = jnp.minimum(
        jnp.where(begun & _IS_TRACKER, weights, 0).sum() / constants.FULL_DRIFT_WEIGHT, 1
    )
    linearised = dot(state.blend - state.member_points(), at_blend.gradient)
    regrets += jnp.where(drift > 0, drift * (linearised - regrets), 0)
    return state.weights.plus(regrets).joined_by(
        Trackers.have_begun(stepped) & ~begun & _IS_TRACKER, weights
    )


def _mixture(state: AutoState, points: Array) -> Array:
    return matmul(state.weights.weights(state.awake()), points)


def _played(state: AutoState, blend: Array) -> AutoState:
    return state._replace(
        point=blend + state.hedge.second_weight() * (state.guard.point - blend), blend=blend
    )


def _restrained(region: Region, state: AutoState, gradient: Array) -> AutoState:
    """Lines 1 and 2, with the members all moved so that the played step is within the trust region.

    The hedge is left alone, and its guarantee holds for any blend.
    """
    trust = TrustRegion.stored_in(state.gauge).plus(gradient)
    reach = trust.reach(state.point, state.length)
    points = state.blend + trust.clip(
        state.scouts.points - state.blend, constants.MEMBER_REACH * reach
    )
    wanted = (
        _played(state, _mixture(state, jnp.concatenate([state.ladders.points, points]))).point
        - state.point
    )
    shift = (trust.clip(wanted, reach) - wanted) / jnp.maximum(
        1 - state.hedge.second_weight(), 0.01
    )
    moved = state._replace(
        scouts=state.scouts._replace(points=jax.vmap(region.project)(points + shift))
    )
    moved = _played(moved, _mixture(moved, moved.member_points()))
    return moved._replace(gauge=trust._replace(step=moved.point - state.point).stored(state.gauge))


def _without_overflows(state: AutoState, feedback: Feedback) -> tuple[AutoState, Feedback]:
    """A loss such as exp can overflow at a bold member's point. That member ranks last and moves to the blend."""
    values, gradients = feedback.values, feedback.gradients
    lost = ~jnp.isfinite(values + dot(gradients, gradients)) & (jnp.arange(len(values)) < _MEMBERS)
    values = jnp.where(lost, jnp.where(lost, -jnp.inf, values).max(), values)
    points = jnp.where(lost[:_MEMBERS, None], state.blend, state.member_points())
    state = state._replace(
        ladders=state.ladders._replace(points=points[_PRECONDITIONED]),
        scouts=state.scouts._replace(points=points[_FIRST_ORDER]),
    )
    return state, feedback._replace(values=values, gradients=jnp.where(lost[:, None], 0, gradients))
