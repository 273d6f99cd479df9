"""The curvature matrix M = sum eta v v^T, kept in full, as a diagonal, or as a sketch.

A Newton-type learner gets its matrix from `curvature.zero_matrix`, keeps it in its state, and
grows it with `plus`. The proximal step uses the rest of the `Matrix` protocol: the quick solver
needs products and bounds on the eigenvalues, and the exact solvers need linear solves too.
`factorise`, at the end of the module, does the dense ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import jax.scipy.linalg as linalg
from jax import Array, lax
from jax.typing import DTypeLike

from sea_jax._core.control import CHEAP, amend, when
from sea_jax._core.numerics import (
    Sum,
    add_unbiased,
    dot,
    epsilon,
    matmul,
    quotient,
    ratio,
    sqrt,
    unbatched_on_cpu,
)

# Up to this size, eliminating in all seeds at once beats one LAPACK call per seed.
_LARGEST_SWEPT = 24

# In more dimensions, passes over the matrix take most of a round, and the spread is only bounded.
_LARGEST_WITH_EXACT_SPREAD = 47
_TERMS_PER_MEASUREMENT = 16

# A pivot or a gap between eigenvalues counts only if it exceeds this many rounding errors.
_ROUNDING_MARGIN = 16


class Solver(NamedTuple):
    """A linear system that is ready to be solved for any right-hand side."""

    solve: Callable[[Array], Array]  # from b to the solution x, both of shape (d,)
    is_accurate: Array  # whether the matrix kept enough digits for x to mean anything


class Matrix(Protocol):
    """A positive semi-definite matrix of shape (d, d) that grows by outer products."""

    @property
    def solve_cost(self) -> int:
        """Roughly how many calls of `times` cost as much as one of `solver`."""

    def plus(self, weight: Array, v: Array) -> Self:
        """Return this matrix plus `weight v v^T`, for a scalar weight and v of shape (d,)."""

    def times(self, v: Array) -> Array:
        """Return the product with a vector of shape (d,)."""

    def spectrum(self) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the eigenvalues."""

    def solver(self, shift: Array) -> Solver:
        """Prepare to solve with this matrix plus `shift I`."""


class FullMatrix(NamedTuple):
    """M itself, with the two moments of its eigenvalues that bound them."""

    entries: Array  # (d, d)
    trace: Array
    spread: Array  # the squared Frobenius norm of M less its mean eigenvalue times I, or a bound
    terms: Array  # how many outer products were added, which drives the dither of `add_unbiased`

    @classmethod
    def zero(cls, dim: int, dtype: DTypeLike) -> "FullMatrix":
        return cls(
            entries=jnp.zeros((dim, dim), dtype),
            trace=jnp.zeros((), dtype),
            spread=jnp.zeros((), dtype),
            terms=jnp.int32(0),
        )

    @property
    def solve_cost(self) -> int:
        return len(self.entries)

    def plus(self, weight: Array, v: Array) -> "FullMatrix":
        """Return this matrix plus `weight v v^T`, with both moments brought up to date."""
        v = quotient(v, lax.rsqrt(weight))  # sqrt(weight) v, in the form that XLA computes once
        entries = add_unbiased(self.entries, v[:, None] * v, self.terms)

        squared_norm = dot(v, v)
        trace = add_unbiased(self.trace, squared_norm, self.terms)
        if len(v) <= _LARGEST_WITH_EXACT_SPREAD:
            spread = self._exact_spread(entries, v, squared_norm)
        else:
            spread = self._spread_bound(entries, trace, squared_norm)
        return FullMatrix(entries=entries, trace=trace, spread=spread, terms=self.terms + 1)

    def _exact_spread(self, new_entries: Array, v: Array, squared_norm: Array) -> Array:
        """Return the spread after adding `v v^T`, which takes one product with the matrix."""
        dim = len(v)
        # It is written with the new entries, so that XLA can overwrite the old ones in place.
        quadratic_form = dot(v, matmul(v, new_entries))
        cross_term = 2 * (quadratic_form - self.trace / dim * squared_norm)
        growth = cross_term - squared_norm * squared_norm * (1 + 1 / dim)
        return add_unbiased(self.spread, growth, self.terms)

    def _spread_bound(self, new_entries: Array, new_trace: Array, squared_norm: Array) -> Array:
        """Return a bound on the spread after adding `v v^T`, which seldom reads the matrix.

        By the triangle inequality, the spread's root grows by at most `|v|^2`. Every few terms the
        spread is measured afresh, so the bound stays close.
        """
        dim = len(new_entries)

        def measure() -> Array:
            is_diagonal = jnp.eye(dim, dtype=bool)
            deviations = jnp.where(is_diagonal, new_entries - new_trace / dim, new_entries)
            return dot(deviations, deviations).sum()

        bound = (sqrt(jnp.abs(self.spread)) + squared_norm) ** 2
        is_due = (self.terms + 1) % _TERMS_PER_MEASUREMENT == 0
        return when(is_due, measure, bound, CHEAP)

    def times(self, v: Array) -> Array:
        return matmul(v, self.entries)  # M is symmetric, and XLA is faster this way round

    def spectrum(self) -> tuple[Array, Array]:
        """Bound the eigenvalues by Samuelson's inequality, with an allowance for rounding."""
        dim = len(self.entries)
        mean = self.trace / dim
        samuelson_bound = sqrt(jnp.abs(self.spread) * (1 - 1 / dim))
        rounding = math.sqrt(dim * epsilon(mean)) * mean
        largest_deviation = samuelson_bound + rounding
        lowest = jnp.maximum(mean - largest_deviation, 0)
        highest = jnp.minimum(mean + largest_deviation, self.trace)
        return lowest, highest

    def solver(self, shift: Array) -> Solver:
        identity = jnp.eye(len(self.entries), dtype=shift.dtype)
        return factorise(self.entries + shift * identity, shift)


