"""The sparse learner: its update, and that a round does no work on the coordinates outside its row."""

import re

import jax
import numpy as np
import pytest
import scipy

import sea_jax as sea
from sea_jax.engine import forms
from sea_jax.engine.schedule import layout
from sea_jax.engine.schedule.progress import progress_bar
from sea_jax.results import archive
from sea_jax.simulation.plan import make_plan


def ragged(rows=150, width=400, seed=0):
    """Some rows are empty, some longer than a piece, and a few cells are outliers."""
    rng = np.random.default_rng(seed)
    filled = rng.uniform(size=(rows, width)) < rng.choice([0, 0.02, 0.1, 0.5], (rows, 1))
    features = (
        filled
        * rng.normal(size=(rows, width))
        * np.where(rng.uniform(size=(rows, width)) < 0.01, 30, 1)
    )
    return scipy.sparse.csr_array(features), features @ rng.normal(size=(width, 3))


def reference(design, targets, loss, outputs, centres):
    """The docstring's update, densely. Returns each round's point."""
    seen, points = [[] for _ in design.T], []
    v, squares = np.zeros((2, outputs, design.shape[1]))
    scale, history, mean_loss, mean_slope, norms = 1.0, 0.0, 0.0, 0.0, []

    def sizes():
        tops = [sorted(each)[-3:] or [0] for each in seen]
        return np.array([(max(s for s in top if s <= 10 * top[0]), 10 * top[0]) for top in tops]).T

    for row, target in zip(design, targets, strict=True):
        old, ceiling = sizes()
        direction = v / np.where(old > 0, old, 1)
        points.append(scale * direction.ravel())
        points[-1][-1] += (offset := targets[0] * (centres and len(points) > 1))
        if not row.any() or (centres and len(points) == 1):
            continue
        score = scale * direction @ np.where(np.abs(row) > ceiling, np.sign(row) * old, row)
        given = (score if outputs > 1 else score[0], np.float64(target - offset))
        value, slope = loss.value(*given, np), np.atleast_1d(loss.slope(*given))
        for j in np.flatnonzero(row):
            seen[j].append(abs(row[j]))
        new = np.where(sizes()[0] > 0, sizes()[0], 1)
        z, share = np.clip(row / new, -1, 1), 3 / (len(norms) + 3)
        squares *= np.minimum(old / new, 1) ** 2
        norms.append(z @ z)
        mean_loss, mean_slope = (
            mean_loss + share * (value - mean_loss),
            mean_slope + share * (slope @ slope - mean_slope),
        )
        g, rate = np.outer(slope, z), 2 * mean_loss / mean_slope / np.sqrt(np.mean(norms))
        rate *= value / (value + 0.35 * scale * rate * np.sum(g**2 / np.sqrt(4 + squares)))
        squares += g**2 / mean_slope * 1.3 * mean_loss / (value + 0.3 * mean_loss)
        v -= rate * g / np.sqrt(4 + squares)
        history += (slope @ score) ** 2
        scale *= np.exp(-0.6 * (slope @ score) / np.sqrt(history + mean_loss**2))
    return np.array(points)


@pytest.mark.parametrize(
    ("loss", "intercept"),
    [("logistic", True), ("squared", False), ("squared", True), ("softmax", True)],
)
def test_it_matches_a_dense_numpy_version(loss, intercept):
    features, scores = ragged()
    targets = {
        "logistic": scores[:, 0] > 0,
        "squared": scores[:, 0],
        "softmax": scores.argmax(axis=1),
    }[loss]
    env = sea.envs.Dataset(features, targets, loss, intercept=intercept)
    design, outputs = env.design().toarray(), 3 if loss == "softmax" else 1
    points = reference(
        design, env.targets, env.score_loss, outputs, intercept and loss == "squared"
    )
    played = np.einsum("tkd,td->tk", points.reshape(len(design), outputs, -1), design).squeeze()
    losses, u = env.score_loss.value(played, env.targets, np), np.linspace(-1, 1, env.dim)
    theirs = env.score_loss.value((design @ u.reshape(outputs, -1).T).squeeze(), env.targets, np)

    result = sea.simulate(
        sea.CoordinateWise(), env, comparator=u, dtype="float64", checkpoints="all"
    )
    np.testing.assert_allclose(result.loss[0], np.cumsum(losses), rtol=1e-8)
    np.testing.assert_allclose(
        result.expected_regret[0], np.cumsum(losses - theirs), rtol=1e-8, atol=1e-8
    )
    np.testing.assert_allclose(result.decision[0], points[-1], rtol=1e-7, atol=1e-10)

    kind = sea.OnlineRegressor if loss == "squared" else sea.OnlineClassifier
    model = kind(fit_intercept=intercept, dtype="float64").fit(features[:-1], targets[:-1])
    np.testing.assert_allclose(
        np.atleast_2d(model.coef_), points[-1].reshape(outputs, -1)[:, :400], atol=1e-9
    )


