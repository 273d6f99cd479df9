"""Classes, the curves of a run on data, and the way from a file to predictions."""

import dataclasses
import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import Descent, best_chances
from sklearn.datasets import load_iris
from sklearn.metrics import log_loss

import sea_jax as sea
from sea_jax.cli import main
from sea_jax.comparators import best
from sea_jax.data import labels
from sea_jax.envs import Dataset
from sea_jax.geometry.space import SearchSpace

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
PLACES = (X + RNG.gumbel(size=X.shape)).argmax(axis=1)
FRAME = pd.DataFrame(
    {"area": X[:, 0], "Colour": RNG.choice(["Red", "green", "blue"], 120), "age": X[:, 1]}
)
FRAME["kind"] = np.array(["Flat", "House", "Shop"])[PLACES]


def comparator(env, **space):
    rounds = len(env.targets)
    return best.best_of(
        best.shared(env, False, rounds), rounds, SearchSpace(env.domain, env.dim, **space)
    )


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("classes", [2, 3, 7])
def test_the_softmax_comparator_is_scipys_on_raw_features(classes, form):
    rng = np.random.default_rng(classes)
    features = rng.normal(size=(400, 4))
    scores = features @ rng.normal(size=(4, classes))
    targets = (scores + rng.gumbel(size=(400, classes))).argmax(axis=1)
    raw = features * [1, 1e4, 1e-3, 1] + [0, 0, 0, 500]
    found = comparator(Dataset(form(raw), targets, "softmax"))
    chances = scipy.special.softmax(
        np.c_[raw, np.ones(400)] @ found.points.reshape(classes, 5).T, axis=1
    )
    np.testing.assert_allclose(chances, best_chances(features, targets), atol=1e-4)
    assert not found.limited[0]
    assert found.gap[0] < 1e-4


@pytest.mark.parametrize("domain", [sea.WholeSpace(), sea.Ball(2.0)], ids=["none", "ball"])
def test_one_separable_class_leaves_no_minimiser_but_in_a_ball(domain):
    features, targets = load_iris(return_X_y=True)
    found = comparator(Dataset(features, targets, "softmax", domain=domain))
    design = np.c_[features, np.ones(150)]

    def total(x):
        return 150 * log_loss(targets, scipy.special.softmax(design @ x.reshape(3, 5).T, axis=1))

    inside = {"type": "ineq", "fun": lambda x: getattr(domain, "radius", 10) ** 2 - x @ x}
    solved = scipy.optimize.minimize(
        total, np.zeros(15), constraints=inside, tol=1e-10, options={"maxiter": 500}
    )
    assert total(found.points[0]) == pytest.approx(solved.fun, rel=1e-5)
    assert found.gap[0] < 1e-4
    assert found.limited[0] == isinstance(domain, sea.WholeSpace)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_softmax_run_matches_numpy(form):
    env = Dataset(form(X), np.array(["a", "b", "c"])[PLACES], "softmax")
    design = np.c_[X, np.ones(120)]
    result = sea.simulate(Descent(0.1), env, checkpoints="all")
    weights = np.zeros((3, 4))
    losses = []
    wrong = []
    gradients = []
    for row, place in zip(design, PLACES, strict=True):
        chances = scipy.special.softmax(weights @ row)
        losses.append(-np.log(chances[place]))
        wrong.append(chances.argmax() != place)
        gradients.append(np.outer(chances - np.eye(3)[place], row))
        weights -= 0.1 * gradients[-1]
    np.testing.assert_allclose(result.mean_loss[0], np.cumsum(losses) / result.rounds, rtol=1e-5)
    np.testing.assert_allclose(result.error_rate[0], np.cumsum(wrong) / result.rounds, rtol=1e-6)
    shares = np.bincount(PLACES) / 120
    assert result.constant_mean_loss[0, -1] == pytest.approx(scipy.stats.entropy(shares))
    assert result.constant_error_rate[0, -1] == pytest.approx(1 - shares.max())
    longest = np.linalg.norm(design, axis=1).max()
    assert np.linalg.norm(gradients, axis=(1, 2)).max() <= env.lipschitz
    assert env.lipschitz == pytest.approx(2**0.5 * longest)
    assert env.smoothness == pytest.approx(longest**2 / 2)
    assert env.dim == 12
    assert env.classes == ("a", "b", "c")


