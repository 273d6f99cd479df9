"""Each rival against its own regret bound, or a separate NumPy version.

The NumPy versions take all the gradients, of shape (T, 3), and yield the decisions. Their variables
are named by the symbols in the docstring of the library's learner.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_linear, unit_rows
from scipy import optimize

import sea_jax as sea

T = 300  # rounds
G = 2.0  # the bound on the gradients
D = 3.0  # the diameter of the ball
BALL = sea.Ball(D / 2)
pytestmark = pytest.mark.usefixtures("x64")
norm = np.linalg.norm


def streams(count=6):
    return [
        G * unit_rows(np.random.default_rng(seed), T, 3, bias=seed / 8) for seed in range(count)
    ]


def project(x, radius=D / 2):
    return x if norm(x) <= radius else x * radius / norm(x)


def played(learner, gradients):
    decisions, state = run_linear(learner, np.zeros(3), gradients)
    assert learner.status(state) == 0
    return np.asarray(decisions)


def regret(learner, gradients, radius):
    """The regret to the best point within `radius` of the origin."""
    own_loss = np.sum(gradients * played(learner, gradients))
    best_loss = -radius * norm(gradients.sum(axis=0))
    return own_loss - best_loss


def kt_bound(radius):
    return G * (radius * np.sqrt(T * np.log1p(24 * (T * radius) ** 2)) + 1)


def test_regret_bounds_on_linear_losses():
    for gradients in streams():
        assert regret(sea.OGD(BALL, G), gradients, D / 2) <= 1.5 * G * D * T**0.5
        adagrad_bound = D * (2 * np.sum(gradients**2)) ** 0.5
        assert regret(sea.AdaGradNorm(BALL), gradients, D / 2) <= adagrad_bound
        for radius in (0, 1, 100):
            assert regret(sea.KT(G), gradients, radius) <= kt_bound(radius)
        # The reduction to a domain at most doubles a bound.
        assert regret(sea.KT(G, domain=BALL), gradients, D / 2) <= 2 * kt_bound(D / 2)


def ogd(gradients):
    x = np.zeros(3)
    for t, g in enumerate(gradients, 1):
        yield x
        x = project(x - D / (G * t**0.5) * g)


def adagrad(gradients):
    x = np.zeros(3)
    for t, g in enumerate(gradients, 1):
        yield x
        V = np.sum(gradients[:t] ** 2)
        x = project(x - D * g / np.sqrt(2 * V))


def optimistic(step_size):
    """Optimistic OMD, where `step_size` takes the earlier rounds' |g - m| and their step sizes."""

    def run(gradients):
        y = np.zeros(3)
        m = np.zeros(3)
        errors = []
        steps = []
        for t, g in enumerate(gradients):
            eta = step_size(np.array(errors), np.array(steps))
            yield y if t == 0 else project(y - eta * m)
            steps.append(eta)
            errors.append(norm(g - m))
            if eta == np.inf:
                eta = D / norm(g)
            y = project(y - eta * g)
            m = g

    return run


def smooth_step(errors, steps):
    """That of `OptimisticOMD`, with L = 0.5."""
    return D / np.sqrt(2.5 * D**2 + 4 * G**2 + errors @ errors)


def implicit_step(errors, steps):
    return D / np.sqrt(1 + 4 * G**2 + errors @ errors)


def strongly_convex_step(errors, steps):
    """That of `StronglyConvexOMD`, with lambda = 3."""
    return 2 / (3 * (len(errors) + 1))


def sachs_step(errors, steps):
    if len(errors) == 0:
        return np.inf
    terms = np.minimum(steps / 2 * errors**2, D * errors)
    return D**2 / terms.sum()


def oftrl(gradients):
    m = np.zeros(3)
    denominator = 0.5 * D**2 + D * G
    for t, g in enumerate(gradients):
        eta = D**2 / denominator
        total = gradients[:t].sum(axis=0)
        yield project(-eta / 2 * (m + total))
        denominator += eta * norm(g - m) ** 2
        m = g


def solve_in_ball(matrix, goal):
    """The point of the ball that is nearest, in the norm of `matrix`, to `matrix^-1 goal`."""

    def point(multiplier):
        return np.linalg.solve(matrix + multiplier * np.eye(3), goal)

    def overshoot(multiplier):
        return norm(point(multiplier)) - D / 2

    if overshoot(0) <= 0:
        return point(0)
    return point(optimize.brentq(overshoot, 0, 1e6))


