"""Small data files in every format and many dialects, and the calls that read them.

The tests read the bytes that were stored. So a `content` that is a function runs only in the
generator.
"""

import bz2
import datetime
import gzip
import io
import lzma

import numpy as np
import pandas as pd

import sea_jax as sea
from release2.answers import notices, plain


class Reading:
    """A file, and the arguments of `read_table` for it.

    `like` names the reading whose schema it is given.
    """

    def __init__(self, content, target=None, like=None, **options):
        self.content = content
        self.target = target
        self.like = like
        self.options = options

    def as_bytes(self):
        if callable(self.content):
            buffer = io.BytesIO()
            self.content(buffer)
            return buffer.getvalue()
        return self.content.encode() if isinstance(self.content, str) else self.content


def _workbook(engine, **sheets):
    def write(file):
        with pd.ExcelWriter(file, engine=engine) as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)

    return write


def _old_workbook(file):
    """pandas no longer writes .xls."""
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Homes")
    for row, values in enumerate(_SHEET):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(file)


def _untidy_workbook(file):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = "Secret"
    book.active.append(["price", "x"])
    book.active.append([1, 2])
    book.active.sheet_state = "hidden"
    sheet = book.create_sheet("Homes")
    sheet.append([])
    sheet.append([None, "Homes sold in 2024"])
    sheet.append([None, "day", "area", "typed", "garden", "price"])
    sheet.append([None, datetime.date(2024, 1, 5), 1.234, "1,5", True, 200])
    sheet.append([])
    sheet.append([None, datetime.date(2024, 2, 6), "#DIV/0!", "2,5", False, 310])
    sheet.append([None, datetime.date(2024, 3, 7), 64, "3", True, 255])
    book.active = sheet
    book.save(file)


def _typed_frame():
    columns = {
        "area": np.array([51.5, np.nan, 64.25, 70], "float32"),
        "rooms": pd.array([2, 3, None, 4], "Int64"),
        "garden": [True, False, True, True],
        "zone": pd.Categorical([10, 2, 10, 3]),
        "colour": ["Red", "blue", "red", "green"],
        "day": pd.date_range("2024-01-01", periods=4),
        "sold": ["Yes", "no", "yes", "no"],
    }
    return pd.DataFrame(columns, pd.Index(["a", "b", "c", "d"], name="id"))


_CSV = "Größe,rooms,Sold\n51.5,2,Yes\n-80.25,3,no\n1234.5,4,yes\n"
_GERMAN = "Größe;rooms;Sold\n51,5;2;Yes\n-80,25;3;no\n1.234,5;4;yes\n"
_NUMBERS = "51.5,2,200\n80.25,3,310\n64,5,255\n"
_GAPS = (
    "area,lift,colour,price\n50,yes,red,200\n,no,blue,310\nNA,,green,255\n"
    "\n70,yes,?,\n90,yes,,280\n60,no,red,210\n"
)
_MIXED = (
    "id,day,Area,Colour,lift,zone,tax,rent,Kind\n"
    "a1,2024-01-05,51.5,Red,yes,10,3%,$500,Flat\n"
    "b2,2024-02-06,80,blue,no,2,4.5%,$750,House\n"
    "c3,2024-03-07,,RED,no,3,12%,$625,flat\n"
    "d4,2024-04-08,64,green,yes,2,7%,$900,Shop\n"
    "e5,2024-05-09,70,blue,yes,10,1%,$410,House\n"
)
_SHEET = [["Area", "colour", "price"], [51.5, "Red", 200], [80, "blue", 310], [64, "red", 255]]
_ARRAY = np.array([[51.5, 2, 200], [80.25, 3, 310], [64, 5, 255]])
_ARFF_HEADER = (
    "% homes\n@RELATION 'some homes'\n@ATTRIBUTE 'floor area' NUMERIC\n"
    "@attribute zone\t{10, 2, 3}\n"
    "@attribute view {none,'the sea'}\n@attribute sold {1,0}\n\n@DATA\n"
)
_ARFF = _ARFF_HEADER + "51.5,2,'the sea',0\n% a comment\n?,10,none,1\n-3e1,2,none,1\n"
_LIBSVM = "+1 1:0.5 4:-2\n-1 2:1e-3 # a comment\n\n1 1:3 3:7\n"
_VOWPAL = (
    "1 |size area:51.5 rooms:2 |text sea view view\n"
    "-1 1 'second |size:2 area:40 | colour:red 7:0.5\n"
)
_FULL_WIDTH = {ord(letter): ord(letter) + 0xFEE0 for letter in "0123456789."}
_ARABIC = {ord("0") + digit: 0x660 + digit for digit in range(10)} | {ord("."): 0x66B}

