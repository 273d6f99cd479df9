"""Solving with a dense positive definite matrix."""

from collections.abc import Callable

import jax.numpy as jnp
import jax.scipy.linalg as linalg
from jax import Array, lax

from sea_jax._core.numerics import epsilon, matmul, quotient, unbatched_on_cpu

Solver = tuple[Callable[[Array], Array], Array]
"""A function from b to the solution x, and whether the matrix kept enough digits for x to mean anything."""

# Up to this size, eliminating in all seeds at once beats one LAPACK call per seed.
_SMALL = 24


def factorise(matrix: Array, floor: Array) -> Solver:
    """Prepare to solve `matrix x = b`, given that no eigenvalue is below `floor`."""
    diagonal = jnp.diagonal(matrix)
    noise = epsilon(matrix) * diagonal
    if len(matrix) <= _SMALL:
        unit = lax.rsqrt(diagonal)
        inverse, pivots = _invert(
            matrix * unit * unit[:, None], jnp.maximum(floor, noise) / diagonal
        )
        return lambda b: unit * matmul(unit * b, inverse), jnp.all(pivots > 16 * epsilon(matrix))
    lower = unbatched_on_cpu(jnp.linalg.cholesky)(matrix)
    sound = jnp.all(jnp.diagonal(lower) ** 2 > 16 * noise)
    # If rounding has made the matrix indefinite, its diagonal at least gives a finite step.
    lower = jnp.where(jnp.isnan(lower[-1, -1]), jnp.diag(jnp.sqrt(diagonal)), lower)
    substitute = unbatched_on_cpu(lambda lower, b: linalg.cho_solve((lower, True), b))
    return lambda b: substitute(lower, b), sound


def _invert(matrix: Array, least: Array) -> tuple[Array, Array]:
    """The inverse and the pivots of a matrix with a unit diagonal, by the sweep operator.

    With pivots of at most 1, each sweep can be a bare rank-one update, which leaves the diagonal 2 too high.
    Rounding may not take a pivot below `least`.
    """
    eye = jnp.eye(len(matrix), dtype=matrix.dtype)

    def sweep(matrix: Array, k: Array) -> tuple[Array, Array]:
        pivot = jnp.maximum(matrix[k, k], least[k])
        scaled = quotient(matrix[k] - eye[k], jnp.sqrt(pivot))
        return matrix - scaled[:, None] * scaled, pivot

    swept, pivots = lax.scan(sweep, matrix, jnp.arange(len(matrix)))
    return 2 * eye - swept, pivots
