"""The same table, saved in many ways, gives the same numbers; what is in doubt names its place."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from helpers import saved
from scipy import sparse

import sea_jax as sea
from sea_jax.data.formats import content

CSV = "Größe,age,Label\n1.5,30,yes\n-2.25,41,no\n1234.5,52,yes\n"
FEATURES = [[1.5, 30], [-2.25, 41], [1234.5, 52]]
SIGNS = [1, -1, 1]
GERMAN = CSV.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CSV))
pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")


@pytest.fixture
def read(tmp_path):
    def read(data, target="label", **options):
        (tmp_path / "data").write_bytes(data.encode() if isinstance(data, str) else data)
        return sea.read_data(tmp_path / "data", target, **options)

    return read


VARIANTS = {
    "plain": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "aligned": CSV.replace(",", "   "),
    "german": GERMAN,
    "grouped": GERMAN.replace("1234", "1.234"),
    "quoted": CSV.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
    "money": CSV.replace(",30", ",$30").replace(",41", ",$41").replace(",52", ",$52"),
    "declared": "sep=;\n" + GERMAN,
    "title": "Survey of 2024\n\n" + CSV,
    "padded title": "Survey;;\nwave 2;;\n" + GERMAN,
    "title as wide": "Survey, final, checked\n" + CSV,
    "blank rows": CSV.replace("\n", "\n\n,,\n"),
    "spaces": CSV.replace(",", " , ").replace("Label", "LABEL"),
    "trailing": CSV.replace("\n", ",\n"),
    "index": FRAME.to_csv(),
    "0/1": CSV.replace("yes", "1").replace("no", "0"),
    "-1/+1": CSV.replace("yes", "+1").replace("no", "-1"),
    "1/2": CSV.replace("yes", "2").replace("no", "1"),
    "case": CSV.replace("yes", "Yes", 1),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "parquet": saved(FRAME.to_parquet),
    "npz": saved(lambda file: np.savez(file, X=FEATURES, label=SIGNS)),
    "records": saved(
        lambda file: np.save(
            file, np.rec.fromarrays([*np.transpose(FEATURES), SIGNS], names="a,b,label")
        )
    ),
    "libsvm": "+1 1:1.5 2:30\n-1 1:-2.25 2:41 # a note\n\n1 1:1234.5 2:52\n".encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_same_table(name, read):
    features, targets = read(VARIANTS[name])
    assert sparse.issparse(features) == (name == "libsvm")
    assert sparse.csr_array(features).toarray().tolist() == FEATURES
    assert sea.envs.Dataset(features, targets).targets.tolist() == SIGNS


def test_no_header_a_header_of_numbers_and_an_array(read):
    rows = "1,1.5,30\n-1,-2.25,41\n1,1234.5,52\n"
    for data in (rows, "0,1,2\n" + rows, saved(lambda file: np.save(file, np.c_[SIGNS, FEATURES]))):
        assert [part.tolist() for part in read(data, 0)] == [FEATURES, SIGNS]
    assert read("1.5,30,yes\n2,41,no\n3,5,yes\n", -1)[1].tolist() == ["yes", "no", "yes"]


def test_text_and_dates_are_encoded_or_left_out_with_a_notice(read):
    text = "id,day,colour,member,label\na,2024-01-05,red,yes,1\nb,5.1.2024,Blue,no,0\n"
    text += "c,1/6/24,green,no,1\nd,1/6/24,RED,no,1\n"
    with pytest.warns(
        sea.DataNotice, match="text column 'id'.*date column 'day'.*'colour' as 3.*'member' as 1"
    ):
        features, _ = read(text)
    assert features.tolist() == [[0, 0, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    frame = pd.read_csv(io.StringIO(text)).assign(day=pd.date_range("2024-01-01", periods=4))
    np.testing.assert_array_equal(sea.envs.Dataset(frame, "Label").features, features)


@pytest.mark.parametrize(
    ("data", "message", "option", "first_column"),
    [
        (
            "a,label\n1,0\n\n,1\n3,1\n",
            "row 4, column 'a'.*--missing",
            {"missing": "mean"},
            [1, 2, 3],
        ),
        ("a,label\n1,0\nN/A,1\n3,1\n", "row 3, column 'a'.*--missing", {"missing": "drop"}, [1, 3]),
        (
            "a,label\n1,no\n2,?\n3,yes\n",
            "row 3, column 'label'.*--missing",
            {"missing": "zero"},
            [1, 3],
        ),
        (
            "a;label\n1.234;0\n5;1\n",
            "row 2, column 'a'.*1.234 or 1234.*--decimal",
            {"decimal": ","},
            [1234, 5],
        ),
        (
            "a\tlabel\n1,234\t0\n5\t1\n",
            "row 2, column 'a'.*--decimal",
            {"decimal": ","},
            [1.234, 5],
        ),
        (
            "a,label\n1,0\n2x,1\n1,1\n",
            "row 3, column 'a': '2x'.*--categorical",
            {"categorical": "a"},
            [0, 1, 0],
        ),
        (
            "b,a,label\n1,4,0\ninf,5,1\n",
            "row 3, column 'b'.*infinite.*--drop",
            {"drop": "b"},
            [4, 5],
        ),
        (
            "a,label\n1,0\n2,1\nexported today\n",
            "row 4 has 1 cells.*--skip-footer",
            {"skip_footer": 1},
            [1, 2],
        ),
        (
            "n,a,label\np,1,0\nq,2,1\nr,3,1\nTotal,6,2\n",
            "row 5.*--skip-footer",
            {"skip_footer": 1},
            [1, 2, 3],
        ),
    ],
)
def test_what_is_in_doubt_names_the_option_that_settles_it(
    data, message, option, first_column, read
):
    with pytest.raises(ValueError, match=message):
        read(data)
    assert read(data, **option)[0][:, 0].tolist() == first_column


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no rows"),
        (CSV.encode().replace(b"no", b"n\xff"), "row 3 has a byte"),
        ("a,label\n", "no rows"),
        ("a,lable\n1,0\n", "Did you mean 'lable'"),
        ("a,label\n1,0\n1,2,3\n4,1\n5,1\n", "row 3 has 3 cells"),
        ("a;label\n1,5;0\n2.5;1\n", "row 3, column 'a'.*both"),
        ("a,label\n5%,0\n7,1\n", "row 3.*same unit"),
        ("1 1:1\n-1 9000000000:1\n", "row 2 has the index 9000000000"),
        ("1 1:1\n1 1:2\n-1 2:x\n1 3:1\n", "row 3 is not valid LIBSVM"),
        ("1 1:1\n1 1:nan\n", "row 2.*NaN"),
        (gzip.compress(CSV.encode())[:-9], "decompressed"),
        (saved(lambda file: np.save(file, np.array([{}]))), "pickled"),
        (saved(lambda file: np.save(file, np.zeros((99, 9))))[:300], "cut short"),
        (VARIANTS["parquet"][:200], "Parquet"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files_are_named(data, message, read):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read(data)


def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(content, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit"):
        read(gzip.compress(b"1,2\n" * 1000))
