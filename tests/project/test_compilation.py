"""The plugin that shares compilations between the tests' processes."""

import os
import subprocess
import sys

from helpers import TESTS as TESTS_FOLDER

TESTS = """
import subprocess, sys
import jax, numpy as np, pytest

def test_here():
    assert jax.jit(lambda x: x + 1)(np.float32(1)).item() == 2

def test_in_another_process():
    script = "import jax, numpy as np; jax.monitoring.register_event_listener(print);"
    script += "jax.jit(lambda x: x + 1)(np.float32(1))"
    assert b"cache_hits" in subprocess.check_output([sys.executable, "-c", script])

@pytest.mark.optimised
def test_marked():
    assert jax.jit(lambda x: x + 1)(np.float32(1)).item() == 2
"""


def test_a_program_is_compiled_once_for_each_setting_and_a_run_over_budget_fails(tmp_path):
    (tmp_path / "test_three.py").write_text(TESTS)
    alone = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTEST_", "JAX_"))
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "compilation", "--max-programs", "1"],
        cwd=tmp_path,
        env=alone | {"PYTHONPATH": str(TESTS_FOLDER), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "3 passed" in done.stdout and "2 distinct programs" in done.stdout, (
        done.stdout + done.stderr
    )
    assert "over the budget of 1" in done.stdout and done.returncode == 1
