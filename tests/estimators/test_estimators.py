"""`OnlineClassifier` and `OnlineRegressor`."""

import copy
import itertools
import pickle
import warnings

import jax
import numpy as np
import optax
import pandas as pd
import pytest
import scipy
from helpers import Descent, best_chances, compilations
from river import compat
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sea_jax as sea

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1200, 4))
AMOUNTS = X @ [1, -2, 0.5, 0] + RNG.normal(size=len(X))
LABELS = np.where(AMOUNTS > 0, "yes", "no")
UTILITIES = 2 * X[:, :3] + RNG.gumbel(size=(len(X), 3))
THREE = np.array(["a", "b", "c"])[UTILITIES.argmax(axis=1)]


def widened(features, width=5000):
    empty_columns = scipy.sparse.csr_array((len(features), width))
    return scipy.sparse.hstack([scipy.sparse.csr_array(features), empty_columns], "csr")


FORMS = {"dense": np.asarray, "wide": widened}
TASKS = {"labels": (sea.OnlineClassifier, LABELS), "amounts": (sea.OnlineRegressor, AMOUNTS)}


def learn_more(model, features, targets):
    classes = {"classes": ["no", "yes"]} if isinstance(model, sea.OnlineClassifier) else {}
    return model.partial_fit(features, targets, **classes)


