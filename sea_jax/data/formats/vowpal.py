"""Vowpal Wabbit's plain text, `label 'tag |namespace:scale name:value name ...`, kept sparse and never hashed."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import scipy

from sea_jax._core.checks import MOST_DIMENSIONS
from sea_jax.data.encoding import numerals
from sea_jax.data.formats import entries
from sea_jax.data.formats.tokens import Text, as_float, distinct
from sea_jax.data.options import counted, listed
from sea_jax.data.schema import Schema, Table

_CHUNK = 2**19  # bytes at a time, so that the arrays stay in the cache
_PAIR = re.compile(
    r"[ \t]\|?(?!\d\d?:\d\d(?![^\s|]))[^\s|:]*:[-+]?\.?\d[\d.eE+-]*(?![^\s|])"
)  # but not a time of day
_NAMESPACE = re.compile(r"(?:^| )\|[^\s|]+ +[^\s|]")
_LABELLED = re.compile(r"$|'|shared |[-+]?[\d.]+([eE][-+]?\d+)?([:,]\S+)? ")
_HEAD = re.compile(r"[-+\d.eE:, ]*+[^,;\"|]*+\|")


def is_vowpal(text: str, skip: int, like: Schema | None, notices: list[str]) -> bool:
    """Whether the bars are Vowpal Wabbit's, and not the delimiters of a table."""
    lines = entries.first_lines(text, skip, "#")
    barred = [line for line in lines if _HEAD.match(line)]
    if 2 * len(barred) <= len(lines):
        return False
    if like is not None and (like.kind == "vw" or like.delimiter == "|"):
        return like.kind == "vw"
    heads, bodies = zip(
        *((line[: line.index("|")], line[line.index("|") :]) for line in barred), strict=True
    )
    paired = [
        bool(_PAIR.search(line, max(len(head) - 1, 0)))
        for head, line in zip(heads, barred, strict=True)
    ]
    labelled = [bool(_LABELLED.match(head)) for head in heads]
    if not (paired[0] or labelled[0]) or lines[0] != barred[0]:
        return False  # a header
    if 2 * sum(paired) > len(barred):
        return True
    cells = [[cell.strip() for cell in body.split("|")[1:]] for body in bodies]
    if not all(labelled) or all(not row[-1] for row in cells):
        return False
    if any(all(map(numerals.is_number, column)) for column in zip(*cells, strict=False)):
        return False
    if not any(paired) and not any(map(_NAMESPACE.search, barred)):
        phrases = (cell for row in cells for cell in row if " " in cell)
        if all(numerals.is_date(cell) and not re.match(r"\d+:\d+ +\d+:", cell) for cell in phrases):
            return False
        notices.append(
            "Read as Vowpal Wabbit's text, with a feature for each word; --delimiter '|' makes it a table."
        )
    return True


def _label(head: str) -> float:
    """From the text before the first bar. NaN if there is no label."""
    if "\t" in head:
        raise ValueError(
            "has a tab before its first bar, where Vowpal Wabbit takes only spaces. Replace it"
        )
    words = head.split()
    if words and (not head.endswith(" ") or words[-1].startswith("'")):
        words.pop()  # the tag
    if not words:
        return np.nan
    numbers = [as_float(word) for word in words]
    if words[0] in ("shared", "ccb", "slates", "ca"):
        kind = "multi-line examples" if words[0] != "ca" else "continuous-action labels"
    elif any(":" in word for word in words):
        kind = (
            "contextual-bandit labels"
            if any(word.count(":") > 1 for word in words)
            else "cost-sensitive labels"
        )
    elif "," in words[0]:
        kind = "multi-label examples"
    elif numbers[0] is None:
        kind = "labels that are words"
    elif None in numbers or len(words) > 3:
        raise ValueError(
            f"begins with {head[:40]!r}. A tag must touch the bar or begin with an apostrophe"
        )
    elif numbers[1:2] not in ([], [1]):
        kind = "importance weights other than 1"
    elif numbers[2:] not in ([], [0]):
        kind = "initial predictions other than 0"
    else:
        return numbers[0]
    raise ValueError(
        f"begins with {head[:40]!r}, and Vowpal Wabbit's {kind} are not read. Give each row one number"
    )


