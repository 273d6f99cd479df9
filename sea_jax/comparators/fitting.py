"""The best linear model for weighted rows of a data set."""

from collections.abc import Callable

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.search import Found
from sea_jax.geometry.domains import WholeSpace
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.score import Derivatives, Design, ScoreLoss


class Fit:
    """Each row of `weights` (B, rows) is one problem. Kinks are rounded off over a `width` that shrinks."""

    def __init__(
        self, design: Design, targets: np.ndarray, loss: ScoreLoss, weights: np.ndarray, pause: Callable[[], None]
    ) -> None:
        self.design, self.targets, self.loss, self.weights = design, targets, loss, weights
        self.pause, self.width = pause, 1.0

    def _scores(self, points: np.ndarray) -> np.ndarray:
        return (self.design @ points.T).T

    def _terms(self, points: np.ndarray) -> Derivatives:
        return Derivatives(*self.loss.smoothed(self._scores(points), self.targets, self.width))

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.pause()
        value, slope, _ = self._terms(points)
        return np.sum(self.weights * value, axis=1), (self.weights * slope) @ self.design

    def hessian(self, points: np.ndarray) -> np.ndarray:
        each = [(self.design.T * row) @ self.design for row in self.weights * self._terms(points).curvature]
        return np.stack([matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in each])

    def minimise(self, space: SearchSpace) -> Found:
        points = np.tile(space.center(), (len(self.weights), 1))
        unit = abs(float(np.mean(self.loss.value(self._scores(points[:1]), self.targets, np)))) or 1.0
        for width, tolerance, needs_hessian in self.loss._stages(unit):
            self.width = width
            if space.dim <= search.LARGEST_DENSE:
                found = search.newton(self.oracle, self.hessian, space, points, tolerance)
            elif not needs_hessian:
                steps = max(300, 10**8 // max(space.dim, 10**5))
                found = search.accelerated(self.oracle, space, points, tolerance / 100, steps)
            points = found.points
        return found

    def separable_by_one_feature(self, space: SearchSpace) -> np.ndarray:
        """A quick sign that no minimiser exists: a feature that always agrees with the label."""
        if not self.loss.falls_with_margin or not isinstance(space.domain, WholeSpace):
            return np.zeros(len(self.weights), bool)
        signed = self.design * self.targets[:, None]
        agrees, disagrees = (self.weights @ (side * 1.0) > 0 for side in (signed > 0, signed < 0))
        return np.any(agrees != disagrees, axis=1)

    def runs_away(self, found: Found, space: SearchSpace) -> np.ndarray:
        """Whether a loss that falls with the margin has no minimiser, judged from a finished search.

        Near a minimiser Newton's steps vanish. Without one, each step still raises some margin by about 1.
        """
        if not self.loss.falls_with_margin:
            return np.zeros(len(self.weights), bool)
        used = self.weights > 0
        if space.dim > search.LARGEST_DENSE:
            return np.all((self._scores(found.points) * self.targets > 0) | ~used, axis=1)
        return np.max(np.abs(self._scores(found.pending)) * used, axis=1) > 0.25
