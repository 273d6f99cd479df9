"""The data that the calls learn from.

A checkpoint holds a digest of its data, so these must have the same bits on every machine and under
every NumPy. Hence `RandomState`, whose draws are frozen, and numbers with so few digits that sums
and products are exact.
"""

import numpy as np
from scipy import sparse


def normals(seed, *shape):
    """Rounded to multiples of 1/64."""
    return np.round(64 * np.random.RandomState(seed).normal(size=shape)) / 64


def drifting_regression(rows):
    """Two features, one of them large and often 0.

    Their weights and the intercept are random walks.
    """
    features = normals(1, rows, 2) * [1, 8]
    features[::3, 1] = 0
    walks = np.cumsum(normals(2, rows, 3), axis=0)
    weights = [1, -0.25] + walks[:, :2] * [1 / 16, 1 / 128]
    intercepts = 2 + walks[:, 2] / 8
    noise = normals(3, rows) / 4
    return features, np.sum(features * weights, axis=1) + intercepts + noise


def sparse_rows(rows, width):
    """A sparse matrix, and three noisy scores of each row.

    Early columns are common, and late ones rare.
    """
    chances = 2 / (2 + np.arange(width))
    is_filled = np.random.RandomState(4).uniform(size=(rows, width)) < chances
    features = np.where(is_filled, normals(5, rows, width), 0)
    scores = features @ normals(6, width, 3) + normals(7, rows, 3) / 2
    return sparse.csr_array(features), scores
