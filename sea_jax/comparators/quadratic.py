"""The step of a projected Newton method: to the minimiser of a quadratic model within a space.

`search.newton` calls `model_step`, which minimises `<gradient, s> + s^T H s / 2` over the steps s
that stay in the space. The coordinates may be in very different units, so H is scaled to a unit
diagonal wherever the space allows. The method depends on the space:

- the whole space: one linear solve, in NumPy;
- a ball: the trust-region subproblem, by Newton's method on the secular equation, in NumPy;
- anything else: the learners' own proximal step, compiled in float64.
"""

import jax
import jax.numpy as jnp
import numpy as np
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
_MOST_SECULAR_STEPS = 60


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
            return -_solve_linear(hessians, gradients)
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


def _solve_linear(hessians: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve `H x = vector` for each of B systems, scaled and with a tiny ridge."""
    scaled, units = with_unit_diagonal(hessians)
    scaled = scaled + _RIDGE * np.eye(hessians.shape[1])
    columns = (vectors / units)[..., None]
    return np.linalg.solve(scaled, columns)[..., 0] / units


def _step_in_ball(
    hessians: np.ndarray, gradients: np.ndarray, offsets: np.ndarray, radius: float
) -> np.ndarray:
    """Find the steps by Newton's method on the multiplier, from below (More and Sorensen, 1983).

    `offsets`, of shape (B, d), are the points less the ball's centre.
    """
    identity = np.eye(hessians.shape[1])
    # A step ends at the y with `(H + multiplier I) y = right_side`. Since |y| <= radius, each row
    # of that system bounds the multiplier from below.
    right_sides = np.einsum("bij,bj->bi", hessians, offsets) - gradients
    row_bounds = np.abs(right_sides) / radius - np.linalg.norm(hessians, axis=2)
    multipliers = np.maximum(np.max(row_bounds, axis=1), 0)

    steps = np.zeros_like(offsets)
    pending = np.arange(len(offsets))  # the problems whose step may still end outside
    for _ in range(_MOST_SECULAR_STEPS):
        shifted_hessians = hessians[pending] + multipliers[pending, None, None] * identity
        shifted_gradients = gradients[pending] + multipliers[pending, None] * offsets[pending]
        steps[pending] = -_solve_linear(shifted_hessians, shifted_gradients)
        ends = offsets[pending] + steps[pending]
        distances = np.linalg.norm(ends, axis=1)
        is_outside = distances > radius * (1 + 1e-14)
        if not is_outside.any():
            break

        pending = pending[is_outside]
        distances = distances[is_outside]
        directions = ends[is_outside] / distances[:, None]
        path_slopes = _solve_linear(shifted_hessians[is_outside], directions)
        overshoots = distances / radius - 1
        multipliers[pending] += overshoots / np.sum(directions * path_slopes, axis=1)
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
