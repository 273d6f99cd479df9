"""Cells that could be read in more than one way: amounts, labels, codes and numeric names."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest

import sea_jax as sea
from sea_jax.data import numerals
from sea_jax.data.encoding import frames

pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")


@pytest.fixture(params=["csv", "xlsx", "parquet", "frame"])
def read(request, tmp_path):
    """A function that reads columns of cells through one format. The target is "y"."""

    def read(like=None, **columns):
        frame = pd.DataFrame(columns)
        path = tmp_path / f"rows.{request.param}"
        if request.param == "frame":
            return frames.encode_like(frame, like) if like else frames.encode(frame, "y")
        if request.param == "csv":
            frame.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC)
        elif request.param == "xlsx":
            frame.to_excel(path, index=False)
        else:
            frame.to_parquet(path)
        return sea.read_table(path, "y", like=like)

    return read


@pytest.mark.parametrize(
    "amounts",
    [
        {"R$ 1.200,50": 1200.5, "-R$ 3,25": -3.25, "R$ -7,00": -7},
        {"1 200,50 zł": 1200.5, "3zł": 3},
        {"Rs.50": 50, "Rs 4,12,500.25": 412500.25, "Rs. 1,02,34,000": 10234000},
        {"CHF 1'200.50": 1200.5, "12 CHF": 12, "CHF-3.50": -3.5},
        {"5.5 US$": 5.5, "US$6": 6},
        {"(9.5)": -9.5, " $ (1,350.25) ": -1350.25, "( $2.50 )": -2.5, " $ -   ": 0, "$4": 4},
        {"(3,50) €": -3.5, "-   €": 0},
    ],
)
def test_amounts_are_read_in_training_and_in_new_rows(read, amounts):
    table = read(x=list(amounts), y=range(len(amounts)))
    assert table.features[:, 0].tolist() == list(amounts.values())
    for cell, value in amounts.items():
        assert read(like=table.schema, x=[cell], y=[1]).features.tolist() == [[value]]


@pytest.mark.parametrize(
    "cell",
    ["A123", "PC 17599", "rs1234", "CAD-12", "EUR007", "R12", "($)", "-%", "$(-5)", "1,23,45"],
)
def test_a_code_is_no_amount(cell):
    assert not numerals.is_number(cell)


def test_a_category_may_resemble_an_amount(read):
    table = read(x=["CAD 1", "PC 2", "PC 3"] * 2, y=range(6))
    assert table.schema.names == ("x=CAD 1", "x=PC 2", "x=PC 3")


def test_two_currencies_are_refused(read):
    with pytest.raises(ValueError, match="same unit"):
        read(x=["C$ 5", "A$ 6"], y=[1, 2])
    schema = read(x=["5 EUR", "6 EUR"], y=[1, 2]).schema
    with pytest.raises(ValueError, match="was in EUR"):
        read(like=schema, x=["5 USD"], y=[1])


@pytest.mark.parametrize("name", ["None", "NA"])
def test_a_marker_among_words_is_a_class(read, name):
    with pytest.warns(sea.DataNotice, match=f"'{name}' in the target 'y' for a class"):
        table = read(x=[1, 2, 3], y=["low", name, "high"])
    assert table.targets.tolist() == ["low", name.lower(), "high"]
    new = read(like=table.schema, x=[1, 2], y=[name, ""])
    assert new.targets.tolist() == [name.lower(), ""]


@pytest.mark.parametrize("labels", [["1", "NA", "2"], ["a", "", "b"], ["a", "?", "b"]])
def test_other_markers_stay_gaps(read, labels):
    with pytest.raises(ValueError, match="missing"):
        read(x=[1, 2, 3], y=labels)


def test_a_marker_that_was_no_class_in_training_is_a_gap(read):
    schema = read(x=[1, 2], y=["low", "high"]).schema
    with pytest.warns(sea.DataNotice, match="training had no such class"):
        assert read(like=schema, x=[1, 2], y=["None", "low"]).targets.tolist() == ["", "low"]


def test_a_marker_among_numbers_stays_a_gap_in_a_categorical_target(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("x,y\n1,1\n2,NA\n3,2\n")
    assert sea.read_table(path, "y", categorical="y", missing="drop").rows.tolist() == [0, 2]


@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("kind", ["text", "tickets"])
def test_text_and_codes_are_left_out_despite_numbers(read, kind, count):
    if kind == "text":
        cells = ["1,5" if row == 7 else f"note {row} here" for row in range(count)]
    else:
        cells = [str(3000 + row) if row % 4 else f"A/5 {21000 + row}" for row in range(count)]
    with pytest.warns(sea.DataNotice, match="Left out the text column 'z'"):
        table = read(x=["1.250"] * count, z=cells, y=range(count))
    assert table.schema.names == ("x",) and np.all(table.features == 1.25)
    assert read(like=table.schema, x=[2], z=["5"], y=[1]).features.tolist() == [[2]]


@pytest.mark.parametrize(
    "words", [["oops"], ["unknown"] * 400, ["low", "high"] * 50, [f"{n}o" for n in range(6)]]
)
def test_stray_words_and_markers_among_numbers_are_refused(read, words):
    cells = [str(number) for number in range(100)] + words
    with pytest.raises(ValueError, match="text among numbers"):
        read(x=cells, y=range(len(cells)))


def test_a_number_names_a_workbooks_column_as_in_csv(tmp_path):
    frame = pd.DataFrame({400.125: [1.125, 2], 7: [3, "4,5"], "y": [0, 1]})
    book = tmp_path / "rows.xlsx"
    frame.to_excel(book, index=False)
    table = sea.read_table(book, "y")
    assert table.schema.names == ("400.125", "7")
    assert table.features.tolist() == [[1.125, 3], [2, 4.5]]

    stored = sea.Schema.plain(2, ["400.1250", "7"])
    with warnings.catch_warnings(action="ignore"):
        assert np.array_equal(sea.read_table(book, like=stored).features, table.features)
    assert sea.read_table(book, "y", drop="400.1250").schema.names == ("7",)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1 |a price: 2.5", {"a^price": 2.5}),
        ("1 | price:   -2 x", {"price": -2, "x": 1}),
        ("1 |a price :2.5", {"a^price": 1, "a^0": 2.5}),
        ("1 |a price: low", {"a^price:low": 1}),
        ("1 'tag: |a price: |b x: ", {"a^price": 1, "b^x": 1}),
        ("1 |a: 2 x:3", {"a^x": 6}),
    ],
)
def test_vowpal_wabbit_skips_spaces_after_a_colon(tmp_path, line, expected):
    path = tmp_path / "rows.vw"
    path.write_text(f"{line}\n{line}\n")
    table = sea.read_table(path)
    for rows in (table, sea.read_table(path, like=table.schema)):
        assert dict(zip(rows.schema.names, rows.features.toarray()[1], strict=True)) == expected


@pytest.mark.parametrize(("pair", "message"), [("y:\t2", "a tab"), ("y: z:3", "one colon")])
def test_a_value_that_vowpal_wabbit_would_lose_is_refused(tmp_path, pair, message):
    path = tmp_path / "rows.vw"
    path.write_text(f"1 |a x:1\n1 |a x:1 {pair}\n")
    with pytest.raises(ValueError, match=f"row 2 .*{message}"):
        sea.read_table(path)
