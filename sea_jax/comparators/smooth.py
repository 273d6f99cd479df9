"""Newton's method for losses whose Hessians are known, with a certificate from one more cut.

`general.py` tries `minimise` first. A smooth loss takes it a handful of evaluations, for all seeds
at once. Any seed that it does not certify, as at a kink, goes on to the slower searches there.

The certificate is a mixture of two cuts, as in `cuts.py`. At the last point the gradient g is tiny
but not 0, so its own cut falls without end in an unbounded space. Go k times as far as the next
Newton step, and the gradient is about `(1 - k) g`. So a share of `1 / k` of that cut levels the
plane. The Hessian only chooses where to look, and no bound rests on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sea_jax.comparators import search
from sea_jax.comparators.cuts import Cuts, Evaluation, descent
from sea_jax.comparators.quadratic import model_step, with_unit_diagonal
from sea_jax.comparators.search import where_rows
from sea_jax.geometry.space import SearchSpace

_MOST_STEPS = 25
_MOST_REJECTIONS = 8
_QUICK_PROGRESS = 1e-3  # a Hessian is kept while each step promises this share of the one before
# Values of k. A large one outweighs the point's rounding, and a small one suits a bent curve.
_OVERSHOOTS = (1024, 32)
_NEGLIGIBLE_GAP = 1e-9  # as a share of the loss


class _End(NamedTuple):
    """Where the Newton steps ended, for each of B seeds."""

    points: np.ndarray  # (B, d)
    evaluation: Evaluation
    step: np.ndarray  # (B, d), the step that would have come next
    has_converged: np.ndarray  # (B,)


def minimise(
    cuts: Cuts, hessian: Callable[[np.ndarray], np.ndarray], space: SearchSpace, active: np.ndarray
) -> None:
    """Search from the best points of the `active` seeds, and leave what it finds in `cuts`."""
    end = _take_newton_steps(cuts, hessian, space, active)
    at_end = end.evaluation
    gaps = descent(space, end.points, at_end.gradients, cuts.noise * at_end.sizes)
    for overshoot in _OVERSHOOTS:
        negligible = cuts.rounding() + _NEGLIGIBLE_GAP * cuts.scale()
        needs_mixture = end.has_converged & (gaps > negligible)
        if needs_mixture.any():
            mixture_gaps = _gaps_of_mixture(cuts, space, end, overshoot, needs_mixture)
            gaps = np.where(needs_mixture, np.fmin(gaps, mixture_gaps), gaps)
    cuts.adopt(end.points, at_end, gaps, end.has_converged & np.isfinite(gaps))


def _take_newton_steps(
    cuts: Cuts, hessian: Callable[[np.ndarray], np.ndarray], space: SearchSpace, active: np.ndarray
) -> _End:
    """Take projected Newton steps, with backtracking, until only rounding is left to gain."""
    points = cuts.points
    current = cuts.best
    seeds = len(points)
    eps = float(np.finfo(cuts.dtype).eps)
    hessian_points = points
    step = np.zeros_like(points)
    step_share = np.ones(seeds)
    last_gain = np.full(seeds, np.inf)
    rejections = np.zeros(seeds, int)
    has_converged = np.zeros(seeds, bool)

    def step_for(seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps under the latest Hessians, and the gains that they promise."""
        models = where_rows(seeds, hessians, np.eye(space.dim))
        gradients = where_rows(seeds, current.gradients, 0 * points)
        new_step = where_rows(seeds, model_step(space, models, gradients, points), step)
        return new_step, -np.sum(current.gradients * new_step, axis=1)

    hessians, is_usable = _regularised(hessian(hessian_points), eps)
    for _ in range(_MOST_STEPS):
        active = active & is_usable & (rejections < _MOST_REJECTIONS)
        if not active.any():
            break
        step, gain = step_for(active)

        sensitivity = np.sum(current.sizes * np.abs(points), axis=1)
        scale = sensitivity + np.abs(cuts.first_values - current.values)
        has_stalled = (gain <= eps * scale) & (gain > last_gain / 4)
        is_done = (gain <= max(10 * eps, 1e-9) ** 2 * scale) | has_stalled
        has_converged |= active & is_done
        active = active & ~is_done
        if not active.any():
            break

        has_moved = np.any(points != hessian_points, axis=1)
        is_stale = active & has_moved & (gain > _QUICK_PROGRESS * last_gain)
        if is_stale.any():
            hessian_points = where_rows(is_stale, points, hessian_points)
            hessians, is_usable = _regularised(hessian(hessian_points), eps)
            active = active & is_usable
            step, gain = step_for(active)

        share = step_share * search.allowed_share(points, step)
        trial = cuts.rounded(points + share[:, None] * step)
        at_trial = cuts.evaluate(trial, active)
        highest_value = current.values - search.ARMIJO_SHARE * share * gain + 4 * cuts.rounding()
        is_accepted = active & at_trial.is_finite() & (at_trial.values <= highest_value)

        points = where_rows(is_accepted, trial, points)
        current = at_trial.where(is_accepted, current)
        last_gain = np.where(is_accepted, gain, np.inf)
        rejections += active & ~is_accepted
        longer_share = np.minimum(1, search.BACKTRACKING * step_share)
        step_share = np.where(is_accepted, longer_share, step_share / search.BACKTRACKING)
    return _End(points=points, evaluation=current, step=step, has_converged=has_converged)


def _regularised(hessians: np.ndarray, eps: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hessians with their rounding added to the diagonal, and which are of use.

    One is not if it is 0, as between kinks; or is not finite; or shows that the loss is not convex.
    """
    identity = np.eye(hessians.shape[1])
    hessians = (hessians + hessians.mT) / 2 * (1 + 4 * eps * identity)
    scaled, _ = with_unit_diagonal(hessians + search.TINY * identity)
    is_usable = np.isfinite(scaled).all(axis=(1, 2)) & hessians.any(axis=(1, 2))
    scaled = where_rows(is_usable, scaled, identity)
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:  # it does not say for which seed
        is_usable &= np.linalg.eigvalsh(scaled)[:, 0] > 0
    return hessians, is_usable


def _gaps_of_mixture(
    cuts: Cuts, space: SearchSpace, end: _End, overshoot: int, active: np.ndarray
) -> np.ndarray:
    """Return the gaps from mixing the last cut with one that is so many Newton steps further."""
    near = end.evaluation
    far_points = end.points + overshoot * where_rows(active, end.step, 0 * end.points)
    far_points = cuts.rounded(space.project(far_points))
    far = cuts.evaluate(far_points, active)

    # By convexity, the far cut lies at most this far below the function at the last point.
    far_depths = np.sum((far.gradients - near.gradients) * (far_points - end.points), axis=1)
    share = 1 / overshoot
    slopes = (1 - share) * near.gradients + share * far.gradients
    sizes = (1 - share) * near.sizes + share * far.sizes
    depths = share * np.maximum(far_depths, 0)
    gaps = depths + descent(space, end.points, slopes, cuts.noise * sizes)
    return np.where(far.is_finite(), gaps, np.inf)
