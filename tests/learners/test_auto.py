import jax
import jax.numpy as jnp
import numpy as np
import pytest
import streams
from helpers import unit_rows
from river.preprocessing import StandardScaler

import sea_jax as sea
from sea_jax.learners.auto.inverses import zero_inverse

FEATURES, LABELS, _ = streams.tables()["Phishing"]


class Affine(sea.envs.Environment):
    inner: sea.envs.Environment
    scale: float = 1.0
    shift: float = 0.0

    @property
    def dim(self):
        return self.inner.dim

    def sample(self, state, key, t):
        return lambda x: self.scale * self.inner.sample(state, key, t)(x) + self.shift


def test_the_units_of_the_loss_and_the_features_hardly_matter():
    def run(features=FEATURES, **change):
        env = Affine(sea.envs.Dataset(features, LABELS), **change)
        return sea.simulate(
            sea.Auto(), env, 1250, comparator=np.zeros(10), record="decisions", dtype="float64"
        )

    plain = run()
    for change in ({"scale": 1e-4}, {"scale": 1e4}, {"shift": -1e3}):
        np.testing.assert_allclose(run(**change).decisions, plain.decisions, atol=1e-7)
    for seed in range(3):
        assert run(streams.rescaled(FEATURES, seed)).loss[0, -1] == pytest.approx(
            plain.loss[0, -1], rel=0.1
        )


@pytest.mark.filterwarnings("ignore::sea_jax.SimulationWarning")  # some of the swept rates diverge
def test_it_beats_tuned_optimisers_on_raw_breast_cancer():
    table = streams.tables()["breast cancer"]
    assert streams.mean_loss(sea.Auto(), table) < min(
        0.5 * streams.best_loss(table), streams.tuned_loss(table)
    )


def test_the_rival_standardises_as_river_does():
    scaler, rows = StandardScaler(), [dict(enumerate(row)) for row in FEATURES[:50]]
    expected = [scaler.learn_one(row) or list(scaler.transform_one(row).values()) for row in rows]
    np.testing.assert_allclose(streams.standardised(FEATURES[:50]), expected, atol=1e-9)


@pytest.mark.parametrize(("level", "weights"), [(0.3, 0.0), (0.0, 0.03)])
def test_it_follows_a_random_walk_nearly_as_the_true_kalman_filter_does(level, weights):
    rng, moves = np.random.default_rng(0), np.array([weights] * 4 + [level])
    design = np.c_[rng.normal(size=(1000, 4)), np.ones(1000)]
    targets = np.sum(design * np.cumsum(moves * rng.normal(size=(1000, 5)), axis=0), axis=1)
    targets += 0.1 * rng.normal(size=1000)
    mean, covariance, best = np.zeros(5), np.zeros((5, 5)), 0
    for row, target in zip(design, targets, strict=True):
        covariance += np.diag(moves**2)
        error, gain = target - row @ mean, covariance @ row / (row @ covariance @ row + 0.1**2)
        mean, covariance = mean + gain * error, covariance - np.outer(gain, row @ covariance)
        best += error**2 / 2
    env = sea.envs.Dataset(design[:, :4] * [1e-2, 1, 10, 1e3], targets, "squared")
    assert (
        sea.simulate(sea.Auto(), env).loss[0, -1] < 1.6 * best
    )  # that filter is told the start and the noise


@jax.jit
def against_the_guard(centers, sizes):
    def loss(t):
        return lambda x: sizes[t] * jnp.sum(jnp.abs(x - centers[t]))

    def play(learner, unit):
        def step(state, t):
            blend = loss(t)(getattr(state.memory, "blend", 0))
            return learner.update(state, lambda x: loss(t)(x) / unit), (
                loss(t)(learner.decide(state)),
                blend,
            )

        return jax.lax.scan(step, learner.init(jnp.zeros(2)), jnp.arange(len(sizes)))

    state, (ours, blend) = play(sea.Auto(), 1.0)
    guard = play(sea.Leashed(wealth=state.memory.length), state.memory.unit)[1][0]
    return ours, guard, blend, sea.Auto().internals(state)["overhead"]


@pytest.mark.parametrize("seed", range(6))
def test_its_regret_is_at_most_that_of_leashed_plus_the_overhead(seed, x64):
    rng = np.random.default_rng(seed)
    # Heavy tails and a centre that keeps changing sides, which mislead the bolder members.
    centers = (
        rng.standard_cauchy((400, 2))
        + 5 * (seed % 2) * np.sign(np.sin(np.arange(400) / (1 + seed)))[:, None]
    )
    ours, guard, blend, overhead = against_the_guard(centers, np.exp(rng.normal(0, seed / 2, 400)))
    s = np.abs(guard - blend)
    assert np.all(
        np.cumsum(ours - guard)
        <= np.sqrt(np.log(2) * np.cumsum(s**2)) + 3 * np.maximum.accumulate(s) + 1e-9
    )
    assert np.sum(ours - guard) <= overhead <= np.sqrt(np.log(2) * np.sum(s**2)) + 3 * s.max()


def test_regret_is_flat_without_noise_and_below_that_of_kt_with_it():
    learners = {"auto": sea.Auto(), "kt": lambda env: sea.KT(env.lipschitz)}
    swept = sea.sweep(
        learners,
        sea.envs.Target(),
        {"env.noise": [0, 0.5]},
        4000,
        4,
        comparator="expected",
        checkpoints=4,
    )
    assert np.ptp(swept.cells["auto", 0].mean()) < 0.01
    assert np.all(swept.final("auto").mean(axis=0) < swept.final("kt").mean(axis=0))


