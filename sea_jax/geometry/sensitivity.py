"""The derivative of the proximal step, from its optimality condition and not from the solver's iterations.

For any tau > 0 the minimiser is a fixed point of `y -> P(y - tau (cost + A (y - anchor)))`. Let J be the derivative
of P there, `B = I - tau A`, and r the change of that map at a fixed y. Then `(I - J B) dy = r`. J is symmetric with
eigenvalues from 0 to 1, so `B (I - J B)` is positive definite once `tau A < I`, and conjugate gradients apply.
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
    """How the minimiser, `point`, moves as the problem's numbers move along `change`."""
    tau = lax.stop_gradient(0.5 / problem.spectrum()[1])

    def descended(problem: Problem) -> Array:
        return point - tau * (problem.cost + problem.times(point - problem.anchor))

    _, moved = jax.jvp(
        lambda problem: problem.region.project(descended(problem)), (problem,), (change,)
    )
    _, project = jax.linearize(problem.region.project, descended(problem))

    def damp(v: Array) -> Array:
        return v - tau * problem.times(v)

    def system(v: Array) -> Array:
        # In this order, nothing cancels where the constraint is idle and J = I.
        return damp(v - project(v) + tau * project(problem.times(v)))

    return solve_definite(system, damp(moved))


def solve_definite(system: Callable[[Array], Array], b: Array) -> Array:
    """Solve a symmetric positive definite system, in a form that reverse mode can transpose."""

    def solve(system: Callable[[Array], Array], b: Array) -> Array:
        size = jnp.abs(b).max()  # the squares of a small cotangent would underflow
        return size * cg(system, ratio(b, size), tol=4 * epsilon(b), maxiter=_MOST_STEPS)[0]

    return lax.custom_linear_solve(system, b, solve, symmetric=True)


def solve_any(system: Callable[[Array], Array], b: Array) -> Array:
    """The same for any invertible system, by its normal equations."""
    transposed = jax.linear_transpose(system, b)
    return solve_definite(lambda v: transposed(system(v))[0], transposed(b)[0])
