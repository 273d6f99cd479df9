"""The forms of the loop against each other, reruns, and sharing out the work."""

import re
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl
from helpers import Descent, assert_same

import sea_jax as sea
from sea_jax._core.control import RARE, iterate, when
from sea_jax._tracing import jaxprs
from sea_jax.engine import forms, programs
from sea_jax.engine.compiler import seeds_last
from sea_jax.engine.schedule import blas, blocks, chunks, devices, layout, reruns
from sea_jax.engine.schedule.progress import Progress, progress_bar
from sea_jax.simulation.plan import make_plan

ENV = sea.envs.Target(dim=3, drift=0.3)
LEARNERS = {
    "OONS": sea.OONS(sea.Ball(2.0), 1.8),
    "CLA": sea.CLAOONS(),
    "CA": sea.CAOONS(1.8, 128),
    "Auto": sea.Auto(),
}


@pytest.fixture
def choose(monkeypatch):
    """Makes `simulate` run the loop of an accelerator, or plain `vmap`, on the CPU."""
    slots = {}

    def use(form):
        monkeypatch.undo()
        monkeypatch.setattr(programs, "_cache_slot", lambda key: slots.setdefault((form, key), []))
        if form == "accelerator":
            monkeypatch.setattr(forms, "is_accelerator", lambda device: True)
        if form == "plain":
            monkeypatch.setattr(forms, "choose", lambda *_: forms.Forms())

    return use


class Clipped(sea.Learner):
    """Descent that seldom needs its rare branch, and whose loop seldom runs at all."""

    limit: float = 3.27

    def init(self, x0, hint=None):
        return x0, jnp.int32(0)

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        x, clips = state
        x = x - 0.3 * jax.grad(loss)(x)
        x = iterate(lambda x: x[1] > 0.63 * self.limit, lambda x: 0.99 * x, x)
        is_too_long = x @ x > self.limit**2
        return when(is_too_long, lambda: (x / 2, clips + 1), (x, clips), RARE)

    def internals(self, state):
        return {"clips": state[1]}


def clipped(seeds=20, limit=3.27, **options):
    options = {"checkpoints": 300, "record": "internals", "comparator": np.ones(3)} | options
    return sea.simulate(Clipped(limit), ENV, 600, seeds, **options)


def assert_close(result, expected):
    np.testing.assert_allclose(result.loss, expected.loss, rtol=2e-4, atol=2e-4)
    np.testing.assert_allclose(result.decision, expected.decision, atol=2e-4)
    np.testing.assert_array_equal(result.status, expected.status)


@pytest.mark.parametrize("name", LEARNERS)
def test_every_form_of_the_loop_takes_the_same_steps(name, choose):
    results = []
    for form in ("plain", "cpu", "accelerator"):
        choose(form)
        options = {"checkpoints": [1, 7, 40], "comparator": np.ones(3)}
        results.append(sea.simulate(LEARNERS[name], ENV, 100, 24, **options))
        assert_close(results[-1], results[0])


@pytest.mark.parametrize("form", ["cpu", "accelerator"])
@pytest.mark.parametrize("limit", [3.27, 0.01])
def test_rounds_that_the_fast_path_fails_are_rerun(form, limit, choose):
    choose("plain")
    expected = clipped(limit=limit)
    clips = expected.internals["clips"][:, -1]
    assert clips.any() and clips.all() == (limit < 1)
    choose(form)
    result = clipped(limit=limit)
    assert_close(result, expected)
    np.testing.assert_array_equal(result.internals["clips"], expected.internals["clips"])


def test_the_exact_solver_is_compiled_only_when_needed_and_then_gives_its_answer(
    choose, monkeypatch
):
    def run(scale):
        rows = np.random.default_rng(0).uniform(-1, 1, (40, 3))
        features = rows * scale * [1e-3, 0.1, 1]
        labels = rows.sum(axis=1) > 0
        env = sea.envs.Dataset(features, labels, order="iid", intercept=False)
        learner = sea.OONS(sea.Ball(2.0), env.lipschitz)
        return sea.simulate(learner, env, 1500, 8, comparator=np.ones(3))

    traced_loops = []
    trace = programs.Program.trace

    def recording_trace(program, form, device):
        if form is not None:
            traced_loops.append(form)
        return trace(program, form, device)

    choose("cpu")
    monkeypatch.setattr(programs.Program, "trace", recording_trace)
    run(1.0)
    assert [form.fast_path for form in traced_loops] == [True]
    with_reruns = run(1e-5)
    assert [form.fast_path for form in traced_loops] == [True, False]
    choose("plain")
    np.testing.assert_allclose(with_reruns.decision, run(1e-5).decision, atol=1e-3)


