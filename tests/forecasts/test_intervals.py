"""`sea.forecasts.intervals`. Most calls have 5 to 16 series, so that they share their programs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sea_jax as sea
from sea_jax.forecasts import history, intervals

ROWS = 1500


def noise(rows=120):
    rng = np.random.default_rng(0)
    predictions = rng.normal(size=(5, rows)).cumsum(axis=1)
    return predictions, predictions + rng.normal(size=(5, rows))


def hostile_errors():
    rng = np.random.default_rng(0)
    t = np.arange(ROWS)
    normal = rng.normal(size=ROWS)
    return np.array(
        [
            normal * np.where(t < 500, 1, 1000),
            normal * np.where(t < 500, 1000, 1),
            normal * 1000.0 ** (t // 100 % 2),
            normal * 1000.0 ** (t // 250),
            np.full(ROWS, 0.3),
            np.where(t < 750, 0.3, normal),
            np.where(t < 500, 0, normal),
            np.where(t < 500, normal, 0),
            rng.integers(-1, 2, ROWS) / 10,
            1.01**t,
            0.99**t,
            (-1.0) ** t * t,
            rng.standard_cauchy(ROWS),
            np.where(t % 50 == 0, 1000, 1),
        ]
    )


@pytest.mark.parametrize(
    ("level", "delay", "symmetric"),
    [(0.9, 0, True), (0.99, 0, True), (0.9, 2, True), (0.9, 0, False)],
)
def test_the_coverage_bound_holds_at_every_row_of_hostile_sequences(level, delay, symmetric):
    predictions = np.full((14, ROWS), 1e7 / 3)  # so that ties meet rounding
    targets = predictions + hostile_errors()
    bands = intervals(predictions, targets, level, delay, symmetric=symmetric)
    assert (bands.lower <= bands.upper).all()

    sizes = np.abs(targets - predictions)
    known = np.pad(np.maximum.accumulate(sizes, axis=1), ((0, 0), (delay + 1, 0)))[:, :ROWS]
    k = np.cumsum(sizes > 2 * known, axis=1)
    n = np.cumsum(bands.lower == bands.upper, axis=1)
    is_covered = (bands.lower <= targets) & (targets <= bands.upper)
    shortfall = np.cumsum(level - is_covered, axis=1)
    sides = 1 if symmetric else 2
    assert (shortfall <= sides * (50 * (1 + delay) + k)).all()
    assert (-shortfall <= sides * (50 * (1 + delay) + k + n)).all()
    np.testing.assert_allclose(bands.coverage, is_covered.mean(axis=1))


def test_the_ends_come_near_the_true_quantiles():
    predictions, targets = noise(ROWS)
    bands = intervals(predictions, targets)
    np.testing.assert_allclose(bands.coverage, 0.9, atol=0.01)
    np.testing.assert_allclose(bands.width, 2 * stats.norm.ppf(0.95), rtol=0.08)
    # The least expected pinball loss of a half-normal score.
    least_loss = 2 * stats.norm.pdf(stats.norm.ppf(0.95)) - 0.1 * np.sqrt(2 / np.pi)
    np.testing.assert_allclose(bands.loss, least_loss, rtol=0.1)

    errors = 5 + np.random.default_rng(1).exponential(size=predictions.shape)
    bands = intervals(predictions, predictions + errors, symmetric=False)
    for end, share in ((bands.lower, 0.05), (bands.upper, 0.95)):
        assert np.median(end - predictions) == pytest.approx(5 + stats.expon.ppf(share), abs=0.2)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(("delay", "changed"), [(0, 0), (3, 100)])
def test_a_target_is_first_used_after_the_delay(symmetric, delay, changed):
    predictions, targets = noise()
    before = intervals(predictions, targets, delay=delay, symmetric=symmetric)
    targets[:, changed:] += 1000
    predictions[:, changed + delay + 2 :] *= -7
    after = intervals(predictions, targets, delay=delay, symmetric=symmetric)
    first_use = changed + delay + 1
    np.testing.assert_array_equal(before.lower[:, :first_use], after.lower[:, :first_use])
    np.testing.assert_array_equal(before.upper[:, :first_use], after.upper[:, :first_use])
    assert (before.upper[:, first_use] != after.upper[:, first_use]).all()


def test_a_row_with_no_target_gets_an_answer_and_teaches_nothing():
    predictions, targets = noise()
    known = np.arange(120) % 7 != 3
    bands = intervals(predictions, np.where(known, targets, np.nan))
    without = intervals(predictions[:, known], targets[:, known])
    np.testing.assert_allclose(bands.upper[:, known], without.upper)
    assert (bands.lower < bands.upper)[:, ~known].all()


@pytest.mark.parametrize(("unit", "origin"), [(1e-30, 0), (3e40, 0), (0.37, 1e4)])
def test_units_and_origin_do_not_matter(unit, origin):
    predictions, targets = noise()
    moved = intervals(unit * predictions + origin, unit * targets + origin).upper
    expected = intervals(predictions, targets).upper
    np.testing.assert_allclose((moved - origin) / unit, expected, atol=1e-5)


def test_a_frame_has_a_column_for_each_series():
    predictions, targets = noise()
    dates = pd.date_range("2020", periods=120, tz="Europe/Paris")
    frames = [pd.DataFrame(array.T, dates, list("abcde")) for array in (predictions, targets)]
    bands = intervals(frames[0], frames[1][list("edcba")])
    expected = intervals(predictions, targets)
    pd.testing.assert_frame_equal(bands.upper, pd.DataFrame(expected.upper.T, dates, list("abcde")))
    assert bands.coverage["d"] == expected.coverage[3]

    _, coverage_ax = bands.plot(series="d")
    assert coverage_ax.lines[0].get_ydata()[-1] == pytest.approx(bands.coverage["d"])


def test_a_missing_prediction_or_a_series_with_no_target_is_not_silent():
    predictions, targets = noise()
    predictions[0, 9] = targets[1] = np.nan
    with pytest.warns(sea.DataNotice, match="1 row got NaN.* Nothing was learned in 1 series"):
        bands = intervals(predictions, targets)
    assert np.argwhere(np.isnan(bands.upper)).tolist() == [[0, 9]]
    assert "Over 4 series" in str(bands)


def test_a_delay_that_outlasts_the_rows_is_not_silent():
    predictions, targets = noise()
    targets[2, 0] = np.nan  # so its first target is one row too late, and the others' are in time
    with pytest.warns(sea.DataNotice, match="in 1 series, since with a delay of 118 rows"):
        bands = intervals(predictions, targets, delay=118)
    assert (bands.upper > bands.lower)[:, -1].tolist() == [True, True, False, True, True]


def test_a_running_quantile_forgets_what_has_left_its_window(monkeypatch):
    monkeypatch.setattr(history, "QUANTILE_WINDOW", 20)
    values = np.random.default_rng(0).integers(0, 9, size=(1, 100)).astype(float)
    quantiles = history.History(np.ones((1, 100), bool), delay=0).quantile(values, 0.8)
    expected = pd.Series(values[0]).rolling(20, 1).quantile(0.8, "higher").shift(fill_value=0)
    np.testing.assert_array_equal(quantiles[0], expected)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((5,), {"level": 90}, "level must be above 0 and below 1"),
        ((5,), {"level": 1}, "level must be"),
        ((5,), {"delay": -1}, "delay"),
        ((5, 1), {}, "series of one row each"),
        ((2, 2, 2), {}, r"shape \(rows,\)"),
    ],
)
def test_bad_input_is_refused(shape, options, words):
    with pytest.raises(ValueError, match=words):
        intervals(np.ones(shape), np.ones(shape), **options)
