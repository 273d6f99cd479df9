"""The inverse of a Newton member's matrix, `diag(prior) + sum weight g g^T`, in each form of curvature.

Each form has two methods. `revise` follows a new prior. `absorb` adds one term; it also returns the Newton
direction, which is the inverse times g from *before* the term, and the factor by which the term shortens that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.control import iterate
from sea_jax._core.numerics import dot, matmul, quotient, ratio
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Matrix
from sea_jax.learners.auto.constants import LARGEST_SHRINK, STALE_RATIO


class _Revision(NamedTuple):
    inverse: "FullInverse"
    point: Array


class FullInverse(NamedTuple):
    """The full inverse as `root root^T`, kept by Potter's rank-one update.

    It costs O(d^2) and no factorisation, and unlike Sherman-Morrison it cannot turn indefinite in float32.
    """

    root: Array
    prior: Array  # the one that `root` holds

    def _plus(self, weight: Array, half: Array) -> tuple[Array, Array, Array]:
        """Add `weight v v^T`, given `half = root^T v`."""
        direction, growth = (
            matmul(self.root, half),
            jnp.maximum(1 + weight * dot(half, half), 1 / LARGEST_SHRINK),
        )
        return (
            self.root - quotient(weight * direction, growth + jnp.sqrt(growth))[:, None] * half,
            direction,
            growth,
        )

    def revise(self, prior: Array, point: Array) -> tuple["FullInverse", Array]:
        """Follow the prior. More precision in a coordinate is an observation of 0, which moves the point."""

        def stale(held: Array) -> Array:
            return (prior > STALE_RATIO * held) | ((STALE_RATIO * prior < held) & (prior > 0))

        def revise_one(carry: _Revision) -> _Revision:
            old, point = carry
            here = jnp.arange(len(point)) == jnp.argmax(stale(old.prior))
            held, wanted, offset = (jnp.where(here, v, 0).sum() for v in (old.prior, prior, point))
            wanted = jnp.maximum(wanted, held / LARGEST_SHRINK)
            root, direction, growth = old._plus(
                wanted - held, matmul(here.astype(point.dtype), old.root)
            )
            root = jnp.where((held == 0) & here & here[:, None], lax.rsqrt(wanted), root)
            moved = point - jnp.maximum(wanted - held, 0) * offset / growth * direction
            return _Revision(FullInverse(root, jnp.where(here, wanted, old.prior)), moved)

        return iterate(
            lambda now: jnp.any(stale(now.inverse.prior)), revise_one, _Revision(self, point)
        )

    def absorb(self, weight: Array, gradient: Array) -> tuple["FullInverse", Array, Array]:
        root, direction, growth = self._plus(weight, matmul(gradient, self.root))
        return self._replace(root=root), direction, growth


class DiagonalInverse(NamedTuple):
    sums: DiagonalMatrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["DiagonalInverse", Array]:
        shrink = ratio(
            self.sums.entries + self.prior, self.sums.entries + jnp.maximum(prior, self.prior)
        )
        return self._replace(prior=prior), jnp.where(
            prior > STALE_RATIO * self.prior, shrink * point, point
        )

    def absorb(self, weight: Array, gradient: Array) -> tuple["DiagonalInverse", Array, Array]:
        direction = ratio(gradient, self.sums.entries + self.prior)
        return (
            self._replace(sums=self.sums.plus(weight, gradient)),
            direction,
            1 + weight * dot(gradient, direction),
        )


class SketchedInverse(NamedTuple):
    """A sketch of the gradients, each in the units that the prior had at the time."""

    sums: Matrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["SketchedInverse", Array]:
        return self._replace(prior=prior), jnp.where(
            prior > STALE_RATIO * self.prior, jnp.sqrt(ratio(self.prior, prior)) * point, point
        )

    def absorb(self, weight: Array, gradient: Array) -> tuple["SketchedInverse", Array, Array]:
        unit = jnp.sqrt(self.prior)
        scaled = ratio(gradient, unit)
        solved = self.sums.solver(jnp.ones_like(weight))[0](scaled)
        growth = 1 + weight * jnp.maximum(dot(scaled, solved), 0)
        return self._replace(sums=self.sums.plus(weight, scaled)), ratio(solved, unit), growth


Inverse = FullInverse | DiagonalInverse | SketchedInverse


def zero_inverse(curvature: Curvature, start: Array, copies: int) -> Inverse:
    matrix, prior = zero_matrix(curvature, start, copies), jnp.zeros_like(start)
    if isinstance(matrix, FullMatrix):
        return FullInverse(matrix.entries, prior)
    return (
        DiagonalInverse(matrix, prior)
        if isinstance(matrix, DiagonalMatrix)
        else SketchedInverse(matrix, prior)
    )
