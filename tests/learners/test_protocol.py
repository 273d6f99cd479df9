"""Keys, `plays`, `Wrapper` and the optional protocols, through users' own classes."""

import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, Descent
from own_learners import Counting, Forgetful, PerturbedLeader
from scipy import sparse

import sea_jax as sea
from sea_jax.results import archive

BALL = sea.Ball(1.0)
STILL = sea.envs.IIDLinear(dim=2, noise=0.0)  # so seeds differ only by the learner's draws
BANDIT = sea.Bandit(sea.AdaGradNorm(BALL), points=2, exploration=0.5)


def run(learner, seeds=(3, 4), env=STILL, **options):
    return sea.simulate(learner, env, 12, list(seeds), **{"comparator": "start"} | options)


# Keys


def test_a_learner_gets_the_documented_key_of_each_seed():
    learner = PerturbedLeader()
    result = run(learner, record="decisions")
    for place, seed in enumerate(result.seeds.tolist()):
        key = jax.random.fold_in(jax.random.key(seed), 2**32 - 1)
        state = learner.init(jnp.zeros(2), key=key)
        for decision in result.decisions[place]:
            np.testing.assert_allclose(decision, learner.decide(state), atol=1e-5)
            state = learner.update(state, STILL.expected((), 1))


@pytest.mark.parametrize(
    "wrap",
    [
        Counting,
        lambda learner: sea.Guarded(learner, sea.AdaGradNorm(BALL)),
        lambda learner: sea.Guarded(sea.AdaGradNorm(BALL), learner, allowance=1e-3),
        lambda learner: sea.SAOL(BALL, 16, 2.0, learner),
        lambda learner: sea.CBCE(BALL, 16, 2.0, learner),
        sea.Accelerated,
        lambda learner: sea.Bandit(learner, exploration=0.5),
    ],
    ids=["Wrapper", "Guarded", "guard", "SAOL", "CBCE", "Accelerated", "Bandit"],
)
def test_each_wrapper_gives_the_learner_inside_a_key_that_depends_on_its_own(wrap):
    def inner_noise(seed):
        learner = wrap(PerturbedLeader())
        state = sea.learners.init_learner(learner, jnp.zeros(2), key=jax.random.key(seed))
        parts = jax.tree.leaves(state, is_leaf=lambda part: hasattr(part, "noise"))
        return np.concatenate([part.noise.ravel() for part in parts if hasattr(part, "noise")])

    assert np.all(inner_noise(1) != inner_noise(2))
    np.testing.assert_array_equal(inner_noise(1), inner_noise(1))

    result = run(wrap(PerturbedLeader()))
    assert result.loss[0, -1] != result.loss[1, -1]
    assert not any("key" in note for note in result.notes)


def test_to_optax_passes_its_key():
    def first_step(**options):
        optimiser = sea.to_optax(PerturbedLeader(), **options)
        params = jnp.zeros(2)
        updates, _ = jax.jit(optimiser.update)(jnp.ones(2), optimiser.init(params), params)
        return updates

    learner = PerturbedLeader()
    state = learner.init(jnp.zeros(2), key=jax.random.key(5))
    state = learner.update(state, jnp.sum)
    np.testing.assert_allclose(first_step(key=jax.random.key(5)), learner.decide(state), atol=1e-6)
    assert np.all(first_step() != first_step(key=jax.random.key(5)))


def test_autoscale_gives_a_key():
    optimiser = sea.autoscale(learner=PerturbedLeader())
    params = jnp.ones(2)
    updates, state = jax.jit(optimiser.update)(params, optimiser.init(params), params)
    assert np.all(updates < 0)
    assert sea.optax_status(state) == sea.Status.OK


def test_an_estimator_gives_a_key_and_still_pickles():
    rows = np.random.default_rng(0).normal(size=(40, 4))
    fitted = sea.OnlineRegressor(PerturbedLeader()).fit(rows[:20], rows[:20, 0])
    restored = pickle.loads(pickle.dumps(fitted))
    for estimator in (fitted, restored):
        estimator.partial_fit(rows[20:], rows[20:, 0])
    np.testing.assert_array_equal(restored.coef_, fitted.coef_)


def test_a_checkpoint_holds_a_key(tmp_path):
    def run_on():
        options = {"comparator": "start", "checkpoint_dir": tmp_path, "checkpoint_seconds": 0}
        return sea.simulate(PerturbedLeader(), STILL, 40, [3], **options)

    whole = run_on()
    (finished,) = tmp_path.glob("block-*-round-0000000040.npz")
    finished.unlink()
    (unfinished,) = tmp_path.glob("block-*")
    assert any("key" in name for name in archive.read(unfinished)[1])
    np.testing.assert_array_equal(run_on().loss, whole.loss)


# Plays


class Hedged(Descent):
    def plays(self, state):
        return jnp.stack([state - 1, state + 1])


