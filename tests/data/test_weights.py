"""The weights that Vowpal Wabbit and ARFF give to rows."""

import copy
import pickle

import numpy as np
import pytest

import sea_jax as sea

pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")

ARFF = "@relation r\n@attribute x real\n@attribute y real\n@data\n"
# The second row has a gap, and each test gives the first row's weight.
TEXTS = {
    "vw": "1 WEIGHT 'tag |a x:1\n-1 7 |a x:nan\n-1 |a x:3\n",
    "dense": ARFF + "1,1,{WEIGHT}\n?,0,{7}\n3,0\n",
    "sparse": ARFF + "{0 1, 1 1}, {WEIGHT}\n{0 ?}, {7}\n{0 3}\n",
}


@pytest.fixture(params=TEXTS)
def written(request, tmp_path):
    def written(weight):
        path = tmp_path / "rows"
        path.write_text(TEXTS[request.param].replace("WEIGHT", str(weight)))
        return path

    return written


@pytest.mark.parametrize("weight", [0, 2.5])
def test_weights_follow_the_rows_that_are_kept(written, weight):
    table = sea.read_table(written(weight), missing="drop")
    assert table.weights.dtype == np.float64 and table.weights.tolist() == [weight, 1]
    assert sea.read_table(written(weight), like=table.schema).weights.tolist() == [weight, 1]


def test_weights_of_one_are_none(written):
    assert sea.read_table(written(1), missing="drop").weights is None


@pytest.mark.parametrize("weight", ["-1", "inf", "nan"])
def test_a_bad_weight_is_refused(written, weight):
    with pytest.raises(ValueError, match=rf"row \d has the weight '{weight}'"):
        sea.read_table(written(weight), missing="drop")


def test_what_cannot_use_weights_refuses_them(written):
    with pytest.raises(ValueError, match=r"sea-jax fit.*sample_weight"):
        sea.read_data(written(2), missing="drop")
    with pytest.raises(ValueError, match=r"sea-jax fit.*sample_weight"):
        sea.envs.Dataset(sea.read_table(written(2), missing="drop"))


def test_a_model_predicts_rows_that_have_weights(written):
    env = sea.envs.Dataset(sea.read_table(written(1), missing="drop"))
    model = sea.simulate(sea.CLAOONS(), env).model()
    assert np.array_equal(model.predict(written(2)), model.predict(written(1)))


def test_a_table_is_a_tuple_of_four_whose_copies_keep_the_weights(written):
    table = sea.read_table(written(2), missing="drop")
    features, targets, schema, rows = table
    assert sea.Table(features, targets, schema, rows).weights is None
    assert sea.Table._make(table).weights is None
    assert table._replace(weights=None).weights is None
    for same in (table._replace(rows=rows), copy.copy(table), pickle.loads(pickle.dumps(table))):
        assert same.weights.tolist() == [2, 1]
