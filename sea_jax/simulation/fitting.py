"""The best linear model for weighted rows of a data set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sea_jax.geometry.domains import WholeSpace
from sea_jax.simulation import search
from sea_jax.simulation.search import Found, Space
from sea_jax.supervised import penalty, slope


class Fit:
    """Each row of `weights` (B, rows) is one problem. Kinks are rounded off over a `width` that shrinks."""

    def __init__(
        self, design: Any, targets: np.ndarray, kind: str, weights: np.ndarray, pause: Callable[[], None]
    ) -> None:
        self.design, self.targets, self.kind, self.weights = design, targets, kind, weights
        self.pause, self.width = pause, 1.0

    def _scores(self, points: np.ndarray) -> np.ndarray:
        return (self.design @ points.T).T

    def _terms(self, points: np.ndarray) -> tuple[Any, Any, Any]:
        """Each row's loss, and its first two derivatives in the score."""
        scores, targets, kind = self._scores(points), self.targets, self.kind
        if kind in ("absolute", "hinge"):
            error = scores - targets
            size = np.sqrt(error**2 + self.width**2)
            tilt, share = (targets, 0.5) if kind == "hinge" else (0, 1.0)
            return (share * (size - tilt * error), share * (error / size - tilt), share * self.width**2 / size**3)
        first = slope(kind, scores, targets, np)
        second = {
            "logistic": lambda: np.abs(first) * (1 - np.abs(first)) + 1e-12 * np.abs(first),
            # The true 0 outside the quadratic zone would leave Newton's method with no scale.
            "huber": lambda: np.where(np.abs(first) < 1, 1, self.width / np.abs(scores - targets)),
            "squared": lambda: np.ones_like(scores),
        }[kind]
        return penalty(kind, scores, targets, np), first, second()

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.pause()
        value, first, _ = self._terms(points)
        return np.sum(self.weights * value, axis=1), (self.weights * first) @ self.design

    def hessian(self, points: np.ndarray) -> np.ndarray:
        each = [(self.design.T * row) @ self.design for row in self.weights * self._terms(points)[2]]
        return np.stack([matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in each])

    def minimise(self, space: Space) -> Found:
        points = np.tile(space.center(), (len(self.weights), 1))
        unit = float(np.mean(penalty(self.kind, self._scores(points[:1]), self.targets, np))) or 1.0
        widths: dict[str, Any] = {
            "absolute": unit * 0.1 ** np.arange(9),
            "hinge": 0.1 ** np.arange(9),
            "huber": [1, 1e-4],
        }
        for width in widths.get(self.kind, [0.0]):
            self.width = width
            kinked = self.kind in ("absolute", "hinge")
            gap = 1e-3 * self.width if kinked else 1e-5 * unit * (self.width == 1) + 1e-11 * unit
            if space.dim <= search.LARGEST_DENSE:
                found = search.newton(self.oracle, self.hessian, space, points, gap)
            elif not kinked or self.width >= 1e-4 * unit:
                found = search.accelerated(
                    self.oracle, space, points, gap / 100, max(300, 10**8 // max(space.dim, 10**5))
                )
            points = found.points
        return found

    def separable_by_one_feature(self, space: Space) -> np.ndarray:
        """A quick sign that no logistic minimiser exists: a feature that always agrees with the label."""
        if self.kind != "logistic" or not isinstance(space.domain, WholeSpace):
            return np.zeros(len(self.weights), bool)
        signed = self.design * self.targets[:, None]
        agrees, disagrees = (self.weights @ (side * 1.0) > 0 for side in (signed > 0, signed < 0))
        return np.any(agrees != disagrees, axis=1)

    def runs_away(self, found: Found, space: Space) -> np.ndarray:
        """Whether the logistic loss has no minimiser, judged from a finished search.

        Near a minimiser Newton's steps vanish. Without one, each step still raises some margin by about 1.
        """
        if self.kind != "logistic":
            return np.zeros(len(self.weights), bool)
        used = self.weights > 0
        if space.dim > search.LARGEST_DENSE:
            return np.all((self._scores(found.points) * self.targets > 0) | ~used, axis=1)
        return np.max(np.abs(self._scores(found.pending)) * used, axis=1) > 0.25
