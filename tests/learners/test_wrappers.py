"""Guarded and Bandit, which wrap any learner."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import Descent

import sea_jax as sea
from sea_jax import envs

ROUNDS = 400
G = 1.5
ENV = envs.Target(dim=3, noise=0.5)
EVERY_ROUND = {"checkpoints": "all", "comparator": np.ones(3), "record": ("internals", "decisions")}


class Cheat(sea.Learner):
    """It earns trust by descending, and then spends it: in each bad round, it is `jump` away."""

    jump: float
    bad: np.ndarray  # whole numbers, as a user's table of indices would be

    def init(self, x0, hint=None):
        return x0, jnp.int32(0)

    def decide(self, state):
        point, t = state
        return point + jnp.array([0, self.jump])[self.bad[t]]

    def update(self, state, loss, hint=None):
        point, t = state
        return point - 0.1 * jax.grad(loss)(point), t + 1


def cheats():
    t = np.arange(ROUNDS + 1)
    rounds = {"always": t >= 0, "late": t > 300, "every other": t % 2 == 1, "rarely": t % 37 == 36}
    return {
        f"{jump} {when}": Cheat(jump, is_bad.astype(int))
        for jump in (3.0, -1e4, 1e30, np.nan, np.inf)
        for when, is_bad in rounds.items()
    }


@pytest.mark.parametrize("allowance", [1.0, 0.0])
def test_the_guards_inequality_holds_in_every_round(allowance):
    learners = cheats()
    for rate in (0.1, 30.0, 1e30):
        learners[f"sgd {rate}"] = sea.from_optax(optax.sgd, learning_rate=rate)
    guarded = {
        name: sea.Guarded(learner, lipschitz=G, allowance=allowance)
        for name, learner in learners.items()
    }
    runs = sea.compare(
        guarded | {"guard": sea.CLAOONS()}, ENV, ROUNDS, 4, dtype="float64", **EVERY_ROUND
    )

    allowed = allowance * G * np.log(runs["guard"].rounds + 1)
    shares_used = []
    for name in guarded:
        result = runs[name]
        excess = result.regret - runs["guard"].regret
        assert np.all(excess <= allowed + 1e-9), name
        np.testing.assert_allclose(result.internals["overhead"], excess, atol=1e-9)
        assert not result.status.any()
        is_noted = any("non-finite" in note for note in result.notes)
        assert is_noted == name.startswith(("nan", "inf")), name
        shares_used.append(excess[:, -1].max() / max(allowed[-1], 1e-9))

    if allowance > 0:
        # The bound is tight, and a good learner is followed.
        assert max(shares_used) > 0.95
        assert min(shares_used) < -1
        assert runs["sgd 0.1"].internals["share"][:, 200:].min() == 1


def huber(error):
    return error**2 / 2 if abs(error) < 1 else abs(error) - 0.5


def test_guarded_against_numpy_with_no_lipschitz_constant(x64):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 3)) * [0.1, 1, 3]
    targets = rng.normal(size=200)
    env = envs.Dataset(rows, targets, "huber", intercept=False)
    learner = Descent(2.0)
    guard = Descent(0.01)
    runs = sea.compare(
        {"x": sea.Guarded(learner, guard), "b": learner, "y": guard}, env, **EVERY_ROUND
    )

    lead = 0
    largest = 0
    largest_entries = np.zeros(3)
    decisions = [runs[name].decisions[0] for name in ("x", "b", "y")]
    for t, (x, b, y) in enumerate(zip(*decisions, strict=True)):
        gap = b - y
        risk = min(largest * np.linalg.norm(gap), largest_entries @ np.abs(gap))
        budget = max(lead + largest * np.log(t + 2), 0)
        share = min(1, budget / risk) if risk else 0
        np.testing.assert_allclose(x, y + share * gap, atol=1e-9)

        played_error = rows[t] @ x - targets[t]
        guards_error = rows[t] @ y - targets[t]
        gradient = played_error.clip(-1, 1) * rows[t]
        lead += huber(guards_error) - huber(played_error)
        largest = max(largest, np.linalg.norm(gradient))
        largest_entries = np.maximum(largest_entries, abs(gradient))


def test_guarded_keeps_to_either_ones_domain():
    box = sea.Box(0.0, 1.0)
    for learner in (
        sea.Guarded(sea.OGD(box, G), sea.KT(G)),
        sea.Guarded(Descent(1.0), sea.OGD(box, G)),
    ):
        assert learner.domain is box
    decisions = sea.simulate(learner, ENV, 50, **EVERY_ROUND).decisions
    assert decisions.min() == 0
    assert decisions.max() == 1


class ValuesOnly(envs.Environment):
    """A bowl that refuses to be differentiated, with a noisy centre."""

    dim: int = sea.static(default=3)
    noise: float = 0.0

    def sample(self, state, key, t):
        def loss(x):
            noise = self.noise * jax.random.normal(key, (3,))
            return without_derivative(jnp.sum((x - 0.3 - noise) ** 2))

        return loss


@jax.custom_jvp
def without_derivative(value):
    return value


@without_derivative.defjvp
def refuse_derivative(primals, tangents):
    raise AssertionError("a bandit asked for a gradient")


class Total(sea.Learner):
    """It stays where it is, and adds up the gradients that it is fed."""

    domain: sea.Domain

    def init(self, x0, hint=None):
        return x0, 0 * x0

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        point, total = state
        return point, total + jax.grad(loss)(point)

    def internals(self, state):
        return {"total": state[1]}


@pytest.mark.parametrize(
    ("points", "domain", "center", "radius"),
    [
        (1, sea.Ball(1.0, 0.1), 0.1, 1),
        (2, sea.Box(0.0, [1, 2, 1]), [0.5, 1, 0.5], 0.5),
        (2, sea.Simplex(), 1 / 3, 6**-0.5),
    ],
)
def test_a_bandit_feeds_the_estimate_and_is_charged_what_it_plays(points, domain, center, radius):
    x0 = np.array([1.0, 0, 0])
    delta = 0.2
    learner = sea.Bandit(Total(domain), points, exploration=delta)
    result = sea.simulate(learner, ValuesOnly(), 200, 100, x0=x0, **EVERY_ROUND)
    z = center + (1 - delta / radius) * (x0 - center)
    estimates = np.diff(result.internals["total"], axis=1, prepend=0)
    values = np.diff(result.loss, axis=1, prepend=0)

    if points == 1:
        directions = (result.decisions - z) / delta
        np.testing.assert_allclose(np.linalg.norm(directions, axis=2), 1, 1e-5)
        np.testing.assert_allclose(estimates, 3 / delta * values[..., None] * directions, atol=2e-4)
        # Each coordinate of a uniform point on the sphere is uniform, as Archimedes showed.
        counts, _ = np.histogram(directions[..., 0], 5, (-1, 1))
        assert np.abs(counts / 4000 - 1).max() < 0.06
    else:
        mean_of_both_plays = np.sum((z - 0.3) ** 2) + delta**2
        np.testing.assert_allclose(values, mean_of_both_plays, 1e-4)

    # On a bowl, the estimate's mean is the gradient at z.
    gradient = 2 * (z - 0.3)
    if isinstance(domain, sea.Simplex):
        gradient -= gradient.mean()
    error = estimates.mean(axis=(0, 1)) - gradient
    assert np.all(np.abs(error) < 4 * estimates.std(axis=(0, 1)) / 20_000**0.5)

    plays = learner.plays(learner.init(x0))
    assert plays.shape == (points, 3)
    assert all(map(domain.contains, plays))


def test_a_bandits_draws_follow_the_seed_alone_and_resume_exactly(tmp_path):
    learner = sea.Bandit(Total(sea.Ball(1.0, 0.1)), exploration=0.2)
    options = EVERY_ROUND | {"x0": np.eye(3)[0]}

    def run(seeds=100, noise=0.0, **more):
        return sea.simulate(learner, ValuesOnly(noise=noise), 200, seeds, **options | more)

    whole = run()
    noisy = run(noise=1.0, checkpoint_dir=tmp_path, checkpoint_seconds=1e6)
    seeds_reversed = run(range(99, -1, -1))
    np.testing.assert_array_equal(seeds_reversed.decisions[::-1], whole.decisions)
    np.testing.assert_array_equal(noisy.decisions, whole.decisions)
    assert len(np.unique(whole.decisions[..., 1])) > 19_900

    # The environment's noise is as in any other learner's run, and tells nothing of the directions.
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
    ball = sea.Ball(1.0)
    x0 = np.zeros(2, "float32")
    guarded = sea.Guarded(Cheat(np.nan, np.ones(1, int)), sea.AdaGradNorm(ball))
    for learner in (
        sea.Guarded(guarded),
        sea.Accelerated(guarded),
        sea.Bandit(guarded),
        sea.SACS(ball, 4, 1.0, guarded),
    ):
        state = learner.init(x0)
        assert learner.status(state) == 0
        assert learner.contained_status(state) == sea.Status.NON_FINITE


def test_the_seed_reaches_a_bandit_inside_another_learner():
    bandit = sea.Bandit(sea.AdaGradNorm(sea.Ball(1.0)))
    keys = np.array([[0, 1], [0, 2]], "uint32")
    for learner in (
        sea.Guarded(Descent(), bandit),
        sea.Accelerated(bandit),
        sea.SACS(bandit.domain, 4, 1.0, bandit),
    ):

        def first_decision(key, learner=learner):
            return learner.decide(learner.init(np.zeros(2, "float32"), key=key))

        decisions = jax.jit(jax.vmap(first_decision))(keys)
        assert np.ptp(decisions, axis=0).min() > 0


@pytest.mark.parametrize("points", [1, 2])
def test_a_bandit_is_within_its_expected_bound(points):
    env = envs.IIDLinear(dim=2, bias=0.9, noise=0.1)
    rounds = 20_000
    delta = (2 / rounds**0.5) ** (points / 2)
    steepest = 2 / delta if points == 1 else 2
    learner = sea.Bandit(sea.OGD(env.domain, steepest), points, horizon=rounds)
    regret = sea.simulate(learner, env, rounds, 16).mean()[-1]

    inner_bound = 1.5 * steepest * 2 * rounds**0.5
    bound = inner_bound + 3 * delta * rounds
    assert 0 < regret <= bound < 0.9 * rounds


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
