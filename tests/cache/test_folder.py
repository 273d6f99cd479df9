"""The folder of compiled programs, and the files in it."""

import concurrent.futures
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from sea_jax._cache import entries, folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sets POSIX permissions")


@pytest.fixture
def jax_settings(monkeypatch):
    """Stands for JAX's settings, which the tests share and which name a cache folder."""
    values = {"jax_enable_compilation_cache": True, "jax_compilation_cache_dir": None}
    monkeypatch.setattr(folder, "jax", SimpleNamespace(config=SimpleNamespace(values=values)))
    return values


@pytest.fixture
def home(tmp_path, monkeypatch, jax_settings):
    monkeypatch.delenv("SEA_JAX_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path


def test_it_is_in_the_users_cache_folder_and_for_them_alone(home):
    made = folder.current()
    assert made.parent == home / "sea-jax"
    assert made.stat().st_mode & 0o777 == 0o700


def test_the_variable_moves_it_and_leaves_other_files_alone(home, monkeypatch):
    chosen = home / "chosen"
    chosen.mkdir(0o755)
    (chosen / "thesis.tex").write_text("a year's work")
    monkeypatch.setenv("SEA_JAX_CACHE", str(chosen))
    entries.trim(folder.current(), most_bytes=0)
    assert sorted(path.name for path in chosen.iterdir()) == ["sea-jax", "thesis.tex"]
    assert not (home / "sea-jax").exists()


@pytest.mark.parametrize("word", ["off", "OFF", "0", "false"])
def test_the_variable_turns_it_off(word, home, monkeypatch):
    monkeypatch.setenv("SEA_JAX_CACHE", word)
    monkeypatch.chdir(home)
    assert folder.current() is None
    assert not list(home.iterdir())


@pytest.mark.parametrize(
    "setting", [{"jax_enable_compilation_cache": False}, {"jax_compilation_cache_dir": "theirs"}]
)
def test_it_gives_way_to_the_settings_of_jax(setting, home, jax_settings):
    jax_settings.update(setting)
    assert folder.current() is None
    assert not list(home.iterdir())


@pytest.mark.parametrize("levels", [0, 1, 2])
def test_a_folder_that_others_can_write_is_not_used(levels, home, caplog):
    made = folder.current()
    [made, *made.parents][levels].chmod(0o777)
    assert folder.current() is None
    assert "others can write" in caplog.text


def test_no_room_for_a_folder_means_no_cache(home):
    (home / "sea-jax").write_text("a file")
    assert folder.current() is None


def test_unlike_machines_have_their_own_folders(home, monkeypatch):
    here = folder.current()
    monkeypatch.setattr(Path, "read_text", lambda path: "flags\t: sse2\n")
    monkeypatch.setattr(folder, "_cpu_digest", folder._cpu_digest.__wrapped__)
    assert folder.current() not in (here, None)


def test_the_entries_that_were_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "MOST_BYTES", 4 * 132)  # four entries, with their checksums
    for age in range(4):
        entries.write(tmp_path / str(age), bytes(100))
        os.utime(tmp_path / str(age), (1000 - age, 1000 - age))
    entries.read(tmp_path / "3")
    entries.write(tmp_path / "new", bytes(100))
    entries.write(tmp_path / "too large", bytes(200))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1", "3", "new"]


def test_no_reader_sees_half_an_entry(tmp_path):
    versions = [bytes([number]) * 200_000 for number in range(4)]

    def write_and_read(contents):
        entries.write(tmp_path / "entry", contents)
        return entries.read(tmp_path / "entry")

    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        assert set(threads.map(write_and_read, 25 * versions)) <= set(versions)
    assert [path.name for path in tmp_path.iterdir()] == ["entry"]
