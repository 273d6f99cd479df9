"""Minimising any convex losses, however badly scaled or kinked, from their values and gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.cuts import Cuts, Evaluation
from sea_jax.comparators.search import FARTHEST, Best, where_rows
from sea_jax.geometry.space import SearchSpace

GOAL = 1e-6  # a certificate within this share of the loss ends the search
_ATTEMPTS = 12
_INFLATION = 30.0  # of the steps, between attempts: BFGS soon shortens long ones, but is slow to lengthen any


class Function(NamedTuple):
    """A mean over `rounds` of losses that are computed in `dtype`."""

    evaluate: Callable[[np.ndarray], Evaluation]
    dtype: np.dtype
    rounds: int


def minimise(function: Function, space: SearchSpace, start: np.ndarray) -> Best:
    eps, is_dense = float(np.finfo(function.dtype).eps), space.dim <= search.LARGEST_DENSE
    noise = max(eps * float(np.clip(4 / function.rounds**0.5, 1 / 30, 1)), 1e-11)  # rounding errors partly cancel
    cuts = Cuts(function.evaluate, function.dtype, noise, start, 6 * space.dim + 30 if is_dense else 1)
    sound = np.isfinite(cuts.best.values + cuts.best.gradients.sum(axis=1))

    if not (space.unconstrained and is_dense):
        # Projected steps are much the quickest on a smooth loss.
        least = max(eps / 1e4, 1e-15) * (np.abs(cuts.best.values) + np.linalg.norm(cuts.best.gradients, axis=1))
        if is_dense:
            found = search.newton(
                lambda x: function.evaluate(x)[:2], None, space, start, least, steps=60 + 3 * space.dim
            )
        else:
            found = search.accelerated(lambda x: function.evaluate(x)[:2], space, start, 100 * least, steps=300)
        cuts.evaluate(found.points, sound)
    cuts.certify(space, sound, mixed=False)
    limited = np.zeros_like(sound) if is_dense else _falls_for_ever(function, space, cuts, sound)

    unsettled, idle = sound & is_dense & (cuts.gaps > GOAL * cuts.scale()), np.zeros(len(start), int)
    method = _QuasiNewton(cuts, space) if unsettled.any() else None
    for attempt in range(_ATTEMPTS):
        if method is None or not unsettled.any():
            break
        before = cuts.best.values
        going = method.descend(unsettled, max(eps / 1e4, 1e-15), 60 + space.dim * (8 if attempt == 0 else 40))
        limited |= _falls_for_ever(function, space, cuts, unsettled & np.isinf(cuts.gaps))
        method.surround(unsettled & ~limited & ~going)
        idle = np.where(before - cuts.best.values > GOAL * cuts.scale(), 0, idle + 1)
        unsettled &= ~limited & (cuts.gaps > GOAL * cuts.scale() + 2 * cuts.rounding())
        unsettled &= idle < np.where(cuts.gaps > 100 * GOAL * cuts.scale(), 3, 1)
        method.root *= _INFLATION
    return Best(cuts.points, limited, cuts.gaps)


def _falls_for_ever(function: Function, space: SearchSpace, cuts: Cuts, which: np.ndarray) -> np.ndarray:
    """Whether the loss is lower at twice the distance from the centre, and no higher at a thousand times it."""
    if space.bounded or not which.any():
        return np.zeros_like(which)
    out, here = cuts.points - space.center(), cuts.best.values
    escaped = which & (np.abs(out).max(axis=1) > FARTHEST / 100)
    twice = function.evaluate(space.project(cuts.points + out)).values
    falls = which & (twice < here - 1e-5 * np.abs(here))
    if (falls & ~escaped).any():
        falls &= function.evaluate(space.project(cuts.points + 1e3 * out)).values <= twice
    return falls | escaped


class _QuasiNewton:
    """BFGS with a weak Wolfe line search, which also converges at kinks (Lewis and Overton, 2013).

    Outside the domain, the function is its value at the nearest point plus a multiple of the distance.
    """

    def __init__(self, cuts: Cuts, space: SearchSpace) -> None:
        self.cuts, self.space, self.points = cuts, space, cuts.points
        values, _, sizes = cuts.best
        # Any positive multiple is exact. A steep one would force short steps along a curved wall.
        lengths = np.linalg.norm(self.points, axis=1)
        self._penalty = np.fmin(np.linalg.norm(sizes, axis=1), cuts.scale() / lengths) + 1e-300
        # Coordinates of about the usual size share one unit, which keeps a round problem round.
        usual = np.nan_to_num(np.ma.median(np.ma.masked_equal(sizes, 0), axis=1).filled(1), nan=1)[:, None]
        units = np.where((sizes > 10 * usual) | ((sizes > 0) & (10 * sizes < usual)), sizes, usual)
        drop = np.where(values != 0, np.abs(values), usual[:, 0]) / space.dim
        self.root = (np.sqrt(drop)[:, None] / units)[:, None] * np.eye(space.dim)  # of the inverse Hessian
        self._is_new = np.ones(len(values), bool)

    def _evaluate(self, points: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.space.unconstrained:
            return self.cuts.evaluate(points, active)[:2]
        nearest = self.space.project(points := where_rows(active, points, self.cuts.points))
        distances = np.linalg.norm(points - nearest, axis=1)
        outside = distances > 1e-12 * np.linalg.norm(points, axis=1)
        normals = where_rows(outside, (points - nearest) / distances[:, None], np.zeros_like(points))
        values, gradients, _ = self.cuts.evaluate(nearest, active, normals)
        along = where_rows(outside, self.space.tangent(points, gradients), gradients)
        return values + self._penalty * distances, along + self._penalty[:, None] * normals

    def descend(self, active: np.ndarray, least: float, turns: int) -> np.ndarray:
        """Until a step promises less than the share `least` of the loss, or the best point is certified.

        Returns which seeds ran out of turns first.
        """
        cuts, count, dim = self.cuts, len(active), self.space.dim
        values, gradients = self._evaluate(self.points, active)
        low, length, high = np.zeros(count), np.ones(count), np.full(count, np.inf)
        for turn in range(1, turns):
            downhill = -np.einsum("bij,bi->bj", self.root, gradients)
            step, rate = np.einsum("bij,bj->bi", self.root, downhill), np.sum(downhill**2, axis=1)
            if turn % (3 * dim + 20) == 0:
                cuts.certify(self.space, active)
            bracket = np.where(np.isinf(high), length, high - low)
            active = active & (bracket * rate > least * cuts.scale()) & (cuts.gaps > GOAL * cuts.scale())
            active &= (np.abs(cuts.points).max(axis=1) < FARTHEST) & (length < 1e60)
            if not active.any():
                break
            move = length[:, None] * step
            new_values, new_gradients = self._evaluate(self.points + move, active)
            slope = np.sum(new_gradients * step, axis=1)
            # Near the end, the values' fall is lost in rounding, and only the slope can tell.
            allowed = np.where(slope < 0.9 * rate, 4 * cuts.rounding(), -1e-4 * length * rate)
            too_far = ~(new_values <= values + allowed) | ~np.isfinite(slope)
            accepted = active & ~too_far & (slope >= -0.7 * rate)

            change = np.einsum("bij,bi->bj", self.root, new_gradients - gradients)
            self._update(accepted, accepted & self._is_new, move, length[:, None] * downhill, change)
            self.points, values = (
                where_rows(accepted, self.points + move, self.points),
                where_rows(accepted, new_values, values),
            )
            gradients, self._is_new = where_rows(accepted, new_gradients, gradients), self._is_new & ~accepted

            low, high = np.where(too_far, low, length), np.where(too_far, length, high)
            fitted = np.nan_to_num(
                length * rate / (2 * (new_values - values + length * rate))
            )  # a parabola's minimum
            within = np.where(low > 0, np.sqrt(low * high), length * np.clip(fitted, 0.05, 0.5))
            length = np.where(accepted, 1, np.where(np.isinf(high), 6 * length, within))
            low, high = np.where(accepted, 0, low), np.where(accepted, np.inf, high)
        return active

    def _update(
        self, which: np.ndarray, rescale: np.ndarray, move: np.ndarray, step: np.ndarray, change: np.ndarray
    ) -> None:
        """`step` and `change` are the move and the gradient's change, in coordinates that `root` makes round."""
        product = np.sum(step * change, axis=1, keepdims=True)
        factor = where_rows(
            rescale, np.sqrt(product / np.sum(change**2, axis=1, keepdims=True)), np.ones_like(product)
        )
        row = step / np.sqrt(product * np.sum(step**2, axis=1, keepdims=True)) - factor * change / product
        which = which & np.isfinite(row).all(axis=1)
        self.root[which] = factor[which, :, None] * self.root[which] + move[which, :, None] * row[which, None, :]

    def surround(self, which: np.ndarray) -> None:
        """Cut at the corners of ever larger simplices about the last point, until their slopes can cancel."""
        cuts, dim = self.cuts, self.space.dim
        corners = np.linalg.qr(np.c_[np.ones(dim + 1), np.random.default_rng(0).normal(size=(dim + 1, dim))])[0][
            :, 1:
        ]
        cuts.certify(self.space, which & (cuts.gaps > GOAL * cuts.scale()))
        for share in (GOAL / 10, GOAL * 10, GOAL * 1e3):
            which = which & (cuts.gaps > 10 * share * cuts.scale())
            if not which.any():
                break
            radius, corners = np.sqrt(share * cuts.scale())[:, None], -corners
            for corner in corners:
                self._evaluate(self.points + radius * (self.root @ corner), which)
            cuts.certify(self.space, which)
