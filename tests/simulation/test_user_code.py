"""Runs follow changes to what users' code reads, take plain objects, and heed JAX's settings."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, compilations

import sea_jax as sea
from sea_jax.engine import xla_options
from sea_jax.engine.compiler import seeds_last
from sea_jax.results import archive

GLOBALS = {"rate": 0.01, "center": np.ones(1), "reach": 9.0}


class Bowl(sea.envs.Environment):
    dim = 1

    def sample(self, state, key, t):
        return lambda x: jnp.sum((x - GLOBALS["center"]) ** 2)


class Global(Descent):
    def update(self, state, loss, hint=None):
        return state - GLOBALS["rate"] * jax.grad(loss)(state)


def total_loss(rate, center=1.0):
    """The loss of 10 rounds of gradient descent on `Bowl`, from 0."""
    contraction = 1 - 2 * rate
    losses = [center**2 * contraction ** (2 * t) for t in range(10)]
    return pytest.approx(sum(losses), rel=1e-5)


def test_a_changed_global_is_seen_and_an_unchanged_one_compiles_nothing(monkeypatch):
    def run(rate, center):
        monkeypatch.setitem(GLOBALS, "rate", rate)
        GLOBALS["center"][0] = center  # in place
        result = sea.simulate(Global(), Bowl(), 10)
        assert result.loss[0, -1] == total_loss(rate, center)
        assert result.comparator[0, 0] == pytest.approx(center)

    run(0.3, 2.0)
    run(0.01, 1.0)
    run(0.3, 1.0)
    before = len(compilations)
    run(0.01, 1.0)
    run(0.3, 1.0)
    assert len(compilations) == before


def test_so_is_a_samplers_and_a_projections(monkeypatch):
    domain = sea.Projection(lambda x: jnp.clip(x, -GLOBALS["reach"], GLOBALS["reach"]))
    env = sea.envs.Custom(
        lambda x, z: jnp.sum((x - z) ** 2),
        lambda key, t: 5 + GLOBALS["rate"] * jax.random.rademacher(key, ()),
        1,
        domain,
    )
    for rate, reach in ((0.1, 1.0), (0.2, 2.0)):
        monkeypatch.setitem(GLOBALS, "rate", rate)
        monkeypatch.setitem(GLOBALS, "reach", reach)
        result = sea.simulate(sea.KT(20.0, 100.0, domain), env, 20)
        assert result.comparator[0, 0] == result.decision[0, 0] == pytest.approx(reach)
        assert result.variance[0, -1] == pytest.approx(20 * (2 * rate) ** 2, rel=0.05)


class Position(NamedTuple):
    point: jax.Array


class Stepper(sea.learners.Algorithm):
    def initial_state(self, start, hint):
        return Position(jnp.zeros_like(start))

    def next_state(self, start, state, gradient, hint):
        return Position(state.point - GLOBALS["rate"] * gradient), 0


def test_so_is_one_that_an_algorithm_reads_outside_simulate(monkeypatch):
    for rate in (0.25, 0.5):
        monkeypatch.setitem(GLOBALS, "rate", rate)
        state = Stepper().init([0.0])
        state = Stepper().update(state, jnp.sum)
        assert Stepper().decide(state) == -rate


def test_a_checkpoint_or_a_merge_refuses_other_globals(monkeypatch, tmp_path):
    first = sea.simulate(Global(), Bowl(), 10, checkpoint_dir=tmp_path)
    monkeypatch.setitem(GLOBALS, "rate", 0.3)
    with pytest.raises(ValueError, match="reads other numbers"):
        sea.simulate(Global(), Bowl(), 10, checkpoint_dir=tmp_path)
    with pytest.raises(ValueError, match="read other numbers"):
        sea.merge(first, sea.simulate(Global(), Bowl(), 10, [1]))


class Plain:
    def __init__(self, rate=0.1):
        self.rate = rate
        self.twice = 2 * rate

    def init(self, x0):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss):
        return state - self.twice / 2 * jax.grad(loss)(state)

    def status(self, state):
        return sea.Status.HORIZON.where(state[0] > 0.9)

    def internals(self, state):
        return {"place": state[0]}


@dataclasses.dataclass
class Record(Plain):
    twice: float = 0.2


def test_a_plain_object_keeps_its_status_and_internals_and_can_be_swept():
    learner = Plain()
    with pytest.warns(sea.SimulationWarning, match="horizon"):
        swept = sea.sweep(learner, Bowl(), {"learner.rate": [0.01, 0.3]}, 10, record="internals")
    assert swept.final(curve="loss")[0].tolist() == [total_loss(0.01), total_loss(0.3)]
    assert learner.rate == 0.1
    assert [result.status[0] for result in swept.cells.values()] == [0, sea.Status.HORIZON]
    last_place = swept.cells["learner", 0.01].internals["place"][0, -1]
    assert last_place == pytest.approx(1 - 0.98**10, rel=1e-5)

    swept_record = sea.sweep(Record(), Bowl(), {"learner.twice": [0.02]}, 10)
    assert swept_record.final(curve="loss")[0, 0] == total_loss(0.01)
    with pytest.raises(ValueError, match="Did you mean 'rate'"):
        sea.sweep(learner, Bowl(), {"learner.rat": [1]}, 10)


def test_a_float64_start_runs_in_float64_but_an_old_folder_goes_on_as_it_began(tmp_path):
    arguments = (Descent(), sea.envs.Target(dim=3), 10)
    x0 = np.zeros(3)
    assert sea.simulate(*arguments, x0=x0).decision.dtype == np.float64
    old = sea.simulate(*arguments, x0=x0, dtype="float32", checkpoint_dir=tmp_path)
    for path in tmp_path.iterdir():
        header, arrays = archive.read(path)
        archive.write(path, {key: value for key, value in header.items() if key != "code"}, arrays)
    with pytest.warns(sea.SimulationWarning, match="begun in float32"):
        resumed = sea.simulate(*arguments, x0=x0, checkpoint_dir=tmp_path)
    np.testing.assert_array_equal(resumed.regret, old.regret)


class Draws(sea.envs.Environment):
    dim = 3

    def sample(self, state, key, t):
        return sea.linear(jax.random.normal(key, (3,)))


@pytest.mark.parametrize("partitionable", [True, False])
def test_the_documented_keys_hold_under_any_settings_and_a_resume_mixes_none(
    partitionable, tmp_path
):
    options = {"x0": np.ones(3, "float32"), "comparator": np.zeros(3), "checkpoint_dir": tmp_path}
    with jax.threefry_partitionable(partitionable), jax.default_prng_impl("rbg"):
        key = jax.random.fold_in(jax.random.key(7, impl="threefry2x32"), 1)
        result = sea.simulate(Descent(0.0), Draws(), 1, [7], **options)
        expected_loss = float(jax.random.normal(key, (3,)).sum())
        assert result.loss[0, 0] == pytest.approx(expected_loss, abs=1e-6)
    assert result.config["random"]["jax_threefry_partitionable"] == partitionable
    with (
        jax.threefry_partitionable(not partitionable),
        pytest.raises(ValueError, match=r"different conf.*random"),
    ):
        sea.simulate(Descent(0.0), Draws(), 1, [7], **options)


def test_code_that_was_never_traced_need_not_be_traceable():
    class Fenced(Bowl):
        size: float = 0.25

        @property
        def domain(self):
            return sea.Ball(float(np.sqrt(self.size)))

    class Chatty(Plain):
        def status(self):
            return "fine"

    result = sea.simulate(Chatty(0.3), Fenced(), 10)
    assert result.status[0] == 0
    assert result.rounds_outside[0] == 1
    assert "outside" in result.notes[0]


@dataclasses.dataclass(slots=True)
class Settings:
    center: np.ndarray


@pytest.mark.parametrize(
    "dtypes", [("float32", "float64", "float32"), ("float64", "float32", "float64")]
)
def test_runs_of_either_dtype_follow_each_other_and_see_an_array_as_it_now_is(dtypes):
    settings = Settings(np.array([1 / 3, 1 + 1e-9]))

    class Fixed(sea.envs.Environment):
        dim = 2

        def sample(self, state, key, t):
            def loss(x):
                read_directly = (x - settings.center) ** 2
                read_by_asarray = (x - jnp.asarray(settings.center)) ** 2
                return jnp.sum(read_directly + read_by_asarray) / 4

            return loss

    for place, dtype in enumerate(dtypes):
        if place == 2:
            settings.center *= 2
        result = sea.simulate(Descent(1.0), Fixed(), 2, dtype=dtype, comparator="start")
        np.testing.assert_array_equal(result.decision[0], settings.center.astype(dtype))


def test_a_users_compiled_function_keeps_the_array_that_it_was_traced_with():
    """As it would without the library, which therefore writes to no copy of JAX's."""
    center = np.ones(1)
    shifted = jax.jit(lambda x: x - center)
    traced = shifted.trace(np.zeros(1, "float32"))

    class Fixed(Bowl):
        def sample(self, state, key, t):
            return lambda x: jnp.sum((x - center) ** 2)

    center[0] = 2
    assert sea.simulate(Global(), Fixed(), 10).comparator[0, 0] == pytest.approx(2)
    assert traced.lower().compile()(np.zeros(1, "float32")) == -1


