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
    lipschitz, radius = 10 ** rng.uniform(-2, 1), 10 ** rng.uniform(-1, 1)
    gradients = lipschitz * unit_rows(rng, 400, 4, bias=rng.uniform(0, 2))
    hints = (
        np.vstack([np.zeros(4), gradients[:-1]]) if seed % 2 else lipschitz * unit_rows(rng, 400, 4)
    )
    x = np.asarray(
        run_linear(sea.OONS(sea.Ball(radius), lipschitz), np.zeros(4), gradients, hints)[0]
    )

    z, e = 2 * lipschitz, gradients - hints
    eta = 1 / (
        2 * radius * np.maximum(64 * z, np.sqrt(np.r_[0, np.cumsum(np.sum(e**2, axis=1))[:-1]]))
    )
    along = np.sum(x * e, axis=1)
    v = e * (1 + 32 * eta * along)[:, None]
    log_det = np.linalg.slogdet(np.eye(4) + (v.T * eta) @ v / (4 * z**2))[1]
    fixed = (
        67 / 64 * log_det / eta[-1] - 11.5 * eta @ along**2 - z**2 * np.sum(np.diff(x, axis=0) ** 2)
    )
    best = -gradients.sum(axis=0) / np.linalg.norm(gradients.sum(axis=0))
    for u in radius * np.vstack([best, np.zeros(4), unit_rows(rng, 20, 4)]):
        assert (
            np.sum(gradients * (x - u))
            <= fixed + 2 * z**2 * (1 + eta[0]) * u @ u + 20.5 * eta @ (e @ u) ** 2
        )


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
    # A kink just short of the first base learner's point, then a hint that throws it to the other side.
    state = learner.update(state, lambda x: 0.01 * jnp.abs(x[0] - 0.9 * point[0]), hint=[0.01])
    bases = state.memory.bases
    gap = 0.01 * (
        np.abs(point - 0.9 * point[0]) - 0.9 * point[0] - np.sign(point - 0.9 * point[0]) * point
    )
    raw, ranges = np.sum(bases.hint * bases.point, axis=1) + gap, 0.01 * np.array([2, 4, 8])
    assert np.any(np.abs(raw) > ranges)
    np.testing.assert_allclose(state.memory.meta.hint, np.clip(raw, -ranges, ranges), rtol=1e-5)


def test_keep_decision_does_not_return_to_the_start():
    gradients = np.full((40, 1), -1.0, "float32")
    reset, _ = run_linear(sea.CLAOONS(), np.zeros(1), gradients)
    kept, state = run_linear(sea.CLAOONS(keep_decision=True), np.zeros(1), gradients)
    assert sea.CLAOONS().internals(state)["restarts"] == 3
    assert np.diff(reset[:, 0]).min() < -1 and np.diff(kept[:, 0]).min() >= 0


def reweigh(weights, cost, rates):
    cost = np.where(weights > 0, cost, cost[weights > 0][0])

    def at(mu):
        return weights * np.exp(-rates * (cost + mu))

    return at(
        optimize.brentq(
            lambda mu: at(mu).sum() - 1, -cost.max() - 1e-9, 1e-9 - cost.min(), xtol=1e-15
        )
    )


def test_msmwc_matches_numpy(x64):
    rng = np.random.default_rng(0)
    ranges = np.array([1.0, 10, 1000, 0.1])
    losses, rates = rng.uniform(-1, 1, (50, 4)) * ranges, 1 / (64 * ranges)
    anchor, hint = np.array([0.1, 0.2, 0.7, 0.0]), np.zeros(4)
    played, state = run_linear(sea.MsMwC(rates), anchor, losses)
    for loss, weights in zip(losses, played, strict=True):
        np.testing.assert_allclose(weights, reweigh(anchor, hint, rates), atol=1e-12)
        anchor, hint = reweigh(anchor, loss + 32 * rates * (loss - hint) ** 2, rates), loss
    assert state.status == 0


@pytest.mark.parametrize("scale", [1.0, 0.7, 3.9])
def test_master_matches_numpy(scale, x64):
    ranges = scale * np.array([1.0, 3, 500])  # the gap leaves a hole in S
    losses = np.random.default_rng(1).uniform(-1, 1, (32, 3)) * ranges
    played, _ = run_linear(sea.MsMwCMaster(32, [1, 3, 500], scale), np.ones(3) / 3, losses)
    powers = [
        2.0**k
        for k in range(-9, 30)
        if np.any((ranges <= 2 ** (k - 2)) & (2 ** (k - 2) <= ranges * 32**0.5))
    ]
    rates, hint = 1 / (32 * np.array(powers)), np.zeros(3)
    top, middle = (
        rates**2 / np.sum(rates**2),
        np.array([(ranges <= p / 4) / np.sum(ranges <= p / 4) for p in powers]),
    )
    for loss, weights in zip(losses, played, strict=True):
        w = np.array([reweigh(m, hint, 2 * b) for m, b in zip(middle, rates, strict=True)])
        np.testing.assert_allclose(weights, reweigh(top, w @ hint, rates) @ w, atol=1e-12)
        top = reweigh(top, w @ loss + 32 * rates * (w @ (loss - hint)) ** 2, rates)
        middle = [
            reweigh(m, loss + 64 * b * (loss - hint) ** 2, 2 * b)
            for m, b in zip(middle, rates, strict=True)
        ]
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