_TEXT_TABLES = {
    "csv": Reading(_CSV, "sold"),
    "no-target": Reading(_CSV),
    "only-a-target": Reading("price\n200\n310\n", "price"),
    "tabs": Reading(_CSV.replace(",", "\t"), "sold"),
    "bars": Reading(_CSV.replace(",", " | "), "sold"),
    "aligned": Reading(_CSV.replace(",", "    "), "sold"),
    "semicolons": Reading(_GERMAN, "sold"),
    "declared-delimiter": Reading("sep=;\n" + _GERMAN, "sold"),
    "given-delimiter": Reading(_CSV.replace(",", "~"), "sold", delimiter="~"),
    "named-delimiter": Reading("floor area\tprice\n51.5\t200\n80\t310\n", "price", delimiter="tab"),
    "trailing-delimiter": Reading(_CSV.replace("\n", ",\n"), "sold"),
    "crlf": Reading(_CSV.replace("\n", "\r\n"), "sold"),
    "cr": Reading(_CSV.replace("\n", "\r"), "sold"),
    "stray-spaces": Reading(_CSV.replace(",", " , "), " SOLD"),
    "blank-rows": Reading(_CSV.replace("\n", "\n\n,,\n"), "sold"),
    "utf-8-mark": Reading(_CSV.encode("utf-8-sig"), "sold"),
    "utf-16": Reading(_CSV.encode("utf-16"), "sold"),
    "utf-16-no-mark": Reading(_CSV.encode("utf-16-be"), "sold"),
    "utf-32": Reading(_CSV.encode("utf-32"), "sold"),
    "windows-1252": Reading(_CSV.encode("cp1252"), "sold"),
    "given-encoding": Reading(
        "площадь,цена\n51.5,200\n80,310\n".encode("cp1251"), "цена", encoding="cp1251"
    ),
    "gzip": Reading(gzip.compress(_GERMAN.encode("utf-16"), mtime=0), "sold"),
    "bzip2": Reading(bz2.compress(_CSV.encode()), "sold"),
    "xz": Reading(lzma.compress(_CSV.encode()), "sold"),
    "title": Reading("Homes of 2024\n\n" + _CSV, "sold"),
    "padded-title": Reading("Homes;;\nsecond wave;;\n" + _GERMAN, "sold"),
    "title-as-wide": Reading("Homes, final, checked\n" + _CSV, "sold"),
    "skipped": Reading(
        "1,2,3\n4,5\n" + _CSV + "Total,9,\nexported today\n", "sold", skip=2, skip_footer=2
    ),
    "no-header": Reading(_NUMBERS, -1),
    "counting-header": Reading("0,1,2\n" + _NUMBERS, 2),
    "given-header": Reading("2023,2024,2025\n" + _NUMBERS, "2025", header=True),
    "given-no-header": Reading("0,1,2\n" + _NUMBERS, 0, header=False),
    "words-as-data": Reading("red,small,yes\nblue,large,no\nred,large,no\n", -1),
    "words-as-header": Reading("colour,size,sold\nblue,large,no\nred,small,yes\n", -1),
    "repeated-names": Reading("x,x,price\n" + _NUMBERS, "price"),
    "pandas-index": Reading(
        ",area,rooms,price\n0,51.5,2,200\n1,80,3,310\n2,64,5,255\n", 3, drop=[2]
    ),
    "row-names-of-r": Reading(
        '"area" "price"\n"Ann" 51.5 200\n"Bo" 80 310\n"Cy" 64 255\n', "price"
    ),
    "quoted": Reading(
        'area,"view, if any",price\n"1,234.5","sea, ""far""",200\n80,"two\nlines",310\n', "price"
    ),
    "no-quotes": Reading(
        'area,pipe,price\n51.5,"5,200\n80,"6,310\n64,"5,255\n', "price", quotes=False
    ),
    "vouched-quotes": Reading('a,y,note\n1,0,x\n2,1,"x\n3,0,"x\n', "y", drop="note", quotes=True),
    "given-decimal-comma": Reading("area;price\n1.234;200\n80;310\n", "price", decimal=","),
    "given-decimal-point": Reading("area;price\n1.234;200\n80;310\n", "price", decimal="."),
    "spaces-and-decimal-commas": Reading("area price\n51,5 200,0\n80,25 310,5\n", "price"),
    "grouped-thousands": Reading("a\tb\ty\n1 234,5\t1'234.5\t0\n12\u00a0345,5\t12'345.5\t1\n", "y"),
    "units": Reading("rent;tax;change;y\n500,5 €;12%;\u22123;0\n750 €;4,5 %;+1,5e2;1\n", "y"),
    "full-width-digits": Reading("a,b,y\n" + _NUMBERS.translate(_FULL_WIDTH), "y"),
    "arabic-digits": Reading("a,b,y\n" + _NUMBERS.translate(_ARABIC), "y"),
    "long-numbers": Reading(
        "a,b,y\n0.30000000000000004,1e-310,0\n9007199254740993,1.7e308,1\n", "y"
    ),
    "truth-values": Reading(
        "garden,area,sold\nTRUE,51.5,True\nfalse,80,False\ntrue,64,True\n", "sold"
    ),
    "mixed": Reading(_MIXED, "kind", missing="mean", categorical=["zone"]),
    "many-words": Reading(
        "word,x,y\n" + "".join(f"w{row % 33},{row},{row % 2}\n" for row in range(70)), "y"
    ),
    "nominal-target": Reading("area,zone\n51.5,10\n80,2\n64,3\n", "zone", categorical="zone"),
    "gaps-dropped": Reading(_GAPS, "price", missing="drop"),
    "gaps-as-means": Reading(_GAPS, "price", missing="mean"),
    "gaps-as-zeros": Reading(_GAPS, "price", missing="zero"),
}

