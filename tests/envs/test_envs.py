"""Each environment's expected loss, constants and SEA quantities against Monte Carlo."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalogue import exported
from helpers import Descent, stream
from river import datasets
from scipy import optimize

import sea_jax as sea
from sea_jax import envs

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(5, 2)) + 0.3
LABELS = [0, 1, 1, 0, 1]
ENVS = {
    "target": envs.Target(dim=2, drift=0.6, scale=2.0),
    "target-rank": envs.Target(dim=3, rank=2),
    "linear": envs.IIDLinear(dim=3, bias=0.3, rank=2),
    "quadratic": envs.IIDQuadratic(dim=2, curvature=2.0),
    "quadratic-box": envs.IIDQuadratic(dim=2, domain=sea.Box(-1.0, 2.0)),
    "logistic": envs.IIDLogistic(dim=2, distance=1.0),
    "fixed": envs.FixedSequence(ROWS, passes=3),
    "random-order": envs.RandomOrder(ROWS, passes=3),
    "signs": envs.RandomSigns(noise=2.0),
    "corrupted": envs.Corrupted(dim=2, budget=2.7),
    "drift": envs.SlowDrift(dim=3, speed=0.4),
    "switching": envs.Switching(dim=2, switches=3, period=2),
    "moving": envs.MovingTarget(dim=2, step=1.5, period=3),
    # A step across the whole sphere is the one move that all seeds share.
    "regression": envs.PiecewiseRegression(dim=3, period=2, step=2.0),
    "experts": envs.ExpertAdvice(dim=3, switches=4, period=2),
    "separation": envs.Separation(cells=3),
    "portfolio": envs.Portfolio(RNG.uniform(1, 2, (13, 2))),
} | {
    f"data-{loss}-{order}": envs.Dataset(ROWS, LABELS, loss, order, 3, False, sea.Ball(2.0))
    for loss, order in [
        ("linear", "iid"),
        ("linear", "shuffled"),
        ("logistic", "given"),
        ("logistic", "shuffled"),
        ("squared", "iid"),
    ]
}
# A new environment joins by being exported. `Adaptive` and `Custom` have tests of their own, since
# their measures are not fixed.
LISTED = {envs.Adaptive, envs.Custom, *map(type, ENVS.values())}
ENVS |= {
    name: cls(dim=2) for name, cls in exported(envs, envs.Environment).items() if cls not in LISTED
}


@pytest.mark.parametrize("name", ENVS)
def test_against_monte_carlo(name):
    sea.testing.check_environment(ENVS[name], strict=True)


def test_published_formulas():
    n = 5
    passes = 3
    spread = ROWS.var(axis=0).sum()
    mean = ROWS.mean(axis=0)
    measures = ENVS["random-order"].measures(np.array([15]), None)
    harmonic = np.sum(1 / np.arange(1, n + 1))
    assert measures["variance"].values == pytest.approx(
        passes * spread * n * (n - harmonic) / (n - 1)
    )
    assert measures["variation"].values == pytest.approx(mean @ mean + (2 * passes - 1) * spread)
    env = ENVS["corrupted"]
    assert (
        env.measures(np.array([999]), None)["variation"].values
        <= 4 * env.lipschitz * env.budget + env.bias**2
    )


def test_the_adaptive_adversary_answers_each_decision():
    env = envs.Adaptive(dim=2, bias=0.7, noise=0.0)
    result = sea.simulate(
        Descent(0.3), env, 20, x0=[0.5, 0.0], checkpoints="all", record="decisions"
    )
    x = result.decisions[0]
    directions = x[:-1] / np.linalg.norm(x[:-1], axis=1, keepdims=True)
    means = 0.7 * np.vstack([[0.5**0.5] * 2, directions])
    np.testing.assert_allclose(result.loss[0], np.cumsum(np.sum(means * x, axis=1)), atol=1e-5)
    np.testing.assert_allclose(
        result.variation[0], np.cumsum(np.sum(np.diff(means, axis=0, prepend=0) ** 2, axis=1)), 1e-5
    )
    np.testing.assert_allclose(
        result.comparator[0], -means.sum(axis=0) / np.linalg.norm(means.sum(axis=0)), atol=1e-4
    )
    assert result.variance.max() == 0
    assert result.gradient_sum[0, -1] == pytest.approx(14)


def test_no_learner_beats_the_random_sign_bound():
    env = envs.RandomSigns()
    _, low, high = sea.simulate(sea.OGD(env.domain, 1.0), env, 101, 4000).interval(level=0.999)
    assert low[-1] < env.lower_bound(101) < high[-1]


@pytest.mark.parametrize("name", ["quadratic-box", "logistic", "separation", "random-order"])
def test_the_comparator_beats_a_grid(name, x64):
    env = ENVS[name]
    rounds = 13 if name == "random-order" else 40
    losses = stream(env, 0, rounds)
    best = sea.simulate(Descent(0.0), env, rounds).comparator
    axes = [np.linspace(-3, 3, 121)] * env.dim
    grid = np.array(np.meshgrid(*axes)).reshape(env.dim, -1).T
    totals = sum(
        jax.vmap(loss)(jax.vmap(env.domain.project)(np.vstack([best, grid]))) for loss in losses
    )
    assert totals[0] <= totals.min() + 1e-9


def test_portfolio_on_ten_stocks():
    returns = np.array([list(day.values()) for day, _ in datasets.SP500Stocks()])
    env = envs.Portfolio.from_returns(returns, percent=True)
    result = sea.simulate(
        sea.OGD(sea.Simplex(), env.lipschitz), env, checkpoints="all", record="decisions"
    )
    relatives = 1 + returns / 100
    assert result.loss[0, -1] == pytest.approx(
        -np.log(np.sum(relatives * result.decisions[0], axis=1)).sum(), abs=1e-3
    )
    best = optimize.minimize(
        lambda x: -np.log(relatives @ x).sum(),
        np.full(10, 0.1),
        bounds=[(0, 1)] * 10,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-12,
    )
    assert -np.log(relatives @ result.comparator[0]).sum() == pytest.approx(best.fun, abs=1e-6)
    with pytest.raises(ValueError, match="from_returns"):
        envs.Portfolio(returns)


def test_a_custom_environment_estimates_what_it_is_not_told():
    env = envs.Custom(
        lambda x, z: jnp.sum((x - z) ** 2) / 2,
        lambda key, t, noise: 0.3 * (t % 2) + noise * jax.random.rademacher(key, (1,), float),
        dim=1,
        domain=sea.Box(-1.0, 1.0),
        parameters={"noise": 0.5},
    )
    result = sea.simulate(Descent(), env, 2000, 16, comparator=[0.15])
    assert set(result.accuracy.values()) == {"estimate"}
    final = [
        curve[0, -1]
        for curve in (result.variance, result.variation, result.deviation, result.gradient_sum)
    ]
    np.testing.assert_allclose(final, [500, 1.3**2 + 0.09 * 1999, 1000, 2300], rtol=0.05)
    assert result.mean("expected_regret")[-1] == pytest.approx(result.mean()[-1], rel=0.1)
