"""The learners for drift, intervals, curvature and experts: against stored runs, NumPy, and their own bounds."""

import itertools
import json
import math
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import numpy_learners
import optax
import pytest
import references
from helpers import run_linear

import sea_jax as sea

pytestmark = pytest.mark.usefixtures("x64")
GOLDEN = json.loads((Path(__file__).parent / "golden_dynamic.json").read_text())
BALL, X0, D, G, L, C, T = sea.Ball(1.0), np.array([0.2, -0.1, 0.3]), 2.0, 2.0, 0.25, 4.0, 60


class Stream(NamedTuple):
    """`|x - c_t|^2 / 8 + <b_t, x>`. G, L and C hold on the ball."""

    centres: np.ndarray
    tilts: np.ndarray

    def value(self, t, x):
        return ((x - self.centres[t]) ** 2 / 8 + self.tilts[t] * x).sum(axis=-1)

    def gradient(self, t, x):
        return (x - self.centres[t]) / 4 + self.tilts[t]

    def best(self, first, last):
        """For those rounds together. The losses are round bowls, so it is a projection."""
        return numpy_learners.onto_ball(
            np.mean((self.centres - 4 * self.tilts)[first:last], axis=0), 1
        )


def golden_stream():
    t = np.arange(1, T + 1)
    centres = np.repeat([[2.0, -1.0, 0.5], [-0.4, 0.3, 0.2], [-1.0, 1.5, -1.5]], 20, axis=0)
    return Stream(
        centres, 0.6 * np.stack([np.sin(2 * t), np.cos(3 * t), np.sin(5 * t + 1)], axis=1)
    )


def random_stream(seed):
    rng = np.random.default_rng(seed)
    centres = np.repeat(rng.uniform(-1.5, 1.5, (T, 3)), [1, 7, 30, 60][seed % 4], axis=0)[:T]
    return Stream(centres, seed % 3 * 0.25 * rng.uniform(-1, 1, (T, 3)))


STREAMS, ALL = [golden_stream(), *map(random_stream, range(8))], slice(None)


@jax.jit
def _run(learner, stream):
    def step(state, t):
        return learner.update(state, lambda x: stream.value(t, x)), learner.decide(state)

    state, decisions = jax.lax.scan(step, learner.init(X0), np.arange(T))
    return decisions, learner.status(state)


def run(learner, stream):
    decisions, status = _run(learner, stream)
    assert status == 0
    return np.asarray(decisions)


def first(decisions, count=T):
    return np.array(list(itertools.islice(decisions, count)))


STORED = {
    "ader": sea.Ader(BALL, G, T, C),
    "improved_ader": sea.Ader(BALL, G, T),
    "swordpp": sea.SwordPP(BALL, G, L, T),
    "saol": sea.SAOL(BALL, T, C),
    "sacs": sea.SACS(BALL, T, C),
}


@pytest.mark.parametrize("name", GOLDEN)
def test_the_stored_runs_on_which_two_other_implementations_agree(name):
    np.testing.assert_allclose(run(STORED[name], STREAMS[0]), GOLDEN[name], atol=1e-12)