_BINARY_TABLES = {
    "xlsx": Reading(_workbook("openpyxl", Notes=[["by"], ["Ann"]], Homes=_SHEET), "price"),
    "xlsx-given-sheet": Reading(
        _workbook("openpyxl", Old=_SHEET[:2], New=_SHEET), "price", sheet="new"
    ),
    "xlsx-untidy": Reading(_untidy_workbook, "price", missing="mean"),
    "xls": Reading(_old_workbook, "price"),
    "ods": Reading(
        _workbook("odf", Notes=[["by"], ["Ann"]], Homes=_SHEET), -1, sheet=1, skip_footer=1
    ),
    "parquet": Reading(lambda file: _typed_frame().to_parquet(file), "sold", missing="mean"),
    "parquet-index-as-target": Reading(
        lambda file: _typed_frame().set_index("sold").to_parquet(file),
        "sold",
        missing="drop",
        drop="day",
    ),
    "npy": Reading(lambda file: np.save(file, _ARRAY), -1, skip=1),
    "npy-ignored-option": Reading(
        lambda file: np.save(file, _ARRAY.astype("int32")), 0, delimiter=";"
    ),
    "npy-records": Reading(
        lambda file: np.save(file, np.rec.fromarrays(_ARRAY.T, names="a,b,price")), "price"
    ),
    "npz": Reading(lambda file: np.savez_compressed(file, X=_ARRAY[:, :2], y=_ARRAY[:, 2])),
}