def test_shuffled_softmax_has_expected_losses():
    result = sea.simulate(
        Descent(0.0), Dataset(X, PLACES, "softmax", "iid"), seeds=2, comparator="expected"
    )
    least = log_loss(PLACES, best_chances(X, PLACES))
    np.testing.assert_allclose(result.expected_regret[:, -1] / 120, np.log(3) - least, rtol=1e-4)
    assert result.accuracy["constant_error_rate"] == "estimate"
    assert "more than once" in repr(result)


@pytest.mark.parametrize(
    ("loss", "least"),
    [("squared", lambda y: y.var() / 2), ("absolute", lambda y: np.abs(y - np.median(y)).mean())],
)
def test_a_regression_reports_its_rmse_beside_the_means(loss, least):
    targets = np.exp(X[:, 0]) + 5
    result = sea.simulate(Descent(0.0), Dataset(X, targets, loss), rounds=100, comparator="start")
    assert result.rmse[0, -1] == pytest.approx(np.sqrt(np.mean(targets[:100] ** 2)), rel=1e-6)
    assert result.constant_rmse[0, -1] == pytest.approx(targets[:100].std())
    assert result.constant_mean_loss[0, -1] == pytest.approx(least(targets[:100]))
    with pytest.raises(AttributeError, match="labels"):
        result.curve("error_rate")


@pytest.mark.parametrize("pair", [(2, 4), (0.5, 1.5), (-3, 0), (False, True), ("No", "yes")])
def test_any_two_values_are_labels_and_either_can_be_positive(pair):
    env = Dataset(X[:4], [pair[i % 2] for i in range(4)])
    assert env.targets.tolist() == [-1, 1, -1, 1]
    assert env.classes == pair
    other = dataclasses.replace(dataclasses.replace(env, positive=pair[0]), passes=2)
    assert other.targets.tolist() == [1, -1, 1, -1]
    assert other.classes == pair[::-1]
    assert dataclasses.replace(env, loss="softmax").classes == pair
    with pytest.raises(ValueError, match="positive is 'maybe'"):
        dataclasses.replace(env, positive="maybe")


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([0, 1, 2], 3),
        ([2, 4], 2),
        ([1, 2, 3, 5, 6, 7], 6),
        (range(26), 26),
        (range(3, 10), None),
        ([0, 0.5, 1], None),
    ],
)
def test_which_numbers_are_taken_for_classes(values, count):
    assert (
        labels.count_classes(np.repeat(np.array(values, float), 10), sea.Schema.plain(1)) == count
    )


