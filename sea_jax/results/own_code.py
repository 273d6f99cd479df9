"""Whether a checkpoint was made by the code that the user has now.

That code is known by its trace. A trace also holds the library's operations and JAX's, so two can
be compared only if the same installation made both.
"""

import enum
from typing import NamedTuple

from sea_jax._compat import installation
from sea_jax.results.archive import Header
from sea_jax.results.config import Config, reads_other_numbers


class OwnCode(NamedTuple):
    """The user's code in one run."""

    digests: Config  # for `config["code"]`
    fingerprint: str  # of what it computes
    migrations: list[str]  # what `sea.migrates` declares about its classes


class Verdict(enum.Enum):
    SAME = enum.auto()
    OTHER_NUMBERS = enum.auto()
    OTHER_STEPS = enum.auto()
    MIGRATED = enum.auto()  # it has changed, and says that old checkpoints still hold
    UNKNOWN = enum.auto()


def header_entries(codes: list[OwnCode | None]) -> Header:
    """What each file of a checkpoint keeps of its runs' code. A run with none has None."""
    return {
        "code": [code and code.digests for code in codes],
        "fingerprints": [code and code.fingerprint for code in codes],
        "migrations": [code and code.migrations for code in codes],
        "installation": installation.digest(),
    }


def compare(header: Header, run: int, code: OwnCode) -> Verdict:
    """Today's code for that run, against the code that wrote `header`. Earlier releases kept less."""

    def saved(key: str) -> object:
        return header[key][run] if key in header else None

    if saved("fingerprints") == code.fingerprint:
        return Verdict.SAME
    if reads_other_numbers(saved("code"), code.digests):
        return Verdict.OTHER_NUMBERS
    if saved("fingerprints") is None:
        return Verdict.SAME if saved("code") == code.digests else Verdict.UNKNOWN
    if header["installation"] != installation.digest():
        return Verdict.UNKNOWN
    if set(code.migrations) - set(header["migrations"][run]):
        return Verdict.MIGRATED
    return Verdict.OTHER_STEPS
