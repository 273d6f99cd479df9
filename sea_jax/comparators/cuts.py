"""Certificates from values and gradients alone, as in a bundle method.

Each evaluation of a convex function gives a cut: its tangent plane, which lies below it. So does
any mixture (convex combination) of cuts. A mixture that is level, or that falls little within the
domain, bounds the minimum from below. The best point's gap is then the mixture's depth below the
function at that point, plus how far the mixture falls from there.

`general.py` makes its evaluations through a `Cuts`, and calls `certify` from time to time.
`descent`, which says how far a plane falls, serves the other searches' certificates too.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from sea_jax.comparators.search import TINY, where_rows
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses import Linear

_NEGLIGIBLE_GAP = 1e-9  # as a share of the loss; below it, no mixture is sought

# The least-squares problem for a mixture counts these as equally bad:
_SLOPE_UNIT = 1e-6  # a slope of this share of the size of the gradient's terms,
_DEPTH_UNIT = 1e-4  # and a depth of this share of the loss.


class Evaluation(NamedTuple):
    """A mean loss at one point for each of B seeds."""

    values: np.ndarray  # (B,)
    gradients: np.ndarray  # (B, d)
    sizes: np.ndarray  # (B, d), the mean size of the gradient's terms, which sets its rounding

    def is_finite(self) -> np.ndarray:
        """Return whether each seed's value and gradient are finite."""
        return np.isfinite(self.values + self.gradients.sum(axis=1))

    def where(self, seeds: np.ndarray, other: "Evaluation") -> "Evaluation":
        """Return this evaluation for the chosen seeds, and the other one for the rest."""
        return Evaluation(*(where_rows(seeds, *pair) for pair in zip(self, other, strict=True)))


class _Mixture(NamedTuple):
    """A plane below one seed's function."""

    depth: float  # how far below it is at the best point
    slope: np.ndarray  # (d,)
    size: np.ndarray  # (d,), the size of the slope's terms


def descent(
    space: SearchSpace, points: np.ndarray, slopes: np.ndarray, noise: np.ndarray | float
) -> np.ndarray:
    """Return how far each plane falls from its point within the space: its Frank-Wolfe gap.

    Args:
        space: Where the planes are minimised.
        points: Of shape (B, d).
        slopes: The planes' gradients, of shape (B, d).
        noise: The slopes' rounding error. In an unbounded space, an entry within it counts as 0.

    Returns:
        An array of shape (B,), which is infinite where a plane falls without end.
    """
    if not space.bounded:
        slopes = np.where(np.abs(slopes) <= noise, 0, slopes)
    if space.unconstrained:
        return np.where(slopes.any(axis=1), np.inf, 0)
    lowest_points = Linear(np.nan_to_num(slopes)).minimiser(space)
    fall_by_coordinate = np.where(slopes == 0, 0, slopes * (points - lowest_points))
    falls = np.sum(fall_by_coordinate, axis=1)
    return np.where(np.isfinite(falls), np.maximum(falls, 0), np.inf)


