"""Random tables, written in any of the forms that a format allows, read back as they were."""

import collections
import csv
import io
import random
import sys

import numpy as np
import pytest
from scipy import sparse

import sea_jax as sea
from sea_jax.data import numerals
from sea_jax.data.formats import tokens, vowpal_syntax

pytestmark = pytest.mark.filterwarnings("ignore::sea_jax.DataNotice")
WORDS = [
    "red",
    "light blue",
    "grün",
    "a,b",
    "c;d",
    'say "hi"',
    "it's",
    "50%off",
    "{x}",
    "back\\slash",
]


def cases(count):
    return (random.Random(seed) for seed in range(count))


def number(rng):
    integer = rng.randint(-999, 9999)
    rounded = round(rng.gauss(0, 50), rng.randint(1, 6))
    tiny = rng.gauss(0, 1e-7)
    return rng.choice([0, integer, rounded, tiny])


def numbers(rng, count):
    return [number(rng) for _ in range(count)]


def columns(rng, rows):
    """Return columns of numbers or of words, by name."""
    names = ["area", "Floor no", "größe", "x,1", "b's", "PAR1", "t"]
    table = {}
    for name in rng.sample(names, rng.randint(1, 5)):
        words = rng.choices(rng.sample(WORDS, 3), k=rows - 1)
        if rng.random() < 0.6:
            table[name] = numbers(rng, rows)
        else:
            table[name] = [*words, words[0]]  # A word comes twice, so the column is no identifier.
    return table


def expected_features(table):
    """Return the rows that the columns should become, with words encoded as 0 and 1."""
    features = []
    for values in table.values():
        if not isinstance(values[0], str):
            features.append(values)
            continue
        categories = sorted(set(values))
        if len(categories) == 2:
            categories = categories[1:]
        for category in categories:
            features.append([value == category for value in values])
    return np.transpose(features).tolist()


def read(folder, data, *target, **options):
    """Return the table in these bytes, and its features as a dense array."""
    (folder / "data").write_bytes(data)
    table = sea.read_table(folder / "data", *target, **options)
    return table, sparse.csr_array(table.features).toarray()


def delimited_cells(rng, table, decimal):
    """Return the header and the rows as text, perhaps with an index as pandas or R writes it."""
    header = list(table)
    rows = []
    for values in zip(*table.values(), strict=True):
        rows.append([str(value).replace(".", decimal) for value in values])  # No word has a point.

    above_index = rng.choice([None, [""], []])
    if above_index is not None:
        header = above_index + header
        rows = [[str(index), *row] for index, row in enumerate(rows)]
    return header, rows


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def test_delimited_text(tmp_path):
    refused = 0
    for rng in cases(150):
        row_count = rng.randint(3, 8)
        delimiter = rng.choice(",;\t| ")
        decimal = rng.choice("..,")
        table = columns(rng, row_count)
        y = numbers(rng, row_count)
        header, rows = delimited_cells(rng, table | {"y": y}, decimal)
        quoting = csv.QUOTE_ALL
        if delimiter != " ":
            quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending = rng.choice(["\n", "\r\n", "\n\n"])
        text = as_csv([header, *rows], delimiter=delimiter, quoting=quoting, lineterminator=ending)
        data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

        try:
            got, features = read(tmp_path, data, "y")
        except ValueError as error:
            assert "could be" in str(error) and "--decimal" in str(error), data
            refused += 1
            got, features = read(tmp_path, data, "y", decimal=decimal)
        wanted = expected_features(table)
        assert features.tolist() == wanted, data
        assert got.targets.tolist() == y, data

        # Any one row, alone under the header, is that row again.
        row = rng.randrange(row_count)
        text = as_csv([header, rows[row]], delimiter=delimiter, quoting=quoting)
        _, alone = read(tmp_path, text.encode(), like=got.schema)
        assert alone.tolist() == [wanted[row]], text
    assert refused < 15


def arff_value(rng, value):
    """Write a value. A word is quoted if it must be, and sometimes if it need not be."""
    if not isinstance(value, str) or (value.isalnum() and rng.random() < 0.7):
        return str(value)
    quote = rng.choice("'\"")
    escaped = value.replace("\\", "\\\\").replace(quote, "\\" + quote)
    return quote + escaped + quote


def arff_header(rng, names, nominal, comma):
    lines = ["% about it", rng.choice(["@relation r", "@RELATION 'a b'"])]
    for name in names:
        if name in nominal:
            declared = comma.join(arff_value(rng, value) for value in nominal[name])
            kind = "{" + declared + "}"
        else:
            kind = rng.choice(["real", "NUMERIC"])
        lines.append(f"@attribute {arff_value(rng, name)}\t{kind}")
    return [*lines, "@data"]


def sparse_arff_row(rng, names, row, nominal, comma):
    pairs = []
    for index, (name, value) in enumerate(zip(names, row, strict=True)):
        implied = nominal[name][0] if name in nominal else 0
        if value != implied:
            pairs.append(f"{index} {arff_value(rng, value)}")
    return "{" + comma.join(pairs) + "}"


