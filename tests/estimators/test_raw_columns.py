"""The estimators on columns of any origin and unit, with weights, and in a grid search."""

import warnings

import numpy as np
import pytest
import scipy
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sea_jax as sea

RNG = np.random.default_rng(1)
X = RNG.normal(size=(900, 4))
X[:, 3] = X[:, 3] > 1  # a rare indicator, whose first cells are all alike
AMOUNTS = X @ [1, -2, 0.5, 1] + RNG.normal(size=len(X))
LABELS = AMOUNTS > 1.5
NEW = X[:50] + 0.25
AS_THE_COMMAND = {"passes": "auto", "shuffle": True, "average": True, "random_state": 0}

ORIGINS = np.array([2005, -1.7e9, 0, 101_325])
UNITS = np.array([1e-3, 3600, -1e9, 7])


def moved(features):
    return ORIGINS + UNITS * features


@pytest.mark.parametrize("row_count", [3, 40, 900])
@pytest.mark.parametrize("options", [{}, AS_THE_COMMAND], ids=["one pass", "several"])
def test_origins_and_units_change_a_regression_only_by_rounding(options, row_count):
    features, amounts = X[:row_count], AMOUNTS[:row_count]
    plain = sea.OnlineRegressor(**options).fit(features, amounts)
    raw = sea.OnlineRegressor(**options).fit(moved(features), 101_325 + 0.01 * amounts)
    with warnings.catch_warnings(action="ignore", category=sea.DataNotice):
        predictions = (raw.predict(moved(NEW)) - 101_325) / 0.01
        np.testing.assert_allclose(predictions, plain.predict(NEW), atol=2e-3)
    np.testing.assert_allclose(raw.coef_ * UNITS / 0.01, plain.coef_, atol=2e-3)


@pytest.mark.parametrize("options", [{}, AS_THE_COMMAND], ids=["one pass", "several"])
def test_origins_and_units_change_a_classifier_only_by_rounding(options):
    plain = sea.OnlineClassifier(**options).fit(X, LABELS)
    raw = sea.OnlineClassifier(**options).fit(moved(X), LABELS)
    np.testing.assert_allclose(raw.predict_proba(moved(NEW)), plain.predict_proba(NEW), atol=2e-3)
    by_weights = moved(NEW) @ raw.coef_[0] + raw.intercept_
    np.testing.assert_allclose(raw.decision_function(moved(NEW)), by_weights, atol=1e-5)


def test_a_short_sorted_table_is_learned_as_by_least_squares():
    years = np.linspace(1949, 1961, 100)[:, None]
    passengers = 100 + 30 * (years[:, 0] - 1949) + 25 * X[:100, 0]
    model = sea.OnlineRegressor(**AS_THE_COMMAND).fit(years, passengers)
    exact = LinearRegression().fit(years, passengers)
    np.testing.assert_allclose(model.predict(years), exact.predict(years), atol=3)


def test_many_passes_over_separable_labels_end_near_penalised_logistic_regression():
    features, labels = moved(X[:150]), X[:150, 0] > X[:150, 1]
    model = sea.OnlineClassifier(**AS_THE_COMMAND).fit(features, labels)
    exact = make_pipeline(StandardScaler(), LogisticRegression(C=2)).fit(features, labels)
    np.testing.assert_allclose(
        model.predict_proba(moved(NEW)), exact.predict_proba(moved(NEW)), atol=0.08
    )


@pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")
def test_heavy_tails_that_the_target_follows_are_not_cut_from_predictions():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        features = rng.standard_t(1.2, (4000, 4))
        amounts = features @ [1, -2, 0.5, 1] + rng.normal(size=4000)
        model = sea.OnlineRegressor().fit(features[:2000], amounts[:2000])
        linear = features[2000:] @ model.coef_ + model.intercept_
        errors = [each - amounts[2000:] for each in (model.predict(features[2000:]), linear)]
        ratios.append(np.mean(errors[0] ** 2) / np.mean(errors[1] ** 2))
    assert max(ratios) < 1.5


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array], ids=["dense", "sparse"])
def test_weighted_rows_give_weighted_least_squares(form):
    is_heavy = np.arange(len(X)) % 3 == 0
    amounts = AMOUNTS + 4 * is_heavy * X[:, 0]
    weights = np.where(is_heavy, 6.0, 1.0)
    learner = None if form is np.asarray else sea.CoordinateWise()
    model = sea.OnlineRegressor(learner, **AS_THE_COMMAND | {"passes": 8}).fit(
        form(X), amounts, weights
    )
    exact = LinearRegression().fit(X, amounts, weights)
    np.testing.assert_allclose(model.coef_, exact.coef_, atol=0.2)


def test_wide_sparse_rows_get_one_pass():
    features = scipy.sparse.random_array((100, 5000), density=0.002, rng=0)
    assert sea.OnlineClassifier(passes="auto").fit(features, LABELS[:100]).n_samples_seen_ == 100


def test_a_row_of_weight_zero_is_as_if_absent():
    weights = np.arange(len(X)) % 4 > 0
    weighted = sea.OnlineRegressor().fit(X, np.where(weights, AMOUNTS, 1e9), weights)
    without = sea.OnlineRegressor().fit(X[weights], AMOUNTS[weights])
    np.testing.assert_array_equal(weighted.coef_, without.coef_)
    assert weighted.online_loss_ == without.online_loss_


def test_class_weights_are_those_of_scikit_learn():
    balanced = sea.OnlineClassifier(class_weight="balanced", **AS_THE_COMMAND).fit(X, LABELS)
    exact = LogisticRegression(class_weight="balanced").fit(X, LABELS)
    np.testing.assert_allclose(balanced.predict_proba(NEW), exact.predict_proba(NEW), atol=0.05)

    by_class = sea.OnlineClassifier(class_weight={True: 5}).fit(X, LABELS)
    by_row = sea.OnlineClassifier().fit(X, LABELS, np.where(LABELS, 5, 1))
    np.testing.assert_array_equal(by_class.coef_, by_row.coef_)


@pytest.mark.parametrize(
    ("options", "weights", "message"),
    [
        ({}, -np.ones(900), "negative"),
        ({}, np.ones(3), "shape"),
        ({}, np.zeros(900), "weight of zero"),
        ({}, np.full(900, np.nan), "NaN"),
        ({"class_weight": {"maybe": 2}}, None, "not a class"),
        ({"class_weight": "even"}, None, "balanced"),
        ({"passes": "many"}, None, "auto"),
    ],
)
def test_bad_weights_and_passes_are_named(options, weights, message):
    with pytest.raises(ValueError, match=message):
        sea.OnlineClassifier(**options).fit(X, LABELS, weights)


def test_a_grid_search_reaches_the_learners_own_arguments():
    model = sea.OnlineRegressor(sea.AdaGradNorm(domain=sea.Ball(1.0)))
    grid = {"learner__domain": [sea.Ball(0.1), sea.Ball(4.0)]}
    search = GridSearchCV(model, grid, cv=2).fit(X, AMOUNTS)
    assert search.best_estimator_.learner_.domain.radius == 4
    assert model.get_params()["learner__domain__radius"] == 1
    assert clone(model).set_params(learner__domain__radius=2.0).learner.domain.radius == 2
    with pytest.raises(ValueError, match="domian"):
        model.set_params(learner__domian=sea.Ball(1.0))
