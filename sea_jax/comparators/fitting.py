"""The best linear model for weighted rows of a data set."""

from collections.abc import Callable

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.cuts import descent
from sea_jax.comparators.duality import tangents
from sea_jax.comparators.search import Best, Found
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.score import Derivatives, Design, ScoreLoss

_LARGEST_HESSIAN = (
    2000  # the dimension up to which Newton's method takes over, if first-order steps fall short
)


class Fit:
    """Each row of `weights` (B, rows) is one problem. Kinks are rounded off over a `width` that shrinks."""

    def __init__(
        self,
        design: Design,
        targets: np.ndarray,
        loss: ScoreLoss,
        weights: np.ndarray,
        pause: Callable[[], None],
    ) -> None:
        self.design, self.targets, self.loss, self.weights = design, targets, loss, weights
        self.pause, self.width = pause, 1.0
        self._last: tuple[tuple[float, bytes], Derivatives] | None = None

    def _scores(self, points: np.ndarray) -> np.ndarray:
        return (self.design @ points.T).T

    def _terms(self, points: np.ndarray) -> Derivatives:
        """The last are kept, since the Hessian and the gap are wanted where the gradient just was."""
        key = self.width, points.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = (
                key,
                Derivatives(*self.loss.smoothed(self._scores(points), self.targets, self.width)),
            )
        return self._last[1]

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.pause()
        value, slope, _ = self._terms(points)
        return np.sum(self.weights * value, axis=1), (self.weights * slope) @ self.design

    def hessian(self, points: np.ndarray) -> np.ndarray:
        return self._products(self.weights * self._terms(points).curvature)

    def _products(self, weights: np.ndarray) -> np.ndarray:
        """For each row of `weights`, the weighted sum of the rows' outer products."""
        each = [(self.design.T * row) @ self.design for row in weights]
        return np.stack(
            [matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in each]
        )

    def values(self, points: np.ndarray) -> np.ndarray:
        """With no smoothing."""
        terms = self.loss.value(self._scores(points), self.targets, np)
        return np.sum(np.where(self.weights > 0, self.weights * terms, 0), axis=1)

    def minimise(self, space: SearchSpace) -> Best:
        start, count = np.tile(space.center(), (len(self.weights), 1)), len(self.weights)
        if self._separable_by_one_feature(space).all():
            return Best(start, np.ones(count, bool), np.full(count, np.inf))
        unit = (
            abs(float(np.mean(self.loss.value(self._scores(start[:1]), self.targets, np)))) or 1.0
        )
        if space.dim > search.LARGEST_DENSE:
            found = self._staged(space, start, unit, with_hessian=False)
            limited, gaps = (
                self._separates(space, found.points, found.points - start),
                self._gaps(space, found, 0),
            )
            if space.dim > _LARGEST_HESSIAN or np.all(
                limited | (gaps <= 1e-5 * self.values(found.points))
            ):
                return Best(found.points, limited, gaps)
        return self._finished(
            space, self._staged(space, start, unit, with_hessian=True), 1e-8 * unit
        )

    def _staged(
        self, space: SearchSpace, points: np.ndarray, unit: float, with_hessian: bool
    ) -> Found:
        for width, tolerance, needs_hessian in self.loss.search_stages(unit):
            self.width = width
            if with_hessian:
                found = search.newton(self.oracle, self.hessian, space, points, tolerance)
            elif not needs_hessian:
                steps = max(300, 10**8 // max(space.dim, 10**5))
                found = search.accelerated(self.oracle, space, points, tolerance / 100, steps)
            points = found.points
        return found

    def _finished(self, space: SearchSpace, found: Found, goal: float) -> Best:
        """Go on with Newton's steps until the gap is within `goal`, or it is plain that there is no minimiser.

        With none, each step raises some margin by about 1 for ever. But so it does for a while if one row is huge.
        """
        limited, gaps = np.zeros(len(found.points), bool), np.full(len(found.points), np.inf)
        for turn in range(24):
            moving = np.max(self._largest_moves(found.pending) * (self.weights > 0), axis=1) > 0.25
            escaping = moving & self.loss.falls_with_margin & (not space.bounded)
            if escaping.any():
                rays = found.pending, found.points - space.center()
                limited |= escaping & np.any(
                    [self._separates(space, found.points, ray) for ray in rays], axis=0
                )
            if limited.all():
                break
            before, gaps = gaps, np.fmin(gaps, self._gaps(space, found, goal))
            going = ~limited & (
                escaping | ((gaps > goal) & (moving | (gaps < before / 2) | (turn < 2)))
            )
            if not going.any():
                break
            found = search.newton(
                self.oracle, self.hessian, space, found.points, np.where(going, 0, np.inf), steps=8
            )
        return Best(found.points, limited, gaps)

    def _largest_moves(self, steps: np.ndarray) -> np.ndarray:
        """How far each row's margin moves."""
        return np.abs(self._scores(steps))

    def _gaps(self, space: SearchSpace, found: Found, goal: float) -> np.ndarray:
        """The duality gap. The best slopes to try are those that the next Newton step predicts: they cancel."""
        scores, moves, terms = (
            self._scores(found.points),
            self._scores(found.pending),
            self._terms(found.points),
        )
        gaps, used = np.full(len(scores), np.inf), self.weights > 0
        for wanted in (terms.slope + terms.curvature * moves, terms.slope, np.zeros_like(scores)):
            slopes, depths = (
                np.where(used, self.weights * part, 0)
                for part in tangents(self.loss, scores, self.targets, wanted, moves)
            )
            noise = 1e-11 * (np.abs(slopes) @ abs(self.design))
            gaps = np.fmin(
                gaps, depths.sum(axis=1) + descent(space, found.points, slopes @ self.design, noise)
            )
            if np.all(gaps <= goal):
                break
        return gaps

    def _separable_by_one_feature(self, space: SearchSpace) -> np.ndarray:
        """A quick sign that no minimiser exists: a feature that always agrees with the label."""
        if not self.loss.falls_with_margin or not space.unconstrained:
            return np.zeros(len(self.weights), bool)
        signed = self.design * self.targets[:, None]
        agrees, disagrees = (self.weights @ (side * 1.0) > 0 for side in (signed > 0, signed < 0))
        return np.any(agrees != disagrees, axis=1)

    def _separates(self, space: SearchSpace, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Whether some margins rise along the ray and none falls, which proves that there is no minimiser."""
        if not self.loss.falls_with_margin or space.bounded:
            return np.zeros(len(points), bool)
        rays, sizes = space.project(points + 1e3 * rays) - points, abs(self.design)
        effects = np.abs(rays) * (self.weights @ sizes)
        rays = np.where(
            effects > 1e-9 * effects.max(axis=1, keepdims=True), rays, 0
        )  # the rest is rounding
        margins = self._scores(rays) * self.targets * (self.weights > 0)
        return np.all(margins >= -1e-7 * (sizes @ np.abs(rays).T).T, axis=1) & (
            margins.max(axis=1) > 0
        )
