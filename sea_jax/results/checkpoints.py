"""A folder of checkpoints, from which a killed run resumes.

The runner makes a `Checkpoints` when it is given `checkpoint_dir`. It calls `block_sizes`,
`runs_with_other_code` and `begin` before anything is run, and `warn` at the end. In between, the
engine calls `latest` and `save` for each block of seeds.

A "run" is one learner on one environment, so a comparison or a sweep has several. The folder holds
these archives:

    run.npz                                     The configuration of all the runs.
    block-<run>-<first seed>-round-<done>.npz   One block's state after `done` rounds.

A block of a second pass (`simulation/second_pass.py`) has "-expected" after its first seed.

Every file's header has the digest of the configuration. So each file can be checked and used alone,
and any other may be lost.
"""

import contextlib
import logging
import os
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sea_jax._compat.migrations import Outdated
from sea_jax.results import archive, own_code, version1
from sea_jax.results.archive import Arrays, Contents, Header, Source
from sea_jax.results.config import Arguments, Config, arguments_in, differences, digest, named
from sea_jax.results.own_code import OwnCode, Verdict
from sea_jax.status import SimulationWarning

T = TypeVar("T")

_RUN_FILE = "run.npz"
_BLOCK_FILES = "block-*-round-*.npz"
_FILES_PER_BLOCK = 2  # the newest, and one to fall back on
_MOST_DIFFERENCES_SHOWN = 3


def begun_in_float32(folder: Source) -> bool:
    """Return whether the first release began a run in this folder in float32.

    That release did so even for a float64 `x0`. The first file that can be read decides.
    """
    folder = Path(folder)
    for path in [folder / _RUN_FILE, *sorted(folder.glob(_BLOCK_FILES))]:
        with contextlib.suppress(OSError, ValueError):
            header, arrays = archive.read(path)
            if not _is_of_first_release(header):
                return False
            if "config" in header:
                return header["config"][0]["dtype"] == "float32"
            return str(arrays["outcome/played"].dtype) == "float32"
    return False