def ons(gradients):
    gamma = 1 / (8 * G * D)
    x = np.zeros(3)
    A = np.eye(3) / (gamma * D) ** 2
    for g in gradients:
        yield x
        A = A + np.outer(g, g)
        x = solve_in_ball(A, A @ x - g / gamma)


def kt(gradients):
    coins = gradients / G
    wealth = 1.0
    for t, coin in enumerate(coins):
        total = coins[:t].sum(axis=0)
        x = -total * wealth / (t + 1)
        yield x
        wealth -= coin @ x


def mirror(theta, V, k):
    size = norm(theta)
    quadratic = size**2 / (36 * V)
    linear = size / (3 * k) - V / k**2
    f = quadratic if size <= 6 * V / k else linear
    alpha = G / (V**0.5 * np.log(V / G**2) ** 2)
    return alpha * np.expm1(f) * theta / max(size, 1e-300)


def pfmd(gradients):
    for t in range(T):
        earlier = gradients[:t]
        V = 4 * G**2 + np.sum(earlier**2)
        yield mirror(-earlier.sum(axis=0), V, G)


def freegrad(gradients):
    h = norm(gradients[0])
    h_1 = h
    S = np.zeros(3)
    V = h**2
    B = 0
    w = np.zeros(3)
    for g in gradients:
        yield project(w, B**0.5) if B else w
        clipped = project(g, h)
        h = max(h, norm(g))
        if norm(w) > B**0.5 and clipped @ w < 0:
            clipped = clipped - clipped @ w * w / (w @ w)
        if h / h_1 > 2 + B:
            S = np.zeros(3)
            V = h**2
            h_1 = h
        S = S + clipped
        V += clipped @ clipped
        B += norm(g) / h
        spread = V + h * norm(S)
        factor = h_1**2 * (V + spread) / (2 * spread**2 * V**0.5)
        w = -S * factor * np.exp(S @ S / (2 * spread))


def leashed(gradients):
    W = 1.0
    v = 0.0
    A = 4.0
    y = np.zeros(3)
    squares = 0.0
    h = 1.0
    for t, g in enumerate(gradients):
        sizes = norm(gradients[:t], axis=1)
        radius = np.sqrt(sizes.sum() / sizes.max()) if t else 0
        wanted = v * W * y
        x = project(wanted, radius)
        yield x

        clipped = project(g, h)
        h = max(h, norm(g))
        outward = (wanted - x) / max(norm(wanted - x), 1e-300)
        surrogate = (clipped + norm(clipped) * outward) / 2

        c = surrogate @ y
        W *= 1 - c * v
        z = c / (1 - c * v)
        A += z**2
        v -= 2 / (2 - np.log(3)) * z / A
        v = np.clip(v, -1 / (2 * h), 1 / (2 * h))

        squares += surrogate @ surrogate
        y = project(y - 2 * surrogate / np.sqrt(2 * squares), 1)


@pytest.mark.parametrize(
    ("learner", "reference"),
    [
        (sea.OGD(BALL, G), ogd),
        (sea.AdaGradNorm(BALL), adagrad),
        (sea.OptimisticOMD(BALL, G, 0.5), optimistic(smooth_step)),
        (sea.ImplicitOMD(BALL, G), optimistic(implicit_step)),
        (sea.StronglyConvexOMD(BALL, 3.0), optimistic(strongly_convex_step)),
        (sea.SachsOMD(BALL), optimistic(sachs_step)),
        (sea.OFTRL(BALL, G, 0.5), oftrl),
        (sea.ONS(BALL, G), ons),
        (sea.KT(G), kt),
        (sea.ParameterFreeMD(G), pfmd),
        (sea.FreeGrad(), freegrad),
        (sea.Leashed(), leashed),
    ],
    ids=lambda value: type(value).__name__,
)
def test_matches_numpy(learner, reference):
    for gradients in streams()[::2]:
        gradients[:5] /= 100  # a jump in range, which makes FreeGrad restart
        np.testing.assert_allclose(
            played(learner, gradients), list(reference(gradients)), rtol=1e-7, atol=1e-9
        )


def curved(center):
    return lambda x: G * jnp.sqrt(0.01 + jnp.sum((x - center) ** 2))


