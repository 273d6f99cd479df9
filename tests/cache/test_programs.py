"""Compiled programs: on disk from one process to the next, and in memory within one."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, assert_same, without_shared_cache

import sea_jax as sea
from sea_jax._cache import folder, loaded, programs

STUDY = """
import json, sys, jax, numpy as np, sea_jax as sea

compiled = []

@jax.monitoring.register_event_duration_secs_listener
def count(event, seconds, fun_name=""):
    if event.endswith("backend_compile_duration") and "advance" in fun_name:
        compiled.append(fun_name)

RATES = np.full(2, float(sys.argv[1]), "float32")  # a constant of the program

class Mine(sea.Learner):
    def init(self, x0, hint=None):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss, hint=None):
        return state - RATES * jax.grad(loss)(state)

settings = dict(jax.config.values)
learners = {"mine": Mine(), "KT": sea.KT(2.0)}
results = sea.compare(learners, sea.envs.Target(dim=2), 20, 2, comparator="start")
assert jax.config.values == settings
losses = {name: result.loss.tolist() for name, result in results.items()}
print(json.dumps({"compiled": len(compiled), **losses}))
"""


def test_a_later_process_compiles_only_what_was_edited_or_damaged(tmp_path):
    def study(rate):
        variables = without_shared_cache() | {"SEA_JAX_CACHE": str(tmp_path)}
        words = [sys.executable, "-c", STUDY, str(rate)]
        return json.loads(subprocess.check_output(words, env=variables))

    first = study(0.1)
    assert first["compiled"] == 2
    assert study(0.1) == first | {"compiled": 0}

    edited = study(0.2)
    assert edited["compiled"] == 1
    assert edited["KT"] == first["KT"]
    assert edited["mine"] != first["mine"]

    for entry in tmp_path.glob("sea-jax/*/*"):
        entry.write_bytes(entry.read_bytes()[:-1] + b"?")
    assert study(0.1) == first


def test_whatever_the_compiler_is_given_changes_the_entry(tmp_path, monkeypatch):
    two_floats = (np.float32(1), np.float32(2))

    def entry(function=jnp.add, arguments=two_floats, **options):
        lowered = programs.jit(lambda x, y: function(x, y)).lower(*arguments)
        return programs._entry_path(lowered, options, jax.devices()[0])

    def plus_table(last):
        table = np.r_[np.zeros(100_000), last]
        return lambda x, y: x + table

    monkeypatch.setattr(folder, "current", lambda: tmp_path)
    assert entry() == entry()
    paths = [
        entry(),
        entry(jnp.subtract),
        entry(lambda x, y: x),
        entry(lambda x, y: y),
        entry(plus_table(1)),
        entry(plus_table(2)),
        entry(arguments=(1.0, 2.0)),
        entry(xla_backend_optimization_level=1),
    ]
    with jax.enable_x64(True):
        paths.append(entry())
    monkeypatch.setenv("XLA_FLAGS", "--other")
    paths.append(entry())
    monkeypatch.setattr(programs, "_VERSIONS", ("later",))
    paths.append(entry())
    assert len(set(paths) - {None}) == len(paths)
    assert entry(lambda x, y: jax.debug.print("{}", x)) is None


def test_a_folder_that_is_gone_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "current", lambda: tmp_path / "gone")
    traced = programs.jit(jnp.add).trace(1.0, 2.0)
    assert programs.call(traced, 1.0, 2.0) == 3


def test_a_dropped_program_is_made_again_with_the_same_bits(monkeypatch):
    env = sea.envs.Target(dim=3)
    first = sea.simulate(Descent(), env, 20)
    monkeypatch.setattr(loaded, "_programs", {})
    monkeypatch.setattr(loaded, "_MOST_PROGRAMS", 1)
    assert_same(sea.simulate(Descent(), env, 20), first)
    assert len(loaded._programs) <= 2  # two threads may each have added one


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="counts Linux's memory maps")
def test_programs_are_dropped_before_memory_maps_run_out(tmp_path):
    script = """
import sys, pathlib, jax, sea_jax as sea
from sea_jax._cache import loaded

def maps():
    return pathlib.Path("/proc/self/maps").read_text().count("\\n")

def run(dim):
    sea.simulate(sea.OGD(sea.Ball(1.0), 1.0), sea.envs.IIDLinear(dim), 3, comparator="start")
    return maps()

# Pretend that the system has room for only a few more runs than these.
first, second = run(1), run(2)
per_run = second - first
loaded._LIMIT = pathlib.Path(sys.argv[1])
loaded._LIMIT.write_text(str(round((second + per_run) / loaded._SAFE_SHARE)))
most = max(run(dim) for dim in range(3, 11))
print((most - second) / per_run)
"""
    words = [sys.executable, "-c", script, str(tmp_path / "limit")]
    runs_held = float(subprocess.check_output(words))
    assert runs_held < 4  # of eight
