"""The matrix M = sum eta v v^T, kept in full, as a diagonal, or as a sketch."""

import math
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from sea_jax._core.control import amend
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
from sea_jax.geometry.factor import Solver, factorise


class Matrix(Protocol):
    """A positive semi-definite matrix that grows by outer products."""

    @property
    def solve_cost(self) -> int:
        """Roughly how many products one `solver` costs."""

    def plus(self, weight: Array, v: Array) -> Self:
        """Add `weight v v^T`."""

    def times(self, v: Array) -> Array:
        """The product with a vector."""

    def spectrum(self) -> tuple[Array, Array]:
        """A lower and an upper bound on the eigenvalues."""

    def solver(self, shift: Array) -> Solver:
        """Prepare to solve with this matrix plus `shift I`."""


class FullMatrix(NamedTuple):
    """M itself, with the two moments of its eigenvalues that bound them."""

    entries: Array
    trace: Array
    spread: Array  # the squared Frobenius norm of M less its mean eigenvalue times I
    terms: Array

    @classmethod
    def zero(cls, dim: int, dtype: DTypeLike) -> "FullMatrix":
        return cls(
            jnp.zeros((dim, dim), dtype), jnp.zeros((), dtype), jnp.zeros((), dtype), jnp.int32(0)
        )

    @property
    def solve_cost(self) -> int:
        return len(self.entries)

    def plus(self, weight: Array, v: Array) -> "FullMatrix":
        v = quotient(v, lax.rsqrt(weight))
        entries = add_unbiased(self.entries, v[:, None] * v, self.terms)
        # From the new entries, so that the old ones can be overwritten in place.
        size, dim = dot(v, v), len(v)
        growth = 2 * (dot(v, matmul(v, entries)) - self.trace / dim * size) - size * size * (
            1 + 1 / dim
        )
        return FullMatrix(
            entries,
            add_unbiased(self.trace, size, self.terms),
            add_unbiased(self.spread, growth, self.terms),
            self.terms + 1,
        )

    def times(self, v: Array) -> Array:
        return matmul(v, self.entries)  # M is symmetric, and XLA is faster this way round

    def spectrum(self) -> tuple[Array, Array]:
        # No eigenvalue is further from the mean than this (Samuelson's inequality, plus rounding).
        dim = len(self.entries)
        mean = self.trace / dim
        reach = sqrt(jnp.abs(self.spread) * (1 - 1 / dim)) + math.sqrt(dim * epsilon(mean)) * mean
        return jnp.maximum(mean - reach, 0), jnp.minimum(mean + reach, self.trace)

    def solver(self, shift: Array) -> Solver:
        return factorise(
            self.entries + shift * jnp.eye(len(self.entries), dtype=shift.dtype), shift
        )


class DiagonalMatrix(NamedTuple):
    """The diagonal of M."""

    entries: Array
    terms: Array

    @classmethod
    def zero(cls, dim: int, dtype: DTypeLike) -> "DiagonalMatrix":
        return cls(jnp.zeros(dim, dtype), jnp.int32(0))

    @property
    def solve_cost(self) -> int:
        return 0

    def plus(self, weight: Array, v: Array) -> "DiagonalMatrix":
        return DiagonalMatrix(
            add_unbiased(self.entries, weight * v * v, self.terms), self.terms + 1
        )

    def times(self, v: Array) -> Array:
        return self.entries * v

    def spectrum(self) -> tuple[Array, Array]:
        return self.entries.min(), self.entries.max()

    def solver(self, shift: Array) -> Solver:
        return lambda b: b / (self.entries + shift), jnp.bool_(True)


class SketchedMatrix(NamedTuple):
    """`B^T B + floor I`, which stays above M and never shrinks (robust Frequent Directions; Luo et al., 2019).

    B has twice the rank in rows, so one decomposition serves `rank` rounds.
    """

    rows: Array  # B
    gram: Array  # B B^T
    floor: Sum
    filled: Array

    @classmethod
    def zero(cls, rows: int, dim: int, dtype: DTypeLike) -> "SketchedMatrix":
        return cls(
            jnp.zeros((rows, dim), dtype),
            jnp.zeros((rows, rows), dtype),
            Sum.zero(dtype),
            jnp.int32(0),
        )

    @property
    def solve_cost(self) -> int:
        return 16

    def plus(self, weight: Array, v: Array) -> "SketchedMatrix":
        v = sqrt(weight) * v
        rows = lax.dynamic_update_index_in_dim(self.rows, v, self.filled, 0)
        overlaps, new = matmul(rows, v), jnp.arange(len(rows), dtype=jnp.int32) == self.filled
        gram = jnp.where(new, overlaps[:, None], jnp.where(new[:, None], overlaps, self.gram))
        grown = SketchedMatrix(rows, gram, self.floor, self.filled + 1)
        return amend(grown.filled == len(rows), SketchedMatrix._shrunk, grown)

    def _shrunk(self) -> "SketchedMatrix":
        """Take the rank-th squared singular value off them all, which empties half the rows."""
        rank = len(self.rows) // 2
        values, vectors = _eigh(self.gram)
        values, vectors = jnp.maximum(values[::-1][:rank], 0), vectors[:, ::-1][:, :rank]
        kept = matmul(sqrt(ratio(values - values[-1], values))[:, None] * vectors.T, self.rows)
        # Measured, not assumed diagonal, or rounding would drive it away from the rows.
        gram = jnp.pad(matmul(kept, kept.T), (0, rank))
        return SketchedMatrix(
            jnp.pad(kept, ((0, rank), (0, 0))), gram, self.floor.plus(values[-1]), jnp.int32(rank)
        )

    def times(self, v: Array) -> Array:
        return matmul(matmul(self.rows, v), self.rows) + self.floor.value * v

    def spectrum(self) -> tuple[Array, Array]:
        return self.floor.value, self.floor.value + jnp.abs(self.gram).sum(
            axis=1
        ).max()  # Gershgorin's bound

    def solver(self, shift: Array) -> Solver:
        lowest, highest = (bound + shift for bound in self.spectrum())
        inner, _ = factorise(
            self.gram + lowest * jnp.eye(len(self.gram), dtype=shift.dtype), lowest
        )

        def woodbury(b: Array) -> Array:
            return (b - matmul(inner(matmul(self.rows, b)), self.rows)) / lowest

        def refined(b: Array) -> Array:
            x = woodbury(b)  # it subtracts nearly equal terms
            return x + woodbury(b - self.times(x) - shift * x)

        return refined, 64 * epsilon(shift) * highest < lowest


@jax.custom_jvp
def _eigh(gram: Array) -> tuple[Array, Array]:
    return unbatched_on_cpu(lambda gram: tuple(jnp.linalg.eigh(gram)))(gram)


@_eigh.defjvp
def _(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # JAX's own rule divides by the gaps between eigenvalues, and a sketch of low rank has several that are 0.
    values, vectors = _eigh(*primals)
    change, gaps = matmul(vectors.T, matmul(tangents[0], vectors)), values - values[:, None]
    gaps = jnp.where(jnp.abs(gaps) > 16 * epsilon(gaps) * values[-1], gaps, 0)
    return (values, vectors), (jnp.diagonal(change), matmul(vectors, ratio(change, gaps)))