PAIRS = {
    "ader": (STORED["improved_ader"], lambda s: numpy_learners.ader(s.gradient, X0, 1, G, T)),
    **{
        f"swordpp, L = {smooth}": (
            sea.SwordPP(BALL, G, smooth, T),
            lambda s, smooth=smooth: numpy_learners.sword(s.gradient, X0, 1, G, smooth, T),
        )
        for smooth in (0.006, 0.25, 9.0)
    },
    "scream": (sea.Scream(BALL, G, T, 1.5), lambda s: references.scream(s, X0, G, T, 1.5)),
    "cbce": (sea.CBCE(BALL, T, C), lambda s: references.cbce(s, X0, C)),
    "cbce around sgd": (
        sea.CBCE(BALL, T, C, sea.from_optax(optax.sgd, learning_rate=0.3, domain=BALL)),
        lambda s: references.cbce(s, X0, C, step=0.3),
    ),
    "exp-concave": (
        sea.ExpConcaveOMD(BALL, G, 0.05),
        lambda s: references.exp_concave_omd(s, X0, G, 0.05),
    ),
    "metagrad": (sea.MetaGrad(BALL, G, T), lambda s: references.metagrad(s, X0, G, T)),
    "universal": (sea.UniversalOMD(BALL, G, T), lambda s: references.universal(s, X0, G, T)),
    "ca-omd": (sea.CAOMD(G, 3.0), lambda s: references.successor(s, X0, 3.0, G=G)),
    "cla-omd": (sea.CLAOMD(0.1, 3.0), lambda s: references.successor(s, X0, 3.0, gamma=0.1)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_against_numpy(name):
    learner, reference = PAIRS[name]
    for stream in (STREAMS[0], STREAMS[3], STREAMS[7]):
        np.testing.assert_allclose(run(learner, stream), first(reference(stream)), atol=1e-9)


class Tilted(NamedTuple):
    rows: np.ndarray

    def gradient(self, t, x):
        return self.rows[t]


@pytest.mark.parametrize("seed", range(4))
def test_the_successors_far_out_and_within_their_bounds(seed):
    # Steady gradients reach the second branch, and lengths of many powers of ten.
    rng = np.random.default_rng(seed)
    rows = 0.6 * np.eye(3)[0] + 0.1 * seed * rng.uniform(-0.7, 0.7, (300, 3))
    variance = 16 + np.sum(np.diff(rows, axis=0, prepend=0) ** 2)
    alpha, lengths = (
        1 / (np.sqrt(variance / 4) * np.log(variance / 4) ** 2),
        np.geomspace(1e-3, 1e9, 25),
    )
    k = np.log1p(lengths / alpha)
    bound = 16 + 6 * lengths * np.maximum(np.sqrt(variance * k), 2 * k)
    for learner, told, extra in [
        (sea.CAOMD(1.0), {"G": 1}, 0),
        (sea.CLAOMD(2.0), {"gamma": 2}, 2 * lengths**2),
    ]:
        x = np.asarray(run_linear(learner, np.zeros(3), rows)[0])
        np.testing.assert_allclose(
            x, first(references.successor(Tilted(rows), np.zeros(3), 1, **told), 300), 1e-9
        )
        assert np.all(
            np.sum(rows * x) + lengths * np.linalg.norm(rows.sum(axis=0)) <= bound + extra
        )


def paths(stream):
    """Comparators with their path lengths: the best for each stretch of 1, 10 and all rounds."""
    for length in (1, 10, T):
        u = np.repeat([stream.best(t, t + length) for t in range(0, T, length)], length, axis=0)
        yield u, np.linalg.norm(np.diff(u, axis=0), axis=1).sum()


def squared_changes(rows, **options):
    return np.sum(np.diff(rows, axis=0, **options) ** 2)


def test_dynamic_regret_bounds():
    price, size = 1.5, math.ceil(math.log2(1 + T) / 2) + 1
    for stream in STREAMS:
        x = {
            name: run(learner, stream)
            for name, learner in (STORED | {"scream": PAIRS["scream"][0]}).items()
        }
        for u, P in paths(stream):
            regret = {
                name: np.sum(stream.value(ALL, own) - stream.value(ALL, u))
                for name, own in x.items()
            }
            k = math.floor(math.log2(1 + 4 * P / (7 * D)) / 2) + 1
            for name, c in [("ader", C), ("improved_ader", 2 * G * D)]:
                meta = c / 4 * math.sqrt(2 * T) * (1 + 2 * math.log(k + 1))
                assert regret[name] <= 0.75 * G * math.sqrt(2 * T * (7 * D**2 + 4 * D * P)) + meta

            g, steps = stream.gradient(ALL, x["swordpp"]), numpy_learners.sword_steps(D, G, L, T)
            W, log_size = squared_changes(g, prepend=0), math.log(len(steps))
            K = np.min(steps * W + (D**2 + 2 * D * P) / (2 * steps)) + 1.5 * D * math.sqrt(
                W * log_size
            )
            bound = K + G**2 / (8 * L) + 8 * D**2 * L * log_size - L * squared_changes(x["swordpp"])
            assert np.sum(g * (x["swordpp"] - u)) <= bound

            steps = 2.0 ** np.arange(size) * D / math.sqrt(G * (G + price) * T)
            e = math.sqrt(2 / ((2 * price + G) * (price + G) * D**2 * T))
            each = -np.log(numpy_learners.ader_prior(size)) / e + (D**2 + 2 * D * P) / (2 * steps)
            bound = (
                np.min(each + steps * T * G * (G / 2 + price))
                + e * T * D**2 * (G + price) * (G + 3 * price) / 8
            )
            assert (
                regret["scream"]
                + price * np.linalg.norm(np.diff(x["scream"], axis=0), axis=1).sum()
                <= bound
            )


def test_interval_regret_bounds():
    b = D * math.sqrt(2 * (1 + G**2))
    bounds = {
        STORED["saol"]: lambda n, s: (9.66 * b + 40 * C * math.log(s + 1)) * math.sqrt(n),
        PAIRS["cbce"][0]: lambda n, s: (
            (9.66 * b + 8 * C * math.sqrt(7 * math.log(s) + 5)) * math.sqrt(n)
        ),
        STORED["sacs"]: lambda n, s: (
            math.sqrt(n * n.bit_length()) * (b + C * math.sqrt(3 * math.log(4 * s**2)))
        ),
    }
    for (learner, bound), stream in itertools.product(bounds.items(), STREAMS[:3]):
        losses = stream.value(ALL, run(learner, stream))
        for r, s in itertools.combinations(range(0, T + 1, 3), 2):
            assert np.sum(losses[r:s] - stream.value(slice(r, s), stream.best(r, s))) <= bound(
                s - r, s
            )


def test_curvature_bounds():
    alpha, size = (
        0.05,
        math.ceil(math.log2(T) / 2) + 1,
    )  # a curvature of 1/4 over G^2 is more than alpha
    beta, rates = min(1 / (4 * G * D), alpha) / 2, 0.5 ** np.arange(size) / (5 * D * G)
    for stream in STREAMS:
        u, x = stream.best(0, T), run(PAIRS["exp-concave"][0], stream)
        W = squared_changes(stream.gradient(ALL, x), prepend=0)
        bound = (
            48 / beta * math.log1p(beta * W / 24)
            + (1 + beta * G**2 / 2) * D**2 / 2
            - squared_changes(x) / 4
        )
        assert np.sum(stream.value(ALL, x) - stream.value(ALL, u)) <= bound

        x = run(PAIRS["metagrad"][0], stream)
        g = stream.gradient(ALL, x)
        r = np.sum(g * (x - u), axis=1)
        volumes = np.linalg.slogdet(np.eye(3) + 2 * D**2 * rates[:, None, None] ** 2 * (g.T @ g))[1]
        fixed = (
            -np.log(numpy_learners.ader_prior(size))
            + np.sum((u - X0) ** 2) / (2 * D**2)
            + volumes / 2
        )
        assert np.all(r.sum() <= rates * np.sum(r**2) + fixed / rates)


@pytest.mark.optimised
def test_the_universal_learner_has_the_orders_that_it_claims():
    # Its bounds come with no constants. Regret is flat with no variation, and logarithmic under strong convexity.
    env = sea.envs.IIDQuadratic(dim=2)
    learner = sea.UniversalOMD(env.domain, env.lipschitz, 4096, curvature="diagonal")
    swept = sea.sweep(
        learner,
        env,
        {"env.noise": [0, 0.5]},
        4096,
        2,
        comparator="expected",
        checkpoints=[256, 1024],
    )
    quiet, noisy = (result.mean("expected_regret") for result in swept.cells.values())
    assert quiet[2] - quiet[0] < 0.01 and noisy[2] - noisy[1] < 1.5 * (noisy[1] - noisy[0])


@pytest.mark.parametrize("seed", range(6))
def test_experts_against_numpy_and_their_bounds(seed):
    rng, rounds, size, rate = np.random.default_rng(seed), 300, 3, 0.3
    losses = (
        1.0
        * (rng.uniform(size=(rounds, size)) < rng.uniform(0.2, 0.8, size))
        * (rng.uniform(size=size) if seed % 2 else 1)
    )
    losses[: seed % 3] = 0.5  # ties, in which AdaHedge's rate stays infinite
    prior, uniform = rng.dirichlet(np.ones(size)), np.full(size, 1 / size)

    def played(learner, x0, rows=losses):
        weights = np.asarray(run_linear(learner, x0, rows)[0])
        return weights, np.sum(weights * losses) - losses.sum(axis=0)

    weights, regrets = played(sea.Hedge(rate), prior)
    np.testing.assert_allclose(weights, references.hedge(losses, prior, rate), 1e-9)
    assert np.all(regrets <= -np.log(prior) / rate + rate * rounds / 8)

    weights, regrets = played(sea.OptimisticHedge(rate), uniform)
    np.testing.assert_allclose(
        weights, references.hedge(losses, uniform, rate, optimistic=True), 1e-9
    )
    misses = np.sum(np.abs(np.diff(losses, axis=0, prepend=0)).max(axis=1) ** 2)
    moves = np.sum(np.abs(np.diff(weights, axis=0)).sum(axis=1) ** 2)
    assert regrets.max() <= math.log(size) / rate + rate * misses - moves / (4 * rate)

    weights, regrets = played(sea.AdaHedge(), uniform)
    np.testing.assert_allclose(weights, first(references.adahedge(losses), rounds), atol=1e-9)
    np.testing.assert_allclose(
        played(sea.AdaHedge(), uniform, 1024 * losses - 512)[0], weights, atol=1e-9
    )
    variance = np.sum(weights * losses**2) - np.sum(np.sum(weights * losses, axis=1) ** 2)
    assert regrets.max() <= 2 * math.sqrt(math.log(size) * variance) + 2 + 4 / 3 * math.log(size)
    assert played(sea.AdaHedge(), np.array([0.0, 0.5, 0.5]))[0][:, 0].max() == 0


def test_broken_promises_are_flagged():
    steep = Stream(STREAMS[0].centres, 9 * STREAMS[0].tilts)
    for learner in [
        *STORED.values(),
        *(PAIRS[name][0] for name in ("scream", "cbce", "metagrad", "universal")),
    ]:
        decisions, status = _run(learner, steep)
        assert status == sea.Status.LIPSCHITZ and np.isfinite(decisions).all()
    for learner in (sea.SACS(BALL, 7, C), sea.Ader(BALL, G, T - 1)):
        decisions, status = _run(learner, STREAMS[0])
        assert status == sea.Status.HORIZON and np.isfinite(decisions).all()
