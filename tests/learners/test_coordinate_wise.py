"""The sparse learner: its update, and that a round touches no coordinate outside its row."""

import re

import jax
import numpy as np
import pytest
import scipy

import sea_jax as sea
from sea_jax.engine import forms
from sea_jax.engine.schedule import layout
from sea_jax.results import archive
from sea_jax.simulation.plan import make_plan


def ragged(rows=150, width=400, seed=0):
    """Sparse features, and three columns of scores that are linear in them.

    Some rows are empty, some are longer than a piece, and a few cells are outliers.
    """
    rng = np.random.default_rng(seed)
    shape = (rows, width)
    is_filled = rng.uniform(size=shape) < rng.choice([0, 0.02, 0.1, 0.5], (rows, 1))
    features = np.where(is_filled, rng.normal(size=shape), 0)
    is_outlier = rng.uniform(size=shape) < 0.01
    features[is_outlier] *= 30
    return scipy.sparse.csr_array(features), features @ rng.normal(size=(width, 3))


def sizes_and_ceilings(seen):
    """Each feature's size m_j, and the size above which a cell of it is an outlier.

    `seen` has, for each feature, a list of the sizes of its non-zero cells so far.
    """
    sizes = []
    ceilings = []
    for cells in seen:
        largest_three = sorted(cells)[-3:] or [0]
        ceiling = 10 * largest_three[0]
        sizes.append(max(cell for cell in largest_three if cell <= ceiling))
        ceilings.append(ceiling)
    return np.array(sizes), np.array(ceilings)


def reference(design, targets, loss, outputs, is_centred):
    """The update in the docstring of `CoordinateWise`, densely. Returns each round's point."""
    width = design.shape[1]
    seen = [[] for _ in range(width)]
    v = np.zeros((outputs, width))
    squares = np.zeros((outputs, width))
    scale = 1.0
    scale_squares = 0.0
    mean_loss = 0.0
    mean_slope_square = 0.0
    row_squares = []
    offset = 0.0
    points = []

    for t, (row, target) in enumerate(zip(design, targets, strict=True)):
        old_sizes, ceilings = sizes_and_ceilings(seen)
        weights = v / np.where(old_sizes > 0, old_sizes, 1)
        point = scale * weights.ravel()
        point[-1] += offset
        points.append(point)
        if is_centred and t == 0:
            offset = target
            continue
        if not row.any():
            continue

        # The loss and its slope, with the row's outliers clipped.
        clipped = np.where(np.abs(row) > ceilings, np.sign(row) * old_sizes, row)
        scores = scale * weights @ clipped
        score = scores if outputs > 1 else scores[0]
        centred_target = np.float64(target - offset)
        value = loss.value(score, centred_target, np)
        slope = np.atleast_1d(loss.slope(score, centred_target))

        # The sizes take in the row.
        for j in np.flatnonzero(row):
            seen[j].append(abs(row[j]))
        sizes, _ = sizes_and_ceilings(seen)
        sizes = np.where(sizes > 0, sizes, 1)
        z = np.clip(row / sizes, -1, 1)
        squares *= np.minimum(old_sizes / sizes, 1) ** 2

        # The means.
        share = 3 / (len(row_squares) + 3)
        mean_loss += share * (value - mean_loss)
        mean_slope_square += share * (slope @ slope - mean_slope_square)
        row_squares.append(z @ z)

        # The coordinates' step.
        g = np.outer(slope, z)
        rate = 2 * mean_loss / mean_slope_square / np.sqrt(np.mean(row_squares))
        sensitivity = np.sum(g**2 / np.sqrt(4 + squares))
        rate *= value / (value + 0.35 * scale * rate * sensitivity)
        row_weight = 1.3 * mean_loss / (value + 0.3 * mean_loss)
        squares += g**2 / mean_slope_square * row_weight
        v -= rate * g / np.sqrt(4 + squares)

        # The scale's step.
        h = slope @ scores
        scale_squares += h**2
        scale *= np.exp(-0.6 * h / np.sqrt(scale_squares + mean_loss**2))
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
    design = env.design().toarray()
    outputs = 3 if loss == "softmax" else 1
    is_centred = intercept and loss == "squared"
    points = reference(design, env.targets, env.score_loss, outputs, is_centred)
    weights = points.reshape(len(design), outputs, -1)
    played_scores = np.einsum("tkd,td->tk", weights, design).squeeze()
    losses = env.score_loss.value(played_scores, env.targets, np)
    u = np.linspace(-1, 1, env.dim)
    comparator_scores = (design @ u.reshape(outputs, -1).T).squeeze()
    regrets = losses - env.score_loss.value(comparator_scores, env.targets, np)

    result = sea.simulate(
        sea.CoordinateWise(), env, comparator=u, dtype="float64", checkpoints="all"
    )
    np.testing.assert_allclose(result.loss[0], np.cumsum(losses), rtol=1e-8)
    np.testing.assert_allclose(result.expected_regret[0], np.cumsum(regrets), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(result.decision[0], points[-1], rtol=1e-7, atol=1e-10)

    kind = sea.OnlineRegressor if loss == "squared" else sea.OnlineClassifier
    model = kind(fit_intercept=intercept, dtype="float64").fit(features[:-1], targets[:-1])
    np.testing.assert_allclose(np.atleast_2d(model.coef_), weights[-1, :, :400], atol=1e-9)


def test_shuffled_seeds_agree_with_the_general_round(tmp_path):
    features, scores = ragged()
    env = sea.envs.Dataset(features, scores[:, 0] > 0, order="shuffled")
    options = {"seeds": 3, "dtype": "float64", "comparator": "start", "x0": np.full(401, 0.01)}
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
    text = program.compiled(program.forms.first, jax.devices()[0]).as_text()
    # The operations whose result has the table's length: the features, and the intercept.
    operations = set(re.findall(r"= \w+\[[\d,]*77777[\d,]*\]\S* ([\w-]+)\(", text))
    assert {"scatter", "dynamic-update-slice"} & operations
    assert operations <= {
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
    # One row of 20,000 entries, and then 200 rows of one entry.
    columns = np.r_[np.arange(20_000) * 500, np.tile([3, 9_999_999], 100)]
    row_starts = np.r_[0, 20_000:20_201]
    features = scipy.sparse.csr_array((np.ones(20_200), columns, row_starts), (201, 10**7))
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
    assert (resumed.decision == whole.decision).all()
    assert (resumed.error_rate == whole.error_rate).all()

    monkeypatch.setattr(forms, "is_accelerator", lambda device: True)
    np.testing.assert_allclose(run(seeds=2).decision[1], whole.decision[0], rtol=1e-3, atol=1e-5)
