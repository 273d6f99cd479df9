"""`OnlineClassifier`: a learner as a scikit-learn classifier.

This module deals with labels and probabilities. The learning is in `base.py`.
"""

import dataclasses
import warnings
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from sea_jax._core import checks
from sea_jax.data import labels
from sea_jax.estimators.base import OnlineModel
from sea_jax.losses import score
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.softmax import Softmax
from sea_jax.losses.supervised import LOSSES
from sea_jax.status import DataNotice


def _has_probabilities(model: "OnlineClassifier") -> bool:
    return model.loss in ("logistic", "softmax")


@dataclasses.dataclass(eq=False, repr=False)
class OnlineClassifier(ClassifierMixin, OnlineModel):
    """A linear classifier for scikit-learn that learns one row at a time, with nothing to tune.

    `X` has shape (rows, features) and may be sparse. Batches of any size give the same model as
    one pass.

    Args:
        learner: Any learner. By default `Auto`, or `CoordinateWise` for sparse rows of more than
            256 features.
        loss: "logistic", which is softmax for more than two classes; or for two, "hinge" or a
            `ScoreLoss`.
        fit_intercept: Whether to learn an intercept.
        robust: Whether to look at each row before scoring it, so as to cut down a cell that is far
            larger than its feature has been, and to give the learner features of size about 1. If
            not, it runs as in `simulate`.
        passes: How often `fit` goes through the rows.
        shuffle: Whether `fit` shuffles the rows for each pass.
        random_state: The seed or the generator for shuffling.
        dtype: The learner's precision, "float32" or "float64".

    Attributes:
        online_loss_: The mean loss so far, each row scored before it was learned.
        n_samples_seen_: The number of rows learned so far.
        n_outliers_: The number of those in which a cell was cut down.
        learner_: The learner in use.
        status_: The learner's flags. Each warns once, when it is raised.
        feature_names_in_: The columns' names, if `X` was a frame.

    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = sea.OnlineClassifier(sea.FreeGrad()).fit(x, np.where(x[:, 0] > 0, "east", "west"))
    >>> model.predict([[2.0, 0.0]]).tolist(), model.online_error_rate_ < 0.1
    (['east'], True)
    """

    loss: str | ScoreLoss = dataclasses.field(default="logistic", kw_only=True)

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, and learn the rows in order."""
        self._reset()
        features, y = self._validate_rows(X, y)
        self._start(features, _classes_in(y))
        targets = _encode_labels(y, self.classes_)
        self._is_grouped = not self.shuffle and labels.is_grouped(targets)
        return self._learn_passes(features, targets)

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Learn more rows, in order.

        The first call needs `classes`, which lists every label that may come.
        """
        is_first = not self.__sklearn_is_fitted__()
        if classes is None:
            if is_first:
                raise ValueError("classes must be passed on the first call to partial_fit")
            sorted_classes = self.classes_
        else:
            sorted_classes = np.unique(classes)
            if not is_first and not np.array_equal(sorted_classes, self.classes_):
                raise ValueError(
                    f"classes={classes!r} is not the same as on the first call, {self.classes_!r}"
                )

        features, y = self._validate_rows(X, y)
        targets = _encode_labels(y, sorted_classes)
        if is_first:
            self._start(features, sorted_classes)
        self._is_grouped = False
        return self._learn(features, targets)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the scores of the rows.

        For two classes they have shape (rows,), and are positive for `classes_[1]`. For more they
        have shape (rows, classes).
        """
        scores = self._scores(X)
        if self._is_grouped:
            message = (
                "fit was given one class after another, so the model favours the last: "
                "use shuffle=True."
            )
            warnings.warn(message, DataNotice, stacklevel=2)
        if scores.shape[1] == 1:
            return scores[:, 0]
        return scores

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class of each row."""
        class_indices = self._logits(X).argmax(axis=1)
        return self.classes_[class_indices]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probabilities, of shape (rows, classes), in the order of `classes_`."""
        return scipy.special.softmax(self._logits(X), axis=1)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithms of the probabilities that `predict_proba` gives."""
        return scipy.special.log_softmax(self._logits(X), axis=1)

    @property
    def coef_(self) -> np.ndarray:
        """The weights, in the features' own units.

        Their shape is (1, features) for two classes, and otherwise (classes, features).
        """
        return self._weights()

    @property
    def intercept_(self) -> np.ndarray:
        """The intercepts, of shape (1,) for two classes, and otherwise (classes,)."""
        return self._intercepts()

    @property
    def online_error_rate_(self) -> float:
        """The share of rows so far whose label was predicted wrongly."""
        return self._mean_per_row("error")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = _has_probabilities(self)
        return tags

    def _start(self, features: Any, classes: np.ndarray) -> None:
        self._start_stream(features, self._choose_loss(len(classes)))
        self.classes_ = classes
        self._is_grouped = False  # whether `fit` was given the rows sorted by class

    def _choose_loss(self, class_count: int) -> ScoreLoss:
        """Return the loss that the argument `loss` stands for, with so many classes."""
        if class_count < 2:
            raise ValueError("a classifier needs two classes or more, and has only one class")

        if isinstance(self.loss, ScoreLoss):
            loss = self.loss
        else:
            binary_names = [name for name, known in LOSSES.items() if known.binary]
            checks.choice("loss", self.loss, ["softmax", *binary_names])
            if _has_probabilities(self):
                return Softmax(class_count) if class_count > 2 else LOSSES["logistic"]
            loss = LOSSES[self.loss]

        if not loss.binary:
            raise ValueError(f"loss must be for labels, and {type(loss).__name__} is not binary")
        if class_count > 2:
            raise ValueError(
                f"Only binary classification is supported by the loss {self.loss!r}; "
                f"y has {class_count} classes"
            )
        score.check(loss)
        return loss

    def _logits(self, X: Any) -> np.ndarray:
        """Return a score for every class, of shape (rows, classes). Of two, the first has 0."""
        scores = self.decision_function(X)
        if scores.ndim == 2:
            return scores
        return np.column_stack([np.zeros_like(scores), scores])


def _classes_in(y: np.ndarray) -> np.ndarray:
    """Return the distinct labels in order, having checked that they are labels and not amounts."""
    if y.dtype == object:
        check_classification_targets(y)  # first, since arbitrary objects cannot be sorted
        return np.unique(y)
    classes = np.unique(y)
    if len(classes) > 2:  # any two values are two labels, even 0.5 and 1.5
        check_classification_targets(y)
    return classes


def _encode_labels(y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the loss's targets: -1 or 1 for two classes, and otherwise the class's index."""
    is_known = np.isin(y, classes)
    if not is_known.all():
        unknown = y[~is_known].tolist()[0]
        raise ValueError(f"y has the label {unknown!r}, which is not among the classes {classes}")
    class_indices = np.searchsorted(classes, y)
    if len(classes) == 2:
        return 2.0 * class_indices - 1
    return class_indices.astype(float)