class DiagonalMatrix(NamedTuple):
    """The diagonal of M."""

    entries: Array  # (d,)
    terms: Array  # how many outer products were added, which drives the dither of `add_unbiased`

    @classmethod
    def zero(cls, dim: int, dtype: DTypeLike) -> "DiagonalMatrix":
        return cls(entries=jnp.zeros(dim, dtype), terms=jnp.int32(0))

    @property
    def solve_cost(self) -> int:
        return 0

    def plus(self, weight: Array, v: Array) -> "DiagonalMatrix":
        entries = add_unbiased(self.entries, weight * v * v, self.terms)
        return DiagonalMatrix(entries=entries, terms=self.terms + 1)

    def times(self, v: Array) -> Array:
        return self.entries * v

    def spectrum(self) -> tuple[Array, Array]:
        return self.entries.min(), self.entries.max()

    def solver(self, shift: Array) -> Solver:
        return Solver(solve=lambda b: b / (self.entries + shift), is_accurate=jnp.bool_(True))


class SketchedMatrix(NamedTuple):
    """`B^T B + floor I`, which stays above M and never shrinks.

    This is robust Frequent Directions (Luo et al., 2019). Each new vector fills a row of B. When
    B is full, an eigendecomposition compresses it into half its rows. B has twice the rank in
    rows, so one decomposition serves `rank` rounds.
    """

    rows: Array  # B, of shape (2 rank, d)
    gram: Array  # B B^T, of shape (2 rank, 2 rank)
    floor: Sum  # the total that the compressions took off the squared singular values
    filled: Array  # how many rows of B are in use

    @classmethod
    def zero(cls, rows: int, dim: int, dtype: DTypeLike) -> "SketchedMatrix":
        return cls(
            rows=jnp.zeros((rows, dim), dtype),
            gram=jnp.zeros((rows, rows), dtype),
            floor=Sum.zero(dtype),
            filled=jnp.int32(0),
        )

    @property
    def solve_cost(self) -> int:
        return 16

    def plus(self, weight: Array, v: Array) -> "SketchedMatrix":
        """Write `sqrt(weight) v` in the next free row, and compress the sketch if that fills it."""
        new_row = sqrt(weight) * v
        rows = lax.dynamic_update_index_in_dim(self.rows, new_row, self.filled, 0)

        # The new row's inner products with all rows are a new row and column of the Gram matrix.
        overlaps = matmul(rows, new_row)
        is_new = jnp.arange(len(rows), dtype=jnp.int32) == self.filled
        new_column = overlaps[:, None]
        gram = jnp.where(is_new[:, None], overlaps, self.gram)
        gram = jnp.where(is_new, new_column, gram)

        grown = SketchedMatrix(rows=rows, gram=gram, floor=self.floor, filled=self.filled + 1)
        is_full = grown.filled == len(rows)
        return amend(is_full, SketchedMatrix._compressed, grown)

    def _compressed(self) -> "SketchedMatrix":
        """Take the rank-th squared singular value off them all, which empties half the rows."""
        rank = len(self.rows) // 2
        eigenvalues, eigenvectors = _eigh(self.gram)
        leading_values = jnp.maximum(eigenvalues[::-1][:rank], 0)
        leading_vectors = eigenvectors[:, ::-1][:, :rank]

        shrinkage = sqrt(ratio(leading_values - leading_values[-1], leading_values))
        rows = matmul(shrinkage[:, None] * leading_vectors.T, self.rows)
        # The Gram matrix is diagonal in theory. Assuming so would let rounding drive it away from
        # the rows, so it is computed.
        gram = jnp.pad(matmul(rows, rows.T), (0, rank))
        return SketchedMatrix(
            rows=jnp.pad(rows, ((0, rank), (0, 0))),
            gram=gram,
            floor=self.floor.plus(leading_values[-1]),
            filled=jnp.int32(rank),
        )

    def times(self, v: Array) -> Array:
        return matmul(matmul(self.rows, v), self.rows) + self.floor.value * v

    def spectrum(self) -> tuple[Array, Array]:
        gershgorin_bound = jnp.abs(self.gram).sum(axis=1).max()
        return self.floor.value, self.floor.value + gershgorin_bound

    def solver(self, shift: Array) -> Solver:
        """Solve by the Woodbury identity, with one step of iterative refinement."""
        lowest, highest = self.spectrum()
        lowest = lowest + shift  # the whole multiple of I that is added to B^T B
        highest = highest + shift
        identity = jnp.eye(len(self.gram), dtype=shift.dtype)
        capacitance = factorise(self.gram + lowest * identity, lowest)

        def woodbury(b: Array) -> Array:
            coefficients = capacitance.solve(matmul(self.rows, b))
            return (b - matmul(coefficients, self.rows)) / lowest

        def refined(b: Array) -> Array:
            x = woodbury(b)  # inaccurate, since it subtracts nearly equal terms
            residual = b - self.times(x) - shift * x
            return x + woodbury(residual)

        return Solver(solve=refined, is_accurate=64 * epsilon(shift) * highest < lowest)


