"""A data set's features, and the arrays that are made of them once for all seeds and all steps."""

import functools

import numpy as np

from sea_jax.losses.score import Design

_MOST_PRODUCTS = 2**23  # numbers, so 64 MB
_FEWEST_MATRICES = 4  # for fewer, reading the products takes longer than multiplying afresh


class Rows:
    """The features of a data set, as `fitting.py` needs them.

    Args:
        design: Of shape (rows, features), dense or sparse.
    """

    def __init__(self, design: Design) -> None:
        self.design = design

    @functools.cached_property
    def sizes(self) -> Design:
        """The features' absolute values."""
        return abs(self.design)

    def gram_matrices(self, weights: np.ndarray) -> np.ndarray:
        """Return the dense matrix `design^T diag(w) design` for each row w of `weights`."""
        rows, features = self.design.shape
        products_fit = rows * features * (features + 1) // 2 <= _MOST_PRODUCTS
        is_dense = isinstance(self.design, np.ndarray)
        if not (is_dense and products_fit and len(weights) >= _FEWEST_MATRICES):
            return np.stack([self._gram_matrix(row_weights) for row_weights in weights])

        upper_entries = weights @ self._products.T
        first, second = np.triu_indices(features)
        matrices = np.empty((len(weights), features, features))
        matrices[:, first, second] = upper_entries
        matrices[:, second, first] = upper_entries
        return matrices

    def _gram_matrix(self, row_weights: np.ndarray) -> np.ndarray:
        matrix = (self.design.T * row_weights) @ self.design
        if isinstance(matrix, np.ndarray):
            return matrix
        return matrix.toarray()

    @functools.cached_property
    def _products(self) -> np.ndarray:
        """The product of each pair of features, in the order of `triu_indices`: (pairs, rows)."""
        columns = np.ascontiguousarray(self.design.T)
        return np.concatenate([column * columns[index:] for index, column in enumerate(columns)])
