"""Parsing Vowpal Wabbit's text with array operations, a batch of lines at a time.

`vowpal.py` calls `parse`. Bars cut a line into sections, and spaces cut those into words:

    1 'tag |house:2 area:50.5 lift | rooms:3

The first section is the head, which has the label and the tag. Each other section has features,
whose value is 1 unless one is given. A word that touches the bar is no feature, but names the
section's namespace and may scale its values. The features here are "house^area" (101), "house^lift"
(2) and "rooms" (3). Spaces after a colon do not end a word, so "rooms: 3" is "rooms:3".
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from sea_jax.data.formats.tokens import Text, as_float, as_weight, distinct
from sea_jax.data.raw import RawEntries

_BATCH_BYTES = 2**19  # small enough that the arrays stay in the cache
# Each batch looks up its names one by one, so a large vocabulary needs large batches to repay that.
_NAMES_PER_GROWTH = 1000
_MOST_GROWTH = 64

_BAR = ord("|")
_LINE_FEED = ord("\n")

_TAB_BEFORE_VALUE = re.compile(rb":\t[ \t]*[^\s|]")
_COLON_AND_SPACES = re.compile(rb": +")
_BLANK_AFTER_COLON = re.compile(rb":[ \t]")


class _Rows(NamedTuple):
    """The rows of one batch. The first four have shape (rows,), and the others (entries,)."""

    line_numbers: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    entry_counts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def parse(text: str, known_names: Sequence[str]) -> RawEntries:
    """Return the text's rows. Their vocabulary is `known_names`, and then any new names."""
    vocabulary = {name: column for column, name in enumerate(known_names)}
    data = text.encode(errors="surrogatepass") + b"\n"
    batches = list(_read_batches(data, vocabulary))
    entry_counts = np.concatenate([batch.entry_counts for batch in batches])
    return RawEntries(
        values=np.concatenate([batch.values for batch in batches]),
        indices=np.concatenate([batch.columns for batch in batches]),
        row_starts=np.r_[0, entry_counts.cumsum()],
        labels=np.concatenate([batch.labels for batch in batches]),
        line_numbers=np.concatenate([batch.line_numbers for batch in batches]),
        vocabulary=tuple(vocabulary),
        weights=np.concatenate([batch.weights for batch in batches]),
    )


