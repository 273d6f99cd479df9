"""Telling the user what was guessed, changed or left out.

The readers and the encoder collect whole sentences in a list called `notices`, and `tell` issues
them as one warning. `counted` and `listed` help to word those sentences, and errors too.
"""

import warnings
from collections.abc import Iterable

from sea_jax.status import DataNotice


def tell(*notices: str) -> None:
    """Issue the sentences as one `DataNotice`, if there are any."""
    if notices:
        warnings.warn(" ".join(notices), DataNotice, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def listed(values: Iterable[object], most: int = 8) -> str:
    """Quote the first `most` values, each cut to 40 characters, and count the rest."""
    values = list(values)
    shown = ", ".join(repr(str(value)[:40]) for value in values[:most])
    if len(values) > most:
        return f"{shown} and {len(values) - most:,} more"
    return shown
