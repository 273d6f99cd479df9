"""Searched comparators and their gaps against solvers, and prefix regret against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, stream
from scipy import optimize, sparse, special
from sklearn.datasets import load_breast_cancer

import sea_jax as sea
from sea_jax.cli.output import as_json
from sea_jax.comparators import general, search
from sea_jax.engine.schedule.replays import shared_best
from sea_jax.simulation.plan import make_plan

CANCER, LABELS = load_breast_cancer(return_X_y=True)
SIGNS = 2.0 * LABELS - 1
SIGNED = np.c_[CANCER[:, :10], np.ones(len(CANCER))] * SIGNS[:, None]
MARGINS = {
    "logistic": lambda m, xp: xp.logaddexp(0, -m),
    "hinge": lambda m, xp: xp.maximum(0, 1 - m),
}


def own(loss, domain=sea.WholeSpace()):  # noqa: B008
    return sea.envs.Custom(
        lambda x, a: MARGINS[loss](a @ x, jnp),
        lambda key, t: jnp.asarray(SIGNED)[t - 1],
        11,
        domain,
    )


def total_loss(loss, x):
    return MARGINS[loss](SIGNED @ x, np).sum()


def least(loss, bounds=(None, None)):
    """Return the least total loss, by SciPy's solvers. Only the hinge loss heeds the bounds."""
    if loss == "logistic":
        basis = np.linalg.qr(SIGNED)[0]  # the same scores, from a well-conditioned problem

        def value_and_gradient(x):
            margins = basis @ x
            return np.logaddexp(0, -margins).sum(), -special.expit(-margins) @ basis

        return optimize.minimize(value_and_gradient, np.zeros(11), jac=True, tol=1e-10).fun
    # A linear programme in the weights and one slack for each row.
    costs = np.r_[np.zeros(11), np.ones(569)]
    rows = sparse.hstack([-SIGNED, -sparse.eye(569)])
    limits = [bounds] * 11 + [(0, None)] * 569
    return optimize.linprog(costs, rows, -np.ones(569), bounds=limits).fun


@pytest.mark.parametrize(
    ("loss", "bounds"), [("logistic", None), ("hinge", None), ("hinge", (-1.0, 2.0))]
)
def test_an_own_loss_on_raw_features_in_float32(loss, bounds):
    domain = sea.Box(*bounds) if bounds else sea.WholeSpace()
    result = sea.simulate(Descent(0.0), own(loss, domain), 569)
    best = least(loss, bounds or (None, None))
    excess = total_loss(loss, result.comparator[0]) - best
    assert excess <= result.comparator_gap[0] < 1e-4 * best
    assert result.loss[0, -1] - result.regret[0, -1] == pytest.approx(best, rel=1e-4)
    assert not result.notes


@pytest.mark.parametrize("domain", [sea.WholeSpace(), sea.Box(-1.0, 2.0)])
def test_a_search_that_falls_short_says_so_wherever_regret_is_shown(domain, monkeypatch):
    monkeypatch.setattr(general, "_FIRST_STEP_GAINS", ())
    both = sea.compare({"still": Descent(0.0)}, own("hinge", domain), 569)
    result = both["still"]
    bounds = (-1.0, 2.0) if isinstance(domain, sea.Box) else (None, None)
    excess = total_loss("hinge", result.comparator[0]) - least("hinge", bounds)
    assert 1 < excess <= result.comparator_gap[0]
    for text in (
        repr(result),
        repr(both),
        both.to_latex(),
        as_json(both),
        both.summary()["notes"][0],
    ):
        assert "understated" in text
    assert "comparator_gap" in both.to_frame()
    assert "inexact" in sea.plots.regret(both).get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("loss", MARGINS)
@pytest.mark.parametrize("steps", [1, 3, 6])
def test_a_data_sets_gap_holds_however_early_the_search_stops(loss, steps, monkeypatch):
    real_newton = search.newton

    def short_newton(oracle, hessian, space, points, gap, **_):
        return real_newton(oracle, hessian, space, np.zeros_like(points), gap, steps)

    monkeypatch.setattr(search, "newton", short_newton)
    best = shared_best(make_plan(sea.envs.Dataset(CANCER[:, :10], LABELS, loss)))
    assert 0 < total_loss(loss, best.points[0]) - least(loss) <= best.gap[0]


@pytest.mark.parametrize("cell", [1e12, -1e12, 1e25])
def test_one_huge_cell_leaves_a_minimiser(cell):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 4))
    labels = features @ [1, -2, 0.5, 0.3] + rng.normal(size=1000) > 0
    features[500, 3] = cell
    env = sea.envs.Dataset(features, labels)
    best = shared_best(make_plan(env))
    signed = env.design() * env.targets[:, None]
    # That row costs nothing if its feature's weight has its sign, and too much otherwise.
    sign_bound = (0, None) if signed[500, 3] > 0 else (None, 0)
    bounds = [(None, None)] * 3 + [sign_bound, (None, None)]
    other_rows = np.delete(signed, 500, 0)
    rest = optimize.minimize(
        lambda x: np.logaddexp(0, -other_rows @ x).sum(), np.zeros(5), bounds=bounds
    )
    assert not best.limited[0] and best.gap[0] < 1e-4
    assert np.logaddexp(0, -signed @ best.points[0]).sum() == pytest.approx(rest.fun, abs=1e-4)


