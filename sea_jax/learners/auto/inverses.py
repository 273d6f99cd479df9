"""The inverse of a Newton member's matrix, `diag(prior) + sum weight g g^T`, in three forms.

`zero_inverse` chooses the form from the user's `curvature`. The classes are part of Auto's stored
state. Each describes one member, and has two methods, which `preconditioned.py` calls in turn:

- `revise(prior, point)` follows a new prior, which holds a precision for each coordinate. It
  returns the new inverse and the member's point. More precision in a coordinate counts as an
  observation of 0 there, and so moves the point towards the start.
- `absorb(weight, gradient)` adds one term. It returns the new inverse, the Newton direction and the
  growth. The direction is the inverse from *before* the term times the gradient, and the growth is
  the factor by which the term shortens it.

Priors, points, gradients and directions have shape (d,).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.control import iterate
from sea_jax._core.numerics import dot, matmul, quotient, ratio
from sea_jax.geometry.curvature import Curvature, zero_matrix
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Matrix
from sea_jax.learners.auto.constants import LARGEST_SHRINK, STALE_RATIO


class FullInverse(NamedTuple):
    """The full inverse as `root root^T`, kept by Potter's rank-one update.

    That costs O(d^2) and no factorisation. Unlike Sherman-Morrison, it cannot turn indefinite in
    float32.

    Attributes:
        root: Shape (d, d).
        prior: Shape (d,). The prior that `root` includes, which may lag behind the latest one.
    """

    root: Array
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["FullInverse", Array]:
        """Revise the stale coordinates of the prior, each by a rank-one update."""

        def has_stale_coordinate(carry: tuple[FullInverse, Array]) -> Array:
            inverse, _ = carry
            return jnp.any(inverse._is_stale(prior))

        def revise_one(carry: tuple[FullInverse, Array]) -> tuple[FullInverse, Array]:
            inverse, current_point = carry
            return inverse._revise_first_stale(prior, current_point)

        return iterate(has_stale_coordinate, revise_one, (self, point))

    def absorb(self, weight: Array, gradient: Array) -> tuple["FullInverse", Array, Array]:
        root, direction, growth = self._add_term(weight, matmul(gradient, self.root))
        return self._replace(root=root), direction, growth

    def _is_stale(self, prior: Array) -> Array:
        """Return, for each coordinate, whether `prior` is far from the one that `root` includes."""
        has_grown = prior > STALE_RATIO * self.prior
        has_shrunk = (STALE_RATIO * prior < self.prior) & (prior > 0)
        return has_grown | has_shrunk

    def _revise_first_stale(self, prior: Array, point: Array) -> tuple["FullInverse", Array]:
        """Move the first stale coordinate's precision towards `prior`, and the point with it."""
        is_chosen = jnp.arange(len(point)) == jnp.argmax(self._is_stale(prior))

        def chosen_entry(vector: Array) -> Array:
            return jnp.where(is_chosen, vector, 0).sum()

        old_precision = chosen_entry(self.prior)
        new_precision = jnp.maximum(chosen_entry(prior), old_precision / LARGEST_SHRINK)
        added_precision = new_precision - old_precision

        chosen_row = matmul(is_chosen.astype(point.dtype), self.root)
        root, direction, growth = self._add_term(added_precision, chosen_row)
        # A coordinate with no precision yet has only zeros in the root, which no update can scale.
        is_first_entry = (old_precision == 0) & is_chosen & is_chosen[:, None]
        root = jnp.where(is_first_entry, lax.rsqrt(new_precision), root)

        pull = jnp.maximum(added_precision, 0) * chosen_entry(point) / growth
        revised = FullInverse(root=root, prior=jnp.where(is_chosen, new_precision, self.prior))
        return revised, point - pull * direction

    def _add_term(self, weight: Array, whitened: Array) -> tuple[Array, Array, Array]:
        """Add `weight v v^T` to the matrix, given `whitened = root^T v`.

        Returns:
            The new root, the old inverse times v, and the growth.
        """
        direction = matmul(self.root, whitened)
        growth = jnp.maximum(1 + weight * dot(whitened, whitened), 1 / LARGEST_SHRINK)
        column = quotient(weight * direction, growth + jnp.sqrt(growth))
        return self.root - column[:, None] * whitened, direction, growth


class DiagonalInverse(NamedTuple):
    """The inverse of the matrix's diagonal.

    Attributes:
        sums: The diagonal of `sum weight g g^T`.
        prior: Shape (d,). The latest prior.
    """

    sums: DiagonalMatrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["DiagonalInverse", Array]:
        old_diagonal = self.sums.entries + self.prior
        new_diagonal = self.sums.entries + jnp.maximum(prior, self.prior)
        shrunk_point = ratio(old_diagonal, new_diagonal) * point
        has_grown = prior > STALE_RATIO * self.prior
        return self._replace(prior=prior), jnp.where(has_grown, shrunk_point, point)

    def absorb(self, weight: Array, gradient: Array) -> tuple["DiagonalInverse", Array, Array]:
        direction = ratio(gradient, self.sums.entries + self.prior)
        sums = self.sums.plus(weight, gradient)
        growth = 1 + weight * dot(gradient, direction)
        return self._replace(sums=sums), direction, growth


class SketchedInverse(NamedTuple):
    """The inverse of a sketch of the matrix.

    Attributes:
        sums: A sketch of the gradients, each in the units that the prior had at the time.
        prior: Shape (d,). The latest prior. In its own units, it is the identity.
    """

    sums: Matrix
    prior: Array

    def revise(self, prior: Array, point: Array) -> tuple["SketchedInverse", Array]:
        shrunk_point = jnp.sqrt(ratio(self.prior, prior)) * point
        has_grown = prior > STALE_RATIO * self.prior
        return self._replace(prior=prior), jnp.where(has_grown, shrunk_point, point)

    def absorb(self, weight: Array, gradient: Array) -> tuple["SketchedInverse", Array, Array]:
        units = jnp.sqrt(self.prior)
        scaled_gradient = ratio(gradient, units)
        solve, _ = self.sums.solver(jnp.ones_like(weight))
        scaled_direction = solve(scaled_gradient)
        growth = 1 + weight * jnp.maximum(dot(scaled_gradient, scaled_direction), 0)
        sums = self.sums.plus(weight, scaled_gradient)
        return self._replace(sums=sums), ratio(scaled_direction, units), growth


Inverse = FullInverse | DiagonalInverse | SketchedInverse


def zero_inverse(curvature: Curvature, start: Array, copies: int) -> Inverse:
    """Return one member's inverse before round 1. Raise if `copies` of it cannot fit in memory."""
    matrix = zero_matrix(curvature, start, copies)
    prior = jnp.zeros_like(start)
    if isinstance(matrix, FullMatrix):
        return FullInverse(root=matrix.entries, prior=prior)
    if isinstance(matrix, DiagonalMatrix):
        return DiagonalInverse(sums=matrix, prior=prior)
    return SketchedInverse(sums=matrix, prior=prior)
