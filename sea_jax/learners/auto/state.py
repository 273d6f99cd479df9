"""What Auto remembers between rounds, in the form on which `update.py` works.

The blend has 18 *places*, each with a point and a weight. These members hold them:

    places 0 to 9      Newton learners      preconditioned.py
    places 10 to 13    diagonal AdaGrads    preconditioned.py
    places 14 to 17    optax's optimisers   first_order.py

When the trackers begin, they take `trackers.PLACES` from two Newton learners and two AdaGrads.

Users never see a `WorkingState`. It lasts for one round: `stored_layout.py` unpacks it from the
stored state, and packs it again.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax.learners.auto import first_order, preconditioned, trackers
from sea_jax.learners.auto.aggregation import AdaHedge, MLPoly
from sea_jax.learners.auto.first_order import FirstOrderMembers
from sea_jax.learners.auto.inverses import Inverse
from sea_jax.learners.auto.scales import ScaleEstimates
from sea_jax.learners.auto.trackers import Trackers
from sea_jax.learners.auto.trust_region import TrustRegion
from sea_jax.learners.parameter_free.leashed import LeashedState

MEMBER_COUNT = preconditioned.SIZE + first_order.SIZE
PRECONDITIONED = slice(0, preconditioned.SIZE)
FIRST_ORDER = slice(preconditioned.SIZE, MEMBER_COUNT)
IS_TRACKER_PLACE = np.isin(np.arange(MEMBER_COUNT), trackers.PLACES)


class WorkingState(NamedTuple):
    """Auto's state, with a field for each thing that it holds. Points are measured from the start.

    Attributes:
        point: Shape (d,). The point to play, which lies between the blend and the guard's point.
        blend: Shape (d,). The weighted mean of the members' points.
        scales: The units of the loss and of the coordinates. All are 0 until a loss has a floor.
        trust_region: The limit on steps that are made from gradients alone. It means nothing once
            a loss has had a floor.
        preconditioned_points: Shape (14, d). The point in each of the first 14 places, whether a
            Newton learner, an AdaGrad or a tracker holds that place.
        newton_inverses: Each Newton member's inverse matrix, stacked on the first axis. That of a
            replaced member means nothing.
        adagrad_squares: Shape (4, d). Each AdaGrad member's summed squared gradients. Those of a
            replaced member mean nothing.
        trackers: The trackers' covariances and moments, which mean nothing until they have begun.
        trackers_have_begun: A boolean scalar.
        first_order: The points and states of optax's optimisers.
        guard: The state of Leashed, from which Auto has its guarantee.
        gradient_unit: The norm of the first gradient that was not 0, or 0 until there is one.
        length_unit: How far away the floor seemed in that round, but at most 1.
        weights: The record by which the members are weighed in the blend.
        hedge: The record by which the blend is weighed against the guard, the second expert.
    """

    point: Array
    blend: Array
    scales: ScaleEstimates
    trust_region: TrustRegion
    preconditioned_points: Array
    newton_inverses: Inverse
    adagrad_squares: Array
    trackers: Trackers
    trackers_have_begun: Array
    first_order: FirstOrderMembers
    guard: LeashedState
    gradient_unit: Array
    length_unit: Array
    weights: MLPoly
    hedge: AdaHedge

    def member_points(self) -> Array:
        """Return the point in each place, of shape (MEMBER_COUNT, d)."""
        return jnp.concatenate([self.preconditioned_points, self.first_order.points])

    def member_weights(self) -> Array:
        """Return the weight of each place in the blend, of shape (MEMBER_COUNT,)."""
        return self.weights.weights(awake_members(self.scales.first_excess))

    def is_tracker(self) -> Array:
        """Return, for each place, whether a tracker holds it."""
        return self.trackers_have_begun & IS_TRACKER_PLACE

    def with_first_order_points(self, points: Array) -> "WorkingState":
        return self._replace(first_order=self.first_order._replace(points=points))


def awake_members(start_excess: Array) -> Array:
    """Return, for each place, whether its member may have weight.

    The preconditioned members have no units, and so sleep, until the mean excess at the start is
    positive.
    """
    is_first_order = jnp.arange(MEMBER_COUNT) >= preconditioned.SIZE
    return is_first_order | (start_excess > 0)