class Cuts:
    """Evaluates a batch of B functions, and keeps each one's best point and its latest cuts.

    Args:
        function: Evaluates the functions at points of shape (B, d).
        dtype: The functions' precision, to which points are rounded.
        noise: The rounding error of a mean, as a share of the size of its terms.
        start: The first points, of shape (B, d).
        capacity: How many cuts to keep for each function.

    Attributes:
        points: The best points so far, of shape (B, d).
        best: The evaluation there.
        gaps: Their certified gaps, of shape (B,), which are infinite until `certify` finds one.
        first_values: The values at `start`.
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], Evaluation],
        dtype: np.dtype,
        noise: float,
        start: np.ndarray,
        capacity: int,
    ) -> None:
        seeds, dim = start.shape
        self._function = function
        self.dtype = dtype
        self.noise = noise

        self.points = self.rounded(start)
        self.best = function(self.points)
        self.gaps = np.full(seeds, np.inf)
        self.first_values = self.best.values
        self._seems_convex = np.ones(seeds, bool)

        # The cuts, in a ring buffer for each seed.
        self._cuts_made = np.zeros(seeds, int)
        self._cut_values = np.zeros((seeds, capacity))
        self._cut_points = np.zeros((seeds, capacity, dim), dtype)
        self._cut_gradients = np.zeros((seeds, capacity, dim))
        self._cut_sizes = np.zeros((seeds, capacity, dim), dtype)
        self._cut_normals = np.zeros((seeds, capacity, dim), np.float32)

    def rounded(self, points: np.ndarray) -> np.ndarray:
        """Return the points as the functions see them, in float64."""
        return points.astype(self.dtype).astype(float)

    def scale(self) -> np.ndarray:
        """Return the size of each loss, of which tolerances are shares.

        It is the best value's size, with floors for a loss whose minimum is near 0.
        """
        gain = self.first_values - self.best.values
        size = np.maximum(np.abs(self.best.values), 1e-3 * gain)
        return size + 1e-9 * self._sensitivity()

    def rounding(self) -> np.ndarray:
        """Return the rounding error of a value near each best point."""
        return self.noise * (np.abs(self.best.values) + self._sensitivity())

    def _sensitivity(self) -> np.ndarray:
        """Return how much each value can change per unit of relative error in the best point."""
        return np.sum(self.best.sizes * np.abs(self.points), axis=1)

    def evaluate(
        self, points: np.ndarray, active: np.ndarray, normals: np.ndarray | None = None
    ) -> Evaluation:
        """Evaluate the functions, keep the new cuts, and keep the points that are the best so far.

        Args:
            points: Feasible points, of shape (B, d).
            active: Which seeds count, of shape (B,). The others are evaluated at their best points.
            normals: Of shape (B, d): unit vectors that point out of the domain at `points`, or 0.
        """
        points = self.rounded(where_rows(active, points, self.points))
        new = self._function(points)
        is_usable = active & new.is_finite()

        capacity = self._cut_values.shape[1]
        slots = (np.flatnonzero(is_usable), self._cuts_made[is_usable] % capacity)
        self._cut_points[slots] = points[is_usable]
        self._cut_normals[slots] = 0 if normals is None else normals[is_usable]
        self._cut_values[slots] = new.values[is_usable]
        self._cut_gradients[slots] = new.gradients[is_usable]
        self._cut_sizes[slots] = new.sizes[is_usable]
        self._cuts_made += is_usable

        is_better = is_usable & (new.values <= self.best.values)
        self.points = where_rows(is_better, points, self.points)
        self.best = new.where(is_better, self.best)
        return new

    def adopt(
        self, points: np.ndarray, evaluation: Evaluation, gaps: np.ndarray, seeds: np.ndarray
    ) -> None:
        """Make these the best points of the chosen seeds, with gaps that were found elsewhere.

        That near the minimum, rounding decides which value is least. Gradients are a better guide.
        """
        self.points = where_rows(seeds, points, self.points)
        self.best = evaluation.where(seeds, self.best)
        self.gaps = np.where(seeds, gaps + self.rounding(), self.gaps)
        self._void_gaps_unless_convex()

    def certify(self, space: SearchSpace, active: np.ndarray) -> None:
        """Tighten the `active` seeds' gaps, by the best point's own cut or by the best mixture."""
        if not active.any():
            return
        scale = self.scale()
        rounding = self.rounding()

        # Each seed's plane starts as the cut at its best point, which has a depth of 0.
        depths = np.zeros(len(active))
        slopes = self.best.gradients.copy()
        sizes = self.best.sizes.copy()
        own_cut_gaps = descent(space, self.points, slopes, self.noise * sizes)

        needs_mixture = active & (own_cut_gaps > _NEGLIGIBLE_GAP * scale)
        for seed in np.flatnonzero(needs_mixture).tolist():
            # The least-squares solver may give up, or meet an overflow.
            with contextlib.suppress(RuntimeError, ValueError):
                mixture = self._best_mixture(seed, scale[seed])
                depths[seed] = mixture.depth
                slopes[seed] = mixture.slope
                sizes[seed] = mixture.size
        mixture_gaps = depths + descent(space, self.points, slopes, self.noise * sizes)

        gaps = np.fmin(own_cut_gaps, mixture_gaps) + rounding
        self.gaps = np.where(active, np.fmin(self.gaps, gaps), self.gaps)
        self._void_gaps_unless_convex()

    def _void_gaps_unless_convex(self) -> None:
        """No certificate holds for a loss that has been seen not to be convex."""
        self._seems_convex &= ~self._has_cut_above_best(self.scale(), self.rounding())
        self.gaps[~self._seems_convex] = np.inf

    def _has_cut_above_best(self, scale: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Return whether a cut passes above each function at its best point, beyond rounding."""
        to_best = self.points[:, None] - self._cut_points
        heights = self._cut_values + np.einsum("bmd,bmd->bm", self._cut_gradients, to_best)
        rises = heights - self._cut_values
        magnitudes = np.abs(self._cut_values) + np.abs(rises) + scale[:, None]
        slack = 1e-3 * magnitudes + 1e3 * rounding[:, None]
        is_above = heights > self.best.values[:, None] + slack
        is_filled = np.arange(heights.shape[1]) < self._cuts_made[:, None]
        return (is_above & is_filled).any(axis=1)

    def _best_mixture(self, seed: int, scale: float) -> _Mixture:
        """Return a mixture of one seed's cuts that is nearly level and not deep."""
        filled = slice(self._cuts_made[seed])
        best_point = self.points[seed]
        best_value = self.best.values[seed]
        best_gradient = self.best.gradients[seed]

        # The best point's own cut comes last, since it may have left the ring buffer.
        offsets = np.vstack([self._cut_points[seed, filled], best_point]) - best_point
        values = np.append(self._cut_values[seed, filled], best_value)
        gradients = np.vstack([self._cut_gradients[seed, filled], best_gradient])
        sizes = np.vstack([self._cut_sizes[seed, filled], self.best.sizes[seed]])

        # A cut's depth is `<gradient, offset> + (best_value - value)`. That difference has two
        # upper bounds, neither of which is made smaller by rounding in the values.
        bound_by_values = np.maximum(best_value - values, 0)
        bound_by_convexity = -offsets @ best_gradient
        rises = np.sum(gradients * offsets, axis=1)
        depths = np.maximum(rises + np.minimum(bound_by_values, bound_by_convexity), 0)

        # Each normal is a wall: the boundary of a half-space that holds the domain.
        normals = self._cut_normals[seed, filled]
        wall_distances = np.maximum(np.sum(normals * offsets[:-1], axis=1), 0)
        is_wall = normals.any(axis=1)

        slope_units = _SLOPE_UNIT * _typical_sizes(sizes)
        depth_unit = _DEPTH_UNIT * scale + TINY
        cuts = np.column_stack([gradients / slope_units, depths / depth_unit])
        walls = np.column_stack([normals / slope_units, wall_distances / depth_unit])
        shares = _mixing_shares(cuts, walls[is_wall])
        return _Mixture(depth=shares @ depths, slope=shares @ gradients, size=shares @ sizes)


