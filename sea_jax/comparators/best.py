"""The best fixed point of the environment's domain, for a batch of seeds."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from sea_jax._core.numerics import on_host
from sea_jax._tracing import retrace
from sea_jax.comparators import general, search, tallies
from sea_jax.comparators.cuts import Evaluation, descent
from sea_jax.comparators.fitting import Fit
from sea_jax.comparators.multiclass import SoftmaxFit
from sea_jax.comparators.search import Best, where_rows
from sea_jax.envs.base import Environment
from sea_jax.envs.dataset import Dataset
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses import Averageable, Loss, value_and_gradient
from sea_jax.losses.examples import Examples
from sea_jax.losses.softmax import Softmax


class Objective(NamedTuple):
    """Each seed's mean loss over some rounds. One that all seeds share counts as one seed."""

    values: Callable[[np.ndarray], np.ndarray]  # at points (seeds, d)
    minimise: Callable[
        [SearchSpace], Best
    ]  # whose `limited` marks the seeds that have no minimiser there


def given(points: np.ndarray) -> Best:
    """Nothing is known of how far these are from the best."""
    return Best(points, np.zeros(len(points), bool), np.full(len(points), np.inf))


@np.errstate(all="ignore")  # a NaN comparator shows in the status
def best_of(objective: Objective, rounds: int, space: SearchSpace) -> Best:
    """With a gap in the total loss. Where there is no minimiser, the best point within the fallback radius."""
    best = objective.minimise(space)
    if best.limited.any():
        near = objective.minimise(dataclasses.replace(space, radius=space.fallback_radius))
        best = jax.tree.map(functools.partial(where_rows, best.limited), near, best)._replace(
            limited=best.limited
        )
    return best._replace(
        gap=np.where(np.isnan(best.gap + best.points.sum(axis=1)), np.inf, rounds * best.gap)
    )


def shared(env: Environment, expected: bool, rounds: int) -> Objective | None:
    """The objective, if it is the same for all seeds and needs no drawing."""
    average = env.average(rounds, expected)
    if average is None:
        return None
    if isinstance(average, Examples) and isinstance(env, Dataset):
        return _for_rows(env, np.asarray(average.weights)[None], lambda: None)
    return _for_average(jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], average))


def drawn(
    env: Environment,
    like: tallies.Tally,
    replay: Callable[[np.ndarray | None, int], tallies.Tally],
    pause: Callable[[], None],
    rounds: int,
) -> Objective:
    """The objective of each seed's own stream.

    Args:
        like: The shapes of the seeds' tally.
        replay: Goes through so many rounds, with a point for each seed if the tally needs one, and returns it.
        pause: Is called often, and may raise to stop the work.
    """
    if isinstance(like, tallies.ValueAndGradient):
        count, dtype = like.value.value.shape[0], np.dtype(like.value.value.dtype)

        def evaluate(points: np.ndarray) -> Evaluation:
            return Evaluation(*tallies.mean(replay(points, rounds), rounds))

        return _for_function(general.Function(evaluate, dtype, rounds), count)
    tally = replay(None, rounds)
    if isinstance(tally, tallies.Coefficients):
        return _for_average(tallies.mean(tally.sums, rounds))
    assert isinstance(env, Dataset) and isinstance(tally, tallies.Counts)
    return _for_rows(env, tally.shares(rounds), pause)


def _offered(loss: object, points: np.ndarray, count: int, space: SearchSpace) -> Best:
    """From a loss's own `minimiser`, which may be the user's. A point outside the domain would inflate regret."""
    points, name = np.asarray(points, float), f"{type(loss).__name__}.minimiser"
    if points.shape != (count, space.dim):
        raise ValueError(
            f"{name} must return shape (seeds, d) = {(count, space.dim)}, got {points.shape}"
        )
    limited = np.isinf(points).any(axis=1) & (not space.bounded)
    kept = np.where(limited[:, None], space.center(), points)
    distance = np.abs(space.project(kept) - kept).max(axis=1)
    if np.isinf(kept).any() or np.any(distance > 1e-3 * np.linalg.norm(kept, axis=1) + 1e-9):
        raise ValueError(
            f"{name} returned a point outside {space}: return None unless space.unconstrained"
        )
    return Best(points, limited, np.zeros(count))


def _for_function(function: general.Function, count: int) -> Objective:
    return Objective(
        lambda points: function.evaluate(points).values,
        lambda space: general.minimise(function, space, np.tile(space.center(), (count, 1))),
    )


def _for_average(loss: Loss) -> Objective:
    """For a pytree loss whose leaves have a leading axis of seeds."""
    count = len(jax.tree.leaves(loss)[0])

    def evaluate(points: np.ndarray) -> Evaluation:
        with on_host():
            each = jax.tree.map(
                lambda leaf: np.broadcast_to(leaf, (len(points), *leaf.shape[1:])), loss
            )
            values, gradients = jax.device_get(_values_and_gradients(each, points))
        return Evaluation(values, gradients, np.abs(gradients))

    searched = _for_function(general.Function(evaluate, np.dtype(float), 1), count)

    def minimise(space: SearchSpace) -> Best:
        if isinstance(loss, Averageable):
            if (points := loss.minimiser(space)) is not None:
                return _offered(loss, points, count, space)
            if problem := loss.smooth_problem():
                points = search.accelerated(
                    problem.oracle, space, space.project(problem.start), 1e-15
                ).points
                # It is well conditioned and in units of 1, so a slope that is left is rounding.
                gaps = descent(space, points, problem.oracle(points)[1], 1e-6) + 1e-11
                if np.isfinite(gaps).all():
                    return Best(points, np.zeros(count, bool), problem.scale * gaps)
        return searched.minimise(space)

    return Objective(searched.values, minimise)


_values_and_gradients = retrace.auxiliary_jit(jax.vmap(value_and_gradient))


def _for_rows(env: Dataset, shares: np.ndarray, pause: Callable[[], None]) -> Objective:
    """For a data set whose rows have the weights `shares`, (B, rows)."""
    used = np.flatnonzero(shares.any(axis=0))
    loss, design, targets = env.score_loss, env.design(), np.asarray(env.targets, float)
    if len(used) < len(targets):
        design, targets, shares = design[used], targets[used], shares[:, used]
    problem = SoftmaxFit if isinstance(loss, Softmax) else Fit
    together = max(
        1, 2**16 // (max(design.shape) * loss.score_count)
    )  # as many seeds as keep the work in cache

    def groups(array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, range(together, len(array), together))

    def values(points: np.ndarray) -> np.ndarray:
        pairs = zip(
            groups(np.broadcast_to(shares, (len(points), len(targets)))),
            groups(points),
            strict=True,
        )
        return np.concatenate(
            [problem(design, targets, loss, weights, pause).values(part) for weights, part in pairs]
        )

    def fit(weights: np.ndarray, space: SearchSpace) -> Best:
        if (points := loss.minimiser(design, targets, weights, space)) is not None:
            return _offered(loss, points, len(weights), space)
        return problem(design, targets, loss, weights, pause).minimise(space)

    def minimise(space: SearchSpace) -> Best:
        return jax.tree.map(
            lambda *leaves: np.concatenate(leaves), *(fit(each, space) for each in groups(shares))
        )

    return Objective(values, minimise)
