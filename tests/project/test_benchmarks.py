"""The benchmarks' baselines must do the same job as the library, or their ratios mean nothing."""

import numpy as np
import plain
import pytest
import speed

import sea_jax as sea


@pytest.mark.parametrize("name", ["OONS", "CLA-OONS", "CA-OONS"])
def test_the_plain_program_agrees_with_the_library(name):
    learner, env, baseline, sample = speed.on_target(name, 3)

    class Same(sea.envs.Environment):
        dim = env.dim

        def sample(self, state, key, t):
            return sample(key)

    ours = sea.simulate(learner, Same(), 300, 2, comparator=np.zeros(3)).loss[:, -1]
    np.testing.assert_allclose(plain.program(baseline, sample, 300, 2)(), ours, rtol=1e-4)
