"""The work that a run leaves out must change none of its numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, assert_same, compilations, stream

import sea_jax as sea
from sea_jax.engine.schedule import workers

GRADIENTS = np.random.default_rng(0).normal(size=(20, 3))


@pytest.fixture
def seeds_played(monkeypatch):
    """The number of seeds in each run that the engine is given."""
    counts = []
    run_all = workers.Workers.run

    def counted(self):
        counts.extend(len(run.task.seeds) for run in self.runs)
        return run_all(self)

    monkeypatch.setattr(workers.Workers, "run", counted)
    return counts


class Jittery(Descent):
    def init(self, x0, hint=None, key=None):
        return x0 + jax.random.normal(key, x0.shape)


class LateNoise(sea.envs.Environment):
    """Its key reaches the losses only through its state, and only from round 11."""

    dim = 3

    def init(self, key, x0):
        return jnp.ones(3)

    def sample(self, state, key, t):
        return sea.linear(state)

    def advance(self, state, key, t):
        return jax.lax.cond(t >= 10, lambda: jax.random.normal(key, (3,)), lambda: state)


def test_one_seed_stands_for_all_unless_the_learner_is_random(seeds_played):
    env = sea.envs.FixedSequence(GRADIENTS)
    runs = sea.compare({"fixed": Descent(), "random": Jittery()}, env, seeds=5, record="decisions")
    assert seeds_played == [1, 5]

    plays = -0.1 * (np.cumsum(GRADIENTS, axis=0) - GRADIENTS)
    np.testing.assert_allclose(runs["fixed"].loss[:, -1], [np.sum(plays * GRADIENTS)] * 5, 1e-5)
    assert runs["fixed"].decisions.shape[0] == len(runs["fixed"].comparator_gap) == 5
    assert len(set(runs["random"].loss[:, -1])) == 5


def test_noise_that_comes_late_and_through_the_state_is_seen(seeds_played):
    result = sea.simulate(Descent(), LateNoise(), 20, 5)
    assert seeds_played == [5]
    assert len(set(result.loss[:, -1])) == 5


def test_a_checkpoint_folder_changes_no_bit_of_a_run_with_nothing_random(tmp_path):
    env = sea.envs.FixedSequence(GRADIENTS)
    unsaved = sea.simulate(Descent(), env, seeds=5)
    for _ in range(2):
        assert_same(sea.simulate(Descent(), env, seeds=5, checkpoint_dir=tmp_path), unsaved)


def test_a_brief_run_compiles_nothing_for_its_comparator():
    env = sea.envs.IIDQuadratic(dim=11)
    sea.simulate(Descent(), env, 20, 3, comparator="start")
    before = len(compilations)
    result = sea.simulate(Descent(), env, 20, 3)
    assert len(compilations) == before

    mean_centre = np.mean([-loss.tilt for loss in stream(env, 2, 20)], axis=0)
    np.testing.assert_allclose(result.comparator[2], mean_centre, rtol=1e-5)


def test_a_learner_that_diverges_does_not_spoil_the_comparator_of_the_others():
    env = sea.envs.IIDQuadratic(dim=11)
    with pytest.warns(sea.SimulationWarning):
        runs = sea.compare({"wild": Descent(1e30), "calm": Descent()}, env, 20, 3)
    assert_same(runs["calm"], sea.simulate(Descent(), env, 20, 3))


@pytest.mark.parametrize("rounds", [3, 6, 12])
@pytest.mark.parametrize("radius", [0.3, 1e3])
def test_piecewise_regression_has_the_least_squares_comparator(rounds, radius):
    env = sea.envs.PiecewiseRegression(dim=5, period=5, domain=sea.Ball(radius))
    result = sea.simulate(Descent(), env, rounds, 3)
    for seed in range(3):
        rows = stream(env, seed, rounds)
        features = np.array([row.features for row in rows], float)
        targets = np.array([row.target for row in rows], float)

        # On a ball the minimiser is a ridge solution, so bisect for the least ridge that fits.
        low, high = 1e-9, 1e3
        for _ in range(100):
            ridge = np.sqrt(low * high)
            best = np.linalg.solve(features.T @ features + ridge * np.eye(5), features.T @ targets)
            low, high = (ridge, high) if np.linalg.norm(best) > radius else (low, ridge)

        least = np.sum((features @ best - targets) ** 2) / 2
        found = np.sum((features @ result.comparator[seed] - targets) ** 2) / 2
        assert found == pytest.approx(least, abs=1e-5)
        assert result.comparator_gap[seed] < 1e-4


def test_a_wrong_averageable_form_is_caught():
    class Wrong(LateNoise):
        def averageable(self, loss):
            return sea.linear(2 * loss.gradient)

    with pytest.raises(AssertionError, match="averageable"):
        sea.testing.check_environment(Wrong(), only="averageable")
