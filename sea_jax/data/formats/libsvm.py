"""LIBSVM files, read by scikit-learn and kept sparse."""

import io
import re

import numpy as np
import scipy

from sea_jax._core.checks import MOST_DIMENSIONS
from sea_jax.data.formats import entries
from sea_jax.data.options import counted, listed
from sea_jax.data.schema import Schema, Table

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_PAIRS = r"(?:\s+(?:qid|-?\d+):[^\s:;]+)++"
_LINE = re.compile(
    rf"(?:{_NUMBER}(?:,\s?{_NUMBER})*|nan|\d+:{_NUMBER}){_PAIRS}|\d+:{_NUMBER}", re.I
)
_LABELS = re.compile(r"\d+(?:, ?\d+)+(?:\s|$)")
_TIME = re.compile(r"\d\d?:\d\d")
_LONG_INDEX = re.compile(r"[ \t](\d{8,}):")


def _content(line: str) -> str:
    return line.partition("#")[0].strip()


def is_libsvm(text: str, skip: int, like: Schema | None) -> bool:
    lines = [_content(line) for line in entries.first_lines(text, skip, "#")]
    pairs = [line for line in lines if _LINE.fullmatch(line)]
    if (
        like
        and like.kind == "libsvm"
        and like.width > 1
        and all(re.fullmatch(_NUMBER, line) for line in lines)
    ):
        return True  # labels whose features are all zero
    if not (like and like.kind == "libsvm") and all(_is_table_with_times(line) for line in pairs):
        return False
    return 2 * len(pairs) > sum(len(line.split()) > 1 or ":" in line for line in lines)


def _is_table_with_times(line: str) -> bool:
    """Times of day alone, or after numbers and commas, look like pairs too."""
    words = re.split(r"[\s,]+", line)
    return ("," in line or ":" in words[0]) and all(
        _TIME.fullmatch(word) for word in words if ":" in word
    )


def _parse(lines: list[str]) -> "tuple[scipy.sparse.csr_matrix, np.ndarray]":
    from sklearn.datasets import (
        load_svmlight_file,  # slow to import, and every text file comes past this module
    )

    return load_svmlight_file(
        io.BytesIO("\n".join(lines).encode(errors="replace")), zero_based=True
    )


def _parse_or_locate(
    lines: list[str], numbers: list[int]
) -> "tuple[scipy.sparse.csr_matrix, np.ndarray]":
    try:
        return _parse(lines)
    except (ValueError, OverflowError) as error:
        problem = error
    for number, line in zip(numbers, lines, strict=True):
        if _LABELS.match(line):
            raise ValueError(
                f"row {number} has several labels, and multi-label LIBSVM is not read: keep one a row"
            )
    # scikit-learn does not say where, so halve the lines until one is left.
    first = 0
    while len(lines) > 1:
        half = len(lines) // 2
        try:
            _parse(lines[:half])
            lines, first = lines[half:], first + half
        except (ValueError, OverflowError) as error:
            lines, problem = lines[:half], error
    for index in _LONG_INDEX.findall(lines[0]):
        _check_index(float(index), numbers[first])
    raise ValueError(f"row {numbers[first]} is not valid LIBSVM: {problem}")


def _check_index(index: float, line: int) -> None:
    if index >= MOST_DIMENSIONS:
        raise ValueError(
            f"row {line} has the index {index:.15g}, and the limit is {MOST_DIMENSIONS - 1:,}: renumber or "
            "hash the features"
        )


def read(text: str, missing: str, like: Schema | None) -> Table:
    rows = {
        number: row for number, line in enumerate(text.split("\n"), 1) if (row := _content(line))
    }
    if not rows:
        raise ValueError("it holds no rows")
    numbers, notices = list(rows), list[str]()
    lines = [f"nan {row}" if ":" in row[:40].split(None, 1)[0] else row for row in rows.values()]
    features, targets = _parse_or_locate(lines, numbers)
    if any("qid:" in line for line in lines):
        notices.append("Ignored the query numbers (qid), so each row stands alone.")
    indices = features.indices
    if like is None:
        if not len(indices):
            raise ValueError("no feature is left: its rows have labels alone")
        _check_index(
            indices.max(), numbers[np.searchsorted(features.indptr, indices.argmax(), "right") - 1]
        )
        base = int(indices.min() > 0)
        schema = Schema(int(indices.max()) + 1 - base, "libsvm", missing=missing, base=base)
    else:
        schema, base = (
            like,
            like.base if like.kind == "libsvm" else _guess_base(indices, like, notices),
        )
    starts, values, known = (
        features.indptr,
        features.data,
        (indices >= base) & (indices < base + schema.width),
    )
    if not known.all():
        new = np.unique(indices[~known])
        notices.append(
            f"Ignored {counted(int(np.sum(~known)), 'value')} at indices that training did not have: {listed(new)}."
        )
        starts, values, indices = np.r_[0, known.cumsum()][starts], values[known], indices[known]
    features = scipy.sparse.csr_matrix((values, indices - base, starts), (len(lines), schema.width))
    return entries.finish(features, targets, numbers, schema, missing, like is not None, notices)


def _guess_base(indices: np.ndarray, like: Schema, notices: list[str]) -> int:
    if (
        like.kind == "vw"
        or like.labels
        or any(column.role == "category" for column in like.columns)
    ):
        raise ValueError(
            "it is LIBSVM, which has neither the names nor the words that the training file had"
        )
    base = int(indices.min(initial=1) > 0)
    notices.append(f"Training was not on LIBSVM, so index {base} was taken for its first feature.")
    return base
