"""Targets as numbers, and the classes that those stand for.

`envs.Dataset` calls `as_numbers`, `as_signs` or `as_classes`, according to its loss. The command
line calls `count_classes` to choose a loss. `is_grouped` finds rows that are sorted by class.
"""

from typing import Any, NamedTuple

import numpy as np

from sea_jax._core import checks
from sea_jax.data.names import fold
from sea_jax.data.raw import EXACT_INTEGER_LIMIT
from sea_jax.data.schema import Schema

Label = str | int | float | bool

# The common pairs of labels. Where only one label occurs, they tell which of two it is.
_COMMON_PAIRS = ((-1, 1), (0, 1), (1, 2))

# Whole numbers are taken for classes if there are at most this many different ones.
_MOST_CONSECUTIVE_CLASSES = 32
_MOST_SCATTERED_CLASSES = 10

# Rows count as sorted by class only if two classes have at least this many rows.
_LEAST_GROUP_SIZE = 10

_MOST_SHOWN = 5  # different targets in an error


class Labels(NamedTuple):
    """Targets that stand for classes.

    Attributes:
        targets: Shape (rows,). From `as_signs`, -1 for the first class and +1 for the second. From
            `as_classes`, each row's position in `classes`.
        classes: The labels, as the user wrote them.
    """

    targets: np.ndarray
    classes: tuple[Label, ...]

    def decoded(self) -> np.ndarray:
        """Return each row's label."""
        positions = self.targets
        if len(self.classes) == 2:
            positions = self.targets > 0
        return np.array(self.classes)[positions.astype(int)]


def as_numbers(targets: object, rows: int, kind: str) -> np.ndarray:
    """Return the targets as finite floats of shape (rows,). Errors call the loss `kind`."""
    values = _as_vector(targets, rows)
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"targets must be numbers for the {kind} loss, got {_summary(values)}"
        ) from None
    checks.finite_table("targets", numbers)
    return numbers


def as_classes(targets: object, rows: int, schema: Schema) -> Labels:
    """Number the classes from 0 in sorted order, for the softmax loss."""
    classes, positions = _sorted_classes(_as_vector(targets, rows), schema)
    if len(classes) < 2:
        raise ValueError(
            "targets must have two classes or more for the softmax loss, "
            f"but all are {classes[0]!r}"
        )
    return Labels(positions.astype(float), tuple(classes))


def as_signs(
    targets: object, rows: int, schema: Schema, kind: str, positive: object = None
) -> Labels:
    """Encode two labels as -1 and +1.

    Args:
        targets: A label for each row.
        rows: The number of rows.
        schema: It gives the labels' spelling in the file, if they came from one.
        kind: What errors call the loss.
        positive: The label that becomes +1. By default, the one that sorts last.
    """
    values = _as_vector(targets, rows)
    classes, positions = _sorted_classes(values, schema)
    if len(classes) == 1:
        for pair in _COMMON_PAIRS:
            if classes[0] in pair:
                positions = positions + pair.index(classes[0])
                classes = list(pair)
                break

    if len(classes) != 2:
        message = f"targets must be two labels for the {kind} loss, got {_summary(values)}"
        if len(classes) > 2:
            message += ". For more classes, use the softmax loss"
        raise ValueError(message)

    if positive is not None and _position_of(positive, classes) == 0:
        classes = classes[::-1]
        positions = 1 - positions
    return Labels(2.0 * positions - 1, tuple(classes))


def count_classes(targets: np.ndarray, schema: Schema) -> int | None:
    """Return how many classes a file's targets have, or None if they look like amounts."""
    if targets.dtype == object or schema.nominal_target:
        return len(set(targets))

    values = np.unique(targets)
    count = len(values)
    if count == 2 and (len(targets) > 2 or tuple(values) in _COMMON_PAIRS):
        return count
    if count < 3 or len(targets) < 2 * count or np.any(values % 1):
        return None

    are_consecutive = values[-1] - values[0] == count - 1
    if are_consecutive:
        # A run that starts elsewhere, such as 3 to 9, is more likely a grade.
        are_classes = count <= _MOST_CONSECUTIVE_CLASSES and values[0] in (-1, 0, 1)
    else:
        are_classes = count <= _MOST_SCATTERED_CLASSES and len(targets) >= 5 * count
    return count if are_classes else None


def is_grouped(labels: np.ndarray) -> bool:
    """Whether the rows come one class after another, as they hardly would by chance."""
    run_count = 1 + np.count_nonzero(labels[1:] != labels[:-1])
    _, class_sizes = np.unique(labels, return_counts=True)
    if len(class_sizes) < 2 or run_count != len(class_sizes):
        return False
    second_largest = np.sort(class_sizes)[-2]
    return bool(second_largest >= _LEAST_GROUP_SIZE)


def _as_vector(targets: object, rows: int) -> np.ndarray:
    values = np.asarray(targets)
    if values.shape == (rows, 1):
        values = values[:, 0]
    if values.shape != (rows,):
        raise ValueError(
            f"targets must have shape ({rows},), one for each row of features, got {values.shape}"
        )
    return values


def _sorted_classes(values: np.ndarray, schema: Schema) -> tuple[list[Label], np.ndarray]:
    """Return the different labels in order, and each row's position among them."""
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        return _sorted_words(values, schema)
    checks.finite_table("targets", numbers)

    if values.dtype.kind in "biu":  # Booleans and integers keep their type.
        distinct, positions = np.unique(values, return_inverse=True)
        return distinct.tolist(), positions

    distinct, positions = np.unique(numbers, return_inverse=True)
    if np.all(distinct % 1 == 0) and np.abs(distinct).max() < EXACT_INTEGER_LIMIT:
        distinct = distinct.astype(int)
    return distinct.tolist(), positions


def _sorted_words(values: np.ndarray, schema: Schema) -> tuple[list[Label], np.ndarray]:
    """Do as `_sorted_classes` for words, and give each its spelling in the file."""
    for row, value in enumerate(values):
        if not isinstance(value, str | bytes):
            raise ValueError(
                f"targets has {value!r} among words at row {row} (counting from 0): drop or fill it"
            ) from None

    words, positions = np.unique(values, return_inverse=True)
    spellings = dict(schema.labels)
    classes: list[Label] = []
    for word in words.tolist():
        text = word.decode(errors="replace") if isinstance(word, bytes) else str(word)
        classes.append(spellings.get(text, text))
    return classes, positions


def _position_of(positive: Any, classes: list[Label]) -> int:
    """Find a label among two: by equality, or failing that whatever its case and spacing."""
    matches = [index for index, label in enumerate(classes) if label == positive]
    if len(matches) != 1:
        matches = [index for index, label in enumerate(classes) if fold(label) == fold(positive)]
    if len(matches) != 1:
        raise ValueError(
            f"positive is {positive!r}, but the labels are {classes[0]!r} and {classes[1]!r}"
        )
    return matches[0]


def _summary(values: np.ndarray) -> str:
    """Count the different values, and show the first few."""
    distinct = list(dict.fromkeys(values.tolist()))
    shown = [repr(value) for value in distinct[:_MOST_SHOWN]]
    if len(distinct) > _MOST_SHOWN:
        shown.append("...")
    return f"{len(distinct)} distinct: {', '.join(shown)}"
