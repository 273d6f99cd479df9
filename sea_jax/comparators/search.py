"""Minimising a batch of B smooth convex functions over a space, in float64 on the host.

`newton` is a projected Newton or BFGS method, and `accelerated` is a first-order method for when a
matrix would be too large. `fitting.py`, `general.py` and `best.py` call them, and certify what they
find. All B searches go in step, and one that has finished stays where it is.

The module also holds `Best`, which is what every search for a fixed comparator returns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax._compat.migrations import migrates
from sea_jax.comparators.quadratic import model_step
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.base import Oracle

LARGEST_DENSE = 400  # the dimension up to which a search keeps a matrix
TINY = 1e-300  # added to a divisor that may be 0

# A search with no Hessian takes it that there is no minimiser once it is this far out.
FARTHEST = 1e16
_FARTHEST_WITH_HESSIAN = 1e100

# For `newton`.
ARMIJO_SHARE = 1e-4  # a step must gain this share of what the gradient promises
BACKTRACKING = 4  # the factor by which a step shrinks when rejected, and grows back when accepted
_VALUE_ROUNDING = 1e-14  # as a share of the value
_LONGEST_STEP = 100  # times 1 plus the point's norm

# For `accelerated`.
_STEP_SIZE_GROWTH = 1.05
_MOST_IDLE_STEPS = 10  # a search ends after so many steps in a row that promise too little


class Prefixes(NamedTuple):
    """The best point up to each of C checkpoints, and its lead there over the last one.

    The lead is how far its total loss up to that checkpoint is below the last best point's.
    """

    points: np.ndarray  # (B, C, d)
    lead: np.ndarray  # (B, C)
    expected_lead: np.ndarray | None  # (B, C), in the expected losses, if those are recorded


@migrates(added={"gap": np.nan})
class Best(NamedTuple):
    """The comparators of B seeds.

    Attributes:
        points: Of shape (B, d).
        limited: Of shape (B,): whether no minimiser exists. After `best.best_of`, such a seed's
            point is the best within the fallback radius.
        gap: Of shape (B,): a bound on how far the point's loss is above the least. It is NaN if it
            was not saved.
        prefixes: The best points up to each checkpoint, for `comparator="prefix"`.
    """

    points: np.ndarray
    limited: np.ndarray
    gap: np.ndarray
    prefixes: Prefixes | None = None


class Found(NamedTuple):
    """Where a search ended."""

    points: np.ndarray  # (B, d)
    pending: np.ndarray  # (B, d), the step that the search would have tried next


def where_rows(mask: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Return `np.where(mask, new, old)` for a mask of shape (B,) along the first axis."""
    trailing_axes = (1,) * (new.ndim - 1)
    return np.where(mask.reshape(-1, *trailing_axes), new, old)


def newton(
    oracle: Oracle,
    hessian: Callable[[np.ndarray], np.ndarray] | None,
    space: SearchSpace,
    points: np.ndarray,
    gap: float | np.ndarray,
    steps: int = 300,
) -> Found:
    """Minimise by projected Newton steps with Armijo backtracking, or by BFGS with no Hessian.

    Each step goes towards the minimiser, within the space, of a quadratic model of the function.

    Args:
        oracle: Gives the values and gradients.
        hessian: From points (B, d) to Hessians (B, d, d), or None.
        space: Where the points must stay.
        points: Feasible points to start from, of shape (B, d).
        gap: A search ends when its step promises to gain no more than this. It is a number or has
            shape (B,).
        steps: The most steps to try, rejected ones included.
    """
    identity = np.eye(space.dim)
    farthest = FARTHEST if hessian is None else _FARTHEST_WITH_HESSIAN
    values, gradients = oracle(points)
    model = np.linalg.norm(gradients, axis=1)[:, None, None] * identity  # where BFGS starts
    active = np.isfinite(values + gradients.sum(axis=1))
    step = np.zeros_like(points)
    step_share = np.ones(len(points))  # how much of the step backtracking lets it take
    any_moved = True

    # The last iteration only finds the step that is pending.
    for iteration in range(steps + 1):
        if hessian is not None and any_moved:
            model = hessian(points)
        # A search that has ended gets a harmless model, since its own may not be finite.
        safe_model = where_rows(active, model, identity)
        safe_gradients = where_rows(active, gradients, 0 * points)
        step = where_rows(active, model_step(space, safe_model, safe_gradients, points), step)

        promised_gain = -np.sum(gradients * step, axis=1)
        is_in_range = np.abs(points).max(axis=1) < farthest
        active = active & (step_share * promised_gain > gap) & is_in_range
        if not active.any() or iteration == steps:
            break

        share = step_share * allowed_share(points, step)
        move = where_rows(active, share[:, None] * step, 0 * points)
        new_points = points + move
        new_values, new_gradients = oracle(new_points)

        armijo_values = values + ARMIJO_SHARE * np.sum(gradients * move, axis=1)
        accepted = active & (new_values <= armijo_values)
        if hessian is None:
            model = _bfgs_update(model, move, new_gradients - gradients)
        else:
            # A step may still matter when its gain is too small for the values to show.
            largest_change = np.maximum(new_values - values, promised_gain)
            accepted |= active & (largest_change <= _VALUE_ROUNDING * np.abs(values))

        any_moved = bool(accepted.any())
        points = where_rows(accepted, new_points, points)
        values = where_rows(accepted, new_values, values)
        gradients = where_rows(accepted, new_gradients, gradients)
        longer_share = np.minimum(1, BACKTRACKING * step_share)
        step_share = np.where(accepted, longer_share, step_share / BACKTRACKING)
    return Found(points=points, pending=step)


