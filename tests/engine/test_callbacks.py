"""A callback in users' code fires once for each real seed and round."""

import collections

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent

import sea_jax as sea

SEEDS = 11  # no block has this size, so padding would show
ROUNDS = 5
calls = []  # for each callback that fired, its place in the code and then its values


def note(place, *values):
    calls.append((place, *map(float, values)))


def log(place, *values, ordered=False):
    jax.debug.callback(lambda *values: note(place, *values), *values, ordered=ordered)


class Logged(Descent):
    def init(self, x0, hint=None):
        log("init")
        return x0

    def update(self, state, loss, hint=None):
        log("update", loss(state))
        log("ordered", ordered=True)
        jax.lax.cond(loss(state) < 0, lambda: log("never"), lambda: None)
        jax.experimental.io_callback(lambda: note("io"), None)
        return super().update(state, loss)


class LoggedStream(sea.envs.Environment):
    dim = 1

    def sample(self, state, key, t):
        center = jax.random.normal(key)
        log("sample", t, center)
        return lambda x: jnp.sum((x - center) ** 2)


class LoggedAdversary(LoggedStream):
    """The search for its comparator replays the learner too."""

    def observe(self, state, x, t):
        log("observe")
        return state


@pytest.mark.parametrize(
    ("env", "engine"),
    [(LoggedStream(), "auto"), (LoggedAdversary(), "plain")],
    ids=["stream", "adversary"],
)
def test_each_fires_once_though_the_comparators_search_draws_the_stream_again(env, engine):
    calls.clear()
    result = sea.simulate(Logged(), env, ROUNDS, SEEDS, engine=engine)
    jax.effects_barrier()

    in_each_round = ["update", "ordered", "io", "sample"]
    if isinstance(env, LoggedAdversary):
        in_each_round.append("observe")
    expected = {"init": SEEDS} | dict.fromkeys(in_each_round, SEEDS * ROUNDS)
    assert collections.Counter(call[0] for call in calls) == expected

    assert len({call for call in calls if call[0] == "sample"}) == SEEDS * ROUNDS
    logged_losses = [call[1] for call in calls if call[0] == "update"]
    assert sum(logged_losses) == pytest.approx(result.loss[:, -1].sum(), rel=1e-5)


def test_a_pure_callback_that_takes_a_batch_is_still_given_one():
    sizes = []

    def halve(points):
        sizes.append(len(points))
        return np.asarray(points) / 2

    class Halving(Descent):
        def update(self, state, loss, hint=None):
            return jax.pure_callback(halve, state, state, vmap_method="expand_dims")

    options = {"x0": np.ones(2, "float32"), "comparator": "start"}
    result = sea.simulate(Halving(), sea.envs.Target(dim=2), 3, SEEDS, **options)
    assert min(sizes) > 2
    np.testing.assert_array_equal(result.decision, 0.25)
