"""The command's store of compiled programs. `tests/cache` has the tests of its folder."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import without_shared_cache

import sea_jax as sea
from sea_jax._compat import installation
from sea_jax.cli import main
from sea_jax.engine import store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sets POSIX permissions")
RUN = "run --env target --dim 1 --learner sgd --rounds 5 --seeds 1 --comparator 1, --json"
COUNTING = """
import sys, jax
from sea_jax.cli import main
def tell(event, seconds, fun_name=""):
    if fun_name in ("advance", "_checked_round"):
        print("traced", file=sys.stderr)
jax.monitoring.register_event_duration_secs_listener(tell)
raise SystemExit(main())
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path


def command(run=RUN):
    """Run it in a process of its own, without the cache that the tests share."""
    words = [sys.executable, "-c", COUNTING, *run.split()]
    variables = without_shared_cache()
    return subprocess.run(words, env=variables, capture_output=True, text=True, check=True)


def test_a_second_run_traces_nothing_and_damaged_entries_are_replaced(home):
    first = command()
    (folder,) = (home / "sea-jax").iterdir()
    assert set(first.stderr.split()) == {"traced"}
    assert folder.stat().st_mode & 0o777 == 0o700
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:-1] + b"?")
    second = command()
    third = command()
    assert first.stdout == second.stdout == third.stdout
    assert second.stderr
    assert not third.stderr


def test_a_kept_program_can_call_lapack(home):
    run = RUN.replace("sgd", "cla-oons:curvature=1")
    first = command(run)
    second = command(run)
    assert first.stdout == second.stdout
    assert not second.stderr
    assert any(b"lapack_" in entry.read_bytes() for entry in home.glob("*/*/program-*"))


def test_whatever_changes_a_program_changes_its_entry(tmp_path, monkeypatch):
    def is_new(key):
        token = np.random.default_rng().random()
        return store.recall("test", key, lambda: token) == token

    monkeypatch.setattr(store, "folder", tmp_path)
    keys = [
        sea.CAOONS(1.0, 8),
        sea.CAOONS(1.0, 9),
        sea.CLAOONS(),
        sea.CLAOONS(curvature=sea.Sketch(2)),
        1,
        2,
    ]
    assert all(map(is_new, keys)) and not any(map(is_new, keys))
    with jax.enable_x64(True):
        assert is_new(1)
    monkeypatch.setenv("XLA_FLAGS", "--other")
    assert is_new(1)
    monkeypatch.setattr(installation, "digest", lambda: "edited")
    assert is_new(1)
    monkeypatch.setattr(store, "folder", tmp_path / "gone")
    assert is_new(1) and is_new(1)


def test_a_call_from_python_changes_no_setting(home, capsys):
    before = dict(jax.config.values)
    assert main([*RUN.split(), "--no-cache"]) == main(RUN.split()) == 0
    assert jax.config.values == before and not (home / "sea-jax").exists()


def test_the_flag_turns_it_off(home):
    command(f"{RUN} --no-cache")
    assert not (home / "sea-jax").exists()
