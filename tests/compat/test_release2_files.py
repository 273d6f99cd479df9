"""The readers return what they did in the second release, and its saved results predict as they
did.
"""

import contextlib
import pickle

import pytest
from release2 import files, models
from release2.answers import assert_kept, released, unpacked

import sea_jax as sea

READ = released("files")
SAVED = released("models")
WITH_A_MODEL = [name for name, model in models.MODELS.items() if model.new_rows]
# A notice may be put in other words. List each such sentence here, from the release's words to
# today's.
REWORDED = {}
# These answers come from float64 on the host, where only the order of a sum can differ.
ROUNDING = {"rtol": 1e-12, "atol": 1e-13}


@pytest.fixture(scope="module")
def data_files(tmp_path_factory):
    return unpacked("files", tmp_path_factory)


@pytest.fixture(scope="module")
def pickled_tables(data_files):
    return pickle.loads((data_files / "tables.pickle").read_bytes())


def sentences(text):
    return sorted(text.removesuffix(".").split(". "))


def assert_read_as_released(name, folder, like=None):
    table, notices = files.read(name, folder, like)
    assert_kept(
        files.described(table), READ["tables"][name], rtol=1e-15
    )  # a mean may be summed in another order
    expected = READ["notices"][name]
    for old, new in REWORDED.items():
        expected = expected.replace(old, new)
    assert sentences(notices) == sentences(expected)


@pytest.mark.parametrize(
    "name", [name for name, reading in files.READINGS.items() if not reading.like]
)
def test_a_file_is_read_as_it_was(name, data_files):
    assert_read_as_released(name, data_files)


@pytest.mark.parametrize("name", [name for name, reading in files.READINGS.items() if reading.like])
def test_new_rows_are_read_as_they_were_with_a_stored_schema_or_a_new_one(
    name, data_files, pickled_tables
):
    training = files.READINGS[name].like
    from_json = sea.Schema.from_json(READ["tables"][training]["schema"])
    from_pickle = pickled_tables[training].schema
    from_file = files.read(training, data_files)[0].schema
    for schema in (from_json, from_pickle, from_file):
        assert_read_as_released(name, data_files, schema)


def test_pickled_tables_and_schemas_open_whole(pickled_tables):
    for name, expected in READ["tables"].items():
        table = pickled_tables[name]
        assert_kept(files.described(table), expected, path=name)
        assert {table.schema} == {
            sea.Schema.from_json(expected["schema"])
        }  # equal, and with one hash


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return unpacked("models", tmp_path_factory)


def loaded(folder, name):
    return sea.load(folder / f"{name}.npz")


def unpickled(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def saved_again(folder, name):
    sea.save(loaded(folder, name), folder / "again.npz")
    return loaded(folder, "again")


@pytest.mark.parametrize("name", models.MODELS)
@pytest.mark.parametrize("opened", [loaded, unpickled, saved_again])
def test_a_saved_result_opens_whole_and_predicts_as_it_did(opened, name, saved):
    results = opened(saved, name)
    assert_kept(models.contents(results), SAVED["contents"][name])
    assert repr(results) and not results.to_frame().empty
    if name in WITH_A_MODEL:
        rows = saved / models.MODELS[name].new_rows
        assert_kept(models.each_prediction(results, rows), SAVED["predictions"][name], **ROUNDING)


@pytest.mark.parametrize("name", WITH_A_MODEL)
def test_a_pickled_model_predicts_as_it_did(name, saved):
    rows = saved / models.MODELS[name].new_rows
    pickled = unpickled(saved, f"{name}-models")
    for key, expected in SAVED["predictions"][name].items():
        assert_kept(models.predictions(pickled[key], rows), expected, **ROUNDING)


@pytest.mark.parametrize("name", WITH_A_MODEL)
def test_predict_and_weights_print_what_they_did(name, saved):
    with contextlib.chdir(saved):
        assert_kept(models.printed(name), SAVED["printed"][name], **ROUNDING)
