"""Minimising any convex losses, however badly scaled or kinked, from their values and gradients.

`best.py` calls `minimise` when it knows nothing more about the losses. That takes three steps:

1. Searches that suit a smooth loss: Newton's method (`smooth.py`) if Hessians are at hand, and for
   the seeds that are left BFGS, or in many dimensions accelerated projected gradient.
2. A test, by doubling the distance from the centre, of whether the loss falls for ever.
3. If the point is not yet certified, and d is small enough for a matrix, Shor's r-algorithm.

The evaluations go through a `Cuts`, which keeps the best point and certifies it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax.comparators import search, smooth
from sea_jax.comparators.cuts import Cuts, Evaluation
from sea_jax.comparators.search import FARTHEST, TINY, Best, where_rows
from sea_jax.geometry.space import SearchSpace

GOAL = 1e-6  # a certificate within this share of the loss ends the search

_MOST_DOUBLINGS = 24

# For each attempt of the r-algorithm, the share of the loss that its first step aims to gain.
_FIRST_STEP_GAINS = (1e-7, 1e-3, 0.1, 0.1)
_DILATION = 3  # each dilation shrinks the steps along one direction by this factor
_MOST_IDLE_STEPS = 10  # an attempt ends after so many steps in a row that promise only rounding


class Function(NamedTuple):
    """For each of B seeds, a mean over `rounds` of losses that are computed in `dtype`."""

    evaluate: Callable[[np.ndarray], Evaluation]  # at points of shape (B, d)
    dtype: np.dtype
    rounds: int
    hessian: Callable[[np.ndarray], np.ndarray] | None = None  # it gives shape (B, d, d)


def minimise(function: Function, space: SearchSpace, start: np.ndarray) -> Best:
    """Return each seed's best point in `space`, from feasible points `start` of shape (B, d).

    The gaps are in the mean loss, and are infinite where no certificate was found.
    """
    is_dense = space.dim <= search.LARGEST_DENSE
    capacity = 6 * space.dim + 30 if is_dense else 1
    cuts = Cuts(function.evaluate, function.dtype, _noise(function), start, capacity)
    is_finite = cuts.best.is_finite()
    tolerances = _smooth_tolerances(function, cuts.best)

    is_open = is_finite
    if function.hessian is not None:
        smooth.minimise(cuts, function.hessian, space, is_finite)
        is_open = is_finite & ~_is_certified(cuts)

    # These searches are much the quickest on a smooth loss in even units.
    if is_open.any() and is_dense:
        _search_by_bfgs(cuts, space, is_open, np.where(is_open, tolerances, np.inf))
    elif is_open.any():
        found = search.accelerated(
            lambda points: function.evaluate(points)[:2], space, start, 100 * tolerances, steps=300
        )
        cuts.evaluate(found.points, is_open)
    cuts.certify(space, is_open)

    limited = _falls_for_ever(cuts, space, is_finite)
    if is_dense:
        limited |= _search_until_certified(cuts, space, is_finite & ~limited)
    return Best(points=cuts.points, limited=limited, gap=cuts.gaps)


def _noise(function: Function) -> float:
    """Return the rounding error of the mean, as a share of the size of its terms."""
    eps = float(np.finfo(function.dtype).eps)
    # The errors of the rounds partly cancel.
    uncancelled_share = float(np.clip(4 / function.rounds**0.5, 1 / 30, 1))
    return max(eps * uncancelled_share, 1e-11)


def _smooth_tolerances(function: Function, at_start: Evaluation) -> np.ndarray:
    """Return the least gain that is worth a step of the first search, for each seed."""
    eps = float(np.finfo(function.dtype).eps)
    sizes = np.abs(at_start.values) + np.linalg.norm(at_start.gradients, axis=1)
    return max(eps / 1e4, 1e-15) * sizes


def _is_certified(cuts: Cuts) -> np.ndarray:
    return cuts.gaps <= GOAL * cuts.scale() + 2 * cuts.rounding()


def _search_by_bfgs(
    cuts: Cuts, space: SearchSpace, active: np.ndarray, tolerances: np.ndarray
) -> None:
    """Run BFGS from the best points, and leave its evaluations in `cuts`."""
    last_points = cuts.points

    def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal last_points
        has_moved = active & np.any(points != last_points, axis=1)
        last_points = points
        # An evaluation may cost a pass over the stream, so none is made if no point has moved.
        evaluation = cuts.evaluate(points, has_moved) if has_moved.any() else cuts.best
        return evaluation.values, evaluation.gradients

    search.newton(oracle, None, space, cuts.points, tolerances, steps=40 + 3 * space.dim)


def _falls_for_ever(cuts: Cuts, space: SearchSpace, active: np.ndarray) -> np.ndarray:
    """Return which of the `active` seeds seem to have no minimiser.

    Their loss keeps falling as the distance from the centre doubles, or dwindles with no end.
    """
    limited = np.zeros_like(active)
    center = space.center()
    if space.bounded:
        return limited

    # A loss that has dwindled to nearly 0 can be certified, and still have no minimiser.
    has_dwindled = np.abs(cuts.best.values) < GOAL * np.abs(cuts.first_values)
    is_falling = active & (~_is_certified(cuts) | has_dwindled)
    for _ in range(_MOST_DOUBLINGS):
        is_far_out = np.abs(cuts.points).max(axis=1) > FARTHEST / 100
        limited |= is_falling & is_far_out
        is_falling = is_falling & ~limited
        if not is_falling.any():
            break

        values = cuts.best.values
        doubled_points = space.project(2 * cuts.points - center)
        doubled_values = cuts.evaluate(doubled_points, is_falling).values
        is_falling &= doubled_values < values - 1e-5 * np.abs(values)

        # A hinge ends at 0 in one step. An exponential tail passes through tiny values on its way
        # to underflow.
        is_tiny = (doubled_values > 0) & (doubled_values < 1e-14 * cuts.first_values)
        limited |= is_falling & is_tiny
    return limited | is_falling


def _search_until_certified(cuts: Cuts, space: SearchSpace, active: np.ndarray) -> np.ndarray:
    """Restart the r-algorithm for the `active` seeds, while they are uncertified and still gain.

    Returns:
        Which of them turned out to have no minimiser.
    """
    limited = np.zeros_like(active)
    for attempt, first_gain in enumerate(_FIRST_STEP_GAINS):
        active = active & ~_is_certified(cuts)
        if not active.any():
            break
        values_before = cuts.best.values
        _r_algorithm(cuts, space, active, first_gain)
        limited |= _falls_for_ever(cuts, space, active)
        active &= ~limited
        if attempt > 0:
            active &= values_before - cuts.best.values > GOAL * cuts.scale()
    return limited


def _r_algorithm(cuts: Cuts, space: SearchSpace, seeds: np.ndarray, first_gain: float) -> None:
    """Run Shor's r-algorithm from the best points, and leave its evaluations in `cuts`.

    It is a subgradient method with space dilation. It walks downhill along a line until the slope
    changes sign, and then shrinks all later steps along the change in the gradient. It needs no
    smoothness and learns any scaling. Its points surround the minimiser, as a certificate needs.

    Args:
        cuts: The functions and their best points.
        space: Where the minimiser may lie. The walk itself may leave it.
        seeds: Which seeds to search for, of shape (B,).
        first_gain: The share of the loss that the first step aims to gain.
    """
    dim = space.dim
    points = cuts.points
    gradients = cuts.best.gradients
    transform = _first_transform(cuts.best.sizes)
    step_length = cuts.scale() * first_gain  # in the dilated space
    steps_on_line = np.zeros(len(points))
    idle_steps = np.zeros(len(points))
    active = seeds

    for iteration in range(1, 500 + 300 * dim):
        dilated_gradients = np.einsum("bij,bi->bj", transform, gradients)
        dilated_norms = np.linalg.norm(dilated_gradients, axis=1)
        uphill = np.einsum("bij,bj->bi", transform, dilated_gradients)
        move = -(step_length / dilated_norms)[:, None] * uphill

        is_idle = step_length * dilated_norms < 1e-2 * cuts.rounding()
        idle_steps = np.where(is_idle, idle_steps + 1, 0)
        is_in_range = np.abs(cuts.points).max(axis=1) < FARTHEST
        can_move = np.isfinite(move).all(axis=1) & is_in_range
        active = active & (idle_steps < _MOST_IDLE_STEPS) & can_move
        if not active.any():
            break

        new_points = points + move
        new_gradients = _separating_directions(cuts, space, new_points, active)
        slopes = np.sum(new_gradients * move, axis=1)
        has_moved = active & np.isfinite(slopes)
        ends_line = has_moved & (slopes >= 0)

        _dilate(transform, new_gradients - gradients, ends_line)
        points = where_rows(has_moved, new_points, points)
        gradients = where_rows(ends_line, new_gradients, gradients)
        step_length = step_length * _step_growth(has_moved, ends_line, steps_on_line)
        steps_on_line = np.where(ends_line, 0, steps_on_line + 1)

        if iteration in (2, 4, 8) or iteration % (2 * dim + 6) == 0:
            cuts.certify(space, active)
            active &= ~_is_certified(cuts)
    cuts.certify(space, seeds & ~_is_certified(cuts))


def _first_transform(sizes: np.ndarray) -> np.ndarray:
    """Return diagonal matrices (B, d, d) that even out the gradient's sizes, of shape (B, d)."""
    largest_sizes = sizes.max(axis=1, keepdims=True) + TINY
    units = np.where(sizes > 0, sizes, largest_sizes)
    return np.eye(sizes.shape[1]) / units[:, None]


