"""`simulate`: its curves, streams, precision, statuses and errors."""

import functools
import os
import re
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, compilations, key_of, stream

import sea_jax as sea
from sea_jax._core.random_streams import below, round_key
from sea_jax.engine import forms, loops, traces
from sea_jax.engine.carry import Mode
from sea_jax.engine.schedule import devices
from sea_jax.simulation.plan import make_plan

ENV = sea.envs.Target(dim=3, drift=0.3)


def test_curves_equal_a_python_loop():
    learner = sea.CLAOONS()
    result = sea.simulate(
        learner, ENV, 30, seeds=[7], checkpoints="all", record=("decisions", "internals")
    )
    state = learner.init(np.zeros(3))
    u = result.comparator[0].astype("float32")
    sums = np.zeros(3)
    for t, loss in enumerate(stream(ENV, 7, 30)):
        x = learner.decide(state)
        mean = ENV.expected((), jnp.int32(t + 1))
        regret = loss(x) - loss(u)
        expected_regret = mean(x) - mean(u)
        sums += [loss(x), regret, expected_regret]
        state = learner.update(state, loss)
        np.testing.assert_allclose(result.decisions[0, t], x, atol=1e-5)
        np.testing.assert_allclose(
            [result.loss[0, t], result.regret[0, t], result.expected_regret[0, t]], sums, 1e-5
        )
        assert result.internals["restarts"][0, t] == learner.internals(state)["restarts"]
    np.testing.assert_array_equal(result.decision, result.decisions[:, -1])


def test_a_stream_depends_on_the_seed_and_the_round_alone():
    many = sea.simulate(Descent(), ENV, 700, seeds=601, checkpoints="all")
    few = sea.simulate(Descent(), ENV, 50, seeds=[600, 3], checkpoints=[10])
    np.testing.assert_allclose(many.loss[[600, 3]][:, [9, 49]], few.loss, rtol=1e-6)
    assert len(np.unique(many.loss[:, -1])) == 601


def test_round_keys_are_those_of_jax(x64):
    for seed, t in [(0, 0), (5, 1), (2**40 + 3, 2**31 - 1)]:
        words = jnp.array([seed >> 32, seed & 0xFFFFFFFF], jnp.uint32)
        assert round_key(words, jnp.int32(t)) == key_of(seed, t)
        high, low = map(int, jax.random.key_data(key_of(seed, t)))
        for limit in (1, 7, 2**31 - 1):
            assert below(key_of(seed, t), jnp.int32(limit)) == ((high << 32) + low) * limit >> 64


def test_new_numbers_and_lengths_compile_nothing():
    sea.simulate(Descent(0.1), ENV, 50, seeds=2)
    before = len(compilations)
    sea.simulate(
        Descent(1), sea.envs.Target(dim=3, noise=1, distance=np.float64(5)), 777, seeds=[4, 9]
    )
    assert len(compilations) == before


def test_float32_sums_over_ten_million_rounds():
    env = sea.envs.Dataset([[0.1]], [1.0], loss="linear", passes=10**7, intercept=False)
    result = sea.simulate(Descent(0.0), env, x0=[-1.0], comparator=[2.0])
    assert result.config["dtype"] == "float32" and len(result.rounds) <= 64
    np.testing.assert_allclose(result.loss[0], 0.1 * result.rounds, rtol=2e-7)
    np.testing.assert_allclose(result.regret[0], 0.3 * result.rounds, rtol=2e-7)


def test_float64_needs_no_global_setting():
    single = sea.simulate(Descent(), ENV, 50, 2, dtype="float32")
    double = sea.simulate(Descent(), ENV, 50, 2, dtype="float64")
    assert double.decision.dtype == np.float64 and not jax.config.jax_enable_x64
    np.testing.assert_allclose(single.regret, double.regret, rtol=1e-5)


