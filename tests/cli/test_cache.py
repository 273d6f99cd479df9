"""The command's cache of compiled programs."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import sea_jax as sea
from sea_jax._compat import installation
from sea_jax.cli import cache, main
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
    variables = {
        name: value
        for name, value in os.environ.items()
        if "CACHE_DIR" not in name and "PERSIST" not in name
    }
    words = [sys.executable, "-c", COUNTING, *run.split()]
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


class Settings(dict):
    """Stands for `jax.config`, which the tests share."""

    values = property(lambda self: self)
    update = dict.__setitem__


@pytest.mark.parametrize(
    ("wanted", "enabled", "given", "used"),
    [
        (True, True, None, True),
        (False, True, None, False),
        (True, False, None, False),
        (True, True, "theirs", False),
    ],
)
def test_it_can_be_turned_off_and_honours_the_settings_of_jax(
    wanted, enabled, given, used, home, monkeypatch
):
    settings = Settings(jax_enable_compilation_cache=enabled, jax_compilation_cache_dir=given)
    with monkeypatch.context() as patch:
        patch.setattr(jax, "config", settings)
        configured = cache.Cache(wanted, pytest.fail, distributed=True)
    assert (home / "sea-jax").exists() == used
    assert configured.handles("Error writing persistent compilation cache entry") == used
    assert settings["jax_enable_compilation_cache"] == (wanted and enabled)
    assert used or settings["jax_compilation_cache_dir"] == given


def test_a_call_from_python_changes_no_setting(home, capsys):
    before = dict(jax.config.values)
    assert main([*RUN.split(), "--no-cache"]) == main(RUN.split()) == 0
    assert jax.config.values == before and not (home / "sea-jax").exists()


@pytest.mark.parametrize("levels", [0, 1, 2])
def test_a_folder_that_others_can_write_is_not_used(levels, home):
    folder = cache.own_folder(pytest.fail)
    [folder, *folder.parents][levels].chmod(0o777)
    notices = []
    assert cache.own_folder(notices.append) is None
    assert "others can write" in notices[0]


def test_no_room_for_a_folder_means_no_cache(home):
    (home / "sea-jax").write_text("a file")
    assert cache.own_folder(pytest.fail) is None


def test_unlike_machines_have_their_own_folders(home, monkeypatch):
    here = cache.own_folder(pytest.fail)
    monkeypatch.setattr(cache.Path, "read_text", lambda path: "flags\t: sse2\n")
    assert cache.own_folder(pytest.fail) not in (here, None)


def test_the_oldest_entries_go_first(tmp_path):
    for age in range(4):
        (tmp_path / str(age)).write_bytes(bytes(100))
        os.utime(tmp_path / str(age), (1000 - age, 1000 - age))
    cache.trim(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1"]
