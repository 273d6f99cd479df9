"""Every learner, set up for gradients of norm at most `bound`. The contract suite runs over this list."""

import numpy as np

import sea_jax as sea

BALL = sea.Ball(1.0, center=0.1)

LEARNERS = {
    "OONS": lambda bound: sea.OONS(BALL, lipschitz=bound),
    "CAOONS": lambda bound: sea.CAOONS(lipschitz=bound, horizon=32),
    "CLAOONS": lambda bound: sea.CLAOONS(initial_scale=bound),
    "CLAOONS-box": lambda bound: sea.CLAOONS(bound, domain=sea.Box(0.0, 1.0), keep_decision=True),
    "MsMwC": lambda bound: sea.MsMwC(rates=1 / (64 * bound)),
    "MsMwCMaster": lambda bound: sea.MsMwCMaster(horizon=32, scale=bound),
}


def start(dim, dtype="float32"):
    """A point of every domain above."""
    return np.full(dim, 1 / dim, dtype)
