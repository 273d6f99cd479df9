"""What a run on a data set has learned: a linear model, and the table of its weights.

`Result.model` makes a `LinearModel`. `weight_lines` prints the weights of one model or of several,
below the table of a result or a comparison.
"""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from sea_jax.data import tables
from sea_jax.data.coding import Coding
from sea_jax.data.encoding import frames
from sea_jax.data.labels import Label
from sea_jax.data.schema import Schema, Table
from sea_jax.data.sparse import SparseRows
from sea_jax.results import table

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "(intercept)"
"""The name of the intercept among the features."""

LONE_MODEL = "weight"
"""The name to give `weight_lines` for a model that is shown alone. It heads the model's column."""

_MOST_FEATURES_SHOWN = 20
_MOST_CLASSES_SHOWN = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """What `Result.model` and `load_model` return: weights by name, and predictions for new rows.

    New rows can be given in three forms:

    - A file or a data frame. Its columns are matched by name, and encoded as in training.
    - A `Table` that was read with `like=model.schema`.
    - An array or a sparse matrix of features, of shape (rows, `schema.width`).

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"area": [1.0, 4, 2, 5] * 20, "size": ["Small", "Large"] * 40})
    >>> model = sea.simulate(sea.CoordinateWise(), sea.envs.Dataset(frame, "size")).model()
    >>> model.weights.index.tolist(), model.predict(pd.DataFrame({"area": [0.5, 9]})).tolist()
    (['area', '(intercept)'], ['Small', 'Large'])
    """

    _coding: Coding
    _point: np.ndarray  # shape (dim,): the rows of `_matrix`, one after another

    @property
    def schema(self) -> Schema:
        """The features' names and encoding."""
        return self._coding.schema

    @property
    def classes(self) -> tuple[Label, ...] | None:
        """The labels, or None for a regression.

        Under a loss other than softmax there are two, and the second is the positive one.
        """
        return self._coding.classes

    @property
    def has_probabilities(self) -> bool:
        """Whether the loss was the logistic or the softmax, so that `predict_proba` works."""
        return self._coding.loss in ("logistic", "softmax")

    @property
    def weights(self) -> "pd.Series | pd.DataFrame":
        """The weights by name, in the features' own units, with the intercept last.

        Under softmax this is a data frame with a column for each class, and otherwise a series.
        """
        import pandas as pd

        names = list(self.schema.names)
        if self._coding.intercept:
            names.append(INTERCEPT)
        index = pd.Index(names, name="feature")
        if self._has_one_output:
            return pd.Series(self._matrix[0], index=index, name="weight")
        return pd.DataFrame(self._matrix.T, index=index, columns=list(self.classes or ()))

    def scores(self, rows: Any) -> np.ndarray:
        """Return `<features, weights>`, of shape (rows,), or (rows, classes) for softmax."""
        scores = self._score_matrix(self._features(rows))
        if self._has_one_output:
            return scores[:, 0]
        return scores

    def predict(self, rows: Any) -> np.ndarray:
        """Return each row's class, or its score for a regression. The shape is (rows,)."""
        scores = self.scores(rows)
        if self.classes is None:
            return scores
        classes = np.array(self.classes)
        if self._has_one_output:
            is_positive = scores > 0
            return classes[is_positive.astype(int)]
        return classes[scores.argmax(axis=1)]

    def predict_proba(self, rows: Any) -> np.ndarray:
        """Return the probabilities, of shape (rows, classes), in the order of `classes`."""
        if not self.has_probabilities:
            raise ValueError(
                f"the {self._coding.loss} loss gives no probabilities: use logistic or softmax"
            )
        scores = self.scores(rows)
        if self._has_one_output:
            # The logistic model is a softmax in which the negative class has the score 0.
            scores = np.column_stack([0 * scores, scores])
        return scipy.special.softmax(scores, axis=1)

    def __repr__(self) -> str:
        lines = weight_lines({LONE_MODEL: self})
        return "\n".join(lines).lstrip()

    @property
    def _matrix(self) -> np.ndarray:
        """The weights, with a row for each output, and a column for each feature and intercept."""
        column_count = self.schema.width
        if self._coding.intercept:
            column_count += 1
        return self._point.reshape(-1, column_count)

    @property
    def _has_one_output(self) -> bool:
        return len(self._matrix) == 1

    def _score_matrix(self, features: Any) -> np.ndarray:
        """Return the scores of encoded rows, of shape (rows, outputs)."""
        feature_weights = self._matrix[:, : self.schema.width]
        # This slice has one column or none, so its sum is the intercept or 0.
        intercepts = self._matrix[:, self.schema.width :].sum(axis=1)
        return features @ feature_weights.T + intercepts

    def _column_name(self, column: int) -> str:
        """Return the name of a column of `_matrix`."""
        if column == self.schema.width:
            return INTERCEPT
        return self.schema.name(column)

    def _features(self, rows: Any) -> Any:
        """Convert new rows to a dense or sparse matrix of shape (rows, `schema.width`)."""
        if isinstance(rows, str | os.PathLike):
            # The readers import pandas, which a simulation does not need.
            from sea_jax.data.files import read_table

            rows = read_table(rows, like=self.schema)
        else:
            frame = tables.as_frame(rows)
            if frame is not None:
                rows = frames.encode_like(frame, self.schema)
        if isinstance(rows, Table):
            rows = rows.features

        if hasattr(rows, "tocsr"):
            features = SparseRows.from_scipy("rows", rows).to_scipy()
        else:
            features = tables.as_matrix("rows", rows)
        width = features.shape[1]
        if width != self.schema.width:
            raise ValueError(
                f"rows has {width:,} features, and the model has {self.schema.width:,}"
            )
        return features


