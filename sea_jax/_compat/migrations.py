"""Declaring how a class has changed since its checkpoints were saved.

A class is decorated with `migrates`, which users know as `sea.migrates`. The code that restores a
checkpoint reads the declaration through `history`. `declarations` lists them as text, which a
checkpoint keeps so that it can tell whether one has been added since.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

C = TypeVar("C", bound=type)

_ATTRIBUTE = "_sea_history"  # where a decorated class keeps its `History`


class Outdated(ValueError):
    """A saved state does not fit today's classes, and no migration says how to make it."""


class History(NamedTuple):
    """The changes that a class declares. The fields are the arguments of `migrates`."""

    renamed: Mapping[str, str]
    added: Mapping[str, object]
    formerly: str | None

    def names(self, field: str) -> list[str]:
        """The names that a field may be saved under, today's first."""
        old_names = [old for old, new in self.renamed.items() if new == field]
        return [field, *old_names]


def migrates(
    *,
    renamed: Mapping[str, str] | None = None,
    added: Mapping[str, object] | None = None,
    formerly: str | None = None,
) -> Callable[[C], C]:
    """Declare how a class has changed, so that old checkpoints resume.

    It decorates a learner, an environment, a domain or a state. A state must be a named tuple or
    a dataclass.

    A checkpoint refuses code that computes anything other than the code that made it, unless a
    declaration has been added or changed since. So name a new argument in `added` too.

    Args:
        renamed: From each old name of an argument, or of a field of a state, to today's.
        added: For each new field of a state, what an old checkpoint gets: a number, or a function
            of a dict of the other fields. Their arrays are NumPy's, with a leading axis of seeds.
        formerly: The old name of a learner's, an environment's or a domain's class. A state's is
            not saved.

    >>> from typing import NamedTuple
    >>> @sea.migrates(renamed={"x": "point"}, added={"momentum": 0.0})
    ... class Position(NamedTuple):
    ...     point: jax.Array
    ...     momentum: jax.Array
    """
    changes = History(renamed=dict(renamed or {}), added=dict(added or {}), formerly=formerly)

    def decorate(cls: C) -> C:
        _check_against_fields(changes, cls)
        setattr(cls, _ATTRIBUTE, changes)
        return cls

    return decorate


def _field_names(cls: type) -> Sequence[str]:
    """The fields of a dataclass or a named tuple. Any other class has none."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return getattr(cls, "_fields", ())


def _check_against_fields(changes: History, cls: type) -> None:
    """Raise unless each new name is a field of `cls`, and no old name is."""
    fields = _field_names(cls)
    for new_name in [*changes.renamed.values(), *changes.added]:
        if new_name not in fields:
            listed = ", ".join(fields) or "none"
            raise ValueError(
                f"{cls.__name__} has no field {new_name!r} to migrate to; it has {listed}"
            )
    for old_name in changes.renamed:
        if old_name in fields:
            raise ValueError(
                f"{cls.__name__} still has a field {old_name!r}, so a saved one could mean either"
            )


def _own_history(cls: type) -> History | None:
    """The declaration on this very class, leaving out any that it inherits."""
    return vars(cls).get(_ATTRIBUTE)


def declarations(classes: Iterable[type]) -> list[str]:
    """A line of text for each declaration that these classes have or inherit, in a fixed order."""
    lines = set()
    for cls in classes:
        for base in cls.__mro__:
            changes = _own_history(base)
            if changes is None:
                continue
            renamed = sorted(changes.renamed.items())
            added = sorted(changes.added)
            lines.add(f"{base.__name__}: {renamed}, {added}, {changes.formerly}")
    return sorted(lines)


def history(cls: type) -> History:
    """All that `cls` and its bases declare.

    A subclass inherits the history of its fields, but not that of its name.
    """
    renamed: dict[str, str] = {}
    added: dict[str, object] = {}
    formerly = None
    for base in reversed(cls.__mro__):
        changes = _own_history(base)
        if changes is None:
            continue
        renamed.update(changes.renamed)
        added.update(changes.added)
        if base is cls:
            formerly = changes.formerly
    return History(renamed=renamed, added=added, formerly=formerly)
