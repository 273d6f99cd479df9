"""Minimising a batch of convex functions over a domain, in float64 on the host."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax._compat.migrations import migrates
from sea_jax.comparators.quadratic import model_step
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.base import Oracle

LARGEST_DENSE = 400  # the dimension up to which a search keeps a matrix
FARTHEST = (
    1e16  # a search with no Hessian takes it that there is no minimiser once it is this far out
)


class Prefixes(NamedTuple):
    """The best point up to each checkpoint, and by how much its total loss is then below the last one's."""

    points: np.ndarray  # (B, C, d)
    lead: np.ndarray  # (B, C)
    expected_lead: np.ndarray | None


@migrates(added={"gap": np.nan})
class Best(NamedTuple):
    points: np.ndarray  # (B, d)
    limited: (
        np.ndarray
    )  # (B,), no minimiser exists, so the point is the best within the fallback radius
    gap: (
        np.ndarray
    )  # (B,), a bound on how far the point's loss is above the least; NaN if it was not saved
    prefixes: Prefixes | None = None


class Found(NamedTuple):
    points: np.ndarray  # (B, d)
    pending: np.ndarray  # (B, d), the step that the search would have tried next


def where_rows(mask: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(mask.reshape(-1, *[1] * (new.ndim - 1)), new, old)


def newton(
    oracle: Oracle,
    hessian: Callable[[np.ndarray], np.ndarray] | None,
    space: SearchSpace,
    points: np.ndarray,
    gap: float | np.ndarray,
    steps: int = 300,
) -> Found:
    """Projected Newton steps with backtracking, until a step promises less than `gap`. BFGS if no Hessian."""
    values, gradients = oracle(points)
    model = np.linalg.norm(gradients, axis=1)[:, None, None] * np.eye(space.dim)
    length, active, accepted = (
        np.ones(len(points)),
        np.isfinite(values + gradients.sum(axis=1)),
        True,
    )
    step, farthest = np.zeros_like(points), 1e100 if hessian else FARTHEST
    for left in range(steps, -1, -1):
        if hessian and np.any(accepted):
            model = hessian(points)
        proposed = model_step(
            space,
            where_rows(active, model, np.eye(space.dim)),
            where_rows(active, gradients, 0 * points),
            points,
        )
        step = where_rows(active, proposed, step)
        promised = -np.sum(gradients * step, axis=1)
        # A model with no curvature proposes a huge step, so go at most a hundred times as far out.
        reach = np.minimum(
            1, 100 * (1 + np.linalg.norm(points, axis=1)) / (np.linalg.norm(step, axis=1) + 1e-300)
        )
        active = active & (length * promised > gap) & (np.abs(points).max(axis=1) < farthest)
        if not active.any() or not left:
            break
        move = where_rows(active, (length * reach)[:, None] * step, 0 * points)
        new_values, new_gradients = oracle(points + move)
        accepted = active & (new_values <= values + 1e-4 * np.sum(gradients * move, axis=1))
        if hessian:  # a step may still matter when its gain is too small for the values to show
            accepted |= active & (
                np.maximum(new_values - values, promised) <= 1e-14 * np.abs(values)
            )
        else:
            model = _bfgs(model, move, new_gradients - gradients)
        points, values = (
            where_rows(accepted, points + move, points),
            where_rows(accepted, new_values, values),
        )
        gradients = where_rows(accepted, new_gradients, gradients)
        length = np.where(accepted, np.minimum(1, 4 * length), length / 4)
    return Found(points, step)


def _bfgs(model: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update with Powell's damping, which lets the steps grow where the function is flat."""
    guess = np.einsum("bij,bj->bi", model, move)
    assumed, seen = np.sum(guess * move, axis=1), np.sum(change * move, axis=1)
    trust = np.where(seen < 0.1 * assumed, 0.9 * assumed / (assumed - seen), 1)[:, None]
    change = trust * change + (1 - trust) * guess
    gained = change[:, :, None] * change[:, None, :] / np.sum(change * move, axis=1)[:, None, None]
    updated = model + gained - guess[:, :, None] * guess[:, None, :] / assumed[:, None, None]
    return where_rows(np.isfinite(updated).all(axis=(1, 2)), updated, model)


def accelerated(
    oracle: Oracle,
    space: SearchSpace,
    points: np.ndarray,
    gap: float | np.ndarray,
    steps: int = 2000,
) -> Found:
    """Accelerated projected gradient with backtracking and restarts. It needs no matrix."""
    values, gradients = oracle(points)
    rate = 1 / (np.linalg.norm(gradients, axis=1) + 1e-300)
    best, ahead, ahead_values = points, points, values
    streak, calm = np.zeros(len(points)), np.zeros(len(points))
    for _ in range(steps):
        trial = space.project(ahead - rate[:, None] * gradients)
        move, new_values = trial - ahead, oracle(trial)[0]
        allowed = np.sum(move * (gradients + move / (2 * rate[:, None])), axis=1)
        fits = new_values <= ahead_values + allowed + gap / 4
        better = fits & (new_values <= values) & (calm < 10)
        calm = np.where(calm < 10, np.where(-allowed <= gap, calm + 1, 0), calm)
        streak = np.where(better, streak + 1, 0)
        ahead = where_rows(
            better, trial + ((streak - 1) / (streak + 2))[:, None] * (trial - best), best
        )
        best, values = where_rows(better, trial, best), where_rows(better, new_values, values)
        rate = np.where(fits, 1.05 * rate, rate / 2)
        if np.all((calm >= 10) | ~np.isfinite(values)):
            break
        ahead_values, gradients = oracle(ahead)
    return Found(best, move)
