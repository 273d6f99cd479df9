"""The inverse of a Newton member's matrix, `diag(prior) + sum weight g g^T`, in each form of curvature.

Each `absorb` adds one term, and returns the inverse times g from *before* the term, and by how much the term
shrinks that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._numerics import dot, matmul, quotient, ratio
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Matrix

_STALE = 2.3  # a prior is revised once it is this far out; not a round number, on which data could tie


class Root(NamedTuple):
    """The full inverse as `root root^T`, kept by Potter's rank-one update.

    It costs O(d^2) and no factorisation, and unlike Sherman-Morrison it cannot turn indefinite in float32.
    """

    root: Array
    prior: Array  # the one that `root` holds

    def _plus(self, weight: Array, half: Array) -> tuple[Array, Array, Array]:
        """Add `weight v v^T`, given `half = root^T v`."""
        whole, growth = matmul(self.root, half), jnp.maximum(1 + weight * dot(half, half), 0.25)
        return self.root - quotient(weight * whole, growth + jnp.sqrt(growth))[:, None] * half, whole, growth

    def revise(self, prior: Array, point: Array) -> tuple["Root", Array]:
        """Follow the prior. A stiffer coordinate is an observation that it is 0, which also moves the point."""

        def stale(held: Array) -> Array:
            return (prior > _STALE * held) | ((_STALE * prior < held) & (prior > 0))

        def mend(carry: tuple[Root, Array]) -> tuple[Root, Array]:
            old, point = carry
            here = jnp.arange(len(point)) == jnp.argmax(stale(old.prior))
            held, wanted, offset = (jnp.where(here, v, 0).sum() for v in (old.prior, prior, point))
            wanted = jnp.maximum(wanted, held / 4)
            root, whole, growth = old._plus(wanted - held, matmul(here.astype(point.dtype), old.root))
            root = jnp.where((held == 0) & here & here[:, None], lax.rsqrt(wanted), root)
            return Root(root, jnp.where(here, wanted, old.prior)), point - jnp.maximum(
                wanted - held, 0
            ) * offset / growth * whole

        return lax.while_loop(lambda carry: jnp.any(stale(carry[0].prior)), mend, (self, point))

    def absorb(self, weight: Array, gradient: Array) -> tuple["Root", Array, Array]:
        root, whole, growth = self._plus(weight, matmul(gradient, self.root))
        return self._replace(root=root), whole, growth


class Diagonal(NamedTuple):
    sums: DiagonalMatrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["Diagonal", Array]:
        shrink = ratio(self.sums.entries + self.prior, self.sums.entries + jnp.maximum(prior, self.prior))
        return self._replace(prior=prior), jnp.where(prior > _STALE * self.prior, shrink * point, point)

    def absorb(self, weight: Array, gradient: Array) -> tuple["Diagonal", Array, Array]:
        whole = ratio(gradient, self.sums.entries + self.prior)
        return self._replace(sums=self.sums.plus(weight, gradient)), whole, 1 + weight * dot(gradient, whole)


class Sketched(NamedTuple):
    """A sketch of the gradients, each in the units that the prior had at the time."""

    sums: Matrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["Sketched", Array]:
        return self._replace(prior=prior), jnp.where(
            prior > _STALE * self.prior, jnp.sqrt(ratio(self.prior, prior)) * point, point
        )

    def absorb(self, weight: Array, gradient: Array) -> tuple["Sketched", Array, Array]:
        unit = jnp.sqrt(self.prior)
        scaled = ratio(gradient, unit)
        solved = self.sums.solver(jnp.ones_like(weight))[0](scaled)
        growth = 1 + weight * jnp.maximum(dot(scaled, solved), 0)
        return self._replace(sums=self.sums.plus(weight, scaled)), ratio(solved, unit), growth


Metric = Root | Diagonal | Sketched


def zero_metric(curvature: Curvature, start: Array, copies: int) -> Metric:
    matrix, prior = zero_matrix(curvature, start, copies), jnp.zeros_like(start)
    if isinstance(matrix, FullMatrix):
        return Root(matrix.entries, prior)
    return Diagonal(matrix, prior) if isinstance(matrix, DiagonalMatrix) else Sketched(matrix, prior)
