"""Weka's ARFF: its attributes, and its rows as cells. SciPy's reader takes neither sparse rows nor strings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sea_jax.data.encoding.cells import typed
from sea_jax.data.formats import entries
from sea_jax.data.formats.tokens import as_float
from sea_jax.data.names import fold
from sea_jax.data.options import Framing, Layout, listed

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_TOKEN = re.compile(rf"""{_QUOTED}|%.*|[{{}},'"]|[^\s{{}},%]+""")
_SPECIAL = re.compile(r"""['"%]""")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_KINDS = {
    "numeric": "numeric",
    "real": "numeric",
    "integer": "numeric",
    "string": "string",
    "date": "date",
}


class Attribute(NamedTuple):
    name: str
    kind: str  # "numeric", "nominal", "string" or "date"
    values: tuple[str, ...] = ()


class Relation(NamedTuple):
    attributes: list[Attribute]
    lines: list[int]
    rows: list[
        list[str]
    ]  # cells as written, with any quotation marks; in a sparse row, index and cell by turns
    sparse: list[bool]


def is_arff(text: str, skip: int) -> bool:
    first = entries.first_lines(text, skip, "%", 1)
    return bool(first and re.match(r"@(relation|attribute)(\s|$)", first[0], re.I))


def _tokens(line: str) -> list[str]:
    tokens = _TOKEN.findall(line)
    if "'" in tokens or '"' in tokens:
        raise ValueError("opens a quotation mark that never closes. Correct it")
    return tokens[:-1] if tokens and tokens[-1].startswith("%") else tokens


def unquoted(cell: str) -> str:
    if not cell.startswith(("'", '"')):
        return cell
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), cell[1:-1])


def _between_commas(tokens: list[str]) -> list[str]:
    """Many files leave values with spaces unquoted, though the format forbids it."""
    groups: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            groups.append([])
        else:
            groups[-1].append(token)
    return [group[0] if len(group) == 1 else " ".join(map(unquoted, group)) for group in groups]


def _attribute(tokens: list[str]) -> Attribute:
    if len(tokens) < 3:
        raise ValueError("declares an ARFF attribute without a name or a type")
    name, kind = unquoted(tokens[1]), tokens[2].lower()
    if kind == "{" and tokens[-1] == "}":
        values = _between_commas(tokens[3:-1]) if "," in tokens else tokens[3:-1]
        return Attribute(
            name, "nominal", tuple(dict.fromkeys(unquoted(value) for value in values if value))
        )
    if kind == "relational":
        raise ValueError(f"declares {name!r} relational, and multi-instance ARFF is not read")
    if kind == "{":
        raise ValueError(f"does not close the list of values of {name!r} with a brace")
    if kind not in _KINDS:
        raise ValueError(
            f"gives {name!r} the type {kind!r}, which ARFF does not have. Quote a name that has spaces"
        )
    return Attribute(name, _KINDS[kind])


def _row(line: str, width: int) -> tuple[list[str], bool] | None:
    """The cells, and whether the row is sparse."""
    is_sparse, tokens = line.startswith("{"), None
    inside = line[1:-1] if is_sparse and line.endswith("}") else line
    if _SPECIAL.search(line) or "{" in inside or "}" in inside:
        tokens = _tokens(line)
        if tokens[-3:-2] == ["{"] and tokens[-1] == "}" and len(tokens) > 3:
            if as_float(tokens[-2]) != 1:
                raise ValueError(
                    f"has the weight {tokens[-2]}, and ARFF's instance weights other than 1 are not read"
                )
            tokens = tokens[: -4 if tokens[-4] == "," else -3]
        if not tokens:
            return None
        if is_sparse and tokens[-1] == "}":
            tokens = tokens[1:-1]
        if "{" in tokens or "}" in tokens:
            raise ValueError(
                "has a brace out of place. A sparse ARFF row is {index value, index value}"
            )
        cells = [token for token in tokens if token != ","]
    else:
        cells = inside.replace(",", " ").split()
    if is_sparse:
        if len(cells) % 2:
            raise ValueError(
                "has an index without a value. A sparse ARFF row is {index value, index value}"
            )
    elif len(cells) != width or ",," in inside or inside.startswith(","):
        by_commas = _between_commas(_tokens(line) if tokens is None else tokens)
        while len(by_commas) > width and not by_commas[-1]:
            by_commas.pop()
        if len(by_commas) != width:
            count = len(by_commas) if "," in line else len(cells)
            raise ValueError(
                f"has {count:,} values, but the ARFF header declares {width:,} attributes"
            )
        cells = [cell or "?" for cell in by_commas]
    return cells, is_sparse


