"""`MatrixGame`: a zero-sum game, in which `sea.play` runs two learners against each other."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import Pytree
from sea_jax._core.random_streams import signs
from sea_jax._core.types import Scalar
from sea_jax.data import tables
from sea_jax.geometry.domains import Domain, Simplex, as_domain, farthest


class MatrixGame(Pytree):
    """A game in which the row player picks x, the column player y, and the first pays `x^T A y`.

    It is for `sea.play` and `sea.sweep`. After each round, each player sees its own gradient: `A y`
    for the row player, and `-A^T x` for the column player.

    Args:
        matrix: A, of shape (rows, columns).
        noise: In each round, each entry of A is this much higher or lower, at random. Both players
            meet the same noise.
        row_domain: Where x lies. By default it is the row learner's own domain if that is bounded,
            and otherwise the simplex.
        column_domain: The same for y.

    >>> sea.envs.MatrixGame([[3.0, 0.0], [4.0, 0.0]]).lipschitz
    5.0
    """

    matrix: np.ndarray
    noise: Scalar = 0.0
    row_domain: Domain | None = None
    column_domain: Domain | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.matrix) != 2:
            raise ValueError(f"matrix must have shape (rows, columns), got {np.shape(self.matrix)}")
        self._set(matrix=tables.as_matrix("matrix", self.matrix))
        checks.non_negative("noise", self.noise)
        for name, dim in zip(("row_domain", "column_domain"), self.matrix.shape, strict=True):
            if getattr(self, name) is not None:
                domain = as_domain(getattr(self, name))
                domain.check(dim)
                if not math.isfinite(domain.width(dim)):
                    raise ValueError(f"{name} must be bounded, or the gap is not, got {domain}")

    def draw(self, key: Array) -> Array:
        """Return one round's matrix."""
        matrix = jnp.asarray(self.matrix)
        return matrix + self.noise * signs(key, matrix.size, matrix.dtype).reshape(matrix.shape)

    @property
    def lipschitz(self) -> float:
        """A bound on both players' gradients. A domain that is not given counts as a simplex."""
        row_bound = self._longest_product(self.matrix, self.column_domain)
        column_bound = self._longest_product(self.matrix.T, self.row_domain)
        return max(row_bound, column_bound)

    def _longest_product(self, matrix: np.ndarray, domain: Domain | None) -> float:
        """Return a bound on the norm of the noisy matrix times a point of the domain."""
        noise = float(self.noise)
        if domain is None or isinstance(domain, Simplex):
            return float(np.linalg.norm(np.abs(matrix) + noise, axis=0).max())
        largest_stretch = np.linalg.norm(matrix, ord=2) + noise * math.sqrt(matrix.size)
        return float(largest_stretch * farthest(domain, matrix.shape[1]))