class Checkpoints:
    """One folder of checkpoints, in which each block of seeds keeps its two newest files.

    A method that reads a file raises `ValueError` if the file is of another configuration. Lesser
    problems, such as a damaged file or a full disk, are collected for `warn`.

    Args:
        folder: It is made if it does not exist.
        identify: Returns the configuration of each run. Given None, it describes the classes as
            they are. Given the arguments that they had at some save, it describes them as then.
        versions: The versions of the libraries, by name.
        codes: For each run, the user's code in it, or None if it has none.

    Attributes:
        folder: The folder's path.
        takes_shortcuts: False if `block_sizes` found a folder that an earlier release began.
        troubles: The sentences that `warn` will give, as the keys of a dict to keep their order.
    """

    def __init__(
        self,
        folder: Source,
        identify: Callable[[Arguments | None], list[Config]],
        versions: dict[str, str],
        codes: list[OwnCode | None],
    ) -> None:
        self.folder = Path(folder)
        self.takes_shortcuts = True
        self.troubles: dict[str, None] = {}
        self._troubles_lock = threading.Lock()  # blocks run on several threads
        self._identify = identify
        self._codes = codes
        self._config = named(identify(None))

        config_digest = digest(self._config)
        # This grows by the digests that the same configuration had under earlier releases.
        self._accepted_digests = {config_digest}
        self._common_header: Header = {
            "kind": "checkpoint",
            "digest": config_digest,
            "versions": versions,
            "arguments": arguments_in(self._config),
            **own_code.header_entries(codes),
        }

        self.folder.mkdir(parents=True, exist_ok=True)
        self._paths_by_block: dict[str, list[Path]] = {}  # each list has the oldest first
        for path in sorted(self.folder.glob(_BLOCK_FILES)):
            block, _, _ = path.name.partition("-round-")
            self._paths_by_block.setdefault(block, []).append(path)

    def block_sizes(self) -> list[int] | None:
        """Return each run's block size as it was saved, or None if no file can be read.

        A resumed run must keep these sizes, because they decide how it rounds.
        """
        paths = [self.folder / _RUN_FILE]
        for block_paths in self._paths_by_block.values():
            paths += block_paths

        for path in paths:
            if not path.exists():
                continue
            contents = self._read(path)
            if contents is None:
                continue
            header, _ = contents
            if header["versions"] != self._common_header["versions"]:
                self._add_trouble(
                    f"{self.folder} was begun with {header['versions']}, so the last digits may "
                    "differ."
                )
            self.takes_shortcuts = header.get("shortcuts", False)
            return header["sizes"]
        return None

    def runs_with_other_code(self) -> list[int]:
        """Return the indices of the runs whose saved rounds may be by other code of the user's.

        This reads every block's files, so that a folder which must be refused is refused before
        anything is added to it.
        """
        if not any(self._codes):
            return []
        runs = set()
        for block, paths in self._paths_by_block.items():
            for path in paths:
                contents = self._read(path)
                if contents is None:
                    continue
                header, _ = contents
                run = int(block.split("-")[1])  # from block-<run>-<first seed>
                if self._may_be_by_other_code(header, run):
                    runs.add(run)
        return sorted(runs)

    def begin(
        self, sizes: list[int], runs_with_other_code: list[int], takes_shortcuts: bool
    ) -> None:
        """Record what all hosts have agreed on, and write run.npz unless a sound one is there."""
        self._common_header["sizes"] = sizes
        self._common_header["shortcuts"] = takes_shortcuts
        self._common_header["runs_with_other_code"] = runs_with_other_code
        path = self.folder / _RUN_FILE
        if not path.exists() or self._read(path) is None:
            self._write(path, {"config": self._config}, {})

    def holds(self, block: str) -> bool:
        """Return whether the folder has any file of that block."""
        return bool(self._paths_by_block.get(block))

    def latest(self, block: str, restore: Callable[[int, Arrays], T]) -> T | None:
        """Restore a block from the newest of its files that can be used.

        Args:
            block: The block's name, "block-<run>-<first seed>".
            restore: Builds the block's state from the number of rounds done and the saved arrays.
                It raises `Outdated` if the arrays do not fit today's classes.

        Returns:
            What `restore` returned, or None if no file can be used.
        """
        newest_first = self._paths_by_block.get(block, [])[::-1]
        for path in newest_first:
            contents = self._read(path)
            if contents is not None:
                header, arrays = contents
                if header["sizes"] == self._common_header["sizes"]:
                    try:
                        return restore(header["done"], arrays)
                    except Outdated as error:
                        self._add_trouble(_outdated_message(self.folder, error))
            # A file that cannot be used must not count as one of the two that are kept.
            self._paths_by_block[block].remove(path)
        return None

    def save(self, block: str, done: int, arrays: Arrays) -> None:
        """Save a block's state after `done` rounds, and delete its older files."""
        # The number is padded so that the names sort by round.
        path = self.folder / f"{block}-round-{done:010}.npz"
        paths = self._paths_by_block.setdefault(block, [])
        was_written = self._write(path, {"done": done}, arrays)
        if not was_written:
            return
        paths.append(path)

        old_paths = paths[:-_FILES_PER_BLOCK]
        interrupted_writes = self.folder.glob(f".{block}-round-*.partial")
        for stale_path in [*old_paths, *interrupted_writes]:
            with contextlib.suppress(OSError):
                os.remove(stale_path)
        del paths[:-_FILES_PER_BLOCK]

    def warn(self) -> None:
        """Give one warning for all the troubles.

        Call this from the user's thread, so that the warning points at the user's line.
        """
        if self.troubles:
            warnings.warn(" ".join(self.troubles), SimulationWarning, stacklevel=4)

    def _add_trouble(self, trouble: str) -> None:
        with self._troubles_lock:
            self.troubles[trouble] = None

    def _may_be_by_other_code(self, header: Header, run: int) -> bool:
        code = self._codes[run]
        if code is not None and own_code.compare(header, run, code) is not Verdict.SAME:
            return True
        # Today's code wrote this file, but it may have resumed from rounds that other code played.
        return run in header.get("runs_with_other_code", ())

    def _read(self, path: Path) -> Contents | None:
        """Read a file and check that it is this configuration's. Return None if it is damaged."""
        try:
            header, arrays = archive.read(path)
        except archive.Damaged:
            self._add_trouble(f"{path} is damaged; what it held was computed again.")
            return None
        if header.get("digest") not in self._accepted_digests:
            self._accept_older_digest(header)
        for run, code in enumerate(self._codes):
            if code is not None:
                self._refuse_other_code(own_code.compare(header, run, code))
        return header, arrays

    def _refuse_other_code(self, verdict: Verdict) -> None:
        if verdict is Verdict.OTHER_NUMBERS:
            raise ValueError(
                f"{self.folder} belongs to a different configuration (your own code now reads "
                "other numbers, such as a global or a constant that has changed): use another "
                "folder"
            )
        if verdict is Verdict.OTHER_STEPS:
            raise ValueError(
                f"{self.folder} belongs to a different configuration (your own code has changed, "
                "and now computes something else): use another folder. If the saved rounds still "
                "hold, say so with sea.migrates"
            )

    def _accept_older_digest(self, header: Header) -> None:
        """Accept a file whose digest is not today's, or else raise.

        A class that gains an argument changes the digest of the same run. So today's runs are
        described again with the arguments that the classes had when the file was saved.
        """
        config = named(self._identify(_saved_arguments(header)))
        if _is_of_first_release(header) and any("random" in run for run in config):
            config = [_without_random_settings(run) for run in config]
            self._add_trouble(
                f"{self.folder} does not say what JAX's random settings were: today's must be the "
                "same."
            )
        if digest(config) != header.get("digest"):
            detail = _what_changed(header, config)
            raise ValueError(
                f"{self.folder} belongs to a different configuration{detail}: use another folder"
            )
        self._accepted_digests.add(header["digest"])

    def _write(self, path: Path, header: Header, arrays: Arrays) -> bool:
        """Write a file, and return whether that worked.

        A failure does not end the run, whose progress is still in memory.
        """
        try:
            archive.write(path, self._common_header | header, arrays)
        except OSError as error:
            trouble = (
                f"Could not save a checkpoint in {self.folder} ({error.strerror}); earlier ones "
                "are intact."
            )
            if trouble not in self.troubles:
                # The log says so at once, since the run may have days to go before `warn`.
                logging.getLogger("sea_jax").warning(trouble)
            self._add_trouble(trouble)
            return False
        return True


def _is_of_first_release(header: Header) -> bool:
    return "code" not in header


def _saved_arguments(header: Header) -> Arguments:
    """Return the arguments that the classes had when this header was written."""
    if "config" in header:
        return arguments_in(header["config"])
    return header.get("arguments", version1.ARGUMENTS)


def _without_random_settings(config: Config) -> Config:
    return {key: value for key, value in config.items() if key != "random"}


def _what_changed(header: Header, config: list[Config]) -> str:
    """Return the first few differences in brackets, or "" if the header cannot show any."""
    if "config" not in header:
        return ""
    changes = list(differences(header["config"], config))
    if not changes:
        return ""
    return f" ({'; '.join(changes[:_MOST_DIFFERENCES_SHOWN])})"


def _outdated_message(folder: Path, error: Outdated) -> str:
    return (
        f"A checkpoint in {folder} does not fit today's classes ({error}), so its seeds were run "
        "again; sea.migrates avoids that. Those that did fit were kept: use another folder if the "
        "learner or the environment now behaves differently."
    )
