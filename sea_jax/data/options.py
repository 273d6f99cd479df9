"""What the user asks for when reading a file.

`files.read_table` gathers its arguments into one `Request`. The readers in `formats` follow its
`Framing`, and `encoding` follows its `Rules`. `read_data` documents each option.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from sea_jax._core import checks
from sea_jax.data.schema import MISSING_RULES, Schema


@dataclasses.dataclass(frozen=True)
class Rules:
    """The options that say how cells become numbers."""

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
    """The options that say where in a file its table is. None leaves the choice to the reader."""

    delimiter: str | None = None
    quotes: bool | None = None
    header: bool | None = None
    skip: int = 0
    skip_footer: int = 0
    sheet: str | int | None = None

    @property
    def skips_rows(self) -> bool:
        return bool(self.skip or self.skip_footer)


class Request(NamedTuple):
    """All the arguments of `read_table` but the path."""

    target: str | int | None
    like: Schema | None  # training's schema if the file holds new rows, and otherwise None
    rules: Rules
    framing: Framing
    encoding: str | None  # of text, such as "utf-8"
