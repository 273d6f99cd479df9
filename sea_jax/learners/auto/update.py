"""One round of Auto, from the feedback on its loss to the next point to play.

`Auto.next_state` calls `next_state`. "Line n" refers to the outline in the docstring of `Auto`.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, dot, matmul, norm, ratio, select
from sea_jax.geometry.region import Region
from sea_jax.learners.auto import constants, trackers
from sea_jax.learners.auto.aggregation import MLPoly
from sea_jax.learners.auto.feedback import (
    BLEND,
    GUARD,
    MEMBERS,
    POINT_COUNT,
    START,
    Feedback,
    Flat,
    SharedGradient,
)
from sea_jax.learners.auto.inverses import Inverse
from sea_jax.learners.auto.preconditioned import (
    ADAGRADS,
    NEWTONS,
    Observations,
    step_adagrads,
    step_newtons,
)
from sea_jax.learners.auto.rows import put_rows, take_rows
from sea_jax.learners.auto.scales import Floor
from sea_jax.learners.auto.state import (
    FIRST_ORDER,
    MEMBER_COUNT,
    PRECONDITIONED,
    WorkingState,
    awake_members,
)
from sea_jax.learners.auto.trackers import Trackers
from sea_jax.learners.auto.trust_region import TrustRegion
from sea_jax.learners.parameter_free.leashed import Leashed

# To shift the played point, the members are shifted by as much over the blend's weight. This bounds
# that divisor.
_LEAST_BLEND_WEIGHT = 0.01


def next_state(
    state: WorkingState, feedback: Feedback, region: Region, guard: Leashed
) -> WorkingState:
    """Learn from one round's loss, and choose the next point.

    Args:
        state: The state in which the round was played.
        feedback: The loss at the points of that state.
        region: The domain, measured from the start.
        guard: The learner whose state is `state.guard`.
    """
    played, feedback = _recover_from_overflows(state, feedback)
    state = played

    # Line 3, and line 4 for the members that need the units.
    if feedback.floor is not None:
        state, excesses = _update_scales(state, feedback, feedback.floor)
        state = _step_preconditioned(state, feedback, excesses, region)

    # The rest of line 4.
    state = _step_guard_and_first_order(state, feedback, region, guard)

    # Lines 5 and 6.
    weights = _update_weights(played, feedback, is_tracker_next=state.is_tracker())
    hedge = state.hedge.plus(feedback.values[GUARD] - feedback.values[BLEND])
    state = state._replace(weights=weights, hedge=hedge)

    # Lines 1 and 2 of the next round.
    if isinstance(feedback, SharedGradient):
        return _play_from_gradients_alone(state, feedback.gradient, region)
    return _play(state, state.member_weights())


def _recover_from_overflows(
    state: WorkingState, feedback: Feedback
) -> tuple[WorkingState, Feedback]:
    """Move each member whose loss is not finite to the blend, with the worst loss and no gradient.

    A loss such as exp can overflow at a bold member's point.
    """
    values = feedback.values
    gradients = feedback.gradients
    is_member = jnp.arange(POINT_COUNT) < MEMBER_COUNT
    has_overflowed = ~jnp.isfinite(values + dot(gradients, gradients)) & is_member

    worst_value = jnp.where(has_overflowed, -jnp.inf, values).max()
    feedback = feedback._replace(
        values=jnp.where(has_overflowed, worst_value, values),
        gradients=jnp.where(has_overflowed[:, None], 0, gradients),
    )

    points = jnp.where(has_overflowed[MEMBERS, None], state.blend, state.member_points())
    state = state._replace(preconditioned_points=points[PRECONDITIONED])
    return state.with_first_order_points(points[FIRST_ORDER]), feedback


def _update_scales(
    state: WorkingState, feedback: Feedback, floor: Floor
) -> tuple[WorkingState, Array]:
    """Add the round to the estimates of the units, if its loss has a floor.

    Returns:
        The new state, and the excess at each point of the feedback, of shape (POINT_COUNT,). If
        the search found no floor, the recent mean excess stands in for them all.
    """
    lowest_value = jnp.minimum(floor.value, feedback.values.min())
    excesses = jnp.where(floor.found, feedback.values - lowest_value, state.scales.excess)
    updated = state.scales.plus(excesses[BLEND], excesses[START], feedback.gradients[START])
    scales = select(floor.found, updated, state.scales)

    # The trust region follows an unbroken run of rounds with gradients alone. This round ends it.
    return state._replace(scales=scales, trust_region=TrustRegion.zero(state.point)), excesses


def _step_preconditioned(
    state: WorkingState, feedback: Feedback, excesses: Array, region: Region
) -> WorkingState:
    """Step the members in the first 14 places: the Newton learners, AdaGrads and trackers."""
    precision = state.scales.precision()
    points, inverses, squares = _step_newtons_and_adagrads(state, feedback, excesses, precision)
    points = jax.vmap(region.project)(points)
    tracker_points, new_trackers = _step_trackers(state, feedback, excesses, precision, region)

    trackers_are_due = state.scales.rounds > constants.TRACK_AFTER
    if isinstance(feedback, Flat):
        trackers_are_due &= state.trackers_have_begun
    points = put_rows(points, trackers.PLACES, tracker_points, only_if=trackers_are_due)

    return state._replace(
        preconditioned_points=points,
        newton_inverses=inverses,
        adagrad_squares=squares,
        trackers=new_trackers,
        # Trackers that are due but have no usable moments begin afresh in the next round.
        trackers_have_begun=trackers_are_due & new_trackers.moments.are_usable(),
    )


def _step_newtons_and_adagrads(
    state: WorkingState, feedback: Feedback, excesses: Array, precision: Array
) -> tuple[Array, Inverse, Array]:
    """Step those of the Newton and AdaGrad members that no tracker has replaced.

    Returns:
        The points of all 14, not yet projected, the Newton members' inverses, and the AdaGrads'
        sums of squares.
    """
    is_replaced = state.is_tracker()[PRECONDITIONED]
    may_move = (precision > 0) & ~is_replaced[:, None]
    gradients = jnp.where(may_move, feedback.gradients[PRECONDITIONED], 0)

    def observed_at(places: slice) -> Observations:
        return Observations(
            points=state.preconditioned_points[places],
            excesses=excesses[places],
            gradients=gradients[places],
        )

    newton_points, inverses = step_newtons(
        state.newton_inverses, observed_at(NEWTONS), is_replaced[NEWTONS], state.scales, precision
    )
    adagrad_points, squares = step_adagrads(
        state.adagrad_squares, observed_at(ADAGRADS), state.scales, precision
    )
    return jnp.concatenate([newton_points, adagrad_points]), inverses, squares


def _step_trackers(
    state: WorkingState, feedback: Feedback, excesses: Array, precision: Array, region: Region
) -> tuple[Array, Trackers]:
    """Return the trackers' points and state after a step.

    If they have not begun, return fresh ones at the blend instead.
    """
    places = (*trackers.PLACES, BLEND)
    excesses = take_rows(excesses, places)
    gradients = jnp.where(precision > 0, take_rows(feedback.gradients, places), 0)
    at_trackers = Observations(
        points=take_rows(state.preconditioned_points, trackers.PLACES),
        excesses=excesses[:-1],
        gradients=gradients[:-1],
    )
    at_blend = Observations(points=state.blend, excesses=excesses[-1], gradients=gradients[-1])

    points, stepped = state.trackers.step(at_trackers, at_blend, state.scales, precision)
    points = jax.vmap(region.project)(points)

    fresh_points = jnp.broadcast_to(state.blend, points.shape)
    fresh = Trackers.fresh(state.scales, precision, like=state.trackers)
    return select(state.trackers_have_begun, (points, stepped), (fresh_points, fresh))


def _step_guard_and_first_order(
    state: WorkingState, feedback: Feedback, region: Region, guard: Leashed
) -> WorkingState:
    """Step the learners that take the size of their first steps from the first gradient."""
    guard_gradient = feedback.gradients[GUARD]
    excess = state.scales.excess

    needs_units = state.gradient_unit == 0
    gradient_unit = jnp.where(needs_units, norm(guard_gradient), state.gradient_unit)
    distance_to_floor = jnp.minimum(excess / gradient_unit, 1)
    length_unit = jnp.where(needs_units & (excess > 0), distance_to_floor, state.length_unit)

    first_wealth = Sum(length_unit, 0 * length_unit)
    guard_state = state.guard._replace(wealth=select(needs_units, first_wealth, state.guard.wealth))
    guard_state, _ = guard.next_state(
        region.start, guard_state, ratio(guard_gradient, gradient_unit), None
    )

    member_gradients = ratio(feedback.gradients[FIRST_ORDER], gradient_unit)
    return state._replace(
        first_order=state.first_order.step(region, length_unit, member_gradients),
        guard=guard_state,
        gradient_unit=gradient_unit,
        length_unit=length_unit,
    )


def _update_weights(played: WorkingState, feedback: Feedback, is_tracker_next: Array) -> MLPoly:
    """Add the round to ML-Poly's record, which is line 5.

    The more weight the trackers have, the more the regrets come from the gradient at the blend,
    and the less from the members' losses. The gradient finds the best mixture, such as a gain
    between two trackers', where the losses find only the best member. But it also favours
    overconfident members, which costs a stationary stream with rare events.

    Args:
        played: The state in which the round was played, before any member stepped.
        feedback: The loss at the points of that state.
        is_tracker_next: For each place, whether a tracker holds it in the next round.
    """
    is_awake = awake_members(played.scales.first_excess)
    regrets = jnp.where(is_awake, feedback.values[BLEND] - feedback.values[MEMBERS], 0)
    if feedback.floor is None:
        return played.weights.plus(regrets)

    weights = played.weights.weights(is_awake)
    is_tracker = played.is_tracker()
    trackers_weight = jnp.where(is_tracker, weights, 0).sum()
    drift = jnp.minimum(trackers_weight / constants.FULL_DRIFT_WEIGHT, 1)
    linearised_regrets = dot(played.blend - played.member_points(), feedback.gradient)
    regrets += jnp.where(drift > 0, drift * (linearised_regrets - regrets), 0)

    is_newcomer = is_tracker_next & ~is_tracker
    return played.weights.plus(regrets).joined_by(is_newcomer, weights)


def _play(state: WorkingState, member_weights: Array) -> WorkingState:
    """Set the blend and the point to play, which are lines 1 and 2."""
    blend = matmul(member_weights, state.member_points())
    point = blend + state.hedge.second_weight() * (state.guard.point - blend)
    return state._replace(point=point, blend=blend)


def _play_from_gradients_alone(
    state: WorkingState, gradient: Array, region: Region
) -> WorkingState:
    """Play within the trust region, unless some earlier loss has had a floor."""
    member_weights = state.member_weights()
    free = _play(state, member_weights)
    restrained = _play_within_trust_region(state, member_weights, gradient, region)

    has_had_floor = state.scales.rounds > 0
    state = state._replace(
        point=jnp.where(has_had_floor, free.point, restrained.point),
        blend=jnp.where(has_had_floor, free.blend, restrained.blend),
        trust_region=restrained.trust_region,
    )
    points = jnp.where(has_had_floor, free.first_order.points, restrained.first_order.points)
    return state.with_first_order_points(points)


def _play_within_trust_region(
    state: WorkingState, member_weights: Array, gradient: Array, region: Region
) -> WorkingState:
    """Do as `_play`, but first move the members so that the played step is short enough.

    Only the first-order members move, since the others sleep. The hedge is left alone, and its
    guarantee holds for any blend.
    """
    trust_region = state.trust_region.plus(gradient)
    reach = trust_region.reach(state.point, state.length_unit)

    # Draw in any member that is far from the last blend.
    offsets = state.first_order.points - state.blend
    points = state.blend + trust_region.clip(offsets, constants.MEMBER_REACH * reach)

    # Shift them all by as much as brings the played point within reach.
    wanted = _play(state.with_first_order_points(points), member_weights)
    wanted_step = wanted.point - state.point
    correction = trust_region.clip(wanted_step, reach) - wanted_step
    blend_weight = jnp.maximum(1 - state.hedge.second_weight(), _LEAST_BLEND_WEIGHT)
    points = jax.vmap(region.project)(points + correction / blend_weight)

    moved = _play(state.with_first_order_points(points), member_weights)
    trust_region = trust_region._replace(last_step=moved.point - state.point)
    return moved._replace(trust_region=trust_region)