_OTHER_TEXTS = {
    "arff": Reading(_ARFF, missing="mean"),
    "arff-given-target": Reading(_ARFF, "floor area", missing="drop", drop="zone"),
    "arff-sparse": Reading(
        _ARFF_HEADER + "{0 51.5, 1 2, 2 'the sea', 3 0}\n{}\n{0 -30,1 3}, {1}\n"
    ),
    "arff-strings-and-dates": Reading(
        "@relation r\n@attribute built date yyyy\n@attribute note string\n"
        "@attribute price real\n@data\n"
        "1990,7,200,\n2005,'it\\'s 5%, {new}',310,\n2020,7,255,\n"
    ),
    "libsvm": Reading(_LIBSVM),
    "libsvm-from-0": Reading("2.5 0:1 3:2\n-0.5 1:4\n7\n"),
    "libsvm-queries": Reading("2 qid:1 1:0.5\n0 qid:1 2:1.5\n"),
    "libsvm-gaps": Reading("1 1:nan 2:1\n0 1:3\n1:4\n", missing="zero"),
    "libsvm-compressed": Reading(bz2.compress(_LIBSVM.encode()), skip_footer=1),
    "vowpal": Reading(_VOWPAL),
    "vowpal-gaps": Reading("1 | a:nan b:1\n0 | a:3\n| a:4\n", missing="drop"),
    "vowpal-unnamed-features": Reading("0.5 |a 5 05:2 :7 :8 |text café\n2 |a x:1e2\n"),
}

_MIXED_HEADER = "area,colour,lift,zone,tax,rent"
_NEW_ROWS = {
    "new-reordered": Reading(
        "RENT;tax;Zone;lift;colour; area;agent\n$600;5%;3;no;BLUE;60,5;Ann\n", like="mixed"
    ),
    "new-categories": Reading(
        f"{_MIXED_HEADER}\n60,pink,maybe,2.0,5%,600\n61,red,yes,7,6%,700\n", like="mixed"
    ),
    "new-gaps": Reading(
        f"{_MIXED_HEADER},kind\n,,,2,5%,$600,SHOP\n61,red,yes,3,,$700,\n", like="mixed"
    ),
    "new-gaps-dropped": Reading(
        f"{_MIXED_HEADER}\n,red,no,2,5%,$600\n\n61,red,yes,3,6%,$700\n",
        like="mixed",
        missing="drop",
    ),
    "new-blank-targets": Reading(
        "area,lift,colour,price\n55,no,blue,\n65,yes,red,240\n", like="gaps-as-zeros"
    ),
    "new-renamed-target": Reading("größe,rooms,gone\n60,3,NO\n", "gone", like="csv"),
    "new-by-position": Reading("60.5,3\n70,4\n", like="csv"),
    "new-by-position-with-target": Reading("60.5,3,240\n", like="no-header"),
    "new-training-decimal": Reading("Größe;rooms\n1.234;3\n", like="semicolons"),
    "new-text-after-parquet": Reading(
        "zone,area,rooms,garden,colour\n2,60,,true,green\n", like="parquet"
    ),
    "new-text-after-arff": Reading("zone,view,floor area,sold\n3.0,the sea,1,1.0\n", like="arff"),
    "new-arff": Reading(_ARFF_HEADER + "{0 60, 1 3}\n?,2,'the sea',?\n", like="arff"),
    "new-xlsx": Reading(
        _workbook("openpyxl", A=[["by"], ["Ann"]], B=[["colour", "area"], ["RED", 60]]), like="xls"
    ),
    "new-parquet": Reading(
        lambda file: pd.DataFrame({"rooms": [3], "Größe": [60.5]}).to_parquet(file), like="csv"
    ),
    "new-npy": Reading(lambda file: np.save(file, _ARRAY[:1, :2]), like="npz"),
    "new-libsvm": Reading("-1 2:5 9:1\n1 4:2\n", like="libsvm"),
    "new-libsvm-from-0": Reading("1:5 3:1\n", like="libsvm-from-0"),
    "new-libsvm-after-numbers": Reading("240 1:60.5 2:3\n", like="npz"),
    "new-vowpal": Reading("|text view garden |size rooms:3\n", like="vowpal"),
}

READINGS = _TEXT_TABLES | _BINARY_TABLES | _OTHER_TEXTS | _NEW_ROWS


def described(table):
    schema = table.schema
    found = {"features": table.features, "targets": table.targets, "rows": table.rows}
    found["schema"] = schema.to_json()
    found["names"] = schema.names
    found["left_out"] = schema.left_out
    found["target_position"] = schema.target_position
    return plain(found)


def read(name, folder, like=None):
    """The table, and the notices as one text."""
    reading = READINGS[name]
    with notices() as told:
        table = sea.read_table(folder / name, reading.target, like=like, **reading.options)
    return table, " ".join(told)