def test_arff(tmp_path):
    for rng in cases(100):
        row_count = rng.randint(2, 6)
        comma = rng.choice([",", ", ", " , "])
        table = columns(rng, row_count)
        y = numbers(rng, row_count)
        names = [*table, "y"]
        nominal = {
            name: list(dict.fromkeys(values[::-1]))
            for name, values in table.items()
            if values[0] in WORDS
        }

        lines = arff_header(rng, names, nominal, comma)
        sparse_share = rng.choice([0, 0.5, 1])
        any_sparse = False
        for row in zip(*table.values(), y, strict=True):
            if rng.random() < sparse_share:
                line = sparse_arff_row(rng, names, row, nominal, comma)
                any_sparse = True
            else:
                separator = rng.choice([comma, "\t"])
                line = separator.join(arff_value(rng, value) for value in row)
            lines.append(line + rng.choice(["", "", " % it's so", ",{1}", "\n"]))
        data = "\n".join(lines).encode()

        got, features = read(tmp_path, data)
        _, as_new_rows = read(tmp_path, data, like=got.schema)
        assert features.tolist() == expected_features(table) == as_new_rows.tolist(), data
        assert got.targets.tolist() == y
        assert sparse.issparse(got.features) == any_sparse


def vowpal_section(rng, namespace, features):
    """Return the text from one bar to the next, and add its values to the counter `features`."""
    names = ["x", "y1", "7", "é", "exactly8", "exactly8+", "n" * 64, "n" * 70, "n" * 70 + "m"]
    text = f"|{namespace}"
    scale = rng.choice([1, 1, -2, 0.5]) if namespace else 1
    if scale != 1:
        text += f":{scale}"
    for position, name in enumerate(rng.choices(names, k=rng.randint(1, 4))):
        value = rng.choice([1, number(rng)])
        text += rng.choice([" ", "  ", "\t"]) + name
        if value != 1 or (position == 0 and name != "7"):
            text += f":{value}"
        features[f"{namespace}^{name}".removeprefix("^")] += scale * value
    return text + rng.choice(["", " "])


def vowpal_rows(rng):
    """Return lines, their labels, and each one's features by name."""
    lines = []
    labels = []
    rows = []
    for _ in range(rng.randint(1, 8)):
        label = number(rng)
        line = f"{label} " + rng.choice(["", "1 ", "tag", "1.0 'tag ", "3"])
        features = collections.Counter()
        for namespace in rng.choices(["", "a", "long_namespace"], k=rng.randint(1, 3)):
            line += vowpal_section(rng, namespace, features)
        lines.append(line + " | end:1")
        labels.append(label)
        rows.append({**features, "end": 1})
    return lines, labels, rows


def test_vowpal_wabbit(tmp_path, monkeypatch):
    for rng in cases(100):
        monkeypatch.setattr(vowpal_syntax, "_BATCH_BYTES", rng.choice([1, 200, 10**6]))
        lines, labels, rows = vowpal_rows(rng)
        ending = rng.choice(["\n", "\r\n", "\n\n"])
        table, features = read(tmp_path, ending.join(lines).encode())
        assert table.targets.tolist() == labels
        assert set(table.schema.names) == set().union(*rows)
        wanted = [[row.get(name, 0) for name in table.schema.names] for row in rows]
        np.testing.assert_allclose(features, wanted, rtol=1e-12, atol=1e-11)


def test_libsvm(tmp_path):
    for rng in cases(40):
        base = rng.randint(0, 1)
        form = rng.choice(["{}", "{:+}", "{:.17E}"])
        x = [numbers(rng, 4) for _ in range(3)] + [[1] * 4]
        y = numbers(rng, 4)
        unlabelled = []
        labelled = []
        for row, label in zip(x, y, strict=True):
            pairs = [f"{j}:{form.format(value)}" for j, value in enumerate(row, base) if value]
            unlabelled.append(" ".join(pairs))
            comment = rng.choice(["", " # a:b"])
            labelled.append(f"{form.format(label)} {unlabelled[-1]}{comment}")

        table, features = read(tmp_path, "\n".join(labelled).encode())
        assert (features.tolist(), table.targets.tolist()) == (x, y)
        _, as_new_rows = read(tmp_path, "\n".join(unlabelled).encode(), like=table.schema)
        assert as_new_rows.tolist() == [row for row in x if any(row)]


@pytest.mark.parametrize("arrow", [True, False])
@pytest.mark.parametrize(
    "odd", [[], ["", "-", ".", "1.2.3", "1_0", "1e", "--1", "0x1p3", "9" * 80, "1" + "." * 20]]
)
def test_numbers_in_bulk_are_pythons_to_the_last_bit(arrow, odd, monkeypatch):
    if not arrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    rng = random.Random(0)
    forms = ["{}", "{:+.3f}", "{:.0f}.", "{:.14f}", "{:.15g}", "{:.7e}"]
    words = []
    for _ in range(5000):
        form = rng.choice(forms)
        value = rng.gauss(0, 1) * 10 ** rng.randint(-9, 16)
        words.append(form.format(value))
    words += odd

    lengths = np.array([len(word) for word in words])
    starts = np.cumsum(lengths + 1) - lengths - 1
    values, valid = tokens.Text(" ".join(words).encode()).numbers(starts, lengths)
    assert valid.tolist() == [word not in odd or word.isdigit() for word in words]
    assert values[valid].tolist() == [float(word) for word in np.array(words)[valid]]


def test_numbers_as_people_write_them():
    to_full_width = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
    for rng in cases(500):
        value = round(rng.gauss(0, 10 ** rng.randint(0, 7)), 2)
        decimal = rng.choice(".,")
        thousands = rng.choice(["", " ", "'", "\u202f", "," if decimal == "." else "."])
        text = f"{abs(value):,.2f}".translate({ord(","): thousands, ord("."): decimal})
        text += rng.choice(["", " €"])
        if value < 0:
            text = rng.choice(["-{}", "\u2212{}", "({})"]).format(text)
        if rng.random() < 0.3:
            text = text.translate(to_full_width)
        assert numerals.readings(text)[decimal] == value, text
