"""The best linear model for weighted rows of a data set: empirical risk minimisation.

`best.py` builds a `Fit` for a batch of seeds and calls `minimise`. That uses projected Newton
steps, or accelerated projected gradient where a Hessian would be too large. A loss with a kink is
smoothed over a width that shrinks from stage to stage. The answer is certified by a duality gap
on the loss itself, with no smoothing. Separable data, on which the logistic loss has no minimiser,
are recognised by a separating direction.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.cuts import descent
from sea_jax.comparators.duality import tangents
from sea_jax.comparators.rows import Rows
from sea_jax.comparators.search import Best, Found
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.score import Derivatives, ScoreLoss

# The dimension up to which Newton's method takes over, if first-order steps fall short.
_LARGEST_HESSIAN = 2000

# The gaps that are good enough.
_FIRST_ORDER_GOAL = 1e-5  # as a share of the mean loss that was reached
_NEWTON_GOAL = 1e-8  # as a share of the mean loss at the start

# After the stages, `_refine` takes more Newton steps, in several attempts.
_MOST_ATTEMPTS = 24
_PATIENT_ATTEMPTS = 2  # so many are made even if the gap does not shrink
_STEPS_PER_ATTEMPT = 8
_LARGE_MARGIN_MOVE = 0.25  # a search is still moving if its next step moves a margin by more

# Rounding errors, as shares of the size of a sum's terms.
GRADIENT_ROUNDING = 1e-11
MARGIN_ROUNDING = 1e-7

_RAY_LENGTH = 1e3  # how many times a direction is followed, to see whether the space allows it
_NEGLIGIBLE_EFFECT = 1e-9  # of a ray's entry on the scores, as a share of the largest entry's


class Fit:
    """A batch of B problems, which differ only in the weights of the rows.

    Each minimises `sum_i weights[i] loss(<design[i], x>, targets[i])`. Points have shape (B, d).

    Args:
        rows: The features.
        targets: Of shape (rows,).
        loss: The loss on one row.
        weights: Of shape (B, rows).
        pause: Is called before each gradient, and may raise to stop the work.

    Attributes:
        width: The current stage's smoothing, which `oracle` and `hessian` apply.
    """

    def __init__(
        self,
        rows: Rows,
        targets: np.ndarray,
        loss: ScoreLoss,
        weights: np.ndarray,
        pause: Callable[[], None],
    ) -> None:
        self.rows = rows
        self.design = rows.design
        self.targets = targets
        self.loss = loss
        self.weights = weights
        self.pause = pause
        self.width = 1.0
        self._cached_key: tuple[float, bytes] | None = None
        self._cached_derivatives: Derivatives | None = None

    # The objective.

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return each problem's loss with no smoothing, in shape (B,)."""
        losses = self.loss.value(self._scores(points), self.targets, np)
        weighted = np.where(self.weights > 0, self.weights * losses, 0)
        return np.sum(weighted, axis=1)

    def oracle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the smoothed losses, of shape (B,), and their gradients, of shape (B, d)."""
        self.pause()
        derivatives = self._derivatives(points)
        values = np.sum(self.weights * derivatives.value, axis=1)
        gradients = (self.weights * derivatives.slope) @ self.design
        return values, gradients

    def hessian(self, points: np.ndarray) -> np.ndarray:
        """Return the Hessians of the smoothed losses, of shape (B, d, d)."""
        return self.rows.gram_matrices(self.weights * self._derivatives(points).curvature)

    def _scores(self, points: np.ndarray) -> np.ndarray:
        """Return each row's score under each model, in shape (B, rows)."""
        return np.ascontiguousarray((self.design @ points.T).T)

    def _derivatives(self, points: np.ndarray) -> Derivatives:
        """Return each row's smoothed loss and its derivatives in the score.

        The last are cached, since the Hessian and the gap are wanted where the gradient just was.
        """
        key = (self.width, points.tobytes())
        if self._cached_derivatives is None or key != self._cached_key:
            # A user's loss may return a plain tuple.
            smoothed = self.loss.smoothed(self._scores(points), self.targets, self.width)
            self._cached_derivatives = Derivatives(*smoothed)
            self._cached_key = key
        return self._cached_derivatives

    # The search.

    def minimise(self, space: SearchSpace) -> Best:
        """Return each problem's best model in `space`, with a gap in its weighted loss."""
        count = len(self.weights)
        start = np.tile(space.center(), (count, 1))
        if self._separable_by_one_feature(space).all():
            return Best(points=start, limited=np.ones(count, bool), gap=np.full(count, np.inf))

        # Tolerances are shares of the rows' mean loss at the start, or of 1 if that is 0.
        start_losses = self.loss.value(self._scores(start[:1]), self.targets, np)
        unit = abs(float(np.mean(start_losses))) or 1.0

        if self._tries_first_order(space):
            found = self._run_stages(space, start, unit, with_hessian=False)
            limited = self._separates(space, found.points, found.points - start)
            gaps = self._gaps(space, found, goal=0)
            best = Best(points=found.points, limited=limited, gap=gaps)
            if space.dim > _LARGEST_HESSIAN:
                return best
            is_certified = gaps <= _FIRST_ORDER_GOAL * self.values(found.points)
            if np.all(limited | is_certified):
                return best

        found = self._run_stages(space, start, unit, with_hessian=True)
        return self._refine(space, found, goal=_NEWTON_GOAL * unit)

    def _tries_first_order(self, space: SearchSpace) -> bool:
        """Return whether Hessians are so costly that steps without them should come first."""
        return space.dim > search.LARGEST_DENSE

    def _run_stages(
        self, space: SearchSpace, points: np.ndarray, unit: float, with_hessian: bool
    ) -> Found:
        """Minimise each of the loss's stages of smoothing, from where the one before ended."""
        for width, tolerance, needs_hessian in self.loss.search_stages(unit):
            self.width = width
            if with_hessian:
                found = search.newton(self.oracle, self.hessian, space, points, tolerance)
            elif not needs_hessian:
                # 1,000 steps, or as few as 300 in over 100,000 dimensions.
                steps = max(300, 10**8 // max(space.dim, 10**5))
                found = search.accelerated(self.oracle, space, points, tolerance / 100, steps)
            points = found.points
        return found

    def _refine(self, space: SearchSpace, found: Found, goal: float) -> Best:
        """Take Newton steps until the gap is within `goal`, or there is plainly no minimiser.

        With no minimiser, each step raises some margin by about 1 for ever. But so it does for a
        while if one row is huge, so only a separating direction counts as proof.
        """
        count = len(found.points)
        limited = np.zeros(count, bool)
        gaps = np.full(count, np.inf)
        is_used = self.weights > 0
        for attempt in range(_MOST_ATTEMPTS):
            margin_moves = self._margin_moves(found.pending) * is_used
            is_moving = np.max(margin_moves, axis=1) > _LARGE_MARGIN_MOVE

            is_escaping = np.zeros(count, bool)
            if self._may_lack_minimiser(space):
                is_escaping = is_moving
            if is_escaping.any():
                along_step = self._separates(space, found.points, found.pending)
                outwards = self._separates(space, found.points, found.points - space.center())
                limited |= is_escaping & (along_step | outwards)
            if limited.all():
                break

            previous_gaps = gaps
            gaps = np.fmin(gaps, self._gaps(space, found, goal))
            is_worth_steps = gaps > goal
            if attempt >= _PATIENT_ATTEMPTS:
                is_worth_steps &= is_moving | (gaps < previous_gaps / 2)
            is_active = ~limited & (is_escaping | is_worth_steps)
            if not is_active.any():
                break

            tolerances = np.where(is_active, 0, np.inf)  # an infinite one leaves a point as it is
            found = search.newton(
                self.oracle, self.hessian, space, found.points, tolerances, steps=_STEPS_PER_ATTEMPT
            )
        return Best(points=found.points, limited=limited, gap=gaps)

    def _margin_moves(self, steps: np.ndarray) -> np.ndarray:
        """Return how far the steps (B, d) move each row's margin, in shape (B, rows)."""
        return np.abs(self._scores(steps))

    # The certificate.

    def _gaps(self, space: SearchSpace, found: Found, goal: float) -> np.ndarray:
        """Return the least duality gap of `_lower_planes`, stopping once all are within `goal`."""
        gaps = np.full(len(found.points), np.inf)
        for depths, gradients, gradient_sizes in self._lower_planes(found):
            falls = descent(space, found.points, gradients, GRADIENT_ROUNDING * gradient_sizes)
            gaps = np.fmin(gaps, depths + falls)
            if np.all(gaps <= goal):
                break
        return gaps

    def _lower_planes(self, found: Found) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield planes that lie below the objectives, from three choices of the rows' slopes.

        The best slopes to try are those that the next Newton step predicts, since they cancel in
        the gradient. Then come the slopes at the point itself, and slopes of 0.

        Yields:
            The planes' depths below the objectives at `found.points`, of shape (B,); their
            gradients, of shape (B, d); and the size of those gradients' terms, of shape (B, d).
        """
        scores = self._scores(found.points)
        score_moves = self._scores(found.pending)
        derivatives = self._derivatives(found.points)
        predicted_slopes = derivatives.slope + derivatives.curvature * score_moves
        is_used = self.weights > 0
        for wanted in (predicted_slopes, derivatives.slope, np.zeros_like(scores)):
            slopes, depths = tangents(self.loss, scores, self.targets, wanted, score_moves)
            slopes = np.where(is_used, self.weights * slopes, 0)
            depths = np.where(is_used, self.weights * depths, 0)
            yield depths.sum(axis=1), slopes @ self.design, np.abs(slopes) @ self.rows.sizes

    # Proofs that there is no minimiser.

    def _may_lack_minimiser(self, space: SearchSpace) -> bool:
        return self.loss.falls_with_margin and not space.bounded

    def _separable_by_one_feature(self, space: SearchSpace) -> np.ndarray:
        """Return whether some feature's sign only agrees with the label, or only disagrees.

        That is a quick proof that there is no minimiser. The result has shape (B,).
        """
        if not self.loss.falls_with_margin or not space.unconstrained:
            return np.zeros(len(self.weights), bool)
        signed = self.design * self.targets[:, None]
        ever_agrees = self.weights @ (signed > 0).astype(float) > 0
        ever_disagrees = self.weights @ (signed < 0).astype(float) > 0
        return np.any(ever_agrees != ever_disagrees, axis=1)

    def _separates(self, space: SearchSpace, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """Return whether some margin rises along each ray, and none falls.

        That proves that there is no minimiser. The rays start at `points`. Both have shape (B, d).
        """
        if not self._may_lack_minimiser(space):
            return np.zeros(len(points), bool)
        feature_sizes = self.rows.sizes
        rays = feasible_rays(space, points, rays)
        rays = without_rounding(rays, self.weights @ feature_sizes)

        is_used = self.weights > 0
        margins = self._scores(rays) * self.targets * is_used
        margin_sizes = (feature_sizes @ np.abs(rays).T).T
        none_falls = np.all(margins >= -MARGIN_ROUNDING * margin_sizes, axis=1)
        some_rises = margins.max(axis=1) > 0
        return none_falls & some_rises


def feasible_rays(space: SearchSpace, points: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return the moves that the space allows of long steps from `points` along `rays`."""
    return space.project(points + _RAY_LENGTH * rays) - points


def without_rounding(rays: np.ndarray, mean_feature_sizes: np.ndarray) -> np.ndarray:
    """Set to 0 the entries of each ray whose effect on the scores is mere rounding."""
    effects = np.abs(rays) * mean_feature_sizes
    matters = effects > _NEGLIGIBLE_EFFECT * effects.max(axis=1, keepdims=True)
    return np.where(matters, rays, 0)