def allowed_share(points: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return how much of each step may be taken. A model with no curvature proposes a huge one."""
    longest = _LONGEST_STEP * (1 + np.linalg.norm(points, axis=1))
    return np.minimum(1, longest / (np.linalg.norm(step, axis=1) + TINY))


def _bfgs_update(model: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Apply the BFGS update with Powell's damping, which lets steps grow where the loss is flat.

    Args:
        model: The approximate Hessians, of shape (B, d, d). One stays as it is if its update is
            not finite, as after a move of 0.
        move: The steps that were tried, of shape (B, d).
        change: The changes in the gradients over those steps, of shape (B, d).
    """
    predicted_change = np.einsum("bij,bj->bi", model, move)
    predicted_curvature = np.sum(predicted_change * move, axis=1)
    seen_curvature = np.sum(change * move, axis=1)

    # Mix in the predicted change, so that the curvature along the move falls to a tenth at least.
    is_flat = seen_curvature < 0.1 * predicted_curvature
    damped_trust = 0.9 * predicted_curvature / (predicted_curvature - seen_curvature)
    trust = np.where(is_flat, damped_trust, 1)[:, None]
    change = trust * change + (1 - trust) * predicted_change
    curvature = np.sum(change * move, axis=1)

    added = _outer_squares(change) / curvature[:, None, None]
    removed = _outer_squares(predicted_change) / predicted_curvature[:, None, None]
    updated = model + added - removed
    return where_rows(np.isfinite(updated).all(axis=(1, 2)), updated, model)


def _outer_squares(vectors: np.ndarray) -> np.ndarray:
    """Return `v v^T` for each row v, in shape (B, d, d)."""
    return vectors[:, :, None] * vectors[:, None, :]


def accelerated(
    oracle: Oracle,
    space: SearchSpace,
    points: np.ndarray,
    gap: float | np.ndarray,
    steps: int = 2000,
) -> Found:
    """Minimise by accelerated projected gradient with backtracking, which needs no matrix.

    The momentum is dropped whenever a step fails to lower the value.

    Args:
        oracle: Gives the values and gradients.
        space: Where the answers must lie. The momentum may lead the oracle outside it.
        points: Feasible points to start from, of shape (B, d).
        gap: A search ends when several steps in a row promise to gain no more than this. It is a
            number or has shape (B,).
        steps: The most steps to try, rejected ones included.
    """
    values, gradients = oracle(points)
    step_size = 1 / (np.linalg.norm(gradients, axis=1) + TINY)
    # `points` and `values` are the best so far. The gradients are those at the lookahead points.
    lookahead = points
    lookahead_values = values
    momentum_steps = np.zeros(len(points))
    idle_steps = np.zeros(len(points))

    for _ in range(steps):
        trial = space.project(lookahead - step_size[:, None] * gradients)
        move = trial - lookahead
        trial_values, _ = oracle(trial)

        # The step size is small enough if the value is below the quadratic model that it implies.
        model_slopes = gradients + move / (2 * step_size[:, None])
        model_change = np.sum(move * model_slopes, axis=1)
        is_below_model = trial_values <= lookahead_values + model_change + gap / 4

        active = idle_steps < _MOST_IDLE_STEPS
        accepted = is_below_model & (trial_values <= values) & active
        new_idle_steps = np.where(-model_change <= gap, idle_steps + 1, 0)
        idle_steps = np.where(active, new_idle_steps, idle_steps)

        momentum_steps = np.where(accepted, momentum_steps + 1, 0)
        momentum = (momentum_steps - 1) / (momentum_steps + 2)
        lookahead = where_rows(accepted, trial + momentum[:, None] * (trial - points), points)
        points = where_rows(accepted, trial, points)
        values = where_rows(accepted, trial_values, values)
        step_size = np.where(is_below_model, _STEP_SIZE_GROWTH * step_size, step_size / 2)

        has_ended = (idle_steps >= _MOST_IDLE_STEPS) | ~np.isfinite(values)
        if np.all(has_ended):
            break
        lookahead_values, gradients = oracle(lookahead)
    return Found(points=points, pending=move)
