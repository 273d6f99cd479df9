"""LIBSVM files, read by scikit-learn and kept sparse."""

import io
import itertools
import re

import numpy as np
import scipy

from sea_jax._checks import MOST_DIMENSIONS

_LINE = re.compile(r"[^\s:;]+(\s+(qid|-?\d+):[^\s:;]+)*")
_LONG_INDEX = re.compile(r"(?<=[ \t])\d{8,}(?=:)")


def _content(line: str) -> str:
    return line.partition("#")[0].strip()


def is_libsvm(text: str) -> bool:
    lines = list(itertools.islice(filter(None, map(_content, io.StringIO(text))), 50))
    pairs = [
        line
        for line in lines
        if ":" in line and _LINE.fullmatch(line) and re.match(r"[-+]?[\d.]+(e[-+]?\d+)?\s", line)
    ]
    return 2 * len(pairs) > sum(len(line.split()) > 1 for line in lines)


def _parse(text: str) -> "tuple[scipy.sparse.csr_matrix, np.ndarray]":
    from sklearn.datasets import load_svmlight_file  # slow to import, and every text file comes past this module

    features, targets = load_svmlight_file(io.BytesIO(text.encode(errors="replace")))
    if not (np.isfinite(features.data).all() and np.isfinite(targets).all()):
        raise ValueError("a value is NaN or infinite")
    return features, targets


def read_libsvm(text: str) -> "tuple[scipy.sparse.csr_matrix, np.ndarray]":
    for match in _LONG_INDEX.finditer(text):
        start = text.rfind("\n", 0, match.start()) + 1 if float(match[0]) >= MOST_DIMENSIONS else None
        if start is not None and "#" not in text[start : match.start()]:
            row = text.count("\n", 0, start) + 1
            raise ValueError(
                f"row {row} has the index {match[0]:.30}, and the limit is {MOST_DIMENSIONS - 1:,}: renumber or "
                "hash the features"
            )
    try:
        return _parse(text)
    except (ValueError, OverflowError) as error:
        problem = error
    # scikit-learn does not say where, so halve the lines until one is left.
    lines, first = text.split("\n"), 1
    while len(lines) > 1:
        half = len(lines) // 2
        try:
            _parse("\n".join(lines[:half]))
            lines, first = lines[half:], first + half
        except (ValueError, OverflowError) as error:
            lines, problem = lines[:half], error
    raise ValueError(f"row {first} is not valid LIBSVM: {problem}")
