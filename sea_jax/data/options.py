"""What the user says about a file, what the file says about itself, and what the user is told."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence

from sea_jax._core import checks
from sea_jax.data.schema import MISSING_RULES
from sea_jax.status import DataNotice


@dataclasses.dataclass(frozen=True)
class Rules:
    """The user's answers to what a table's cells leave open; see `read_data`."""

    missing: str = "error"
    decimal: str | None = None
    drop: Sequence[str | int] = ()
    categorical: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        checks.choice("missing", self.missing, MISSING_RULES)
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))


@dataclasses.dataclass(frozen=True)
class Framing:
    """The user's answers to where in a file its table is; see `read_data`."""

    delimiter: str | None = None
    quotes: bool | None = None
    header: bool | None = None
    skip: int = 0
    skip_footer: int = 0
    sheet: str | int | None = None

    def window(self, rows: int) -> slice:
        """The rows that `skip` and `skip_footer` leave, in a format that has no lines of its own to skip."""
        if self.skip + self.skip_footer >= rows:
            raise ValueError(
                f"--skip and --skip-footer leave none of its {rows:,} rows"
                if rows
                else "it holds no rows"
            )
        return slice(self.skip, rows - self.skip_footer)


@dataclasses.dataclass(frozen=True)
class Layout:
    """What a reader learnt about its table that a data frame does not hold."""

    header: bool = True
    delimiter: str | None = None
    row_names: bool = False  # whether the first column only names the rows
    nominal: Mapping[int, Sequence[str]] = dataclasses.field(
        default_factory=dict
    )  # declared categories, by position
    texts: frozenset[int] = frozenset()  # declared so, whatever they look like
    dates: frozenset[int] = frozenset()

    @property
    def usual_decimal(self) -> str | None:
        """The mark where no cell shows it. Semicolons are the sign of a country where 1.234 may be over 1,000."""
        return None if self.delimiter == ";" else "."


def tell(*notices: str) -> None:
    if notices:
        warnings.warn(" ".join(notices), DataNotice, stacklevel=3)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(values: Iterable[object], most: int = 8) -> str:
    values = list(values)
    shown = ", ".join(repr(str(value)[:40]) for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")
