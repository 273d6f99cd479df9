"""Random tables, written in a random one of the forms that a format allows, read back as they were."""

import collections
import csv
import io
import random
import sys

import numpy as np
import pytest
from scipy import sparse

import sea_jax as sea
from sea_jax.data.encoding import numerals
from sea_jax.data.formats import tokens, vowpal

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
    return rng.choice(
        [0, rng.randint(-999, 9999), round(rng.gauss(0, 50), rng.randint(1, 6)), rng.gauss(0, 1e-7)]
    )


def columns(rng, rows):
    """Columns of numbers or of words, by name. A word comes twice, so that its column is no identifier."""
    found = {}
    for name in rng.sample(
        ["area", "Floor no", "größe", "x,1", "b's", "PAR1", "t"], rng.randint(1, 5)
    ):
        words = rng.choices(rng.sample(WORDS, 3), k=rows - 1)
        found[name] = (
            [number(rng) for _ in range(rows)] if rng.random() < 0.6 else [*words, words[0]]
        )
    return found


def one_hot(values, kinds=None):
    if not isinstance(values[0], str):
        return [values]
    kinds = sorted(kinds or set(values))
    return [[value == kind for value in values] for kind in kinds[len(kinds) == 2 :]]


def read(folder, data, *target, **options):
    (folder / "data").write_bytes(data)
    table = sea.read_table(folder / "data", *target, **options)
    return table, sparse.csr_array(table.features).toarray()


def test_delimited_text(tmp_path):
    refused = 0
    for rng in cases(150):
        rows, delimiter, decimal = rng.randint(3, 8), rng.choice(",;\t| "), rng.choice("..,")
        table, y = columns(rng, rows), [number(rng) for _ in range(rows)]
        lines = [[*table, "y"], *zip(*table.values(), y, strict=True)]
        lines = [
            [v if isinstance(v, str) else str(v).replace(".", decimal) for v in line]
            for line in lines
        ]
        if (
            corner := rng.choice([None, [""], []])
        ) is not None:  # an index, as pandas and as R write it
            lines = [corner + lines[0], *([str(i), *line] for i, line in enumerate(lines[1:]))]
        quoting = (
            csv.QUOTE_ALL if delimiter == " " else rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        )
        text, ending = io.StringIO(), rng.choice(["\n", "\r\n", "\n\n"])
        csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(
            lines
        )
        data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        try:
            got, features = read(tmp_path, data, "y")
        except ValueError as error:
            assert "could be" in str(error) and "--decimal" in str(error), data
            refused, (got, features) = refused + 1, read(tmp_path, data, "y", decimal=decimal)
        wanted = np.transpose([column for values in table.values() for column in one_hot(values)])
        assert features.tolist() == wanted.tolist() and got.targets.tolist() == y, data
        # Any one row, alone under the header, is that row again.
        text, row = io.StringIO(), rng.randrange(rows)
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([lines[0], lines[1 + row]])
        alone = read(tmp_path, text.getvalue().encode(), like=got.schema)[1]
        assert alone.tolist() == [wanted[row].tolist()], text.getvalue()
    assert refused < 15


def test_arff(tmp_path):
    for rng in cases(100):

        def written(value, rng=rng):
            if not isinstance(value, str) or (value.isalnum() and rng.random() < 0.7):
                return str(value)
            mark = rng.choice("'\"")
            return mark + value.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark

        rows, comma = rng.randint(2, 6), rng.choice([",", ", ", " , "])
        table = columns(rng, rows) | {"y": [number(rng) for _ in range(rows)]}
        kinds = {
            name: list(dict.fromkeys(values[::-1]))
            for name, values in table.items()
            if values[0] in WORDS
        }
        lines = ["% about it", rng.choice(["@relation r", "@RELATION 'a b'"])]
        for name in table:
            kind = (
                "{" + comma.join(map(written, kinds[name])) + "}"
                if name in kinds
                else rng.choice(["real", "NUMERIC"])
            )
            lines.append(f"@attribute {written(name)}\t{kind}")
        lines.append("@data")
        share, any_sparse = rng.choice([0, 0.5, 1]), False
        for row in zip(*table.values(), strict=True):
            if rng.random() < share:
                shown = [
                    (i, v)
                    for i, (name, v) in enumerate(zip(table, row, strict=True))
                    if v != kinds.get(name, [0])[0]
                ]
                line, any_sparse = (
                    "{" + comma.join(f"{i} {written(v)}" for i, v in shown) + "}",
                    True,
                )
            else:
                line = rng.choice([comma, "\t"]).join(map(written, row))
            lines.append(line + rng.choice(["", "", " % it's so", ",{1}", "\n"]))
        y, data = table.pop("y"), "\n".join(lines).encode()
        wanted = np.transpose(
            [column for values in table.values() for column in one_hot(values)]
        ).tolist()
        got, features = read(tmp_path, data)
        assert features.tolist() == wanted == read(tmp_path, data, like=got.schema)[1].tolist(), (
            data
        )
        assert got.targets.tolist() == y and sparse.issparse(got.features) == any_sparse


