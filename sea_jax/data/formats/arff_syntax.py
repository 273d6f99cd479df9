"""Parsing Weka's ARFF into its attributes, which are its columns, and its rows of cells.

`arff.py` calls `parse`. SciPy's reader is not used, since it takes neither sparse rows nor strings.

    @relation houses
    @attribute area numeric
    @attribute lift {no, yes}
    @data
    50.5, no        % a dense row
    {0 80, 1 yes}   % a sparse row, of indices and values
    64, no, {2.5}   % a row with a weight

The messages of the private functions' errors are worded to follow "row 7".
"""

import re
from typing import NamedTuple

from sea_jax.data.formats.lines import without_skipped
from sea_jax.data.formats.tokens import as_weight
from sea_jax.data.names import fold
from sea_jax.data.notices import listed
from sea_jax.data.options import Framing

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
# A quoted value, a comment, one punctuation character, or a bare word.
_TOKEN = re.compile(rf"""{_QUOTED}|%.*|[{{}},'"]|[^\s{{}},%]+""")
_QUOTE_OR_COMMENT = re.compile(r"""['"%]""")
_ATTRIBUTE_LINE = re.compile(r"(?im)^[ \t]*@attribute\s")
_MEKA_LABEL_COUNT = re.compile(r":.*-C +-?[1-9]")  # how MEKA says that several are labels
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_KIND_OF_TYPE = {
    "numeric": "numeric",
    "real": "numeric",
    "integer": "numeric",
    "string": "string",
    "date": "date",
}
_SPARSE_ROW_FORM = "A sparse ARFF row is {index value, index value}"


class Attribute(NamedTuple):
    """A column, as the header declares it."""

    name: str
    kind: str  # "numeric", "nominal", "string" or "date"
    values: tuple[str, ...] = ()  # of a nominal attribute, in the header's order


class Relation(NamedTuple):
    """A whole file.

    Attributes:
        attributes: Its columns.
        line_numbers: Each row's line in the file.
        rows: Each row's cells as written, with any quotation marks. "?" is a missing value. In a
            sparse row, indices and cells alternate.
        is_sparse: Whether each row is sparse.
        weights: Each row's weight, which is 1 unless the row gives one.
    """

    attributes: list[Attribute]
    line_numbers: list[int]
    rows: list[list[str]]
    is_sparse: list[bool]
    weights: list[float]


def parse(text: str, framing: Framing, notices: list[str]) -> Relation:
    """Parse a file. It checks the form of the rows, but not what their cells hold."""
    if framing.skip:
        skipped_lines = text.split("\n", framing.skip)[:-1]
        if _ATTRIBUTE_LINE.search("\n".join(skipped_lines)):
            raise ValueError(
                "--skip counts lines, and would cut into its ARFF header. Leave it out"
            )

    relation = Relation(attributes=[], line_numbers=[], rows=[], is_sparse=[], weights=[])
    is_in_data = False
    lines = without_skipped(text, framing, comment="%").split("\n")
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if not line or line.startswith("%"):
            continue
        try:
            if is_in_data:
                _add_row(relation, line, number)
            else:
                is_in_data = _read_header_line(line, relation.attributes, notices)
        except ValueError as error:
            raise ValueError(f"row {number} {error}") from None

    if not is_in_data:
        raise ValueError("it is ARFF with no @data line")
    if not relation.rows:
        raise ValueError("it is ARFF with no rows")
    _report_alike_values(relation.attributes, notices)
    return relation


def unquoted(cell: str) -> str:
    """Return a cell without its quotation marks, and with its escapes resolved."""
    if not cell.startswith(("'", '"')):
        return cell
    return re.sub(r"\\(.)", _unescaped, cell[1:-1])


def _unescaped(escape: re.Match[str]) -> str:
    character = escape[1]
    return _ESCAPES.get(character, character)


def _tokens(line: str) -> list[str]:
    """Return a line's tokens, without any comment."""
    tokens = _TOKEN.findall(line)
    if "'" in tokens or '"' in tokens:
        raise ValueError("opens a quotation mark that never closes. Correct it")
    if tokens and tokens[-1].startswith("%"):
        tokens.pop()
    return tokens


def _between_commas(tokens: list[str]) -> list[str]:
    """Join the tokens between each two commas into one value.

    Many files leave values with spaces unquoted, though the format forbids it.
    """
    groups: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            groups.append([])
        else:
            groups[-1].append(token)

    values = []
    for group in groups:
        if len(group) == 1:
            values.append(group[0])
        else:
            values.append(" ".join(map(unquoted, group)))
    return values


