"""How a file's columns became features, as plain values that can be saved with a result.

`encoding` infers a `Schema` from training rows, and applies it to those and to new rows. It returns
a `Table`, which holds the numbers with their schema. Schemas are stored in pickles and, through
`to_json`, in saved results, so their fields must keep their names and order.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

MISSING_RULES = ("error", "drop", "mean", "zero")
FEATURE_ROLES = ("number", "category")
UNUSED_ROLES = ("left out", "row names")

_NUMBERED_KINDS = ("array", "libsvm")  # the kinds of schema whose features have no names
_VERSION = 1  # of the JSON. A later one may add keys, and must still read this one.


@dataclasses.dataclass(frozen=True)
class Column:
    """One column of a table, as it was read.

    Attributes:
        name: Its name in the header, or else its position as text.
        role: "number", "category", "target", "left out" or "row names".
        categories: For the role "category", its values in sorted order, as the file spells them.
        decimal: The decimal separator, or None if no cell showed it.
        unit: The currency or per cent sign that its numbers carry, or "".
        mean: What fills a gap under missing="mean", or None if that is unknown.
    """

    name: str
    role: str = "number"
    categories: tuple[str, ...] = ()
    decimal: str | None = None
    unit: str = ""
    mean: float | None = None

    @property
    def encoded(self) -> tuple[str, ...]:
        """The categories that have a feature. Yes and no need only one, like 1 and 0."""
        if len(self.categories) == 2:
            return self.categories[1:]
        return self.categories

    @property
    def is_feature(self) -> bool:
        return self.role in FEATURE_ROLES

    @property
    def width(self) -> int:
        """The number of features that the column becomes."""
        return 1 if self.role == "number" else len(self.encoded)


@dataclasses.dataclass(frozen=True)
class Schema:
    """How a file's columns became features.

    `read_table` makes one, and takes it as `like=` for new rows.

    Attributes:
        width: The number of features.
        kind: "table"; "array", which is numbers without names; "libsvm"; or "vw".
        columns: Every column of a table, in the file's order, with its role, categories and mean.
        header: Whether the file named its columns.
        target: The target column's name, if it has one.
        labels: For a target of words, each word as the targets hold it, with its first spelling in
            the file.
        nominal_target: Whether the file or the user declared the target to be categorical.
        missing: The rule for missing values.
        delimiter: The delimiter of a text table.
        base: The index that LIBSVM's first feature has in the file, 0 or 1.
        vocabulary: The names of Vowpal Wabbit's features.

    >>> schema = sea.Schema.plain(2, ["area", "rooms"])
    >>> schema.name(1), sea.Schema.from_json(schema.to_json()) == schema
    ('rooms', True)
    """

    width: int
    kind: str = "array"
    columns: tuple[Column, ...] = ()
    header: bool = False
    target: str | None = None
    labels: tuple[tuple[str, str], ...] = ()
    nominal_target: bool = False
    missing: str = "error"
    delimiter: str | None = None
    base: int = 0
    vocabulary: tuple[str, ...] = ()

    @classmethod
    def plain(cls, width: int, names: Sequence[object] | None = None) -> "Schema":
        """The schema of a bare array of numbers."""
        width = operator.index(width)
        if width < 0:
            raise ValueError(f"width must not be negative, got {width}")
        if names is None:
            return cls(width)
        if isinstance(names, str) or len(names) != width:
            raise ValueError(
                f"names must list one name for each of the {width:,} features, got {names!r:.80}"
            )
        columns = tuple(Column(str(name)) for name in names)
        return cls(width, kind="table", columns=columns, header=True)

    def name(self, j: int) -> str:
        """The name of feature `j`, such as "area" or "colour=red"."""
        j = operator.index(j)
        if not -self.width <= j < self.width:
            raise IndexError(f"there is no feature {j} among {self.width:,}")
        if self.kind in _NUMBERED_KINDS:
            return str(j % self.width + self.base)  # without listing what may be millions of names
        return self.names[j]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of every feature."""
        if self.kind in _NUMBERED_KINDS:
            indices = range(self.base, self.base + self.width)
            return tuple(map(str, indices))
        if self.kind == "vw":
            return self.vocabulary
        return self._table_names

    @functools.cached_property
    def _table_names(self) -> tuple[str, ...]:
        names = []
        for column in self.columns:
            if column.role == "number":
                names.append(column.name)
            else:
                names.extend(f"{column.name}={category}" for category in column.encoded)
        return tuple(names)

    @property
    def target_position(self) -> int | None:
        """Where the target is among a table's columns, from 0."""
        for position, column in enumerate(self.columns):
            if column.role == "target":
                return position
        return None

    @property
    def left_out(self) -> tuple[str, ...]:
        """The names of the columns that are neither features nor the target."""
        return tuple(column.name for column in self.columns if column.role in UNUSED_ROLES)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone, without the cached names."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def to_json(self) -> dict[str, Any]:
        """Dictionaries, lists, strings and finite numbers, which any later `from_json` reads."""
        return {"version": _VERSION} | _as_json(self)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Schema":
        """The schema that `to_json` wrote.

        Raises a `ValueError` if it is damaged or of a later version.
        """
        if not isinstance(saved, dict) or type(saved.get("version")) is not int:
            raise _damaged("it has no version")
        if saved["version"] > _VERSION:
            raise ValueError(
                f"the schema is of version {saved['version']}, which needs a newer sea-jax"
            )
        without_version = {key: value for key, value in saved.items() if key != "version"}
        fields = _checked_fields(without_version, _SCHEMA_KEYS)
        columns = [Column(**_checked_fields(column, _COLUMN_KEYS)) for column in fields["columns"]]
        fields["columns"] = tuple(columns)
        schema = cls(**fields)
        _check_consistent(schema)
        return schema