def parse(text: str, framing: Framing, notices: list[str]) -> Relation:
    if framing.skip and re.search(
        r"(?im)^[ \t]*@attribute\s", "\n".join(text.split("\n", framing.skip)[:-1])
    ):
        raise ValueError("--skip counts lines, and would cut into its ARFF header. Leave it out")
    relation, in_data = Relation([], [], [], []), False
    for number, line in enumerate(entries.window(text, framing, "%").split("\n"), 1):
        if not (line := line.strip()) or line.startswith("%"):
            continue
        try:
            if in_data:
                if row := _row(line, len(relation.attributes)):
                    relation.lines.append(number)
                    relation.rows.append(row[0])
                    relation.sparse.append(row[1])
            elif (keyword := line.split(None, 1)[0].partition("%")[0].lower()) == "@attribute":
                relation.attributes.append(_attribute(_tokens(line)))
            elif keyword == "@data" and relation.attributes and len(_tokens(line)) == 1:
                in_data = True
            elif keyword != "@relation":
                raise ValueError(
                    f"begins with {line[:30]!r}, but an ARFF header is @attribute lines and then @data"
                )
            elif re.search(
                r":.*-C +-?[1-9]", line
            ):  # MEKA's way to say how many attributes are labels
                notices.append(
                    "The relation's name marks it as multi-label. Name the other labels in --drop."
                )
        except ValueError as error:
            raise ValueError(f"row {number} {error}") from None
    if not relation.rows:
        raise ValueError("it is ARFF with no rows" if in_data else "it is ARFF with no @data line")
    alike = [a.name for a in relation.attributes if len(a.values) > len(set(map(fold, a.values)))]
    if alike:
        notices.append(
            f"Values that differ only in case or spacing count as one, in {listed(alike)}."
        )
    return relation


def numbers(cells: Sequence[str]) -> tuple[np.ndarray, int | None]:
    """The values, with NaN for a question mark, and the position of the first cell that is no number."""
    if "?" in cells:
        cells = ["nan" if cell == "?" else cell for cell in cells]
    try:
        if "_" not in "".join(cells):
            return np.fromiter(map(float, cells), float, len(cells)), None
    except ValueError:
        pass
    read = [as_float(unquoted(cell)) for cell in cells]
    return np.array(read, float), read.index(None) if None in read else None


def _refusal(attribute: Attribute, cell: str, line: int) -> ValueError:
    wanted = (
        "a number"
        if attribute.kind == "numeric"
        else f"among the values that ARFF's header declares, {listed(attribute.values)}"
    )
    return ValueError(
        f"row {line}, column {attribute.name!r}: {unquoted(cell)[:40]!r} is not {wanted}. Correct it"
    )


def column(attribute: Attribute, cells: Sequence[str], lines: Sequence[int]) -> object:
    """The cells as a frame's column."""
    if attribute.kind == "numeric":
        values, wrong = numbers(cells)
        if wrong is not None:
            raise _refusal(attribute, cells[wrong], lines[wrong])
        return typed(values)
    words, declared = (
        {cell: "" if cell == "?" else unquoted(cell) for cell in dict.fromkeys(cells)},
        set(attribute.values),
    )
    for cell, word in words.items() if attribute.kind == "nominal" else ():
        if cell != "?" and word not in declared:
            raise _refusal(attribute, cell, lines[cells.index(cell)])
    return np.array([words[cell] for cell in cells], object)


def frame(
    attributes: Sequence[Attribute], columns: Sequence[object], lines: list[int]
) -> tuple[pd.DataFrame, Layout]:
    table = pd.DataFrame(dict(enumerate(columns)), lines).set_axis(
        [a.name for a in attributes], axis=1
    )
    texts, dates = (
        frozenset(i for i, a in enumerate(attributes) if a.kind == kind)
        for kind in ("string", "date")
    )
    nominal = {i: a.values for i, a in enumerate(attributes) if a.kind == "nominal"}
    return table, Layout(nominal=nominal, texts=texts, dates=dates)
