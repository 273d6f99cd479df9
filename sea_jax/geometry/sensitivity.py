"""The derivative of the proximal step, by implicit differentiation of its optimality condition.

`proximal.py` calls `minimiser_tangent` from its JVP rule, so no derivative goes through a solver's
iterations. `learners/implicit.py` uses `solve_any` for the same purpose.

Let P be the projection onto the region. For any tau > 0 the minimiser is a fixed point of
`y -> P(y - tau (cost + A (y - anchor)))`. Let J be the derivative of P there, `B = I - tau A`, and
r the change of that map at a fixed y. Then `(I - J B) dy = r`. J is symmetric with eigenvalues
from 0 to 1, so `B (I - J B)` is positive definite once `tau A < I`, and conjugate gradients apply.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from sea_jax._core.numerics import epsilon, ratio
from sea_jax.geometry.problem import Problem

_MOST_STEPS = 20_000  # enough for a condition number of a million, at any d


def minimiser_tangent(problem: Problem, change: Problem, point: Array) -> Array:
    """Return dy, of shape (d,), by solving `B (I - J B) dy = B r`.

    Args:
        problem: The proximal problem.
        change: A tangent for each of its numbers.
        point: Its minimiser, of shape (d,).
    """
    _, highest = problem.spectrum()
    tau = lax.stop_gradient(0.5 / highest)

    def gradient_step(problem: Problem) -> Array:
        return point - tau * (problem.cost + problem.times(point - problem.anchor))

    def fixed_point_map(problem: Problem) -> Array:
        return problem.region.project(gradient_step(problem))

    _, map_change = jax.jvp(fixed_point_map, (problem,), (change,))
    _, times_j = jax.linearize(problem.region.project, gradient_step(problem))

    def times_b(v: Array) -> Array:
        return v - tau * problem.times(v)

    def system(v: Array) -> Array:
        # In this order, nothing cancels where the constraint is inactive and J = I.
        return times_b(v - times_j(v) + tau * times_j(problem.times(v)))

    return solve_definite(system, times_b(map_change))


def solve_definite(system: Callable[[Array], Array], b: Array) -> Array:
    """Solve `system(x) = b` by conjugate gradients, in a form that reverse mode can transpose.

    `system` must be a symmetric positive definite linear map.
    """

    def solve(system: Callable[[Array], Array], b: Array) -> Array:
        scale = jnp.abs(b).max()  # unscaled, the squares of a small cotangent would underflow
        solution, _ = cg(system, ratio(b, scale), tol=4 * epsilon(b), maxiter=_MOST_STEPS)
        return scale * solution

    return lax.custom_linear_solve(system, b, solve, symmetric=True)


def solve_any(system: Callable[[Array], Array], b: Array) -> Array:
    """Solve `system(x) = b` for any invertible linear map, by its normal equations."""
    transposed = jax.linear_transpose(system, b)

    def times_transpose(v: Array) -> Array:
        (product,) = transposed(v)
        return product

    return solve_definite(lambda v: times_transpose(system(v)), times_transpose(b))
