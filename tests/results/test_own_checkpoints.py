"""A checkpoint that other code of the user's made is refused, and no result has a false digest."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, with_tests_importable

import sea_jax as sea
from sea_jax._compat import installation

ENV = sea.envs.Target(dim=3)


def learner_with(direction):
    """Each has the same name and the same fields, as after an edit."""

    class Mine(Descent):
        def update(self, state, loss, hint=None):
            return state - self.rate * direction(jax.grad(loss)(state))

    return Mine()


def run(learner, folder=None, env=ENV, seeds=(7,), **options):
    return sea.simulate(
        learner, env, 10, list(seeds), comparator="start", checkpoint_dir=folder, **options
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_edited_learner_is_refused_and_the_folder_is_left_as_it_was(tmp_path):
    first = run(learner_with(jnp.tanh), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="your own code has changed"):
        run(learner_with(jnp.sin), tmp_path)
    assert contents(tmp_path) == before

    (tmp_path / "run.npz").unlink()  # each block's file can tell alone
    with pytest.raises(ValueError, match="your own code has changed"):
        run(learner_with(jnp.sin), tmp_path)
    assert run(learner_with(jnp.tanh), tmp_path).config["code"] == first.config["code"]


def test_so_is_an_edited_environment(tmp_path):
    def stream_with(penalty):
        class Mine(sea.envs.Environment):
            dim = 3

            def sample(self, state, key, t):
                return lambda x: jnp.sum(penalty(x - 1))

        return Mine()

    run(Descent(), tmp_path, stream_with(jnp.abs))
    with pytest.raises(ValueError, match="your own code has changed"):
        run(Descent(), tmp_path, stream_with(jnp.exp))


def test_a_print_or_another_split_into_functions_is_no_change(tmp_path):
    def printing(gradient):
        jax.debug.print("{}", gradient)
        return jax.jit(jnp.tanh)(gradient)

    first = run(learner_with(jnp.tanh), tmp_path)
    again = run(learner_with(printing), tmp_path)
    np.testing.assert_array_equal(again.regret, first.regret)
    assert again.notes == first.notes


def test_another_process_knows_the_same_code(tmp_path):
    first = run(learner_with(jnp.tanh), tmp_path)
    script = (
        "from test_own_checkpoints import *;"
        f"result = run(learner_with(jnp.tanh), {str(tmp_path)!r});"
        "print(result.config['code'], result.notes)"
    )
    variables = with_tests_importable(Path(__file__).parent) | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables)
    assert printed.decode().strip() == f"{first.config['code']} {first.notes}"


def test_code_that_cannot_be_compared_resumes_with_a_note_and_no_digest(tmp_path, monkeypatch):
    run(learner_with(jnp.tanh), tmp_path)
    monkeypatch.setattr(installation, "digest", lambda: "after an upgrade")
    resumed = run(learner_with(jnp.sin), tmp_path)
    assert resumed.config["code"] is None
    assert "code" in " ".join(resumed.notes)


def test_a_merge_of_unlike_code_has_no_digest():
    first = run(learner_with(jnp.tanh))
    alike = run(learner_with(jnp.tanh), seeds=[8])
    assert sea.merge(first, alike).config["code"] == first.config["code"]
    unlike = run(learner_with(jnp.sin), seeds=[8])
    assert sea.merge(first, unlike).config["code"] is None


def test_a_folder_of_one_engine_is_refused_by_the_other(tmp_path):
    run(learner_with(jnp.tanh), tmp_path)
    with pytest.raises(ValueError, match=r"different configuration.*engine"):
        run(learner_with(jnp.tanh), tmp_path, engine="plain")
