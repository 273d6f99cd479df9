"""Users' own classes on the command line and in experiment files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sea_jax as sea
from sea_jax.cli import main

MINE = """
import jax
import jax.numpy as jnp
import sea_jax as sea
from beside import SCALE

open("was_imported", "w").close()


class Descent(sea.Learner):
    rate: float = 0.25

    def init(self, x0, hint=None):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss, hint=None):
        return state - SCALE * self.rate * jax.grad(loss)(state)


class Same(sea.learners.Wrapper):
    pass


class Bowl(sea.envs.Environment):
    center: float = 1.0
    dim: int = sea.static(default=1)

    def sample(self, state, key, t):
        return lambda x: jnp.sum((x - self.center) ** 2) / 2


class Broken(Descent):
    def update(self, state, loss, hint=None):
        return stat
"""
RUN = "run --rounds 10 --seeds 1 --comparator start --json"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_classes(tmp_path)


def write_classes(folder, scale=1):
    (folder / "mine.py").write_text(MINE)
    (folder / "beside.py").write_text(f"SCALE = {scale}\n")


def total(rate, center=1.0):
    """Descent's loss on Bowl, in closed form."""
    distances = [center * (1 - rate) ** t for t in range(10)]
    return pytest.approx(sum(distance**2 / 2 for distance in distances), rel=1e-5)


def losses(printed):
    return [report["loss"] for report in json.loads(printed)["learners"].values()]


@pytest.fixture
def run(capsys):
    def run(line):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert code == 0, err
        return out

    return run


def test_a_file_or_a_module_names_a_learner_a_wrapper_and_an_environment(run):
    named = [
        "mine.py:Descent",
        "mine:Descent:rate=0.5",
        "mine.py:Same:learner=mine.py:Descent,learner.rate=0.125",
    ]
    printed = run(f"{RUN} --env mine.py:Bowl --center 2 --learner " + " --learner ".join(named))
    assert losses(printed) == [total(0.25, 2), total(0.5, 2), total(0.125, 2)]
    assert not {"mine", "beside"} & sys.modules.keys()


def test_an_experiment_file_finds_classes_beside_itself(run, tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    write_classes(folder, scale=2)
    (folder / "e.toml").write_text(
        'rounds = 10\nseeds = 1\ncomparator = "start"\nenv = "mine.py:Bowl"\n'
        '[[learners]]\nname = "mine.py:Descent"\n[[learners]]\nname = "mine:Descent"\n'
        "[sweep]\nlearner.rate = [0.125, 0.25]\n"
    )
    assert losses(run("run study/e.toml --json")) == [[total(0.25), total(0.5)]] * 2


def edit_unseen(path, old, new):
    """With the same size and the same time, which is all that Python's bytecode files go by."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_an_edit_is_never_served_an_old_program_from_the_commands_cache(tmp_path):
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    del variables["JAX_COMPILATION_CACHE_DIR"]
    line = f"{RUN} --env mine.py:Bowl --learner mine.py:Descent"
    command = [sys.executable, "-m", "sea_jax", *line.split()]

    assert losses(subprocess.check_output(command, env=variables)) == [total(0.25)]
    assert any(path.is_file() for path in (tmp_path / "cache").rglob("*"))
    edit_unseen(tmp_path / "mine.py", "state - SCALE", "state + SCALE")
    edit_unseen(tmp_path / "beside.py", "1", "2")
    assert losses(subprocess.check_output(command, env=variables)) == [total(-0.5)]


def test_nor_within_one_process(run, tmp_path):
    line = f"{RUN} --env mine:Bowl --learner mine:Descent"
    assert losses(run(line)) == [total(0.25)]
    edit_unseen(tmp_path / "beside.py", "1", "2")
    assert losses(run(line)) == [total(0.5)]


def test_opening_a_saved_result_imports_nothing(run):
    Path("data.csv").write_text("x,y\n1,2\n2,4.5\n3,5.5\n")
    run("run data.csv --target y --learner mine.py:Descent --out model.npz")
    os.remove("was_imported")

    assert sea.load("model.npz")["mine.py:Descent"].config["code"]
    assert "x" in run("weights model.npz")
    assert len(run("predict model.npz data.csv").splitlines()) == 4
    assert not Path("was_imported").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--learner gone.py:Descent", "there is no file gone.py"),
        ("--learner gone:Descent", "No module named 'gone'"),
        ("--learner mine.py", "mine.py:MyClass"),
        ("--learner mine.py:Decent", "Did you mean 'Descent'"),
        ("--learner mine.py:SCALE", "must be a class"),
        ("--learner mine.py:Bowl", "is no learner"),
        ("--learner mine.py:Descent:rat=1", "Did you mean 'rate'"),
        ("--learner mine.py:Broken", "mine.py, line 37: NameError"),
        ("--learner mine.py:Same", "write mine.py:Same:learner=NAME"),
        (
            "--learner mine.py:Same:learner=bandit,learner.learner=ogd",
            "estimates: write learner.learner.lipschitz=",
        ),
        ("--env mine.py:Descent", "is no environment"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(options, words, capsys):
    assert main(f"{RUN} --env target {options}".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