def _name(namespace: str, word: str) -> str:
    if word.isascii() and word.isdigit():
        word = word.lstrip("0") or "0"  # an index, so 05 is 5
    return f"{namespace}^{word}" if namespace or "^" in word else word


class _Rows(NamedTuple):
    lines: np.ndarray
    labels: np.ndarray
    counts: np.ndarray  # of each row's entries
    columns: np.ndarray
    values: np.ndarray


class _Chunk:
    """Whole lines, cut into words and into sections. A section begins at a bar, or at the start of a line."""

    def __init__(self, data: bytes, first_line: int) -> None:
        self.text, self.first_line = Text(b"\n" + data), first_line
        raw = self.text.bytes
        cuts = (raw == ord("|")) | (raw == ord("\n"))
        self.sections = np.flatnonzero(cuts)
        self.is_head = raw[self.sections] == ord("\n")
        gaps = cuts | (raw == ord(" ")) | (raw == ord("\t")) | (raw == 0)
        edges = np.flatnonzero(gaps[1:] != gaps[:-1]) + 1
        self.starts, self.ends = edges[::2].copy(), edges[1::2].copy()
        self.sizes = np.diff(np.searchsorted(self.starts, self.sections), append=len(self.starts))
        self.section = np.repeat(np.arange(len(self.sections)), self.sizes)  # of each word

    def fail(self, place: int, problem: str) -> NoReturn:
        line = self.first_line + self.text.data.count(b"\n", 1, place + 1)
        raise ValueError(f"row {line} {problem}")

    def fail_at(self, word: int, problem: str) -> NoReturn:
        start = self.starts[word]
        self.fail(start, f"has {self.text.word(start, self.ends[word] - start)[:40]!r}, {problem}")

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The first section of each row, and its label."""
        heads = np.flatnonzero(self.is_head[:-1])
        barred = ~self.is_head[heads + 1]
        for head in heads[~barred & (self.sizes[heads] > 0)][:1]:
            self.fail(
                self.sections[head],
                "has no bar, which Vowpal Wabbit's format puts before the features",
            )
        heads = heads[barred]
        starts = self.sections[heads] + 1
        lengths = self.sections[heads + 1] - starts
        codes, first = distinct(self.text.codes(starts, lengths))
        labels = []
        for row, head in zip(first, self.text.words(starts[first], lengths[first]), strict=True):
            try:
                labels.append(_label(head))
            except ValueError as error:
                self.fail(starts[row], str(error))
        return heads, np.array(labels, float)[codes]

    def pairs(self, in_body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The length of each word's name, and its value. A value that is a word is part of the name."""
        starts, ends = self.starts, self.ends
        colons = np.flatnonzero(self.text.bytes == ord(":"))
        # Nearly always there is one colon to a word, and then no search is needed to find whose it is.
        owners = np.flatnonzero(in_body & (self.text.bytes[starts - 1] != ord("|")))
        if (
            len(owners) != len(colons)
            or not ((starts[owners] <= colons) & (colons < ends[owners])).all()
        ):
            owners = np.searchsorted(starts, colons, "right") - 1
            owners, colons = owners[in_body[owners]], colons[in_body[owners]]
            for word in owners[1:][owners[1:] == owners[:-1]][:1]:
                self.fail_at(word, "but a feature is a name, or name:value with one colon")
        lengths, values, sizes = ends - starts, np.ones(len(starts)), ends[owners] - colons - 1
        numbers, valid = self.text.numbers(colons + 1, sizes)
        if not valid.all():
            numeric = np.isin(self.text.bytes[colons + 1], list(b"+-.0123456789"))
            needs_number = (
                numeric
                | (colons == starts[owners])
                | (self.text.bytes[starts[owners] - 1] == ord("|"))
            )
            for word in owners[~valid & needs_number][:1]:
                self.fail_at(word, "whose value is not a number")
            split = valid | (sizes == 0)
            owners, colons, numbers = (
                owners[split],
                colons[split],
                np.where(valid, numbers, 1)[split],
            )
        lengths[owners], values[owners] = colons - starts[owners], numbers
        return lengths, values

    def read(self, vocabulary: dict[str, int]) -> _Rows:
        """Adds new names to the vocabulary."""
        text, (heads, labels), in_body = self.text, self.labels(), ~self.is_head[self.section]
        lengths, values = self.pairs(in_body)
        is_space = text.bytes[self.starts - 1] == ord("|")
        spaces, words = np.flatnonzero(is_space), np.flatnonzero(in_body & ~is_space)
        for word in spaces[(lengths[spaces] == 0) | ~np.isfinite(values[spaces])][:1]:
            self.fail_at(word, "but a namespace is a name, or name:scale with a finite scale")
        codes, first = distinct(text.codes(self.starts[spaces], lengths[spaces]))
        namespaces = ["", *text.words(self.starts[spaces[first]], lengths[spaces[first]])]
        namespace, scale = np.zeros(len(self.sections), int), np.ones(len(self.sections))
        namespace[self.section[spaces]], scale[self.section[spaces]] = codes + 1, values[spaces]

        starts, lengths, section = self.starts[words], lengths[words], self.section[words]
        codes, places = text.codes(starts, lengths), np.zeros(len(words), int)
        if len(
            nameless := np.flatnonzero(lengths == 0)
        ):  # they are numbered from 0 within their section
            places[nameless] = np.arange(len(nameless)) - np.searchsorted(
                section[nameless], section[nameless]
            )
            codes[nameless] = codes.max() + 1 + places[nameless]
        codes, first = distinct(codes * len(namespaces) + namespace[section])
        named = zip(
            namespace[section[first]].tolist(),
            text.words(starts[first], lengths[first]),
            places[first].tolist(),
            strict=True,
        )
        columns = [
            vocabulary.setdefault(_name(namespaces[n], word or str(k)), len(vocabulary))
            for n, word, k in named
        ]
        with np.errstate(over="ignore", invalid="ignore"):  # an infinite value is refused later
            values = values[words] * scale[section]
        counts = np.diff(np.searchsorted(section, heads), append=len(words))
        lines = self.first_line + self.is_head.cumsum()[heads] - 1
        return _Rows(lines, labels, counts, np.array(columns, np.int32)[codes], values)