class Bowl(sea.envs.Environment):
    dim = 2

    def sample(self, state, key, t):
        return lambda x: jnp.sum((x - 1) ** 2)


def test_a_round_is_charged_the_mean_loss_of_the_plays():
    hedged = run(Hedged(), env=Bowl())
    plain = run(Descent(), env=Bowl())
    extra = hedged.loss - plain.loss
    np.testing.assert_allclose(extra[0], 2 * np.arange(1, 13), rtol=1e-5)


def test_plays_of_the_wrong_shape_are_refused():
    class Flat(Descent):
        def plays(self, state):
            return state

    with pytest.raises(ValueError, match=r"plays returned shape \(2,\)"):
        run(Flat())


def test_a_field_that_is_called_plays_is_left_alone():
    class Old(Descent):
        plays: float = 3.0

    with_field = run(Old(), env=Bowl())
    plain = run(Descent(), env=Bowl())
    np.testing.assert_array_equal(with_field.loss, plain.loss)


# Wrappers


@pytest.mark.parametrize("wrapper", [sea.learners.Wrapper, Counting])
def test_a_wrapped_bandit_has_the_bare_ones_draws_and_regret(wrapper):
    bare = run(BANDIT, env=Bowl())
    wrapped = run(wrapper(BANDIT), env=Bowl())
    np.testing.assert_allclose(wrapped.regret, bare.regret, rtol=1e-5)
    assert wrapped.notes == bare.notes
    assert wrapped.config["queries"] == 2


def test_a_wrapper_that_drops_the_key_or_the_plays_is_noted():
    notes = " ".join(run(Forgetful(BANDIT), env=Bowl()).notes)
    assert "all seeds share those draws" in notes
    assert "regret may be understated" in notes


def test_a_wrapper_forwards_attributes_flags_and_a_bound_with_a_note():
    learner = Counting(sea.OONS(BALL, 0.01))
    assert learner.domain is BALL
    with pytest.raises(AttributeError, match="domian"):
        _ = learner.domian

    state = learner.update(learner.init(jnp.zeros(2)), jnp.sum)
    assert learner.status(state) == sea.Status.LIPSCHITZ

    bare = sea.OONS(BALL, STILL.lipschitz)
    wrapped = run(Counting(bare), record="bound", comparator="hindsight")
    unwrapped = run(bare, record="bound", comparator="hindsight")
    np.testing.assert_allclose(wrapped.bound, unwrapped.bound, rtol=1e-4)
    assert "need not hold" in " ".join(wrapped.notes)


def test_only_a_wrapper_that_leaves_the_round_alone_reads_sparse_rows():
    assert sea.learners.Wrapper(sea.CoordinateWise()).reads_rows
    assert not Counting(sea.CoordinateWise()).reads_rows
    assert not sea.learners.Wrapper(Descent()).reads_rows


# The optional protocols. docs/protocols.md runs a row learner, a pathwise bound and a report.


def test_a_users_environment_can_offer_sparse_rows_and_a_data_sets_reports():
    features = sparse.random_array((30, 300), density=0.02, format="csr", rng=0)
    dataset = sea.envs.Dataset(features, np.arange(30) % 2)

    class Forwarding(sea.envs.Environment):
        inner: sea.envs.Environment
        dim = dataset.dim

        def init(self, key, x0):
            return self.inner.init(key, x0)

        def sample(self, state, key, t):
            return self.inner.sample(state, key, t)

        def row_source(self):
            return self.inner.row_source()

        def data_report(self):
            return self.inner.data_report()

        def result_notes(self):
            return ["Mine."]

    class RowsOnly(sea.learners.Wrapper):
        reads_rows = True

        def update(self, state, loss, hint=None):
            return state  # so a run that ignored the rows would learn nothing

    learner = RowsOnly(sea.CoordinateWise())
    theirs = sea.simulate(learner, Forwarding(dataset), 30, comparator="start")
    ours = sea.simulate(sea.CoordinateWise(), dataset, 30, comparator="start")
    for curve in ("loss", "error_rate", "constant_error_rate"):
        np.testing.assert_allclose(theirs.curves[curve], ours.curves[curve], rtol=1e-5)
    np.testing.assert_array_equal(theirs.model().predict(features), ours.model().predict(features))
    assert "Mine." in theirs.notes


@pytest.mark.parametrize(
    "protocol",
    [
        sea.Learner,
        sea.learners.Algorithm,
        sea.learners.Wrapper,
        sea.envs.Environment,
        sea.losses.Averageable,
        sea.losses.ScoreLoss,
        sea.Domain,
    ],
)
def test_a_protocol_has_no_private_hook_and_the_guides_name_each_member(protocol):
    docs = ROOT / "docs"
    guides = (docs / "extending.md").read_text() + (docs / "protocols.md").read_text()
    members = [name for name in vars(protocol) if not re.match(r"__|_abc_", name)]
    assert [name for name in members if name.startswith("_")] == []
    assert [name for name in members if not re.search(rf"\b{name}\b", guides)] == []
