"""Small tools that several test files share."""

import dataclasses
import io
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy

import sea_jax as sea
from sea_jax.testing.trial import (
    step as step,  # the contract suite has compiled it for each learner
)

TESTS = Path(__file__).parent
ROOT = TESTS.parent

compilations = []  # the name of each program that was compiled, or read from the cache


@jax.monitoring.register_event_duration_secs_listener
def _count(event, seconds, **about):
    if event.endswith("backend_compile_duration"):
        compilations.append(about["fun_name"])


@jax.jit
def run_linear(learner, x0, gradients, hints=None):
    """The decisions played against a sequence of linear losses, and the last state."""

    def step(state, inputs):
        return learner.update(state, sea.linear(inputs[0]), inputs[1]), learner.decide(state)

    first, later = (None, None) if hints is None else (hints[0], jnp.roll(hints, -1, axis=0))
    state, decisions = jax.lax.scan(step, learner.init(x0, first), (gradients, later))
    return decisions, state


def unit_rows(rng, rounds, dim, bias=0.5):
    """Random gradients of norm at most 1 that lean one way."""
    rows = rng.normal(size=(rounds, dim)) + bias * rng.normal(size=dim)
    return rows / np.maximum(1, np.linalg.norm(rows, axis=1, keepdims=True))


class Descent(sea.Learner):
    """A learner that compiles quickly, for tests of everything else."""

    rate: float = 0.1

    def init(self, x0, hint=None):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss, hint=None):
        return state - self.rate * jax.grad(loss)(state)


def key_of(seed, t):
    return jax.random.fold_in(jax.random.key(seed), t)


def stream(env, seed, rounds):
    """An oblivious environment's losses for one seed, drawn one at a time with JAX's own keys."""
    env = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), env)
    state = env.init(key_of(seed, 0), jnp.zeros(env.dim))
    losses = []
    for t in jnp.arange(1, rounds + 1, dtype=jnp.int32):
        losses.append(env.sample(state, key_of(seed, t), t))
        state = env.advance(state, key_of(seed, t), t)
    return losses


def best_chances(features, targets):
    """Each row's class probabilities under the best linear model with an intercept, by SciPy's
    BFGS.
    """
    design = np.c_[features, np.ones(len(features))]
    hits = targets[:, None] == np.unique(targets)

    def logs(x):
        return scipy.special.log_softmax(design @ x.reshape(design.shape[1], -1), axis=1)

    def objective(x):
        return -logs(x)[hits].sum(), (design.T @ (np.exp(logs(x)) - hits)).ravel()

    return np.exp(
        logs(
            scipy.optimize.minimize(
                objective, np.zeros(design.shape[1] * hits.shape[1]), jac=True
            ).x
        )
    )


def assert_same(first, second):
    for field in dataclasses.fields(sea.Result):
        np.testing.assert_equal(getattr(first, field.name), getattr(second, field.name), field.name)


def saved(write):
    """The bytes that `write` puts in a file."""
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def with_tests_importable(folder):
    """The environment for a subprocess that imports a test module of `folder`, and the shared
    helpers.
    """
    paths = [str(folder), str(TESTS), os.environ.get("PYTHONPATH", "")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def without_shared_cache():
    """The environment for a subprocess that is to use the library's own cache of programs."""
    return {
        name: value
        for name, value in os.environ.items()
        if "CACHE_DIR" not in name and "PERSIST" not in name and name != "SEA_JAX_CACHE"
    }
