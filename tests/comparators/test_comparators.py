"""The best fixed point against SciPy's solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, stream
from scipy import optimize, sparse
from sklearn.datasets import load_breast_cancer, load_diabetes

import sea_jax as sea
from sea_jax.engine.schedule.replays import shared_best
from sea_jax.simulation.plan import make_plan

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(60, 3))
LABELS = np.sign(FEATURES @ [1, -1, 0.5] + RNG.normal(size=60))
DOMAINS = {
    "whole": (sea.WholeSpace(), {}),
    "ball": (sea.Ball(0.5), {"constraints": {"type": "ineq", "fun": lambda x: 0.25 - x @ x}}),
    "box": (sea.Box(-0.2, 0.4), {"bounds": [(-0.2, 0.4)] * 3}),
    "simplex": (
        sea.Simplex(),
        {"bounds": [(0, 1)] * 3, "constraints": {"type": "eq", "fun": lambda x: x.sum() - 1}},
    ),
}


def assert_best(losses, point, **constraints):
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *losses)

    @jax.jit
    @jax.value_and_grad
    def mean(x):
        return jax.vmap(lambda loss: loss(x))(stacked).mean()

    best = optimize.minimize(
        mean, np.zeros(len(point)), jac=True, method="SLSQP", tol=1e-14, **constraints
    )
    assert mean(point)[0] == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("name", DOMAINS)
def test_hindsight_on_target(name, x64):
    domain, constraints = DOMAINS[name]
    env = sea.envs.Target(dim=3, drift=0.4, domain=domain)
    result = sea.simulate(Descent(), env, 21, 2)
    assert_best(stream(env, 1, 21), result.comparator[1], **constraints)


def test_expected_comparator_on_target(x64):
    env = sea.envs.Target(dim=3, drift=0.4)
    result = sea.simulate(Descent(), env, 21, 2, comparator="expected")
    assert_best([env.expected((), t) for t in jnp.arange(1, 22)], result.comparator[1])


@pytest.mark.parametrize(
    ("loss", "order", "name"),
    [
        ("logistic", "iid", "whole"),
        ("logistic", "given", "simplex"),
        ("squared", "shuffled", "box"),
        ("huber", "iid", "ball"),
        ("linear", "shuffled", "ball"),
        ("linear", "given", "box"),
    ],
)
def test_hindsight_on_data(loss, order, name, x64):
    domain, constraints = DOMAINS[name]
    env = sea.envs.Dataset(FEATURES, LABELS, loss, order, passes=2, intercept=False, domain=domain)
    result = sea.simulate(Descent(), env, 75, 2)
    assert_best(stream(env, 1, 75), result.comparator[1], **constraints)
    assert all("outside" in note for note in result.notes)
    assert result.comparator_gap.max() < 1e-6


@pytest.mark.parametrize("loss", ["absolute", "hinge", sea.losses.Pinball(0.9)])
def test_kinked_losses_on_raw_features_match_a_linear_program(loss):
    features, targets = load_diabetes(return_X_y=True, scaled=False)
    env = sea.envs.Dataset(features, targets > 140 if loss == "hinge" else targets, loss)
    best = shared_best(make_plan(env))

    # A row's loss is the largest of 0 and `a @ x - b`, over its linear pieces (a, b).
    design = env.design()
    if loss == "hinge":
        pieces = [(-env.targets[:, None] * design, -np.ones(442))]
    else:
        slopes = (1, -1) if loss == "absolute" else (0.1, -0.9)
        pieces = [(slope * design, slope * env.targets) for slope in slopes]
    slack = -sparse.eye(442)
    exact = optimize.linprog(
        c=np.r_[np.zeros(11), np.ones(442)],
        A_ub=sparse.bmat([[a, slack] for a, _ in pieces]),
        b_ub=np.concatenate([b for _, b in pieces]),
        bounds=[(None, None)] * 11 + [(0, None)] * 442,
    )
    heights = [a @ best.points[0] - b for a, b in pieces]
    ours = np.max(heights, axis=0).clip(0).sum()
    assert ours == pytest.approx(exact.fun, rel=1e-7)
    assert ours - exact.fun <= best.gap[0] + 1e-9 < 1e-6 * ours


def test_collinear_raw_features_match_least_squares():
    features, targets = load_diabetes(return_X_y=True, scaled=False)
    env = sea.envs.Dataset(
        np.c_[features * np.geomspace(1e-4, 1e4, 10), features[:, 0], 0 * targets],
        targets,
        "squared",
    )
    plain_design = np.c_[features, np.ones(442)]
    fitted = plain_design @ np.linalg.lstsq(plain_design, targets)[0]
    best = shared_best(make_plan(env))
    np.testing.assert_allclose(env.design() @ best.points[0], fitted, rtol=1e-5)


@pytest.mark.parametrize(
    "env",
    [
        sea.envs.Dataset(*load_breast_cancer(return_X_y=True)),
        # Separable but for a tie.
        sea.envs.Dataset([[1, 1], [1, 1], [2, 1], [-1, -2]], [1, 0, 1, 0]),
        sea.envs.Dataset(FEATURES, LABELS, "linear"),
        sea.envs.Dataset(RNG.normal(size=(40, 500)), LABELS[:40]),
    ],
    ids=["separable", "nearly", "linear", "wide"],
)
def test_no_minimiser_means_a_stated_radius(env):
    result = sea.simulate(Descent(0.0), env, comparator_radius=3.0)
    assert result.limited.all() and "radius 3 " in repr(result) and len(result.notes) == 1
    with jax.enable_x64(True):
        mean_loss = env.average(int(result.rounds[-1]), False)
        gradient = jax.grad(mean_loss)(result.comparator[0].copy())
        # By convexity, no point of the ball is better by more than this.
        assert gradient @ result.comparator[0] + 3 * jnp.linalg.norm(gradient) < 1e-6
    assert np.linalg.norm(result.comparator[0]) == pytest.approx(3)


class Own(sea.envs.Environment):
    """A data set behind closures, so that the comparator needs replays."""

    inner: sea.envs.Dataset
    dim = 3

    def sample(self, state, key, t):
        return lambda x: self.inner.sample(state, key, t)(x)


@pytest.mark.parametrize(
    ("loss", "targets"),
    [
        ("logistic", LABELS),
        ("absolute", LABELS),
        ("linear", LABELS),
        ("logistic", np.sign(FEATURES[:, 0])),
    ],
)
def test_replaying_finds_the_same_regret(loss, targets):
    env = sea.envs.Dataset(FEATURES * [1, 30, 0.1], targets, loss, "iid", intercept=False)
    known = sea.simulate(Descent(0.001), env, 200, 4)
    replayed = sea.simulate(Descent(0.001), Own(env), 200, 4)
    np.testing.assert_allclose(replayed.regret[:, -1], known.regret[:, -1], rtol=1e-3)
    assert replayed.notes == known.notes
