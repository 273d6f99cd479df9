"""The losses of `Dataset`, its labels, its orders and its errors."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, stream
from scipy import stats

import sea_jax as sea


def huber(score, target):
    error = np.abs(score - target)
    clipped = np.minimum(error, 1)
    return clipped * (error - clipped / 2)


FEATURES = np.array([[1.0, 2], [-1, 0.5], [3, -2]])
FORMULAS = {
    "logistic": lambda s, y: np.log(1 + np.exp(-y * s)),
    "squared": lambda s, y: (s - y) ** 2 / 2,
    "absolute": lambda s, y: np.abs(s - y),
    "huber": huber,
    "pinball": lambda s, y: np.abs(s - y) / 2,
    "hinge": lambda s, y: np.maximum(0, 1 - y * s),
    "linear": lambda s, y: -y * s,
}


@pytest.mark.parametrize("loss", FORMULAS)
def test_losses_follow_their_formulas(loss):
    targets = np.array([1.0, -1, 1])
    x = np.array([0.4, 0.3, -0.2], "float32")
    env = sea.envs.Dataset(FEATURES, targets, loss, domain=sea.Ball(1.0))
    losses = stream(env, 0, 3)
    scores = FEATURES @ x[:2] + x[2]
    np.testing.assert_allclose([f(x) for f in losses], FORMULAS[loss](scores, targets), rtol=1e-5)
    assert max(jnp.linalg.norm(jax.grad(f)(x)) for f in losses) <= env.lipschitz * (1 + 1e-6)


@pytest.mark.parametrize(
    "labels", [[0, 1, 0], [-1, 1, -1], [1, 2, 1], ["no", "yes", "no"], [False, True, False]]
)
def test_two_labels_in_any_common_form(labels):
    assert sea.envs.Dataset(FEATURES, labels).targets.tolist() == [-1, 1, -1]


def test_shuffles_are_uniform_and_independent_between_passes():
    env = sea.envs.Dataset(
        [[1.0], [2], [3]], [-1, -1, -1], "linear", "shuffled", passes=2, intercept=False
    )
    result = sea.simulate(Descent(0.0), env, seeds=3600, x0=[1.0], comparator=[0.0])
    rows = [tuple(row) for row in np.diff(result.loss, prepend=0)]
    orders = list(itertools.permutations([1, 2, 3]))
    counts = [rows.count(first + second) for first in orders for second in orders]
    assert sum(counts) == 3600
    assert stats.chisquare(counts).pvalue > 0.01
    # Given the first two rows of a pass, the expected loss is that of the third.
    expected = np.diff(result.expected_regret, prepend=0)
    np.testing.assert_allclose(
        expected[:, [0, 2, 5]], np.array(rows)[:, [0, 2, 5]] * [0, 1, 1] + [2, 0, 0], rtol=1e-6
    )


def test_a_costly_expected_loss_is_computed_only_on_request():
    rng = np.random.default_rng(0)
    env = sea.envs.Dataset(rng.normal(size=(9000, 4)), rng.normal(size=9000), "squared", "iid")
    assert "expected_regret" not in sea.simulate(Descent(), env, 5, comparator=np.zeros(5)).curves
    assert sea.simulate(Descent(), env, 5, comparator="expected").expected_regret.min() >= 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"features": [[1, 2], [np.nan, 0], [1, 1]]}, "features has NaN at row 1, column 0"),
        ({"features": [1, 2, 3]}, "features must have shape"),
        ({"features": [["a"], ["b"], ["c"]]}, "features must be a table of numbers"),
        ({"targets": [0, 1]}, "targets must have shape"),
        ({"targets": [0, np.inf, 1]}, "targets has an infinite value at row 1"),
        ({"targets": [0, 1, 2]}, "two labels for the logistic loss"),
        ({"targets": np.array(["a", None, "b"], object)}, "row 1"),
        ({"targets": ["a", "b", "a"], "loss": "squared"}, "must be numbers"),
        ({"loss": "logistc"}, "Did you mean 'logistic'"),
        ({"passes": 0}, "passes"),
    ],
)
def test_bad_data_is_named(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        sea.envs.Dataset(**{"features": FEATURES, "targets": [0, 1, 0]} | arguments)


def test_more_rounds_than_rows_is_refused():
    with pytest.raises(ValueError, match="raise passes"):
        sea.simulate(Descent(), sea.envs.Dataset(FEATURES, [0, 1, 0]), rounds=4)