CENTERS = 2 + 0.1 * np.random.default_rng(0).normal(size=(40, 3))
curved_step = jax.jit(lambda learner, state, center: learner.update(state, curved(center)))
slope = jax.jit(lambda center, x: jax.grad(curved(center))(x))


@pytest.mark.parametrize("radius", [1.5, 5.0])
def test_implicit_omd_solves_its_subproblem(radius):
    learner = sea.ImplicitOMD(sea.Ball(radius), G)
    state = learner.init(np.zeros(3))
    y = np.zeros(3)
    m = np.zeros(3)
    squares = 1 + 4 * G**2
    eta = 2 * radius / squares**0.5
    for center in CENTERS:
        g = slope(center, learner.decide(state))
        y = project(y - eta * g, radius)
        squares += norm(g - m) ** 2
        eta = 2 * radius / squares**0.5

        state = curved_step(learner, state, center)
        x = learner.decide(state)
        m = slope(center, x)
        np.testing.assert_allclose(x, project(y - eta * m, radius), atol=1e-8)
    assert state.status == 0


def test_variation_md_solves_its_fixed_point():
    learner = sea.VariationMD(G, wealth=300.0)
    state = learner.init(np.zeros(3))
    theta = np.zeros(3)
    V = 16 * G**2
    m = np.zeros(3)
    for center in CENTERS:
        g = slope(center, learner.decide(state))
        theta = theta - g
        V += norm(g - m) ** 2

        state = curved_step(learner, state, center)
        x = learner.decide(state)
        m = slope(center, x)
        np.testing.assert_allclose(x, 300 * mirror(theta - m, V, 2 * G), atol=1e-8)
    assert state.status == 0 and norm(x - 2) < 0.5


def test_doubling_is_a_new_caoons_for_each_epoch():
    gradients = streams()[5][:15]
    epochs = []
    for length in (1, 2, 4, 8):
        horizon = max(length, 4)
        begin = length - 1
        decisions = played(sea.CAOONS(G, horizon), gradients[begin : begin + horizon])
        epochs.append(decisions[:length])
    ours = played(sea.AnytimeCAOONS(G, "doubling", max_rounds=64), gradients)
    np.testing.assert_allclose(ours, np.concatenate(epochs), atol=1e-12)


def test_waking_starts_each_base_learner_late_and_keeps_regret_flat():
    learner = sea.AnytimeCAOONS(G, max_rounds=2**15)
    gradients = streams()[5][:40]
    _, state = run_linear(learner, np.zeros(3), gradients)

    # A base learner's V shows when it woke. Six of the fifteen wake within 40 rounds.
    errors = np.sum(np.diff(gradients, axis=0) ** 2, axis=1)
    expected = np.zeros(15)
    for base, first in enumerate([0, 0, 4, 8, 16, 32]):
        first_error = norm(gradients[first]) ** 2  # its first hint is 0
        expected[base] = first_error + errors[first:].sum()
    np.testing.assert_allclose(state.memory.bases.errors.value, expected)

    result = sea.simulate(learner, sea.envs.Target(dim=2, noise=0.0), 2**15, checkpoints=2)
    assert result.regret[0, 1] - result.regret[0, 0] < 0.01 * result.regret[0, 0]


def test_the_accelerated_gap_falls_as_one_over_t_squared():
    # With curvatures on every scale, no rate is linear and plain descent manages only 1 / T.
    curvature = np.geomspace(1e-8, 1, 60)
    best = np.full(60, 60**-0.5)

    def loss(x, _):
        return jnp.sum(curvature * (x - best) ** 2) / 2

    env = sea.envs.Custom(loss, lambda key, t: 0, dim=60)
    inner = sea.OptimisticOMD(sea.Ball(2.0), 1.0, 1.0)
    learners = {"plain": inner, "accelerated": sea.Accelerated(inner)}
    rounds = [64, 128, 256, 512, 1024, 2048]
    results = sea.compare(
        learners, env, 2048, comparator=best, checkpoints=rounds, record="decisions"
    )

    gaps = {}
    slopes = {}
    for name, result in results.items():
        gaps[name] = (result.decisions[0] - best) ** 2 @ curvature / 2
        slopes[name], _ = np.polyfit(np.log(rounds), np.log(gaps[name]), 1)
    assert slopes == pytest.approx({"plain": -1, "accelerated": -2}, abs=0.1)
    assert np.all(gaps["accelerated"] <= 4**2 / np.square(rounds))
