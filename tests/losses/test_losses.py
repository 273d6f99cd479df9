"""Each loss against automatic differentiation and a solver, and the ways to bring your own."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent
from scipy import optimize

import sea_jax as sea
from sea_jax.losses.supervised import LOSSES

RNG = np.random.default_rng(0)
SCORES = 3 * RNG.normal(size=200)
FEATURES = RNG.normal(size=(40, 3))
TARGETS = FEATURES @ [1.0, -2.0, 0.5] + RNG.normal(size=40)
each_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)


def targets_of(loss):
    targets = 2 * np.random.default_rng(1).normal(size=len(SCORES))
    return np.sign(targets) if loss.binary else targets


@each_loss
def test_slope_and_curvature_are_the_derivatives_of_the_value(loss, x64):
    def value(score, target):
        return loss.value(score, target, jnp)

    @jax.jit
    @jax.vmap
    def derivatives(score, target):
        return [f(score, target) for f in (value, jax.grad(value), jax.hessian(value))]

    targets = targets_of(loss)
    ours = (
        loss.value(SCORES, targets, np),
        loss.slope(SCORES, targets),
        loss.curvature(SCORES, targets),
    )
    np.testing.assert_allclose(ours, derivatives(SCORES, targets), atol=1e-10)


@each_loss
def test_the_constants_hold(loss):
    targets = targets_of(loss)
    largest = loss.largest_slope(targets, np.abs(SCORES))
    assert np.all(np.abs(loss.slope(SCORES, targets)) <= largest + 1e-12)

    ascending = np.sort(SCORES)
    slopes = loss.slope(ascending, np.full(len(SCORES), targets[0]))
    curvatures = np.diff(slopes) / np.diff(ascending)
    assert np.all(curvatures >= -1e-9)
    assert np.all(curvatures <= loss.smoothness + 1e-9)


@each_loss
def test_smoothing_vanishes_with_its_width(loss):
    targets = targets_of(loss)
    value, slope, curvature = loss.smoothed(SCORES, targets, 1e-9)
    np.testing.assert_allclose(
        [value, slope], [loss.value(SCORES, targets, np), loss.slope(SCORES, targets)], atol=1e-6
    )
    assert np.all(curvature >= 0)


class Expectile(sea.losses.ScoreLoss):
    level: float = 0.5

    smoothness = 1.0

    def value(self, score, target, xp):
        weight = xp.where(score > target, 1 - self.level, self.level)
        return weight * (score - target) ** 2 / 2

    def slope(self, score, target):
        return self.curvature(score, target) * (score - target)

    def curvature(self, score, target):
        return np.where(score > target, 1 - self.level, self.level)

    def largest_slope(self, target, reach):
        return np.abs(target) + reach


def test_a_loss_of_ones_own_has_its_own_comparator_and_configuration(tmp_path):
    def run(level):
        env = sea.envs.Dataset(FEATURES, TARGETS, Expectile(level), intercept=False)
        return sea.simulate(Descent(), env, checkpoint_dir=tmp_path)

    def total_loss(x):
        return Expectile(0.9).value(FEATURES @ x, TARGETS, np).sum()

    best = optimize.minimize(total_loss, np.zeros(3), tol=1e-9)
    result = run(0.9)
    np.testing.assert_allclose(result.comparator[0], best.x, atol=1e-5)
    np.testing.assert_allclose((result.loss - result.regret)[0, -1], best.fun, rtol=1e-5)
    with pytest.raises(ValueError, match=r"level was 0\.9, not 0\.5"):
        run(0.5)


def test_a_half_written_loss_is_refused_and_never_acts_as_another():
    class Half(sea.losses.ScoreLoss):
        def value(self, score, target, xp):
            return xp.abs(score - target)

    class Kinked(Expectile):
        smoothness = math.inf

    with pytest.raises(TypeError, match=r"curvature.*largest_slope.*slope.*smoothness"):
        Half()
    with pytest.raises(TypeError, match=r"Kinked.*must define smoothed"):
        sea.envs.Dataset(FEATURES, TARGETS, Kinked())
    with pytest.raises((TypeError, ValueError), match="loss"):
        sea.envs.Dataset(FEATURES, TARGETS, Expectile)


class Tilted(sea.losses.Averageable):
    """`weight |x|^2 / 2 - <pull, x>`, which offers whatever comparator the test has set."""

    weight: jax.Array
    pull: jax.Array

    def __call__(self, x):
        return self.weight * (x @ x) / 2 - self.pull @ x


class Pulling(sea.envs.Environment):
    weight: float = 1.0
    domain: sea.Domain = sea.WholeSpace()
    dim = 2

    def sample(self, state, key, t):
        return Tilted(self.weight, jnp.array([3.0, 4.0]) * 2 * (t % 2))


def comparator_with(minimiser, monkeypatch, **arguments):
    monkeypatch.setattr(Tilted, "minimiser", minimiser)
    return sea.simulate(Descent(), Pulling(**arguments), 10, [0], comparator_radius=2.0)


def closed_form(loss, space):
    if space.radius is None and not loss.weight.all():
        return np.full_like(loss.pull, np.inf)
    return space.project(loss.pull / np.maximum(loss.weight, 1e-9)[:, None])


@pytest.mark.parametrize("minimiser", [closed_form, lambda *_: None], ids=["offered", "searched"])
def test_a_loss_offers_its_comparator_or_leaves_it_to_the_search(minimiser, monkeypatch):
    unconstrained = comparator_with(minimiser, monkeypatch)
    np.testing.assert_allclose(unconstrained.comparator, [[3, 4]], atol=1e-5)
    within = comparator_with(minimiser, monkeypatch, domain=sea.Ball(1.0))
    np.testing.assert_allclose(within.comparator, [[0.6, 0.8]], atol=1e-5)
    unbounded = comparator_with(minimiser, monkeypatch, weight=0.0)
    np.testing.assert_allclose(unbounded.comparator, [[1.2, 1.6]], atol=1e-5)
    assert unbounded.limited.all() and not within.limited.any()


@pytest.mark.parametrize(
    ("minimiser", "message"),
    [(lambda loss, space: loss.pull[0], "shape"), (lambda loss, space: loss.pull, "outside")],
)
def test_a_wrong_offer_is_refused(minimiser, message, monkeypatch):
    with pytest.raises(ValueError, match=rf"Tilted.*{message}"):
        comparator_with(minimiser, monkeypatch, domain=sea.Ball(1.0))


def test_an_offer_of_nan_is_not_silent(monkeypatch):
    with pytest.warns(sea.SimulationWarning, match="non-finite"):
        comparator_with(lambda loss, space: loss.pull * np.nan, monkeypatch, domain=sea.Ball(1.0))
