"""`Hinted`, its rules and `Delayed`, against their definitions in plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
from helpers import Descent, run_linear, unit_rows

import sea_jax as sea
from sea_jax import hints
from sea_jax.learners import fifo

BALL = sea.Ball(1.0)
GRADIENTS = unit_rows(np.random.default_rng(0), 30, 3).astype("float32")
SEQUENCE = sea.envs.FixedSequence(GRADIENTS)
UNIFORM = np.full(3, 1 / 3, "float32")


class PlaysItsHint(sea.Learner):
    def init(self, x0, hint=None):
        return x0 if hint is None else hint

    def decide(self, state):
        return state

    def update(self, state, loss, hint=None):
        return jax.grad(loss)(state) if hint is None else hint


class Halved(hints.Rule):
    def update(self, state, gradient):
        return gradient / 2


class Forecast(sea.envs.Environment):
    """It hints at half of the coming gradient."""

    dim = 3

    def sample(self, state, key, t):
        return sea.linear(jnp.asarray(GRADIENTS)[t - 1])

    def hint(self, state, t):
        return jnp.asarray(GRADIENTS)[t - 1] / 2


def late(rows, rounds):
    return np.vstack([np.zeros((rounds, 3)), rows])[: len(rows)]


def hint_error(learner, env, rounds=30, seeds=1):
    result = sea.simulate(learner, env, rounds, seeds, record="hint_error", comparator="start")
    return result.hint_error[:, -1]


RULES = {
    "zero": (hints.Zero(), 0 * GRADIENTS),
    "last": (hints.Last(), late(GRADIENTS, 1)),
    "mean": (hints.Mean(), late(np.cumsum(GRADIENTS, 0) / np.arange(1, 31)[:, None], 1)),
    "average": (hints.Average(0.8), late(scipy.signal.lfilter([0.2], [1, -0.8], GRADIENTS, 0), 1)),
    "periodic": (hints.Periodic(4), late(GRADIENTS, 4)),
    "expected": (hints.Expected(), GRADIENTS),
    "own": (Halved(), late(GRADIENTS / 2, 1)),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_gives_its_hints_and_the_curve_sums_their_errors(name):
    rule, wanted = RULES[name]
    result = sea.simulate(
        sea.Hinted(PlaysItsHint(), rule),
        SEQUENCE,
        checkpoints="all",
        record=("decisions", "hint_error"),
    )
    np.testing.assert_allclose(result.decisions[0], wanted, atol=1e-6)
    errors = np.cumsum(np.sum((GRADIENTS - wanted) ** 2, axis=1))
    np.testing.assert_allclose(result.hint_error[0], errors, rtol=1e-5, atol=1e-9)
    assert not any("ignores" in note for note in result.notes)


def test_without_a_rule_the_hint_is_the_environments_or_else_the_last_gradient():
    assert hint_error(PlaysItsHint(), Forecast()) == pytest.approx(np.sum(GRADIENTS**2) / 4)
    changes = GRADIENTS - late(GRADIENTS, 1)
    assert hint_error(PlaysItsHint(), SEQUENCE) == pytest.approx(np.sum(changes**2))


def test_the_last_gradient_is_what_the_papers_learner_uses_anyway():
    learner = sea.OONS(BALL, 1.0)
    hinted, _ = run_linear(sea.Hinted(learner, hints.Last()), 0 * UNIFORM, GRADIENTS)
    np.testing.assert_allclose(hinted, run_linear(learner, 0 * UNIFORM, GRADIENTS)[0], atol=1e-6)


def test_the_oracles_noise_has_its_norm_and_differs_between_seeds_and_from_the_streams():
    learner = sea.Hinted(PlaysItsHint(), hints.Expected(0.3))
    np.testing.assert_allclose(hint_error(learner, sea.envs.Seasonal(noise=0.0), 200, 8), 18, 1e-4)
    errors = hint_error(learner, sea.envs.Seasonal(noise=0.4), 200, 8)
    assert len(set(errors)) > 4
    assert errors.mean() == pytest.approx(200 * (0.3**2 + 0.4**2), rel=0.03)


@pytest.mark.parametrize(("period", "size"), [(5, 1.0), (4, 1e3), (3, 1e-3)])
def test_the_blend_finds_the_season_in_any_units(period, size):
    learner = sea.Hinted(PlaysItsHint(), hints.Best([hints.Periodic(p) for p in (2, 3, 4, 5)]))
    env = sea.envs.Seasonal(dim=3, period=period, bias=size, noise=size / 10)
    result = sea.simulate(learner, env, 1000, 8, record=("internals", "hint_error"))
    assert np.all(result.internals["hint_weights"][:, -1, period - 2] > 0.9)
    # One season ago is off by two draws of the noise, and the first season is unknown.
    assert np.all(result.hint_error[:, -1] < size**2 * (1000 * 2 / 100 + 4 * period))


def test_the_blend_beats_each_of_its_rules():
    env = sea.envs.IIDLinear(dim=3, bias=0.5, noise=0.5)
    learner = sea.Hinted(PlaysItsHint(), hints.Best([hints.Zero(), hints.Last()]))
    # Each rule's error is 0.5 a round, and that of half of each is 0.375.
    assert hint_error(learner, env, 2000, 8).mean() / 2000 == pytest.approx(0.375, abs=0.015)


def test_oons_gains_by_a_good_hint_and_keeps_its_bound():
    rules = {"season": hints.Periodic(7), "none": hints.Zero()}
    learners = {name: sea.Hinted(sea.OONS(BALL, 1.0), rule) for name, rule in rules.items()}
    runs = sea.compare(learners, sea.envs.Seasonal(dim=3, noise=0.1), 500, 4, record="bound")
    assert runs.difference("season", "none").high[-1] < 0
    assert all(np.all(result.regret <= result.bound) for result in runs.values())


@pytest.mark.parametrize(
    ("learner", "env", "note"),
    [
        (sea.Hinted(sea.OGD(BALL, 1.0), hints.Last()), SEQUENCE, "OGD ignores hints"),
        (sea.Delayed(Descent(), 2, optimistic=True), SEQUENCE, "Descent ignores hints"),
        (Descent(), Forecast(), "those from Forecast change nothing"),
        (sea.Hinted(PlaysItsHint(), hints.Last()), Forecast(), "Hinted ignores hints"),
        (sea.Delayed(PlaysItsHint(), 2), Forecast(), None),
        (Descent(), SEQUENCE, None),
    ],
)
def test_a_learner_that_ignores_hints_says_so(learner, env, note):
    notes = sea.simulate(learner, env, 30, comparator="start").notes
    about_hints = [each for each in notes if "ignores hints" in each]
    assert len(about_hints) == (note is not None)
    assert note is None or note in about_hints[0]


@pytest.mark.parametrize("delay", [0, 1, 4, 40])
def test_a_delayed_learner_is_that_many_rounds_behind(delay):
    decisions, _ = run_linear(sea.Delayed(Descent(), delay), 0 * UNIFORM, GRADIENTS)
    np.testing.assert_allclose(decisions, -0.1 * late(GRADIENTS.cumsum(0), delay + 1), atol=1e-6)


def test_a_late_gradient_is_the_one_at_the_point_that_was_played_then():
    env = sea.envs.Custom(lambda x, z: jnp.sum((x - 1) ** 2) / 2, lambda key, t: (), dim=1)
    result = sea.simulate(sea.Delayed(Descent(0.3), 2), env, 20, record="decisions")
    plays = [0.0] * 3
    for t in range(3, 20):
        plays.append(plays[-1] - 0.3 * (plays[t - 3] - 1))
    np.testing.assert_allclose(result.decisions[0, :, 0], plays, atol=1e-6)


@pytest.mark.parametrize("is_ring", [False, True])
def test_optimistic_delay_is_the_reduction_of_flaspohler_et_al(is_ring, monkeypatch):
    monkeypatch.setattr(fifo.Queue, "_is_ring", is_ring)
    delay = 3 + is_ring
    learner = sea.Delayed(sea.OptimisticHedge(0.7), delay, optimistic=True)
    decisions, _ = run_linear(learner, UNIFORM, GRADIENTS)
    known = late(GRADIENTS.cumsum(0), delay + 1)
    guessed = (delay + 1) * late(GRADIENTS, delay + 1)
    wanted = scipy.special.softmax(-0.7 * (known + guessed), axis=1)
    np.testing.assert_allclose(decisions, wanted, atol=1e-5)


def test_optimism_repays_a_delay_on_a_slow_drift_and_raises_no_flag():
    learners = {
        optimistic: sea.Delayed(sea.OONS(BALL, 1.0), 30, optimistic == "optimistic")
        for optimistic in ("plain", "optimistic")
    }
    runs = sea.compare(learners, sea.envs.SlowDrift(dim=3, noise=0.05), 1000, 4)
    assert runs.difference("optimistic", "plain").high[-1] < 0
    assert not runs["optimistic"].status.any()


@pytest.mark.parametrize(
    "learner", [sea.Hinted(PlaysItsHint(), Halved()), sea.Delayed(Descent(), 3)], ids=type
)
def test_around_a_users_learner_they_keep_the_contract(learner):
    sea.testing.check_learner(learner, skip="learns")


class TakesNoHint(Descent):
    def update(self, state, loss):
        return state


class Scalar(Halved):
    def predict(self, state):
        return state.sum()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sea.Hinted(Descent(), hints.Mean), TypeError, "rule must be"),
        (lambda: sea.Hinted(TakesNoHint(), hints.Mean()), TypeError, "takes none"),
        (lambda: sea.Hinted(Descent(), Scalar()).init(UNIFORM), ValueError, "Scalar.predict"),
        (lambda: hints.Average(1.0), ValueError, "decay"),
        (lambda: hints.Periodic(0), ValueError, "period"),
        (lambda: hints.Best([]), TypeError, "rules"),
        (lambda: sea.Delayed(Descent(), -1), ValueError, "delay"),
        (lambda: sea.Delayed(Descent(), 1.5), TypeError, "delay"),
        (lambda: sea.Delayed(sea.Bandit(Descent()), 1).init(UNIFORM), TypeError, "inside it"),
        (
            lambda: sea.simulate(sea.Hinted(Descent(), hints.Expected()), Forecast(), 3),
            ValueError,
            "Forecast gives none",
        ),
        (
            lambda: run_linear(sea.Hinted(Descent(), hints.Expected()), UNIFORM, GRADIENTS),
            ValueError,
            "as the hint",
        ),
    ],
)
def test_a_mistake_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
