"""What the second release stored in mid-stream opens and goes on as it did, and its learners play
as they did.

tests/release2 has the calls, and what the release answered.
"""

import dataclasses
import pickle
import shutil

import chex
import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from helpers import step
from release import cases
from release2 import environments, estimators, learners, runs, training
from release2.answers import assert_kept, numbers, released, unpacked

import sea_jax as sea

PLAYED = released("learners")
TRAINED = released("training")
RAN = released("runs")
FITTED = released("estimators")
# Rounding depends on the processor, on JAX's version and on the compiler's settings.
FLOAT32 = {"rtol": 1e-4, "atol": 1e-5}
FLOAT64 = {"rtol": 1e-10, "atol": 1e-12}
pytestmark = pytest.mark.filterwarnings("ignore:[^ ]* was begun with[^;]*differ.$")


def unpickled(path):
    return pickle.loads(path.read_bytes())


def restored(folder, shapes):
    with ocp.StandardCheckpointer() as checkpointer:
        zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        return checkpointer.restore(folder / "orbax", zeros)


def test_every_released_learner_and_environment_is_pinned():
    pinned = {
        type(each).__name__ for each in [*learners.LEARNERS.values(), *environments.ENVS.values()]
    }
    for name, entry in released("names")["exports"].items():
        is_concrete = name != "learners.Algorithm" and {"Learner", "Environment"} & set(
            entry.get("bases", ())
        )
        if is_concrete:
            assert name.removeprefix("envs.") in pinned


# Learners


@pytest.fixture(scope="module")
def learner_files(tmp_path_factory):
    return unpacked("learners", tmp_path_factory)


@pytest.fixture(scope="module")
def pickled_learners(learner_files):
    return unpickled(learner_files / "learners.pickle")


@pytest.fixture(scope="module")
def learner_shapes():
    return {
        name: jax.eval_shape(sea.to_optax(each).init, cases.params())
        for name, each in learners.NEW.items()
    }


@pytest.fixture(scope="module")
def learner_states(learner_files, learner_shapes):
    return restored(learner_files, learner_shapes)


@pytest.mark.parametrize("name", learners.LEARNERS)
def test_a_learner_and_its_pickle_play_as_they_did(name, pickled_learners):
    for learner in (learners.LEARNERS[name], pickled_learners[name]):
        assert_kept(
            learners.from_the_start(step, learner), PLAYED["from_the_start"][name], **FLOAT32
        )


@pytest.mark.parametrize("name", learners.NEW)
def test_the_state_tree_of_to_optax_is_as_released(name, learner_shapes):
    assert cases.leaves(learner_shapes[name]) == PLAYED["trees"][name]


@pytest.mark.parametrize("name", learners.NEW)
def test_a_learners_state_from_orbax_goes_on_as_it_did(name, learner_states):
    played = learners.from_a_saved_state(step, learners.NEW[name], learner_states[name])
    assert_kept(played, PLAYED["from_a_saved_state"][name], **FLOAT32)


def test_the_learners_pickled_states_equal_those_from_orbax(learner_files, learner_states):
    chex.assert_trees_all_equal(unpickled(learner_files / "states.pickle"), learner_states)


# Training loops


@pytest.fixture(scope="module")
def training_files(tmp_path_factory):
    return unpacked("training", tmp_path_factory)


@pytest.fixture(scope="module")
def training_shapes():
    return {
        name: jax.eval_shape(lambda name=name: training.begin(name)) for name in training.TRAININGS
    }


@pytest.fixture(scope="module")
def training_states(training_files, training_shapes):
    return restored(training_files, training_shapes)


@pytest.mark.parametrize("name", training.TRAININGS)
def test_the_state_tree_of_a_training_loop_is_as_released(name, training_shapes):
    assert cases.leaves(training_shapes[name]) == TRAINED["trees"][name]


@pytest.mark.parametrize("name", training.TRAININGS)
def test_a_training_loop_from_orbax_goes_on_as_it_did(name, training_states):
    assert_kept(training.train_on(name, training_states[name]), TRAINED["later"][name], **FLOAT32)


def test_the_loops_pickled_states_equal_those_from_orbax(training_files, training_states):
    chex.assert_trees_all_equal(unpickled(training_files / "states.pickle"), training_states)


# Runs


@pytest.fixture(scope="module")
def run_files(tmp_path_factory):
    return unpacked("runs", tmp_path_factory)


def tolerance_of(run):
    return FLOAT64 if run.options.get("dtype") == "float64" else FLOAT32


