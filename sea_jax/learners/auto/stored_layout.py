"""The tree of arrays in which Auto's state is stored, and its conversion to a `WorkingState`.

`Auto.init` and `Auto.update` return an `AutoState`. Users save it inside optax's states, and Orbax
restores those by field name with none of our code in between. So the tree can never gain, lose or
rename a field, or change a shape. It was released without room for three things, which are stored
in arrays that are otherwise idle:

    The trust region        In `gauge`, while `gauge.rounds` is 0. It is needed only until a loss
                            has had a floor, and the estimates are all 0 until then.
    The trackers            In the rows of the members that they replace. The filters' covariances
                            are in `ladders.metrics.root` with full curvature, and otherwise in
                            `ladders.metrics.prior`. The two moments are in `ladders.squares`.
    Whether they have begun In the sign of those moments, which are stored negated. The count of
                            rounds cannot tell, in a state from a release without trackers.

No other module knows this. `Auto.next_state` calls `unpack`, then `update.next_state`, and then one
of two functions that pack, according to whether the round searched for a floor. Each packs only
what its kind of round can change, since XLA would not see that the rest is wasted work.

Code that runs outside `jit`, where each unused part of `unpack` would really be computed, reads the
little that it needs through the methods of `AutoState`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import select
from sea_jax.geometry.curvature import Curvature
from sea_jax.learners.auto.aggregation import AdaHedge, MLPoly
from sea_jax.learners.auto.first_order import FirstOrderMembers
from sea_jax.learners.auto.inverses import FullInverse, Inverse
from sea_jax.learners.auto.preconditioned import ADAGRADS, PreconditionedMembers
from sea_jax.learners.auto.rows import put_rows, take_rows
from sea_jax.learners.auto.scales import ScaleEstimates
from sea_jax.learners.auto.state import MEMBER_COUNT, WorkingState, awake_members
from sea_jax.learners.auto.trackers import FILTER_PLACES, FOLLOWER_PLACES, Moments, Trackers
from sea_jax.learners.auto.trust_region import TrustRegion
from sea_jax.learners.parameter_free.leashed import LeashedState

# The rows of `ladders.squares` that hold the moments: those of the replaced AdaGrad members.
_MOMENT_ROWS = tuple(place - ADAGRADS.start for place in FOLLOWER_PLACES)


class AutoState(NamedTuple):
    """Auto's state as it is stored. The comments name the fields of `WorkingState` in each."""

    point: Array
    blend: Array
    gauge: ScaleEstimates  # scales, or trust_region
    ladders: PreconditionedMembers  # preconditioned_points, and the four fields after it
    scouts: FirstOrderMembers  # first_order
    guard: LeashedState
    unit: Array  # gradient_unit
    length: Array  # length_unit
    weights: MLPoly
    hedge: AdaHedge

    @classmethod
    def initial(cls, start: Array, curvature: Curvature, guard: LeashedState) -> "AutoState":
        """Return the state before round 1. Zeros mean an empty trust region, and no trackers."""
        zero = jnp.zeros_like(start)
        return cls(
            point=zero,
            blend=zero,
            gauge=ScaleEstimates.zero(start),
            ladders=PreconditionedMembers.zero(start, curvature),
            scouts=FirstOrderMembers.zero(start),
            guard=guard,
            unit=zero[0],
            length=1 + zero[0],
            weights=MLPoly.zero(MEMBER_COUNT, start.dtype),
            hedge=AdaHedge.zero(start.dtype),
        )

    def member_points(self) -> Array:
        """Return the point in each place, of shape (MEMBER_COUNT, d)."""
        return jnp.concatenate([self.ladders.points, self.scouts.points])

    def scales(self) -> ScaleEstimates:
        """Return the estimates of the units, which are all 0 until a loss has had a floor."""
        return select(self.gauge.rounds > 0, self.gauge, ScaleEstimates.zero(self.point))

    def awake(self) -> Array:
        """Return, for each place, whether its member may have weight."""
        return awake_members(self.gauge.first_excess)  # the trust region does not use this field

    def excess_or_radius(self) -> Array:
        """Return the recent mean excess or, until there is one, the trust region's radius."""
        return self.gauge.excess


