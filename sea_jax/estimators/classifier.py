"""A learner as a scikit-learn classifier."""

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

    `X` has shape (rows, features) and may be sparse. Batches of any size give the same model as one pass.

    Args:
        learner: Any learner. By default `Auto`, or `CoordinateWise` for sparse rows of more than 256 features.
        loss: "logistic", which is softmax for more than two classes; or for two, "hinge" or a `ScoreLoss`.
        fit_intercept: Whether to learn an intercept.
        robust: Whether to look at each row before scoring it, so as to cut down a cell that is far larger than its
            feature has been, and to give the learner features of size about 1. If not, it runs as in `simulate`.
        passes: How often `fit` goes through the rows.
        shuffle: Whether `fit` shuffles them for each pass.
        random_state: For that.
        dtype: The learner's precision, "float32" or "float64".

    Attributes:
        online_loss_: The mean loss so far, each row scored before it was learned.
        n_samples_seen_: The rows learned so far.
        n_outliers_: Those in which a cell was cut down.
        learner_: The learner in use.
        status_: Its flags. Each warns once, when it is raised.
        feature_names_in_: The columns' names, if `X` was a frame.

    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = sea.OnlineClassifier(sea.FreeGrad()).fit(x, np.where(x[:, 0] > 0, "east", "west"))
    >>> model.predict([[2.0, 0.0]]).tolist(), model.online_error_rate_ < 0.1
    (['east'], True)
    """

    loss: str | ScoreLoss = dataclasses.field(default="logistic", kw_only=True)

    def _score_loss(self, count: int) -> ScoreLoss:
        if count < 2:
            raise ValueError("a classifier needs two classes or more, and has only one class")
        if not isinstance(self.loss, ScoreLoss):
            checks.choice(
                "loss",
                self.loss,
                ["softmax", *(name for name, loss in LOSSES.items() if loss.binary)],
            )
        if self.loss == "softmax" or self.loss == "logistic":
            return Softmax(count) if count > 2 else LOSSES["logistic"]
        loss = LOSSES[self.loss] if isinstance(self.loss, str) else self.loss
        if not loss.binary:
            raise ValueError(f"loss must be for labels, and {type(loss).__name__} is not binary")
        if count > 2:
            raise ValueError(
                f"Only binary classification is supported by the loss {self.loss!r}; y has {count} classes"
            )
        score.check(loss)
        return loss

    def _start(self, features: Any, classes: np.ndarray) -> None:
        self._begin(features, self._score_loss(len(classes)))
        self.classes_, self._is_grouped = classes, False

    def _encoded(self, y: np.ndarray, classes: np.ndarray) -> np.ndarray:
        if not (known := np.isin(y, classes)).all():
            raise ValueError(
                f"y has the label {y[~known].tolist()[0]!r}, which is not among the classes {classes}"
            )
        places = np.searchsorted(classes, y)
        return 2.0 * places - 1 if len(classes) == 2 else places.astype(float)

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, and learn the rows in order."""
        self._forget()
        features, y = self._checked(X, y)
        classes = np.unique(y) if y.dtype.kind != "O" else None
        if classes is None or len(classes) > 2:  # any two values are two labels, even 0.5 and 1.5
            check_classification_targets(y)
        self._start(features, np.unique(y) if classes is None else classes)
        targets = self._encoded(y, self.classes_)
        self._is_grouped = not self.shuffle and labels.is_grouped(targets)
        return self._learn_passes(features, targets)

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Learn more rows, in order. The first call needs `classes`, which lists every label that may come."""
        is_first, given = (
            not self.__sklearn_is_fitted__(),
            None if classes is None else np.unique(classes),
        )
        if is_first and given is None:
            raise ValueError("classes must be passed on the first call to partial_fit")
        if not is_first and given is not None and not np.array_equal(given, self.classes_):
            raise ValueError(
                f"classes={classes!r} is not the same as on the first call, {self.classes_!r}"
            )
        features, y = self._checked(X, y)
        known = self.classes_ if given is None else given
        targets = self._encoded(y, known)
        if is_first:
            self._start(features, known)
        self._is_grouped = False
        return self._learn(features, targets)

    def decision_function(self, X: Any) -> np.ndarray:
        """The scores: (rows,) for two classes, positive for `classes_[1]`; otherwise (rows, classes)."""
        scores = self._scores(X)
        if self._is_grouped:
            text = "fit was given one class after another, so the model favours the last: use shuffle=True."
            warnings.warn(text, DataNotice, stacklevel=2)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def _logits(self, X: Any) -> np.ndarray:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each row."""
        places = self._logits(X).argmax(axis=1)
        return self.classes_[places]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """(rows, classes), in the order of `classes_`."""
        return scipy.special.softmax(self._logits(X), axis=1)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Their logarithms."""
        return scipy.special.log_softmax(self._logits(X), axis=1)

    @property
    def coef_(self) -> np.ndarray:
        """(1, features) for two classes, and otherwise (classes, features), in the features' own units."""
        return self._weights()

    @property
    def intercept_(self) -> np.ndarray:
        """(1,) or (classes,)."""
        return self._intercepts()

    @property
    def online_error_rate_(self) -> float:
        """The share of rows so far whose label was predicted wrongly."""
        return self._mean("error")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = _has_probabilities(self)
        return tags
