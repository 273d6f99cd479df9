"""The best linear classifier under the softmax loss: multinomial logistic regression.

`best.py` uses `SoftmaxFit` in place of `Fit` for that loss. The search is the same. What differs is
that a row has a score for each class, so the derivatives, the duality gap and the tests for
separable data are written again here.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from sea_jax.comparators.fitting import MARGIN_ROUNDING, Fit, feasible_rays, without_rounding
from sea_jax.comparators.search import Best, Found
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.score import Design
from sea_jax.losses.softmax import Softmax
from sea_jax.losses.supervised import CURVATURE_FLOOR

# On dense rows, a whole search by Newton's method costs only a few hundred gradients up to here.
_LARGEST_FOR_NEWTON_ALONE = 1000


class SoftmaxFit(Fit):
    """A `Fit` whose scores have shape (B, rows, classes).

    A point holds the weights of one class after another, so d is classes times features.
    """

    loss: Softmax

    def _by_class(self, points: np.ndarray) -> np.ndarray:
        """Reshape points from (B, d) to (B, classes, features)."""
        return points.reshape(len(points), self.loss.classes, -1)

    def _scores(self, points: np.ndarray, design: Design | None = None) -> np.ndarray:
        """Return the scores of the rows of `design`, which by default is the data set's."""
        if design is None:
            design = self.design
        models = points.reshape(len(points) * self.loss.classes, -1)
        scores = np.ascontiguousarray(models @ design.T)
        # In memory the rows stay last, since NumPy is slow to reduce a short last axis.
        return scores.reshape(len(points), self.loss.classes, -1).mT

    def _gradients(self, slopes: np.ndarray, design: Design) -> np.ndarray:
        """Turn slopes in the scores, (B, rows, classes), into weighted gradients, (B, d)."""
        weighted_slopes = slopes.mT * self.weights[:, None]
        gradients = weighted_slopes.reshape(-1, len(self.targets)) @ design
        return gradients.reshape(len(self.weights), -1)

    def _centred(self, points: np.ndarray) -> np.ndarray:
        """Subtract the classes' mean weights from those of each class, which changes no loss."""
        models = self._by_class(points)
        centred = models - models.mean(axis=1, keepdims=True)
        return centred.reshape(points.shape)

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.pause()
        derivatives = self._derivatives(points)
        values = np.sum(self.weights * derivatives.value, axis=1)
        return values, self._gradients(derivatives.slope, self.design)

    def hessian(self, points: np.ndarray) -> np.ndarray:
        """Return the Hessians, of shape (B, d, d), which have a block for each pair of classes."""
        classes = self.loss.classes
        features = self.design.shape[1]
        derivatives = self._derivatives(points)
        diagonal = derivatives.curvature + CURVATURE_FLOOR * np.abs(derivatives.slope)
        probabilities = self.loss.chances(self._scores(points)).mT

        # Each pair of classes once. These have shape (B, pairs, rows).
        first, second = np.triu_indices(classes)
        curvatures = -probabilities[:, first] * probabilities[:, second]
        curvatures[:, first == second] = diagonal.mT
        curvatures *= self.weights[:, None]
        matrices = self.rows.gram_matrices(curvatures.reshape(-1, len(self.targets)))
        matrices = matrices.reshape(len(points), -1, features, features)

        blocks = np.empty((len(points), classes, features, classes, features))
        blocks[:, first, :, second] = matrices.swapaxes(0, 1)
        blocks[:, second, :, first] = matrices.swapaxes(0, 1)
        return blocks.reshape(len(points), classes * features, -1)

    def _tries_first_order(self, space: SearchSpace) -> bool:
        is_sparse = not isinstance(self.design, np.ndarray)
        if is_sparse:
            return super()._tries_first_order(space)
        return space.dim > _LARGEST_FOR_NEWTON_ALONE

    def minimise(self, space: SearchSpace) -> Best:
        best = super().minimise(space)
        if space.unconstrained:
            return best._replace(points=self._centred(best.points))
        return best

    def _margin_moves(self, steps: np.ndarray) -> np.ndarray:
        """Return the largest move of a difference between two of each row's scores."""
        return np.ptp(self._scores(steps), axis=-1)

    def _lower_planes(self, found: Found) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield planes that lie below the objectives, as `Fit._lower_planes` does.

        Let p be a row's predicted probabilities. For any probabilities q, a plane of slope
        `q - target` lies `KL(q, p)` below the row's loss. The three choices of q are the p that the
        next Newton step predicts, p itself, and the one-hot target.
        """
        probabilities = self.loss.chances(self._scores(found.points))
        score_moves = self._scores(found.pending)
        derivatives = self._derivatives(found.points)

        # The predicted q is `p (1 + changes)`. They are scaled down so that no q is negative.
        changes = score_moves - np.sum(probabilities * score_moves, axis=-1, keepdims=True)
        changes /= np.maximum(-changes.min(axis=-1, keepdims=True), 1)
        divergence_terms = scipy.special.xlog1py(1 + changes, changes) - changes
        divergences = np.sum(probabilities * divergence_terms, axis=-1)

        slopes_and_depths = (
            (derivatives.slope + probabilities * changes, divergences),
            (derivatives.slope, 0.0),
            (0 * probabilities, derivatives.value),
        )
        for slopes, row_depths in slopes_and_depths:
            depths = np.sum(self.weights * np.maximum(row_depths, 0), axis=1)
            gradients = self._gradients(slopes, self.design)
            gradient_sizes = self._gradients(np.abs(slopes), self.rows.sizes)
            yield depths, gradients, gradient_sizes

    def _separable_by_one_feature(self, space: SearchSpace) -> np.ndarray:
        """Return whether some feature's sign only agrees, or only disagrees, with some class.

        It agrees where it is positive in a row of that class, or negative in a row of another.
        """
        if not space.unconstrained:
            return np.zeros(len(self.weights), bool)
        in_class = self.loss.is_target(self.targets)[None]
        positive = (self.design > 0).astype(float)
        negative = (self.design < 0).astype(float)
        agreement = self._gradients(in_class, positive) + self._gradients(~in_class, negative)
        disagreement = self._gradients(in_class, negative) + self._gradients(~in_class, positive)
        return np.any((agreement > 0) != (disagreement > 0), axis=1)

    def _separates(self, space: SearchSpace, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Test the rays as `Fit` does. A margin is the target's score less another class's."""
        if space.bounded:
            return np.zeros(len(points), bool)
        feature_sizes = self.rows.sizes
        rays = feasible_rays(space, points, rays)
        if space.unconstrained:
            rays = self._centred(rays)
        rays = without_rounding(rays, np.tile(self.weights @ feature_sizes, self.loss.classes))

        scores = self._scores(rays)
        is_target = self.loss.is_target(self.targets)
        target_scores = np.sum(scores * is_target, axis=-1, keepdims=True)
        is_used = self.weights > 0
        margins = (target_scores - scores) * is_used[..., None]

        score_sizes = self._scores(np.abs(rays), feature_sizes)
        slack = MARGIN_ROUNDING * score_sizes.max(axis=-1, keepdims=True)
        none_falls = np.all(margins >= -slack, axis=(1, 2))
        some_rises = np.any(margins > slack, axis=(1, 2))
        return none_falls & some_rises
