"""How a class has changed since its checkpoints were saved."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

C = TypeVar("C", bound=type)


class Outdated(ValueError):
    """A saved state does not fit today's classes, and no migration says how to make it."""


class History(NamedTuple):
    renamed: Mapping[str, str]
    added: Mapping[str, object]
    formerly: str | None

    def names(self, field: str) -> list[str]:
        """The names that a field may be saved under, today's first."""
        return [field, *(old for old, new in self.renamed.items() if new == field)]


def migrates(
    *,
    renamed: Mapping[str, str] | None = None,
    added: Mapping[str, object] | None = None,
    formerly: str | None = None,
) -> Callable[[C], C]:
    """Decorate a learner, an environment, a domain or a state that has changed, so that old checkpoints resume.

    A checkpoint refuses code that computes anything else than the code that made it, unless a declaration has
    been added or changed since. So name a new argument in `added` too. A state must be a named tuple or a
    dataclass.

    Args:
        renamed: From each old name of an argument, or of a field of a state, to today's.
        added: For each new field of a state, what an old checkpoint gets: a number, or a function of a dict of
            the other fields. Their arrays are NumPy's, with a leading axis of seeds.
        formerly: The old name of a learner's, an environment's or a domain's class. A state's is not saved.

    >>> from typing import NamedTuple
    >>> @sea.migrates(renamed={"x": "point"}, added={"momentum": 0.0})
    ... class Position(NamedTuple):
    ...     point: jax.Array
    ...     momentum: jax.Array
    """
    record = History(dict(renamed or {}), dict(added or {}), formerly)

    def decorate(cls: C) -> C:
        fields = (
            [f.name for f in dataclasses.fields(cls)]
            if dataclasses.is_dataclass(cls)
            else getattr(cls, "_fields", ())
        )
        for name in [*record.renamed.values(), *record.added]:
            if name not in fields:
                raise ValueError(
                    f"{cls.__name__} has no field {name!r} to migrate to; it has {', '.join(fields) or 'none'}"
                )
        for name in set(record.renamed).intersection(fields):
            raise ValueError(
                f"{cls.__name__} still has a field {name!r}, so a saved one could mean either"
            )
        cls._sea_history = record  # type: ignore[attr-defined]
        return cls

    return decorate


def declarations(classes: Iterable[type]) -> list[str]:
    """A line of text for each declaration that these classes have or inherit, in a fixed order."""
    found = set()
    for cls in classes:
        for base in cls.__mro__:
            record = vars(base).get("_sea_history")
            if record is not None:
                renamed = sorted(record.renamed.items())
                found.add(f"{base.__name__}: {renamed}, {sorted(record.added)}, {record.formerly}")
    return sorted(found)


def history(cls: type) -> History:
    """A subclass inherits the history of its fields, but not of its name."""
    records = [
        vars(base)["_sea_history"] for base in reversed(cls.__mro__) if "_sea_history" in vars(base)
    ]
    return History(
        {old: new for record in records for old, new in record.renamed.items()},
        {name: rule for record in records for name, rule in record.added.items()},
        records[-1].formerly if "_sea_history" in vars(cls) else None,
    )
