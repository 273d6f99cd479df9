"""The recipes of docs/contributing.md, applied to a copy of the project."""

import os
import re
import shutil
import subprocess
import sys

from helpers import ROOT

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/contributing.md").read_text(), re.S)
EDIT = re.compile(
    r"# (New file|Append to|In):? (?P<path>[^\s,]+)(, (?P<side>before|after): (?P<anchor>.*))?\n"
)
CONTRACT_TESTS = [
    *("-n0", "-v", "-p", "no:cacheprovider"),
    *("-k", "DualAveraging or Alternating or logcosh"),
    "tests/learners/test_contract.py",
    "tests/learners/test_long_runs.py",
    "tests/envs",
    "tests/losses",
    "tests/project/test_package.py",
]


def apply(block, root):
    """Insert a block of the docs where its first line says."""
    edit = EDIT.match(block)
    path = root / edit["path"]
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    place = len(lines)
    if edit["anchor"]:
        (place,) = (i for i, line in enumerate(lines) if line.strip().startswith(edit["anchor"]))
    if edit["side"] == "after":
        place += 1
    lines.insert(place, block[edit.end() :])
    path.write_text("".join(lines))


def test_each_recipe_is_one_definition_and_at_most_one_line_and_its_import():
    recipes = (ROOT / "docs/contributing.md").read_text().split("\n### ")[1:]
    edits = [
        [block for block in BLOCKS if EDIT.match(block) and block in recipe] for recipe in recipes
    ]
    other_lines = []
    for _definition, *others in edits:
        other_lines.append(sum(block.count("\n") - 1 for block in others))
    assert other_lines == [1, 1, 1, 0, 1, 2]  # a file format's module is imported, and then listed


def test_the_recipes_work_and_join_the_contract_tests(tmp_path):
    for folder in ("sea_jax", "tests", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, tmp_path)
    for block in filter(EDIT.match, BLOCKS):
        apply(block, tmp_path)
    script = [block for block in BLOCKS if not EDIT.match(block)]
    script.append(f"import pytest; raise SystemExit(pytest.main({CONTRACT_TESTS!r}))")
    alone = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(script)],
        cwd=tmp_path,
        env=alone | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for test in (
        "quick_clauses[DualAveraging]",
        "monte_carlo[Alternating]",
        "of_the_value[logcosh]",
    ):
        assert f"{test} PASSED" in done.stdout
