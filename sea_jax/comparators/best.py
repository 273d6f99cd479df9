"""The best fixed point of the environment's domain, for a batch of seeds.

`engine/schedule/replays.py` makes an `Objective` with `shared` or `drawn`, and passes it to
`best_of`. A loss is first asked for its own minimiser. If it has none to offer, the search depends
on what is known of the stream:

- for weights on the rows of a data set, `fitting.py` or `multiclass.py`;
- for a mean loss that offers a `smooth_problem`, accelerated projected gradient;
- for anything else, `general.py`, which needs only values and gradients.
"""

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
from sea_jax.comparators.rows import Rows
from sea_jax.comparators.search import Best, where_rows
from sea_jax.envs.base import Environment
from sea_jax.envs.dataset import Dataset
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses import Averageable, Loss, value_and_gradient
from sea_jax.losses.base import SmoothProblem
from sea_jax.losses.examples import Examples
from sea_jax.losses.softmax import Softmax

_CACHED_NUMBERS = 2**16  # a data set is fitted for as many seeds at once as keep the work in cache


class Objective(NamedTuple):
    """Each seed's mean loss over some rounds. One that all seeds share counts as one seed.

    Attributes:
        values: From points of shape (seeds, d) to mean losses of shape (seeds,).
        minimise: Finds the best points in a space, with gaps in the mean loss. Its `limited` says
            which seeds have no minimiser there.
    """

    values: Callable[[np.ndarray], np.ndarray]
    minimise: Callable[[SearchSpace], Best]


def given(points: np.ndarray) -> Best:
    """Return points (seeds, d) that were not searched for, and so have an infinite gap."""
    seeds = len(points)
    return Best(points=points, limited=np.zeros(seeds, bool), gap=np.full(seeds, np.inf))


@np.errstate(all="ignore")  # a NaN comparator shows in the status
def best_of(objective: Objective, rounds: int, space: SearchSpace) -> Best:
    """Minimise the objective in `space`, and give the gap in the total loss over `rounds`.

    A seed that has no minimiser gets its best point within the space's fallback radius.
    """
    best = objective.minimise(space)
    limited = best.limited
    if limited.any():
        cut_space = dataclasses.replace(space, radius=space.fallback_radius)
        within_radius = objective.minimise(cut_space)
        best = jax.tree.map(functools.partial(where_rows, limited), within_radius, best)
    has_nan = np.isnan(best.gap + best.points.sum(axis=1))
    total_gap = np.where(has_nan, np.inf, rounds * best.gap)
    return best._replace(limited=limited, gap=total_gap)


def shared(env: Environment, expected: bool, rounds: int) -> Objective | None:
    """Return the objective if it is the same for all seeds and needs no drawing, or else None.

    Args:
        env: The environment, whose `average` gives the mean loss if it can.
        expected: Whether to average the expected losses, and not the drawn ones.
        rounds: How many rounds to average, from the first.
    """
    average = env.average(rounds, expected)
    if average is None:
        return None
    if isinstance(average, Examples) and isinstance(env, Dataset):
        shares = np.asarray(average.weights)[None]
        return _for_rows(env, shares, pause=lambda: None)
    as_one_seed = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], average)
    return _for_average(as_one_seed)


def drawn(
    env: Environment,
    like: tallies.Tally,
    replay: Callable[[np.ndarray | None, int], tallies.Tally],
    pause: Callable[[], None],
    rounds: int,
) -> Objective:
    """Return the objective of each seed's own stream.

    Args:
        env: The environment.
        like: The shapes of the seeds' tally.
        replay: Goes through so many rounds, with a point for each seed if the tally needs one, and
            returns the tally.
        pause: Is called often, and may raise to stop the work.
        rounds: How many rounds to average, from the first.
    """
    if isinstance(like, tallies.ValueAndGradient):
        # Every evaluation costs a pass over the stream.
        def evaluate(points: np.ndarray) -> Evaluation:
            means = tallies.mean(replay(points, rounds), rounds)
            return Evaluation(values=means.value, gradients=means.gradient, sizes=means.size)

        summed_values = like.value.value
        function = general.Function(evaluate, dtype=np.dtype(summed_values.dtype), rounds=rounds)
        return for_function(function, seeds=summed_values.shape[0])

    tally = replay(None, rounds)
    if isinstance(tally, tallies.Coefficients):
        return _for_average(tallies.mean(tally.sums, rounds))
    assert isinstance(env, Dataset) and isinstance(tally, tallies.Counts)
    return _for_rows(env, tally.shares(rounds), pause)