@pytest.fixture
def trained(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("train.csv", index=False)
    learners = [
        "--learner",
        "sgd:learning_rate=0,label=still",
        "--learner",
        "sgd:learning_rate=0.1,label=moving",
    ]
    assert main(["run", "train.csv", "--target", "kind", *learners, "--out", "model.npz"]) == 0
    return capsys.readouterr()


def test_a_run_names_its_classes_its_errors_and_its_weights(trained, capsys):
    assert "softmax" in trained.err
    assert "'Flat', 'House', 'Shop'" in trained.err
    assert all(
        words in trained.out for words in ("error rate", "(constant)", "Colour=Red", "(intercept)")
    )
    assert main(["weights", "model.npz", "--learner", "moving"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    result = sea.load("model.npz")["moving"]
    np.testing.assert_allclose(printed.T.to_numpy().ravel(), result.decision[0])
    assert printed.index[[0, -1]].tolist() == ["area", "(intercept)"]
    assert "\\hline" in sea.load("model.npz").to_latex()


def test_predict_encodes_new_rows_as_in_training(trained, capsys):
    new = FRAME[:4].assign(Colour=["RED", "blue", "pink", "green"])
    new[["age", "kind", "Colour", "area"]].to_csv("new.csv", sep=";", index=False)
    assert main(["predict", "model.npz", "new.csv"]) == 0
    printed = capsys.readouterr()
    assert all(words in printed.err for words in ("Using moving", "'pink'", "error rate"))
    weights = sea.load("model.npz")["moving"].model().weights
    scored = pd.read_csv(io.StringIO(printed.out))
    colours = weights.reindex(
        ["Colour=Red", "Colour=blue", "none", "Colour=green"], fill_value=0
    ).to_numpy()
    numeric = ["area", "age"]
    intercepts = weights.to_numpy()[-1]
    scores = new[numeric].to_numpy() @ weights.loc[numeric].to_numpy() + colours + intercepts
    np.testing.assert_allclose(
        scored[["p(Flat)", "p(House)", "p(Shop)"]], scipy.special.softmax(scores, axis=1)
    )
    assert scored.prediction.tolist() == weights.columns[scores.argmax(axis=1)].tolist()

    new.drop(columns="age").to_csv("new.csv", index=False)
    assert main(["predict", "model.npz", "new.csv"]) == 2
    assert "age" in capsys.readouterr().err
    assert main(["predict", "model.npz", "train.csv", "--out", "train.csv"]) == 2


def test_an_out_name_is_honoured_or_refused(trained, tmp_path, capsys):
    FRAME.assign(kind=np.where(PLACES, 4, 2)).to_csv("two.csv", index=False)
    run = ["run", "two.csv", "--target", "kind", "--learner", "sgd", "--positive", "2", "--out"]
    assert main([*run, "result.xlsx"]) == 2
    assert not (tmp_path / "result.xlsx").exists()
    assert main([*run, "result.json", "--plot", "result.png"]) == 0
    assert "positive class is 2" in capsys.readouterr().err
    report = json.loads((tmp_path / "result.json").read_text())
    assert report["constant"]["error_rate"] == pytest.approx(np.mean(PLACES == 0))
    assert (report["classes"], report["positive"], report["loss"]) == ([4, 2], 2, "logistic")
    assert report["learners"]["sgd"]["weights"]["area"] > 0
    assert 0 < report["learners"]["sgd"]["error_rate"] < 0.5


def test_wide_sparse_rows_get_the_sparse_learner(tmp_path, capsys):
    path = tmp_path / "rows.svm"
    saved = str(tmp_path / "model.npz")
    rows = [f"{i % 2} {1 + i % 2}:1 {1000 + i}:0.5\n" for i in range(60)]
    path.write_text("".join(rows))
    assert main(["run", str(path), "--json", "--out", saved]) == 0
    (name, entry), *others = json.loads(capsys.readouterr().out)["learners"].items()
    assert (name, others) == ("coordinate-wise", [])
    assert entry["weights"]["2"] > 0 > entry["weights"]["1"]
    path.write_text("0 2:1 5000:3\n")
    assert main(["predict", saved, str(path)]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("1,1,")


def test_a_result_without_a_model_says_why(tmp_path, capsys):
    sea.save(sea.simulate(Descent(), sea.envs.Target(dim=2), 5), tmp_path / "run.npz")
    assert main(["weights", str(tmp_path / "run.npz")]) == 2
    assert "Dataset" in capsys.readouterr().err


def test_sweeps_and_merges_keep_the_model_and_sorted_rows_are_noted():
    with pytest.warns(sea.DataNotice):
        env = Dataset(FRAME.sort_values("kind"), "kind", "softmax")
    swept = sea.sweep(Descent(), env, {"learner.rate": [0.1]}, comparator="start")
    assert "Final error rate" in repr(swept)
    assert "one class after another" in repr(swept)
    other = sea.simulate(Descent(0.1), env, seeds=[1], comparator="start")
    merged = sea.merge(swept.cells["learner", 0.1], other)
    assert merged.model().classes == ("Flat", "House", "Shop")
    assert merged.error_rate.shape[0] == 2
