"""Guarded and Bandit, which wrap any learner."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import Descent

import sea_jax as sea
from sea_jax import envs

ROUNDS, G = 400, 1.5
ENV = envs.Target(dim=3, noise=0.5)
EVERY_ROUND = {"checkpoints": "all", "comparator": np.ones(3), "record": ("internals", "decisions")}


class Cheat(sea.Learner):
    """It earns trust by descending, and then spends it: in each of its bad rounds, it proposes `jump` away."""

    jump: float
    bad: np.ndarray  # whole numbers, as a user's table of indices would be

    def init(self, x0, hint=None):
        return x0, jnp.int32(0)

    def decide(self, state):
        return state[0] + jnp.array([0, self.jump])[self.bad[state[1]]]

    def update(self, state, loss, hint=None):
        return state[0] - 0.1 * jax.grad(loss)(state[0]), state[1] + 1


def cheats():
    t = np.arange(ROUNDS + 1)
    rounds = {"always": t >= 0, "late": t > 300, "every other": t % 2 == 1, "rarely": t % 37 == 36}
    return {
        f"{jump} {when}": Cheat(jump, 1 * bad)
        for jump in (3.0, -1e4, 1e30, np.nan, np.inf)
        for when, bad in rounds.items()
    }


@pytest.mark.parametrize("allowance", [1.0, 0.0])
def test_the_guards_inequality_holds_in_every_round(allowance):
    learners = cheats() | {
        f"sgd {rate}": sea.from_optax(optax.sgd, learning_rate=rate) for rate in (0.1, 30.0, 1e30)
    }
    guarded = {
        name: sea.Guarded(learner, lipschitz=G, allowance=allowance)
        for name, learner in learners.items()
    }
    runs = sea.compare(
        guarded | {"guard": sea.CLAOONS()}, ENV, ROUNDS, 4, dtype="float64", **EVERY_ROUND
    )
    allowed, used = allowance * G * np.log(runs["guard"].rounds + 1), []
    for name in guarded:
        excess = runs[name].regret - runs["guard"].regret
        assert np.all(excess <= allowed + 1e-9), name
        np.testing.assert_allclose(runs[name].internals["overhead"], excess, atol=1e-9)
        assert not runs[name].status.any()
        assert any("non-finite" in note for note in runs[name].notes) == name.startswith(
            ("nan", "inf")
        ), name
        used.append((excess[:, -1] / max(allowed[-1], 1e-9)).max())
    # The bound is tight, and a good learner is followed.
    assert not allowance or (
        max(used) > 0.95
        and min(used) < -1
        and runs["sgd 0.1"].internals["share"][:, 200:].min() == 1
    )


def test_guarded_against_numpy_with_no_lipschitz_constant(x64):
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(size=(200, 3)) * [0.1, 1, 3], rng.normal(size=200)
    env, members = (
        envs.Dataset(rows, targets, "huber", intercept=False),
        (Descent(2.0), Descent(0.01)),
    )
    runs = sea.compare(
        {"both": sea.Guarded(*members), "b": members[0], "y": members[1]}, env, **EVERY_ROUND
    )
    lead, largest, entries = 0, 0, np.zeros(3)
    for t, (x, b, y) in enumerate(zip(*(run.decisions[0] for run in runs.values()), strict=True)):
        risk = min(largest * np.linalg.norm(b - y), entries @ np.abs(b - y))
        share = min(1, max(lead + largest * np.log(t + 2), 0) / risk) if risk else 0
        np.testing.assert_allclose(x, y + share * (b - y), atol=1e-9)
        errors = rows[t] @ np.transpose([y, x]) - targets[t]
        values, gradient = (
            np.where(abs(errors) < 1, errors**2 / 2, abs(errors) - 0.5),
            errors[1].clip(-1, 1) * rows[t],
        )
        lead, largest = lead + values[0] - values[1], max(largest, np.linalg.norm(gradient))
        entries = np.maximum(entries, abs(gradient))


def test_guarded_keeps_to_either_ones_domain():
    box = sea.Box(0.0, 1.0)
    for learner in (
        sea.Guarded(sea.OGD(box, G), sea.KT(G)),
        sea.Guarded(Descent(1.0), sea.OGD(box, G)),
    ):
        assert learner.domain is box
    decisions = sea.simulate(learner, ENV, 50, **EVERY_ROUND).decisions
    assert (decisions.min(), decisions.max()) == (0, 1)


class ValuesOnly(envs.Environment):
    """A bowl that refuses to be differentiated, with a noisy centre."""

    dim: int = sea.static(default=3)
    noise: float = 0.0

    def sample(self, state, key, t):
        return lambda x: no_derivative_reason(
            jnp.sum((x - 0.3 - self.noise * jax.random.normal(key, (3,))) ** 2)
        )


@jax.custom_jvp
def no_derivative_reason(value):
    return value


@no_derivative_reason.defjvp
def _(primals, tangents):
    raise AssertionError("a bandit asked for a gradient")


class Total(sea.Learner):
    """It stays where it is, and adds up the gradients that it is fed."""

    domain: sea.Domain

    def init(self, x0, hint=None):
        return x0, 0 * x0

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        return state[0], state[1] + jax.grad(loss)(state[0])

    def internals(self, state):
        return {"total": state[1]}


@pytest.mark.parametrize(
    ("points", "domain", "center", "room"),
    [
        (1, sea.Ball(1.0, 0.1), 0.1, 1),
        (2, sea.Box(0.0, [1, 2, 1]), [0.5, 1, 0.5], 0.5),
        (2, sea.Simplex(), 1 / 3, 6**-0.5),
    ],
)
def test_a_bandit_feeds_the_estimate_and_is_charged_what_it_plays(points, domain, center, room):
    x0, delta, on_simplex = np.array([1.0, 0, 0]), 0.2, isinstance(domain, sea.Simplex)
    learner = sea.Bandit(Total(domain), points, exploration=delta)
    result = sea.simulate(learner, ValuesOnly(), 200, 100, x0=x0, **EVERY_ROUND)
    z = center + (1 - delta / room) * (x0 - center)
    estimates = np.diff(result.internals["total"], axis=1, prepend=0)
    values, gradient = np.diff(result.loss, axis=1, prepend=0), 2 * (z - 0.3)
    if points == 1:
        directions = (result.decisions - z) / delta
        np.testing.assert_allclose(np.linalg.norm(directions, axis=2), 1, 1e-5)
        np.testing.assert_allclose(estimates, 3 / delta * values[..., None] * directions, atol=2e-4)
        assert (
            np.abs(np.histogram(directions[..., 0], 5, (-1, 1))[0] / 4000 - 1).max() < 0.06
        )  # Archimedes
    else:
        np.testing.assert_allclose(
            values, np.sum((z - 0.3) ** 2) + delta**2, 1e-4
        )  # a bowl's mean at z +- delta s
    # On a bowl, the estimate's mean is the gradient at z.
    error = estimates.mean(axis=(0, 1)) - (gradient - on_simplex * gradient.mean())
    assert np.all(np.abs(error) < 4 * estimates.std(axis=(0, 1)) / 20_000**0.5)
    plays = learner.plays(learner.init(x0))
    assert plays.shape == (points, 3) and all(map(domain.contains, plays))


def test_a_bandits_draws_follow_the_seed_alone_and_resume_exactly(tmp_path):
    learner, options = (
        sea.Bandit(Total(sea.Ball(1.0, 0.1)), exploration=0.2),
        EVERY_ROUND | {"x0": np.eye(3)[0]},
    )

    def run(seeds=100, noise=0.0, **more):
        return sea.simulate(learner, ValuesOnly(noise=noise), 200, seeds, **options | more)

    whole, noisy = run(), run(noise=1.0, checkpoint_dir=tmp_path, checkpoint_seconds=1e6)
    np.testing.assert_array_equal(run(range(99, -1, -1)).decisions[::-1], whole.decisions)
    np.testing.assert_array_equal(noisy.decisions, whole.decisions)
    assert len(np.unique(whole.decisions[..., 1])) > 19_900
    # The environment's noise is that of any other learner's run, and tells nothing of the directions.
    np.testing.assert_allclose(
        sea.simulate(Descent(0.0), envs.Target(dim=3), 9, 2).idle_loss,
        sea.simulate(learner, envs.Target(dim=3), 9, 2).idle_loss,
    )
    noise = np.diff(noisy.loss - whole.loss, axis=1)
    assert abs(np.corrcoef(noise.ravel(), whole.decisions[:, 1:, 0].ravel())[0, 1]) < 0.03
    for last in tmp_path.glob("block-*-round-0000000200.npz"):
        last.unlink()
    np.testing.assert_array_equal(run(noise=1.0, checkpoint_dir=tmp_path).loss, noisy.loss)


def test_a_guarded_learners_failure_is_known_through_every_wrapper():
    ball, x0 = sea.Ball(1.0), np.zeros(2, "float32")
    guarded = sea.Guarded(Cheat(np.nan, np.ones(1, int)), sea.AdaGradNorm(ball))
    for learner in (
        sea.Guarded(guarded),
        sea.Accelerated(guarded),
        sea.Bandit(guarded),
        sea.SACS(ball, 4, 1.0, guarded),
    ):
        state = learner.init(x0)
        assert (learner.status(state), learner.contained_status(state)) == (
            0,
            sea.Status.NON_FINITE,
        )


def test_the_seed_reaches_a_bandit_inside_another_learner():
    bandit, keys = sea.Bandit(sea.AdaGradNorm(sea.Ball(1.0))), np.array([[0, 1], [0, 2]], "uint32")
    for learner in (
        sea.Guarded(Descent(), bandit),
        sea.Accelerated(bandit),
        sea.SACS(bandit.domain, 4, 1.0, bandit),
    ):
        first = jax.jit(
            jax.vmap(lambda key, own=learner: own.decide(own.init(np.zeros(2, "f"), key=key)))
        )
        assert np.ptp(first(keys), axis=0).min() > 0


@pytest.mark.parametrize("points", [1, 2])
def test_a_bandit_is_within_its_expected_bound(points):
    env, rounds = envs.IIDLinear(dim=2, bias=0.9, noise=0.1), 20_000
    delta = (2 / rounds**0.5) ** (points / 2)
    steepest = 2 / delta if points == 1 else 2
    result = sea.simulate(
        sea.Bandit(sea.OGD(env.domain, steepest), points, horizon=rounds), env, rounds, 16
    )
    assert (
        0
        < result.mean()[-1]
        <= 1.5 * steepest * 2 * rounds**0.5 + 3 * delta * rounds
        < 0.9 * rounds
    )


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: sea.Guarded(optax.sgd(0.1)), TypeError, "from_optax"),
        (lambda: sea.Guarded(sea.KT(1.0), "oons"), TypeError, "guard must be"),
        (
            lambda: sea.Guarded(sea.OGD(sea.Ball(1.0), 1.0), sea.CLAOMD()),
            ValueError,
            "cannot keep to",
        ),
        (lambda: sea.Bandit(sea.KT(1.0), points=3), ValueError, "points must be from 1 to 2"),
        (
            lambda: sea.Bandit(sea.KT(1.0, domain=sea.Box(0.0, np.inf))),
            ValueError,
            "positive and finite",
        ),
        (
            lambda: sea.Bandit(sea.KT(1.0, domain=sea.Projection(jnp.abs))),
            ValueError,
            "needs inner_radius",
        ),
        (
            lambda: sea.simulate(sea.Bandit(sea.OGD(sea.Ball(1.0), 1.0), 1, 2.0), ENV, 5),
            ValueError,
            "at most 1 ",
        ),
    ],
)
def test_mistakes_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
