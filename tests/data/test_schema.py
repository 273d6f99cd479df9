"""Names and encodings travel with the data, and new rows are encoded as the training rows were."""

import copy
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import sea_jax as sea
from sea_jax.data.encoding import frames
from sea_jax.data.options import Rules

pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")
TRAIN = """id,Floor area,Colour,lift,zone,Sold
a,50.5,Red,no,1,Yes
b,,blue,yes,2,no
c,70.5,RED,yes,3,yes
d,59,green,yes,1,NO
"""
NAMES = (
    "Floor area",
    "Colour=blue",
    "Colour=green",
    "Colour=Red",
    "lift=yes",
    "zone=1",
    "zone=2",
    "zone=3",
)
ROW = [64.5, 0, 1, 0, 1, 0, 1, 0]


@pytest.fixture
def schema(read):
    return read(TRAIN, "sold", missing="mean", categorical="zone").schema


def test_a_schema_names_the_features_and_the_labels(schema):
    assert schema.names == NAMES == tuple(map(schema.name, range(schema.width)))
    assert (schema.target, schema.target_position, schema.left_out) == ("Sold", 5, ("id",))
    assert schema.labels == (("no", "no"), ("yes", "Yes")) and not schema.nominal_target
    assert sea.Schema.plain(2).names == ("0", "1")
    with pytest.raises(IndexError):
        schema.name(8)


def test_a_target_is_nominal_only_if_declared():
    frame = pd.DataFrame(
        {"x": [1, 2], "flag": [True, False], "kind": pd.Categorical([2, 4]), "y": [2, 4]}
    )
    assert frames.encode(frame, "flag").schema.nominal_target is True
    assert frames.encode(frame, "kind").schema.nominal_target is True
    assert frames.encode(frame, "y").schema.nominal_target is False
    table = frames.encode(frame, "y", Rules(categorical=["y"]))
    assert table.schema.nominal_target and table.targets.tolist() == ["2", "4"]


def test_a_schema_survives_json_and_pickle(schema, read):
    libsvm = read("1 2:1\n").schema
    for original in (schema, sea.Schema.plain(3), sea.Schema.plain(1, ["a"]), libsvm):
        as_json = json.dumps(original.to_json(), allow_nan=False)
        from_json = sea.Schema.from_json(json.loads(as_json))
        from_pickle = pickle.loads(pickle.dumps(original))
        assert {original, from_json, from_pickle, copy.deepcopy(original)} == {original}


def test_the_json_of_version_1_stays_readable(read):
    column = {"categories": [], "decimal": None, "unit": "", "mean": None}
    saved = {
        "version": 1,
        "width": 2,
        "kind": "table",
        "header": True,
        "target": "y",
        "labels": [["up", "Up"]],
        "nominal_target": False,
        "missing": "mean",
        "delimiter": ";",
        "base": 0,
        "vocabulary": [],
        "columns": [
            column | {"name": "x", "role": "number", "decimal": ",", "mean": 2.5},
            column | {"name": "c", "role": "category", "categories": ["a", "b"], "mean": 0.25},
            column | {"name": "y", "role": "target"},
        ],
    }
    table = read("x;c\n1.234;\n;b\n", like=sea.Schema.from_json(saved))
    assert table.features.tolist() == [[1234, 0.25], [2.5, 1]]
    changes = {
        "width": 3,
        "kind": [],
        "columns": [1],
        "labels": [["a"]],
        "base": True,
        "target": "x",
        "more": 1,
    }
    for key, value in changes.items():
        with pytest.raises(ValueError, match="damaged"):
            sea.Schema.from_json(saved | {key: value})
    with pytest.raises(ValueError, match="newer"):
        sea.Schema.from_json(saved | {"version": 2})


@pytest.mark.parametrize(
    "text",
    [
        "Floor area,Colour,lift,zone\n64.5,green,yes,2\n",
        "ZONE;lift;floor  AREA;colour;id;sold\n2,0;Yes;64,5;GREEN;z;\n",
        'New flats\n\nzone\tlift\tFloor area\tColour\n"2.0"\tyes\t64.5\tgreen\n',
        '"zone" "lift" "Floor area" "Colour"\n"7" 2 yes 64.5 green\n',
        ",zone,lift,Floor area,Colour\n0,2,yes,64.5,green\n",
    ],
)
@pytest.mark.filterwarnings("error:(?!Skipped the title|Left out the unnamed):sea_jax.DataNotice")
def test_one_new_row_by_name(text, tmp_path):
    (tmp_path / "train").write_text(TRAIN)
    (tmp_path / "new").write_text(text)
    with pytest.warns(sea.DataNotice):
        schema = sea.read_table(
            tmp_path / "train", "sold", missing="mean", categorical="zone"
        ).schema
    table = sea.read_table(tmp_path / "new", like=schema)
    assert table.features.tolist() == [ROW]
    assert table.targets is None
    assert table.schema == schema
    assert table.rows.tolist() == [0]


@pytest.mark.parametrize(
    "text",
    ["z,64.5,green,yes,2,no", "z,64.5,green,yes,2,", "z,64.5,green,yes,2", "64,5;green;yes;2"],
)
def test_one_new_row_by_position(text, schema, read):
    with pytest.warns(sea.DataNotice, match="no header.*by position"):
        assert read(text, like=schema).features.tolist() == [ROW]


