"""Runs that left a folder of checkpoints, each with one from mid-run and one from the end."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from release import cases

import sea_jax as sea
from release2 import learners
from release2.streams import drifting_regression, normals, sparse_rows
from sea_jax import envs

FRICTION = 0.75  # a checkpoint keeps a digest of the numbers that a user's code reads


class Motion(NamedTuple):
    point: jax.Array
    velocity: jax.Array


class Momentum(sea.learners.Algorithm):
    """A user's learner, on the library's template."""

    rate: float = 0.05

    def initial_state(self, start, hint):
        return Motion(jnp.zeros_like(start), jnp.zeros_like(start))

    def next_state(self, start, state, gradient, hint):
        velocity = FRICTION * state.velocity - self.rate * gradient
        return Motion(state.point + velocity, velocity), 0


class Wandering(envs.Environment):
    """A user's environment, which draws from the key that it is given."""

    noise: float = 0.5
    dim: int = sea.static(default=3)

    def sample(self, state, key, t):
        center = t / 16 + self.noise * jax.random.uniform(key, (self.dim,))
        return lambda x: jnp.sum((x - center) ** 2) / 2


class Run(NamedTuple):
    learner: sea.Learner
    env: envs.Environment
    options: dict
    # The engine ends a stretch of rounds at 16 and at 256, so users have checkpoints from there.
    saved_at: int = 16
    rounds: int = 28


_DRIFTING = envs.Dataset(*drifting_regression(268), "squared")
_TARGET = envs.Target(dim=3, distance=0.5, scale=0.5)
_BANDIT = sea.Bandit(sea.AdaGradNorm(learners.BALL), exploration=0.5)
_SPARSE, _SPARSE_SCORES = sparse_rows(28, 300)
_ROWS = normals(10, 14, 3)
_KINDS = np.array(["flat", "house", "shop"])[_ROWS.argmax(axis=1)]

# A given comparator needs no search, which would be one more program.
_DECISIONS = {"comparator": np.full(3, 0.25), "record": "decisions"}
_INTERNALS = {"comparator": np.full(3, 0.25), "record": ("decisions", "internals")}


def _long(learner):
    """Saved when all of Auto's state is in use."""
    return Run(learner, _DRIFTING, _INTERNALS, saved_at=256, rounds=268)


def _bandit(learner):
    """Each seed has its own draws. One is too large for 32 bits."""
    return Run(learner, _TARGET, _DECISIONS | {"seeds": [0, 1, 7, 2**40 + 1]})


RUNS = {
    "Auto": _long(sea.Auto()),
    "Auto-diagonal": _long(sea.Auto(curvature="diagonal")),
    "Auto-sketch": _long(sea.Auto(curvature=sea.Sketch(2))),
    "Guarded-Auto": _long(sea.Guarded(sea.Auto())),
    # A bandit passes on gradients alone, so this is the run in which Auto has a trust region.
    "Bandit-Auto": _long(sea.Bandit(sea.Auto(), points=2, exploration=0.5, seed=3)),
    "Bandit": _bandit(_BANDIT),
    # With a bandit on each side, since the two must draw apart.
    "Guarded-Bandit": _bandit(sea.Guarded(_BANDIT, _BANDIT, allowance=0.1)),
    "SAOL-Bandit": _bandit(sea.SAOL(learners.BALL, 32, 2.5, _BANDIT)),
    "Accelerated-Bandit": _bandit(sea.Accelerated(_BANDIT)),
    "sparse": Run(
        sea.CoordinateWise(),
        envs.Dataset(_SPARSE, _SPARSE_SCORES[:, 0] > 0),
        {"comparator": "start"},
    ),
    "softmax": Run(
        cases.Own(), envs.Dataset(_ROWS, _KINDS, "softmax", "shuffled", passes=2), {"seeds": [7]}
    ),
    "dynamic": Run(
        cases.Own(),
        envs.MovingTarget(dim=3, step=0.7, period=6),
        {
            "seeds": [3],
            "comparator": "dynamic",
            "record": ("intervals", "decisions"),
            "switching_cost": 0.5,
        },
    ),
    "piecewise": Run(
        cases.Own(),
        envs.PiecewiseRegression(dim=3, period=6),
        {
            "seeds": [3],
            "comparator": "dynamic",
            "record": ("intervals", "decisions"),
            "switching_cost": 0.5,
        },
    ),
    "experts": Run(
        sea.Hedge(0.5), envs.ExpertAdvice(dim=3, switches=2, period=9), {"comparator": "prefix"}
    ),
    "user": Run(Momentum(), Wandering(), _DECISIONS | {"dtype": "float64"}),
}
# Only these can be compared from round 1. Over hundreds of rounds, Auto magnifies a difference in
# rounding.
SHORT = [name for name, run in RUNS.items() if run.saved_at == 16]


def simulate(run, folder=None):
    marks = [2, run.saved_at, run.saved_at + 1, run.saved_at + 4, run.saved_at + 8]
    options = {"checkpoints": marks, "checkpoint_dir": folder, "checkpoint_seconds": 0}
    return sea.simulate(run.learner, run.env, run.rounds, **options, **run.options)


def early_rounds_of_auto():
    """From the start until its trackers have played a few rounds."""
    return simulate(RUNS["Auto"]._replace(saved_at=22, rounds=32))


def compare_new_learners(folder):
    """Only the finished folder is kept.

    To open it compiles nothing, but each learner must be known again.
    """
    options = {"x0": learners.X0, "comparator": "start", "checkpoints": 2}
    return sea.compare(learners.NEW, _TARGET, 8, checkpoint_dir=folder, **options)
