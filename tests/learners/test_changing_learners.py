"""The learners for drift, intervals, curvature and experts.

They are checked against stored runs, NumPy versions, and their own bounds.
"""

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
BALL = sea.Ball(1.0)
X0 = np.array([0.2, -0.1, 0.3])
D = 2.0  # the ball's diameter
G = 2.0  # a bound on the gradients
L = 0.25  # the losses' smoothness
C = 4.0  # a bound on the spread of one loss
T = 60  # rounds
ALL = slice(None)  # in place of one round t, it stands for all of them


class Stream(NamedTuple):
    """`|x - c_t|^2 / 8 + <b_t, x>`. G, L and C hold on the ball."""

    centres: np.ndarray
    tilts: np.ndarray

    def value(self, t, x):
        bowl = (x - self.centres[t]) ** 2 / 8
        return (bowl + self.tilts[t] * x).sum(axis=-1)

    def gradient(self, t, x):
        return (x - self.centres[t]) / 4 + self.tilts[t]

    def best(self, first, last):
        """The best point for rounds `first` to `last - 1` together."""
        # The losses are round bowls, so it is the projection of the mean of their minimisers.
        minimisers = self.centres - 4 * self.tilts
        return numpy_learners.onto_ball(np.mean(minimisers[first:last], axis=0), 1)


def golden_stream():
    t = np.arange(1, T + 1)
    centres = np.repeat([[2.0, -1.0, 0.5], [-0.4, 0.3, 0.2], [-1.0, 1.5, -1.5]], 20, axis=0)
    waves = [np.sin(2 * t), np.cos(3 * t), np.sin(5 * t + 1)]
    return Stream(centres, 0.6 * np.stack(waves, axis=1))


def random_stream(seed):
    rng = np.random.default_rng(seed)
    rounds_per_centre = [1, 7, 30, 60][seed % 4]
    centres = np.repeat(rng.uniform(-1.5, 1.5, (T, 3)), rounds_per_centre, axis=0)[:T]
    noise = seed % 3 * 0.25
    return Stream(centres, noise * rng.uniform(-1, 1, (T, 3)))


STREAMS = [golden_stream(), *map(random_stream, range(8))]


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


# Each learner, with a function from a stream to the decisions of its NumPy version.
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
    alpha = 1 / (np.sqrt(variance / 4) * np.log(variance / 4) ** 2)
    lengths = np.geomspace(1e-3, 1e9, 25)  # of the comparators
    k = np.log1p(lengths / alpha)
    bound = 16 + 6 * lengths * np.maximum(np.sqrt(variance * k), 2 * k)
    best_losses = -lengths * np.linalg.norm(rows.sum(axis=0))
    for learner, constants, extra in [
        (sea.CAOMD(1.0), {"G": 1}, 0),
        (sea.CLAOMD(2.0), {"gamma": 2}, 2 * lengths**2),
    ]:
        decisions, _ = run_linear(learner, np.zeros(3), rows)
        x = np.asarray(decisions)
        reference = references.successor(Tilted(rows), np.zeros(3), 1, **constants)
        np.testing.assert_allclose(x, first(reference, 300), 1e-9)
        assert np.all(np.sum(rows * x) - best_losses <= bound + extra)


