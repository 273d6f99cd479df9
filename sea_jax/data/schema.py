"""How a file's columns became features, as plain values that can be saved with a result."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

MISSING_RULES = ("error", "drop", "mean", "zero")
_VERSION = 1  # of the JSON. A later one may add keys, and must still read this one.


@dataclasses.dataclass(frozen=True)
class Column:
    """One column of a table, as it was read."""

    name: str
    role: str = "number"  # or "category", "target", "left out", "row names"
    categories: tuple[str, ...] = ()  # in the file's spelling
    decimal: str | None = None  # None if no cell showed it
    unit: str = ""
    mean: float | None = None  # what fills a gap under missing="mean"; None if unknown

    @property
    def encoded(self) -> tuple[str, ...]:
        """The categories that have a feature. Yes and no need only one, like 1 and 0."""
        return self.categories[len(self.categories) == 2 :]

    @property
    def is_feature(self) -> bool:
        return self.role in ("number", "category")

    @property
    def width(self) -> int:
        return 1 if self.role == "number" else len(self.encoded)


@dataclasses.dataclass(frozen=True)
class Schema:
    """How a file's columns became features. `read_table` makes one, and takes it as `like=` for new rows.

    Attributes:
        width: The number of features.
        kind: "table"; "array", which is numbers without names; "libsvm"; or "vw".
        columns: Every column of a table, in the file's order, with its role, categories and mean.
        header: Whether the file named its columns.
        target: The target column's name, if it has one.
        labels: For a target of words, each word as the targets hold it, with its first spelling in the file.
        nominal_target: Whether the file or the user declared the target to be categorical.
        missing: The rule for missing values.
        delimiter: That of a text table.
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
        if (width := operator.index(width)) < 0:
            raise ValueError(f"width must not be negative, got {width}")
        if names is None:
            return cls(width)
        if isinstance(names, str) or len(names) != width:
            raise ValueError(
                f"names must list one name for each of the {width:,} features, got {names!r:.80}"
            )
        return cls(width, "table", tuple(Column(str(name)) for name in names), header=True)

    def name(self, j: int) -> str:
        """The name of feature `j`, such as "area" or "colour=red"."""
        if not -self.width <= (j := operator.index(j)) < self.width:
            raise IndexError(f"there is no feature {j} among {self.width:,}")
        return (
            str(j % self.width + self.base) if self.kind in ("array", "libsvm") else self.names[j]
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The name of every feature."""
        if self.kind in ("array", "libsvm"):
            return tuple(map(str, range(self.base, self.base + self.width)))
        return self.vocabulary if self.kind == "vw" else self._table_names

    @functools.cached_property
    def _table_names(self) -> tuple[str, ...]:
        return tuple(
            name
            for column in self.columns
            for name in (
                [column.name]
                if column.role == "number"
                else [f"{column.name}={c}" for c in column.encoded]
            )
        )

    @property
    def target_position(self) -> int | None:
        """Where the target is among a table's columns, from 0."""
        return next((i for i, column in enumerate(self.columns) if column.role == "target"), None)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The names of the columns that are neither features nor the target."""
        return tuple(
            column.name for column in self.columns if column.role in ("left out", "row names")
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            field.name: getattr(self, field.name) for field in dataclasses.fields(self)
        }  # without the cache

    def to_json(self) -> dict[str, Any]:
        """Dictionaries, lists, strings and finite numbers, which `from_json` reads in any later version."""
        return {"version": _VERSION} | _as_json(self)

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Schema":
        """The schema that `to_json` wrote. Raises a `ValueError` if it is damaged or of a later version."""
        _require(isinstance(saved, dict) and type(saved.get("version")) is int, "it has no version")
        if saved["version"] > _VERSION:
            raise ValueError(
                f"the schema is of version {saved['version']}, which needs a newer sea-jax"
            )
        fields = _checked({key: value for key, value in saved.items() if key != "version"}, _SCHEMA)
        fields["columns"] = tuple(
            Column(**_checked(column, _COLUMN)) for column in fields["columns"]
        )
        schema = cls(**fields)
        columns, kind = schema.columns, schema.kind
        width = {
            "table": sum(column.width for column in columns),
            "vw": len(schema.vocabulary),
        }.get(kind)
        _require(
            width in (None, schema.width),
            f"its width is {schema.width}, but it names {width} features",
        )
        _require(kind == "table" or not columns, "only a table has columns")
        _require(
            all(c.role == "category" or not c.categories for c in columns),
            "a number has no categories",
        )
        targets = [column.name for column in columns if column.role == "target"]
        _require(
            len(targets) < 2 and targets in ([], [schema.target]),
            "its target is not its target column",
        )
        return schema


class Table(NamedTuple):
    """What `read_table` returns.

    Attributes:
        features: Shape (rows, `schema.width`). A SciPy CSR matrix if the file is sparse.
        targets: Shape (rows,): numbers, or words in lower case. None if there is no target.
        schema: The features' names, and how they were encoded.
        rows: Each row's position among the file's data rows, from 0. It skips those that were dropped.

    >>> with open("gaps.csv", "w") as file:
    ...     print("x,y", "1,2", ",3", "4,5", sep="\\n", file=file)
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sea.DataNotice):
    ...     table = sea.read_table("gaps.csv", "y", missing="drop")
    >>> table.rows.tolist(), table.targets.tolist()
    ([0, 2], [2.0, 5.0])
    """

    features: Any
    targets: np.ndarray | None
    schema: Schema
    rows: np.ndarray


def _as_json(value: Any) -> Any:
    if isinstance(value, Schema | Column):
        return {
            key: _as_json(getattr(value, key))
            for key in (_SCHEMA if isinstance(value, Schema) else _COLUMN)
        }
    return [_as_json(item) for item in value] if isinstance(value, tuple) else value


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise ValueError(f"the schema is damaged: {problem}")


def _checked(saved: object, tests: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(saved, dict):
        raise ValueError(f"the schema is damaged: {saved!r:.40} is not a column")
    for key in sorted(saved.keys() ^ tests.keys(), key=str):
        _require(False, f"{key!r} is {'missing' if key in tests else 'unknown'}")
    for key, test in tests.items():
        if not test(saved[key]):
            _require(False, f"{key!r} cannot be {saved[key]!r:.40}")
    return {key: _as_tuples(value) for key, value in saved.items()}


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _are_strings(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


# The JSON's keys, and what each may hold.
_COLUMN = {
    "name": lambda v: isinstance(v, str),
    "role": lambda v: v in ("number", "category", "target", "left out", "row names"),
    "categories": lambda v: _are_strings(v) and len(set(v)) == len(v),
    "decimal": lambda v: v in (None, ".", ","),
    "unit": lambda v: isinstance(v, str),
    "mean": lambda v: (
        v is None or (type(v) is float and math.isfinite(v)) or (type(v) is int and abs(v) < 1e308)
    ),
}
_SCHEMA = {
    "width": lambda v: type(v) is int and v >= 0,
    "kind": lambda v: v in ("table", "array", "libsvm", "vw"),
    "columns": lambda v: isinstance(v, list),
    "header": lambda v: isinstance(v, bool),
    "target": lambda v: v is None or isinstance(v, str),
    "labels": lambda v: (
        isinstance(v, list) and all(_are_strings(pair) and len(pair) == 2 for pair in v)
    ),
    "nominal_target": lambda v: isinstance(v, bool),
    "missing": lambda v: v in MISSING_RULES,
    "delimiter": lambda v: v is None or (isinstance(v, str) and len(v) == 1),
    "base": lambda v: type(v) is int and v in (0, 1),
    "vocabulary": lambda v: _are_strings(v) and len(set(v)) == len(v),
}
