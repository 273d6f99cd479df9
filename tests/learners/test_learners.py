"""The paper's learners against its theorem, its counter-example and plain NumPy."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_linear, unit_rows
from scipy import optimize

import sea_jax as sea


@pytest.mark.parametrize("seed", range(12))
def test_theorem_3_1_holds_on_random_streams(seed, x64):
    rng = np.random.default_rng(seed)
    lipschitz = 10 ** rng.uniform(-2, 1)
    radius = 10 ** rng.uniform(-1, 1)
    gradients = lipschitz * unit_rows(rng, 400, 4, bias=rng.uniform(0, 2))
    if seed % 2:
        hints = np.vstack([np.zeros(4), gradients[:-1]])
    else:
        hints = lipschitz * unit_rows(rng, 400, 4)
    learner = sea.OONS(sea.Ball(radius), lipschitz)
    decisions, _ = run_linear(learner, np.zeros(4), gradients, hints)

    # In the symbols of `OONS`, with a row for each round.
    x = np.asarray(decisions)
    z = 2 * lipschitz
    e = gradients - hints
    squared_errors = np.sum(e**2, axis=1)
    V = np.r_[0, np.cumsum(squared_errors)[:-1]]
    eta = 1 / (2 * radius * np.maximum(64 * z, np.sqrt(V)))
    alignment = np.sum(x * e, axis=1)
    v = e * (1 + 32 * eta * alignment)[:, None]
    M = (v.T * eta) @ v
    _, log_det = np.linalg.slogdet(np.eye(4) + M / (4 * z**2))
    movement = np.sum(np.diff(x, axis=0) ** 2)
    gains = 11.5 * eta @ alignment**2 + z**2 * movement
    terms_without_u = 67 / 64 * log_det / eta[-1] - gains

    total = gradients.sum(axis=0)
    best = -total / np.linalg.norm(total)
    for u in radius * np.vstack([best, np.zeros(4), unit_rows(rng, 20, 4)]):
        norm_term = 2 * z**2 * (1 + eta[0]) * u @ u
        error_term = 20.5 * eta @ (e @ u) ** 2
        assert np.sum(gradients * (x - u)) <= terms_without_u + norm_term + error_term


@pytest.mark.parametrize(
    ("meta_loss", "regrets"), [("linearized", [3385, 13564]), ("value", [523, 523])]
)
def test_the_printed_meta_loss_has_linear_regret_and_the_repair_does_not(meta_loss, regrets):
    learner = sea.CAOONS(lipschitz=1.0, horizon=32768, meta_loss=meta_loss)
    result = sea.simulate(learner, sea.envs.Target(dim=2, noise=0.0), 32768, checkpoints=[8192])
    np.testing.assert_allclose(result.regret[0], regrets, rtol=2e-3)


def test_the_meta_hint_is_clipped_to_its_range():
    learner = sea.CAOONS(lipschitz=0.01, horizon=8)
    state = learner.init(np.zeros(1))
    state = learner.update(state, sea.linear([-0.01]))
    point = np.asarray(state.memory.bases.point[:, 0])
    # A kink just short of the first base learner's point, then a hint that throws that learner to
    # the other side.
    kink = 0.9 * point[0]
    state = learner.update(state, lambda x: 0.01 * jnp.abs(x[0] - kink), hint=[0.01])

    losses = 0.01 * (np.abs(point - kink) - kink)
    linearized = 0.01 * np.sign(point - kink) * point
    bases = state.memory.bases
    unclipped = np.sum(bases.hint * bases.point, axis=1) + (losses - linearized)
    ranges = 0.01 * np.array([2, 4, 8])
    assert np.any(np.abs(unclipped) > ranges)
    expected = np.clip(unclipped, -ranges, ranges)
    np.testing.assert_allclose(state.memory.meta.hint, expected, rtol=1e-5)


def test_keep_decision_does_not_return_to_the_start():
    gradients = np.full((40, 1), -1.0, "float32")
    returning, _ = run_linear(sea.CLAOONS(), np.zeros(1), gradients)
    staying, state = run_linear(sea.CLAOONS(keep_decision=True), np.zeros(1), gradients)
    assert sea.CLAOONS().internals(state)["restarts"] == 3
    assert np.diff(returning[:, 0]).min() < -1
    assert np.diff(staying[:, 0]).min() >= 0


def reweigh(weights, cost, rates):
    """The weights `weights exp(-rates (cost + mu))`, with the mu that makes them sum to 1."""
    # The cost of an expert with no weight does not matter, and must not widen the search for mu.
    has_weight = weights > 0
    cost = np.where(has_weight, cost, cost[has_weight][0])

    def weights_at(mu):
        return weights * np.exp(-rates * (cost + mu))

    lowest = -cost.max() - 1e-9
    highest = 1e-9 - cost.min()
    mu = optimize.brentq(lambda mu: weights_at(mu).sum() - 1, lowest, highest, xtol=1e-15)
    return weights_at(mu)


def test_msmwc_matches_numpy(x64):
    rng = np.random.default_rng(0)
    ranges = np.array([1.0, 10, 1000, 0.1])
    losses = rng.uniform(-1, 1, (50, 4)) * ranges
    rates = 1 / (64 * ranges)
    anchor = np.array([0.1, 0.2, 0.7, 0.0])
    hint = np.zeros(4)
    played, state = run_linear(sea.MsMwC(rates), anchor, losses)
    for loss, weights in zip(losses, played, strict=True):
        np.testing.assert_allclose(weights, reweigh(anchor, hint, rates), atol=1e-12)
        anchor = reweigh(anchor, loss + 32 * rates * (loss - hint) ** 2, rates)
        hint = loss
    assert state.status == 0


@pytest.mark.parametrize("scale", [1.0, 0.7, 3.9])
def test_master_matches_numpy(scale, x64):
    ranges = scale * np.array([1.0, 3, 500])  # the gap leaves a hole in S
    losses = np.random.default_rng(1).uniform(-1, 1, (32, 3)) * ranges
    played, _ = run_linear(sea.MsMwCMaster(32, [1, 3, 500], scale), np.ones(3) / 3, losses)

    # Each middle learner k in S has a rate beta_k, and starts uniform over the experts it covers.
    rates = []
    anchors = []
    for k in range(-9, 30):
        capacity = 2.0 ** (k - 2)
        is_covered = ranges <= capacity
        if np.any(is_covered & (capacity <= ranges * 32**0.5)):
            rates.append(1 / (32 * 2.0**k))
            anchors.append(is_covered / is_covered.sum())
    rates = np.array(rates)
    top_anchor = rates**2 / np.sum(rates**2)
    hint = np.zeros(3)

    for loss, weights in zip(losses, played, strict=True):
        middle = np.zeros((len(rates), 3))
        for k, rate in enumerate(rates):
            middle[k] = reweigh(anchors[k], hint, 2 * rate)
        top = reweigh(top_anchor, middle @ hint, rates)
        np.testing.assert_allclose(weights, top @ middle, atol=1e-12)

        error = loss - hint
        top_cost = middle @ loss + 32 * rates * (middle @ error) ** 2
        top_anchor = reweigh(top_anchor, top_cost, rates)
        for k, rate in enumerate(rates):
            anchors[k] = reweigh(anchors[k], loss + 64 * rate * error**2, 2 * rate)
        hint = loss


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sea.OONS(sea.Ball(1.0), lipschitz=0), "lipschitz"),
        (lambda: sea.OONS(sea.WholeSpace(), lipschitz=1), "finite diameter"),
        (lambda: sea.OONS(2.0, lipschitz=1), "domain"),
        (lambda: sea.OONS(sea.Ball(1.0), 1.0).init([3.0, 0.0]), "x0"),
        (lambda: sea.CAOONS(1.0, horizon=0), "horizon"),
        (lambda: sea.CAOONS(1.0, 10, meta_loss="linearised"), "Did you mean 'linearized'"),
        (lambda: sea.CLAOONS(initial_scale=np.nan), "initial_scale"),
        (lambda: sea.CLAOONS(domain=sea.Box(0, [1, 1])).init(np.zeros(3)), "upper has shape"),
        (lambda: sea.CLAOONS().init(jnp.zeros(3, jnp.bfloat16)), "float32 or float64"),
        (lambda: sea.Ball(-1), "radius"),
        (lambda: sea.Box(1, 0), "lower"),
        (lambda: sea.MsMwC([0.1, 0.1]).init(np.ones(3) / 3), "rates"),
    ],
)
def test_mistakes_name_their_cause(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()


def test_a_traced_start_outside_the_domain_sets_a_status():
    state = jax.jit(sea.OONS(sea.Ball(1.0), 1.0).init)(jnp.array([3.0, 0.0]))
    assert state.status == int(sea.Status.BAD_START)


def test_learners_are_frozen_and_subclasses_may_be_decorated():
    @dataclasses.dataclass(frozen=True)
    class Mine(sea.Learner):
        rate: float = 0.5

    assert jax.tree.leaves(Mine()) == [0.5]
    with pytest.raises(dataclasses.FrozenInstanceError):
        sea.CLAOONS().initial_scale = 2
