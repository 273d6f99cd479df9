"""Whether a checkpoint was made by the code that the user has now.

The user's code is known by its trace. A trace also holds the library's operations and JAX's, so a
difference between two traces proves an edit only if the same installation made both.

The runner makes an `OwnCode` for each run that has code of the user's. `Checkpoints` stores those
in each file with `header_entries`, and checks each file that it reads with `compare`.
"""

import enum
from typing import NamedTuple

from sea_jax._compat import installation
from sea_jax.results.archive import Header
from sea_jax.results.config import Config, Json, reads_other_numbers


class OwnCode(NamedTuple):
    """What identifies the user's code in one run.

    Attributes:
        digests: The digests of its operations and of its numbers, for `config["code"]`.
        fingerprint: A digest of what it computes.
        migrations: What `sea.migrates` declares about its classes, as lines of text.
    """

    digests: Config
    fingerprint: str
    migrations: list[str]


class Verdict(enum.Enum):
    """How the user's code compares with the code that made a checkpoint."""

    SAME = enum.auto()
    OTHER_NUMBERS = enum.auto()  # the operations are the same, but some constant is not
    OTHER_STEPS = enum.auto()  # it computes something else
    MIGRATED = enum.auto()  # it has changed, and declares that old checkpoints still hold
    UNKNOWN = enum.auto()  # the traces differ, but an upgrade could be the cause


def header_entries(codes: list[OwnCode | None]) -> Header:
    """Return what each checkpoint file keeps of the code of its runs.

    Args:
        codes: For each run, the user's code, or None if it has none. It is then None in each list.
    """
    return {
        "code": [code.digests if code else None for code in codes],
        "fingerprints": [code.fingerprint if code else None for code in codes],
        "migrations": [code.migrations if code else None for code in codes],
        "installation": installation.digest(),
    }


def compare(header: Header, run: int, code: OwnCode) -> Verdict:
    """Compare today's code with the code that wrote a checkpoint file.

    Args:
        header: The file's header.
        run: The index of the run among those that share the folder.
        code: Today's code for that run.
    """
    saved_fingerprint = _saved(header, "fingerprints", run)
    saved_digests = _saved(header, "code", run)
    if saved_fingerprint == code.fingerprint:
        return Verdict.SAME
    if reads_other_numbers(saved_digests, code.digests):
        return Verdict.OTHER_NUMBERS
    if saved_fingerprint is None:
        return Verdict.SAME if saved_digests == code.digests else Verdict.UNKNOWN
    if header["installation"] != installation.digest():
        return Verdict.UNKNOWN
    new_migrations = set(code.migrations) - set(header["migrations"][run])
    if new_migrations:
        return Verdict.MIGRATED
    return Verdict.OTHER_STEPS


def _saved(header: Header, key: str, run: int) -> Json:
    """Return a run's item of a header entry, or None if an earlier release did not keep it."""
    if key not in header:
        return None
    return header[key][run]