def test_a_clock_in_a_ball_is_solved_to_its_optimality_conditions():
    rng = np.random.default_rng(0)
    features = np.c_[rng.normal(size=(200, 2)), 1.7e9 + 6e4 * np.arange(200)]
    env = sea.envs.Dataset(
        features, features[:, :2] @ [3, 4], "squared", intercept=False, domain=sea.Ball(1.0)
    )
    best = shared_best(make_plan(env))
    # The clock's weight is so small that it is free. Projecting the clock out leaves a problem on
    # the unit circle in the other two weights.
    clock = features[:, 2]
    without_clock = np.eye(200) - np.outer(clock, clock) / (clock @ clock)
    angles = np.linspace(0, np.pi / 2, 20_001)
    circle = np.array([np.cos(angles), np.sin(angles)])
    errors = without_clock @ features[:, :2] @ (circle - [[3], [4]])
    least_squares = np.min(np.sum(errors**2, axis=0))
    our_errors = features @ best.points[0] - env.targets
    assert np.sum(our_errors**2) == pytest.approx(least_squares)
    assert best.gap[0] < 1e-6


def test_a_loss_that_is_seen_not_to_be_convex_gets_no_certificate():
    def wavy(x, z):
        return jnp.sum(jnp.cos(3 * x + 1) + 0.1 * (x - z) ** 2)

    env = sea.envs.Custom(wavy, lambda key, t: 3.0, 2)
    result = sea.simulate(Descent(0.0), env, 5)
    assert np.isinf(result.comparator_gap[0]) and "unknown amount" in result.notes[0]


def test_prefix_regret_on_a_drifting_stream():
    env = sea.envs.Switching(dim=3, period=7, domain=sea.Ball(2.0))
    result = sea.simulate(
        Descent(), env, 30, 2, comparator="prefix", checkpoints="all", record="decisions"
    )
    drawn = np.array([loss.gradient for loss in stream(env, 1, 30)])
    sums = np.cumsum(drawn, axis=0)
    best = -2 * sums / np.linalg.norm(sums, axis=1, keepdims=True)
    np.testing.assert_allclose(result.comparators[1], best, atol=1e-5)
    np.testing.assert_allclose(
        result.regret[1], result.loss[1] - np.sum(sums * best, axis=1), atol=1e-4
    )
    means = np.array([env.expected((), jnp.int32(t)).gradient for t in range(1, 31)])
    learners_loss = np.cumsum(np.sum(means * result.decisions[1], axis=1))
    comparators_loss = np.sum(np.cumsum(means, axis=0) * best, axis=1)
    expected = learners_loss - comparators_loss
    np.testing.assert_allclose(result.expected_regret[1], expected, atol=1e-4)


@pytest.mark.parametrize(
    "env",
    [
        sea.envs.Dataset(SIGNED[:40, :2] / 20, LABELS[:40], "squared", "shuffled"),
        sea.envs.Custom(
            lambda x, z: jnp.sum((x - z) ** 2), lambda key, t: t / 9 + jax.random.normal(key), 1
        ),
        sea.envs.Adaptive(dim=3),
    ],
    ids=["rows", "own", "adaptive"],
)
def test_each_prefix_is_the_hindsight_of_a_shorter_run(env, tmp_path):
    options = {
        "comparator": "prefix",
        "checkpoints": [9, 25],
        "checkpoint_dir": tmp_path,
        "name": "one",
    }
    result = sea.simulate(Descent(0.01), env, 40, 2, **options)
    for place, rounds in enumerate(result.rounds):
        short = sea.simulate(Descent(0.01), env, rounds, 2)
        for curve in ("regret", "expected_regret"):
            np.testing.assert_allclose(
                result.curve(curve)[:, place], short.curve(curve)[:, -1], rtol=1e-3, atol=1e-3
            )
    np.testing.assert_array_equal(
        sea.simulate(Descent(0.01), env, 40, 2, **options).regret, result.regret
    )


def test_a_bound_follows_each_prefix():
    env = sea.envs.FixedSequence(np.random.default_rng(0).uniform(-0.5, 0.7, (50, 2)))
    options = {"learner": sea.OONS(sea.Ball(1.0), 1.0), "record": ("bound", "decisions")}
    result = sea.simulate(env=env, comparator="prefix", checkpoints=[5], **options)
    short = sea.simulate(env=env, rounds=5, **options)
    assert result.bound[0, 0] == pytest.approx(short.bound[0, -1])