def _read_header_line(line: str, attributes: list[Attribute], notices: list[str]) -> bool:
    """Add any attribute that the line declares, and return whether the line ends the header."""
    first_word = line.split(None, 1)[0]
    keyword = first_word.partition("%")[0].lower()
    if keyword == "@data" and attributes and len(_tokens(line)) == 1:
        return True
    if keyword == "@attribute":
        attributes.append(_attribute(_tokens(line)))
    elif keyword != "@relation":
        raise ValueError(
            f"begins with {line[:30]!r}, but an ARFF header is @attribute lines and then @data"
        )
    elif _MEKA_LABEL_COUNT.search(line):
        notices.append(
            "The relation's name marks it as multi-label. Name the other labels in --drop."
        )
    return False


def _attribute(tokens: list[str]) -> Attribute:
    """Parse the tokens of `@attribute name type`."""
    if len(tokens) < 3:
        raise ValueError("declares an ARFF attribute without a name or a type")
    name = unquoted(tokens[1])
    type_name = tokens[2].lower()

    if type_name == "{":
        if tokens[-1] != "}":
            raise ValueError(f"does not close the list of values of {name!r} with a brace")
        written = tokens[3:-1]
        if "," in tokens:
            written = _between_commas(written)
        values = [unquoted(value) for value in written if value]
        return Attribute(name, "nominal", tuple(dict.fromkeys(values)))

    if type_name == "relational":
        raise ValueError(f"declares {name!r} relational, and multi-instance ARFF is not read")
    if type_name not in _KIND_OF_TYPE:
        raise ValueError(
            f"gives {name!r} the type {type_name!r}, which ARFF does not have. "
            "Quote a name that has spaces"
        )
    return Attribute(name, _KIND_OF_TYPE[type_name])


def _report_alike_values(attributes: list[Attribute], notices: list[str]) -> None:
    names = []
    for attribute in attributes:
        folded_values = set(map(fold, attribute.values))
        if len(folded_values) < len(attribute.values):
            names.append(attribute.name)
    if names:
        notices.append(
            f"Values that differ only in case or spacing count as one, in {listed(names)}."
        )


def _add_row(relation: Relation, line: str, line_number: int) -> None:
    """Split a line of data into cells, and append it to the relation."""
    is_sparse = line.startswith("{")
    inside = line
    if is_sparse and line.endswith("}"):
        inside = line[1:-1]

    # Most lines have no quotation mark, comment or weight, and are split without finding tokens.
    tokens = None
    weight = 1.0
    if _QUOTE_OR_COMMENT.search(line) or "{" in inside or "}" in inside:
        tokens, weight = _split_weight(_tokens(line))
        if not tokens:
            return
        tokens = _without_braces(tokens, is_sparse)
        cells = [token for token in tokens if token != ","]
    else:
        cells = inside.replace(",", " ").split()

    width = len(relation.attributes)
    if is_sparse:
        if len(cells) % 2:
            raise ValueError(f"has an index without a value. {_SPARSE_ROW_FORM}")
    elif len(cells) != width or ",," in inside or inside.startswith(","):
        if tokens is None:
            tokens = _tokens(line)
        cells = _cells_by_commas(tokens, width, line, word_count=len(cells))

    relation.line_numbers.append(line_number)
    relation.rows.append(cells)
    relation.is_sparse.append(is_sparse)
    relation.weights.append(weight)


def _split_weight(tokens: list[str]) -> tuple[list[str], float]:
    """Return a row's other tokens and its weight, which is written `, {2.5}` at its end."""
    has_weight = len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}"
    if not has_weight:
        return tokens, 1.0
    weight = as_weight(tokens[-2])
    tokens = tokens[:-3]
    if tokens[-1] == ",":
        tokens.pop()
    return tokens, weight


def _without_braces(tokens: list[str], is_sparse: bool) -> list[str]:
    """Remove the braces round a sparse row, and refuse any others."""
    if is_sparse and tokens[-1] == "}":
        tokens = tokens[1:-1]
    if "{" in tokens or "}" in tokens:
        raise ValueError(f"has a brace out of place. {_SPARSE_ROW_FORM}")
    return tokens


def _cells_by_commas(tokens: list[str], width: int, line: str, word_count: int) -> list[str]:
    """Split a dense row at its commas alone, since it has empty cells or unquoted spaces."""
    cells = _between_commas(tokens)
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) != width:
        count = len(cells) if "," in line else word_count
        raise ValueError(f"has {count:,} values, but the ARFF header declares {width:,} attributes")
    return [cell or "?" for cell in cells]
