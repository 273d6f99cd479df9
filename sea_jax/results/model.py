"""What a run on a data set has learned."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from sea_jax.data import tables
from sea_jax.data.coding import Coding
from sea_jax.data.encoding import frames
from sea_jax.data.labels import Label
from sea_jax.data.schema import Schema, Table
from sea_jax.data.sparse import SparseRows

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "(intercept)"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """What `Result.model` returns: weights by name, and predictions for new rows.

    New rows are a file or a data frame, whose columns are matched by name and encoded as in training; or a `Table`
    read with `like=model.schema`; or an array or a sparse matrix of features, of shape (rows, `schema.width`).

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"area": [1.0, 4, 2, 5] * 20, "size": ["Small", "Large"] * 40})
    >>> model = sea.simulate(sea.CoordinateWise(), sea.envs.Dataset(frame, "size")).model()
    >>> model.weights.index.tolist(), model.predict(pd.DataFrame({"area": [0.5, 9]})).tolist()
    (['area', '(intercept)'], ['Small', 'Large'])
    """

    _coding: Coding
    _point: np.ndarray

    @property
    def schema(self) -> Schema:
        """The features' names and encoding."""
        return self._coding.schema

    @property
    def classes(self) -> tuple[Label, ...] | None:
        """None for a regression. Of two under a loss other than softmax, the second is the positive one."""
        return self._coding.classes

    @property
    def has_probabilities(self) -> bool:
        """Whether the loss was the logistic or the softmax."""
        return self._coding.loss in ("logistic", "softmax")

    @property
    def _matrix(self) -> np.ndarray:
        """(outputs, features and intercept)."""
        return self._point.reshape(-1, self.schema.width + self._coding.intercept)

    def _name(self, place: int) -> str:
        return INTERCEPT if place == self.schema.width else self.schema.name(place)

    @property
    def weights(self) -> "pd.Series | pd.DataFrame":
        """By name, in the features' own units, with the intercept last. Softmax has a column for each class."""
        import pandas as pd

        names = pd.Index(
            [*self.schema.names, *[INTERCEPT] * self._coding.intercept], name="feature"
        )
        if len(self._matrix) == 1:
            return pd.Series(self._matrix[0], names, name="weight")
        return pd.DataFrame(self._matrix.T, names, list(self.classes or ()))

    def _features(self, rows: Any) -> Any:
        if isinstance(rows, str | os.PathLike):
            from sea_jax.data.files import (
                read_table,  # the readers bring pandas, which a simulation does not need
            )

            rows = read_table(rows, like=self.schema)
        elif (frame := tables.as_frame(rows)) is not None:
            rows = frames.encode_like(frame, self.schema)
        rows = rows.features if isinstance(rows, Table) else rows
        is_sparse = hasattr(rows, "tocsr")
        features = (
            SparseRows.from_scipy("rows", rows).to_scipy()
            if is_sparse
            else tables.as_matrix("rows", rows)
        )
        if features.shape[1] != self.schema.width:
            raise ValueError(
                f"rows has {features.shape[1]:,} features, and the model has {self.schema.width:,}"
            )
        return features

    def scores(self, rows: Any) -> np.ndarray:
        """`<features, weights>`, of shape (rows,), or (rows, classes) for softmax."""
        matrix, width = self._matrix, self.schema.width
        scores = self._features(rows) @ matrix[:, :width].T + matrix[:, width:].sum(axis=1)
        return scores[:, 0] if len(matrix) == 1 else scores

    def predict(self, rows: Any) -> np.ndarray:
        """Each row's class; or for a regression, its score."""
        scores = self.scores(rows)
        if self.classes is None:
            return scores
        return np.array(self.classes)[
            (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        ]

    def predict_proba(self, rows: Any) -> np.ndarray:
        """(rows, classes), in the order of `classes`."""
        if not self.has_probabilities:
            raise ValueError(
                f"the {self._coding.loss} loss gives no probabilities: use logistic or softmax"
            )
        scores = self.scores(rows)
        return scipy.special.softmax(
            scores if scores.ndim == 2 else np.c_[0 * scores, scores], axis=1
        )

    def __repr__(self) -> str:
        from sea_jax.results import weights

        return "\n".join(weights.lines({"weight": self})).lstrip()
