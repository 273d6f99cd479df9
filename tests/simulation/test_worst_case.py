"""`sea.worst_case`, against worst cases that are known, and against the learners' bounds."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
import worst_cases
from helpers import Descent, assert_same

import sea_jax as sea
from sea_jax.simulation.worst_case.limits import Limits, variation_of

pytestmark = pytest.mark.optimised
BALL = sea.Ball(1.0)


class Leader(sea.Learner):
    """Follow the leader, whose derivative is 0 wherever it has one."""

    def init(self, x0, hint=None):
        return x0

    def decide(self, state):
        return -jnp.sign(state)

    def update(self, state, loss, hint=None):
        return state + jax.grad(loss)(state)


class Opaque(Descent):
    """JAX cannot differentiate its loop in reverse."""

    def update(self, state, loss, hint=None):
        step = self.rate * jax.grad(loss)(state)
        return jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (1, c[1] - step), (0, state))[1]


class Coin(sea.Learner):
    """It plays at random, leaning one way. Its mean regret is largest on constant losses."""

    def init(self, x0, hint=None, key=None):
        return key

    def decide(self, state):
        return jnp.where(jax.random.uniform(state, (1,)) < 0.75, 1.0, -1.0)

    def update(self, state, loss, hint=None):
        return jax.random.fold_in(state, 0)


@pytest.mark.parametrize(("learner", "slack"), [(Descent, 1e-3), (Opaque, 0.03)])
def test_it_finds_the_exact_worst_case_of_constant_steps(learner, slack):
    # The regret is rate/2 (sum |g|^2 - |S|^2) + |S|, which is largest at |S| = 1 / rate.
    found = sea.worst_case(learner(0.13), dim=3, rounds=60)
    exact = 0.13 * 60 / 2 + 1 / (2 * 0.13)
    assert exact * (1 - slack) < found.regret <= exact * (1 + 1e-5)


def test_it_reaches_the_bound_that_pepit_gives_for_two_rounds():
    class Projected(Descent):
        def update(self, state, loss, hint=None):
            return cube.project(super().update(state, loss))

    cube = sea.Box(0.0, 0.5 / np.sqrt(2))
    found = sea.worst_case(Projected(0.5 / np.sqrt(2)), dim=2, rounds=2, domain=cube)
    assert found.regret == pytest.approx(0.707107, abs=1e-3)


def test_it_is_at_least_as_bad_as_every_sequence_of_signs():
    learner = sea.OGD(BALL, 1.0)
    signs = np.array(list(itertools.product([-1.0, 1.0], repeat=10)))
    points, losses = np.zeros(len(signs)), np.zeros(len(signs))
    for t, gradients in enumerate(signs.T, start=1):
        losses += gradients * points
        points = np.clip(points - 2 / np.sqrt(t) * gradients, -1, 1)
    assert sea.worst_case(learner, 1, 10).regret >= (losses + np.abs(signs.sum(1))).max() - 1e-4


def test_a_derivative_that_misleads_does_not_hide_linear_regret():
    found = sea.worst_case(Leader(), dim=1, rounds=60)
    assert found.regret > 57
    assert found.regret == sea.simulate(Leader(), found.env).regret[0, -1]
    assert "lower bound" in repr(found)


def test_for_a_random_learner_it_maximises_the_mean():
    found = sea.worst_case(Coin(), dim=1, rounds=20, effort=0.3)
    assert found.regret == pytest.approx(1.5 * 20, rel=0.04)
    again = sea.simulate(Coin(), found.env, seeds=found.result.seeds)
    assert again.regret[:, -1].mean() == pytest.approx(found.regret)


@pytest.mark.parametrize("variation", [0.0, 0.5, 30.0])
def test_it_keeps_to_its_limits_and_repeats_itself(variation):
    found, again = (
        sea.worst_case(Descent(), 3, 60, lipschitz=2.0, variation=variation, effort=0.1)
        for _ in range(2)
    )
    assert np.linalg.norm(found.gradients, axis=1).max() <= 2
    assert found.result.variation[0, -1] <= variation
    assert (found.regret > 0) == (variation > 0)
    np.testing.assert_array_equal(found.gradients, again.gradients)


def test_the_budget_is_kept_by_the_nearest_sequence_within_it():
    sequence = np.random.default_rng(0).uniform(-1, 1, (1, 9, 1))
    nearest = scipy.optimize.minimize(
        lambda g: np.sum((g - sequence.ravel()) ** 2),
        np.zeros(9),
        constraints={"type": "ineq", "fun": lambda g: 0.7 - variation_of(g[None, :, None])},
        tol=1e-12,
    ).x
    np.testing.assert_allclose(Limits(1.0, 0.7).enforce(sequence).ravel(), nearest, atol=1e-4)


@pytest.mark.parametrize("name", worst_cases.WITH_BOUNDS)
def test_no_explicit_bound_is_exceeded(name, monkeypatch):
    # A derivative would take most of the time, to compile.
    monkeypatch.setattr("sea_jax.simulation.worst_case.ascent._MOST_NUMBERS_KEPT", 0)
    found, bound = worst_cases.attack(name, dim=2, rounds=50, effort=0.4)
    assert 0 < found.regret <= bound


def test_a_loss_that_is_not_finite_is_reported():
    class Brittle(Descent):
        def decide(self, state):
            return jnp.where(state > 1, jnp.nan, state)

    with pytest.warns(sea.SimulationWarning, match="NaN or infinite"):
        found = sea.worst_case(Brittle(), 1, 20, effort=0.05)
    assert np.isfinite(found.regret) and "NaN" in repr(found)


def test_it_is_saved_whole(tmp_path):
    found = sea.worst_case(Descent(), 3, 60, sea.Ball(2.0, [0.0, 1.0, 0.0]), effort=0.05)
    sea.save(found, tmp_path / "found.npz")
    loaded = sea.load(tmp_path / "found.npz")
    assert_same(loaded.result, found.result)
    assert repr(loaded) == repr(found)
    assert sea.simulate(Descent(), loaded.env).regret[0, -1] == pytest.approx(found.regret)
    sea.save(found, tmp_path / "found.csv")
    table = np.loadtxt(tmp_path / "found.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1:], found.gradients)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rounds": 10**6}, "rounds"),
        ({"dim": 0}, "dim"),
        ({"domain": sea.WholeSpace()}, "bounded"),
        ({"lipschitz": 0}, "lipschitz"),
        ({"variation": -1}, "variation"),
        ({"comparator": "dynamic"}, "option"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        sea.worst_case(Descent(), **({"dim": 2, "rounds": 10} | options))
