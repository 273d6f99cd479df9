"""Auto: its units, its trackers, its guarantee, its trust region and its stored state."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import streams
import tuning
from helpers import unit_rows
from river.preprocessing import StandardScaler

import sea_jax as sea
from sea_jax.learners.auto import stored_layout
from sea_jax.learners.auto.inverses import zero_inverse

PHISHING = streams.tables()["Phishing"]
FEATURES, LABELS, _ = PHISHING


class Affine(sea.envs.Environment):
    """Another environment, with its losses scaled and shifted."""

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
        rescaled = run(streams.rescaled(PHISHING, seed).features)
        assert rescaled.loss[0, -1] == pytest.approx(plain.loss[0, -1], rel=0.1)


@pytest.mark.filterwarnings("ignore::sea_jax.SimulationWarning")  # some of the swept rates diverge
def test_it_beats_tuned_optimisers_on_raw_breast_cancer():
    table = streams.tables()["breast cancer"]
    loss = tuning.mean_loss(sea.Auto(), table)
    assert loss < 0.5 * tuning.best_loss(table)
    assert loss < tuning.tuned_loss(table)


def test_the_rival_standardises_as_river_does():
    scaler = StandardScaler()
    expected = []
    for features in FEATURES[:50]:
        row = dict(enumerate(features))
        scaler.learn_one(row)
        expected.append(list(scaler.transform_one(row).values()))
    np.testing.assert_allclose(tuning.standardised(FEATURES[:50]), expected, atol=1e-9)


def kalman_filters_loss(design, targets, moves, noise):
    """The summed squared loss of the filter that is told the start and the size of each noise."""
    dim = len(moves)
    mean = np.zeros(dim)
    covariance = np.zeros((dim, dim))
    total = 0
    for row, target in zip(design, targets, strict=True):
        covariance += np.diag(moves**2)
        error = target - row @ mean
        gain = covariance @ row / (row @ covariance @ row + noise**2)
        mean = mean + gain * error
        covariance = covariance - np.outer(gain, row @ covariance)
        total += error**2 / 2
    return total


@pytest.mark.parametrize(("level", "weights"), [(0.3, 0.0), (0.0, 0.03)])
def test_it_follows_a_random_walk_nearly_as_the_true_kalman_filter_does(level, weights):
    rng = np.random.default_rng(0)
    moves = np.array([weights] * 4 + [level])
    design = np.c_[rng.normal(size=(1000, 4)), np.ones(1000)]
    walk = np.cumsum(moves * rng.normal(size=(1000, 5)), axis=0)
    targets = np.sum(design * walk, axis=1) + 0.1 * rng.normal(size=1000)

    env = sea.envs.Dataset(design[:, :4] * [1e-2, 1, 10, 1e3], targets, "squared")
    loss = sea.simulate(sea.Auto(), env).loss[0, -1]
    assert loss < 1.6 * kalman_filters_loss(design, targets, moves, noise=0.1)


@jax.jit
def against_the_guard(centers, sizes):
    """Each round's loss for Auto, for its guard run alone and for its blend; and the overhead."""

    def loss(t):
        return lambda x: sizes[t] * jnp.sum(jnp.abs(x - centers[t]))

    def play(learner, unit):
        def step(state, t):
            at_blend = loss(t)(getattr(state.memory, "blend", 0))
            new_state = learner.update(state, lambda x: loss(t)(x) / unit)
            at_decision = loss(t)(learner.decide(state))
            return new_state, (at_decision, at_blend)

        return jax.lax.scan(step, learner.init(jnp.zeros(2)), jnp.arange(len(sizes)))

    state, (ours, blend) = play(sea.Auto(), 1.0)
    _, (guard, _) = play(sea.Leashed(wealth=state.memory.length), state.memory.unit)
    return ours, guard, blend, sea.Auto().internals(state)["overhead"]


@pytest.mark.parametrize("seed", range(6))
def test_its_regret_is_at_most_that_of_leashed_plus_the_overhead(seed, x64):
    rng = np.random.default_rng(seed)
    # Heavy tails and, for odd seeds, a centre that keeps changing sides mislead the bolder members.
    centers = rng.standard_cauchy((400, 2))
    if seed % 2 == 1:
        sides = np.sign(np.sin(np.arange(400) / (1 + seed)))
        centers += 5 * sides[:, None]
    sizes = np.exp(rng.normal(0, seed / 2, 400))
    ours, guard, blend, overhead = against_the_guard(centers, sizes)

    differences = np.abs(guard - blend)
    root_term = np.sqrt(np.log(2) * np.cumsum(differences**2))
    bounds = root_term + 3 * np.maximum.accumulate(differences)
    assert np.all(np.cumsum(ours - guard) <= bounds + 1e-9)
    assert np.sum(ours - guard) <= overhead <= bounds[-1]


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
    decisions = result.decisions[0]
    np.testing.assert_allclose(jax.vmap(domain.project)(decisions), decisions, atol=1e-6)
    assert result.expected_regret[0, -1] < 10


