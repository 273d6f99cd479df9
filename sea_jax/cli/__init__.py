"""The `sea-jax` command. Nothing imports JAX until a subcommand runs."""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from sea_jax.cli.arguments import parse
from sea_jax.cli.cache import Cache


def say(text: object) -> None:
    """One line on standard error, with nothing in it that a terminal would act on."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(str(text).split()))
    print(f"sea-jax: {line}", file=sys.stderr)


def _take_over(options: argparse.Namespace) -> Cache | None:
    """Settings for the whole process, which suit the command but not a program that calls `main`."""
    gc.set_threshold(200_000, 20, 100)  # imports and tracing make many objects, and little garbage
    if options.command not in ("run", "demo"):
        return None
    return Cache(getattr(options, "cache", True), say, bool(getattr(options, "distributed", False)))


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = parse(arguments)
        cache = _take_over(options) if arguments is None else None
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning, module=r"sea_jax\.")
            warnings.showwarning = lambda text, *_, **__: (
                None if cache and cache.handles(str(text)) else say(text)
            )
            importlib.import_module(f"sea_jax.cli.{options.command}").main(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or Python complains again as it exits
        return 1
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 2
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        say(f"error: {error or 'out of memory'}")
        return 2
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    if arguments is None:
        gc.freeze()  # or Python would walk them all once more as it exits
    return 0