def vowpal_rows(rng):
    """Lines, their labels, and each one's features by name."""
    names = ["x", "y1", "7", "é", "exactly8", "exactly8+", "n" * 64, "n" * 70, "n" * 70 + "m"]
    lines, labels, rows = [], [], []
    for _ in range(rng.randint(1, 8)):
        labels.append(number(rng))
        line, row = (
            f"{labels[-1]} " + rng.choice(["", "1 ", "tag", "1.0 'tag ", "3"]),
            collections.Counter(),
        )
        for space in rng.choices(["", "a", "long_namespace"], k=rng.randint(1, 3)):
            scale = rng.choice([1, 1, -2, 0.5]) if space else 1
            line += f"|{space}" + f":{scale}" * (scale != 1)
            for k, name in enumerate(rng.choices(names, k=rng.randint(1, 4))):
                value = rng.choice([1, number(rng)])
                line += (
                    rng.choice([" ", "  ", "\t"])
                    + name
                    + f":{value}" * (value != 1 or (k == 0 and name != "7"))
                )
                row[f"{space}^{name}".removeprefix("^")] += scale * value
            line += rng.choice(["", " "])
        lines.append(line + " | end:1"), rows.append({**row, "end": 1})
    return lines, labels, rows


def test_vowpal_wabbit(tmp_path, monkeypatch):
    for rng in cases(100):
        monkeypatch.setattr(vowpal, "_CHUNK", rng.choice([1, 200, 10**6]))
        lines, labels, rows = vowpal_rows(rng)
        table, features = read(tmp_path, rng.choice(["\n", "\r\n", "\n\n"]).join(lines).encode())
        assert table.targets.tolist() == labels and set(table.schema.names) == set().union(*rows)
        np.testing.assert_allclose(
            features, [[row.get(n, 0) for n in table.schema.names] for row in rows], 1e-12, 1e-11
        )


def test_libsvm(tmp_path):
    for rng in cases(40):
        base, form = rng.randint(0, 1), rng.choice(["{}", "{:+}", "{:.17E}"])
        x, y = (
            [[number(rng) for _ in range(4)] for _ in range(3)] + [[1] * 4],
            [number(rng) for _ in range(4)],
        )
        rows = [
            " ".join(f"{j}:{form.format(v)}" for j, v in enumerate(row, base) if v) for row in x
        ]
        lines = [
            f"{form.format(label)} {row}" + rng.choice(["", " # a:b"])
            for label, row in zip(y, rows, strict=True)
        ]
        table, features = read(tmp_path, "\n".join(lines).encode())
        assert (features.tolist(), table.targets.tolist()) == (x, y)
        assert read(tmp_path, "\n".join(rows).encode(), like=table.schema)[1].tolist() == [
            r for r in x if any(r)
        ]


@pytest.mark.parametrize("arrow", [True, False])
@pytest.mark.parametrize(
    "odd", [[], ["", "-", ".", "1.2.3", "1_0", "1e", "--1", "0x1p3", "9" * 80, "1" + "." * 20]]
)
def test_numbers_in_bulk_are_pythons_to_the_last_bit(arrow, odd, monkeypatch):
    if not arrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    rng, forms = random.Random(0), ["{}", "{:+.3f}", "{:.0f}.", "{:.14f}", "{:.15g}", "{:.7e}"]
    words = [
        rng.choice(forms).format(rng.gauss(0, 1) * 10 ** rng.randint(-9, 16)) for _ in range(5000)
    ] + odd
    lengths = np.array([len(word) for word in words])
    values, valid = tokens.Text(" ".join(words).encode()).numbers(
        np.cumsum(lengths + 1) - lengths - 1, lengths
    )
    assert valid.tolist() == [word not in odd or word.isdigit() for word in words]
    assert values[valid].tolist() == [float(word) for word in np.array(words)[valid]]


def test_numbers_as_people_write_them():
    for rng in cases(500):
        value, mark = round(rng.gauss(0, 10 ** rng.randint(0, 7)), 2), rng.choice(".,")
        group = rng.choice(["", " ", "'", "\u202f", "," if mark == "." else "."])
        text = f"{abs(value):,.2f}".translate({ord(","): group, ord("."): mark}) + rng.choice(
            ["", " €"]
        )
        text = rng.choice(["-{}", "\u2212{}", "({})"]).format(text) if value < 0 else text
        if rng.random() < 0.3:
            text = text.translate({code: code + 0xFEE0 for code in range(0x21, 0x7F)})
        assert numerals.readings(text)[mark] == value, text