def _read_batches(data: bytes, vocabulary: dict[str, int]) -> Iterator[_Rows]:
    """Yield the rows of one batch after another, and add new names to the vocabulary."""
    start = 0
    first_line = 1
    while start < len(data):
        growth = min(1 + len(vocabulary) // _NAMES_PER_GROWTH, _MOST_GROWTH)
        line_feed = data.find(b"\n", start + growth * _BATCH_BYTES)
        end = len(data) if line_feed < 0 else line_feed + 1
        lines = _with_values_joined(data[start:end], first_line)
        batch = _Batch(lines, first_line)
        yield batch.read(vocabulary)
        start = end
        first_line += batch.line_count


def _with_values_joined(lines: bytes, first_line: int) -> bytes:
    """Remove the spaces after each colon outside the heads, as Vowpal Wabbit skips them."""
    if not _BLANK_AFTER_COLON.search(lines):
        return lines
    joined = []
    for number, line in enumerate(lines.split(b"\n"), first_line):
        head, bar, body = line.partition(b"|")
        body = _COLON_AND_SPACES.sub(b":", body)
        if _TAB_BEFORE_VALUE.search(body):
            raise ValueError(
                f"row {number} has a tab after a colon, where Vowpal Wabbit takes only spaces. "
                "Remove it"
            )
        joined.append(head + bar + body)
    return b"\n".join(joined)


class _Batch:
    """Whole lines, cut into sections and words.

    Attributes:
        text: The lines, with a line feed before the first too.
        first_line: The number of the first line in the file.
        line_count: The number of lines.
        section_starts: Shape (sections,). The offset of the bar or line feed that opens each
            section. The last section is the empty one after the last line.
        is_head: Shape (sections,). Whether the section begins a line.
        word_counts: Shape (sections,). How many words each section has.
        starts: Shape (words,). The offset of each word's first byte.
        ends: Shape (words,). The offset after each word's last byte.
        section_of: Shape (words,). Each word's section.
        is_in_body: Shape (words,). Whether the word comes after its line's first bar.
        is_namespace: Shape (words,). Whether the word touches the bar before it.
    """

    def __init__(self, data: bytes, first_line: int) -> None:
        """Find the sections and words of `data`, which ends in a line feed."""
        self.text = Text(b"\n" + data)
        self.first_line = first_line
        byte = self.text.bytes

        opens_section = (byte == _BAR) | (byte == _LINE_FEED)
        self.section_starts = np.flatnonzero(opens_section)
        self.is_head = byte[self.section_starts] == _LINE_FEED
        self.line_count = int(self.is_head.sum()) - 1

        is_blank = (byte == ord(" ")) | (byte == ord("\t"))
        is_padding = byte == 0
        is_between_words = opens_section | is_blank | is_padding
        edges = np.flatnonzero(is_between_words[1:] != is_between_words[:-1]) + 1
        self.starts = edges[::2].copy()
        self.ends = edges[1::2].copy()

        first_words = np.searchsorted(self.starts, self.section_starts)
        self.word_counts = np.diff(first_words, append=len(self.starts))
        self.section_of = np.repeat(np.arange(len(self.section_starts)), self.word_counts)
        self.is_in_body = ~self.is_head[self.section_of]
        self.is_namespace = byte[self.starts - 1] == _BAR

    def read(self, vocabulary: dict[str, int]) -> _Rows:
        """Return the rows, and add their new names to the vocabulary."""
        heads = self._heads_of_rows()
        labels, weights = self._labels_and_weights(heads)
        name_lengths, values = self._split_pairs()
        namespaces, namespace_of, scale_of = self._namespaces(name_lengths, values)

        features = np.flatnonzero(self.is_in_body & ~self.is_namespace)
        sections = self.section_of[features]
        columns = self._columns(
            starts=self.starts[features],
            lengths=name_lengths[features],
            sections=sections,
            namespaces=namespaces,
            namespace_of=namespace_of,
            vocabulary=vocabulary,
        )
        with np.errstate(over="ignore", invalid="ignore"):  # The encoder refuses infinite values.
            scaled_values = values[features] * scale_of[sections]

        first_entries = np.searchsorted(sections, heads)
        lines_before = self.is_head.cumsum()[heads] - 1
        return _Rows(
            line_numbers=self.first_line + lines_before,
            labels=labels,
            weights=weights,
            entry_counts=np.diff(first_entries, append=len(features)),
            columns=columns,
            values=scaled_values,
        )

    def _fail(self, offset: int, problem: str) -> NoReturn:
        """Raise a `ValueError` about the line that has this byte. A line feed opens its line."""
        line = self.first_line + self.text.data.count(b"\n", 1, offset + 1)
        raise ValueError(f"row {line} {problem}")

    def _refuse_any(self, words: np.ndarray, problem: str) -> None:
        """Raise a `ValueError` that quotes the first of these words, if there are any."""
        if len(words):
            start = self.starts[words[0]]
            word = self.text.word(start, self.ends[words[0]] - start)
            self._fail(start, f"has {word[:40]!r}, {problem}")

    def _heads_of_rows(self) -> np.ndarray:
        """Return the first section of each line that is not blank."""
        heads = np.flatnonzero(self.is_head[:-1])
        has_bar = ~self.is_head[heads + 1]
        barless = heads[~has_bar & (self.word_counts[heads] > 0)]
        if len(barless):
            problem = "has no bar, which Vowpal Wabbit's format puts before the features"
            self._fail(self.section_starts[barless[0]], problem)
        return heads[has_bar]

    def _labels_and_weights(self, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the label and the weight in each of these sections. Equal ones are parsed once."""
        starts = self.section_starts[heads] + 1
        lengths = self.section_starts[heads + 1] - starts
        codes, first = distinct(self.text.codes(starts, lengths))
        distinct_heads = self.text.words(starts[first], lengths[first])
        labels = []
        weights = []
        for row, head in zip(first, distinct_heads, strict=True):
            try:
                label, weight = _label_and_weight(head)
            except ValueError as error:
                self._fail(starts[row], str(error))
            labels.append(label)
            weights.append(weight)
        return np.array(labels, float)[codes], np.array(weights, float)[codes]

    def _find_colons(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the offset of each colon outside the heads, and the word that it is in."""
        colons = np.flatnonzero(self.text.bytes == ord(":"))
        # Nearly always each feature has one colon and nothing else has any, which needs no search.
        words = np.flatnonzero(self.is_in_body & ~self.is_namespace)
        if len(words) == len(colons):
            is_inside = (self.starts[words] <= colons) & (colons < self.ends[words])
            if is_inside.all():
                return colons, words

        words = np.searchsorted(self.starts, colons, "right") - 1
        is_in_body = self.is_in_body[words]
        colons = colons[is_in_body]
        words = words[is_in_body]
        is_repeated = words[1:] == words[:-1]
        problem = "but a feature is a name, or name:value with one colon"
        self._refuse_any(words[1:][is_repeated], problem)
        return colons, words

    def _split_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the length of each word's name, and its value, both of shape (words,).

        A value that is a word, as in "colour:red", is part of the name. An empty value is 1.
        """
        colons, words = self._find_colons()
        value_lengths = self.ends[words] - colons - 1
        numbers, is_number = self.text.numbers(colons + 1, value_lengths)
        if not is_number.all():
            begins_like_number = np.isin(self.text.bytes[colons + 1], list(b"+-.0123456789"))
            is_nameless = colons == self.starts[words]
            needs_number = begins_like_number | is_nameless | self.is_namespace[words]
            self._refuse_any(words[needs_number & ~is_number], "whose value is not a number")

            is_pair = is_number | (value_lengths == 0)
            words = words[is_pair]
            colons = colons[is_pair]
            numbers = np.where(is_number, numbers, 1)[is_pair]

        name_lengths = self.ends - self.starts
        name_lengths[words] = colons - self.starts[words]
        values = np.ones(len(self.starts))
        values[words] = numbers
        return name_lengths, values

    def _namespaces(
        self, name_lengths: np.ndarray, values: np.ndarray
    ) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Find each section's namespace, given what `_split_pairs` returned.

        Returns:
            The namespaces' names, of which the first is ""; each section's position among those;
            and each section's scale.
        """
        words = np.flatnonzero(self.is_namespace)
        starts = self.starts[words]
        lengths = name_lengths[words]
        is_invalid = (lengths == 0) | ~np.isfinite(values[words])
        problem = "but a namespace is a name, or name:scale with a finite scale"
        self._refuse_any(words[is_invalid], problem)

        codes, first = distinct(self.text.codes(starts, lengths))
        names = ["", *self.text.words(starts[first], lengths[first])]
        sections = self.section_of[words]
        namespace_of = np.zeros(len(self.section_starts), int)
        namespace_of[sections] = codes + 1
        scale_of = np.ones(len(self.section_starts))
        scale_of[sections] = values[words]
        return names, namespace_of, scale_of

    def _columns(
        self,
        starts: np.ndarray,
        lengths: np.ndarray,
        sections: np.ndarray,
        namespaces: list[str],
        namespace_of: np.ndarray,
        vocabulary: dict[str, int],
    ) -> np.ndarray:
        """Return each entry's column, of shape (entries,). Equal names are looked up only once.

        Args:
            starts: Shape (entries,). Where each entry's name begins.
            lengths: Shape (entries,). The length of that name.
            sections: Shape (entries,). Each entry's section.
            namespaces: The namespaces' names.
            namespace_of: Shape (sections,). Each section's position among those.
            vocabulary: The column of each full name. It gains those that are new.
        """
        codes = self.text.codes(starts, lengths)

        # Features without a name, such as ":7", are numbered from 0 within their section.
        ordinals = np.zeros(len(starts), int)
        nameless = np.flatnonzero(lengths == 0)
        if len(nameless):
            first_in_section = np.searchsorted(sections[nameless], sections[nameless])
            ordinals[nameless] = np.arange(len(nameless)) - first_in_section
            codes[nameless] = codes.max() + 1 + ordinals[nameless]

        codes, first = distinct(codes * len(namespaces) + namespace_of[sections])
        distinct_features = zip(
            namespace_of[sections[first]].tolist(),
            self.text.words(starts[first], lengths[first]),
            ordinals[first].tolist(),
            strict=True,
        )
        columns = []
        for namespace, name, ordinal in distinct_features:
            full_name = _full_name(namespaces[namespace], name or str(ordinal))
            columns.append(vocabulary.setdefault(full_name, len(vocabulary)))
        return np.array(columns, np.int32)[codes]


def _full_name(namespace: str, name: str) -> str:
    if name.isascii() and name.isdigit():
        name = name.lstrip("0") or "0"  # It is an index, so 05 is 5.
    # A name such as "a^x" in no namespace must differ from "x" in the namespace "a".
    if namespace or "^" in name:
        return f"{namespace}^{name}"
    return name


def _label_and_weight(head: str) -> tuple[float, float]:
    """Return the label, or NaN, and the weight in the text before a line's first bar.

    A head is `label importance initial_prediction tag`, of which any tail may be left out. The
    message of a `ValueError` is worded to follow "row 7".
    """
    if "\t" in head:
        raise ValueError(
            "has a tab before its first bar, where Vowpal Wabbit takes only spaces. Replace it"
        )
    words = head.split()
    if words and (not head.endswith(" ") or words[-1].startswith("'")):
        words.pop()  # the tag
    if not words:
        return np.nan, 1.0

    numbers = [as_float(word) for word in words]
    if words[0] in ("shared", "ccb", "slates"):
        kind = "multi-line examples"
    elif words[0] == "ca":
        kind = "continuous-action labels"
    elif any(":" in word for word in words):
        has_triples = any(word.count(":") > 1 for word in words)
        kind = "contextual-bandit labels" if has_triples else "cost-sensitive labels"
    elif "," in words[0]:
        kind = "multi-label examples"
    elif numbers[0] is None:
        kind = "labels that are words"
    elif None in numbers or len(numbers) > 3:
        raise ValueError(
            f"begins with {head[:40]!r}. A tag must touch the bar or begin with an apostrophe"
        )
    elif len(numbers) > 2 and numbers[2] != 0:
        kind = "initial predictions other than 0"
    else:
        weight = as_weight(words[1]) if len(words) > 1 else 1.0
        return numbers[0], weight
    raise ValueError(
        f"begins with {head[:40]!r}, and Vowpal Wabbit's {kind} are not read. "
        "Give each row one number"
    )
