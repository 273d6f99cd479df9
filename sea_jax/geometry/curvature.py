"""The matrix M = sum eta v v^T, as the proximal step needs it."""

import math
from typing import Any, NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array

from sea_jax._numerics import add_unbiased, dot, epsilon, matmul
from sea_jax.geometry.factor import Solver, factorise


class Matrix(Protocol):
    """A positive semi-definite matrix that grows by outer products."""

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
    def zero(cls, dim: int, dtype: Any) -> "FullMatrix":
        return cls(jnp.zeros((dim, dim), dtype), jnp.zeros((), dtype), jnp.zeros((), dtype), jnp.int32(0))

    def plus(self, weight: Array, v: Array) -> "FullMatrix":
        v = jnp.sqrt(weight) * v
        size, dim = dot(v, v), len(v)
        growth = 2 * (dot(v, self.times(v)) - self.trace / dim * size) + size * size * (1 - 1 / dim)
        return FullMatrix(
            add_unbiased(self.entries, v[:, None] * v, self.terms),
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
        reach = jnp.sqrt(jnp.abs(self.spread) * (1 - 1 / dim)) + math.sqrt(dim * epsilon(mean)) * mean
        return jnp.maximum(mean - reach, 0), jnp.minimum(mean + reach, self.trace)

    def solver(self, shift: Array) -> Solver:
        return factorise(self.entries + shift * jnp.eye(len(self.entries), dtype=shift.dtype), shift)