def test_statuses_warn_once_with_counts():
    with pytest.warns(
        sea.SimulationWarning, match="2 of 2 seeds saw a gradient.*2 of 2 seeds ran past"
    ) as caught:
        result = sea.simulate(sea.CAOONS(lipschitz=0.5, horizon=4), ENV, 5, seeds=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.all(result.status == sea.Status.LIPSCHITZ | sea.Status.HORIZON)


def test_a_nan_is_reported_for_its_seed_alone():
    class Unlucky(sea.envs.Environment):
        dim = 1

        def init(self, key, x0):
            return jnp.where(jax.random.bernoulli(key), jnp.nan, 0)

        def sample(self, state, key, t):
            return lambda x: jnp.sum((x - 1) ** 2) + state

    unlucky = np.array([jax.random.bernoulli(key_of(seed, 0)) for seed in range(8)])
    with pytest.warns(sea.SimulationWarning, match=f"{unlucky.sum()} of 8 seeds met a non-finite"):
        result = sea.simulate(Descent(), Unlucky(), 20, seeds=8)
    np.testing.assert_array_equal(result.status, unlucky)
    np.testing.assert_allclose(result.comparator[~unlucky], 1, atol=1e-4)
    assert "non-finite" in repr(result) and np.isnan(result.variance).all()
    with pytest.raises(AttributeError, match="expected_regret was not recorded"):
        _ = result.expected_regret


def test_a_plain_object_is_a_learner_and_gets_the_hints():
    class Follower:
        scale = 1.0

        def init(self, x0, hint=None):
            return hint

        def decide(self, state):
            return self.scale * state

        def update(self, state, loss, hint=None):
            return hint

    class Hinting(sea.envs.Target):
        def hint(self, state, t):
            return jnp.full(self.dim, t, jnp.float32)

    learner = Follower()
    for learner.scale in (1.0, 2.0):
        result = sea.simulate(learner, Hinting(dim=1), 3, record="decisions", comparator=[0.0])
        np.testing.assert_array_equal(
            result.decisions[0, :, 0], learner.scale * np.array([1, 2, 3])
        )
    assert repr(result).startswith("Follower on Hinting")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rounds": 0}, "rounds"),
        ({"rounds": None}, "rounds is required"),
        ({"seeds": [-1]}, "seeds"),
        ({"seeds": 10**9}, "fewer seeds"),
        ({"rounds": 10**9, "checkpoints": "all"}, "fewer seeds or checkpoints"),
        ({"checkpoints": [11]}, "checkpoints"),
        ({"x0": np.zeros(2)}, "x0"),
        ({"x0": [0, np.nan, 0]}, "x0 has NaN"),
        ({"comparator": "hindsite"}, "Did you mean 'hindsight'"),
        ({"record": "decision"}, "Did you mean 'decisions'"),
        ({"dtype": "float16"}, "dtype"),
        ({"learner": sea.CLAOONS}, "learner must be"),
        ({"learner": sea.CLAOONS(domain=sea.Simplex())}, "x0 must be in the learner's domain"),
        (
            {"env": sea.envs.Target(dim=3, domain=sea.Ball(1.0)), "comparator": [2, 0, 0]},
            "comparator must be in",
        ),
    ],
)
def test_mistakes_name_their_cause(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        sea.simulate(**{"learner": Descent(), "env": ENV, "rounds": 10} | arguments)


@pytest.mark.parametrize("wanted", [None, True])
def test_the_bar_shows_only_when_watched_or_asked_for(wanted, capsys):
    sea.simulate(Descent(), ENV, 50, seeds=2, progress=wanted)
    printed = capsys.readouterr()
    assert printed.out == "" and ("rounds" in printed.err) == bool(wanted)


def test_blocks_fit_the_device():
    class Card:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 2**34}

    assert devices.block_size(8192, 500, 500, [Card()] * 2) == 4096
    assert devices.block_size(8192, 2**22, 2**22, [Card()]) == 512
    assert devices.block_size(8192, 2**30, 2**30, jax.devices("cpu")) == 1


def test_the_plain_loop_lowers_for_accelerators_without_host_calls():
    plan = make_plan(sea.envs.Target(dim=32), 10)
    mode = Mode(record=("expected",))
    learner, env = plan.cast((sea.CLAOONS(), plan.env))
    seeds = np.zeros((4, 2), "uint32")
    comparators = np.zeros((4, 32), "float32")
    traced = traces.trace(learner, env, mode, jax.ShapeDtypeStruct((32,), "float32"))
    begin = functools.partial(loops.begin, traced)
    carry = jax.eval_shape(begin, learner, env, plan.x0, seeds, comparators)

    advance = jax.jit(functools.partial(loops.advance, traced, forms.PLAIN))
    export = jax.export.export(advance, platforms=["cuda", "tpu"])
    rounds_done = np.int32(0)
    snapshot_rounds = np.ones(2, "int32")
    is_discarded = np.zeros(4, bool)
    arguments = (learner, env, carry, rounds_done, snapshot_rounds, is_discarded)
    text = export(*arguments).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text and "DEFAULT, DEFAULT" not in text


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_take_days():
    script = (
        "import signal, sea_jax as sea; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sea.simulate(sea.MsMwC(1e-3), sea.envs.Target(domain=sea.Simplex()), 2 * 10**9, 4096, "
        "comparator=[1 / 8] * 8, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            shown = b""
            while not re.search(rb"\d[kM]/", shown):  # the bar counts thousands
                letter = process.stderr.read(1)
                shown += letter
                assert letter, shown
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