def _typical_sizes(sizes: np.ndarray) -> np.ndarray:
    """Return a positive size for each column: its median, or else its maximum, or else 1."""
    medians = np.median(sizes, axis=0)
    maxima = sizes.max(axis=0)
    fallbacks = np.where(maxima == 0, 1, maxima)
    return np.where(medians > 0, medians, fallbacks)


def _mixing_shares(cuts: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """Find the mixture of cuts whose slope and depth are nearest 0, by non-negative least squares.

    Args:
        cuts: Each cut's slope and depth, in shape (cuts, d + 1).
        walls: Each wall's normal and distance, in shape (walls, d + 1). Any positive multiple of a
            wall may be added, so it can cancel a slope too, but it has no share of the mixture.

    Returns:
        The cuts' shares, which sum to 1.
    """
    # One more equation asks that the shares of the cuts sum to 1.
    cut_columns = np.column_stack([cuts, np.ones(len(cuts))])
    wall_columns = np.column_stack([walls, np.zeros(len(walls))])
    columns = np.vstack([cut_columns, wall_columns])
    goal = np.append(np.zeros(cuts.shape[1]), 1)

    lengths = np.linalg.norm(columns, axis=1)
    solution, _ = scipy.optimize.nnls(columns.T / lengths, goal, maxiter=10 * len(lengths))
    shares = (solution / lengths)[: len(cuts)]
    return shares / shares.sum()