def _parts(data: bytes, vocabulary: dict[str, int]) -> Iterator[_Rows]:
    start, line = 0, 1
    while start < len(data):
        # Each chunk looks up its names one by one, so a large vocabulary needs large chunks to repay that.
        end = data.find(b"\n", start + _CHUNK * min(1 + len(vocabulary) // 1000, 64)) + 1 or len(
            data
        )
        yield (chunk := _Chunk(data[start:end], line)).read(vocabulary)
        start, line = end, line + int(chunk.is_head.sum()) - 1


def read(text: str, missing: str, like: Schema | None, notices: list[str]) -> Table:
    if like is not None and like.kind != "vw":
        raise ValueError("it is in Vowpal Wabbit's format, but the training file was not")
    vocabulary = {name: j for j, name in enumerate(like.vocabulary if like else ())}
    parts = _parts(text.encode(errors="surrogatepass") + b"\n", vocabulary)
    lines, labels, counts, columns, values = map(np.concatenate, zip(*parts, strict=True))
    if not len(lines):
        raise ValueError("it holds no rows")
    if like is None and not vocabulary:
        raise ValueError(
            "no feature is left: a word that touches a bar is a namespace, so put a space after the bar"
        )
    if like is None and len(vocabulary) > MOST_DIMENSIONS:
        raise ValueError(
            f"it has {len(vocabulary):,} features, and the limit is {MOST_DIMENSIONS:,}"
        )
    if np.isnan(labels).all() and (tag := re.match(r"\s*([-+]?[\d.]+)\|", text)):
        notices.append(
            f"No row has a label: {tag[1]!r} touches the bar, which makes it a tag. A label needs a space."
        )
    schema = like or Schema(len(vocabulary), "vw", missing=missing, vocabulary=tuple(vocabulary))
    features = scipy.sparse.csr_matrix(
        (values, columns, np.r_[0, counts.cumsum()]), (len(lines), len(vocabulary))
    )
    if new := list(vocabulary)[schema.width :]:
        notices.append(
            f"Ignored {counted(len(new), 'feature')} that training did not have: {listed(new)}."
        )
        features = features[:, : schema.width]
    features.sum_duplicates()  # as in Vowpal Wabbit's inner product
    return entries.finish(features, labels, lines, schema, missing, like is not None, notices)