def largest_weights(models: Sequence[LinearModel], count: int) -> np.ndarray:
    """Choose which weights to show, for models of the same data.

    Args:
        models: A feature's size is its largest absolute weight in any of these.
        count: The most features to choose.

    Returns:
        Indices of columns, with the intercept's last. If there are at most `count` features, all of
        them come in their own order. Otherwise the largest come first, and none of size 0 comes.
    """
    width = models[0].schema.width
    column_count = models[0]._matrix.shape[1]
    if width <= count:
        return np.arange(column_count)

    sizes_by_model = [np.abs(model._matrix[:, :width]).max(axis=0) for model in models]
    sizes = np.max(sizes_by_model, axis=0)
    columns = np.flatnonzero(sizes)
    if len(columns) > count:
        largest = np.argpartition(-sizes[columns], count)[:count]
        columns = columns[largest]
    largest_first = np.argsort(-sizes[columns], kind="stable")
    intercept_column = np.arange(width, column_count)  # empty if there is no intercept
    return np.concatenate([columns[largest_first], intercept_column])


def weight_lines(models: Mapping[str, LinearModel]) -> list[str]:
    """Return the lines that show the largest weights of models of the same data.

    Models with one output share a table, with a column for each. A softmax model needs a column for
    each class, so it gets a table of its own. A blank line comes before each table.
    """
    if not models:
        return []
    first = next(iter(models.values()))
    if first._has_one_output:
        return _lines_by_model(models)
    lines = []
    for name, model in models.items():
        lines += _lines_by_class(name, model)
    return lines


def _lines_by_model(models: Mapping[str, LinearModel]) -> list[str]:
    classes = next(iter(models.values())).classes
    title = "Weights"
    if classes:
        title += f", where a positive score means {classes[1]!r} and not {classes[0]!r}"
    weights_by_heading = {name: model._matrix[0] for name, model in models.items()}
    return _titled_table(title, weights_by_heading, list(models.values()))


def _lines_by_class(name: str, model: LinearModel) -> list[str]:
    title = "Weights, by class" if name == LONE_MODEL else f"Weights of {name}, by class"
    class_count = len(model._matrix)
    if class_count > _MOST_CLASSES_SHOWN:
        title += f" (the first {_MOST_CLASSES_SHOWN} of {class_count:,})"
    classes = model.classes or ()
    headings = [str(label) for label in classes[:_MOST_CLASSES_SHOWN]]
    weights_by_heading = dict(zip(headings, model._matrix, strict=False))
    return _titled_table(title, weights_by_heading, [model])


def _titled_table(
    title: str, weights_by_heading: Mapping[str, np.ndarray], models: Sequence[LinearModel]
) -> list[str]:
    """Return a blank line, the title, and a table with a row for each of the largest features."""
    shown = largest_weights(models, _MOST_FEATURES_SHOWN)
    width = models[0].schema.width
    if width > _MOST_FEATURES_SHOWN:
        title += f"; the {np.count_nonzero(shown < width)} largest of {width:,}"
    rows = []
    for column in shown:
        cells = [table.number(weights[column]) for weights in weights_by_heading.values()]
        rows.append([models[0]._column_name(column), *cells])
    return ["", table.plain(title), table.render(["feature", *weights_by_heading], rows)]
