"""What the release stored keeps opening. tests/release/generate.py wrote the files, with the
release's code.
"""

import dataclasses
import json
import pickle
import shutil

import chex
import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from helpers import TESTS, step
from release import cases

import sea_jax as sea
from sea_jax.results import archive

FIXTURES = TESTS / "version1"
OPTAX = json.loads((FIXTURES / "optax.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:[^ ]* was begun with[^;]*differ.$")


def test_every_released_learner_and_environment_is_pinned():
    exports = json.loads((FIXTURES / "surface.json").read_text())["exports"]
    concrete = {
        name
        for name, entry in exports.items()
        if {"Learner", "Environment"} & {*entry.get("bases", ())}
    }
    pinned = {type(each).__name__ for each in [*cases.LEARNERS.values(), *cases.ENVS.values()]}
    assert len(concrete) == 36 and {name.removeprefix("envs.") for name in concrete} <= pinned


def assert_close(results, expected):
    for result, old in zip(cases.cells(results), cases.cells(expected), strict=True):
        arrays = [
            {"decision": r.decision, "status": r.status} | r.curves | r.recorded
            for r in (result, old)
        ]
        for name, values in arrays[1].items():
            np.testing.assert_allclose(arrays[0][name], values, rtol=2e-3, atol=2e-4, err_msg=name)


@pytest.mark.parametrize("name", cases.RUNS)
def test_a_folder_of_the_release_opens_finished_and_resumes_unfinished(name, stored, tmp_path):
    folder = shutil.copytree(stored / name, tmp_path / name)
    expected = sea.load(folder / "result.npz")
    # Without run.npz, only the digest in each block's header can tell that the configuration is the
    # same.
    (folder / "run.npz").unlink()
    for result, old in zip(
        cases.cells(cases.run(name, folder)), cases.cells(expected), strict=True
    ):
        np.testing.assert_array_equal(result.regret, old.regret)

    for last in folder.glob("block-*-round-0000000024.npz"):
        last.unlink()
    # A mark in the saved state, which a run that began again would lack.
    for first in folder.glob("block-*"):
        header, arrays = archive.read(first)
        archive.write(
            first, header, arrays | {"carry/sums/0/value": arrays["carry/sums/0/value"] + 1}
        )
    resumed = cases.run(name, folder)
    for result in cases.cells(resumed):
        result.loss[:, 1:] -= 1
    assert_close(resumed, expected)


@pytest.fixture(scope="module")
def fresh():
    return {
        name: jax.eval_shape(cases.optimiser(name).init, cases.params()) for name in cases.LEARNERS
    }


@pytest.mark.parametrize("name", cases.LEARNERS)
def test_the_state_tree_of_to_optax_is_as_released(name, fresh):
    assert cases.leaves(fresh[name]) == OPTAX["trees"][name]


@pytest.fixture(scope="module")
def restored(stored, fresh):
    with ocp.StandardCheckpointer() as checkpointer:
        return checkpointer.restore(
            stored / "orbax", jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), fresh)
        )


@pytest.mark.parametrize("name", cases.LEARNERS)
def test_a_state_from_orbax_goes_on_as_it_did(name, restored):
    state = restored[name].learner
    for row, expected in zip(cases.ROWS.astype("float32")[8:], OPTAX["points"][name], strict=False):
        point, state = step(cases.LEARNERS[name], state, row)
        np.testing.assert_allclose(point, expected, rtol=1e-3, atol=1e-5)


def test_pickled_states_learners_and_environments_open(stored, restored):
    objects = pickle.loads((stored / "objects.pickle").read_bytes())
    chex.assert_trees_all_equal(objects["states"], restored)
    for group, live in (("learners", cases.LEARNERS), ("envs", cases.ENVS)):
        for name, loaded in objects[group].items():
            chex.assert_trees_all_close(loaded, live[name])


def test_a_released_run_on_data_says_what_it_lacks_and_still_merges(stored, tmp_path):
    folder = shutil.copytree(stored / "Dataset", tmp_path / "Dataset")
    (old,), (reopened,) = (
        cases.cells(sea.load(folder / "result.npz")),
        cases.cells(cases.run("Dataset", folder)),
    )
    assert np.isnan(reopened.error_rate).all() and "earlier release" in " ".join(reopened.notes)
    with pytest.raises(ValueError, match="earlier release"):
        old.model()
    merged = sea.merge(old, dataclasses.replace(reopened, seeds=reopened.seeds + 100))
    assert (
        "error_rate" not in merged.curves
        and "left out" in " ".join(merged.notes)
        and merged.model().classes
    )