def test_shuffled_seeds_agree_with_the_general_round(tmp_path):
    features, scores = ragged()
    env, options = (
        sea.envs.Dataset(features, scores[:, 0] > 0, order="shuffled"),
        {"seeds": 3, "dtype": "float64"},
    )
    options |= {"comparator": "start", "x0": np.full(401, 0.01)}
    quick = sea.simulate(sea.CoordinateWise(), env, checkpoint_dir=tmp_path, **options)
    general = sea.simulate(sea.CoordinateWise(), env, record="decisions", **options)
    for name in ("loss", "regret", "expected_regret", "error_rate", "decision", "idle_loss"):
        np.testing.assert_allclose(
            getattr(quick, name), getattr(general, name), rtol=1e-8, atol=1e-10
        )
    np.testing.assert_allclose(quick.regret[:, -1], quick.loss[:, -1] - quick.idle_loss)
    assert "regret against the start" in repr(quick) and len(set(quick.loss[:, -1])) == 3


@pytest.mark.parametrize("seeds", [1, 8])
def test_the_compiled_loop_touches_the_table_only_to_write_a_row(seeds):
    features, scores = ragged()
    features.resize(150, 77_776)
    plan = make_plan(sea.envs.Dataset(features, scores[:, 0] > 0), None, seeds, comparator="start")
    program = layout.lay_out(sea.CoordinateWise(), plan, jax.devices()).program
    with progress_bar(False) as progress:
        text = program.compiled(program.forms.first, jax.devices()[0], progress).as_text()
    made = re.findall(r"= \w+\[[\d,]*77777[\d,]*\]\S* ([\w-]+)\(", text)
    assert {"scatter", "dynamic-update-slice"} & set(made)
    assert set(made) <= {
        "parameter",
        "get-tuple-element",
        "bitcast",
        "scatter",
        "dynamic-update-slice",
        "fusion",
    }


def test_the_units_of_features_and_the_units_and_level_of_targets_do_not_matter():
    features, scores = ragged()
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, 400)
    plain = sea.OnlineRegressor().fit(features, scores[:, 0])
    scaled = sea.OnlineRegressor().fit(features * units, 1e5 * (scores[:, 0] + 1000))
    np.testing.assert_allclose(scaled.coef_ * units / 1e5, plain.coef_, atol=1e-2)
    assert scaled.intercept_ / 1e5 - 1000 == pytest.approx(plain.intercept_, abs=1e-2)


def test_a_row_longer_than_a_piece_and_ten_million_features():
    columns = np.r_[np.arange(20_000) * 500, np.tile([3, 9_999_999], 100)]
    features = scipy.sparse.csr_array(
        (np.ones(20_200), columns, np.r_[0, 20_000:20_201]), (201, 10**7)
    )
    model = sea.OnlineClassifier().fit(features, np.arange(201) % 2)
    assert model.predict(features[-2:]).tolist() == [1, 0] and model.online_error_rate_ < 0.05


def test_a_run_resumes_with_its_pending_row_and_an_accelerators_loop_agrees(tmp_path, monkeypatch):
    features, scores = ragged()
    env = sea.envs.Dataset(features, scores[:, 0] > 0)

    def run(**options):
        return sea.simulate(sea.CoordinateWise(), env, comparator="start", **options)

    whole = run(checkpoint_dir=tmp_path, checkpoint_seconds=0)
    earlier, last = sorted(tmp_path.glob("block-*"))
    last.unlink()
    assert "carry/pending/row" in archive.read(earlier)[1]
    resumed = run(checkpoint_dir=tmp_path)
    assert (resumed.decision == whole.decision).all() and (
        resumed.error_rate == whole.error_rate
    ).all()

    monkeypatch.setattr(forms, "is_accelerator", lambda device: True)
    np.testing.assert_allclose(run(seeds=2).decision[1], whole.decision[0], rtol=1e-3, atol=1e-5)
