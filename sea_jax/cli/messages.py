"""Notices and errors of the command, which go to standard error so that its output can be piped."""

import os
import sys


class CheckFailedError(Exception):
    """A subcommand was used rightly, and what it checks is wrong."""


def say(text: object) -> None:
    """Print `text` as one line on standard error.

    It may quote a data file, so any character that a terminal would act on is escaped.
    """
    one_line = " ".join(str(text).split())
    escaped = "".join(map(_escape, one_line))
    try:
        print(f"sea-jax: {escaped}", file=sys.stderr)
    except BrokenPipeError:
        # As with `2>&1 | head`. The work must go on, since its result is still to be saved.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _escape(character: str) -> str:
    if character.isprintable():
        return character
    return ascii(character)[1:-1]  # without the quotes that `ascii` adds
