"""Asking a learner for its explicit regret bound, whichever kind it has."""

import numpy as np

from sea_jax.geometry.space import SearchSpace
from sea_jax.learners.base import Learner, PathwiseBound
from sea_jax.simulation.plan import Plan


def player(learner: Learner, plan: Plan) -> Learner:
    """The learner to run: `learner` itself, or one that also keeps what its bound needs."""
    tracking = learner.with_pathwise_bound(len(plan.x0)) if "bound" in plan.record else None
    return learner if tracking is None else tracking


def evaluate(
    learner: Learner,
    plan: Plan,
    internals: dict[str, np.ndarray],
    curves: dict[str, np.ndarray],
    comparators: np.ndarray,
) -> np.ndarray | None:
    """The bound, of shape (seeds, checkpoints), or None. It takes a pathwise bound's terms out of `internals`.

    `comparators` has shape (seeds, checkpoints or 1, d). The bound is NaN where one lies outside the learner's
    domain, since no theorem applies there.
    """
    dim, played = len(plan.x0), player(learner, plan)
    bound: np.ndarray | None
    if isinstance(played, PathwiseBound):
        terms = {name: np.asarray(internals.pop(name), float) for name in played.terms}
        bound = played.evaluate(terms, comparators - plan.x0)
    else:
        bound = learner.expected_bound(
            dim, curves["variance"].mean(axis=0), curves["variation"].mean(axis=0)
        )
    if bound is None:
        return None
    space = SearchSpace(getattr(learner, "domain", plan.env.domain), dim)
    return np.where(
        space.contains(comparators.reshape(-1, dim)).reshape(len(comparators), -1), bound, np.nan
    )
