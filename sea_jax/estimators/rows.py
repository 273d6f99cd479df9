"""`Rows`: features, targets and weights that are cut and shuffled together."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table.

    Attributes:
        features: An array or a CSR matrix, of shape (rows, width).
        targets: As the loss takes them, of shape (rows,).
        weights: What each row's loss is multiplied by, of shape (rows,).
    """

    features: Any
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def none(cls, width: int) -> "Rows":
        return cls(np.zeros((0, width)), np.zeros(0), np.zeros(0))

    @classmethod
    def weighted(cls, features: Any, targets: np.ndarray, weights: np.ndarray | None) -> "Rows":
        """Leave out the rows whose weight is 0. With None, every weight is 1."""
        if weights is None:
            return cls(features, targets, np.ones(len(targets)))
        rows = cls(features, targets, weights)
        return rows if weights.all() else rows[np.flatnonzero(weights)]

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, which: slice | np.ndarray) -> "Rows":
        if isinstance(which, slice) and which.indices(len(self)) == (0, len(self), 1):
            return self  # SciPy would copy a sparse matrix
        return Rows(self.features[which], self.targets[which], self.weights[which])

    def check_fits(self, dtype: np.dtype) -> None:
        """Raise if a number is too large for the learner's precision."""
        cells = self.features.data if scipy.sparse.issparse(self.features) else self.features
        for name, values in (("X", cells), ("y", self.targets), ("sample_weight", self.weights)):
            if values.size and max(values.max(), -values.min()) > np.finfo(dtype).max:
                raise ValueError(f"{name} has a value too large for {dtype}: use dtype='float64'")

    def in_parts(self, length: int) -> Iterator["Rows"]:
        for first in range(0, len(self), length):
            yield self[first : first + length]

    def dense(self) -> "Rows":
        if not scipy.sparse.issparse(self.features):
            return self
        return dataclasses.replace(self, features=self.features.toarray())

    def plus(self, later: "Rows") -> "Rows":
        """Return a copy of these rows and then the later ones, in float64."""
        both = [self.features, later.features]
        if any(map(scipy.sparse.issparse, both)):
            features = scipy.sparse.vstack(list(map(scipy.sparse.csr_array, both)), "csr", float)
        else:
            features = np.vstack(both, dtype=float)
        targets = np.concatenate([self.targets, later.targets])
        return Rows(features, targets, np.concatenate([self.weights, later.weights]))


def balancing_weights(class_of_row: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the factor for each class that gives them all the same total weight."""
    totals = np.bincount(class_of_row, weights)
    is_present = totals > 0
    return totals[is_present].mean() / np.where(is_present, totals, np.inf)