def path_length(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def moving_comparators(stream):
    """The best points for each interval of 1, of 10 and of all rounds, each of shape (T, d)."""
    for length in (1, 10, T):
        best_points = [stream.best(t, t + length) for t in range(0, T, length)]
        yield np.repeat(best_points, length, axis=0)


def squared_changes(rows, **options):
    return np.sum(np.diff(rows, axis=0, **options) ** 2)


def regret(stream, x, u):
    return np.sum(stream.value(ALL, x) - stream.value(ALL, u))


def ader_bound(P, loss_range):
    """The bound on Ader's regret to comparators of path length P."""
    best_member = math.floor(math.log2(1 + 4 * P / (7 * D)) / 2) + 1
    meta = loss_range / 4 * math.sqrt(2 * T) * (1 + 2 * math.log(best_member + 1))
    base = 0.75 * G * math.sqrt(2 * T * (7 * D**2 + 4 * D * P))
    return base + meta


def sword_bound(P, x, gradients):
    """The bound on the linearised regret of Sword++, on a run with these points and gradients."""
    steps = numpy_learners.sword_steps(D, G, L, T)
    W = squared_changes(gradients, prepend=0)
    log_size = math.log(len(steps))
    base = np.min(steps * W + (D**2 + 2 * D * P) / (2 * steps))
    meta = 1.5 * D * math.sqrt(W * log_size)
    constant = G**2 / (8 * L) + 8 * D**2 * L * log_size
    return base + meta + constant - L * squared_changes(x)


def scream_bound(P, price):
    """The bound on Scream's regret plus the price of its moves."""
    size = math.ceil(math.log2(1 + T) / 2) + 1
    steps = 2.0 ** np.arange(size) * D / math.sqrt(G * (G + price) * T)
    e = math.sqrt(2 / ((2 * price + G) * (price + G) * D**2 * T))
    prior_terms = -np.log(numpy_learners.ader_prior(size)) / e
    path_terms = (D**2 + 2 * D * P) / (2 * steps)
    step_terms = steps * T * G * (G / 2 + price)
    meta = e * T * D**2 * (G + price) * (G + 3 * price) / 8
    return np.min(prior_terms + path_terms + step_terms) + meta


def test_dynamic_regret_bounds():
    learners = STORED | {"scream": PAIRS["scream"][0]}
    price = learners["scream"].switching_cost
    for stream in STREAMS:
        x = {name: run(learner, stream) for name, learner in learners.items()}
        for u in moving_comparators(stream):
            P = path_length(u)
            assert regret(stream, x["ader"], u) <= ader_bound(P, C)
            assert regret(stream, x["improved_ader"], u) <= ader_bound(P, 2 * G * D)

            g = stream.gradient(ALL, x["swordpp"])
            assert np.sum(g * (x["swordpp"] - u)) <= sword_bound(P, x["swordpp"], g)

            switching_cost = price * path_length(x["scream"])
            assert regret(stream, x["scream"], u) + switching_cost <= scream_bound(P, price)


def test_interval_regret_bounds():
    # Each bound is for an interval of n rounds that ends in round s.
    base = D * math.sqrt(2 * (1 + G**2))  # a base learner's regret is at most this times sqrt n

    def saol_bound(n, s):
        meta = 40 * C * math.log(s + 1)
        return (9.66 * base + meta) * math.sqrt(n)

    def cbce_bound(n, s):
        meta = 8 * C * math.sqrt(7 * math.log(s) + 5)
        return (9.66 * base + meta) * math.sqrt(n)

    def sacs_bound(n, s):
        meta = C * math.sqrt(3 * math.log(4 * s**2))
        return math.sqrt(n * n.bit_length()) * (base + meta)

    bounds = [
        (STORED["saol"], saol_bound),
        (PAIRS["cbce"][0], cbce_bound),
        (STORED["sacs"], sacs_bound),
    ]
    for (learner, bound), stream in itertools.product(bounds, STREAMS[:3]):
        losses = stream.value(ALL, run(learner, stream))
        for begin, end in itertools.combinations(range(0, T + 1, 3), 2):
            interval = slice(begin, end)
            best_losses = stream.value(interval, stream.best(begin, end))
            assert np.sum(losses[interval] - best_losses) <= bound(end - begin, end)


def test_curvature_bounds():
    alpha = 0.05  # a curvature of 1/4 over G^2 is more than this
    beta = min(1 / (4 * G * D), alpha) / 2
    size = math.ceil(math.log2(T) / 2) + 1
    rates = 0.5 ** np.arange(size) / (5 * D * G)
    for stream in STREAMS:
        u = stream.best(0, T)

        x = run(PAIRS["exp-concave"][0], stream)
        W = squared_changes(stream.gradient(ALL, x), prepend=0)
        variation_term = 48 / beta * math.log1p(beta * W / 24)
        constant = (1 + beta * G**2 / 2) * D**2 / 2
        assert regret(stream, x, u) <= variation_term + constant - squared_changes(x) / 4

        # MetaGrad has a bound for each of its rates.
        x = run(PAIRS["metagrad"][0], stream)
        g = stream.gradient(ALL, x)
        r = np.sum(g * (x - u), axis=1)
        weights = 2 * D**2 * rates[:, None, None] ** 2
        _, log_dets = np.linalg.slogdet(np.eye(3) + weights * (g.T @ g))
        prior_terms = -np.log(numpy_learners.ader_prior(size))
        distance_term = np.sum((u - X0) ** 2) / (2 * D**2)
        complexities = prior_terms + distance_term + log_dets / 2
        assert np.all(r.sum() <= rates * np.sum(r**2) + complexities / rates)


@pytest.mark.optimised
def test_the_universal_learner_has_the_orders_that_it_claims():
    # Its bounds come with no constants. Regret is flat with no variation, and logarithmic under
    # strong convexity.
    env = sea.envs.IIDQuadratic(dim=2)
    learner = sea.UniversalOMD(env.domain, env.lipschitz, 4096, curvature="diagonal")
    grid = {"env.noise": [0, 0.5]}
    swept = sea.sweep(learner, env, grid, 4096, 2, comparator="expected", checkpoints=[256, 1024])
    quiet, noisy = (result.mean("expected_regret") for result in swept.cells.values())
    assert quiet[2] - quiet[0] < 0.01
    assert noisy[2] - noisy[1] < 1.5 * (noisy[1] - noisy[0])


@pytest.mark.parametrize("seed", range(6))
def test_experts_against_numpy_and_their_bounds(seed):
    rng = np.random.default_rng(seed)
    rounds = 300
    size = 3
    rate = 0.3
    is_mistake = rng.uniform(size=(rounds, size)) < rng.uniform(0.2, 0.8, size)
    losses = is_mistake.astype(float)
    if seed % 2:
        losses *= rng.uniform(size=size)
    losses[: seed % 3] = 0.5  # ties, in which AdaHedge's rate stays infinite
    prior = rng.dirichlet(np.ones(size))
    uniform = np.full(size, 1 / size)

    def played(learner, x0, rows=losses):
        """The weights played against `rows`, and their regret to each expert on `losses`."""
        decisions, _ = run_linear(learner, x0, rows)
        weights = np.asarray(decisions)
        return weights, np.sum(weights * losses) - losses.sum(axis=0)

    weights, regrets = played(sea.Hedge(rate), prior)
    np.testing.assert_allclose(weights, references.hedge(losses, prior, rate), 1e-9)
    assert np.all(regrets <= -np.log(prior) / rate + rate * rounds / 8)

    weights, regrets = played(sea.OptimisticHedge(rate), uniform)
    expected = references.hedge(losses, uniform, rate, optimistic=True)
    np.testing.assert_allclose(weights, expected, 1e-9)
    largest_errors = np.abs(np.diff(losses, axis=0, prepend=0)).max(axis=1)
    misses = np.sum(largest_errors**2)
    move_lengths = np.abs(np.diff(weights, axis=0)).sum(axis=1)
    moves = np.sum(move_lengths**2)
    assert regrets.max() <= math.log(size) / rate + rate * misses - moves / (4 * rate)

    weights, regrets = played(sea.AdaHedge(), uniform)
    np.testing.assert_allclose(weights, first(references.adahedge(losses), rounds), atol=1e-9)
    rescaled_weights, _ = played(sea.AdaHedge(), uniform, 1024 * losses - 512)
    np.testing.assert_allclose(rescaled_weights, weights, atol=1e-9)
    mean_losses = np.sum(weights * losses, axis=1)
    variance = np.sum(weights * losses**2) - np.sum(mean_losses**2)
    assert regrets.max() <= 2 * math.sqrt(math.log(size) * variance) + 2 + 4 / 3 * math.log(size)

    weights, _ = played(sea.AdaHedge(), np.array([0.0, 0.5, 0.5]))
    assert weights[:, 0].max() == 0


def test_broken_promises_are_flagged():
    steep = Stream(STREAMS[0].centres, 9 * STREAMS[0].tilts)
    others = [PAIRS[name][0] for name in ("scream", "cbce", "metagrad", "universal")]
    for learner in [*STORED.values(), *others]:
        decisions, status = _run(learner, steep)
        assert status == sea.Status.LIPSCHITZ and np.isfinite(decisions).all()
    for learner in (sea.SACS(BALL, 7, C), sea.Ader(BALL, G, T - 1)):
        decisions, status = _run(learner, STREAMS[0])
        assert status == sea.Status.HORIZON and np.isfinite(decisions).all()
