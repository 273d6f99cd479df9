"""How each of the library's learners behaves over thousands of rounds. Some have allowances of their own."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalogue import LEARNERS, start

import sea_jax as sea

DIM = 3
LONG, SEEDS = 4000, 24
NO_LONG_RUN = {
    "from_optax": "it has no guarantee",
    "Bandit-one-point": "it always plays away from its learner's point",
    "MsMwC": "it takes linear losses alone",
    "MsMwCMaster": "it takes linear losses alone",
    "AnytimeCAOONS-doubling": "it starts again at each doubling",
}
RESTARTING = {
    "SAOL",
    "SACS",
    "CBCE",
}  # their base learners keep going back to the start, so only the mean settles


@jax.jit
def long_runs(learner, targets, pulls, tilts):
    """Gradients alone, of `pull (sqrt(1 + |x - target|^2) - 1) + <tilt, x>`. Returns the points and the states."""

    def run(target, tilt):
        def turn(state, row):
            x = learner.decide(state)
            return learner.update(
                state,
                sea.linear(pulls * (x - target) / jnp.sqrt(1 + jnp.sum((x - target) ** 2)) + row),
            ), x

        return jax.lax.scan(turn, learner.init(start(DIM)), tilt)[::-1]

    return jax.vmap(run)(targets, tilts)


def lasting(name, bound):
    learner = LEARNERS[name](bound)
    return dataclasses.replace(
        learner, **{key: LONG for key in ("horizon", "max_rounds") if hasattr(learner, key)}
    )


@pytest.mark.parametrize("name", [name for name in LEARNERS if name not in NO_LONG_RUN])
@pytest.mark.once
def test_once_converged_it_stays_so(name):
    targets = (
        np.random.default_rng(0).dirichlet(np.ones(DIM), SEEDS).astype("float32")
    )  # in every domain
    points, _ = long_runs(
        lasting(name, 1.0), targets, np.float32(1), np.zeros((SEEDS, LONG, DIM), "float32")
    )
    errors = np.sum((np.asarray(points) - targets[:, None]) ** 2, axis=2)
    errors /= errors[:, :1]
    if name in RESTARTING:
        assert np.median(errors[:, LONG // 2 :].mean(axis=1)) < 0.2
        return
    # Some only creep closer, so each is held to its own best: it may not rise 1e4-fold, past 1% of the start.
    assert np.all(errors <= np.maximum(1e-2, 1e4 * np.minimum.accumulate(errors, axis=1)))
    assert np.median(errors[:, -1]) < 0.1


@pytest.mark.parametrize("jump", [10.0, 1e4])
@pytest.mark.parametrize("name", [name for name in LEARNERS if name not in NO_LONG_RUN])
@pytest.mark.once
def test_a_jump_in_the_gradients_costs_no_more_than_the_bound(name, jump):
    # Steady gradients draw it far out, and then one large one points back.
    rng, lengths = np.random.default_rng(0), np.geomspace(3, 100, SEEDS).astype(int)
    sizes = (np.arange(LONG) < lengths[:, None]) - jump * (np.arange(LONG) == lengths[:, None])
    directions = rng.normal(size=(SEEDS, 1, DIM))
    gradients = (
        sizes[..., None] * directions / np.linalg.norm(directions, axis=2, keepdims=True)
    ).astype("float32")
    learner = lasting(name, jump if hasattr(LEARNERS[name](1.0), "lipschitz") else 1.0)
    points, states = long_runs(learner, gradients[:, 0], np.float32(0), gradients)
    regret = np.sum(gradients * (np.asarray(points, float) - start(DIM)), axis=(1, 2))
    # Against the start, a learner that is told G pays a constant times G, and one that is not pays G times the
    # radius of its growing ball as well. Auto adds its overhead to its guard's bound.
    overhead = (
        np.asarray(jax.vmap(learner.internals)(states)["overhead"])
        if name.startswith("Auto")
        else 0
    )
    if (
        name == "CLAOMD"
    ):  # it has no ball, but stays within |theta| of the start; hence the G^2 in its bound
        overhead = jump * lengths
    assert np.all(regret <= jump * (2 + 2 * np.sqrt(lengths)) + overhead * (1 + 1e-5))
