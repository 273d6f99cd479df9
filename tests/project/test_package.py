"""The package as a whole: its import, its docstrings, its docs and its demo."""

import doctest
import inspect
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalogue import exported
from helpers import ROOT, Descent

import sea_jax as sea
from sea_jax.cli import main

MODULES = [getattr(sea, name) for name in sea.__all__ if isinstance(getattr(sea, name), type(sea))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in [sea, *MODULES]
    for name in module.__all__
}
PUBLIC = {name: value for name, value in PUBLIC.items() if value not in MODULES}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]
PAGES.remove(ROOT / "docs/contributing.md")  # test_recipes.py runs it


def test_importing_changes_no_setting_and_starts_no_backend():
    script = (
        "import jax; before = dict(jax.config.values); from sea_jax import *;"
        "OONS(Ball(1.0), 1.0), CAOONS(1.0, 10), envs.Target();"
        "assert before.items() <= jax.config.values.items();"
        "jax.config.update('jax_num_cpu_devices', 3);"
        "print(jax.device_count('cpu'))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True
        ).stdout.strip()
        == b"3"
    )


def test_the_commands_do_not_wait_for_scikit_learn():
    script = (
        "import sys; from sea_jax.cli import fit, predict, run; assert 'sklearn' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_simulating_does_not_wait_for_pandas_or_scikit_learn():
    script = (
        "import sys, sea_jax as sea; sea.simulate, sea.Auto;"
        "print({'pandas', 'sklearn'} & {*sys.modules})"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True
        ).stdout.strip()
        == b"set()"
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"sea": sea, "jax": jax, "jnp": jnp, "np": np}
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("name", exported(sea, sea.Learner))
def test_every_learner_gives_its_update_and_its_source(name):
    text = inspect.cleandoc(getattr(sea, name).__doc__)
    assert re.search(r"::\n\n    |Its rounds are those of", text), "no update"
    assert re.search(r"(19|20)\d\d[),;]|project's own", text), "no source"
    if name in ("OONS", "CAOONS", "CLAOONS"):
        assert "arxiv.org/abs/2510.04685" in text and re.search(r"Symbol +In the code", text)


def test_no_argument_reads_as_a_lettered_list_in_the_api_reference():
    assert not [
        name
        for name, value in PUBLIC.items()
        if re.search(r"(?m)^ +\w+: \w\.(\s|$)", value.__doc__)
    ]


def test_the_api_reference_has_a_page_for_every_public_module():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    assert set(re.findall(r"automodule:: (.*)", pages)) == {
        module.__name__ for module in [sea, *MODULES]
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "docs"}
    exec(
        compile(
            "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S)), page.name, "exec"
        ),
        names,
    )
    assert "sea" in names


def test_the_experiment_file_in_the_docs_runs(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/command-line.md").read_text(), re.S)
    (tmp_path / "experiment.toml").write_text(text)
    assert main(["run", str(tmp_path / "experiment.toml")]) == 0
    assert sea.load(tmp_path / "noise.npz").final("kt").shape == (32, 2)


def test_demo(tmp_path, monkeypatch, capsys):
    # Compiling the real learners would take a minute; .ci/run does that, from a plain install.
    for name in ("OONS", "CAOONS", "CLAOONS", "Auto"):
        monkeypatch.setattr(sea, name, lambda **_: Descent())
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert all(
        words in printed
        for words in ("32 seeds", "noise and drift 0.6", "Diabetes", "CA-OONS", "CLA-OONS", "Auto")
    )
    assert (tmp_path / "sea-jax-demo.png").read_bytes().startswith(b"\x89PNG")
