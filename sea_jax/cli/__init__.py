"""The `sea-jax` command. Its entry point is `main`.

`main` parses the command line with `arguments.py`. It then imports the module that has the name
of the subcommand (such as `run` or `predict`) and calls that module's `main`.

JAX and NumPy are not imported until then, so that `sea-jax --help` answers at once. The modules
that are imported here must therefore not import them at the top.
"""

import argparse
import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from sea_jax.cli import cache
from sea_jax.cli.arguments import parse
from sea_jax.cli.messages import CheckFailedError, say

_EXIT_SUCCESS = 0
_EXIT_BROKEN_PIPE = 1
_EXIT_CHECK_FAILED = 1
_EXIT_ERROR = 2
_EXIT_INTERRUPTED = 130  # what a shell reports after Ctrl-C

# Imports and tracing make many objects and little garbage, so the collector should seldom run.
_GC_THRESHOLDS = (200_000, 20, 100)
_COMMANDS_THAT_COMPILE = ("run", "demo", "check", "fit", "predict", "weights", "combine")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. A user's mistake is reported in one line, with no traceback.

    Args:
        arguments: The words after `sea-jax`. None means that this process is the command: the
            words then come from `sys.argv`, and the garbage collector and the cache of compiled
            programs are set up for it. A program that passes the words keeps its own settings.

    Returns:
        The exit code.
    """
    owns_process = arguments is None
    try:
        options = parse(arguments)
        if owns_process:
            gc.set_threshold(*_GC_THRESHOLDS)
        with _cache_for(options, owns_process):
            _run_subcommand(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes standard output as it exits, and would complain of the pipe again.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE
    except OSError as error:
        if error.filename:
            say(f"error: {error.filename}: {error.strerror}")
        else:
            say(f"error: {error}")
        return _EXIT_ERROR
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        say(f"error: {error or 'out of memory'}")
        return _EXIT_ERROR
    except CheckFailedError as failure:
        say(f"check failed: {failure}")
        return _EXIT_CHECK_FAILED
    except KeyboardInterrupt:
        say("interrupted")
        return _EXIT_INTERRUPTED

    if owns_process:
        gc.freeze()  # or the collector would walk every object once more as Python exits
    return _EXIT_SUCCESS


def _cache_for(
    options: argparse.Namespace, owns_process: bool
) -> contextlib.AbstractContextManager[None]:
    if options.command not in _COMMANDS_THAT_COMPILE:
        return contextlib.nullcontext()
    is_wanted = getattr(options, "cache", True)
    is_distributed = bool(getattr(options, "distributed", False))
    return cache.configured(is_wanted, owns_process, is_distributed)


def _run_subcommand(options: argparse.Namespace) -> None:
    """Import the subcommand's module and run it, showing each warning as one line."""

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        say(message)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"sea_jax\.")
        warnings.showwarning = show_warning
        subcommand = importlib.import_module(f"sea_jax.cli.{options.command}")
        subcommand.main(options)
