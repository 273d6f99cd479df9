"""Minimising any convex losses, however badly scaled or kinked, from their values and gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.cuts import Cuts, Evaluation
from sea_jax.comparators.search import FARTHEST, Best, where_rows
from sea_jax.geometry.space import SearchSpace

GOAL = 1e-6  # a certificate within this share of the loss ends the search
_FIRST_STRIDES = (
    1e-7,
    1e-3,
    0.1,
    0.1,
)  # for each attempt, the share of the loss that its first step aims to gain
_DILATION = 3


class Function(NamedTuple):
    """A mean over `rounds` of losses that are computed in `dtype`."""

    evaluate: Callable[[np.ndarray], Evaluation]
    dtype: np.dtype
    rounds: int


def minimise(function: Function, space: SearchSpace, start: np.ndarray) -> Best:
    eps, is_dense = float(np.finfo(function.dtype).eps), space.dim <= search.LARGEST_DENSE
    noise = max(
        eps * float(np.clip(4 / function.rounds**0.5, 1 / 30, 1)), 1e-11
    )  # rounding errors partly cancel
    cuts = Cuts(
        function.evaluate, function.dtype, noise, start, 6 * space.dim + 30 if is_dense else 1
    )
    sound = np.isfinite(cuts.best.values + cuts.best.gradients.sum(axis=1))

    last = cuts.points

    def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal last
        moved, last = sound & np.any(points != last, axis=1), points
        return (cuts.evaluate(points, moved) if moved.any() else cuts.best)[:2]

    # These steps are much the quickest on a smooth loss in even units.
    least = max(eps / 1e4, 1e-15) * (
        np.abs(cuts.best.values) + np.linalg.norm(cuts.best.gradients, axis=1)
    )
    if is_dense:
        search.newton(oracle, None, space, cuts.points, least, 40 + 3 * space.dim)
    else:
        found = search.accelerated(
            lambda x: function.evaluate(x)[:2], space, start, 100 * least, steps=300
        )
        cuts.evaluate(found.points, sound)
    cuts.certify(space, sound)
    limited = _falls_for_ever(cuts, space, sound)

    unsettled = sound & ~limited & is_dense
    for attempt, stride in enumerate(_FIRST_STRIDES):
        if not (unsettled := unsettled & ~_is_certified(cuts)).any():
            break
        before = cuts.best.values
        _dilate(cuts, space, unsettled, stride)
        limited |= _falls_for_ever(cuts, space, unsettled)
        unsettled &= ~limited & ((before - cuts.best.values > GOAL * cuts.scale()) | (attempt == 0))
    return Best(cuts.points, limited, cuts.gaps)


def _is_certified(cuts: Cuts) -> np.ndarray:
    return cuts.gaps <= GOAL * cuts.scale() + 2 * cuts.rounding()


def _falls_for_ever(cuts: Cuts, space: SearchSpace, which: np.ndarray) -> np.ndarray:
    """Whether the loss keeps falling as the distance from the centre doubles, or dwindles with no end."""
    limited, center = np.zeros_like(which), space.center()
    if space.bounded:
        return limited
    falling = which & (
        ~_is_certified(cuts) | (np.abs(cuts.best.values) < GOAL * np.abs(cuts.first_values))
    )
    for _ in range(24):
        limited |= falling & (np.abs(cuts.points).max(axis=1) > FARTHEST / 100)
        if not (falling := falling & ~limited).any():
            break
        here = cuts.best.values
        there = cuts.evaluate(space.project(2 * cuts.points - center), falling).values
        falling &= there < here - 1e-5 * np.abs(here)
        # A hinge ends at 0 in one step. An exponential tail passes through tiny values on its way to underflow.
        limited |= falling & (there > 0) & (there < 1e-14 * cuts.first_values)
    return limited | falling


def _separating(
    cuts: Cuts, space: SearchSpace, points: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """For any points, directions in which no better point of the domain lies. NaN where the loss is not finite."""
    nearest = space.project(points := where_rows(active, points, cuts.points))
    distances = np.linalg.norm(points - nearest, axis=1, keepdims=True)
    normals = np.where(
        distances > 1e-14 * np.abs(points).max(axis=1, keepdims=True),
        (points - nearest) / distances,
        0,
    )
    values, gradients, _ = cuts.evaluate(nearest, active, normals)
    inward = np.maximum(-np.sum(gradients * normals, axis=1, keepdims=True), 0)
    return gradients + 2 * inward * normals + 0 * values[:, None]


def _dilate(cuts: Cuts, space: SearchSpace, active: np.ndarray, stride: float) -> None:
    """Shor's r-algorithm: walk downhill until the slope turns, and shrink the steps along the gradient's change.

    It needs no smoothness and learns any scaling. Its points surround the minimiser, as a certificate needs.
    """
    dim, sizes, points = space.dim, cuts.best.sizes, cuts.points
    units = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True) + 1e-300)
    root = np.eye(dim) / units[:, None]
    length, streak = cuts.scale() * stride, np.zeros(len(points))
    gradients, calm, given = cuts.best.gradients, np.zeros(len(points)), active
    for turn in range(1, 500 + 300 * dim):
        scaled = np.einsum("bij,bi->bj", root, gradients)
        rate = np.linalg.norm(scaled, axis=1)
        move = -(length / rate)[:, None] * np.einsum("bij,bj->bi", root, scaled)
        calm = np.where(length * rate < 1e-2 * cuts.rounding(), calm + 1, 0)
        active = (
            active
            & (calm < 10)
            & np.isfinite(move).all(axis=1)
            & (np.abs(cuts.points).max(axis=1) < FARTHEST)
        )
        if not active.any():
            break
        new = _separating(cuts, space, points + move, active)
        slope = np.sum(new * move, axis=1)
        sound, turned = active & np.isfinite(slope), active & (slope >= 0) & np.isfinite(slope)
        change = np.einsum("bij,bi->bj", root[turned], (new - gradients)[turned])
        change /= np.linalg.norm(change, axis=1, keepdims=True)
        root[turned] -= (
            (1 - 1 / _DILATION)
            * np.einsum("bij,bj->bi", root[turned], change)[:, :, None]
            * change[:, None]
        )
        points, gradients = (
            where_rows(sound, points + move, points),
            where_rows(turned, new, gradients),
        )
        growth = np.where(turned, np.where(streak == 0, 0.95, 1), np.where(streak < 2, 1.2, 2))
        length, streak = length * np.where(sound, growth, 0.25), np.where(turned, 0, streak + 1)
        if turn in (2, 4, 8) or turn % (2 * dim + 6) == 0:
            cuts.certify(space, active)
            active &= ~_is_certified(cuts)
    cuts.certify(space, given & ~_is_certified(cuts))
