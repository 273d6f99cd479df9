"""The step of a projected Newton method: to the minimiser of a quadratic model within a space.

`search.newton` calls `model_step`, which minimises `<gradient, s> + s^T H s / 2` over the steps s
that stay in the space. The coordinates may be in very different units, so H is scaled to a unit
diagonal wherever the space allows. The method depends on the space:

- the whole space: one linear solve, in NumPy;
- a ball: the trust-region subproblem, by Newton's method on the secular equation, in NumPy;
- anything else: the learners' own proximal step, compiled in float64.
"""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from sea_jax._core.numerics import dot, on_host
from sea_jax._tracing import retrace
from sea_jax.geometry.domains import Ball, Box, WholeSpace
from sea_jax.geometry.matrices import FullMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.geometry.space import SearchSpace, as_region, domain_probe

_LEAST_CURVATURE = 1e-140  # keeps the diagonal positive, so that H can be scaled by it
_RIDGE = 1e-13  # on a unit diagonal, it covers collinear features
_PROXIMAL_RIDGE = 1e-12  # the shift of the proximal step, as a share of the trace
_SMALLEST_FACTORISED = 24  # below this dimension, a call for each matrix costs more than it saves

# For the multiplier of a ball.
_MOST_SECULAR_STEPS = 60
_SECULAR_TOLERANCE = 1e-14  # how far from the sphere a step may end, as a share of the radius
_SETTLED_SHARE = 1e-7  # the root of that, since Newton's method squares its error
_CAUTIOUS_STEPS = 2
_LARGEST_FALL = 8  # the factor by which the multiplier may fall in one of those steps