@jax.custom_jvp
def _eigh(gram: Array) -> tuple[Array, Array]:
    """Return the eigenvalues in ascending order, and the eigenvectors as columns."""
    return unbatched_on_cpu(lambda gram: tuple(jnp.linalg.eigh(gram)))(gram)


@_eigh.defjvp
def _eigh_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Apply first-order perturbation theory, leaving out the pairs of equal eigenvalues.

    JAX's own rule divides by the gaps between eigenvalues, and a sketch of low rank has several
    gaps that are 0.
    """
    (gram,) = primals
    (gram_tangent,) = tangents
    values, vectors = _eigh(gram)
    rotated_tangent = matmul(vectors.T, matmul(gram_tangent, vectors))

    gaps = values - values[:, None]
    least_gap = _ROUNDING_MARGIN * epsilon(gaps) * values[-1]
    gaps = jnp.where(jnp.abs(gaps) > least_gap, gaps, 0)

    values_tangent = jnp.diagonal(rotated_tangent)
    vectors_tangent = matmul(vectors, ratio(rotated_tangent, gaps))
    return (values, vectors), (values_tangent, vectors_tangent)


def factorise(matrix: Array, floor: Array) -> Solver:
    """Prepare to solve `matrix x = b`, by inversion if it is small and otherwise by Cholesky.

    Args:
        matrix: A dense positive definite matrix, of shape (n, n).
        floor: A lower bound on its eigenvalues.
    """
    diagonal = jnp.diagonal(matrix)
    rounding = epsilon(matrix) * diagonal
    if len(matrix) <= _LARGEST_SWEPT:
        return _inverse_solver(matrix, floor, diagonal, rounding)
    return _cholesky_solver(matrix, diagonal, rounding)


def _inverse_solver(matrix: Array, floor: Array, diagonal: Array, rounding: Array) -> Solver:
    """Scale the matrix to a unit diagonal, and invert that."""
    scale = lax.rsqrt(diagonal)
    scaled_matrix = matrix * scale * scale[:, None]
    least_pivots = jnp.maximum(floor, rounding) / diagonal
    inverse, pivots = _invert_by_sweeps(scaled_matrix, least_pivots)
    return Solver(
        solve=lambda b: scale * matmul(scale * b, inverse),
        is_accurate=jnp.all(pivots > _ROUNDING_MARGIN * epsilon(matrix)),
    )


def _cholesky_solver(matrix: Array, diagonal: Array, rounding: Array) -> Solver:
    lower = unbatched_on_cpu(jnp.linalg.cholesky)(matrix)
    pivots = jnp.diagonal(lower) ** 2
    is_accurate = jnp.all(pivots > _ROUNDING_MARGIN * rounding)
    # If rounding has made the matrix indefinite, its diagonal at least gives a finite step.
    has_failed = jnp.isnan(lower[-1, -1])
    lower = jnp.where(has_failed, jnp.diag(jnp.sqrt(diagonal)), lower)
    substitute = unbatched_on_cpu(lambda lower, b: linalg.cho_solve((lower, True), b))
    return Solver(solve=lambda b: substitute(lower, b), is_accurate=is_accurate)


def _invert_by_sweeps(matrix: Array, least_pivots: Array) -> tuple[Array, Array]:
    """Invert a matrix by the sweep operator, which is Gauss-Jordan elimination in symmetric form.

    With pivots of at most 1, each sweep can be a bare rank-one update. That leaves minus the
    inverse, with a diagonal that is 2 too high.

    Args:
        matrix: Positive definite with a unit diagonal, of shape (n, n).
        least_pivots: Of shape (n,). Rounding may not take a pivot below its entry here.

    Returns:
        The inverse, of shape (n, n), and the pivots, of shape (n,).
    """
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)

    def sweep(matrix: Array, k: Array) -> tuple[Array, Array]:
        pivot = jnp.maximum(matrix[k, k], least_pivots[k])
        scaled_row = quotient(matrix[k] - identity[k], jnp.sqrt(pivot))
        return matrix - scaled_row[:, None] * scaled_row, pivot

    swept, pivots = lax.scan(sweep, matrix, jnp.arange(len(matrix)))
    return 2 * identity - swept, pivots