@pytest.mark.parametrize(
    ("domain", "curvature"),
    [(sea.Simplex(), "full"), (sea.Box(0.0, 1.0), "diagonal"), (sea.Ball(1.0), sea.Sketch(2))],
)
def test_any_domain_and_curvature(domain, curvature):
    env = sea.envs.IIDQuadratic(dim=3, distance=2.0, domain=domain)
    result = sea.simulate(
        sea.Auto(domain, curvature), env, 500, comparator="expected", record="decisions"
    )
    np.testing.assert_allclose(
        jax.vmap(domain.project)(result.decisions[0]), result.decisions[0], atol=1e-6
    )
    assert result.expected_regret[0, -1] < 10


def test_the_root_tracks_the_inverse_with_no_factorisation(x64):
    rng, metric, matrix = (
        np.random.default_rng(0),
        zero_inverse("full", jnp.zeros(4), 1),
        np.zeros((4, 4)),
    )
    step = jax.jit(lambda metric, prior, g: metric.revise(prior, 0 * g)[0].absorb(0.7, g)[0])
    for gradient in unit_rows(rng, 30, 4):
        metric = step(metric, prior := np.exp(rng.normal(0, 2, 4)), gradient)
        matrix += 0.7 * np.outer(gradient, gradient)
        assert np.all(np.abs(np.log(metric.prior / prior)) <= np.log(2.3))
    np.testing.assert_allclose(
        metric.root @ metric.root.T, np.linalg.inv(matrix + np.diag(metric.prior)), atol=1e-10
    )
    state = jax.eval_shape(sea.Auto().init, jnp.zeros(40))
    assert (
        "custom_call"
        not in jax.jit(lambda s: sea.Auto().update(s, jnp.linalg.norm)).lower(state).as_text()
    )


def test_gradients_alone_are_enough_and_scale_free(x64):
    @jax.jit
    def train(scale):
        optimiser, target = sea.to_optax(sea.Auto()), jnp.array([30.0, -0.2])

        def step(carry, _):
            updates, state = optimiser.update(scale * (carry[0] - target), carry[1], carry[0])
            return (carry[0] + updates, state), carry[0] - target

        return jax.lax.scan(step, (jnp.zeros(2), optimiser.init(jnp.zeros(2))), length=600)[1]

    errors = train(1.0)
    assert np.abs(errors[-1]).max() < 0.01
    np.testing.assert_allclose(train(1e4)[:20], errors[:20], atol=1e-8)


@pytest.mark.parametrize("domain", [sea.WholeSpace(), sea.Ball(1e3)])
def test_through_optax_it_stays_at_a_least_squares_solution(domain):
    rng, optimiser = np.random.default_rng(0), sea.to_optax(sea.Auto(domain))
    features = rng.normal(size=(32, 200, 10)) * np.geomspace(1, 5, 10)
    weights = rng.normal(size=(32, 10)) * np.geomspace(0.1, 30, 32)[:, None]

    def train(features, weights):
        def loss(p):
            return jnp.mean((features @ p - features @ weights) ** 2)

        def step(carry, _):
            updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1], carry[0])
            return (carry[0] + updates, state), loss(carry[0]) / loss(0 * weights)

        return jax.lax.scan(step, (0 * weights, optimiser.init(0 * weights)), length=3000)[1]

    curves = np.asarray(jax.jit(jax.vmap(train))(features, weights))
    converged = np.logical_or.accumulate(curves < 1e-6, axis=1)
    assert converged[:, -1].all() and curves[converged].max() < 1e-2


def test_a_loss_may_follow_gradients_alone():
    learner, target = sea.Auto(), jnp.array([3.0, -1.0])
    by_gradient = jax.jit(
        lambda state: learner.update(state, sea.linear(learner.decide(state) + target))
    )
    by_loss = jax.jit(lambda state: learner.update(state, lambda x: jnp.sum((x - target) ** 2)))
    state = learner.init(jnp.zeros(2))
    for step in [by_gradient] * 20 + [by_loss] * 100:
        state = step(state)
    assert learner.status(state) == 0
    np.testing.assert_allclose(learner.decide(state), target, atol=0.05)


def test_the_unit_of_a_clock_does_not_matter():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 3))
    targets = features @ [1, -2, 0.5] + 3 + 0.1 * rng.normal(size=1000)
    for unit in (1, 1e3, 1e6):
        env = sea.envs.Dataset(
            np.c_[features, unit * (1.7e9 + 60 * np.arange(1000))], targets, "squared"
        )
        assert (
            sea.simulate(sea.Auto(), env).loss[0, -1] < 50
        )  # the noise alone costs 5, and standing still 7,000


def test_a_member_whose_loss_overflows_does_not_spoil_the_run():
    learner = sea.Auto()
    update = jax.jit(
        lambda state, wall: learner.update(
            state, lambda x: jnp.where(x[0] > wall, jnp.inf, (x[0] - 5) ** 2)
        )
    )
    state = update(learner.init(jnp.zeros(1)), np.inf)
    boldest = state.memory.ladders.points.max()
    assert boldest > 1.01 * learner.decide(state)[0]
    state = update(state, 0.999 * boldest)
    for _ in range(30):
        state = update(state, np.inf)
    assert learner.status(state) == 0 and learner.decide(state)[0] == pytest.approx(5, abs=0.01)


def test_a_feature_that_starts_small_by_chance_gets_no_huge_weight():
    features = np.random.default_rng(0).normal(size=(1250, 9))
    features[0, 0] = 1e-5
    env = Affine(sea.envs.Dataset(features, LABELS))
    result = sea.simulate(
        sea.Auto(), env, 5, comparator=np.zeros(10), record="decisions", dtype="float64"
    )
    assert result.loss[0, -1] < 10