def model_step(
    space: SearchSpace, hessians: np.ndarray, gradients: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return the steps, of shape (B, d), to the minimisers of the quadratic models.

    Args:
        space: Where the steps must end.
        hessians: Positive semi-definite matrices, of shape (B, d, d).
        gradients: Of shape (B, d).
        points: The feasible points at which those were taken, of shape (B, d).
    """
    hessians = hessians + _LEAST_CURVATURE * np.eye(space.dim)
    domain = space.domain
    if isinstance(domain, WholeSpace):
        if space.radius is None:
            return -_solver(hessians, np.zeros(len(points)))(gradients)
        steps = _step_in_ball(hessians, gradients, points, float(space.radius))
    elif isinstance(domain, Ball) and space.radius is None:
        offsets = points - np.asarray(domain.center)
        steps = _step_in_ball(hessians, gradients, offsets, float(np.asarray(domain.radius)))
    elif isinstance(domain, Box) and space.radius is None:
        steps = _step_in_box(domain, hessians, gradients, points)
    else:
        with on_host():
            minimisers = _minimisers_in_region(as_region(space), hessians, gradients, points)
            return np.asarray(minimisers) - points
    return space.project(points + steps) - points  # rounding may have left the step just outside


def with_unit_diagonal(hessians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices scaled to a unit diagonal, and the roots of their diagonals, (B, d)."""
    units = np.sqrt(np.einsum("bii->bi", hessians))
    return hessians / units[:, :, None] / units[:, None, :], units


def _solver(hessians: np.ndarray, shifts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves `(H + shift I) x = vector` for each of B systems.

    Each diagonal also gets a tiny ridge. `shifts` has shape (B,), and the vectors (B, d).
    """
    matrices = hessians.copy()
    diagonals = np.einsum("bii->bi", matrices)  # a view
    diagonals += shifts[:, None]
    diagonals *= 1 + _RIDGE
    if matrices.shape[1] < _SMALLEST_FACTORISED:
        return functools.partial(_solve_scaled, matrices)

    solvers = [_factorised(matrix) for matrix in matrices]
    return lambda vectors: np.stack(list(map(operator.call, solvers, vectors)))


def _factorised(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves one system, by Cholesky's method if it can."""
    try:
        # Not by SciPy, whose BLAS may be loaded too late for the engine to limit its threads.
        upper = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:  # rounding has outweighed the ridge
        return lambda vector: _solve_scaled(matrix[None], vector[None])[0]

    def solve(vector: np.ndarray) -> np.ndarray:
        halfway = scipy.linalg.blas.dtrsv(upper, vector, trans=True)
        return scipy.linalg.blas.dtrsv(upper, halfway)

    return solve


def _solve_scaled(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve by elimination, which unlike Cholesky's method needs a unit diagonal to be accurate."""
    scaled, units = with_unit_diagonal(matrices)
    columns = (vectors / units)[..., None]
    return np.linalg.solve(scaled, columns)[..., 0] / units


def _step_in_ball(
    hessians: np.ndarray, gradients: np.ndarray, offsets: np.ndarray, radius: float
) -> np.ndarray:
    """Find the steps by Newton's method on the multiplier (More and Sorensen, 1983).

    From below the right multiplier, that method rises to it. From above, its first step goes below.
    `offsets`, of shape (B, d), are the points less the ball's centre.
    """
    # A step ends at the y with `(H + multiplier I) y = right_side`. Since |y| <= radius, each row
    # of that system bounds the multiplier from below.
    right_sides = np.einsum("bij,bj->bi", hessians, offsets) - gradients
    row_lengths = np.sqrt(np.einsum("bij,bij->bi", hessians, hessians))
    least_multipliers = np.maximum(np.max(np.abs(right_sides) / radius - row_lengths, axis=1), 0)
    # On the sphere, this is the right multiplier if the point is already the minimiser.
    guesses = -np.sum(gradients * offsets, axis=1) / radius**2
    is_on_sphere = np.linalg.norm(offsets, axis=1) > radius * (1 - _SETTLED_SHARE)
    multipliers = np.fmax(guesses * is_on_sphere, least_multipliers)

    steps = np.zeros_like(offsets)
    pending = np.arange(len(offsets))  # the problems whose multiplier may still be wrong
    for iteration in range(_MOST_SECULAR_STEPS):
        current = multipliers[pending]
        least = least_multipliers[pending]
        solve = _solver(hessians[pending], current)
        steps[pending] = -solve(gradients[pending] + current[:, None] * offsets[pending])
        ends = offsets[pending] + steps[pending]
        overshoots = np.linalg.norm(ends, axis=1) / radius - 1
        is_wrong = overshoots > _SECULAR_TOLERANCE
        is_wrong |= (overshoots < -_SECULAR_TOLERANCE) & (current > least)
        if not is_wrong.any():
            break

        path_slopes = -solve(ends)  # how the ends move as the multipliers rise
        with np.errstate(all="ignore"):  # an end at the centre has no direction
            changes = -overshoots * np.sum(ends**2, axis=1) / np.sum(ends * path_slopes, axis=1)
        # A change that is this small needs no new factorisation.
        is_settled = is_wrong & (np.abs(changes) <= _SETTLED_SHARE * current)
        steps[pending[is_settled]] += changes[is_settled, None] * path_slopes[is_settled]

        # From above, Newton's method may fall so far that it takes many steps to rise again.
        if iteration < _CAUTIOUS_STEPS:
            least = np.maximum(least, current / _LARGEST_FALL)
        multipliers[pending] = np.fmax(current + changes, least)
        pending = pending[is_wrong & ~is_settled]
        if not len(pending):
            break
    return steps


def _step_in_box(
    box: Box, hessians: np.ndarray, gradients: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Find the steps in coordinates that give H a unit diagonal, in which a box is still a box."""
    scaled_hessians, units = with_unit_diagonal(hessians)
    with on_host():
        lower = (np.asarray(box.lower) - points) * units
        upper = (np.asarray(box.upper) - points) * units
        scaled_steps = _steps_between(scaled_hessians, gradients / units, lower, upper)
        return np.asarray(scaled_steps) / units


def _minimiser_in_region(region: Region, hessian: Array, gradient: Array, point: Array) -> Array:
    """Return the minimiser of one model about `point`, by the proximal step."""
    trace = jnp.trace(hessian)
    spread = dot(hessian, hessian).sum() - trace**2 / len(point)
    problem = Problem(
        matrix=FullMatrix(entries=hessian, trace=trace, spread=spread, terms=jnp.int32(0)),
        shift=_PROXIMAL_RIDGE * trace,
        anchor=point - region.start,
        cost=gradient,
        region=region,
    )
    offset, _ = proximal_step(problem)
    return region.start + offset


_minimisers_in_region = retrace.auxiliary_jit(
    jax.vmap(_minimiser_in_region, in_axes=(None, 0, 0, 0)), probe=domain_probe
)


@retrace.auxiliary_jit
@jax.vmap
def _steps_between(hessian: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Return each model's best step from `lower` to `upper`. All have a leading axis of B."""
    origin = jnp.zeros_like(gradient)
    region = Region(domain=Box(lower, upper), start=origin)
    return _minimiser_in_region(region, hessian, gradient, origin)
