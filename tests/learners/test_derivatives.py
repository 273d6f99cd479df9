"""Derivatives through the steps that are difficult to differentiate.

The contract suite checks every learner's derivative in reverse mode.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import sea_jax as sea
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region
from sea_jax.testing.differences import assert_gradients_match

DIM = 5
START = np.full(DIM, 1 / DIM)
REGIONS = {
    "ball": (sea.Ball(0.8, 0.1), None),
    "two balls": (sea.Ball(0.8, np.eye(DIM)[0] / 2), 0.5),
    "box in a ball": (sea.Box(0.05, 1.0), 0.5),
    "simplex": (sea.Simplex(), None),
}


def stiff_step(region, rows, cost):
    """A linear function of a proximal step whose matrix is the sum of the rows' outer products."""
    matrix = FullMatrix.zero(DIM, float)
    for row in rows:
        matrix = matrix.plus(jnp.float64(1), row)
    point, _ = proximal_step(Problem(matrix, jnp.float64(0.01), jnp.zeros(DIM), cost, region))
    return point @ np.arange(DIM) ** 2


@pytest.mark.parametrize("name", REGIONS)
def test_a_badly_conditioned_step_on_the_boundary(name, x64):
    rng = np.random.default_rng(1)
    domain, radius = REGIONS[name]
    rows = rng.normal(size=(2, DIM)) * [[10], [1]]
    cost = 3 * rng.normal(size=DIM)
    arguments = jax.tree.map(np.float64, (Region(domain, START, radius), rows, cost))
    assert_gradients_match(stiff_step, arguments, rng)


def test_a_large_diagonal_step_against_its_closed_form():
    dim = 1000
    entries = np.geomspace(1, 1e3, dim, dtype="float32")
    cost = np.random.default_rng(0).normal(size=dim).astype("float32")

    def total(cost):
        region = Region(sea.Box(-0.01, 0.01), jnp.zeros(dim))
        matrix = DiagonalMatrix(entries, jnp.int32(0))
        point, _ = proximal_step(Problem(matrix, jnp.float32(1), jnp.zeros(dim), cost, region))
        return 1e-25 * point.sum()

    is_inside = np.abs(cost / (1 + entries)) < 0.01
    expected = np.where(is_inside, -1e-25 / (1 + entries), 0)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(cost), expected, rtol=1e-3, atol=1e-31)


def test_forward_mode_in_float32_from_a_zero_gradient():
    later_centres = 1 + 0.5 * np.random.default_rng(0).normal(size=(30, 3))
    centres = np.vstack([np.zeros(3), later_centres]).astype("float32")

    def total(scale):
        learner = sea.CLAOONS(scale)

        def play_round(state, centre):
            x = learner.decide(state)
            state = learner.update(state, sea.linear(x - centre))
            return state, jnp.sum((x - centre) ** 2)

        _, losses = jax.lax.scan(play_round, learner.init(jnp.zeros(3)), centres)
        return losses.sum()

    total_and_slope = jax.jit(lambda scale: jax.jvp(total, (scale,), (1.0,)))
    _, slope = total_and_slope(3.0)
    above, _ = total_and_slope(3.03)
    below, _ = total_and_slope(2.97)
    np.testing.assert_allclose(slope, (above - below) / 0.06, rtol=1e-2)


def test_an_implicit_step_at_a_kink_has_no_derivative_and_says_so():
    learner = sea.ImplicitOMD(sea.Ball(1.0), lipschitz=1.0)

    def step(centre):
        state = learner.update(learner.init([0.0]), lambda x: jnp.abs(x[0] - centre))
        return learner.decide(state)[0], learner.status(state)

    slope, status = jax.grad(step, has_aux=True)(0.5)
    assert np.isnan(slope) and status == sea.Status.INEXACT


@pytest.mark.parametrize(
    "make",
    [
        lambda value: sea.autoscale(schedule=value),
        lambda value: sea.to_optax(sea.KT(9.0, wealth=value)),
    ],
    ids=["autoscale", "to_optax"],
)
def test_meta_learning_through_an_optimiser(make, x64):
    def loss(params, target):
        return jnp.sum((params["w"] * params["v"] + params["b"] - target) ** 2)

    def after_training(value, params, targets):
        optimiser = make(value)

        def step(carry, target):
            params, state = carry
            gradients = jax.grad(loss)(params, target)
            updates, state = optimiser.update(gradients, state, params)
            return (optax.apply_updates(params, updates), state), None

        (trained, _), _ = jax.lax.scan(step, (params, optimiser.init(params)), targets)
        return loss(trained, targets[0])

    rng = np.random.default_rng(0)
    params = {"w": rng.normal(size=2), "v": rng.normal(size=2), "b": np.zeros(2)}
    targets = 1 + rng.normal(size=(30, 2)) / 9
    assert_gradients_match(after_training, (np.float64(0.9), params, targets), rng)
