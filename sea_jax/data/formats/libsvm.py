"""LIBSVM's text, `label index:value index:value ...`, parsed by scikit-learn and kept sparse.

`registry.py` calls `recognise` and `read`.
"""

import io
import re
from typing import NoReturn

import numpy as np
import scipy

from sea_jax._core.checks import MOST_DIMENSIONS
from sea_jax.data.formats.lines import first_lines, without_skipped
from sea_jax.data.formats.source import Source
from sea_jax.data.raw import RawEntries

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_FIRST_WORD = rf"(?:{_NUMBER}(?:,\s?{_NUMBER})*|nan|\d+:{_NUMBER})"  # labels, or else a pair
_PAIRS = r"(?:\s+(?:qid|-?\d+):[^\s:;]+)++"
_LINE_OF_PAIRS = re.compile(rf"{_FIRST_WORD}{_PAIRS}|\d+:{_NUMBER}", re.I)
_SEVERAL_LABELS = re.compile(r"\d+(?:, ?\d+)+(?:\s|$)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_LONG_INDEX = re.compile(r"[ \t](\d{8,}):")


def recognise(source: Source) -> bool:
    """Whether most of the first lines that have more than a label are lines of pairs."""
    like = source.request.like
    sample = first_lines(source.text, source.request.framing.skip, comment="#")
    lines = [_without_comment(line) for line in sample]
    lines_of_pairs = [line for line in lines if _LINE_OF_PAIRS.fullmatch(line)]

    if like is not None and like.kind == "libsvm":
        if like.width > 1 and all(re.fullmatch(_NUMBER, line) for line in lines):
            return True  # labels whose features are all zero
    elif all(map(_is_table_with_times, lines_of_pairs)):
        return False
    longer_lines = [line for line in lines if len(line.split()) > 1 or ":" in line]
    return 2 * len(lines_of_pairs) > len(longer_lines)


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


def _is_table_with_times(line: str) -> bool:
    """Times of day look like pairs too, if they stand alone or after numbers and commas."""
    words = re.split(r"[\s,]+", line)
    if "," not in line and ":" not in words[0]:
        return False
    return all(_TIME_OF_DAY.fullmatch(word) for word in words if ":" in word)


def read(source: Source) -> RawEntries:
    """Return the rows, with their indices as the file writes them."""
    source.check_no_columns_are_named("LIBSVM")
    source.check_options(
        "LIBSVM",
        refused=["quotes", "sheet"],
        ignored=["header", "decimal"],
        implied={"header": False, "decimal": "."},
    )
    text = without_skipped(source.text, source.request.framing, comment="#")
    lines, line_numbers = _labelled_lines(text)
    if not lines:
        raise ValueError("it holds no rows")

    try:
        matrix, labels = _parse(lines)
    except (ValueError, OverflowError) as error:
        _refuse_first_bad_line(lines, line_numbers, error)
    if any("qid:" in line for line in lines):
        source.notices.append("Ignored the query numbers (qid), so each row stands alone.")

    if source.request.like is None:  # In new rows, indices that training lacked are ignored.
        if not len(matrix.indices):
            raise ValueError("no feature is left: its rows have labels alone")
        entry = matrix.indices.argmax()
        row = np.searchsorted(matrix.indptr, entry, "right") - 1
        _check_index(matrix.indices[entry], line_numbers[row])
    return RawEntries(
        values=matrix.data,
        indices=matrix.indices,
        row_starts=matrix.indptr,
        labels=labels,
        line_numbers=line_numbers,
    )


def _labelled_lines(text: str) -> tuple[list[str], list[int]]:
    """Return the lines that hold a row, and their numbers. A missing label becomes "nan"."""
    lines = []
    line_numbers = []
    for number, line in enumerate(text.split("\n"), 1):
        line = _without_comment(line)
        if not line:
            continue
        first_word = line[:40].split(None, 1)[0]
        if ":" in first_word:
            line = f"nan {line}"
        lines.append(line)
        line_numbers.append(number)
    return lines, line_numbers


def _parse(lines: list[str]) -> "tuple[scipy.sparse.csr_matrix, np.ndarray]":
    """Return the features, with their indices as written, and the labels."""
    # It is slow to import, and this module is imported for every file.
    from sklearn.datasets import load_svmlight_file

    data = "\n".join(lines).encode(errors="replace")
    return load_svmlight_file(io.BytesIO(data), zero_based=True)


def _refuse_first_bad_line(lines: list[str], line_numbers: list[int], error: Exception) -> NoReturn:
    """Raise a `ValueError` that names the line, which scikit-learn's `error` does not."""
    for number, line in zip(line_numbers, lines, strict=True):
        if _SEVERAL_LABELS.match(line):
            raise ValueError(
                f"row {number} has several labels, and multi-label LIBSVM is not read: "
                "keep one a row"
            )

    # Halve the range that holds the first bad line, until that is all that is left.
    start = 0
    end = len(lines)
    while end - start > 1:
        middle = (start + end) // 2
        try:
            _parse(lines[start:middle])
        except (ValueError, OverflowError) as earlier_error:
            error = earlier_error
            end = middle
        else:
            start = middle

    for index in _LONG_INDEX.findall(lines[start]):
        _check_index(float(index), line_numbers[start])
    raise ValueError(f"row {line_numbers[start]} is not valid LIBSVM: {error}")


def _check_index(index: float, line: int) -> None:
    if index >= MOST_DIMENSIONS:
        raise ValueError(
            f"row {line} has the index {index:.15g}, and the limit is {MOST_DIMENSIONS - 1:,}: "
            "renumber or hash the features"
        )
