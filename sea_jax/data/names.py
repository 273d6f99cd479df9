"""Finding columns by name or by position.

`Names` finds the columns that the user's options mean. `columns_of` and `arrangements` say which
columns a file of new rows may have: the readers use them to find its header and delimiter, and
`encoding/matching.py` to pair its columns with training's.
"""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sea_jax._core import checks
from sea_jax.data.notices import counted
from sea_jax.data.options import Request, Rules
from sea_jax.data.schema import UNUSED_ROLES, Column, Schema

# The roles of the columns that a table without names may lack. If two of these leave the same
# number of columns, the earlier is assumed.
_ABSENT_ROLES = (
    (),
    ("row names",),
    ("row names", "target"),
    ("row names", "target", "left out"),
    ("row names", "left out"),
)


def fold(text: object) -> str:
    """Return the text in a form that ignores case, spacing, and how accents are composed."""
    single_spaced = " ".join(str(text).split())
    return unicodedata.normalize("NFC", single_spaced).casefold()


class Chosen(NamedTuple):
    """The positions of the columns that the user named."""

    target: int | None
    dropped: set[int]
    categorical: set[int]


class Names:
    """A table's column names, indexed so that finding all of them takes linear time.

    Attributes:
        names: The names, in order.
        exact: For each name, the positions of the columns that have it.
        folded: The same, for each folded name.
    """

    def __init__(self, names: Sequence[object]) -> None:
        self.names = [str(name) for name in names]
        self.exact: dict[str, list[int]] = collections.defaultdict(list)
        self.folded: dict[str, list[int]] = collections.defaultdict(list)
        for position, name in enumerate(self.names):
            self.exact[name].append(position)
            self.folded[fold(name)].append(position)

    def find(self, wanted: str | int, role: str) -> int:
        """Return the position of one column, or raise a `ValueError`.

        Args:
            wanted: A name, whatever its case and spacing. If no column has that name, a position
                from 0, or from -1 at the end.
            role: What an error calls the option that named the column, such as "--drop".
        """
        matches = self.exact.get(str(wanted)) or self.folded.get(fold(wanted), [])
        if len(matches) > 1:
            raise ValueError(
                f"{role} {wanted!r} names the columns at positions {matches}: give one position"
            )
        if matches:
            return matches[0]
        count = len(self.names)
        if re.fullmatch(r"-?\d+", str(wanted)) and -count <= int(wanted) < count:
            return int(wanted) % count
        raise ValueError(checks.unknown(role, wanted, self.names))

    def chosen(self, target: str | int | None, rules: Rules) -> Chosen:
        """Find the columns that the options name. The target is never among the dropped."""
        target_position = None
        if target is not None:
            target_position = self.find(target, "the target column")
        dropped = {self.find(name, "--drop") for name in rules.drop}
        categorical = {self.find(name, "--categorical") for name in rules.categorical}
        return Chosen(target_position, dropped - {target_position}, categorical)


def without_training_options(request: Request, schema: Schema) -> Request:
    """Remove from a request for new rows the columns that only repeat what `schema` says.

    A user may give training's options again, but the new file need not have those columns.
    """
    names = Names([column.name for column in schema.columns])

    def role_in_training(wanted: str | int) -> str | None:
        try:
            return schema.columns[names.find(wanted, "")].role
        except ValueError:
            return None

    categorical_roles = ["category"]
    if schema.labels:
        categorical_roles.append("target")

    rules = request.rules
    drop = [name for name in rules.drop if role_in_training(name) not in UNUSED_ROLES]
    categorical = [
        name for name in rules.categorical if role_in_training(name) not in categorical_roles
    ]
    rules = dataclasses.replace(rules, drop=drop, categorical=categorical)

    target = request.target
    if target is not None and role_in_training(target) == "target":
        target = None
    return request._replace(target=target, rules=rules)


def columns_of(schema: Schema, available: int) -> Sequence[Column]:
    """Return the columns that a table of new rows is matched against.

    The schemas of an array and of LIBSVM list no columns, and may have millions of features. So
    their columns are made only if the new table, which has `available` columns, is wide enough.
    """
    if schema.kind == "table":
        return schema.columns
    if schema.kind == "vw":
        raise ValueError(
            "it is a table, but the training file was in Vowpal Wabbit's format, as this must be"
        )
    if available < schema.width:
        raise ValueError(
            f"it has {counted(available, 'column')}, "
            f"but training had {counted(schema.width, 'feature')}"
        )
    features = [Column(name) for name in schema.names]
    if schema.kind == "libsvm":
        return [Column("label", "target"), *features]
    return features


def arrangements(columns: Sequence[Column]) -> dict[int, list[int]]:
    """Say which of training's columns a table without names has, given only its width.

    Returns:
        For each width that such a table may have, its columns as positions in `columns`.
    """
    by_width: dict[int, list[int]] = {}
    for absent in _ABSENT_ROLES:
        present = [index for index, column in enumerate(columns) if column.role not in absent]
        by_width.setdefault(len(present), present)
    return by_width
