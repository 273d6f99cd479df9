"""How each of the library's learners behaves over thousands of rounds.

Some learners have allowances of their own.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalogue import LEARNERS, start

import sea_jax as sea

DIM = 3
LONG = 4000  # rounds
SEEDS = 24
NO_LONG_RUN = {
    "from_optax": "it has no guarantee",
    "Bandit-one-point": "it always plays away from its learner's point",
    "MsMwC": "it takes linear losses alone",
    "MsMwCMaster": "it takes linear losses alone",
    "AnytimeCAOONS-doubling": "it starts again at each doubling",
}
# Their base learners keep going back to the start, so only the mean settles.
RESTARTING = {"SAOL", "SACS", "CBCE"}
# A squared distance to the target, over the first round's, that float32 cannot tell from none.
ROUNDING = 1e-9
# The most that this ratio may be in the last quarter of a run. Two learners only creep closer.
CONVERGED = 1e-4
CREEPING = {"KT": 0.1, "CoordinateWise": 5e-3}


@jax.jit
def long_runs(learner, targets, pull, tilts):
    """Run on the gradients alone of `pull (sqrt(1 + |x - target|^2) - 1) + <tilt, x>`.

    Args:
        learner: Any learner.
        targets: Each seed's target, of shape (SEEDS, DIM).
        pull: One number.
        tilts: Each seed's tilt in each round, of shape (SEEDS, LONG, DIM).

    Returns:
        The points played, of shape (SEEDS, LONG, DIM), and each seed's last state.
    """

    def run_seed(target, seed_tilts):
        def play_round(state, tilt):
            x = learner.decide(state)
            smoothed_distance = jnp.sqrt(1 + jnp.sum((x - target) ** 2))
            gradient = pull * (x - target) / smoothed_distance + tilt
            return learner.update(state, sea.linear(gradient)), x

        state, points = jax.lax.scan(play_round, learner.init(start(DIM)), seed_tilts)
        return points, state

    return jax.vmap(run_seed)(targets, tilts)


def long_lived(name, bound):
    """The catalogue's learner, with a horizon of `LONG` rounds if it has one."""
    learner = LEARNERS[name](bound)
    horizons = {key: LONG for key in ("horizon", "max_rounds") if hasattr(learner, key)}
    return dataclasses.replace(learner, **horizons)


@pytest.mark.parametrize("name", [name for name in LEARNERS if name not in NO_LONG_RUN])
def test_once_converged_it_stays_so(name):
    # Points of the simplex are in every domain.
    targets = np.random.default_rng(0).dirichlet(np.ones(DIM), SEEDS).astype("float32")
    tilts = np.zeros((SEEDS, LONG, DIM), "float32")
    learner = long_lived(name, 1.0)
    if name == "FixedShare":  # a share holds it between the target and the prior, by design
        learner = dataclasses.replace(learner, share=0.0)
    points, _ = long_runs(learner, targets, np.float32(1), tilts)
    errors = np.sum((np.asarray(points) - targets[:, None]) ** 2, axis=2)
    errors /= errors[:, :1]
    if name in RESTARTING:
        assert np.median(errors[:, LONG // 2 :].mean(axis=1)) < 0.2
        return

    # The worst error of each seed in each quarter of the run, of shape (SEEDS, 4).
    worst = errors.reshape(SEEDS, 4, -1).max(axis=2)
    assert np.all(worst[:, 1:] <= np.maximum(worst[:, :-1], ROUNDING))
    assert worst[:, -1].max() < CREEPING.get(name, CONVERGED)
    assert np.median(errors[:, -1]) < 0.01


@pytest.mark.parametrize("jump", [10.0, 1e4])
@pytest.mark.parametrize("name", [name for name in LEARNERS if name not in NO_LONG_RUN])
def test_a_jump_in_the_gradients_costs_no_more_than_the_bound(name, jump):
    # Steady gradients draw it far out, and then one large one points back.
    lengths = np.geomspace(3, 100, SEEDS).astype(int)
    sizes = np.zeros((SEEDS, LONG))
    for seed, length in enumerate(lengths):
        sizes[seed, :length] = 1
        sizes[seed, length] = -jump
    directions = np.random.default_rng(0).normal(size=(SEEDS, 1, DIM))
    direction_norms = np.linalg.norm(directions, axis=2, keepdims=True)
    gradients = (sizes[..., None] * directions / direction_norms).astype("float32")

    takes_lipschitz = hasattr(LEARNERS[name](1.0), "lipschitz")
    learner = long_lived(name, jump if takes_lipschitz else 1.0)
    points, states = long_runs(learner, gradients[:, 0], np.float32(0), gradients)
    regret = np.sum(gradients * (np.asarray(points, float) - start(DIM)), axis=(1, 2))

    # Against the start, a learner that is given G pays a constant times G, and one that is not pays
    # G times the radius of its growing ball as well.
    bound = jump * (2 + 2 * np.sqrt(lengths))
    if name.startswith("Auto"):
        # Auto adds its overhead to its guard's bound.
        overhead = np.asarray(jax.vmap(learner.internals)(states)["overhead"])
    elif name == "CLAOMD":
        # It has no ball, but stays within |theta| of the start; hence the G^2 in its bound.
        overhead = jump * lengths
    else:
        overhead = 0
    assert np.all(regret <= bound + overhead * (1 + 1e-5))
