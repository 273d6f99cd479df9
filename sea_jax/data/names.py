"""Finding columns: the one that the user means, and those of a schema in a new table."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sea_jax._core import checks
from sea_jax.data.options import Layout, Rules, counted, listed
from sea_jax.data.schema import Column, Schema


def fold(text: object) -> str:
    return unicodedata.normalize("NFC", " ".join(str(text).split())).casefold()


class Chosen(NamedTuple):
    """The positions of the columns that the user named."""

    target: int | None
    dropped: set[int]
    forced: set[int]  # to be categories


class Names:
    """A table's column names, indexed so that finding each of them takes linear time in all."""

    def __init__(self, names: Sequence[object]) -> None:
        self.names = [str(name) for name in names]
        self.exact: dict[str, list[int]] = collections.defaultdict(list)
        self.folded: dict[str, list[int]] = collections.defaultdict(list)
        for i, name in enumerate(self.names):
            self.exact[name].append(i)
            self.folded[fold(name)].append(i)

    def find(self, wanted: str | int, role: str) -> int:
        """By name, whatever its case and spacing; failing that, by position from 0, or from -1 at the end."""
        matches = self.exact.get(str(wanted)) or self.folded.get(fold(wanted), [])
        if len(matches) > 1:
            raise ValueError(
                f"{role} {wanted!r} names the columns at positions {matches}: give one position"
            )
        if matches:
            return matches[0]
        if re.fullmatch(r"-?\d+", str(wanted)) and -len(self.names) <= int(wanted) < len(
            self.names
        ):
            return int(wanted) % len(self.names)
        raise ValueError(checks.unknown(role, wanted, self.names))

    def chosen(self, target: str | int | None, rules: Rules) -> Chosen:
        aim = None if target is None else self.find(target, "the target column")
        dropped = {self.find(name, "--drop") for name in rules.drop} - {aim}
        return Chosen(
            aim, dropped, {self.find(name, "--categorical") for name in rules.categorical}
        )


def beyond(
    schema: Schema, target: str | int | None, rules: Rules
) -> tuple[str | int | None, Rules]:
    """The options without what only repeats training's, since a new file need not have those columns."""
    names = Names([column.name for column in schema.columns])

    def role(wanted: str | int) -> str | None:
        try:
            return schema.columns[names.find(wanted, "")].role
        except ValueError:
            return None

    drop = [name for name in rules.drop if role(name) not in ("left out", "row names")]
    settled = ("category", "target") if schema.labels else ("category",)
    rules = dataclasses.replace(
        rules, drop=drop, categorical=[n for n in rules.categorical if role(n) not in settled]
    )
    return None if target is None or role(target) == "target" else target, rules


def columns_of(schema: Schema, available: int) -> Sequence[Column]:
    """The schema's columns. An array and LIBSVM list none, so theirs are made once a table is wide enough."""
    if schema.kind == "table":
        return schema.columns
    if schema.kind == "vw":
        raise ValueError(
            "it is a table, but the training file was in Vowpal Wabbit's format, as this must be"
        )
    if available < schema.width:
        raise ValueError(
            f"it has {counted(available, 'column')}, but training had {counted(schema.width, 'feature')}"
        )
    return [Column("label", "target")] * (schema.kind == "libsvm") + [
        Column(name) for name in schema.names
    ]


def arrangements(columns: Sequence[Column]) -> dict[int, list[int]]:
    """For each number of columns that a table without names may have, which of `columns` they then are."""
    found: dict[int, list[int]] = {}
    for absent in (
        (),
        ("row names",),
        ("row names", "target"),
        ("row names", "target", "left out"),
    ):
        present = [k for k, column in enumerate(columns) if column.role not in absent]
        found.setdefault(len(present), present)
    present = [
        k for k, column in enumerate(columns) if column.role not in ("row names", "left out")
    ]
    return {len(present): present} | found


def match(
    names: Names,
    schema: Schema,
    target: str | int | None,
    rules: Rules,
    layout: Layout,
    notices: list[str],
) -> tuple[list[tuple[Column, int]], tuple[Column, int] | None]:
    """Each feature column of the schema with its position in a new table, and the target if it is there."""
    aim, dropped, forced = names.chosen(target, rules)
    free = [i for i in range(layout.row_names, len(names.names)) if i != aim and i not in dropped]
    columns = columns_of(schema, len(free))
    trained = next((column for column in columns if column.role == "target"), Column("", "target"))
    if aim is not None:
        columns = [column for column in columns if column.role != "target"]
    if schema.header and layout.header:
        places = _by_name(names, free, columns, notices)
    else:
        places = _by_position(free, columns, schema.header, layout.header, notices)
    for k, i in places.items():
        if i in forced and columns[k].role == "number":
            raise ValueError(
                f"--categorical names {names.names[i]!r}, which held numbers in training"
            )
    aim = next((i for k, i in places.items() if columns[k].role == "target"), aim)
    features = [(column, places[k]) for k, column in enumerate(columns) if column.is_feature]
    return features, None if aim is None else (trained, aim)


def _by_name(
    names: Names, free: list[int], columns: Sequence[Column], notices: list[str]
) -> dict[int, int]:
    places: dict[int, int] = {}
    left, wanted = set(free), Names([column.name for column in columns])
    for ours, theirs in ((wanted.exact, names.exact), (wanted.folded, names.folded)):
        for name, group in ours.items():
            group, found = (
                [k for k in group if k not in places],
                [i for i in theirs.get(name, []) if i in left],
            )
            if len(found) != len(
                group
            ):  # of columns with one name, only those that were used need be there
                group = [k for k in group if columns[k].role not in ("left out", "row names")]
            if len(found) < len(group):
                group = [k for k in group if columns[k].is_feature]
            if len(found) > len(group) > 0:
                raise ValueError(
                    f"the columns at positions {found} are all called {name!r}: name one in --drop"
                )
            places |= dict(zip(group, found, strict=False))
            left -= set(found[: len(group)])
    extra = [names.names[i] for i in sorted(left) if fold(names.names[i]) not in wanted.folded]
    if lacking := [
        column.name for k, column in enumerate(columns) if column.is_feature and k not in places
    ]:
        hint = checks.suggestion(lacking[0], extra)
        raise ValueError(
            f"it lacks the column{'s' * (len(lacking) > 1)} {listed(lacking)}, which training had.{hint}"
        )
    if extra:
        notices.append(
            f"Ignored {counted(len(extra), 'column')} that training did not have: {listed(extra)}."
        )
    return places


def _by_position(
    free: list[int], columns: Sequence[Column], had_names: bool, has_names: bool, notices: list[str]
) -> dict[int, int]:
    fitting = arrangements(columns)
    if len(free) not in fitting:
        counts, whose = (
            " or ".join(f"{n:,}" for n in sorted(fitting)),
            "it has" if had_names else "training had",
        )
        raise ValueError(
            f"it has {counted(len(free), 'column')}, but needs {counts} to be matched by position, since {whose} "
            "no column names. Check --delimiter, or name any others in --drop"
        )
    order = fitting[len(free)]
    if had_names or has_names or any(column.role == "left out" for column in columns):
        whose = "It has" if had_names else "Training had"
        taken = listed(columns[k].name for k in order)
        notices.append(
            f"{whose} no header, so the columns were taken by position, as training's {taken}."
        )
    return dict(zip(order, free, strict=True))
