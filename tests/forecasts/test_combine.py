"""`sea.forecasts.combine`, and the learners that it shares with R's opera."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sea_jax as sea
from sea_jax.forecasts import combine, online

ROWS = 200
NAMES = ["low", "$noisy$", "high"]


def problem(seed=0):
    rng = np.random.default_rng(seed)
    targets = 50 + rng.normal(size=ROWS).cumsum()
    errors = rng.normal(size=(ROWS, 3)) * [1, 3, 1] + [-1, 0, 2]
    return targets[:, None] + errors, targets


def with_gaps(forecasts, targets):
    rng = np.random.default_rng(1)
    forecasts = np.where(rng.random(forecasts.shape) < [0.3, 0.3, 0], np.nan, forecasts)
    return forecasts, np.where(rng.random(ROWS) < 0.1, np.nan, targets)


# opera's rules in plain NumPy. Each yields weights, and is sent the round's regrets.


def ml_poly():
    regrets, squares, largest = np.zeros(3), np.zeros(3), 0
    weights = np.ones(3)
    while True:
        r = yield weights
        regrets, squares, largest = regrets + r, squares + r**2, max(largest, *r**2)
        weights = np.maximum(regrets, 0) / (largest + squares + 1e-300)


def boa():
    corrected, squares = np.zeros(3), np.zeros(3)
    weights = np.ones(3)
    while True:
        r = yield weights
        squares += r**2
        rates = 1 / np.sqrt(2.2 * squares + 1e-300)
        corrected += r - rates * r**2
        weights = (squares > 0) * rates * np.exp(rates * corrected)
        shared = (squares > 0).mean() * weights / (weights.sum() or 1)
        weights = np.where(squares > 0, shared, 1 / 3)


def fixed_share():
    weights = np.ones(3) / 3
    while True:
        stepped = weights * np.exp(0.05 * (yield weights))
        weights = 0.01 / 3 + 0.99 * stepped / stepped.sum()


SLOPES = {
    "squared": lambda f, y: 2 * (f - y),
    "absolute": lambda f, y: np.sign(f - y),
    "percentage": lambda f, y: np.sign(f - y) / y,
    "pinball": lambda f, y: (y < f) - 0.8,
}


def plain_weights(rule, forecasts, targets, loss):
    weights = next(rule)
    played = []
    for row, target in zip(forecasts, targets, strict=True):
        awake = ~np.isnan(row)
        shares = awake * weights if (awake * weights).any() else 1.0 * awake
        played.append(shares / shares.sum())
        blend = played[-1] @ np.nan_to_num(row)
        if not np.isnan(target):
            regrets = np.nan_to_num(SLOPES[loss](blend, target) * (blend - row))
            weights = rule.send(np.where(np.abs(regrets) > 1e-12, regrets, 0))
    return np.array(played)


@pytest.mark.parametrize(
    ("learner", "rule", "loss"),
    [
        *((sea.MLPoly(), ml_poly, loss) for loss in SLOPES),
        (sea.BOA(), boa, "squared"),
        (sea.FixedShare(0.05, 0.01), fixed_share, "squared"),
    ],
)
def test_the_weights_are_those_of_operas_rules(learner, rule, loss):
    quantile = 0.8 if loss == "pinball" else None
    for forecasts, targets in (problem(), with_gaps(*problem())):
        blend = combine(forecasts, targets, learner, loss, quantile=quantile)
        expected = plain_weights(rule(), forecasts, targets, loss)
        np.testing.assert_allclose(blend.weights, expected, atol=1e-9)
        np.testing.assert_allclose(blend.predictions, np.nansum(expected * forecasts, axis=1))


def test_the_default_removes_a_bias_that_no_convex_blend_can():
    forecasts, targets = problem()
    blend = combine(forecasts + 10, targets)
    assert blend.error < 0.4 * blend.best_fixed_error
    np.testing.assert_allclose(blend.weights.sum(axis=1), 1)
    rebuilt = (blend.weights * (forecasts + 10)).sum(axis=1) + blend.intercept
    np.testing.assert_allclose(blend.predictions, rebuilt)


def test_one_wild_forecast_does_not_ruin_the_default():
    forecasts, targets = problem()
    forecasts[150, 1] += 1e4
    assert (
        combine(forecasts, targets).error < 1.05 * combine(forecasts, targets, sea.MLPoly()).error
    )


@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-12])
def test_a_first_row_that_is_nearly_exact_does_not_set_the_units(size):
    forecasts, targets = problem()
    usual = combine(forecasts, targets).error
    forecasts[0] = targets[0] + size * (forecasts[0] - targets[0])
    assert combine(forecasts, targets).error < 1.03 * usual


@pytest.mark.parametrize("learner", [None, sea.MLPoly()])
@pytest.mark.parametrize(("delay", "changed"), [(0, 0), (0, 140), (3, 1), (3, 140)])
def test_a_target_is_first_used_after_the_delay(learner, delay, changed):
    forecasts, targets = problem()
    before = combine(forecasts, targets, learner, delay=delay).predictions
    targets[changed:] -= 1000
    forecasts[changed + delay + 2 :] *= -7
    after = combine(forecasts, targets, learner, delay=delay).predictions
    first_use = changed + delay + 1
    np.testing.assert_array_equal(before[:first_use], after[:first_use])
    assert before[first_use] != after[first_use]


def test_a_row_with_no_target_gets_an_answer_and_teaches_nothing():
    forecasts, targets = with_gaps(*problem())
    known = ~np.isnan(targets)
    blend = combine(forecasts, targets)
    assert np.isfinite(blend.predictions).all()
    assert not blend.weights[np.isnan(forecasts)].any()
    without = combine(forecasts[known], targets[known])
    np.testing.assert_allclose(blend.predictions[known], without.predictions)
    assert blend.error == pytest.approx(without.error)


@pytest.mark.parametrize(("unit", "origin"), [(1e-30, 0), (3e40, 0), (0.37, 1e6)])
def test_units_and_origin_do_not_matter(unit, origin):
    forecasts, targets = with_gaps(*problem())
    forecasts[:5] = targets[:5] = 0.1  # so the first rows give no unit
    moved = combine(unit * forecasts + origin, unit * targets + origin).predictions
    expected = combine(forecasts, targets).predictions
    np.testing.assert_allclose((moved - origin) / unit, expected, atol=1e-5)


def test_many_series_get_the_answers_that_each_gets_alone():
    forecasts, targets = map(np.array, zip(*map(problem, range(21)), strict=True))
    blend = combine(forecasts, targets, sea.BOA(), delay=2)
    alone = combine(forecasts[18], targets[18], sea.BOA(), delay=2)
    np.testing.assert_allclose(blend.weights[18], alone.weights)
    assert blend.error[18] == pytest.approx(alone.error)
    assert "Means over 21 series" in str(blend)


def test_a_frame_keeps_its_labels_and_its_names_stay_text():
    forecasts, targets = problem()
    dates = pd.date_range("2020", periods=ROWS, name="day")
    frame = pd.DataFrame(forecasts, dates, NAMES)
    known = pd.Series(targets, dates)[:-1].sample(frac=1, random_state=0)  # matched by label
    blend = combine(frame, known, sea.MLPoly())
    by_name = combine(frame.assign(load=targets), "load", sea.MLPoly())
    pd.testing.assert_frame_equal(blend.weights, by_name.weights)
    assert blend.predictions.index.equals(dates)
    assert list(blend.weights) == list(blend.expert_errors.index) == NAMES

    texts = blend.plot().get_legend().get_texts()
    assert [(text.get_text(), text.get_parse_math()) for text in texts] == [
        (name, False) for name in NAMES
    ]
    with pytest.warns(sea.DataNotice, match="dates do not rise"):
        combine(frame[::-1], known, sea.MLPoly())


def test_the_errors_are_those_of_their_definitions():
    forecasts, targets = problem()
    errors = forecasts - targets[:, None]
    blend = combine(forecasts, targets, sea.MLPoly())
    np.testing.assert_allclose(blend.expert_errors, np.sqrt((errors**2).mean(axis=0)))
    assert blend.mean_error == pytest.approx(np.sqrt((errors.mean(axis=1) ** 2).mean()))
    best = np.linalg.solve(errors.T @ errors, np.ones(3))  # which is positive here
    np.testing.assert_allclose(blend.best_fixed_weights, best / best.sum(), atol=1e-5)

    # The least mean percentage error is a linear programme in the weights and each row's error.
    relative = errors / targets[:, None]
    solution = optimize.linprog(
        np.r_[np.zeros(3), np.full(ROWS, 100 / ROWS)],
        A_ub=np.block([[relative, -np.eye(ROWS)], [-relative, -np.eye(ROWS)]]),
        b_ub=np.zeros(2 * ROWS),
        A_eq=[np.r_[np.ones(3), np.zeros(ROWS)]],
        b_eq=[1],
    )
    blend = combine(forecasts, targets, sea.MLPoly(), "percentage")
    assert blend.best_fixed_error == pytest.approx(solution.fun, rel=1e-5)


class Exponentiated:
    def init(self, x0):
        return x0

    def decide(self, weights):
        return weights

    def update(self, weights, loss):
        return jax.nn.softmax(jnp.log(weights) - 0.05 * jax.grad(loss)(weights))


class Descent(Exponentiated):
    def update(self, weights, loss):
        return weights - 0.01 * jax.grad(loss)(weights)


class FreeDescent(Descent):
    domain = sea.WholeSpace()


class LogRatio(sea.losses.ScoreLoss):
    """The Poisson loss, which depends on the origin."""

    smoothness = 1.0

    def value(self, score, target, xp):
        return score - target * xp.log(score)

    def slope(self, score, target):
        return 1 - target / score

    def curvature(self, score, target):
        return target / score**2

    def largest_slope(self, target, reach):
        return np.full_like(target, np.inf)


def test_a_users_learner_and_loss():
    forecasts, targets = problem()
    own = combine(forecasts, targets, Exponentiated(), LogRatio())
    weights = np.full(3, 1 / 3)
    for row, target in zip(forecasts[:-1], targets[:-1], strict=True):
        weights *= np.exp(-0.05 * (1 - target / (weights @ row)) * row)
        weights /= weights.sum()
    np.testing.assert_allclose(own.weights[-1], weights)
    assert own.best_fixed_error < min(own.expert_errors)

    free = combine(forecasts + 10, targets, FreeDescent())
    assert free.error < 0.6 * free.best_fixed_error
    with pytest.raises(ValueError, match="Descent played weights that are negative"):
        combine(forecasts + 10, targets, Descent())
    with pytest.warns(sea.SimulationWarning, match="1 of 1 series met a non-finite"):
        combine(1e6 * forecasts, 1e6 * targets, FreeDescent())


def test_a_row_with_no_forecast_is_not_silent():
    forecasts, targets = problem()
    forecasts[7] = np.nan
    with pytest.warns(sea.DataNotice, match="1 row got NaN"):
        blend = combine(forecasts, targets)
    assert np.flatnonzero(np.isnan(blend.predictions)).tolist() == [7]
    assert np.isfinite([blend.error, blend.best_fixed_error]).all()


@pytest.mark.parametrize("delay", [ROWS - 1, 10**9])
def test_a_delay_that_outlasts_the_rows_is_not_silent(delay):
    forecasts, targets = problem()
    with pytest.warns(sea.DataNotice, match="no target arrives before the last row"):
        blend = combine(forecasts, targets, delay=delay)
    np.testing.assert_allclose(blend.predictions, forecasts.mean(axis=1))


TWO_ROWS = [[1.0, 2.0], [3.0, 4.0]]


@pytest.mark.parametrize(
    ("forecasts", "targets", "options", "words"),
    [
        (TWO_ROWS, [1.0], {}, r"targets must have shape \(2,\)"),
        ([1.0, 2.0], [1.0, 2.0], {}, r"shape \(rows, experts\)"),
        (np.empty((0, 2)), [], {}, "empty"),
        ([[1.0, np.inf]], [1.0], {}, r"forecasts\[0, 1\] is inf"),
        (TWO_ROWS, ["1", "2"], {}, "real numbers"),
        (pd.DataFrame({"day": ["Mon"], "a": [1]}), [1], {}, "'day' of forecasts"),
        (pd.DataFrame(TWO_ROWS), pd.Series([1, 2], [1, 2]), {}, "index of targets"),
        (pd.DataFrame({"Load": [1], "a": [1]}), "load", {}, "Did you mean 'Load'"),
        (TWO_ROWS, [1, 0], {"loss": "percentage"}, "row 1, counting from 0, is 0"),
        (TWO_ROWS, [1, 2], {"loss": "square"}, "Did you mean 'squared'"),
        (TWO_ROWS, [1, 2], {"quantile": 0.9}, "quantile is for"),
        (TWO_ROWS, [1, 2], {"loss": "pinball", "quantile": 90}, "below 1"),
        (TWO_ROWS, [1, 2], {"delay": -1}, "delay"),
    ],
)
def test_bad_input_is_refused(forecasts, targets, options, words):
    with pytest.raises(ValueError, match=words):
        combine(forecasts, targets, **options)


def test_the_loop_lowers_for_a_gpu(x64):
    task = online.Task(sea.MLPoly(), np.ones(3) / 3, sea.losses.Pinball(0.9), on_simplex=True)
    states = jax.eval_shape(jax.vmap(lambda _: online._first_state(task)), np.zeros(4))
    rows = online.Rows(np.zeros((4, 5, 3)), *np.zeros((3, 4, 5)))
    traced = jax.jit(online._run_piece).trace(task, states, rows)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
