"""Targets as numbers, and the classes that those stand for."""

from typing import Any, NamedTuple

import numpy as np

from sea_jax._core import checks
from sea_jax.data.names import fold
from sea_jax.data.schema import Schema

Label = str | int | float | bool

_PAIRS = ((-1, 1), (0, 1), (1, 2))  # where only one label occurs, these tell which of the two it is
_MOST_NUMBERED, _MOST_SCATTERED = (
    32,
    10,
)  # classes that are taken for such, if they count up from 0 or 1 or do not


class Labels(NamedTuple):
    """`targets` is -1 for the first of two classes and +1 for the second, or else each row's place in `classes`."""

    targets: np.ndarray
    classes: tuple[Label, ...]

    def decoded(self) -> np.ndarray:
        places = self.targets > 0 if len(self.classes) == 2 else self.targets
        return np.array(self.classes)[places.astype(int)]


def _column(targets: object, rows: int) -> np.ndarray:
    values = np.asarray(targets)
    if values.shape == (rows, 1):
        values = values[:, 0]
    if values.shape != (rows,):
        raise ValueError(
            f"targets must have shape ({rows},), one for each row of features, got {values.shape}"
        )
    return values


def as_numbers(targets: object, rows: int, kind: str) -> np.ndarray:
    """Of shape (rows,). Errors name the loss as `kind`."""
    values = _column(targets, rows)
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"targets must be numbers for the {kind} loss, got {_sample(values)}"
        ) from None
    checks.finite_table("targets", numbers)
    return numbers


def _sorted_classes(values: np.ndarray, schema: Schema) -> tuple[list[Label], np.ndarray]:
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        for row, value in enumerate(values):
            if not isinstance(value, str | bytes):
                where = f"at row {row} (counting from 0)"
                raise ValueError(
                    f"targets has {value!r} among words {where}: drop or fill it"
                ) from None
        words, places = np.unique(values, return_inverse=True)
        spellings = dict(schema.labels)
        texts = (
            word.decode(errors="replace") if isinstance(word, bytes) else str(word)
            for word in words.tolist()
        )
        return [spellings.get(text, text) for text in texts], places
    checks.finite_table("targets", numbers)
    distinct, places = np.unique(
        values if values.dtype.kind in "biu" else numbers, return_inverse=True
    )
    is_whole = (
        distinct.dtype.kind == "f" and np.all(distinct % 1 == 0) and np.abs(distinct).max() < 2**53
    )
    return (distinct.astype(int) if is_whole else distinct).tolist(), places


def as_classes(targets: object, rows: int, schema: Schema) -> Labels:
    """For the softmax loss."""
    classes, places = _sorted_classes(_column(targets, rows), schema)
    if len(classes) < 2:
        raise ValueError(
            f"targets must have two classes or more for the softmax loss, but all are {classes[0]!r}"
        )
    return Labels(places.astype(float), tuple(classes))


def as_signs(
    targets: object, rows: int, schema: Schema, kind: str, positive: object = None
) -> Labels:
    """For a loss on two labels. By default, the one that sorts last is positive."""
    values = _column(targets, rows)
    classes, places = _sorted_classes(values, schema)
    if len(classes) == 1 and (pair := next((pair for pair in _PAIRS if classes[0] in pair), None)):
        classes, places = list(pair), places + pair.index(classes[0])
    if len(classes) != 2:
        advice = ". For more classes, use the softmax loss" * (len(classes) > 2)
        raise ValueError(
            f"targets must be two labels for the {kind} loss, got {_sample(values)}{advice}"
        )
    if positive is not None and _place(positive, classes) == 0:
        classes, places = classes[::-1], 1 - places
    return Labels(2.0 * places - 1, tuple(classes))


def _place(positive: Any, classes: list[Label]) -> int:
    for same in (lambda label: label == positive, lambda label: fold(label) == fold(positive)):
        if len(places := [place for place, label in enumerate(classes) if same(label)]) == 1:
            return places[0]
    raise ValueError(
        f"positive is {positive!r}, but the labels are {classes[0]!r} and {classes[1]!r}"
    )


def count_classes(targets: np.ndarray, schema: Schema) -> int | None:
    """How many classes a file's targets have; None if they look like amounts."""
    if targets.dtype == object or schema.nominal_target:
        return len(set(targets))
    values = np.unique(targets)
    count = len(values)
    if count == 2 and (len(targets) > 2 or tuple(values) in _PAIRS):
        return count
    if count < 3 or len(targets) < 2 * count or np.any(values % 1):
        return None
    if (
        values[-1] - values[0] == count - 1
    ):  # a run from elsewhere, such as 3 to 9, is more likely a grade
        return count if count <= _MOST_NUMBERED and values[0] in (-1, 0, 1) else None
    return count if count <= _MOST_SCATTERED and len(targets) >= 5 * count else None


def is_grouped(labels: np.ndarray) -> bool:
    """Whether the rows come one class after another, as they hardly would by chance."""
    runs = 1 + np.count_nonzero(labels[1:] != labels[:-1])
    counts = np.unique(labels, return_counts=True)[1]
    return bool(runs == len(counts) > 1 and np.sort(counts)[-2] >= 10)


def _sample(values: np.ndarray) -> str:
    distinct = list(dict.fromkeys(values.tolist()))
    return (
        f"{len(distinct)} distinct: "
        + ", ".join(map(repr, distinct[:5]))
        + (", ..." * (len(distinct) > 5))
    )