def unpack(stored: AutoState) -> WorkingState:
    """Return the working form of a stored state.

    The Newton members' inverses are passed on whole, with the covariances still in the rows of
    the replaced members. To clear those rows would copy all the matrices.
    """
    ladders = stored.ladders
    signed_moments = take_rows(ladders.squares, _MOMENT_ROWS)
    trackers = Trackers(
        covariances=take_rows(_covariance_store(ladders.metrics), FILTER_PLACES),
        moments=Moments(*jnp.abs(signed_moments)),
    )
    return WorkingState(
        point=stored.point,
        blend=stored.blend,
        scales=stored.scales(),
        trust_region=_unpack_trust_region(stored.gauge),
        preconditioned_points=ladders.points,
        newton_inverses=ladders.metrics,
        adagrad_squares=jnp.abs(ladders.squares),
        trackers=trackers,
        trackers_have_begun=signed_moments.min() < 0,
        first_order=stored.scouts,
        guard=stored.guard,
        gradient_unit=stored.unit,
        length_unit=stored.length,
        weights=stored.weights,
        hedge=stored.hedge,
    )


def pack_after_search(state: WorkingState) -> AutoState:
    """Return the stored form of the state after a round that searched for a floor.

    Such a round empties the trust region, so `gauge` is just the scales. It should stay so: if
    another operation stood between them, XLA would compute the scales again in each of their uses.

    If the trackers have begun, their moments must be usable, or the sign could not show it.
    """
    have_begun = state.trackers_have_begun
    store = _covariance_store(state.newton_inverses)
    store = put_rows(store, FILTER_PLACES, state.trackers.covariances, only_if=have_begun)
    signed_moments = -jnp.stack(state.trackers.moments)
    ladders = PreconditionedMembers(
        points=state.preconditioned_points,
        metrics=_with_covariance_store(state.newton_inverses, store),
        squares=put_rows(state.adagrad_squares, _MOMENT_ROWS, signed_moments, only_if=have_begun),
    )
    return _assemble(state, state.scales, ladders)


def pack_without_search(state: WorkingState, before: AutoState) -> AutoState:
    """Return the stored form of the state after a round that did not search for a floor.

    Such a round leaves the scales, inverses, squares and trackers as they were. So they are taken
    from `before`, the stored state that the round began with, and none is written again.
    """
    ladders = before.ladders._replace(points=state.preconditioned_points)
    return _assemble(state, _pack_trust_region(state.trust_region, before.gauge), ladders)


def _assemble(
    state: WorkingState, gauge: ScaleEstimates, ladders: PreconditionedMembers
) -> AutoState:
    """Join the two packed fields with those that are stored as they are."""
    return AutoState(
        point=state.point,
        blend=state.blend,
        gauge=gauge,
        ladders=ladders,
        scouts=state.first_order,
        guard=state.guard,
        unit=state.gradient_unit,
        length=state.length_unit,
        weights=state.weights,
        hedge=state.hedge,
    )


def _unpack_trust_region(gauge: ScaleEstimates) -> TrustRegion:
    return TrustRegion(
        largest=gauge.largest,
        last_gradient=gauge.square,
        last_step=gauge.stake,
        radius=gauge.excess,
    )


def _pack_trust_region(trust_region: TrustRegion, gauge: ScaleEstimates) -> ScaleEstimates:
    """Return `gauge`, with the trust region in four of its fields unless it holds the scales."""
    holds_scales = gauge.rounds > 0
    return gauge._replace(
        largest=jnp.where(holds_scales, gauge.largest, trust_region.largest),
        square=jnp.where(holds_scales, gauge.square, trust_region.last_gradient),
        stake=jnp.where(holds_scales, gauge.stake, trust_region.last_step),
        excess=jnp.where(holds_scales, gauge.excess, trust_region.radius),
    )


def _covariance_store(inverses: Inverse) -> Array:
    """Return the array of the stacked inverses whose rows have the shape of a covariance."""
    if isinstance(inverses, FullInverse):
        return inverses.root
    return inverses.prior


def _with_covariance_store(inverses: Inverse, store: Array) -> Inverse:
    if isinstance(inverses, FullInverse):
        return inverses._replace(root=store)
    return inverses._replace(prior=store)
