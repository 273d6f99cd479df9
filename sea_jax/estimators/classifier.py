"""`OnlineClassifier`: a learner as a scikit-learn classifier.

This module deals with labels and probabilities. The learning is in `base.py`.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from sea_jax._core import checks
from sea_jax.data import labels
from sea_jax.estimators.base import OnlineModel, checked_weights
from sea_jax.estimators.rows import Rows, balancing_weights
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
            larger than its feature has been, and to give the learner centred features of size about
            1. If not, it runs as in `simulate`.
        passes: How often `fit` goes through the rows, or "auto" for more on a short table.
        shuffle: Whether `fit` shuffles the rows for each pass.
        random_state: The seed or the generator for shuffling.
        dtype: The learner's precision, "float32" or "float64".
        average: Whether `fit` ends with the mean weights over the second half of its rows. That is
            less noisy than the last weights, but does not follow drift.
        class_weight: A weight for each class, as a dict; or "balanced", for equal totals.

    Attributes:
        online_loss_: The weighted mean loss so far, each row scored before it was learned.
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
    class_weight: dict[Any, float] | str | None = dataclasses.field(default=None, kw_only=True)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and learn the rows. Each row's loss is multiplied by its weight."""
        self._reset()
        features, y = self._validate_rows(X, y)
        classes = _classes_in(y)
        rows = self._labelled_rows(features, y, classes, sample_weight)
        self._start(features, classes)
        self._is_grouped = not self.shuffle and labels.is_grouped(rows.targets)
        return self._learn_passes(rows)

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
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

        if isinstance(self.class_weight, str):
            raise ValueError(
                "class_weight='balanced' needs the whole table: for partial_fit, give a dict"
            )
        features, y = self._validate_rows(X, y)
        rows = self._labelled_rows(features, y, sorted_classes, sample_weight)
        if is_first:
            self._start(features, sorted_classes)
        self._is_grouped = False
        return self._learn(rows)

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
        return self._fitted_model().weights().coefficients

    @property
    def intercept_(self) -> np.ndarray:
        """The intercepts, of shape (1,) for two classes, and otherwise (classes,)."""
        return self._fitted_model().intercepts()

    @property
    def online_error_rate_(self) -> float:
        """The share of rows so far whose label was predicted wrongly."""
        return self._mean_error()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = _has_probabilities(self)
        return tags

    def _labelled_rows(
        self, features: Any, y: np.ndarray, classes: np.ndarray, sample_weight: Any
    ) -> Rows:
        """Return the rows, each with its own weight times that of its class."""
        targets = _encode_labels(y, classes)
        weights = checked_weights(sample_weight, len(y))
        if self.class_weight is not None:
            weights = np.ones(len(y)) if weights is None else weights
            class_of_row = np.searchsorted(classes, y)
            weights = weights * self._class_weights(classes, class_of_row, weights)[class_of_row]
        return self._weighted_rows(features, targets, weights)

    def _class_weights(
        self, classes: np.ndarray, class_of_row: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        if not isinstance(self.class_weight, Mapping):
            checks.choice("class_weight, if it is no dict,", self.class_weight, ["balanced"])
            return balancing_weights(class_of_row, weights)
        known = classes.tolist()
        for label, weight in self.class_weight.items():
            checks.non_negative(f"the class_weight of {label!r}", weight)
            # A fold of a cross-validation may lack a class, so only a likely mistake is refused.
            if label not in known and not set(known) <= set(self.class_weight):
                raise ValueError(f"class_weight has {label!r}, which is not a class of {known}")
        return np.array([self.class_weight.get(label, 1.0) for label in known], float)

    def _start(self, features: Any, classes: np.ndarray) -> None:
        self._start_model(features, self._choose_loss(len(classes)))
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