class Squashed(Descent):
    def update(self, state, loss, hint=None):
        return super().update(state, loss).at[0].apply(jnp.tanh)


@pytest.mark.parametrize("engine", ["auto", "plain"])
def test_either_engine_plays_what_the_learner_does_by_itself(engine):
    x = jnp.zeros(1)
    for _ in range(4):
        x = Squashed().update(x, Bowl().sample(None, None, None))
    result = sea.simulate(Squashed(), Bowl(), 5, comparator="start", engine=engine)
    np.testing.assert_allclose(result.decision[0], x, rtol=1e-5)


def test_the_plain_engine_rewrites_nothing_and_agrees_with_the_quick_one(monkeypatch):
    # The target is far outside, so that the constraint needs its exact solver.
    env = sea.envs.Target(dim=3, distance=3.0)
    arguments = (sea.OONS(sea.Ball(1.0), env.lipschitz), env, 300, 3)
    quick = sea.simulate(*arguments)

    monkeypatch.delattr(seeds_last, "run")
    monkeypatch.delattr(xla_options, "compiled")
    plain = sea.simulate(*arguments, engine="plain")
    np.testing.assert_allclose(plain.regret, quick.regret, rtol=1e-4)
    assert plain.config["engine"] == "plain"

    with pytest.raises(ValueError, match=r"engine.*plain"):
        sea.simulate(*arguments, engine="plane")
