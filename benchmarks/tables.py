"""Held-out error on raw public tables: `sea-jax fit` against scaled ridge and logistic regression.

Usage: python benchmarks/tables.py [design | held-out]

Each table is split at random five times, with a quarter of its rows kept for testing. The other
rows stay in the table's own order, which is often sorted. The error is the RMSE for a number and
the log loss for a class. The estimators are set as `sea-jax fit` sets them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import scipy
from sklearn import datasets, metrics
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from streams import from_r

import sea_jax as sea
from sea_jax.results.table import render

SPLITS = 5
MOST_ROWS = 20_000

# Each entry is the package, the table, the target, and the columns that are left out. Those are
# names, dates as text, and columns that give the target away.
DESIGN = [
    ("datasets", "AirPassengers", "value", ""),
    ("datasets", "mtcars", "mpg", ""),
    ("datasets", "ChickWeight", "weight", "Chick"),
    ("MASS", "Boston", "medv", ""),
    ("ISLR", "Auto", "mpg", "name"),
    ("Ecdat", "Computers", "price", ""),
    ("ggplot2", "diamonds", "price", ""),
    ("datasets", "iris", "Species", ""),
    ("MASS", "Pima.te", "type", ""),
    ("ISLR", "Default", "default", ""),
    ("carData", "Mroz", "lfp", ""),
    ("sklearn", "breast_cancer", "target", ""),
]
HELD_OUT = [
    ("datasets", "swiss", "Fertility", ""),
    ("datasets", "UKgas", "value", ""),
    ("datasets", "airquality", "Ozone", ""),
    ("carData", "Salaries", "salary", ""),
    ("ISLR", "College", "Outstate", ""),
    ("AER", "HousePrices", "price", ""),
    ("modeldata", "concrete", "compressive_strength", ""),
    ("AER", "CPS1988", "wage", ""),
    ("palmerpenguins", "penguins", "sex", ""),
    ("carData", "TitanicSurvival", "survived", ""),
    ("carData", "Womenlf", "partic", ""),
    ("modeldata", "credit_data", "Status", ""),
    ("ISLR", "OJ", "Purchase", ""),
    ("sklearn", "wine", "target", ""),
]


def load(package, name, target, left_out):
    """The features with a 0/1 column for each category, and the targets, as words for classes."""
    if package == "sklearn":
        frame = getattr(datasets, f"load_{name}")(as_frame=True).frame.astype({target: str})
    else:
        frame = from_r(package, name).drop(columns=["rownames", *left_out.split()])
    frame = frame.dropna()
    if len(frame) > MOST_ROWS:
        frame = frame.sample(MOST_ROWS, random_state=0).sort_index()
    features = pd.get_dummies(frame.drop(columns=target)).to_numpy(float)
    return features, frame[target].to_numpy()


def ours(has_classes, seed):
    estimator = sea.OnlineClassifier if has_classes else sea.OnlineRegressor
    return estimator(passes="auto", shuffle=True, average=True, random_state=seed)


def theirs(has_classes, seed):
    model = LogisticRegression(max_iter=1000) if has_classes else Ridge()
    return make_pipeline(StandardScaler(), model)


def held_out_error(make_model, features, targets):
    """The mean over the splits."""
    has_classes = targets.dtype == object
    errors = []
    for seed in range(SPLITS):
        train, test = train_test_split(
            np.arange(len(targets)), random_state=seed, stratify=targets if has_classes else None
        )
        train.sort()
        model = make_model(has_classes, seed).fit(features[train], targets[train])
        if has_classes:
            errors.append(metrics.log_loss(targets[test], model.predict_proba(features[test])))
        else:
            predictions = model.predict(features[test])
            errors.append(metrics.root_mean_squared_error(targets[test], predictions))
    return np.mean(errors)


def compare(title, tables):
    rows = []
    ratios = []
    for entry in tables:
        features, targets = load(*entry)
        our_error = held_out_error(ours, features, targets)
        their_error = held_out_error(theirs, features, targets)
        ratios.append(our_error / their_error)
        figures = [f"{our_error:.4g}", f"{their_error:.4g}", f"{ratios[-1]:.3f}"]
        rows.append([entry[1], *(f"{size:,}" for size in features.shape), *figures])
    print(render([title, "rows", "features", "ours", "scikit-learn", "ratio"], rows))
    mean = scipy.stats.gmean(ratios)
    print(f"Geometric mean {mean:.3f}, from {min(ratios):.3f} to {max(ratios):.3f}\n", flush=True)


def main(*halves):
    warnings.simplefilter("ignore", sea.DataNotice)
    groups = {"design": DESIGN, "held-out": HELD_OUT}
    for half in halves or groups:
        compare(half, groups[half])


if __name__ == "__main__":
    main(*sys.argv[1:])