@pytest.mark.parametrize("kind", [sea.OnlineClassifier, sea.OnlineRegressor])
@pytest.mark.parametrize(
    "learner", [None, sea.CoordinateWise()], ids=["default", "coordinate-wise"]
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks(kind, learner):
    # As for scikit-learn's own SGD, whose expected failures these are too.
    reason = "a weight of 2 makes one step, and a repeated row makes two"
    expected = {
        f"check_sample_weight_equivalence_on_{form}_data": reason for form in ("dense", "sparse")
    }
    checks = check_estimator(kind(learner), expected_failed_checks=expected)
    assert sum(check["status"] == "passed" for check in checks) > 40


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("task", TASKS)
def test_batches_and_pickling_change_no_bit_and_compile_nothing(task, form):
    kind, targets = TASKS[task]
    features = FORMS[form](X)
    whole = kind().fit(features, targets)
    model = kind()
    compiled = len(compilations)
    for first, last in itertools.pairwise([0, 1, 3, 40, 41, 1100, 1200]):
        model = learn_more(model, features[first:last], targets[first:last])
        model = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(model.coef_, whole.coef_)
    assert (model.online_loss_, model.n_samples_seen_) == (whole.online_loss_, len(X))
    assert len(compilations) == compiled
    assert type(model.learner_) is (sea.Auto if form == "dense" else sea.CoordinateWise)


@pytest.mark.parametrize("form", FORMS)
def test_the_online_loss_is_that_of_predicting_each_row_first(form):
    cells = X[:60].copy()
    cells[:3, 0] *= 1e-6
    cells[40, 1] = 1e5
    features = FORMS[form](cells)
    model = sea.OnlineClassifier()
    chances = [[0.5, 0.5]]  # for the first row, before there is a model
    for row in range(60):
        if row > 0:
            chances.append(model.predict_proba(features[row : row + 1])[0])
        learn_more(model, features[row : row + 1], LABELS[row : row + 1])
    assert model.online_loss_ == pytest.approx(log_loss(LABELS[:60], chances), rel=1e-4)
    predictions = model.classes_[np.argmax(chances, 1)]
    assert model.online_error_rate_ == pytest.approx(np.mean(predictions != LABELS[:60]))
    assert model.n_outliers_ >= 2


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("task", TASKS)
def test_a_tiny_start_a_huge_cell_or_other_units_cost_almost_nothing(task, form):
    kind, targets = TASKS[task]

    def mean_loss(rows, values):
        """Over a few orders of the rows, since a single run's loss varies by a fifth."""
        losses = []
        for shift in range(0, 1000, 200):
            cells = np.roll(X, shift, axis=0)
            cells[rows, 1] = values(cells[rows, 1])
            losses.append(kind().fit(FORMS[form](cells), np.roll(targets, shift)).online_loss_)
        return np.mean(losses)

    clean = mean_loss(0, lambda cell: cell)
    for rows, factor in [(slice(3), 1e-3), (slice(3), 1e-10), (slice(None), 1e25)]:
        assert mean_loss(rows, lambda cells, by=factor: by * cells) < 1.12 * clean, factor
    for row, huge in [(0, 1e6), (50, -1e4), (600, 1e12)]:
        assert mean_loss(row, lambda _, cell=huge: cell) < 1.12 * clean, huge
    cells = X.copy()
    cells[600, 1] = 1e6
    assert kind(robust=False).fit(FORMS[form](cells), targets).online_loss_ > 10 * clean


@pytest.mark.parametrize("form", FORMS)
def test_only_a_row_with_an_outlier_is_counted(form):
    cells = np.sign(X) * (1 + np.abs(X) % 1)  # no cell is even twice another
    cells[[40, 700], [0, 2]] = 1e3
    # Beside the median of the first few cells, the next can be an outlier by chance.
    early = sea.OnlineClassifier().fit(FORMS[form](cells[:15]), LABELS[:15]).n_outliers_
    assert sea.OnlineClassifier().fit(FORMS[form](cells), LABELS).n_outliers_ == early + 2


def test_a_jump_that_the_target_follows_keeps_the_weight():
    cells = X.copy()
    cells[1190:] *= 100
    targets = cells @ [1, -2, 0.5, 0] + 0.1 * X[::-1, 3]
    model = sea.OnlineRegressor(robust=True).fit(cells, targets)
    plain = sea.OnlineRegressor(robust=False).fit(cells, targets)
    error = np.linalg.norm(model.coef_ - [1, -2, 0.5, 0])
    plain_error = np.linalg.norm(plain.coef_ - [1, -2, 0.5, 0])
    assert error < min(plain_error + 0.1, 1)  # new units would leave a hundredth of the weights
    assert model.n_outliers_ < 8


def test_the_weights_are_near_a_batch_solvers_and_in_the_features_units():
    # Many rows of the same width as X, so that nothing new is compiled.
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50_000, 4))
    labels = rows @ [1, -2, 0.5, 0] + 0.5 + rng.logistic(size=len(rows)) > 0
    model = sea.OnlineClassifier().fit(rows, labels)

    # With so many rows, the solver's penalty moves its weights by less than 0.001. Over five seeds
    # of such data, the largest difference from ours was 0.02.
    solved = LogisticRegression().fit(rows, labels)
    np.testing.assert_allclose(model.coef_, solved.coef_, atol=0.03)
    np.testing.assert_allclose(model.intercept_, solved.intercept_, atol=0.03)

    # Scaling by a power of two rounds nothing, so the weights must scale inversely to the last bit.
    scales = 2.0 ** np.array([-10, 7, 0, 20])
    rescaled = sea.OnlineClassifier().fit(rows * scales, labels)
    np.testing.assert_array_equal(rescaled.coef_ * scales, model.coef_)
    np.testing.assert_array_equal(rescaled.intercept_, model.intercept_)


def test_a_frame_is_scored_by_the_weights_and_its_columns_and_outliers_are_checked():
    frame = pd.DataFrame(X * [1, 100, 1e-3, 1], columns=list("abcd"))
    model = sea.OnlineClassifier().fit(frame, LABELS)
    np.testing.assert_allclose(
        model.decision_function(frame), frame @ model.coef_[0] + model.intercept_[0], atol=1e-9
    )
    assert model.feature_names_in_.tolist() == list("abcd")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("badc")])
    with pytest.warns(sea.DataNotice, match="cut down"):
        model.predict(1e3 * frame[:1])