def _dilate(transform: np.ndarray, gradient_changes: np.ndarray, seeds: np.ndarray) -> None:
    """Shrink the chosen seeds' transforms along the change in the gradient, in place."""
    directions = np.einsum("bij,bi->bj", transform[seeds], gradient_changes[seeds])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    images = np.einsum("bij,bj->bi", transform[seeds], directions)
    transform[seeds] -= (1 - 1 / _DILATION) * images[:, :, None] * directions[:, None]


def _step_growth(
    has_moved: np.ndarray, ends_line: np.ndarray, steps_on_line: np.ndarray
) -> np.ndarray:
    """Return the factor for the next step's length.

    It shrinks a little if a line took one step, grows while a line goes on, and shrinks fast where
    the loss was not finite.
    """
    at_end_of_line = np.where(steps_on_line == 0, 0.95, 1)
    along_line = np.where(steps_on_line < 2, 1.2, 2)
    growth = np.where(ends_line, at_end_of_line, along_line)
    return np.where(has_moved, growth, 0.25)


def _separating_directions(
    cuts: Cuts, space: SearchSpace, points: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Return, for any points (B, d), directions in which no better point of the space lies.

    Within the space that is the gradient. Outside, it is the gradient at the nearest feasible
    point, reflected in the boundary if it points inwards. It is NaN where the loss is not finite.
    """
    points = where_rows(active, points, cuts.points)
    nearest = space.project(points)
    distances = np.linalg.norm(points - nearest, axis=1, keepdims=True)
    is_outside = distances > 1e-14 * np.abs(points).max(axis=1, keepdims=True)
    normals = np.where(is_outside, (points - nearest) / distances, 0)

    values, gradients, _ = cuts.evaluate(nearest, active, normals)
    inward_parts = np.maximum(-np.sum(gradients * normals, axis=1, keepdims=True), 0)
    nan_unless_finite = 0 * values[:, None]
    return gradients + 2 * inward_parts * normals + nan_unless_finite