def test_the_root_tracks_the_inverse_with_no_factorisation(x64):
    @jax.jit
    def step(inverse, prior, gradient):
        inverse, _ = inverse.revise(prior, 0 * gradient)
        inverse, _, _ = inverse.absorb(0.7, gradient)
        return inverse

    rng = np.random.default_rng(0)
    inverse = zero_inverse("full", jnp.zeros(4), 1)
    matrix = np.zeros((4, 4))
    for gradient in unit_rows(rng, 30, 4):
        prior = np.exp(rng.normal(0, 2, 4))
        inverse = step(inverse, prior, gradient)
        matrix += 0.7 * np.outer(gradient, gradient)
        assert np.all(np.abs(np.log(inverse.prior / prior)) <= np.log(2.3))
    expected = np.linalg.inv(matrix + np.diag(inverse.prior))
    np.testing.assert_allclose(inverse.root @ inverse.root.T, expected, atol=1e-10)

    state = jax.eval_shape(sea.Auto().init, jnp.zeros(40))
    update = jax.jit(lambda state: sea.Auto().update(state, jnp.linalg.norm))
    assert "custom_call" not in update.lower(state).as_text()


def test_gradients_alone_are_enough_and_scale_free(x64):
    @jax.jit
    def train(scale):
        optimiser = sea.to_optax(sea.Auto())
        target = jnp.array([30.0, -0.2])

        def step(carry, _):
            params, state = carry
            updates, state = optimiser.update(scale * (params - target), state, params)
            return (params + updates, state), params - target

        first = (jnp.zeros(2), optimiser.init(jnp.zeros(2)))
        return jax.lax.scan(step, first, length=600)[1]

    errors = train(1.0)
    assert np.abs(errors[-1]).max() < 0.01
    np.testing.assert_allclose(train(1e4)[:20], errors[:20], atol=1e-8)


@pytest.mark.parametrize("domain", [sea.WholeSpace(), sea.Ball(1e3)])
def test_through_optax_it_stays_at_a_least_squares_solution(domain):
    rng = np.random.default_rng(0)
    optimiser = sea.to_optax(sea.Auto(domain))
    features = rng.normal(size=(32, 200, 10)) * np.geomspace(1, 5, 10)
    weights = rng.normal(size=(32, 10)) * np.geomspace(0.1, 30, 32)[:, None]

    def train(features, weights):
        def loss(p):
            return jnp.mean((features @ p - features @ weights) ** 2)

        def step(carry, _):
            params, state = carry
            updates, state = optimiser.update(jax.grad(loss)(params), state, params)
            return (params + updates, state), loss(params) / loss(0 * weights)

        first = (0 * weights, optimiser.init(0 * weights))
        return jax.lax.scan(step, first, length=3000)[1]

    curves = np.asarray(jax.jit(jax.vmap(train))(features, weights))
    converged = np.logical_or.accumulate(curves < 1e-6, axis=1)
    assert converged[:, -1].all()
    assert curves[converged].max() < 1e-2


def test_a_loss_may_follow_gradients_alone_and_each_state_unpacks_whole():
    learner = sea.Auto()
    target = jnp.array([3.0, -1.0])

    @jax.jit
    def by_gradient(state):
        return learner.update(state, sea.linear(learner.decide(state) + target))

    @jax.jit
    def by_loss(state):
        return learner.update(state, lambda x: jnp.sum((x - target) ** 2))

    def after(rounds, step, state):
        for _ in range(rounds):
            state = step(state)
        return state, stored_layout.unpack(state.memory)

    state, working = after(20, by_gradient, learner.init(jnp.zeros(2)))
    assert working.trust_region.largest.all()
    assert not working.scales.largest.any()
    packed = stored_layout.pack_without_search(working, before=state.memory)
    chex.assert_trees_all_equal(packed, state.memory)

    state, working = after(24, by_loss, state)
    assert working.scales.largest.all()
    assert not working.trackers_have_begun
    chex.assert_trees_all_equal(stored_layout.pack_after_search(working), state.memory)

    state, working = after(76, by_loss, state)
    assert working.trackers_have_begun
    chex.assert_trees_all_equal(stored_layout.pack_after_search(working), state.memory)
    assert learner.status(state) == 0
    np.testing.assert_allclose(learner.decide(state), target, atol=0.05)


def test_the_unit_of_a_clock_does_not_matter():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 3))
    targets = features @ [1, -2, 0.5] + 3 + 0.1 * rng.normal(size=1000)
    for unit in (1, 1e3, 1e6):
        clock = unit * (1.7e9 + 60 * np.arange(1000))
        env = sea.envs.Dataset(np.c_[features, clock], targets, "squared")
        # The noise alone costs 5, and standing still 7,000.
        assert sea.simulate(sea.Auto(), env).loss[0, -1] < 50


def test_a_member_whose_loss_overflows_does_not_spoil_the_run():
    learner = sea.Auto()

    @jax.jit
    def update(state, wall):
        def loss(x):
            return jnp.where(x[0] > wall, jnp.inf, (x[0] - 5) ** 2)

        return learner.update(state, loss)

    state = update(learner.init(jnp.zeros(1)), np.inf)
    boldest = state.memory.ladders.points.max()
    assert boldest > 1.01 * learner.decide(state)[0]
    state = update(state, 0.999 * boldest)
    for _ in range(30):
        state = update(state, np.inf)
    assert learner.status(state) == 0
    assert learner.decide(state)[0] == pytest.approx(5, abs=0.01)


def test_a_feature_that_starts_small_by_chance_gets_no_huge_weight():
    features = np.random.default_rng(0).normal(size=(1250, 9))
    features[0, 0] = 1e-5
    env = Affine(sea.envs.Dataset(features, LABELS))
    result = sea.simulate(
        sea.Auto(), env, 5, comparator=np.zeros(10), record="decisions", dtype="float64"
    )
    assert result.loss[0, -1] < 10
