"""Saved results, and runs that resume."""

import errno
import os
import shutil
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TESTS, Descent, assert_same

import sea_jax as sea
from sea_jax.results import archive

ENV = sea.envs.Target(dim=3)


def test_results_load_as_they_were_saved(tmp_path):
    result = sea.simulate(Descent(), ENV, 50, [2**40, 3], record="decisions")
    sea.save(result, tmp_path / "result")
    assert_same(sea.load(tmp_path / "result"), result)
    assert result.config["versions"]["jax"] == jax.__version__
    assert result.config["seeds"] == [2**40, 3]
    both = sea.compare({"a/b": Descent(), "=c": Descent(1)}, ENV, 50, 2)
    sea.save(both, tmp_path / "both")
    assert repr(sea.load(tmp_path / "both")) == repr(both)
    swept = sea.sweep(Descent(), ENV, {"env.noise": [0, 0.1]}, 50, 2)
    sea.save(swept, tmp_path / "swept")
    assert_same(sea.load(tmp_path / "swept").cells["learner", 0.1], swept.cells["learner", 0.1])


def test_newer_foreign_and_damaged_files_are_refused_by_name(tmp_path):
    archive.write(tmp_path / "future.npz", {"version": 2}, {})
    with pytest.raises(ValueError, match=r"future\.npz has format version 2"):
        sea.load(tmp_path / "future.npz")
    np.savez(tmp_path / "foreign.npz", header=np.array([print], object))
    with pytest.raises(ValueError, match=r"foreign\.npz is damaged, or was not saved by sea-jax"):
        sea.load(tmp_path / "foreign.npz")
    result = sea.simulate(Descent(), ENV, 5, 2)
    sea.save(result, tmp_path / "good.npz")
    data = (tmp_path / "good.npz").read_bytes()
    for place in range(0, len(data), 7):
        damaged = bytearray(data)
        damaged[place] ^= 0x41
        (tmp_path / "bad.npz").write_bytes(damaged)
        try:
            assert_same(sea.load(tmp_path / "bad.npz"), result)  # such as a changed time stamp
        except ValueError as error:
            assert "bad.npz is damaged" in str(error)


# Kills itself for real at the given save: before it, halfway through its bytes, or just after.
KILLED = """
import os, signal, sys, sea_jax as sea
from sea_jax.results import archive
pack = archive.pack
saves = iter(range(10**9))

def dying(file, header, arrays):
    pack(file, header, arrays)
    if next(saves) == int(sys.argv[2]):
        file.flush()
        file.truncate(int(file.tell() * float(sys.argv[3])))
        os.kill(os.getpid(), signal.SIGKILL)

archive.pack = dying
env = sea.envs.RandomOrder([[1, 0], [0.5, -1], [-0.3, 0.2]], passes=1000)
sea.simulate(sea.Leashed(), env, seeds=5, checkpoint_dir=sys.argv[1], checkpoint_seconds=0)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_run_killed_again_and_again_gives_the_same_bits(tmp_path):
    for save, share in [(0, 0.5), (5, 0.5), (1, 1.0)]:
        killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(save), str(share)])
        assert killed.returncode == -signal.SIGKILL
    assert any("round-0000003000" not in path.name for path in tmp_path.glob("block-*"))
    run = sea.Leashed(), sea.envs.RandomOrder([[1, 0], [0.5, -1], [-0.3, 0.2]], passes=1000)
    assert_same(sea.simulate(*run, seeds=5, checkpoint_dir=tmp_path), sea.simulate(*run, seeds=5))


def run(folder, rate=0.1, **options):
    return sea.simulate(
        Descent(rate), ENV, 2000, 2, checkpoint_dir=folder, checkpoint_seconds=0, **options
    )


def test_resuming_uses_the_saved_state(tmp_path):
    whole = run(tmp_path)
    *_, older, newest = sorted(tmp_path.glob("block-0-0-*"))
    header, arrays = archive.read(older)
    archive.write(
        older, header, arrays | {"carry/sums/0/value": arrays["carry/sums/0/value"] + 1000}
    )
    newest.unlink()
    assert run(tmp_path).loss[0, -1] == pytest.approx(whole.loss[0, -1] + 1000)


def test_a_different_configuration_is_refused(tmp_path):
    run(tmp_path, 1)
    run(tmp_path, 1.0)
    with pytest.raises(
        ValueError, match=r"different configuration \(learner.rate was 1, not 0.2\)"
    ):
        run(tmp_path, 0.2)
    (tmp_path / "run.npz").unlink()
    with pytest.raises(ValueError, match="different configuration"):
        run(tmp_path, 1, dtype="float64")


def test_own_functions_are_known_by_name(tmp_path):
    env = sea.envs.Custom(
        lambda x, z: jnp.sum((x - z) ** 2), lambda key, t: jax.random.normal(key), dim=1
    )
    options = {
        "rounds": 500,
        "comparator": [0.0],
        "checkpoint_dir": tmp_path,
        "checkpoint_seconds": 0,
    }
    with pytest.raises(ValueError, match="pass name="):
        sea.simulate(Descent(), env, **options)
    first = sea.simulate(Descent(), env, name="v1", **options)
    max(tmp_path.glob("block-*")).unlink()
    assert_same(sea.simulate(Descent(), env, name="v1", **options), first)
    with pytest.raises(ValueError, match="different configuration"):
        sea.simulate(Descent(), env, name="v2", **options)


def test_damaged_checkpoints_are_computed_again(tmp_path):
    whole = run(tmp_path)
    for path in (tmp_path / "run.npz", max(tmp_path.glob("block-*"))):
        path.write_bytes(path.read_bytes()[:-40])
    with pytest.warns(sea.SimulationWarning, match="damaged"):
        assert_same(run(tmp_path), whole)
    assert_same(run(tmp_path), whole)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    whole = run(tmp_path)
    sea.save(whole, tmp_path / "result.npz")
    max(tmp_path.glob("block-*")).unlink()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(file, *_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(archive, "pack", full)
    with pytest.warns(sea.SimulationWarning, match="No space left"):
        assert_same(run(tmp_path), whole)
    with pytest.raises(OSError, match=r"No space left.*result\.npz"):
        sea.save(whole, tmp_path / "result.npz")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def version_1_run(**options):
    """Make the run that wrote tests/version1.

    Those files are never regenerated: a later format needs a migration.
    """
    learners = {"cla": sea.CLAOONS(), "ca": sea.CAOONS(1.5, 64, curvature="diagonal")}
    return sea.compare(
        learners, sea.envs.Target(dim=2), 64, [7], checkpoints=4, record="internals", **options
    )


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_results_and_checkpoints_of_version_1_still_open(tmp_path):
    stored = sea.load(TESTS / "version1/comparison.npz")
    assert stored["cla"].rounds.tolist() == [16, 32, 48, 64]
    assert stored["ca"].internals["meta_weights"].shape == (1, 4, 6)
    np.testing.assert_array_equal(stored["cla"].variance, [[4, 8, 12, 16]])
    resumed = version_1_run(
        checkpoint_dir=shutil.copytree(TESTS / "version1/unfinished", tmp_path / "unfinished")
    )
    for name, result in stored.items():
        np.testing.assert_allclose(resumed[name].regret, result.regret, rtol=1e-4)
