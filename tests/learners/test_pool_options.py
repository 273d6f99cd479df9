"""The options `step_sizes` and `meta_rate` of Ader, Sword++ and Scream."""

import numpy as np
import pytest
from helpers import run_linear, unit_rows

import sea_jax as sea

BALL = sea.Ball(1.0)
HORIZON = 10_000
STEPS = 0.02 * 2.0 ** np.arange(8)
FALLING_RATE = 1 / (2 * np.sqrt(np.arange(1, HORIZON + 1)))

# What PyNOL's example `dynamic_full_info` gives for its first seed: the total loss of each learner.
PYNOL = {
    "Ader": (
        sea.Ader(BALL, 1.0, HORIZON, 1.0, step_sizes=STEPS, meta_rate=FALLING_RATE),
        93.128587,
    ),
    "Ader++": (sea.Ader(BALL, 1.0, HORIZON, step_sizes=STEPS, meta_rate=FALLING_RATE), 62.216764),
    "Sword++": (
        sea.SwordPP(BALL, 1.0, 1.0, HORIZON, step_sizes=STEPS, meta_rate=1 / 32),
        66.690729,
    ),
}


def in_ball(random, radius_power, count):
    directions = random.normal(size=(3, count)).T
    radii = random.random(count) ** radius_power
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


@pytest.mark.optimised
@pytest.mark.parametrize("name", PYNOL)
def test_pynols_example_has_the_same_losses(name):
    # Its data, drawn in the same order: a regression whose model changes every 100 rounds.
    random = np.random.RandomState(0)
    features = in_ball(random, 1 / 3, HORIZON)
    models = np.repeat([in_ball(random, 1, 1)[0] for _ in range(100)], 100, axis=0)
    targets = np.sum(features * models, axis=1) + random.normal(0, 0.05, HORIZON)
    (start,) = in_ball(np.random.RandomState(0), 1, 1)

    # Its loss is a quarter of the squared error, and ours is half.
    halved = (features / np.sqrt(2), targets / np.sqrt(2))
    env = sea.envs.Dataset(*halved, "squared", intercept=False, domain=BALL)
    learner, total_loss = PYNOL[name]
    result = sea.simulate(learner, env, x0=start.astype("float32"), comparator="start")
    assert result.loss[0, -1] == pytest.approx(total_loss, rel=1e-5)


def test_scream_takes_the_steps_of_its_pseudocode():
    gradients = unit_rows(np.random.default_rng(0), 30, 3)
    steps = np.array([0.1, 0.7])
    learner = sea.Scream(BALL, 1.0, 30, 0.5, step_sizes=list(steps), meta_rate=0.3)
    decisions, _ = run_linear(learner, np.zeros(3, "float32"), gradients.astype("float32"))

    weights, points, moves = np.array([0.75, 0.25]), np.zeros((2, 3)), np.zeros(2)
    for gradient, decision in zip(gradients, decisions, strict=True):
        np.testing.assert_allclose(decision, weights @ points / weights.sum(), atol=1e-5)
        weights = weights * np.exp(-0.3 * (points @ gradient + 0.5 * moves))
        stepped = points - steps[:, None] * gradient
        stepped /= np.maximum(1, np.linalg.norm(stepped, axis=1, keepdims=True))
        moves = np.linalg.norm(stepped - points, axis=1)
        points = stepped


@pytest.mark.parametrize(
    "options",
    [{"step_sizes": 0.1}, {"step_sizes": []}, {"step_sizes": [0.1, -1]}, {"meta_rate": [0.1, 0.2]}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sea.Ader(BALL, 1.0, 30, **options)