@pytest.mark.parametrize(
    ("train", "new", "features", "targets"),
    [
        ("1,2,3\n4,5,6\n", "7,8", [7, 8], None),
        ("1,2,3\n4,5,6\n", "0,1,2", [1, 2], [0]),
        ("1,2,3\n4,6,7\n", "9,8,", [8, 5], [9]),
        ("1;2,5;3\n4;5;6\n", "1,5;2,5", [1.5, 2.5], None),
        ("1;2,5\n4;5\n", "1,234", [1.234], None),
        ("1,a,u\n2,b,v\n3,a,u\n", "b,v", [1, 1], None),
        ("1,mean,1\n2,max,2\n3,max,3\n", "mean,4", [1, 4], None),
    ],
)
def test_training_without_names_settles_what_one_row_leaves_open(
    train, new, features, targets, read
):
    table = read(new, like=read(train, 0, missing="mean").schema)
    assert table.features.tolist() == [features]
    if targets is None:
        assert table.targets is None
    else:
        assert table.targets.tolist() == targets


@pytest.mark.parametrize(
    ("train", "new", "features"),
    [
        ("x,y\n1.5,2\n", "x\n1,5\n", [1.5]),
        ("2019,2020,y\n6,7,1\n", "2020,2019\n1,2\n", [2, 1]),
        ("a,A,y\n6,7,1\n", "A,a\n1,2\n", [2, 1]),
        ("a,y\n5%,1\n", "a\n7 %\n", [0.07]),
    ],
)
def test_odd_names_and_numbers_in_new_rows(train, new, features, read):
    assert read(new, like=read(train, "y").schema).features.tolist() == [features]


def test_the_options_of_training_may_be_given_again(read):
    options = {"target": -1, "drop": [0], "categorical": [1]}
    schema = read("7,1,0.5,0\n8,2,1.5,1\n", **options).schema
    for new in ("9,2,4,1", "9,2,4", "2,4"):
        assert read(new, like=schema, **options).features.tolist() == [[1, 4]]


def test_gaps_follow_training_and_rows_line_up(schema, read):
    text = "Floor area,Colour,lift,zone,Sold\n,red,,1,\n100,red,no,1,YES\n"
    table = read(text, like=schema)
    assert table.features[:, [0, 4]].tolist() == [[60, 0.75], [100, 0]]
    assert table.targets.tolist() == ["", "yes"]
    assert read(text, like=schema, missing="drop").rows.tolist() == [1]
    assert read(text, like=schema, missing="zero").features[0, 0] == 0
    with pytest.raises(ValueError, match="row 2, column 'Floor area'"):
        read(text, like=schema, missing="error")
    np.testing.assert_array_equal(
        read("x,y\n1,\n2,3\n", like=read("x,y\n1,2\n", "y").schema).targets, [np.nan, 3]
    )


def test_what_training_never_saw_is_told(schema, read):
    text = "Floor area,Colour,lift,zone,owner\n1,pink,maybe,1,p\n1,pink,no,1,q\n"
    with pytest.warns(
        sea.DataNotice,
        match="'owner'.*'Colour' has 'pink' in 2 rows.*'maybe' in 1 row.*treated as 'no'",
    ):
        assert read(text, like=schema).features[:, 1:5].tolist() == [[0, 0, 0, 0]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Floor area,Color,lift,zone\n1,red,no,1\n",
            "lacks the column 'Colour'.*Did you mean 'Color'",
        ),
        ("Colour,lift,zone\nred,no,1\n", "lacks the column 'Floor area'"),
        ("1,red\n", "2 columns, but needs 4 or 5 or 6"),
        (
            "Floor area,Colour,lift,zone\nbig,red,no,1\n",
            "row 2, column 'Floor area': 'big' is text",
        ),
        ("Floor area,Colour,lift,zone\n5%,red,no,1\n", "'5%' is not written as in training"),
        ("Floor area,Colour,lift,zone,zone\n5,red,no,1,2\n", "positions .3, 4."),
        ("1 1:2\n", "LIBSVM"),
    ],
)
def test_new_rows_that_do_not_fit_are_refused(text, message, schema, read):
    with pytest.raises(ValueError, match=message):
        read(text, like=schema)


def test_text_after_parquet_and_frames_after_text(schema, read):
    frame = pd.DataFrame({"on": [True, False], "x": [1.5, 2], "y": [0, 1]})
    table = read(frame.to_parquet(), "y")
    assert read(frame.to_csv(), like=table.schema).features.tolist() == table.features.tolist()
    new = pd.DataFrame({"zone": [2.0], "lift": ["yes"], "colour": ["green"], "floor area": [64.5]})
    assert frames.encode_like(new, schema).features.tolist() == [ROW]
    plain = sea.Schema.plain(2, ["x", "y"])
    assert frames.encode_like(frame, plain).features.tolist() == [[1.5, 0], [2, 1]]


@pytest.mark.parametrize("base", [0, 1])
def test_libsvm_keeps_its_index_base(base, read):
    schema = read(f"1 {base}:1 3:1\n", None).schema
    assert schema.names == tuple(map(str, range(base, 4)))
    with pytest.warns(sea.DataNotice, match="1 value at indices.*'9'"):
        table = read("2:5 9:1\n", like=schema)
    assert table.features.toarray().tolist() == [[0, 0, 5, 0][base:]] and table.targets is None
    assert read("3:10", like=schema).features[0, 3 - base] == 10
    assert read("-1\n", like=schema).targets.tolist() == [-1]


def test_ten_million_columns_take_no_memory(read):
    read("1 1:1\n")  # for its imports
    tracemalloc.start()
    schema = read("1 1:1 10000000:2\n").schema
    assert schema.name(-1) == "10000000" and sea.Schema.from_json(schema.to_json()) == schema
    assert read("5:1\n", like=schema).features.shape == (1, 10**7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6
