"""Certificates from values and gradients alone.

Each evaluation of a convex function gives a cut: a plane that lies below it. A mixture of cuts that is level, or
that falls little within the domain, bounds the minimum from below.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from sea_jax.comparators.search import where_rows
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses import Linear


class Evaluation(NamedTuple):
    """Of a mean loss, at one point for each seed."""

    values: np.ndarray  # (B,)
    gradients: np.ndarray  # (B, d)
    sizes: (
        np.ndarray
    )  # (B, d), the mean size of the terms of the gradient, which sets its rounding error


def descent(
    space: SearchSpace, points: np.ndarray, slopes: np.ndarray, noise: np.ndarray | float
) -> np.ndarray:
    """How far each plane falls from its point within the space. If it is unbounded, slopes within `noise` are 0."""
    if not space.bounded:
        slopes = np.where(np.abs(slopes) <= noise, 0, slopes)
    if space.unconstrained:
        return np.where(slopes.any(axis=1), np.inf, 0)
    lowest = Linear(np.nan_to_num(slopes)).minimiser(space)
    falls = np.sum(np.where(slopes == 0, 0, slopes * (points - lowest)), axis=1)
    return np.where(np.isfinite(falls), np.maximum(falls, 0), np.inf)


class Cuts:
    """Evaluates a batch of functions, and keeps each one's best point and its latest `depth` cuts.

    Points are rounded to `dtype`. `noise` is the error of a mean, as a share of the size of its terms.
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], Evaluation],
        dtype: np.dtype,
        noise: float,
        start: np.ndarray,
        depth: int,
    ) -> None:
        self._function, self.dtype, self.noise, (count, dim) = function, dtype, noise, start.shape
        self.points = start.astype(dtype).astype(float)
        self.best = function(self.points)
        self.gaps, self.first_values = np.full(count, np.inf), self.best.values
        self._convex = np.ones(count, bool)
        self._made, self._values = np.zeros(count, int), np.zeros((count, depth))
        self._points, self._sizes = (np.zeros((count, depth, dim), dtype) for _ in range(2))
        self._gradients, self._normals = (
            np.zeros((count, depth, dim)),
            np.zeros((count, depth, dim), np.float32),
        )

    def scale(self) -> np.ndarray:
        """The size of loss that tolerances are shares of."""
        size, gained = np.abs(self.best.values), self.first_values - self.best.values
        return np.maximum(size, 1e-3 * gained) + 1e-9 * np.sum(
            self.best.sizes * np.abs(self.points), axis=1
        )

    def rounding(self) -> np.ndarray:
        """The error of a value near the best point."""
        return self.noise * (
            np.abs(self.best.values) + np.sum(self.best.sizes * np.abs(self.points), axis=1)
        )

    def evaluate(
        self, points: np.ndarray, active: np.ndarray, normals: np.ndarray | None = None
    ) -> Evaluation:
        """At feasible points, of which only the `active` count. `normals` point out of the domain there."""
        points = where_rows(active, points, self.points).astype(self.dtype).astype(float)
        new = self._function(points)
        sound = active & np.isfinite(new.values + new.gradients.sum(axis=1))
        slots = np.flatnonzero(sound), self._made[sound] % self._values.shape[1]
        self._points[slots], self._normals[slots] = (
            points[sound],
            0 if normals is None else normals[sound],
        )
        self._values[slots], self._gradients[slots], self._sizes[slots] = (
            part[sound] for part in new
        )
        self._made += sound
        better = sound & (new.values <= self.best.values)
        self.points = where_rows(better, points, self.points)
        self.best = Evaluation(
            *(where_rows(better, a, b) for a, b in zip(new, self.best, strict=True))
        )
        return new

    def certify(self, space: SearchSpace, which: np.ndarray) -> None:
        """Tighten `gaps`: by the best point's own cut, or by the best mixture."""
        if not which.any():
            return
        errors, slopes, sizes = (
            np.zeros(len(which)),
            self.best.gradients.copy(),
            self.best.sizes.copy(),
        )
        scale, rounding = self.scale(), self.rounding()
        gaps = descent(space, self.points, slopes, self.noise * sizes)
        for seed in np.flatnonzero(which & (gaps > 1e-9 * scale)).tolist():
            with contextlib.suppress(
                RuntimeError, ValueError
            ):  # the solver gave up, or met an overflow
                errors[seed], slopes[seed], sizes[seed] = self._mixture(seed, scale[seed])
        gaps = np.fmin(gaps, errors + descent(space, self.points, slopes, self.noise * sizes))
        self.gaps = np.where(which, np.fmin(self.gaps, gaps + rounding), self.gaps)
        # A cut above the best value shows that the loss is not convex, and then none of this holds.
        heights = self._values + np.einsum(
            "bmd,bmd->bm", self._gradients, self.points[:, None] - self._points
        )
        slack = (
            1e-3 * (np.abs(self._values) + np.abs(heights - self._values) + scale[:, None])
            + 1e3 * rounding[:, None]
        )
        above = (heights > self.best.values[:, None] + slack) & (
            np.arange(heights.shape[1]) < self._made[:, None]
        )
        self._convex &= ~above.any(axis=1)
        self.gaps[~self._convex] = np.inf

    def _mixture(self, seed: int, scale: float) -> tuple[float, np.ndarray, np.ndarray]:
        """A nearly level mixture's depth below the best point, its slope, and the size of that slope's terms."""
        kept, best = slice(self._made[seed]), Evaluation(*(part[seed] for part in self.best))
        offsets = np.vstack([self._points[seed, kept], self.points[seed]]) - self.points[seed]
        gradients = np.vstack([self._gradients[seed, kept], best.gradients])
        sizes = np.vstack([self._sizes[seed, kept], best.sizes])
        # Two bounds on each cut's depth, neither of which is made smaller by rounding in the values.
        rises = np.sum(gradients * offsets, axis=1)
        lower = best.values - np.append(self._values[seed, kept], best.values)
        depths = np.maximum(rises + np.minimum(np.maximum(lower, 0), -offsets @ best.gradients), 0)

        unit = np.median(sizes, axis=0)
        unit = 1e-6 * np.where(unit > 0, unit, sizes.max(axis=0) + (sizes.max(axis=0) == 0))
        cuts = np.column_stack(
            [gradients / unit, depths / (1e-4 * scale + 1e-300), np.ones(len(depths))]
        )
        # The domain's walls can cancel a slope too, and have no share of the mixture.
        normals = self._normals[seed, kept]
        room = np.maximum(np.sum(normals * offsets[:-1], axis=1), 0)
        walls = np.column_stack([normals / unit, room / (1e-4 * scale + 1e-300), 0 * room])[
            normals.any(axis=1)
        ]
        columns = np.vstack([cuts, walls])
        lengths = np.linalg.norm(columns, axis=1)
        goal = np.append(np.zeros(len(unit) + 1), 1)
        shares = (
            scipy.optimize.nnls(columns.T / lengths, goal, maxiter=10 * len(lengths))[0] / lengths
        )[: len(cuts)]
        shares /= shares.sum()
        return shares @ depths, shares @ gradients, shares @ sizes
