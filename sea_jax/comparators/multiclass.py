"""The best linear classifier under the softmax loss, for weighted rows of a data set."""

import itertools

import numpy as np
import scipy

from sea_jax.comparators.cuts import descent
from sea_jax.comparators.fitting import Fit
from sea_jax.comparators.search import Best, Found
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.score import Design
from sea_jax.losses.softmax import Softmax


class SoftmaxFit(Fit):
    """Scores have shape (B, rows, classes)."""

    loss: Softmax

    def _by_class(self, points: np.ndarray) -> np.ndarray:
        return points.reshape(len(points), self.loss.classes, -1)

    def _scores(self, points: np.ndarray, design: Design | None = None) -> np.ndarray:
        design = self.design if design is None else design
        return np.stack([design @ weights.T for weights in self._by_class(points)])

    def _gradients(self, slopes: np.ndarray, design: Design) -> np.ndarray:
        return np.stack([(each.T @ design).ravel() for each in self.weights[..., None] * slopes])

    def _centred(self, points: np.ndarray) -> np.ndarray:
        """Adding one vector to every class's weights changes no loss."""
        weights = self._by_class(points)
        return (weights - weights.mean(axis=1, keepdims=True)).reshape(points.shape)

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.pause()
        value, slope, _ = self._terms(points)
        return np.sum(self.weights * value, axis=1), self._gradients(slope, self.design)

    def hessian(self, points: np.ndarray) -> np.ndarray:
        count, width, terms = self.loss.classes, self.design.shape[1], self._terms(points)
        chances, blocks = (
            self.loss.chances(self._scores(points)),
            np.empty((len(points), count, width, count, width)),
        )
        # As for the logistic loss, a row that is so wrong that its chance rounds to 1 keeps some curvature.
        diagonal = terms.curvature + 1e-12 * np.abs(terms.slope)
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            curvatures = diagonal[..., i] if i == j else -chances[..., i] * chances[..., j]
            blocks[:, i, :, j] = blocks[:, j, :, i] = self._products(self.weights * curvatures)
        return blocks.reshape(len(points), count * width, -1)

    def minimise(self, space: SearchSpace) -> Best:
        best = super().minimise(space)
        return best._replace(points=self._centred(best.points)) if space.unconstrained else best

    def _largest_moves(self, steps: np.ndarray) -> np.ndarray:
        return np.ptp(self._scores(steps), axis=-1)

    def _gaps(self, space: SearchSpace, found: Found, goal: float) -> np.ndarray:
        """The duality gap. For any chances q, a plane of slope `q - target` lies `KL(q, p)` below a row's loss."""
        chances, moves = self.loss.chances(self._scores(found.points)), self._scores(found.pending)
        terms, gaps = self._terms(found.points), np.full(len(chances), np.inf)
        changes = moves - np.sum(chances * moves, axis=-1, keepdims=True)
        changes /= np.maximum(
            -changes.min(axis=-1, keepdims=True), 1
        )  # so that no chance is negative
        divergences = np.sum(
            chances * (scipy.special.xlog1py(1 + changes, changes) - changes), axis=-1
        )
        planes = (
            (terms.slope + chances * changes, divergences),
            (terms.slope, 0.0),
            (0 * chances, terms.value),
        )
        for slopes, depths in planes:
            noise = 1e-11 * self._gradients(np.abs(slopes), abs(self.design))
            falls = descent(space, found.points, self._gradients(slopes, self.design), noise)
            gaps = np.fmin(gaps, np.sum(self.weights * np.maximum(depths, 0), axis=1) + falls)
            if np.all(gaps <= goal):
                break
        return gaps

    def _separable_by_one_feature(self, space: SearchSpace) -> np.ndarray:
        """A feature whose sign always tells that a row is of some one class, or always that it is not."""
        if not space.unconstrained:
            return np.zeros(len(self.weights), bool)
        inside = self.loss.is_target(self.targets)[None]
        signs = [(self.design > 0) * 1.0, (self.design < 0) * 1.0]
        agrees, disagrees = (
            self._gradients(inside, up) + self._gradients(~inside, down) > 0
            for up, down in (signs, signs[::-1])
        )
        return np.any(agrees != disagrees, axis=1)

    def _separates(self, space: SearchSpace, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
        if space.bounded:
            return np.zeros(len(points), bool)
        rays = space.project(points + 1e3 * rays) - points
        rays, sizes = self._centred(rays) if space.unconstrained else rays, abs(self.design)
        effects = np.abs(rays) * np.tile(self.weights @ sizes, self.loss.classes)
        rays = np.where(
            effects > 1e-9 * effects.max(axis=1, keepdims=True), rays, 0
        )  # the rest is rounding
        scores, inside = self._scores(rays), self.loss.is_target(self.targets)
        margins = (np.sum(scores * inside, axis=-1, keepdims=True) - scores) * (self.weights > 0)[
            ..., None
        ]
        slack = 1e-7 * self._scores(np.abs(rays), sizes).max(axis=-1, keepdims=True)
        return np.all(margins >= -slack, axis=(1, 2)) & np.any(margins > slack, axis=(1, 2))
