"""Asking a learner for its explicit regret bound, for `record="bound"`.

A bound is of one of two kinds. A pathwise bound holds for each seed, and needs terms that are added
up during the run, so `runner` runs the learner that `player` gives. A bound in expectation needs
only the variance and the variation. `report` gets either from `evaluate`.
"""

import numpy as np

from sea_jax.geometry.space import SearchSpace
from sea_jax.learners.base import Learner, PathwiseBound
from sea_jax.simulation.plan import Plan


def player(learner: Learner, plan: Plan) -> Learner:
    """The learner to run: `learner` itself, or one that also keeps what its bound needs."""
    if "bound" not in plan.record:
        return learner
    with_bound = learner.with_pathwise_bound(len(plan.x0))
    return learner if with_bound is None else with_bound


def evaluate(
    learner: Learner,
    plan: Plan,
    internals: dict[str, np.ndarray],
    curves: dict[str, np.ndarray],
    comparators: np.ndarray,
) -> np.ndarray | None:
    """The learner's bound at each checkpoint.

    Args:
        learner, plan: The run.
        internals: The recorded internals. A pathwise bound's terms are removed from this dict.
        curves: The run's curves, each of shape (seeds, checkpoints).
        comparators: Of shape (seeds, checkpoints or 1, d).

    Returns:
        An array that broadcasts to (seeds, checkpoints), or None if the learner has no bound. It is
        NaN where the comparator lies outside the learner's domain, since no theorem applies there.
    """
    dim = len(plan.x0)
    played_by = player(learner, plan)
    bound: np.ndarray | None
    if isinstance(played_by, PathwiseBound):
        terms = {name: np.asarray(internals.pop(name), float) for name in played_by.terms}
        bound = played_by.evaluate(terms, comparators - plan.x0)
    else:
        mean_variance = curves["variance"].mean(axis=0)
        mean_variation = curves["variation"].mean(axis=0)
        bound = learner.expected_bound(dim, mean_variance, mean_variation)
    if bound is None:
        return None

    domain = getattr(learner, "domain", plan.env.domain)
    is_inside = SearchSpace(domain, dim).contains(comparators.reshape(-1, dim))
    is_inside = is_inside.reshape(len(comparators), -1)
    return np.where(is_inside, bound, np.nan)