@pytest.mark.parametrize("form", FORMS)
def test_three_classes(form):
    model = sea.OnlineClassifier().fit(FORMS[form](X), THREE)
    best = log_loss(THREE, best_chances(X, THREE))
    final = log_loss(THREE, model.predict_proba(FORMS[form](X)))
    assert final < 1.05 * best < 1.05 * model.online_loss_
    assert model.coef_.shape == (3, FORMS[form](X).shape[1])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_without_robust_it_is_the_plain_loop(dtype):
    model = sea.OnlineRegressor(Descent(0.01), robust=False, dtype=dtype)
    model.fit(X[:100], AMOUNTS[:100])
    model = pickle.loads(pickle.dumps(model)).partial_fit(X[100:], AMOUNTS[100:])
    point = np.zeros(5)
    errors = []
    for row, target in zip(np.c_[X, np.ones(len(X))], AMOUNTS, strict=True):
        errors.append(row @ point - target)
        point -= 0.01 * errors[-1] * row
    tolerance = 1e-4 if dtype == "float32" else 1e-11
    np.testing.assert_allclose([*model.coef_, model.intercept_], point, atol=tolerance)
    assert model.online_rmse_ == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=tolerance)
    assert not jax.config.jax_enable_x64


def test_a_domain_holds_in_the_features_units_and_a_broken_promise_warns_once():
    with pytest.warns(sea.SimulationWarning, match="Lipschitz"):
        model = sea.OnlineRegressor(sea.OGD(sea.Ball(0.5), 1.0)).fit(X / 10, AMOUNTS)
    model.partial_fit(X / 10, AMOUNTS)
    assert np.linalg.norm([*model.coef_, model.intercept_]) <= 0.5 + 1e-6
    assert model.status_ == sea.Status.LIPSCHITZ


def test_in_a_pipeline_and_through_river():
    model = sea.OnlineClassifier(
        sea.from_optax(optax.adagrad, learning_rate=1.0), passes=2, shuffle=True, random_state=0
    )
    pipeline = make_pipeline(StandardScaler(), clone(model)).fit(X + 100, LABELS)
    assert pipeline.score(X + 100, LABELS) > 0.84

    wrapped = compat.convert_sklearn_to_river(sea.OnlineClassifier(), classes=["no", "yes"])
    right = 0
    for row, label in zip(X[:80].tolist(), LABELS, strict=False):
        cells = dict(enumerate(row))
        if wrapped.predict_one(cells) == label:
            right += 1
        wrapped.learn_one(cells, label)
    assert 1 - right / 80 == pytest.approx(wrapped.estimator.online_error_rate_)


def test_a_failure_leaves_the_model_as_it_was():
    model = sea.OnlineRegressor(Descent(0.01), robust=False).fit(X, AMOUNTS)
    before = copy.deepcopy(model)
    with pytest.raises(FloatingPointError, match="rows 1,200 to"):
        model.partial_fit(1e10 * X, AMOUNTS)
    with pytest.raises(ValueError, match="too large for float32"):
        model.partial_fit(1e60 * X, AMOUNTS)
    with pytest.raises(ValueError, match="robust has changed"):
        copy.copy(model).set_params(robust=True).partial_fit(X, AMOUNTS)
    assert (model.coef_ == before.coef_).all() and model.n_samples_seen_ == len(X)


def test_mistakes_are_named():
    model = sea.OnlineClassifier()
    for call, words in [
        (lambda: model.partial_fit(X, LABELS), "classes must be passed"),
        (lambda: model.partial_fit(X, THREE, classes=["a", "b"]), "'c'"),
        (lambda: clone(model).set_params(loss="hinge").fit(X, THREE), "3 classes"),
        (lambda: sea.OnlineRegressor().fit(X, LABELS), "OnlineClassifier"),
        (lambda: sea.OnlineRegressor(loss="logistic").fit(X, AMOUNTS), "squared"),
        (lambda: sea.OnlineRegressor(passes=0).fit(X, AMOUNTS), "passes"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    assert not hasattr(model, "coef_")
    assert not hasattr(sea.OnlineClassifier(loss="hinge"), "predict_proba")


def test_rows_sorted_by_class_get_a_notice_and_shuffling_mends_them():
    order = np.argsort(LABELS, kind="stable")
    with pytest.warns(sea.DataNotice, match="shuffle=True"):
        sea.OnlineClassifier().fit(X[order], LABELS[order]).predict(X)
    with warnings.catch_warnings(action="error"):
        shuffled = sea.OnlineClassifier(shuffle=True, random_state=0).fit(X[order], LABELS[order])
        assert shuffled.score(X, LABELS) > 0.84