@pytest.mark.parametrize("form", ["cpu", "accelerator"])
def test_neither_the_clock_nor_a_restart_nor_another_seed_changes_a_bit(
    form, choose, monkeypatch, tmp_path
):
    choose(form)
    # Make the rerun round differently for certain.
    merge = reruns._merge

    def nudged(needs_rerun, rerun, earlier):
        x, clips = rerun.end.carry.learner
        carry = rerun.end.carry._replace(learner=(x * np.float32(1.0001), clips))
        end = rerun.end._replace(carry=carry)
        return merge(needs_rerun, rerun._replace(end=end), earlier)

    monkeypatch.setattr(reruns, "_merge", nudged)
    whole = clipped()
    other_seeds = clipped([0, 1, 2, *range(50, 67)])
    np.testing.assert_array_equal(other_seeds.loss[:3], whole.loss[:3])
    other_checkpoints = clipped(checkpoints=[5, *range(300, 600)])
    np.testing.assert_array_equal(other_checkpoints.decision, whole.decision)
    monkeypatch.setattr(chunks, "_CHUNK_SECONDS", 1e-9)
    assert_same(clipped(checkpoint_dir=tmp_path, checkpoint_seconds=0), whole)
    for last in tmp_path.glob("block-*-round-0000000600.npz"):
        last.unlink()
    assert list(tmp_path.glob("block-*-round-0000000256.npz"))
    assert_same(clipped(checkpoint_dir=tmp_path), whole)


@pytest.mark.parametrize("name", LEARNERS)
def test_the_fast_path_of_an_accelerator_is_counted_and_has_no_branch(name, choose):
    choose("accelerator")
    plan = make_plan(ENV, 1000, 8)
    cpu = jax.devices()[0]
    program = layout.lay_out(LEARNERS[name], plan, [cpu]).program
    traced = program.trace(program.forms.first, cpu)
    operations = {equation.primitive.name for equation in jaxprs.equations(traced.jaxpr)}
    assert not {"while", "cond"} & operations
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "callback" not in text
        assert "DEFAULT, DEFAULT" not in text
        assert "small_call" not in text


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_accelerator_searches_for_the_same_comparators(dtype, choose):
    rows = np.random.default_rng(0).normal(size=(60, 2))
    env = sea.envs.Dataset(rows, rows[:, 0] > 0.3, "squared", "shuffled")
    results = []
    for form in ("plain", "cpu", "accelerator"):
        choose(form)
        results.append(sea.simulate(Descent(), env, 45, 8, dtype=dtype))
        np.testing.assert_allclose(results[-1].regret, results[0].regret, rtol=1e-4, atol=1e-5)


def test_blocks_are_cut_to_what_the_compiler_says_they_need(choose, monkeypatch):
    class Wasteful(Descent):
        def update(self, state, loss, hint=None):
            scratch = jnp.sin(state[0] * jnp.arange(10_000.0))
            return state - 1e-6 * jnp.sort(scratch)[:3]

    choose("accelerator")
    monkeypatch.setattr(devices, "memory", lambda device: 2**22)
    plan = make_plan(ENV, 1000, 512)
    pool = jax.devices()[:1]
    guess = layout.lay_out(Wasteful(), plan, pool)
    fitted = layout.fitted(Wasteful(), plan, guess, pool, Progress())
    compiled = fitted.program.compiled(fitted.program.forms.first, pool[0])
    assert guess.block_size == 512
    assert 8 <= fitted.block_size <= 2**21 / 40_000
    assert programs.peak_bytes(compiled.memory_analysis()) <= 2**21


@pytest.mark.parametrize(
    "broken", [(seeds_last, "run"), (forms, "choose")], ids=lambda pair: pair[1]
)
def test_a_change_in_jax_costs_only_speed(broken, choose, monkeypatch, caplog):
    choose("plain")
    expected = clipped(checkpoints=6, record="decisions")  # a program that no other test has traced
    choose("cpu")
    monkeypatch.setattr(*broken, lambda *_: {}["a renamed parameter"])
    assert_same(clipped(checkpoints=6, record="decisions"), expected)
    assert "slower form of the loop" in caplog.text and "a renamed parameter" in caplog.text
    caplog.clear()


