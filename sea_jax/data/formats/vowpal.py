"""Vowpal Wabbit's plain text: `label weight 'tag |namespace:scale name:value name ...`.

`registry.py` calls `recognise` and `read`, and `vowpal_syntax.py` does the parsing. The features
stay sparse, and are never hashed: each name gets a column of its own.
"""

import re

import numpy as np

from sea_jax._core.checks import MOST_DIMENSIONS
from sea_jax.data import numerals
from sea_jax.data.formats import vowpal_syntax
from sea_jax.data.formats.lines import first_lines, without_skipped
from sea_jax.data.formats.source import Source
from sea_jax.data.raw import RawEntries

_NAME = "Vowpal Wabbit's text"

# A line's "head" is what stands before its first bar.
_HEAD_AND_BAR = re.compile(r"[-+\d.eE:, ]*+[^,;\"|]*+\|")
_PLAUSIBLE_HEAD = re.compile(r"$|'|shared |[-+]?[\d.]+([eE][-+]?\d+)?([:,]\S+)? ")
_PAIR = re.compile(
    r"[ \t]\|?"
    r"(?!\d\d?:\d\d(?![^\s|]))"  # not a time of day
    r"[^\s|:]*:[-+]?\.?\d[\d.eE+-]*(?![^\s|])"  # name:number, to the end of the word
)
_SPACED_PAIR = re.compile(r"[^\s|:]: +[-+]?\.?\d")  # such as "price: 2.5"
_NAMESPACE = re.compile(r"(?:^| )\|[^\s|]+ +[^\s|]")
_NUMBER_TOUCHING_BAR = re.compile(r"\s*([-+]?[\d.]+)\|")


def recognise(source: Source) -> bool:
    """Whether the first lines have bars that are Vowpal Wabbit's, and not a table's delimiters."""
    like = source.request.like
    lines = first_lines(source.text, source.request.framing.skip, comment="#")
    barred = [line for line in lines if _HEAD_AND_BAR.match(line)]
    if 2 * len(barred) <= len(lines):
        return False
    if like is not None and (like.kind == "vw" or like.delimiter == "|"):
        return like.kind == "vw"

    has_pair = [_has_pair(line) for line in barred]
    has_plausible_head = [_has_plausible_head(line) for line in barred]
    first_is_example = has_pair[0] or has_plausible_head[0]
    if lines[0] != barred[0] or not first_is_example:
        return False  # The first line is a table's header.
    if 2 * sum(has_pair) > len(barred):
        return True

    # Few lines have a name:value pair, so see whether they make sense as a table.
    rows = [_cells_after_head(line) for line in barred]
    if not all(has_plausible_head) or _look_like_columns(rows):
        return False
    if any(has_pair) or any(map(_NAMESPACE.search, barred)):
        return True
    if all(map(_SPACED_PAIR.search, barred)):
        return True
    if not _have_several_words(rows):
        return False
    source.notices.append(
        "Read as Vowpal Wabbit's text, with a feature for each word; "
        "--delimiter '|' makes it a table."
    )
    return True


def _has_pair(line: str) -> bool:
    before_bar = max(line.index("|") - 1, 0)
    return bool(_PAIR.search(line, before_bar))


def _has_plausible_head(line: str) -> bool:
    """Whether the head is empty, or begins with a tag or a label."""
    head, _, _ = line.partition("|")
    return bool(_PLAUSIBLE_HEAD.match(head))


def _cells_after_head(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:]]


def _look_like_columns(rows: list[list[str]]) -> bool:
    """Whether every line ends with a bar, or some column is all numbers."""
    if not any(cells[-1] for cells in rows):
        return True
    columns = zip(*rows, strict=False)
    return any(all(map(numerals.is_number, column)) for column in columns)


def _have_several_words(rows: list[list[str]]) -> bool:
    """Whether some cell has a space in it, and is not a date."""
    for cells in rows:
        for cell in cells:
            if " " not in cell:
                continue
            # A cell such as "1:10 2:20" begins like a time of day, but is two pairs.
            if not numerals.is_date(cell) or re.match(r"\d+:\d+ +\d+:", cell):
                return True
    return False


def read(source: Source) -> RawEntries:
    """Return the rows. Those of a new file extend training's vocabulary."""
    source.check_no_columns_are_named(_NAME)
    source.check_options(
        _NAME,
        refused=["quotes", "sheet", "header", "decimal"],
        implied={"header": False, "decimal": "."},
    )
    like = source.request.like
    if like is not None and like.kind != "vw":
        raise ValueError("it is in Vowpal Wabbit's format, but the training file was not")

    text = without_skipped(source.text, source.request.framing)
    entries = vowpal_syntax.parse(text, known_names=like.vocabulary if like else ())
    if not len(entries.labels):
        raise ValueError("it holds no rows")
    if like is None:
        _check_feature_count(len(entries.vocabulary or ()))

    if np.isnan(entries.labels).all():
        tag = _NUMBER_TOUCHING_BAR.match(text)
        if tag:
            source.notices.append(
                f"No row has a label: {tag[1]!r} touches the bar, which makes it a tag. "
                "A label needs a space."
            )
    return entries


def _check_feature_count(count: int) -> None:
    if not count:
        raise ValueError(
            "no feature is left: a word that touches a bar is a namespace, "
            "so put a space after the bar"
        )
    if count > MOST_DIMENSIONS:
        raise ValueError(f"it has {count:,} features, and the limit is {MOST_DIMENSIONS:,}")