@pytest.mark.parametrize("name", runs.RUNS)
def test_a_finished_folder_opens_whole(name, run_files, tmp_path):
    folder = shutil.copytree(run_files / name, tmp_path / name)
    reopened = runs.simulate(runs.RUNS[name], folder)
    assert_kept(numbers(reopened), RAN["results"][name], **FLOAT64)

    # Without run.npz, only the digest in each block's header can tell that the configuration is the
    # same.
    (folder / "run.npz").unlink()
    learner, env = unpickled(folder / "arguments.pickle")
    from_pickles = runs.simulate(runs.RUNS[name]._replace(learner=learner, env=env), folder)
    assert_kept(numbers(from_pickles), RAN["results"][name], **FLOAT64)

    stored = sea.load(folder / "result.npz")
    assert_kept(numbers(stored), RAN["results"][name])
    more_seeds = dataclasses.replace(reopened, seeds=reopened.seeds + 100)
    assert sea.merge(stored, more_seeds).curves.keys() >= stored.curves.keys()


def test_a_finished_folder_of_each_new_learner_opens_whole(run_files, tmp_path):
    folder = shutil.copytree(run_files / "new-learners", tmp_path / "new-learners")
    assert_kept(
        numbers(runs.compare_new_learners(folder)), RAN["others"]["new learners"], **FLOAT64
    )


def add_to_the_idle_loss(checkpoint, amount):
    """A mark in the saved state, which a run that began again would lack."""
    with np.load(checkpoint) as archive:
        arrays = dict(archive)
    arrays["carry/checks/idle/value"] += amount
    np.savez(checkpoint, **arrays)


@pytest.mark.parametrize("name", runs.RUNS)
def test_an_unfinished_folder_goes_on_as_it_did(name, run_files, tmp_path):
    run = runs.RUNS[name]
    folder = shutil.copytree(run_files / name, tmp_path / name)
    for finished in folder.glob(f"block-*-round-{run.rounds:010}.npz"):
        finished.unlink()
    for unfinished in folder.glob("block-*"):
        add_to_the_idle_loss(unfinished, 8)
    resumed = runs.simulate(run, folder)
    unmarked = dataclasses.replace(resumed, idle_loss=resumed.idle_loss - 8)
    assert_kept(numbers(unmarked), RAN["results"][name], **tolerance_of(run))


@pytest.mark.parametrize("name", runs.SHORT)
def test_a_new_run_draws_and_plays_as_it_did(name):
    run = runs.RUNS[name]
    assert_kept(numbers(runs.simulate(run)), RAN["results"][name], **tolerance_of(run))


def test_auto_begins_as_it_did():
    assert_kept(
        numbers(runs.early_rounds_of_auto()), RAN["others"]["early rounds of Auto"], **FLOAT32
    )


def test_pickled_environments_open_whole(tmp_path_factory):
    pickled = unpickled(unpacked("environments", tmp_path_factory) / "environments.pickle")
    for name, expected in released("environments")["answers"].items():
        chex.assert_trees_all_close(pickled[name], environments.ENVS[name])
        assert_kept(environments.answers(pickled[name]), expected, path=name, **FLOAT64)


# Estimators


@pytest.fixture(scope="module")
def estimator_files(tmp_path_factory):
    return unpacked("estimators", tmp_path_factory)


@pytest.mark.parametrize("name", estimators.FITS)
def test_a_pickled_estimator_predicts_as_it_did(name, estimator_files):
    estimator = unpickled(estimator_files / f"{name}.pickle")
    tolerance = FLOAT64 if estimator.dtype == "float64" else FLOAT32
    assert_kept(estimators.answers(name, estimator), FITTED["as_stored"][name], **tolerance)


@pytest.mark.parametrize("name", estimators.FITS)
def test_a_pickled_estimator_goes_on_as_it_did(name, estimator_files):
    estimator = unpickled(estimator_files / f"{name}.pickle")
    tolerance = FLOAT64 if estimator.dtype == "float64" else FLOAT32
    found = estimators.after_more_rows(name, estimator)
    expected = dict(FITTED["after_more_rows"][name])
    if name.startswith("sparse"):
        # The release took a difference in rounding for an outlier, so it counted too many.
        assert (
            FITTED["as_stored"][name]["n_outliers_"]
            <= found["n_outliers_"]
            <= expected.pop("n_outliers_")
        )
    assert_kept(found, expected, **tolerance)
