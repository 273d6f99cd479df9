"""Trajectories on which two separate implementations agree."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sea_jax as sea

CASES = json.loads((Path(__file__).parent / "golden.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_golden_trajectory(case, x64):
    arguments = dict(case["arguments"])
    if "radius" in arguments:
        arguments["domain"] = sea.Ball(arguments.pop("radius"))
    learner = getattr(sea, case["learner"])(**arguments)
    target = jnp.array(case["target"])
    index = jnp.arange(1.0, 4.0)

    def step(state, t):
        scale = case["scale"] * jnp.where(t > 60, case["jump"], 1.0)
        tilt = case["noise"] * jnp.sin(1.7 * t * index + index)

        def loss(x):
            smoothed_distance = jnp.sqrt(1 + jnp.sum((x - target) ** 2))
            return scale * (case["pull"] * smoothed_distance + tilt @ x)

        return learner.update(state, loss), learner.decide(state)

    rounds = np.array(case["rounds"])
    state = learner.init(case["start"])
    _, played = jax.lax.scan(step, state, jnp.arange(1.0, rounds[-1] + 1))
    np.testing.assert_allclose(played[rounds - 1], case["decisions"], rtol=0, atol=1e-9)
