"""Each format is read by its own rules, or refused by name. No row or option is lost silently."""

import bz2
import csv
import datetime
import io
import pickle
import sqlite3
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import saved
from scipy import sparse
from scipy.io import arff

import sea_jax as sea

pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")
PLAIN = "a,b,y\n1.5,2,0\n3.5,4,1\n5.5,6,0\n"
FRAME = pd.read_csv(io.StringIO(PLAIN))
FEATURES = [[1.5, 2], [3.5, 4], [5.5, 6]]
TARGETS = [0, 1, 0]
HEAD = "@relation r\n@attribute a real\n@attribute b integer\n@attribute y numeric\n@data\n"


def short(value):
    return value[:24] if isinstance(value, str) else type(value).__name__


def dense(table):
    return sparse.csr_array(table.features).toarray().tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


FORMATS = {
    "text": PLAIN,
    "Parquet": FRAME.to_parquet(),
    "NumPy": saved(lambda file: np.savez(file, X=FEATURES, y=TARGETS)),
    "LIBSVM": "0 1:1.5 2:2\n1 1:3.5 2:4\n0 1:5.5 2:6\n",
    "Vowpal Wabbit": "0 | a:1.5 b:2\n1 | a:3.5 b:4\n0 | a:5.5 b:6\n",
    "ARFF": HEAD + PLAIN.partition("\n")[2],
    "workbook": workbook(data=[list(FRAME), *FRAME.to_numpy().tolist()]),
}
ARABIC_DIGITS = {ord(str(digit)): 0x660 + digit for digit in range(10)}
SAME = FORMATS | {
    **{f"bzip2 -{level}": bz2.compress(PLAIN.encode(), level) for level in (1, 5, 9)},
    **{
        f"header {start}": start + PLAIN[1:]
        for start in ("PAR1", "BZh9", "[m]", "{m}", "@a", "ORC", "<a>")
    },
    "R": '"a" "b" "y"\n"1" 1.5 2 0\n"2" 3.5 4 1\n"4" 5.5 6 0\n',
    "R with names": "a,b,y\nAnn,1.5,2,0\nBo,3.5,4,1\nCy,5.5,6,0\n",
    "full width": PLAIN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789."}),
    "Arabic digits": PLAIN.translate(ARABIC_DIGITS | {ord("."): 0x66B}),
    "spaces and a tab": "a   b\ty\n1.5   2\t0\n3.5   4\t1\n5.5   6\t0\n",
    "one tab": "a b y\n1.5 2\t0\n3.5 4 1\n5.5 6 0\n",
    "spaces and decimal commas": "a b y\n1,5 2,0 0\n3,5 4,0 1\n5,5 6,0 0\n",
    "bars": PLAIN.replace(",", " | "),
    "exponents": "0E+00 1:1.5 2:2\n1.0E0 1:3.5 2:4\n0E-1 1:5.5 2:6\n",
    "sparse ARFF": HEAD + "{0 1.5,1 2}\n{0 3.5, 1 4, 2 1}, {1}\n5.5,6,0\n",
    "MOA": HEAD + "1.5,2,0,\n3.5,4,1,\n5.5,6,0,\n",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table(name, read):
    table = read(SAME[name], "y")
    as_new_rows = read(SAME[name], like=table.schema)
    for result in (table, as_new_rows):
        assert (dense(result), result.targets.tolist()) == (FEATURES, TARGETS)
    assert sparse.issparse(table.features) == (
        name in ("LIBSVM", "exponents", "Vowpal Wabbit", "sparse ARFF")
    )


@pytest.mark.parametrize("name", ["Parquet", "ARFF", "sparse ARFF", "workbook"])
def test_text_after_another_format_and_back(name, read):
    schema = read(SAME[name], "y").schema
    assert dense(read("B;A\n2;1,5\n", like=schema)) == FEATURES[:1]
    swapped = read("b,a,y\n1,2,3\n", "y").schema
    assert dense(read(SAME[name], like=swapped)) == [row[::-1] for row in FEATURES]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_skips(name, read):
    data = FORMATS[name]
    assert dense(read(data, "y", skip_footer=1)) == FEATURES[:2]
    if name == "workbook":
        assert dense(read(data, -1, skip=2)) == FEATURES[1:]
    elif isinstance(data, bytes):  # A binary file has no lines, so a row of data is skipped.
        assert dense(read(data, "y", skip=1)) == FEATURES[1:]
    else:
        assert dense(read("9 9\n" + data, "y", skip=1)) == FEATURES


@pytest.mark.parametrize(
    ("name", "option", "refused"),
    [
        *((name, {"sheet": 0}, True) for name in FORMATS if name != "workbook"),
        *((name, {"quotes": False}, True) for name in FORMATS if name != "text"),
        *(
            (name, {"decimal": ","}, name in ("ARFF", "Vowpal Wabbit"))
            for name in ("Parquet", "NumPy", "LIBSVM", "Vowpal Wabbit", "ARFF")
        ),
        *(
            (name, {"delimiter": ";"}, name in ("ARFF", "workbook"))
            for name in ("Parquet", "ARFF", "workbook")
        ),
        *((name, {"encoding": "utf-8"}, name == "workbook") for name in ("NumPy", "workbook")),
        ("LIBSVM", {"header": True}, False),
        ("Parquet", {"header": False}, False),
        ("ARFF", {"skip": 2}, True),
        ("Vowpal Wabbit", {"drop": "a"}, True),
    ],
    ids=str,
)
def test_no_option_is_ignored_in_silence(name, option, refused, read):
    (option_name,) = option
    flag = f"--(no-)?{option_name}"
    if refused:
        expectation = pytest.raises(ValueError, match=flag)
    else:
        expectation = pytest.warns(sea.DataNotice, match=f"Ignored {flag}.*{name}")
    with expectation:
        assert dense(read(FORMATS[name], "y", **option)) == FEATURES


@pytest.mark.parametrize(
    ("notes", "message"),
    [
        (['"x', "x", "x"], "row 3 .*never closes"),
        (['"x', "x", '"x'], "row 3 .*row 5"),
        (['"', "x", '"'], "row 5"),
    ],
)
def test_stray_quotation_marks_swallow_no_rows(notes, message, read):
    text = "a,y,note\n" + "".join(f"{i},1,{note}\n" for i, note in enumerate(["x", *notes]))
    with pytest.raises(ValueError, match=f"{message}.*--no-quotes"):
        read(text, "y", drop="note")
    assert dense(read(text, "y", drop="note", quotes=False)) == [[0], [1], [2], [3]]


def test_true_cells_may_be_long_or_span_lines(read):
    limit = csv.field_size_limit()
    text = f'a,y,note\n1,0,"1 Main St\nAlbany, NY, US"\n2,1,{"x" * 200_000}\n3,0,5" nail\n'
    assert dense(read(text, "y", drop="note")) == [[1], [2], [3]]
    assert csv.field_size_limit() == limit

    vouched_for = 'a,y,note\n1,0,x\n2,1,"x\n3,0,"x\n'
    assert dense(read(vouched_for, "y", drop="note", quotes=True)) == [[1], [2]]
    with_commas = 'note,a,y\nx,1,0\n"one, two, three\nfour",2,1\n'
    assert dense(read(with_commas, "y", drop="note")) == [[1], [2]]


@pytest.mark.parametrize(
    ("text", "target", "rows", "notice"),
    [
        ("red,small,yes\nblue,large,no\nred,large,no\n", -1, 3, "Row 1 looks like data"),
        (
            "2024-01-01,red,yes\n2024-01-02,blue,no\n2024-01-03,green,no\n2024-01-04,blue,no\n",
            -1,
            4,
            "like data",
        ),
        ("pink,tiny,maybe\nblue,large,no\nred,large,yes\n", -1, 2, "Took row 1 for the header"),
        ("red,more,yes\nblue,2,no\nred,4,no\n", -1, 2, "Took row 1 for the header"),
        ("1.5x,2,0\n3,4,1\n5,6,0\n", -1, 2, "Took row 1 for the header"),
        (
            'c,d,y\nred,"big,no\nred,small",no\nblue,big,yes\nred,big,no\n',
            "y",
            3,
            "Rows 2 to 3 were read as one",
        ),
        ('a,y,c\n1,0,x\n2,1,"x\n', "y", 2, "Row 3, the last, opens a quotation mark"),
        ("1 qid:1 1:1\n0 qid:1 1:2\n", None, 2, "qid"),
        ("y\n1\n2\n", "y", 2, "No feature is left, since the target is the only column"),
    ],
    ids=short,
)
def test_a_guess_that_could_cost_data_is_told(text, target, rows, notice, read):
    with pytest.warns(sea.DataNotice) as seen:
        assert len(read(text, target).rows) == rows
    assert notice in " ".join(str(warning.message) for warning in seen)


@pytest.mark.parametrize(
    "text",
    [
        "1 234\tNew York\t0\n2 345\tNew York\t1\n",
        "1234\t5 Jan 2024\t0\n2345\t6 Jan 2024\t1\n",
        "a\tplace\ty\n1234\t1.5 2.5\t0\n2345\t1.5 2.5\t1\n",
        "1234 | New York | 0\n2345 | Oslo | 1\n",
        '1234,nail 5",0\n2345,nail 6",1\n',
        "1234|at 12:30|0\n2345|at 13:30|1\n",
        "1234,1 12:30,0\n2345,2 13:30,1\n",
    ],
)
def test_spaces_and_colons_inside_cells_split_nothing(text, read):
    assert dense(read(text, -1, drop=[1])) == [[1234], [2345]]


def test_decimal_commas_are_not_taken_for_row_names(read):
    for text in ("y\n1,5\n2,5\n", "a,y\n7,5,0\n2,5,1\n"):
        with pytest.raises(ValueError):
            read(text, "y")


def test_positions_count_an_unnamed_index(read):
    table = read(FRAME.to_csv(), 1, drop=[2])
    assert (table.schema.target, table.schema.names) == ("a", ("y",))
    with pytest.raises(ValueError, match="column 0, only names the rows"):
        read(FRAME.to_csv(), 0)


@pytest.mark.parametrize(("rule", "value"), [("mean", 0.75), ("zero", 0)])
def test_a_blank_among_yes_and_no_is_filled_with_a_notice(rule, value, read):
    with pytest.warns(
        sea.DataNotice, match=f"Filled 1 missing value in 'c' with {value}, where 'no' is 0"
    ):
        assert dense(read("c,y\nyes,1\n,1\nyes,1\nno,1\nyes,1\n", "y", missing=rule))[1] == [value]


def test_a_parquet_index_is_told_of_or_used(read):
    with pytest.warns(sea.DataNotice, match="Left out the index 'b'"):
        assert read(FRAME.set_index("b").to_parquet(), -1).schema.names == ("a",)
    assert read(FRAME.set_index("y").to_parquet(), "y").targets.tolist() == TARGETS
    assert dense(read(FRAME.set_index("b").to_parquet(), like=read(PLAIN, "y").schema)) == FEATURES


def test_gaps_in_sparse_text_follow_the_rule(read):
    for text in ("1 1:nan 2:1\n0 1:3\n1:4\n", "1 | a:nan b:1\n0 | a:3\n| a:4\n"):
        assert read(text, missing="drop").rows.tolist() == [1]
        assert dense(read(text, missing="zero")) == [[0, 1], [3, 0]]
        with pytest.raises(ValueError, match="row 3: the label is missing"):
            read(text)


WEATHER = """% a comment
@RELATION 'the weather'
@ATTRIBUTE 'wind speed' NUMERIC
@attribute zone\t{10, 2, 3}
@attribute sky {clear,'light rain'}
@attribute play {1,0}

@DATA
1.5,2,'light rain',0
% another
?,10,clear,1
-3e1,2,clear,1
"""


def test_arff_agrees_with_scipy(read):
    records, _ = arff.loadarff(io.StringIO(WEATHER))
    table = read(WEATHER, missing="zero")
    assert table.schema.names == ("wind speed", "zone=10", "zone=2", "zone=3", "sky=light rain")
    zones = [records["zone"] == zone for zone in (b"10", b"2", b"3")]
    wind = np.nan_to_num(records["wind speed"])
    assert dense(table) == np.c_[wind, *zones, records["sky"] != b"clear"].tolist()
    assert table.targets.tolist() == records["play"].astype(str).tolist()
    assert table.schema.nominal_target
    new = read("zone,sky,wind speed,play\n3.0,clear,1,1.0\n", like=table.schema)
    assert (dense(new), new.targets.tolist()) == ([[1, 0, 0, 1, 0]], ["1"])


def test_sparse_arff_leaves_out_first_values_and_stays_sparse(read):
    header = WEATHER.partition("@DATA")[0] + "@data\n"
    rows = "{0 1.5, 1 2, 2 'light rain', 3 0}\n{0 ?}\n{0 -30,1 2} % a comment\n"
    table = read(header + rows, missing="mean")
    same = read(WEATHER, missing="mean")
    assert dense(table) == dense(same)
    assert table.targets.tolist() == ["0", "1", "1"]
    assert table.schema == same.schema
    wide = "@relation r\n" + "".join(f"@attribute w{i} {{0,1}}\n" for i in range(2000)) + "@data\n"
    assert read(wide + "{7 1, 1999 1}\n{}\n" * 1000).features.nnz == 1000


def test_arff_strings_and_dates_are_what_they_are_declared(read):
    header = "@relation r\n@attribute t date yyyy\n@attribute s string\n@attribute y real\n@data\n"
    table = read(header + "2020,7,1\n2021,'it\\'s 5%, {x}',2\n2022,7,3\n")
    assert (table.schema.names, table.schema.left_out) == (("s=it's 5%, {x}",), ("t",))


# Each line's meaning is that of Vowpal Wabbit 9.11's parser.
@pytest.mark.parametrize(
    ("line", "label", "features"),
    [
        ("1 |a x y:2 x:3", 1, {"a^x": 4, "a^y": 2}),
        ("-1 1 0 'tag |a:2 x:1.5 y|b x\tz:", -1, {"a^x": 3, "a^y": 2, "b^x": 1, "b^z": 1}),
        ("0.5 2| x:1e2 |a x", 0.5, {"x": 100, "a^x": 1}),
        (
            "1 |a 5 05:2 :7 :8 | 5 c:red a^5",
            1,
            {"a^5": 3, "a^0": 7, "a^1": 8, "5": 1, "c:red": 1, "^a^5": 1},
        ),
        ("1 | the quick fox", 1, {"the": 1, "quick": 1, "fox": 1}),
        ("1 | 1:10 2:20", 1, {"1": 10, "2": 20}),
        ("1 |text café", 1, {"text^café": 1}),
        ("'id7 |a x:2", None, {"a^x": 2}),
        ("1|a x:2", None, {"a^x": 2}),
    ],
)
def test_a_line_of_vowpal_wabbit(line, label, features, read):
    table = read(line)
    assert dict(zip(table.schema.names, dense(table)[0], strict=True)) == features
    if label is None:
        assert table.targets is None
    else:
        assert table.targets.tolist() == [label]


def test_vowpal_wabbit_keeps_its_vocabulary(read):
    schema = read("1 |a x:1 y:2\n").schema
    with pytest.warns(sea.DataNotice, match=r"2 features that training did not have: 'a\^z', 'x'"):
        assert dense(read("|a z y | x", like=schema)) == [[0, 1]]


def test_a_workbook_says_which_sheet_was_read(read):
    day = datetime.date(2024, 1, 5)
    rows = [
        [None, "day", "x", "n", "zone", "y"],
        [None, day, 1.234, "1,5", 1, "Yes"],
        [],
        [None, day, "n/a", "2,5", 2, "no"],
    ]
    book = workbook(
        empty=[], hidden=[["q"], [1]], Flats=[[], ["Survey"], *rows], more=[["u", "y"], [7, 1]]
    )
    with pytest.warns(sea.DataNotice) as seen:
        table = read(book, "y", missing="zero", categorical="zone")
    assert "Read the sheet 'Flats'" in str(seen[0].message)
    assert table.schema.names == ("x", "n", "zone=2")
    assert dense(table) == [[1.234, 1.5, 0], [0, 2.5, 1]]
    assert dense(read(book, "y", sheet="MORE")) == dense(read(book, "y", sheet=-1)) == [[7]]
    assert read(book, "u").targets.tolist() == [7]
    with pytest.raises(ValueError, match="row 6, column 'x'"):
        read(book, "y")
    with pytest.raises(ValueError, match="Did you mean 'Flats'"):
        read(book, "y", sheet="flat")


def test_a_workbook_names_the_extra_that_it_needs(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="'excel' extra"):
        read(FORMATS["workbook"])


def far_cell(file):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("data.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table t (a)")
    data = connection.serialize()
    connection.close()
    return data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("1 1:1\n1,2 1:1\n", "row 2.*multi-label LIBSVM"),
        ("2 3 4\n1,2 1:1 2:1\n0,3 1:0.5\n", "multi-label LIBSVM"),
        ("1 0:1:0.5 1:7:1\n", "LIBFFM"),
        ("1 |a x:1\n1 -2 |a x:1\n", "row 2 has the weight '-2'"),
        ("1 1 0.5 |a x:1\n", "initial predictions"),
        ("1:0.5 2:1 |a x:1\n", "cost-sensitive"),
        ("1:2:0.4 |a x y\n", "contextual-bandit"),
        ("shared |u x\n0:1:0.5 |a y\n|a z\n", "multi-line"),
        ("1,3 |a x:1\n", "multi-label"),
        ("cat |a x:1\n", "labels that are words"),
        ("1 tag |a x:1\n", "tag must touch"),
        ("1\t|a x:1\n", "tab before"),
        ("1 |a x:1\n1 |a x:2\n\n1 x:3\n", "row 4 has no bar"),
        ("1 |a x:1\n1 |a x:1,5\n", "row 2 has 'x:1,5'"),
        ("1 |a x:1\n1 |a x:1:2\n", "one colon"),
        ("1 |a:b x:1\n", "'a:b'"),
        ("1 |a x:1\n1 |a x:1e999\n", r"row 2, feature 'a\^x'.*infinite"),
        ("1 |x:1\n0 |y:2\n", "no feature is left.*namespace"),
        (HEAD + "1,2\n", "row 6 has 2 values.*ARFF"),
        (HEAD + "1,2,3\n1,x,3\n", "row 7, column 'b': 'x' is not a number"),
        (HEAD + "{0 1}\n{1 x}\n", "row 7, column 'b': 'x' is not a number"),
        (HEAD + "1,,3\n", "row 6, column 'b'.*missing"),
        (HEAD + "1,2,3,{-5}\n", "row 6 has the weight '-5'"),
        (HEAD + "{0 1, 3 1}\n", "index '3'"),
        (HEAD + "{0 1, 0 2}\n", "twice"),
        (HEAD + "{0 1, 1\n", "brace"),
        (HEAD + "'1,2,3\n", "never closes"),
        (HEAD, "ARFF with no rows"),
        (HEAD.replace("real", "relational"), "multi-instance"),
        (WEATHER.replace("?,10", "1,11"), "row 11, column 'zone': '11' is not among"),
        (FRAME.to_json(orient="records", indent=1), "JSON"),
        (FRAME.to_json(orient="records", lines=True), "JSON"),
        ("[1, 2]\n[3, 4]\n", "JSON"),
        (FRAME.to_html(), "HTML"),
        (pickle.dumps(FRAME), "pickle"),
        (saved(FRAME.to_feather), "Feather"),
        (saved(lambda file: FRAME.to_stata(file, version=118)), "Stata"),
        (saved(lambda file: sparse.save_npz(file, sparse.eye_array(2).tocsr())), "SciPy"),
        (saved(tarred), "tar archive"),
        (database(), "SQLite"),
        (zipped({"data.csv": PLAIN}), "zip archive, of 'data.csv'"),
        (zipped({"xl/workbook.xml": "<"}), "damaged"),
        (FORMATS["workbook"][:300], "damaged"),
        (saved(far_cell), "stray cell"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"\x28\xb5\x2f\xfd\x04", "zstd"),
        (
            "day,name\n2024-01-01,a\n2024-01-02,b\n2024-01-03,c\n",
            "no feature is left.*'day'.*'name'",
        ),
    ],
    ids=short,
)
def test_what_is_not_read_is_refused_by_name(data, message, read):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read(data)
