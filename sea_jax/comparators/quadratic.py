"""The step to the minimiser of a quadratic model within a space, whatever the units of the coordinates."""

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


def model_step(
    space: SearchSpace, hessians: np.ndarray, gradients: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """For Hessians (B, d, d) and gradients at feasible points. The whole space and balls need nothing compiled."""
    hessians, domain = hessians + 1e-140 * np.eye(space.dim), space.domain
    if space.unconstrained:
        return -_solved(hessians, gradients)
    if isinstance(domain, WholeSpace) or (isinstance(domain, Ball) and space.radius is None):
        center, radius = (
            (domain.center, domain.radius) if isinstance(domain, Ball) else (0.0, space.radius)
        )
        step = _in_ball(hessians, gradients, points - np.asarray(center), float(np.asarray(radius)))
        return space.project(points + step) - points
    with on_host():
        if isinstance(domain, Box) and space.radius is None:
            units = _units(hessians)
            bounds = (
                (np.asarray(domain.lower) - points) * units,
                (np.asarray(domain.upper) - points) * units,
            )
            scaled = _in_boxes(
                hessians / units[:, :, None] / units[:, None, :], gradients / units, *bounds
            )
            return space.project(points + np.asarray(scaled) / units) - points
        return np.asarray(_in_region(as_region(space), hessians, gradients, points)) - points


def _units(hessians: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("bii->bi", hessians))


def _solved(hessians: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal, a tiny ridge covers collinear features."""
    units = _units(hessians)
    scaled = hessians / units[:, :, None] / units[:, None, :] + 1e-13 * np.eye(hessians.shape[1])
    return np.linalg.solve(scaled, (vectors / units)[..., None])[..., 0] / units


def _in_ball(
    hessians: np.ndarray, gradients: np.ndarray, offsets: np.ndarray, radius: float
) -> np.ndarray:
    """By Newton's method on the multiplier, from below (More and Sorensen, 1983)."""
    goal = np.einsum("bij,bj->bi", hessians, offsets) - gradients
    extra = np.maximum(np.max(np.abs(goal) / radius - np.linalg.norm(hessians, axis=2), axis=1), 0)
    steps, going = np.zeros_like(offsets), np.arange(len(offsets))
    for _ in range(60):
        matrices = hessians[going] + extra[going, None, None] * np.eye(hessians.shape[1])
        steps[going] = -_solved(matrices, gradients[going] + extra[going, None] * offsets[going])
        ends = offsets[going] + steps[going]
        lengths = np.linalg.norm(ends, axis=1)
        if not (far := lengths > radius * (1 + 1e-14)).any():
            break
        going, ends, lengths = going[far], ends[far], lengths[far]
        units = ends / lengths[:, None]
        extra[going] += (lengths / radius - 1) / np.sum(
            units * _solved(matrices[far], units), axis=1
        )
    return steps


def _solve(region: Region, hessian: Array, gradient: Array, point: Array) -> Array:
    trace = jnp.trace(hessian)
    matrix = FullMatrix(
        hessian, trace, dot(hessian, hessian).sum() - trace**2 / len(point), jnp.int32(0)
    )
    return (
        region.start
        + proximal_step(Problem(matrix, 1e-12 * trace, point - region.start, gradient, region))[0]
    )


_in_region = retrace.auxiliary_jit(jax.vmap(_solve, (None, 0, 0, 0)), probe=domain_probe)


@jax.jit
@jax.vmap
def _in_boxes(hessian: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    origin = jnp.zeros_like(gradient)
    return _solve(Region(Box(lower, upper), origin), hessian, gradient, origin)