class _TableItems(NamedTuple):
    """The items of a `Table` as a tuple. Programs unpack these four, so there can be no fifth."""

    features: Any
    targets: np.ndarray | None
    schema: Schema
    rows: np.ndarray


class Table(_TableItems):
    """What `read_table` returns. It is a named tuple of the first four attributes.

    Attributes:
        features: Shape (rows, `schema.width`). A SciPy CSR matrix if the file is sparse.
        targets: Shape (rows,): numbers, or words in lower case. None if there is no target.
        schema: The features' names, and how they were encoded.
        rows: Each row's position among the file's data rows, from 0. It skips those that were
            dropped.
        weights: Shape (rows,). The weight that a Vowpal Wabbit or ARFF file gives each row, for an
            estimator's `sample_weight`. None if all are 1.

    >>> with open("gaps.csv", "w") as file:
    ...     print("x,y", "1,2", ",3", "4,5", sep="\\n", file=file)
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sea.DataNotice):
    ...     table = sea.read_table("gaps.csv", "y", missing="drop")
    >>> table.rows.tolist(), table.targets.tolist()
    ([0, 2], [2.0, 5.0])
    """

    weights: np.ndarray | None = None  # The default serves `_make`, which does not call `__new__`.

    def __new__(
        cls,
        features: Any,
        targets: np.ndarray | None,
        schema: Schema,
        rows: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> Self:
        table = super().__new__(cls, features, targets, schema, rows)
        table.weights = weights
        return table

    def _replace(self, /, **changes: Any) -> Self:  # type: ignore[override]
        """Return a copy with some attributes changed. The tuple's own would lose the weights."""
        weights = changes.pop("weights", self.weights)
        table = super()._replace(**changes)
        table.weights = weights
        return table

    __replace__ = _replace  # type: ignore[assignment]  # for `copy.replace`

    def __repr__(self) -> str:
        text = super().__repr__()
        if self.weights is None:
            return text
        return f"{text.removesuffix(')')}, weights={self.weights!r})"


def _as_json(value: Any) -> Any:
    """Turn schemas and columns into dictionaries, and tuples into lists, at any depth."""
    if isinstance(value, Schema):
        return {key: _as_json(getattr(value, key)) for key in _SCHEMA_KEYS}
    if isinstance(value, Column):
        return {key: _as_json(getattr(value, key)) for key in _COLUMN_KEYS}
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return value


def _as_tuples(value: Any) -> Any:
    """Turn lists into tuples, at any depth."""
    if isinstance(value, list):
        return tuple(map(_as_tuples, value))
    return value


def _damaged(problem: str) -> ValueError:
    return ValueError(f"the schema is damaged: {problem}")


def _checked_fields(saved: object, keys: dict[str, Callable[[Any], bool]]) -> dict[str, Any]:
    """Check that `saved` has exactly these keys, with valid values, and return it with tuples."""
    if not isinstance(saved, dict):
        raise _damaged(f"{saved!r:.40} is not a column")
    odd_keys = saved.keys() ^ keys.keys()
    if odd_keys:
        key = min(odd_keys, key=str)
        problem = "missing" if key in keys else "unknown"
        raise _damaged(f"{key!r} is {problem}")
    for key, is_valid in keys.items():
        if not is_valid(saved[key]):
            raise _damaged(f"{key!r} cannot be {saved[key]!r:.40}")
    return {key: _as_tuples(value) for key, value in saved.items()}


def _check_consistent(schema: Schema) -> None:
    """Check that fields which are each valid also agree with each other."""
    if schema.kind == "table":
        named_width = sum(column.width for column in schema.columns)
    elif schema.kind == "vw":
        named_width = len(schema.vocabulary)
    else:
        named_width = schema.width
    if named_width != schema.width:
        raise _damaged(f"its width is {schema.width}, but it names {named_width} features")

    if schema.kind != "table" and schema.columns:
        raise _damaged("only a table has columns")
    if any(column.categories and column.role != "category" for column in schema.columns):
        raise _damaged("a number has no categories")
    targets = [column.name for column in schema.columns if column.role == "target"]
    if targets and targets != [schema.target]:
        raise _damaged("its target is not its target column")


def _are_strings(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _are_distinct_strings(value: Any) -> bool:
    return _are_strings(value) and len(set(value)) == len(value)


def _are_pairs_of_strings(value: object) -> bool:
    if not isinstance(value, list):
        return False
    return all(_are_strings(pair) and len(pair) == 2 for pair in value)


def _is_mean(value: object) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    if type(value) is int:
        return abs(value) < 1e308  # so that it fits a float
    return value is None


# The JSON's keys, each with a test of its value. `type(value) is int` rules out Booleans.
_COLUMN_KEYS: dict[str, Callable[[Any], bool]] = {
    "name": lambda value: isinstance(value, str),
    "role": lambda value: value in (*FEATURE_ROLES, "target", *UNUSED_ROLES),
    "categories": _are_distinct_strings,
    "decimal": lambda value: value in (None, ".", ","),
    "unit": lambda value: isinstance(value, str),
    "mean": _is_mean,
}
_SCHEMA_KEYS: dict[str, Callable[[Any], bool]] = {
    "width": lambda value: type(value) is int and value >= 0,
    "kind": lambda value: value in ("table", "array", "libsvm", "vw"),
    "columns": lambda value: isinstance(value, list),
    "header": lambda value: isinstance(value, bool),
    "target": lambda value: value is None or isinstance(value, str),
    "labels": _are_pairs_of_strings,
    "nominal_target": lambda value: isinstance(value, bool),
    "missing": lambda value: value in MISSING_RULES,
    "delimiter": lambda value: value is None or (isinstance(value, str) and len(value) == 1),
    "base": lambda value: type(value) is int and value in (0, 1),
    "vocabulary": _are_distinct_strings,
}
