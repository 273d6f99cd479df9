"""Each rival against its own regret bound, or a separate NumPy version."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_linear, unit_rows
from scipy import optimize

import sea_jax as sea

T, G, D = 300, 2.0, 3.0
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
    return np.sum(gradients * played(learner, gradients)) + radius * norm(gradients.sum(axis=0))


def test_regret_bounds_on_linear_losses():
    for gradients in streams():
        assert regret(sea.OGD(BALL, G), gradients, D / 2) <= 1.5 * G * D * T**0.5
        assert (
            regret(sea.AdaGradNorm(BALL), gradients, D / 2) <= D * (2 * np.sum(gradients**2)) ** 0.5
        )
        for size in (0, 1, 100):
            assert regret(sea.KT(G), gradients, size) <= G * (
                size * np.sqrt(T * np.log1p(24 * (T * size) ** 2)) + 1
            )
        # The reduction to a domain at most doubles a bound.
        bound = G * (D / 2 * np.sqrt(T * np.log1p(6 * (T * D) ** 2)) + 1)
        assert regret(sea.KT(G, domain=BALL), gradients, D / 2) <= 2 * bound


def ogd(gradients):
    x = np.zeros(3)
    for t, g in enumerate(gradients, 1):
        yield x
        x = project(x - D / (G * t**0.5) * g)


def adagrad(gradients):
    x = np.zeros(3)
    for t, g in enumerate(gradients, 1):
        yield x
        x = project(x - D * g / np.sqrt(2 * np.sum(gradients[:t] ** 2)))


def optimistic(step_size):
    def run(gradients):
        y, m, errors, steps = np.zeros(3), np.zeros(3), [], []
        for g in gradients:
            steps.append(step_size(np.array(errors), np.array(steps)))
            yield project(y - steps[-1] * m) if errors else y
            errors.append(norm(g - m))
            y, m = project(y - (steps[-1] if steps[-1] < np.inf else D / norm(g)) * g), g

    return run


def sachs_step(errors, steps):
    return D**2 / np.minimum(steps / 2 * errors**2, D * errors).sum() if len(errors) else np.inf


def oftrl(gradients):
    m, spent = np.zeros(3), 0.5 * D**2 + D * G
    for t, g in enumerate(gradients):
        yield project(-(D**2) / spent / 2 * (m + gradients[:t].sum(axis=0)))
        spent, m = spent + D**2 / spent * norm(g - m) ** 2, g


def ons(gradients):
    gamma = 1 / (8 * G * D)
    x, matrix = np.zeros(3), np.eye(3) / (gamma * D) ** 2
    for g in gradients:
        yield x
        matrix = matrix + np.outer(g, g)

        def at(mu, goal=matrix @ x - g / gamma, matrix=matrix):
            return np.linalg.solve(matrix + mu * np.eye(3), goal)

        x = at(
            0 if norm(at(0)) <= D / 2 else optimize.brentq(lambda mu: norm(at(mu)) - D / 2, 0, 1e6)
        )


def kt(gradients):
    wealth = 1.0
    for t, g in enumerate(gradients / G):
        yield (x := -gradients[:t].sum(axis=0) / G * wealth / (t + 1))
        wealth -= g @ x


def mirror(theta, v, k):
    f = (
        norm(theta) ** 2 / (36 * v)
        if norm(theta) <= 6 * v / k
        else norm(theta) / (3 * k) - v / k**2
    )
    return G / (v**0.5 * np.log(v / G**2) ** 2) * np.expm1(f) * theta / max(norm(theta), 1e-300)


def pfmd(gradients):
    for t in range(T):
        yield mirror(-gradients[:t].sum(axis=0), 4 * G**2 + np.sum(gradients[:t] ** 2), G)


def freegrad(gradients):
    h = first = norm(gradients[0])
    s, v, travel, w = np.zeros(3), h**2, 0, np.zeros(3)
    for g in gradients:
        yield project(w, travel**0.5) if travel else w
        fed, h = project(g, h), max(h, norm(g))
        if norm(w) > travel**0.5 and fed @ w < 0:
            fed = fed - fed @ w * w / (w @ w)
        if h / first > 2 + travel:
            s, v, first = np.zeros(3), h**2, h
        s, v, travel = s + fed, v + fed @ fed, travel + norm(g) / h
        spread = v + h * norm(s)
        w = -s * first**2 * (v + spread) / (2 * spread**2 * v**0.5) * np.exp(s @ s / (2 * spread))


def leashed(gradients):
    wealth, v, a, direction, squares, h = 1.0, 0.0, 4.0, np.zeros(3), 0.0, 1.0
    for t, g in enumerate(gradients):
        sizes, w = norm(gradients[:t], axis=1), v * wealth * direction
        yield (x := project(w, np.sqrt(sizes.sum() / sizes.max()) if t else 0))
        clipped, h = project(g, h), max(h, norm(g))
        fed = (clipped + norm(clipped) * (w - x) / max(norm(w - x), 1e-300)) / 2
        coin = fed @ direction
        wealth, z = wealth * (1 - coin * v), coin / (1 - coin * v)
        a, squares = a + z**2, squares + fed @ fed
        v = np.clip(v - 2 / (2 - np.log(3)) * z / a, -1 / (2 * h), 1 / (2 * h))
        direction = project(direction - 2 * fed / np.sqrt(2 * squares), 1)


@pytest.mark.parametrize(
    ("learner", "reference"),
    [
        (sea.OGD(BALL, G), ogd),
        (sea.AdaGradNorm(BALL), adagrad),
        (
            sea.OptimisticOMD(BALL, G, 0.5),
            optimistic(lambda e, _: D / np.sqrt(2.5 * D**2 + 4 * G**2 + e @ e)),
        ),
        (sea.ImplicitOMD(BALL, G), optimistic(lambda e, _: D / np.sqrt(1 + 4 * G**2 + e @ e))),
        (sea.StronglyConvexOMD(BALL, 3.0), optimistic(lambda e, _: 2 / (3 * (len(e) + 1)))),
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
    state, y, spent, m = learner.init(np.zeros(3)), np.zeros(3), 1 + 4 * G**2, np.zeros(3)
    for center in CENTERS:
        g = slope(center, learner.decide(state))
        y, spent = project(y - 2 * radius / spent**0.5 * g, radius), spent + norm(g - m) ** 2
        state = curved_step(learner, state, center)
        m = slope(center, x := learner.decide(state))
        np.testing.assert_allclose(x, project(y - 2 * radius / spent**0.5 * m, radius), atol=1e-8)
    assert state.status == 0


def test_variation_md_solves_its_fixed_point():
    learner = sea.VariationMD(G, wealth=300.0)
    state, theta, v, m = learner.init(np.zeros(3)), np.zeros(3), 16 * G**2, np.zeros(3)
    for center in CENTERS:
        g = slope(center, learner.decide(state))
        theta, v = theta - g, v + norm(g - m) ** 2
        state = curved_step(learner, state, center)
        m = slope(center, x := learner.decide(state))
        np.testing.assert_allclose(x, 300 * mirror(theta - m, v, 2 * G), atol=1e-8)
    assert state.status == 0 and norm(x - 2) < 0.5


def test_doubling_is_a_new_caoons_for_each_epoch():
    gradients = streams()[5][:15]
    epochs = [
        played(sea.CAOONS(G, horizon=8 if n == 8 else 4), gradients[n - 1 :][: max(n, 4)])[:n]
        for n in (1, 2, 4, 8)
    ]
    ours = played(sea.AnytimeCAOONS(G, "doubling", max_rounds=64), gradients)
    np.testing.assert_allclose(ours, np.concatenate(epochs), atol=1e-12)


def test_waking_starts_each_base_learner_late_and_keeps_regret_flat():
    learner, gradients = sea.AnytimeCAOONS(G, max_rounds=2**15), streams()[5]
    bases = run_linear(learner, np.zeros(3), gradients[:40])[1].memory.bases
    errors = np.sum(np.diff(gradients[:40], axis=0) ** 2, axis=1)
    heard = [norm(gradients[first]) ** 2 + errors[first:].sum() for first in (0, 0, 4, 8, 16, 32)]
    np.testing.assert_allclose(bases.errors.value, heard + [0] * 9)
    result = sea.simulate(learner, sea.envs.Target(dim=2, noise=0.0), 2**15, checkpoints=2)
    assert result.regret[0, 1] - result.regret[0, 0] < 0.01 * result.regret[0, 0]


def test_the_accelerated_gap_falls_as_one_over_t_squared():
    # With curvatures on every scale, no rate is linear and plain descent manages only 1 / T.
    curvature, best = np.geomspace(1e-8, 1, 60), np.full(60, 60**-0.5)
    env = sea.envs.Custom(
        lambda x, _: jnp.sum(curvature * (x - best) ** 2) / 2, lambda key, t: 0, dim=60
    )
    inner, rounds = sea.OptimisticOMD(sea.Ball(2.0), 1.0, 1.0), [64, 128, 256, 512, 1024, 2048]
    learners = {"plain": inner, "accelerated": sea.Accelerated(inner)}
    results = sea.compare(
        learners, env, 2048, comparator=best, checkpoints=rounds, record="decisions"
    )
    gaps = {
        name: (result.decisions[0] - best) ** 2 @ curvature / 2 for name, result in results.items()
    }
    slopes = {name: np.polyfit(np.log(rounds), np.log(gap), 1)[0] for name, gap in gaps.items()}
    assert slopes == pytest.approx({"plain": -1, "accelerated": -2}, abs=0.1)
    assert np.all(gaps["accelerated"] <= 4**2 / np.square(rounds))
