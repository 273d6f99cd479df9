"""Newton's method on kept draws, and its parts, against SciPy and NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, key_of
from scipy import optimize, sparse, special

import sea_jax as sea
from sea_jax.comparators import quadratic
from sea_jax.comparators.rows import Rows
from sea_jax.engine import kept_losses

DIM = 3
ROUNDS = 300  # a whole tile, and a part of one
SEEDS = 3
SCALES = np.array([1.0, 30.0, 0.1], "float32")


def signed_row(key, t):
    return (jax.random.normal(key, (DIM,)) + 0.3) * SCALES


class Logistic(sea.envs.Environment):
    """A stream as a user would write it, whose loss is a plain function."""

    dim = DIM
    domain: sea.Domain = sea.WholeSpace()

    def sample(self, state, key, t):
        row = signed_row(key, t)
        return lambda x: jnp.logaddexp(0, -row @ x)


def rows_of(seed):
    draw = jax.vmap(lambda t: signed_row(key_of(seed, t), t))
    return np.asarray(draw(jnp.arange(1, ROUNDS + 1)), float)


def total_loss(x, rows):
    return np.logaddexp(0, -rows @ x).sum()


def least_loss(rows, **limits):
    found = optimize.minimize(
        total_loss,
        np.full(DIM, 0.01),
        args=(rows,),
        jac=lambda x, rows: -special.expit(-rows @ x) @ rows,
        method="SLSQP",
        tol=1e-12,
        **limits,
    )
    return found.fun


@pytest.fixture
def evaluations(monkeypatch):
    """A list that grows at each evaluation of kept losses."""
    calls = []
    means = kept_losses.KeptLosses._means

    def counted(*arguments):
        calls.append(1)
        return means(*arguments)

    monkeypatch.setattr(kept_losses.KeptLosses, "_means", counted)
    return calls


DOMAINS = {
    "whole space": (sea.WholeSpace(), {}),
    "ball": (sea.Ball(0.5), {"constraints": {"type": "ineq", "fun": lambda x: 0.25 - x @ x}}),
    "box": (sea.Box(-0.2, 0.4), {"bounds": DIM * [(-0.2, 0.4)]}),
    "simplex": (
        sea.Simplex(),
        {"bounds": DIM * [(0, 1)], "constraints": {"type": "eq", "fun": lambda x: x.sum() - 1}},
    ),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_smooth_loss_is_certified_in_few_evaluations(name, evaluations):
    domain, limits = DOMAINS[name]
    result = sea.simulate(Descent(0.0), Logistic(domain=domain), ROUNDS, SEEDS)
    assert 0 < len(evaluations) < 40
    for seed in range(SEEDS):
        rows = rows_of(seed)
        least = least_loss(rows, **limits)
        excess = total_loss(result.comparator[seed], rows) - least
        assert excess <= result.comparator_gap[seed] < 1e-4 * least
        assert result.loss[seed, -1] - result.regret[seed, -1] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("seeds_that_fit", [0, 1])
def test_draws_that_do_not_fit_give_the_same_regret(seeds_that_fit, evaluations, monkeypatch):
    expected = sea.simulate(Descent(0.0), Logistic(), ROUNDS, SEEDS)
    evaluations.clear()
    monkeypatch.setattr(kept_losses.Evaluator, "seeds_that_fit", lambda *_: seeds_that_fit)
    result = sea.simulate(Descent(0.0), Logistic(), ROUNDS, SEEDS)
    assert seeds_that_fit or not evaluations
    np.testing.assert_allclose(result.regret[:, -1], expected.regret[:, -1], rtol=1e-4)


def test_the_plain_engine_keeps_no_draws(evaluations):
    sea.simulate(Descent(0.0), Logistic(), ROUNDS, SEEDS, engine="plain")
    assert not evaluations


@pytest.mark.parametrize("dim", [3, 30])
@pytest.mark.parametrize("start", [0.0, 0.5, 1.0])
def test_a_step_in_a_ball_meets_its_optimality_conditions(dim, start):
    rng = np.random.default_rng(dim)
    count = 40
    factors = rng.normal(size=(count, dim, dim)) * 10 ** rng.uniform(-2, 2, (count, dim, 1))
    hessians = factors @ factors.mT
    gradients = rng.normal(size=(count, dim)) * 10 ** rng.uniform(-6, 4, (count, 1))
    points = rng.normal(size=(count, dim))
    points *= start / np.linalg.norm(points, axis=1, keepdims=True)

    steps = quadratic._step_in_ball(hessians, gradients, points, radius=1.0)
    ends = points + steps
    slopes = gradients + np.einsum("bij,bj->bi", hessians, steps)
    # The model cannot fall further than its tangent plane does within the ball.
    gaps = np.sum(slopes * ends, axis=1) + np.linalg.norm(slopes, axis=1)
    sizes = np.linalg.norm(gradients, axis=1) + np.linalg.norm(hessians, axis=(1, 2))
    assert np.linalg.norm(ends, axis=1).max() <= 1 + 1e-9
    assert np.all(gaps <= 1e-10 * sizes)


@pytest.mark.parametrize("matrices", [1, 6])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_weighted_gram_matrices(matrices, stored):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(20, 5))
    weights = rng.normal(size=(matrices, 20))
    expected = np.einsum("ri,br,rj->bij", design, weights, design)
    np.testing.assert_allclose(Rows(stored(design)).gram_matrices(weights), expected, atol=1e-12)
