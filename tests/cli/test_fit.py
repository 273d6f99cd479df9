"""`sea-jax fit`, and what `predict` and `weights` make of its model."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import sea_jax as sea
from sea_jax.cli import main

RNG = np.random.default_rng(0)
SALES = pd.DataFrame({"year": np.linspace(1990, 2020, 600), "rain": RNG.gamma(9, 70, 600)})
SALES["sold"] = 1e5 + 3 * SALES.year - 0.1 * SALES.rain + RNG.normal(0, 5, 600)
SALES["trend"] = np.where(SALES.sold > SALES.sold.median(), "=1+1", "None")
FEATURES = SALES[["year", "rain"]]
FIT_SOLD = "fit sales.csv --target sold --drop trend"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("sales.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else out

    return run


def test_a_sorted_raw_file_is_learned_as_by_least_squares_and_by_the_estimator(run):
    report = json.loads(run(f"{FIT_SOLD} --out model.npz --json"))
    assert report["constant"]["rmse"] == pytest.approx(SALES.sold.std(ddof=0))
    assert 5 < report["online"]["rmse"] < 8
    assert report["weights"]["year"] == pytest.approx(3, abs=0.1)

    predictions = pd.read_csv(io.StringIO(run("predict model.npz sales.csv"))).prediction
    exact = LinearRegression().fit(FEATURES, SALES.sold)
    np.testing.assert_allclose(predictions, exact.predict(FEATURES), atol=0.5)

    estimator = sea.OnlineRegressor(passes="auto", shuffle=True, average=True, random_state=0)
    same = estimator.fit(FEATURES, SALES.sold).predict(FEATURES)
    np.testing.assert_allclose(predictions, same, rtol=0, atol=1e-3)
    np.testing.assert_allclose(sea.load_model("model.npz").predict(FEATURES), predictions)

    assert run("weights model.npz").splitlines()[1].startswith("year,")
    with np.load("model.npz", allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive)


@pytest.mark.parametrize("cut", [20, 400])
@pytest.mark.parametrize("learner", ["auto", "coordinate-wise"])
@pytest.mark.parametrize(("target", "other"), [("sold", "trend"), ("trend", "sold")])
def test_resuming_equals_one_pass_over_both_files(run, target, other, learner, cut):
    rows = SALES.sample(frac=1, random_state=0).drop(columns=other)
    rows.to_csv("both.csv", index=False)
    rows[:cut].to_csv("first.csv", index=False)
    rows[cut:].iloc[:, ::-1].to_csv("second.csv", index=False)

    options = f"--target {target} --order given --learner {learner}"
    run(f"fit both.csv {options} --out whole.npz")
    run(f"fit first.csv {options} --out parts.npz")
    run("fit second.csv --resume parts.npz --out parts.npz")
    assert run("weights parts.npz") == run("weights whole.npz")
    assert run("predict parts.npz both.csv") == run("predict whole.npz both.csv")


def test_vowpal_wabbits_importance_weights_count(run, tmp_path):
    lines = [f"10 3 | x:{row % 5}\n0 1 | x:{row % 5}\n" for row in range(200)]
    (tmp_path / "rows.vw").write_text("".join(lines))
    run("fit rows.vw --loss squared --out model.npz")
    predictions = pd.read_csv(io.StringIO(run("predict model.npz rows.vw"))).prediction
    np.testing.assert_allclose(predictions, 7.5, atol=0.3)
    assert "sea-jax fit" in run("run rows.vw --loss squared", status=2)


def test_labels_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(run):
    run("fit sales.csv --target trend --drop sold --out model.npz")
    written = pd.read_csv(io.StringIO(run("predict model.npz sales.csv")), keep_default_na=False)
    assert set(written.prediction) == {"'=1+1", "None"}

    signs = FEATURES.rename(columns={"rain": "@rain"}).assign(y=np.where(SALES.year > 2000, 1, -1))
    signs.to_csv("signs.csv", index=False)
    run("fit signs.csv --target y --out model.npz")
    assert set(pd.read_csv(io.StringIO(run("predict model.npz signs.csv"))).prediction) == {-1, 1}
    assert "\n'@rain," in run("weights model.npz")


@pytest.mark.parametrize("command", ["fit", "run --learner kt --loss absolute"])
def test_the_model_is_saved_though_nothing_reads_the_output(command, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = f"{command} sales.csv --target sold --drop trend --out model.npz".split()
    subprocess.run([sys.executable, "-m", "sea_jax", *arguments], stdout=writer, stderr=writer)
    os.close(writer)
    assert list(sea.load_model(tmp_path / "model.npz").weights.index[:2]) == ["year", "rain"]


def test_run_points_to_fit_when_it_learns_little(capsys):
    main(["run", "sales.csv", "--target", "sold", "--drop", "trend", "--learner", "cla-oons"])
    assert "sea-jax fit" in capsys.readouterr().err


def test_mistakes_are_named(run):
    run("fit sales.csv --target trend --drop sold --out model.npz")
    SALES.assign(trend="flat").to_csv("other.csv", index=False)
    mistakes = {
        f"{FIT_SOLD} --out model.csv": ".npz",
        f"{FIT_SOLD} --order iid": "shuffled",
        f"{FIT_SOLD} --order given --seed 1": "--seed",
        f"{FIT_SOLD} --passes 0": "passes",
        f"{FIT_SOLD} --class-weight balanced": "classes",
        "fit sales.csv --resume model.npz --loss hinge": "--loss",
        "fit other.csv --resume model.npz": "'flat'",
        "predict model.npz sales.csv --learner auto": "one model",
    }
    for line, cause in mistakes.items():
        assert cause in run(line, status=2), line
    with pytest.raises(ValueError, match="load_model"):
        sea.load("model.npz")