def test_a_callback_runs_once_a_round():
    calls = []

    class Chatty(Clipped):
        def update(self, state, loss, hint=None):
            jax.debug.callback(calls.append, state[1])
            return super().update(state, loss)

    sea.simulate(Chatty(0.01), ENV, 30, comparator=np.ones(3))
    jax.effects_barrier()
    assert len(calls) == 30


@pytest.mark.parametrize(
    ("new", "cause"),
    [(lambda x: x[:1] > 0, r"learner went from float32\[3\] to bool\[1\]"), (list, "structure")],
)
def test_a_state_that_changes_its_type_is_named(new, cause):
    class Changing(Descent):
        def update(self, state, loss, hint=None):
            return new(state)

    with pytest.raises(TypeError, match=cause):
        sea.simulate(Changing(), ENV, 5)


def test_the_cells_of_a_sweep_run_side_by_side_and_learners_compile_side_by_side(
    choose, monkeypatch
):
    def together(owner, name, applies=lambda *_: True):
        """Make two threads wait for each other before they call that method."""
        barrier = threading.Barrier(2, timeout=60)
        method = getattr(owner, name)

        def waiting_method(*args):
            if applies(*args):
                barrier.wait()
            return method(*args)

        monkeypatch.setattr(owner, name, waiting_method)
        return barrier

    choose("cpu")
    monkeypatch.setattr(devices, "cores", lambda: 2)
    barriers = (
        together(blocks.Block, "run"),
        together(programs.Program, "trace", lambda _, form, device: form),
    )
    learners = {"a": Descent(), "b": Clipped()}
    swept = sea.sweep(learners, ENV, {"env.noise": [0, 0.1]}, 5, comparator=np.ones(3))
    assert len(swept.cells) == 4 and not any(barrier.broken for barrier in barriers)


def test_learners_with_unlike_blocks_share_one_search(monkeypatch):
    searched = []
    search = blocks.Block.search

    def recording_search(block):
        searched.extend(block.seeds)
        return search(block)

    sizes = iter([4, 3])
    monkeypatch.setattr(blocks.Block, "search", recording_search)
    monkeypatch.setattr(devices, "block_size", lambda *_: next(sizes))
    first, second = sea.compare({"a": Descent(), "b": Descent(0.2)}, ENV, 20, 8).values()
    assert sorted(searched) == list(range(8)) and len(np.unique(first.comparator, axis=0)) == 8
    np.testing.assert_array_equal(first.comparator, second.comparator)


def test_the_bar_says_when_it_compiles_and_counts_no_padding(choose, monkeypatch, capsys):
    shown = []
    trace = programs.Program.trace

    def slow(*args):
        while "Compiling [1 s]" not in "".join(shown) and len(shown) < 1000:
            time.sleep(0.05)
            shown.append(capsys.readouterr().err)
        return trace(*args)

    choose("cpu")
    monkeypatch.setattr(programs.Program, "trace", slow)
    sea.simulate(Descent(), ENV, 100, seeds=7, progress=True)
    assert "Compiling [1 s]" in "".join(shown) and "700/700" in capsys.readouterr().err
    with progress_bar(True) as progress:
        progress.total = 1000
        progress.add(resumed=500)
    # It makes no estimate from rounds that it never ran.
    assert re.search(r"500/1.00k \[00:00<\?", capsys.readouterr().err)


def test_it_runs_where_jax_has_no_cpu_backend():
    script = """
import jax, sea_jax as sea
from jax._src import xla_bridge
xla_bridge.register_backend_factory("other", xla_bridge.make_cpu_client, priority=500)
jax.config.update("jax_platforms", "other")
env = sea.envs.Target(dim=1, noise=0.0, domain=sea.Box(1.0, 2.0))
print(sea.simulate(sea.KT(3.0), env, 5).comparator.item())
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(2)


def test_a_table_in_a_closure_is_no_unused_argument_of_a_kernel():
    rows = np.random.default_rng(0).normal(size=(569, 3))
    env = sea.envs.Custom(
        lambda x, row: jnp.logaddexp(0, row @ x), lambda key, t: jnp.asarray(rows)[t - 1], 3
    )
    result = sea.simulate(Descent(0.0), env, 569, x0=np.ones(3, "float32"), comparator=np.zeros(3))
    assert result.loss[0, -1] == pytest.approx(np.logaddexp(0, rows.sum(axis=1)).sum())


def test_blas_has_one_thread_until_the_last_holder_leaves():
    def threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        }

    with threadpoolctl.threadpool_limits(2, "blas"):
        with blas.one_thread():
            with blas.one_thread():
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == {2}