def _checked_offer(loss: object, points: np.ndarray, seeds: int, space: SearchSpace) -> Best:
    """Accept the points from a loss's own `minimiser`, which may be the user's, with a gap of 0.

    Raises:
        ValueError: If they have the wrong shape, or lie outside the space. Such a point would
            inflate the regret.
    """
    points = np.asarray(points, float)
    name = f"{type(loss).__name__}.minimiser"
    if points.shape != (seeds, space.dim):
        raise ValueError(
            f"{name} must return shape (seeds, d) = {(seeds, space.dim)}, got {points.shape}"
        )

    # An infinity says that there is no minimiser, which can be so only in an unbounded space.
    limited = np.zeros(seeds, bool)
    if not space.bounded:
        limited = np.isinf(points).any(axis=1)

    checked = np.where(limited[:, None], space.center(), points)
    distances = np.abs(space.project(checked) - checked).max(axis=1)
    tolerances = 1e-3 * np.linalg.norm(checked, axis=1) + 1e-9
    if np.isinf(checked).any() or np.any(distances > tolerances):
        raise ValueError(
            f"{name} returned a point outside {space}: return None unless space.unconstrained"
        )
    return Best(points=points, limited=limited, gap=np.zeros(seeds))


def for_function(function: general.Function, seeds: int) -> Objective:
    """Return the objective for losses that are known only by their values and gradients."""

    def values(points: np.ndarray) -> np.ndarray:
        return function.evaluate(points).values

    def minimise(space: SearchSpace) -> Best:
        start = np.tile(space.center(), (seeds, 1))
        return general.minimise(function, space, start)

    return Objective(values, minimise)


_values_and_gradients = retrace.auxiliary_jit(jax.vmap(value_and_gradient))


def _for_average(loss: Loss) -> Objective:
    """Return the objective for a mean loss: a pytree whose leaves have a leading axis of seeds."""
    seeds = len(jax.tree.leaves(loss)[0])

    def evaluate(points: np.ndarray) -> Evaluation:
        # A loss that all seeds share may be evaluated at a point for each of them.
        def for_each_point(leaf: np.ndarray) -> np.ndarray:
            return np.broadcast_to(leaf, (len(points), *leaf.shape[1:]))

        with on_host():
            losses = jax.tree.map(for_each_point, loss)
            values, gradients = jax.device_get(_values_and_gradients(losses, points))
        return Evaluation(values=values, gradients=gradients, sizes=np.abs(gradients))

    function = general.Function(evaluate, dtype=np.dtype(float), rounds=1)
    by_general_search = for_function(function, seeds)

    def minimise(space: SearchSpace) -> Best:
        if not isinstance(loss, Averageable):
            return by_general_search.minimise(space)
        points = loss.minimiser(space)
        if points is not None:
            return _checked_offer(loss, points, seeds, space)
        problem = loss.smooth_problem()
        if problem:
            best = _solve_smooth(problem, seeds, space)
            if best is not None:
                return best
        return by_general_search.minimise(space)

    return Objective(by_general_search.values, minimise)


def _solve_smooth(problem: SmoothProblem, seeds: int, space: SearchSpace) -> Best | None:
    """Minimise by accelerated projected gradient. Return None unless every seed is certified."""
    start = space.project(problem.start)
    points = search.accelerated(problem.oracle, space, start, gap=1e-15).points
    _, gradients = problem.oracle(points)
    # The problem is well conditioned and in units of 1, so a slope that is left is rounding.
    gaps = descent(space, points, gradients, noise=1e-6) + 1e-11
    if not np.isfinite(gaps).all():
        return None
    return Best(points=points, limited=np.zeros(seeds, bool), gap=problem.scale * gaps)


def _for_rows(env: Dataset, shares: np.ndarray, pause: Callable[[], None]) -> Objective:
    """Return the objective for a data set whose rows have the weights `shares`, (seeds, rows)."""
    loss = env.score_loss
    design = env.design()
    targets = np.asarray(env.targets, float)
    used_rows = np.flatnonzero(shares.any(axis=0))
    if len(used_rows) < len(targets):
        design = design[used_rows]
        targets = targets[used_rows]
        shares = shares[:, used_rows]

    rows = Rows(design)
    fit_class = SoftmaxFit if isinstance(loss, Softmax) else Fit
    numbers_per_seed = max(design.shape) * loss.score_count
    batch_size = max(1, _CACHED_NUMBERS // numbers_per_seed)

    def batches(by_seed: np.ndarray) -> list[np.ndarray]:
        return np.split(by_seed, range(batch_size, len(by_seed), batch_size))

    def values(points: np.ndarray) -> np.ndarray:
        all_weights = np.broadcast_to(shares, (len(points), len(targets)))
        parts = []
        for weights, batch_points in zip(batches(all_weights), batches(points), strict=True):
            fit = fit_class(rows, targets, loss, weights, pause)
            parts.append(fit.values(batch_points))
        return np.concatenate(parts)

    def minimise_batch(weights: np.ndarray, space: SearchSpace) -> Best:
        points = loss.minimiser(design, targets, weights, space)
        if points is not None:
            return _checked_offer(loss, points, len(weights), space)
        return fit_class(rows, targets, loss, weights, pause).minimise(space)

    def minimise(space: SearchSpace) -> Best:
        parts = [minimise_batch(weights, space) for weights in batches(shares)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    return Objective(values, minimise)
