"""Estimators that were pickled in mid-stream, and what is asked of them afterwards.

Dense rows have four features, as in tests/test_estimators.py, so that most of these compile nothing
new.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from release import cases

import sea_jax as sea
from release2.answers import notices, plain
from release2.streams import drifting_regression, normals, sparse_rows

FITTED = slice(300)
LATER = slice(300, 312)
UNSEEN = slice(312, 318)


class Fit(NamedTuple):
    estimator: Any
    features: Any
    targets: np.ndarray


def _dense_rows():
    """With an outlier in each part, which the stored sizes of the features must cut down."""
    drifting, amounts = drifting_regression(UNSEEN.stop)
    features = np.column_stack([drifting, normals(11, UNSEEN.stop, 2) * [1 / 32, 128]])
    features[[150, 305, 314], 2] = 64
    return features, amounts


_DENSE, _AMOUNTS = _dense_rows()
_LABELS = np.where(_DENSE[:, 0] + normals(12, UNSEEN.stop) > 0, "yes", "no")
_KINDS = np.array(["flat", "house", "shop"])[
    np.digitize(_DENSE[:, 0] + normals(13, UNSEEN.stop) / 2, [-0.5, 0.5])
]
_FRAME = pd.DataFrame(_DENSE, columns=["area", "age", "slope", "rent"])
_SPARSE, _SCORES = sparse_rows(UNSEEN.stop, 260)
_BY_CLASS = np.r_[np.argsort(_LABELS[FITTED], kind="stable"), LATER.start : UNSEEN.stop]

FITS = {
    "dense": Fit(sea.OnlineClassifier(), _DENSE, _LABELS),
    "classes": Fit(sea.OnlineClassifier(), _DENSE, _KINDS),
    "regressor": Fit(sea.OnlineRegressor(), _DENSE, _AMOUNTS),
    "float64": Fit(sea.OnlineRegressor(dtype="float64"), _DENSE, _AMOUNTS),
    "frame": Fit(
        sea.OnlineClassifier(passes=2, shuffle=True, random_state=0), _FRAME, _LABELS == "yes"
    ),
    "sorted by class": Fit(sea.OnlineClassifier(), _DENSE[_BY_CLASS], _LABELS[_BY_CLASS]),
    "user": Fit(
        sea.OnlineRegressor(cases.Own(0.01), robust=False), normals(14, UNSEEN.stop, 4), _AMOUNTS
    ),
    "sparse": Fit(sea.OnlineClassifier(), _SPARSE, np.where(_SCORES[:, 0] > 0, 4, 2)),
    "sparse classes": Fit(sea.OnlineClassifier(), _SPARSE, _SCORES.argmax(axis=1)),
    "sparse regressor": Fit(sea.OnlineRegressor(), _SPARSE, _SCORES[:, 0] + 5),
    "sparse float64": Fit(
        sea.OnlineRegressor(fit_intercept=False, dtype="float64"), _SPARSE, _SCORES[:, 0]
    ),
}

_ATTRIBUTES = (
    "coef_",
    "intercept_",
    "classes_",
    "feature_names_in_",
    "n_features_in_",
    "n_samples_seen_",
    "n_outliers_",
    "online_loss_",
    "online_error_rate_",
    "online_rmse_",
)
_PREDICTIONS = ("predict", "decision_function", "predict_proba")


def answers(name, estimator):
    """Its arguments, its attributes, and what it predicts for rows that it has not seen."""
    found = {key: getattr(estimator, key) for key in _ATTRIBUTES if hasattr(estimator, key)}
    found["status_"] = int(estimator.status_)
    found["learner_"] = type(estimator.learner_).__name__
    found["arguments"] = estimator.get_params(deep=False) | {
        "learner": type(estimator.learner).__name__
    }
    with notices() as told:
        for method in _PREDICTIONS:
            if hasattr(estimator, method):
                found[method] = getattr(estimator, method)(FITS[name].features[UNSEEN])
    found["notices"] = len(set(told))
    return plain(found)


def after_more_rows(name, estimator):
    fit = FITS[name]
    return answers(name, estimator.partial_fit(fit.features[LATER], fit.targets[LATER]))
